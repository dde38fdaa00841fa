"""The one place that turns a failure to read a stored file into a report of damage."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from vsplit.crypto.table_key import NotAuthentic
from vsplit.errors import IntegrityError
from vsplit_connectors.errors import NotFound

DAMAGE_ADVICE = "`vsplit repair` rebuilds it if it can, and otherwise says what is lost."


def damaged(what: str) -> IntegrityError:
    return IntegrityError(f"{what} was altered or damaged. {DAMAGE_ADVICE}")


@contextmanager
def damage_to(what: str) -> Iterator[None]:
    """Raise `IntegrityError` if the block fails to read `what`. Arrow's message is dropped, as it may quote a cell."""
    try:
        yield
    except NotFound:
        raise IntegrityError(f"{what} is missing. {DAMAGE_ADVICE}") from None
    except MemoryError:
        raise
    except (NotAuthentic, pa.ArrowException, OSError, KeyError, ValueError):
        raise damaged(what) from None


def lost_rows(batch: str) -> IntegrityError:
    return IntegrityError(f"the batch {batch} has lost rows. `vsplit verify` shows where.")


def cause_of_gap(faults: Iterable[Exception], batch: str) -> Exception:
    """Choose the fault to report for cells that no copy gave. A store that is only down may still have them."""
    return min(faults, key=lambda fault: isinstance(fault, IntegrityError), default=lost_rows(batch))
