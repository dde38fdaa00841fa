"""Which rows `erase` is to remove. No message here repeats what the user typed: it may name a person."""

import codecs
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vsplit.errors import UsageError
from vsplit.format.cells import row_bytes
from vsplit.format.schema import TableSchema
from vsplit.format.stored_types import convert, stored_type
from vsplit.table.reading import resolve_columns
from vsplit_connectors.names import match_name
from vsplit_connectors.sources import SourceOptions, open_source, parse_values

Where = Mapping[str, object] | Sequence[str] | str

_MOST_FILE_BYTES = 256 << 20


@dataclass(frozen=True)
class _OneOf:
    columns: tuple[str, ...]
    values: pa.Array  # Each is encoded by `row_bytes`.

    def matches(self, rows: pa.RecordBatch) -> pa.Array:
        return pc.is_in(self.values_in(rows), self.values)

    def values_in(self, rows: pa.RecordBatch) -> pa.Array:
        return row_bytes(rows.select(self.columns).columns)


class Selection:
    """A row is selected if it passes every test of any one alternative."""

    def __init__(self, schema: TableSchema, where: Where | None, file: str | os.PathLike[str] | None) -> None:
        self._alternatives = [_tests(_pairs(where, schema), schema)] if where else []
        self._alternatives += [[test] for test in _from_file(Path(file), schema)] if file is not None else []
        if not self._alternatives:
            raise UsageError("say whom to erase, with --where COLUMN=VALUE or --from-file FILE.")
        self._unseen = [(test, set(test.values.to_pylist())) for tests in self._alternatives for test in tests]
        self.columns = list(dict.fromkeys(column for test, _ in self._unseen for column in test.columns))

    def count(self, batches: Iterable[pa.RecordBatch]) -> int:
        total = 0
        for selected in filter(len, (rows.filter(self._matches(rows)) for rows in batches)):
            total += len(selected)
            for test, unseen in self._unseen:
                unseen.difference_update(pc.unique(test.values_in(selected)).to_pylist())
        return total

    @property
    def not_found(self) -> int:
        """The number of given values, or rows of the file, that matched no row during `count`."""
        return sum(len(unseen) for _, unseen in self._unseen)

    def others(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        return rows.filter(pc.invert(self._matches(rows)))

    def _matches(self, rows: pa.RecordBatch) -> pa.Array:
        return reduce(pc.or_, (reduce(pc.and_, (t.matches(rows) for t in tests)) for tests in self._alternatives))


def _pairs(where: Where, schema: TableSchema) -> list[tuple[str, object]]:
    if isinstance(where, Mapping):
        several = {k: v if isinstance(v, list | tuple | set | frozenset) else [v] for k, v in where.items()}
        if not all(several.values()):
            raise UsageError("`where` has a column with an empty list of values.")
        return [(name, value) for name, values in several.items() for value in values]
    pairs = [_split(text, schema) for text in ([where] if isinstance(where, str) else where)]
    if None in pairs:
        raise UsageError("write --where as COLUMN=VALUE, with a column of the table. `vsplit status` lists them.")
    return [pair for pair in pairs if pair]


def _split(text: str, schema: TableSchema) -> tuple[str, object] | None:
    """Split at the first `=` that follows a column's name, since both a name and a value may contain one."""
    cuts = (index for index, character in enumerate(text) if character == "=")
    return next(((text[:i], text[i + 1 :]) for i in cuts if match_name(text[:i], schema.source.names)), None)


def _tests(pairs: Sequence[tuple[str, object]], schema: TableSchema) -> list[_OneOf]:
    names = list(dict.fromkeys(name for name, _ in pairs))
    real = dict(zip(names, resolve_columns(names, schema), strict=True))
    given = {column: [value for name, value in pairs if real[name] == column] for column in real.values()}
    return [_OneOf((c,), row_bytes([_typed(values, schema.source.field(c))])) for c, values in given.items()]


def _typed(values: Sequence[object], field: pa.Field) -> pa.Array:
    kind = stored_type(field.type)
    try:
        texts = [value for value in values if isinstance(value, str)]
        others = [value for value in values if not isinstance(value, str)]
        typed = convert(parse_values(texts, field.with_type(kind)), kind)
        typed = pa.concat_arrays([typed, pa.array(others).cast(kind)]) if others else typed
    except (pa.ArrowException, TypeError, OverflowError):
        typed = None
    # An empty value is far more often an unset variable than a wish to erase all rows that lack one.
    if typed is None or typed.null_count or "" in texts:
        raise UsageError(
            f"a value given for {field.name!r} is empty, or is not of its type, {kind}. Nothing was erased."
        )
    return typed


def _from_file(path: Path, schema: TableSchema) -> list[_OneOf]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > _MOST_FILE_BYTES:
        raise UsageError(f"{path} is over {_MOST_FILE_BYTES >> 20} MiB. Erase in several steps.")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    lines = [line.strip() for line in data.decode(encoding, "replace").splitlines() if line.strip()]
    if not lines or not _split(lines[0], schema):
        return [_from_table(path, schema)]
    if any("\ufffd" in line for line in lines):
        raise UsageError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.")
    if not all(_split(line, schema) for line in lines):
        raise UsageError(f"{path} starts with COLUMN=VALUE, so every line must be like that. One is not.")
    return _tests(_pairs(lines, schema), schema)


def _from_table(path: Path, schema: TableSchema) -> _OneOf:
    """Read a file with a header that names columns, and then a row for each person."""
    options = SourceOptions(str(path.absolute()), format="csv" if path.suffix.lower() in ("", ".txt") else None)
    with closing(open_source(options)) as source:
        names = source.columns()
    if not all(match_name(name, schema.source.names) for name in names):
        raise UsageError(f"the first line of {path} must name columns of the table, and nothing else.")
    columns, values = resolve_columns(names, schema), [pa.nulls(0, pa.large_binary())]
    with closing(open_source(replace(options, types=dict.fromkeys(names, "string")))) as source:
        for rows in source.read(_MOST_FILE_BYTES).batches:
            pairs = zip(rows.columns, map(schema.source.field, columns), strict=True)
            values.append(row_bytes([_typed(texts.to_pylist(), field) for texts, field in pairs]))
    return _OneOf(tuple(columns), pa.concat_arrays(values))
