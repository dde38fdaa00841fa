"""Reads a folder of small CSV files quickly. Most of the cost of such a file does not depend on its size.

A file that starts with the same plain header as the one before it takes that file's dialect, with no detection.
Neighbours of that kind are then parsed, surveyed and converted as one batch.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from vsplit_connectors.runtime.arrays import decoded, from_numpy, nulled, strings
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.csv.reader import HEAD, DelimitedPiece, Reading, delimited_piece, head
from vsplit_connectors.sources.csv.records import BadRecord, blocks, records
from vsplit_connectors.sources.files.listing import SourceFile, for_each
from vsplit_connectors.sources.files.piece import TOTALS, Piece, TextPiece
from vsplit_connectors.sources.files.text import line_ends, utf8_chunks
from vsplit_connectors.sources.inference.conform import with_nulls
from vsplit_connectors.sources.notes import Say, ignore

_BUNDLE = 4 << 20
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)")
_FILLED_LINE = re.compile(r'[^\r\n]*?[^\s,;|"\x1a]')
_TOTAL = re.compile(rf"(?i)\b(?:{'|'.join(TOTALS)})\b")


@dataclass(frozen=True)
class SmallPiece(DelimitedPiece):
    size: int  # the file's length in characters


def delimited_pieces(files: Sequence[SourceFile], options: SourceOptions, say: Say, usual: str) -> list[Piece]:
    def peek(file: SourceFile) -> tuple[str, bool, list[str]]:
        notes: list[str] = []
        return *head(file, options, HEAD, notes.append), notes

    pieces: list[Piece] = []
    model, header = None, ""
    for file, (text, complete, notes) in zip(files, for_each(peek, files), strict=True):
        for note in notes:
            say(note)
        if model and complete and text.startswith(header) and _needs_no_detection(text, len(header), model):
            pieces.append(replace(model, file=file, size=len(text)))
            continue
        pieces.append(piece := delimited_piece(file, options, say, usual, (text, complete)))
        if own := _plain_header(piece, text):
            nulls = replace(piece.nulls, quotes_everything=False)
            model, header = replace(SmallPiece(**vars(piece), size=0), nulls=nulls), own
    return pieces


def _plain_header(piece: DelimitedPiece, text: str) -> str:
    """Return the first line if it is a header that settles the dialect and the names, whatever rows follow it."""
    line, dialect = match[0] if (match := _LINE.match(text)) else "", piece.dialect
    if piece.offset != len(line.encode()) or piece.options.columns or dialect.escape or dialect.spaced:
        return ""
    doubtful = (
        any(re.search(r"^[#\s]|[,;\t|]", name) for name in piece.names) or not 1 < len(piece.names) == piece.width
    )
    return line if line and not doubtful and next(records(line, dialect))[1] == piece.names else ""


def _needs_no_detection(text: str, start: int, model: DelimitedPiece) -> bool:
    """Rule out a title with an empty row below it, a row of totals, and quoted markers, whose meaning varies.

    A backslash before a separator is judged by the width of the file's own rows, so it is ruled out too.
    """
    rows, quote = text[start:].rstrip(' \t\r\n,;|"\x1a'), model.dialect.quote
    last = max(rows.rfind("\n"), rows.rfind("\r")) + 1
    if not _FILLED_LINE.match(rows) or _TOTAL.search(rows, last) or f"\\{model.dialect.delimiter}" in text:
        return False
    return not quote or not any(f"{quote}{marker}{quote}" in text for marker in model.nulls.bare)


@dataclass(frozen=True)
class Bundle(TextPiece):
    """Small files that are read as one batch. Their partitions are among its own columns."""

    parts: Sequence[SmallPiece]

    @property
    def partitions(self) -> dict[str, str | None]:
        return {}

    def _cleaned(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        return filter(len, self._batches(memory, say))

    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        batch, counts = self._together(say) or self._apart(memory, say)
        if self.parts[0].partitions:
            folders, owners = [part.partitions for part in self.parts], np.repeat(np.arange(len(counts)), counts)
            for name in folders[0]:
                values = nulled(strings([folder[name] for folder in folders]), self.options.null_values)
                batch = batch.append_column(name, values.take(from_numpy(owners)))
        yield batch

    def _together(self, say: Say) -> tuple[pa.RecordBatch, list[int]] | None:
        """Return the rows and the count for each file. Return None unless each line is a row, so none spans files."""
        first, notes = self.parts[0], list[str]()
        texts = list(for_each(partial(_rows_of, first), [part.file for part in self.parts]))
        counts = list(map(line_ends, texts))
        with suppress(BadRecord):
            block, *more = blocks([b"".join(texts)], first.dialect, sum(map(len, texts)) + 1, first.line)
            if not more and len(batch := first.parsed(block, Reading(notes.append))) == sum(counts):
                for note in notes:
                    say(note)
                return with_nulls(batch, first.nulls.quoted), counts
        return None

    def _apart(self, memory: int, say: Say) -> tuple[pa.RecordBatch, list[int]]:
        each = [list(part._cleaned(memory, say)) for part in self.parts]
        batches = [batch for own in each for batch in own]
        names = self.parts[0].names
        columns = [pa.concat_arrays([strings([]), *(decoded(batch[name]) for batch in batches)]) for name in names]
        return pa.RecordBatch.from_arrays(columns, names), [sum(map(len, own)) for own in each]

    def _where(self, first: int, row: int) -> str:
        row += first
        for part in self.parts:
            count = sum(map(len, part._cleaned(_BUNDLE, ignore)))
            if row < count:
                return part._where(0, row)
            row -= count
        return f"{self.parts[-1].file.label}, {self._locate(row)}"

    def _locate(self, row: int) -> str:
        return "near its end"


def _rows_of(model: SmallPiece, file: SourceFile) -> bytes:
    return b"".join(utf8_chunks(file, model.options.encoding, ignore))[model.offset :].rstrip(b"\r\n") + b"\n"


def bundled(pieces: Sequence[Piece], memory: int) -> list[Piece]:
    """Replace each run of small files that are laid out alike with bundles."""
    runs: list[Piece | list[SmallPiece]] = []
    layout, room = None, 0
    for piece in pieces:
        if not isinstance(piece, SmallPiece):
            runs.append(piece)
            continue
        own = (piece.names, piece.dialect, piece.offset, list(piece.partitions))
        if runs and isinstance(runs[-1], list) and own == layout and piece.size <= room:
            runs[-1].append(piece)
        else:
            runs.append([piece])
            layout, room = own, min(_BUNDLE, memory // 32)
        room -= piece.size
    return [_bundle(run) if isinstance(run, list) else run for run in runs]


def _bundle(parts: Sequence[SmallPiece]) -> Bundle:
    return Bundle(parts[0].file, parts[0].options, [*parts[0].names, *parts[0].partitions], parts)
