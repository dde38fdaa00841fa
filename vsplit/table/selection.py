"""Which rows `erase` is to remove. No message here repeats what the user typed: it may name a person."""

import codecs
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.config.origins import did_you_mean
from vsplit.engine.masks import Flags
from vsplit.errors import UsageError
from vsplit.format.cells import comparable, row_bytes
from vsplit.format.pseudonyms import key_bytes, key_text
from vsplit.format.schema import TableSchema
from vsplit.format.stored_types import stored_type
from vsplit.table.given_values import other_reading, typed_values
from vsplit.table.near_matches import loosened
from vsplit.table.reading import UnknownColumn, resolve_columns
from vsplit_connectors.names import match_name
from vsplit_connectors.runtime.arrays import is_string
from vsplit_connectors.sources import SourceOptions, open_source

Where = Mapping[str, object] | Sequence[str] | str

_MOST_FILE_BYTES = 256 << 20
_TEXT_FILES = {".csv", ".tsv", ".txt"}


@dataclass(frozen=True)
class _OneOf:
    """A row passes this test if it equals one of the given rows in their columns."""

    given: pa.RecordBatch
    loose: bool = False
    as_keys: bool = False

    @cached_property
    def values(self) -> pa.Array:
        values = self.values_in(self.given)
        # As a key, NaN is null, and refers to nothing.
        return values.filter(key_bytes(self.given.columns).is_valid()) if self.as_keys else values

    def matches(self, rows: pa.RecordBatch) -> pa.Array:
        return pc.is_in(self.values_in(rows), self.values)

    def values_in(self, rows: pa.RecordBatch) -> pa.Array:
        columns = [(key_text if self.as_keys else comparable)(rows[name]) for name in self.given.schema.names]
        return row_bytes(list(map(loosened, columns)) if self.loose else columns)


_Alternatives = Sequence[Sequence[_OneOf]]


class Selection:
    """A row is selected if it passes every test of any one alternative."""

    def __init__(
        self, schema: TableSchema, where: Where | None, file: str | os.PathLike[str] | None, *, loose: bool = False
    ) -> None:
        given = _by_column(_pairs(where, schema), schema) if where else {}
        exact = [_tests(given, schema)] if given else []
        exact += [[test] for test in _from_file(Path(file), schema)] if file is not None else []
        if not exact:
            raise UsageError("say whom to erase, with --where COLUMN=VALUE or --from-file FILE.")
        near = [[replace(test, loose=True) for test in tests] for tests in exact]
        self._alternatives = near if loose else exact
        self._as_keys = [[replace(test, as_keys=True) for test in tests] for tests in self._alternatives]
        self._unseen = [(test, set(test.values.to_pylist())) for tests in self._alternatives for test in tests]
        self._other_readings = [(test, set(test.values.to_pylist())) for test in _other_readings(given, schema)]
        self.columns = list(dict.fromkeys(name for test, _ in self._unseen for name in test.given.schema.names))
        has_text = any(is_string(stored_type(schema.source.field(name).type)) for name in self.columns)
        self._near = near if has_text and not loose else []
        self.near_matches = 0  # So far, this many rows were not selected that `loose` would select.

    def flags(self, rows: pa.RecordBatch) -> Flags:
        """Tell which of `rows`, which have `columns` in their order, are selected."""
        rows = rows.rename_columns(self.columns)
        self._refuse_other_readings(rows)
        selected = rows.filter(flags := _matches(self._alternatives, rows))
        if self._near:
            self.near_matches += _matches(self._near, rows).true_count - len(selected)
        for test, unseen in self._unseen if len(selected) else ():
            unseen.difference_update(pc.unique(test.values_in(selected)).to_pylist())
        return np.asarray(flags)

    @property
    def sieve(self) -> Callable[[pa.RecordBatch], Flags]:
        """A function that flags every row which `flags` would select, count or refuse, and that keeps no count."""
        others = ([test] for test, _ in self._other_readings)
        return partial(_flags, [*self._alternatives, *self._near, *others], self.columns)

    @property
    def flags_as_keys(self) -> Callable[[pa.RecordBatch], Flags]:
        """A function that selects by another table's columns, which refer to `columns` and may have other types."""
        return partial(_flags, self._as_keys, self.columns)

    def note_found_as_keys(self, rows: pa.RecordBatch) -> Flags:
        """Count the given values that `rows` have as found, and flag them all. `flags_as_keys` has selected them."""
        rows = rows.rename_columns(self.columns)
        for test, unseen in self._unseen:
            as_keys = replace(test, as_keys=True)
            is_found = pc.is_in(as_keys.values_in(test.given), as_keys.values_in(rows))
            unseen.difference_update(test.values.filter(is_found).to_pylist())
        return np.ones(len(rows), np.bool_)

    @property
    def not_found(self) -> set[tuple[int, int]]:
        """The given values, or rows of the file, that matched no row so far, each by its test and its place there."""
        missing = set[tuple[int, int]]()
        for number, (test, unseen) in enumerate(self._unseen):
            places = {value: place for place, value in enumerate(test.values.to_pylist())}
            missing.update((number, places[value]) for value in unseen)
        return missing

    def _refuse_other_readings(self, rows: pa.RecordBatch) -> None:
        for test, unseen in self._other_readings:
            unseen.difference_update(pc.unique(test.values_in(rows.filter(test.matches(rows)))).to_pylist())
            if not unseen:
                raise UsageError(
                    f"a value given for {test.given.schema.names[0]!r} has a thousands mark, and would match other "
                    "rows if it were read as a list or a fraction. Leave the mark out, and give each value on its "
                    "own. Nothing was erased."
                )


