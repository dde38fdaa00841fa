"""One error class for each exit code. No message holds a cell's value, a key or a password."""

import functools
import inspect
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import ClassVar, ParamSpec, TypeVar

from vsplit.results import Result, Work
from vsplit_connectors import errors as connector
from vsplit_connectors.runtime.sharing import sharing
from vsplit_connectors.warnings import collecting, prefixed

_P = ParamSpec("_P")
_R = TypeVar("_R")

_may_have_committed: ContextVar[bool] = ContextVar("may_have_committed", default=False)
_written = ContextVar("written", default=0)


class VsplitError(Exception):
    """The base class of every error that vsplit raises."""

    exit_code: ClassVar[int]
    kind: ClassVar[str]


class IntegrityError(VsplitError):
    """What is stored breaks the policy, or is damaged or incomplete."""

    exit_code, kind = 1, "integrity"


class UsageError(VsplitError):
    """Bad usage, config or input."""

    exit_code, kind = 2, "usage"


class PlanError(VsplitError):
    """No safe plan: rules conflict, there are too few locations, or a location already saw too much."""

    exit_code, kind = 3, "plan"


class KeyAccessError(VsplitError):
    """The key is missing or wrong."""

    exit_code, kind = 4, "key"


class UnavailableError(VsplitError):
    """A store is unreachable or refuses, or another run committed first. Only this error is worth a retry."""

    exit_code, kind = 5, "unavailable"


class InternalError(VsplitError):
    """A bug in vsplit."""

    exit_code, kind = 70, "internal"


def note_written(size: int) -> None:
    """Count bytes for the result of the verb that is running."""
    _written.set(_written.get() + size)


def note_commit() -> None:
    """Exit code 2 says that nothing was stored, so from now on a store's refusal gives the running verb exit code 5."""
    _may_have_committed.set(True)


def translated(error: Exception) -> VsplitError:
    if isinstance(error, VsplitError):
        return error
    if isinstance(error, connector.SourceError | connector.BadAddress):
        return UsageError(str(error))
    if isinstance(error, connector.StoreError):
        return UnavailableError(str(error))
    if isinstance(error, MemoryError):
        return UsageError("the machine ran out of memory. Lower --memory, or write the result to a file.")
    # A library's message may quote a cell, so only the error's type and the code's position are passed on.
    frames = "".join(traceback.format_tb(error.__traceback__)[-8:])
    return InternalError(f"unexpected {type(error).__name__}. This is a bug in vsplit; please report it:\n{frames}")


@contextmanager
def about(table: str) -> Iterator[None]:
    """Name a dataset's table in the errors and warnings of this block. A one-table config's key, "", adds nothing."""
    prefix = f"In the table {table}: " if table else ""
    try:
        with prefixed(prefix):
            yield
    except (VsplitError, connector.SourceError) as error:
        if prefix and not str(error).startswith(prefix):
            error.args = (prefix + str(error),)
        raise


def verb(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a public entry point. Its result gets the warnings, and it raises only `VsplitError`, with no cause."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            inspect.signature(function).bind(*args, **kwargs)
        except TypeError as error:  # Its message has the names of arguments, and no values.
            known = ", ".join(inspect.signature(function).parameters)
            raise UsageError(f"{function.__name__}(): {error}. Its arguments are: {known}.") from None
        outer, outer_bytes, start = _may_have_committed.set(False), _written.set(0), time.monotonic()
        try:
            with collecting() as warnings, sharing():
                result = function(*args, **kwargs)
            if isinstance(result, Work):
                result = replace(result, seconds=round(time.monotonic() - start, 3), bytes_written=_written.get())
            return replace(result, warnings=warnings) if isinstance(result, Result) else result
        except Exception as error:
            failure = translated(error)
            if isinstance(error, connector.StoreRefused) and _may_have_committed.get():
                failure = UnavailableError(f"{error} The change may be committed, which `vsplit status` shows.")
        finally:
            _may_have_committed.reset(outer)
            _written.reset(outer_bytes)
        failure.__cause__ = failure.__context__ = None
        raise failure

    return guarded
