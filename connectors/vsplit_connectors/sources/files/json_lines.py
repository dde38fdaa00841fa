"""Reads JSON Lines, which has one object on each line.

Arrow's reader is faster, but it rounds long numbers and mistakes some strings for timestamps.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceChanged, SourceError
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import MAX_DEPTH, check_width
from vsplit_connectors.sources.files.json_shapes import Shape, fraction, integer, json_text
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece
from vsplit_connectors.sources.files.text import utf8_chunks
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Say, ignore, quoted_names

_BATCH_BYTES = 4 << 20
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_FIX = "Each line must hold one whole JSON object, as `jq -c` writes it."


@dataclass(frozen=True)
class JsonPiece(Piece):
    """One JSON Lines file. Any line can add a column, so finding the columns has already found their types."""

    shapes: dict[str, Shape]  # All files of the source share these, so that they agree on the types.
    rows: int
    expected: Mapping[str, pa.DataType] = field(default_factory=dict)

    def expecting(self, schema: pa.Schema) -> Piece:
        return replace(self, expected=dict(zip(schema.names, schema.types, strict=True)))

    def _survey(self, memory: int, keep: Callable[[pa.RecordBatch], None]) -> Survey:
        kinds = {name: self.shapes[name].type(self.expected.get(name)) for name in self.names}
        untyped = [name for name, kind in kinds.items() if kind is None]
        note = (
            f"{quoted_names(untyped)}: kept as JSON text, for no one type holds all values exactly. "
            'A string is stored without its quotes, so "7" and 7 become the same text.'
        )
        fields = [(name, pa.string() if kind is None else kind) for name, kind in kinds.items()]
        return Survey(pa.schema(fields), notes=(note,) if untyped else (), rows=self.rows)

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        kinds = [self.shapes[name].type(self.expected.get(name)) for name in self.names]
        rows, size = [], 0
        for _, length, row in _objects(self.file, self.options, say):
            rows.append(row)
            size += length + 8 * len(kinds)
            if size >= min(_BATCH_BYTES, memory // 32):  # Python objects are many times larger than their JSON text.
                yield self._batch(rows, kinds)
                rows, size = [], 0
        yield self._batch(rows, kinds)

    def _batch(self, rows: Sequence[dict[str, Any]], kinds: Sequence[pa.DataType | None]) -> pa.RecordBatch:
        arrays = []
        for name, kind in zip(self.names, kinds, strict=True):
            values = [row.get(name) for row in rows]
            if kind is None:
                values = [value if value is None or isinstance(value, str) else json_text(value) for value in values]
            try:
                arrays.append(pa.array(values, pa.string() if kind is None else kind))
            except (pa.ArrowException, ValueError, TypeError):
                raise SourceChanged.at(self.file.label) from None
        return pa.RecordBatch.from_arrays(arrays, self.names)

    def _locate(self, row: int) -> str:
        return f"line {next(itertools.islice(_objects(self.file, self.options, ignore), row, None))[0]}"


def json_pieces(files: Sequence[SourceFile], options: SourceOptions, say: Say) -> list[Piece]:
    shapes: dict[str, Shape] = {}
    counts = []
    for file in files:
        counts.append(0)
        for line, _, row in _objects(file, options, say):
            counts[-1] += 1
            for name, value in row.items():
                if name not in shapes:
                    shapes[name] = Shape()
                    check_width(len(shapes))
                try:
                    shapes[name].add(value)
                except RecursionError:
                    raise _too_deep(file, line) from None
    if not shapes:
        raise SourceError(f"{files[0].label} is empty: no line has a key. Check the export that made it.")
    return [JsonPiece(file, options, list(shapes), shapes, rows) for file, rows in zip(files, counts, strict=True)]


def _objects(file: SourceFile, options: SourceOptions, say: Say) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Yield the line number, the line's length and the object for each line that is not blank."""
    decoder = json.JSONDecoder(object_pairs_hook=_distinct_keys, parse_float=fraction, parse_int=integer)
    for number, line in enumerate(_lines(file, options, say), 1):
        if not line.strip():
            continue
        text, where = line.decode(), f"{file.label}, line {number}"
        try:
            row = decoder.decode(text)
            if _SURROGATE.search(text):
                json_text(row).encode()
        except json.JSONDecodeError as error:
            raise SourceError(f"{where}, character {error.pos + 1}: this is not valid JSON. {_FIX}") from None
        except UnicodeError:
            raise SourceError(f"{where}: a \\u escape is half of a surrogate pair. Correct or remove it.") from None
        except KeyError:
            raise SourceError(f"{where}: an object has a key twice. Remove one of them.") from None
        except RecursionError:
            raise _too_deep(file, number) from None
        if not isinstance(row, dict):
            raise SourceError(f"{where}: this is JSON, but no object. {_FIX}")
        if options.null_values:  # This comes before type inference, so that "n/a" does not turn numbers into text.
            row = {name: None if value in options.null_values else value for name, value in row.items()}
        yield number, len(line), row


def _lines(file: SourceFile, options: SourceOptions, say: Say) -> Iterator[bytes]:
    rest = b""
    for chunk in utf8_chunks(file, options.encoding, say):
        *lines, rest = (rest + chunk).splitlines(keepends=True) or [b""]  # The last line may be incomplete.
        yield from lines
    yield rest


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise KeyError
    return members


def _too_deep(file: SourceFile, line: int) -> SourceError:
    return SourceError(f"{file.label}, line {line}: a value is nested more than {MAX_DEPTH} levels deep. Flatten it.")