def _flags(alternatives: _Alternatives, columns: Sequence[str], rows: pa.RecordBatch) -> Flags:
    return np.asarray(_matches(alternatives, rows.rename_columns(columns)))


def _matches(alternatives: _Alternatives, rows: pa.RecordBatch) -> pa.Array:
    return reduce(pc.or_, (reduce(pc.and_, (test.matches(rows) for test in tests)) for tests in alternatives))


def _pairs(where: Where, schema: TableSchema) -> list[tuple[str, object]]:
    if not isinstance(where, Iterable) or not all(isinstance(item, str) for item in where):
        raise UsageError("`where` takes a mapping from column names to values, or texts such as COLUMN=VALUE.")
    if isinstance(where, Mapping):
        several = {k: v if isinstance(v, list | tuple | set | frozenset) else [v] for k, v in where.items()}
        if not all(several.values()):
            raise UsageError("`where` has a column with an empty list of values.")
        return [(name, value) for name, values in several.items() for value in values]
    texts = [where] if isinstance(where, str) else where
    return [_pair(text, schema, f"condition {number} of --where") for number, text in enumerate(texts, 1)]


def _pair(text: str, schema: TableSchema, what: str) -> tuple[str, object]:
    if pair := _split(text, schema):
        return pair
    if "=" not in text:
        raise UsageError(f"{what} has no `=`. Write each as COLUMN=VALUE, with one value.")
    raise _unknown_column(what, text.partition("=")[0], schema)


def _unknown_column(what: str, name: str, schema: TableSchema) -> UnknownColumn:
    hint = did_you_mean(name, schema.source.names) or " `vsplit status` lists the columns."
    return UnknownColumn.of(name, f"{what} names an unknown column: it is not a column of the table.", hint)


def _split(text: str, schema: TableSchema) -> tuple[str, object] | None:
    """Split at the first `=` that follows a column's name, since both a name and a value may contain one."""
    names = schema.source.names
    cuts = (mark.start() for mark in islice(re.finditer("=", text), "".join(names).count("=") + 1))
    return next(((text[:i], text[i + 1 :]) for i in cuts if match_name(text[:i], names)), None)


def _by_column(pairs: Sequence[tuple[str, object]], schema: TableSchema) -> dict[str, list[object]]:
    names = list(dict.fromkeys(name for name, _ in pairs))
    real = dict(zip(names, resolve_columns(names, schema), strict=True))
    given: dict[str, list[object]] = {}
    for name, value in pairs:
        given.setdefault(real[name], []).append(value)
    return given


def _tests(given: Mapping[str, Sequence[object]], schema: TableSchema) -> list[_OneOf]:
    typed = {column: typed_values(values, schema.source.field(column)) for column, values in given.items()}
    return [_OneOf(pa.record_batch({column: values})) for column, values in typed.items()]


def _other_readings(given: Mapping[str, Sequence[object]], schema: TableSchema) -> Iterator[_OneOf]:
    for column, values in given.items():
        for value in values:
            if isinstance(value, str) and (reading := other_reading(value, schema.source.field(column))):
                yield from _tests({column: reading}, schema)


def _from_file(path: Path, schema: TableSchema) -> list[_OneOf]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > _MOST_FILE_BYTES:
        raise UsageError(f"{path} is over {_MOST_FILE_BYTES >> 20} MiB. Erase in several steps.")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    every = enumerate(re.split(r"\r\n?|\n", data.decode(encoding, "replace")), 1)
    lines = {number: line.strip() for number, line in every if line.strip()}
    if not _split(next(iter(lines.values()), ""), schema):
        return [_from_table(path, schema)]
    if any("\ufffd" in line for line in lines.values()):
        raise UsageError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.")
    pairs = [_pair(line, schema, f"line {number} of {path}") for number, line in lines.items()]
    return _tests(_by_column(pairs, schema), schema)


def _from_table(path: Path, schema: TableSchema) -> _OneOf:
    """Read a file with a header that names columns, and then a row for each person."""
    options = SourceOptions(str(path.absolute()), format="csv" if path.suffix.lower() in ("", ".txt") else None)
    as_typed = not path.suffix or not _TEXT_FILES.isdisjoint(map(str.lower, path.suffixes))
    with closing(open_source(options)) as source:
        names = source.columns()
    for name in names:
        if not match_name(name, schema.source.names):
            raise _unknown_column(f"the first line of {path}, which must be a header or COLUMN=VALUE,", name, schema)
    fields = [schema.source.field(column) for column in resolve_columns(names, schema)]
    if len({field.name for field in fields}) < len(fields):
        raise UsageError(f"the first line of {path} names a column twice. Give each person a row.")
    with closing(open_source(replace(options, types=dict.fromkeys(names, "string")))) as source:
        batches = list(source.read(_MOST_FILE_BYTES).batches)
    texts = ([text for rows in batches for text in rows[name].to_pylist()] for name in names)
    columns = [typed_values(cells, field, as_typed=as_typed) for cells, field in zip(texts, fields, strict=True)]
    return _OneOf(pa.record_batch(columns, [field.name for field in fields]))
