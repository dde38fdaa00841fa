"""Reads JSON Lines, which has one object on each line.

Left to itself, Arrow would round long numbers and mistake some strings for timestamps. So a first pass checks every
line and finds the types, and Arrow is then told them. Python parses the blocks that Arrow refuses or would change.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from vsplit_connectors.errors import SourceChanged, SourceError
from vsplit_connectors.runtime.arrays import from_numpy, leaf_count, matches
from vsplit_connectors.runtime.threads import in_parallel, parser_threads
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import check_width
from vsplit_connectors.sources.files.json_blocks import JsonBlock, json_blocks, too_deep
from vsplit_connectors.sources.files.json_patterns import NO_LINE, SPACE, inexact_fractions, line_pattern, literals
from vsplit_connectors.sources.files.json_shapes import Shape, json_text
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.piece import Piece, with_dictionaries
from vsplit_connectors.sources.inference.survey import Survey
from vsplit_connectors.sources.notes import Say, ignore, quoted_names

_BLOCK = 4 << 20
_FEW_LINES = 64  # Python parses this many sooner than a pattern is compiled.
_MINUS_ZERO = re.compile(rb"-0[\s,\]}]")
_Rewrites = Sequence[tuple[str, str]]  # patterns, and what replaces them


@dataclass(frozen=True)
class JsonPiece(Piece):
    """One JSON Lines file. Any line can add a column, so finding the columns has already found their types."""

    shapes: dict[str, Shape]  # All files of the source share these, so that they agree on the types.
    rows: int
    has_minus_zero: bool  # The integer -0 is 0, but Arrow would make it the float -0.0.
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
        schema = pa.schema(zip(self.names, [pa.string() if kind is None else kind for kind in kinds], strict=True))
        rewrites, varied = self._rewrites(kinds), set[int]()

        def parsed(block: JsonBlock) -> pa.RecordBatch:
            batch = self._by_arrow(block, schema, rewrites)
            if batch is None:
                return self._batch([row for _, row in block.objects()], kinds)
            return pa.RecordBatch.from_arrays(with_dictionaries(batch.columns, varied), self.names)

        # Python's objects are far larger than their text.
        size = max(min(_BLOCK, memory // (32 * parser_threads())), 1)
        lines = size // (2 * sum(map(leaf_count, schema.types))) + 1  # A missing key takes room too.
        return in_parallel(parsed, json_blocks(self.file, self.options, say, size, lines))

    def _rewrites(self, kinds: Sequence[pa.DataType | None]) -> _Rewrites:
        """Turn the commonest values that Arrow would refuse into what they mean. A pattern cannot tell nested keys."""
        nested = {key for shape in self.shapes.values() for key in shape.nested_keys()}
        own = {name: kind for name, kind in zip(self.names, kinds, strict=True) if name not in nested}
        # A key that starts with a letter or a digit cannot be the text between two strings.
        typed = [name for name, kind in own.items() if name[:1].isalnum() and kind not in (None, pa.string())]
        untyped = [name for name, kind in own.items() if name[:1].isalnum() and kind is None]
        rewrites = []
        if typed and self.options.null_values:
            rewrites.append((_member(typed) + literals(self.options.null_values), r"\1null"))
        if untyped:
            rewrites.append((rf"{_member(untyped)}(-?[1-9]\d*|0|true|false)\b", r'\1"\2"'))
        return rewrites

    def _by_arrow(self, block: JsonBlock, schema: pa.Schema, rewrites: _Rewrites) -> pa.RecordBatch | None:
        """Return None if the block needs the Python parser."""
        if self.has_minus_zero and _MINUS_ZERO.search(block.data):
            return None
        try:
            lines = block.lines
            for pattern, replacement in rewrites:
                lines = pc.replace_substring_regex(lines, pattern, replacement)
            data = lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error"),
            )
            return next(iter(table.combine_chunks().to_batches()), None)
        except pa.ArrowInvalid:
            return None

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
        blocks = json_blocks(self.file, self.options, ignore, _BLOCK, _BLOCK)
        numbers = (block.first_line + at for block in blocks for at in range(len(block)) if block.line(at).strip())
        return f"line {next(itertools.islice(numbers, row, None))}"


def _member(keys: Sequence[str]) -> str:
    return f"([{{,]{SPACE}{literals(keys)}{SPACE}:{SPACE})"


def json_pieces(files: Sequence[SourceFile], options: SourceOptions, say: Say) -> list[Piece]:
    learner = _Learner(options)
    found = [learner.read(file, say) for file in files]
    if not (shapes := learner.shapes):
        raise SourceError(f"{files[0].label} is empty: no line has a key. Check the export that made it.")
    return [JsonPiece(file, options, list(shapes), shapes, *own) for file, own in zip(files, found, strict=True)]


class _Learner:
    """Finds the shapes. Python parses only the lines that the pattern of the shapes so far does not match."""

    def __init__(self, options: SourceOptions) -> None:
        self.shapes: dict[str, Shape] = {}
        self._options, self._pattern = options, NO_LINE

    def read(self, file: SourceFile, say: Say) -> tuple[int, bool]:
        """Return the number of rows, and whether the file may hold the integer -0."""
        rows, minus_zero = 0, False
        for block, new, inexact in in_parallel(self._sifted, json_blocks(file, self._options, say, _BLOCK, _BLOCK)):
            rows += len(block)
            left, step = np.flatnonzero(new | inexact), _FEW_LINES
            while len(left):
                now, left, step = left[:step].tolist(), left[step:], 4 * step
                rows -= len(now) - self._learn(block, now)
                minus_zero = minus_zero or any(_MINUS_ZERO.search(block.line(index)) for index in now)
                if len(left):
                    self._pattern = line_pattern(self.shapes, self._options.null_values)
                    left = left[~matches(block.lines.take(from_numpy(left)), self._pattern) | inexact[left]]
        return rows, minus_zero

    def _sifted(self, block: JsonBlock) -> tuple[JsonBlock, NDArray[np.bool_], NDArray[np.bool_]]:
        """Mark the lines that may have a new shape, and those with a fraction that a float would round."""
        inexact = np.zeros(len(block), bool)
        if len(block) <= _FEW_LINES:
            return block, ~inexact, inexact
        inexact[block.offsets.searchsorted(inexact_fractions(block.data), "right") - 1] = True
        return block, ~matches(block.lines, self._pattern), inexact

    def _learn(self, block: JsonBlock, indices: Sequence[int]) -> int:
        """Add these lines to the shapes, and return how many of them are rows."""
        rows = 0
        for line, row in block.objects(indices):
            rows += 1
            for name, value in row.items():
                if name not in self.shapes:
                    self.shapes[name] = Shape()
                    check_width(len(self.shapes))
                try:
                    self.shapes[name].add(value)
                except RecursionError:
                    raise too_deep(block.file, line) from None
        return rows
