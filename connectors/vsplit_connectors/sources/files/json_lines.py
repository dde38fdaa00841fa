"""JSON Lines: one object on each line.

Arrow's reader is quicker, but it rounds long numbers and takes some texts for timestamps.
"""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import MOST_DEPTH, check_width
from vsplit_connectors.sources.files.json_shapes import Shape, TooDeep, fraction, integer, json_text
from vsplit_connectors.sources.files.listing import File
from vsplit_connectors.sources.files.piece import Piece, Say
from vsplit_connectors.sources.files.text import LONGEST_RECORD, utf8_chunks
from vsplit_connectors.sources.notes import listed
from vsplit_connectors.sources.survey import Survey

_BATCH_BYTES = 4 << 20
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_FIX = "Each line must hold one whole JSON object, as `jq -c` writes it."


@dataclass(frozen=True)
class JsonPiece(Piece):
    """The keys of the last line are columns too, so a file's shape is known once its columns are."""

    shapes: dict[str, Shape]  # of all files of the source, so that they agree on the types
    rows: int

    def _survey(self, memory: int, keep: Callable[[pa.RecordBatch], None]) -> Survey:
        kinds = {name: self.shapes[name].type() for name in self.names}
        untyped = [name for name, kind in kinds.items() if kind is None]
        notes = [f"{listed(untyped)}: kept as JSON text, for no one type holds all values exactly."] if untyped else []
        fields = [(name, pa.string() if kind is None else kind) for name, kind in kinds.items()]
        return Survey(pa.schema(fields), notes=tuple(notes), rows=self.rows)

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        kinds = [self.shapes[name].type() for name in self.names]
        rows, size = [], 0
        for _, length, row in _objects(self.file, self.options, say):
            rows.append(row)
            size += length + 8 * len(kinds)
            if size >= min(_BATCH_BYTES, memory // 32):  # Python's objects are many times their text
                yield self._batch(rows, kinds)
                rows, size = [], 0
        yield self._batch(rows, kinds)

    def _batch(self, rows: Sequence[dict[str, Any]], kinds: Sequence[pa.DataType | None]) -> pa.RecordBatch:
        arrays = []
        for name, kind in zip(self.names, kinds, strict=True):
            values = [row.get(name) for row in rows]
            if kind is None:
                values = [None if value is None else json_text(value) for value in values]
            try:
                arrays.append(pa.array(values, pa.string() if kind is None else kind))
            except (pa.ArrowException, ValueError, TypeError):
                raise SourceError(f"{self.file.label} changed while it was read. Run again when it is whole.") from None
        return pa.RecordBatch.from_arrays(arrays, self.names)

    def _locate(self, row: int) -> str:
        return f"line {next(itertools.islice(_objects(self.file, self.options, lambda note: None), row, None))[0]}"


def json_pieces(files: Sequence[File], options: SourceOptions, say: Say) -> list[Piece]:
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
                except TooDeep:
                    raise _too_deep(file, line) from None
    if not shapes:
        raise SourceError(f"{files[0].label} is empty: no line has a key. Check the export that made it.")
    return [JsonPiece(file, options, list(shapes), shapes, rows) for file, rows in zip(files, counts, strict=True)]


def _objects(file: File, options: SourceOptions, say: Say) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each with its line and that line's length."""
    decoder = json.JSONDecoder(object_pairs_hook=_distinct_keys, parse_float=fraction, parse_int=integer)
    for number, line in enumerate(_lines(file, options, say), 1):
        if not line.strip():
            continue
        text, place = line.decode(), f"{file.label}, line {number}"
        try:
            row = decoder.decode(text)
            if _SURROGATE.search(text):
                json_text(row).encode()
        except json.JSONDecodeError as error:
            raise SourceError(f"{place}, character {error.pos + 1}: this is not valid JSON. {_FIX}") from None
        except UnicodeError:
            raise SourceError(f"{place}: a \\u escape is half of a surrogate pair. Correct or remove it.") from None
        except KeyError:
            raise SourceError(f"{place}: an object has a key twice. Remove one of them.") from None
        except RecursionError:
            raise _too_deep(file, number) from None
        if not isinstance(row, dict):
            raise SourceError(f"{place}: this is JSON, but no object. {_FIX}")
        if options.null_values:  # before the types are found, so that "n/a" among numbers leaves them numbers
            row = {name: None if value in options.null_values else value for name, value in row.items()}
        yield number, len(line), row


def _lines(file: File, options: SourceOptions, say: Say) -> Iterator[bytes]:
    rest, number = b"", 1
    for chunk in utf8_chunks(file, options.encoding, say):
        *lines, rest = (rest + chunk).splitlines(keepends=True) or [b""]  # the last may lack its end, or half of it
        yield from lines
        number += len(lines)
        if len(rest) > LONGEST_RECORD:
            raise SourceError(f"{file.label}, line {number}: it is longer than {LONGEST_RECORD >> 20} MiB. {_FIX}")
    yield rest


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise KeyError
    return members


def _too_deep(file: File, line: int) -> SourceError:
    return SourceError(f"{file.label}, line {line}: a value is nested more than {MOST_DEPTH} levels deep. Flatten it.")
