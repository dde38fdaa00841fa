"""Rewords DuckDB's errors so that they quote no value, whether from the table or from the statement."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import duckdb
import pyarrow as pa

from vsplit.errors import IntegrityError, InternalError, UnavailableError, UsageError, VsplitError
from vsplit.verbs.query.sandbox import MAX_DEPTH
from vsplit_connectors.runtime.scratch import scratch_folder

TOO_DEEP = f"the statement is nested too deeply. The limit is about {MAX_DEPTH} levels."
UNREAD_COLUMN = "vsplit did not read this column"

_SPILL = "Or let it use the disk with --spill, which writes rows to TMPDIR without encryption while it runs."
_ABOUT_NAMES = ("parser", "syntax", "binder", "catalog", "not implemented")
_ADVICE = {
    "conversion": "A value does not fit the type that it is cast to or compared with. TRY_CAST gives NULL for those.",
    "out of range": "A number overflows, or is outside a function's domain. TRY(...) gives NULL for those.",
    "invalid input": "A function was given a value that it refuses, or a scalar subquery gave several rows.",
    "binder": "A name or a type is wrong. If there is a PIVOT, give its values with IN (...) to learn which.",
}


def refusal(error: Mapping[str, Any], sql: str) -> UsageError:
    """Describe an error that DuckDB found while parsing or binding `sql`, before it saw any row."""
    kind, message = error["error_type"].lower(), error["error_message"]
    if "Max expression depth" in message:
        return UsageError(TOO_DEEP)
    if kind not in _ABOUT_NAMES:
        return _withheld(kind)
    before = sql.encode()[: int(error.get("position", 0))].decode(errors="ignore").split("\n")
    where = f" at line {len(before)}, column {len(before[-1]) + 1}" if "position" in error else ""
    return UsageError(f"bad SQL{where}: {_without_constants(message, sql).strip()}")


@contextmanager
def running(spill_folder: str = "") -> Iterator[None]:
    """Once DuckDB has seen rows any message may quote one, so only the kind of error is passed on."""
    try:
        yield
    except (duckdb.Error, pa.ArrowException, OSError) as error:  # Arrow raises the last two in mid-stream.
        raise _failure(str(error), spill_folder) from None


def _failure(message: str, spill_folder: str) -> VsplitError:
    match = re.match(r"([A-Za-z ]{2,30}) Error: ", message)
    kind = match[1].lower() if match else "unknown"
    is_about_spilling = "max_temp_directory_size" in message if kind == "out of memory" else spill_folder in message
    if spill_folder and kind in ("io", "out of memory") and is_about_spilling:
        return UnavailableError(
            f"cannot spill rows in {scratch_folder()}, which may be full. Free some space there, raise --memory, or "
            "point TMPDIR elsewhere."
        )
    if kind == "out of memory":
        return UsageError(
            "the statement needs more memory than --memory allows. Raise it, or sort, group and join fewer rows. "
            + ("Even with --spill, some steps must fit in memory." if spill_folder else _SPILL)
        )
    if kind == "io":
        return IntegrityError("a file of the table is missing or damaged. `vsplit verify` shows which.")
    if kind in ("internal", "fatal", "unknown") or UNREAD_COLUMN in message:
        return InternalError(f"DuckDB failed ({kind} error). This is a bug; please report it with the statement.")
    return _withheld(kind)


def _withheld(kind: str) -> UsageError:
    advice = f" {_ADVICE[kind]}" if kind in _ADVICE else ""
    return UsageError(f"the statement failed ({kind} error).{advice} DuckDB's message may quote a value, so is hidden.")


def _without_constants(message: str, sql: str) -> str:
    """Remove the statement's constants from `message`, since `WHERE name = 'Smith'` reveals a value too."""
    data, tokens = sql.encode(), duckdb.tokenize(sql)
    ends = [start for start, _ in tokens[1:]] + [len(data)]
    for (start, kind), end in zip(tokens, ends, strict=False):
        text = data[start:end].decode(errors="ignore").strip()
        if kind == duckdb.token_type.numeric_const:
            message = re.sub(rf"(?<![\w.]){re.escape(text)}(?!\w)", "…", message) if len(text) > 2 else message
        elif kind == duckdb.token_type.string_const:
            inner = re.sub(r"^(\$\w*\$|\w?')|(\$\w*\$|')$", "", text)
            for spelling in filter(None, (inner, inner.replace("''", "'"))):
                message = re.sub(rf"(?<=['\"$]){re.escape(spelling)}(?=['\"$])", "…", message)
    return message
