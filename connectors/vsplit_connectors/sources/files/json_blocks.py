"""Cuts JSON Lines into blocks, and parses lines in Python. This parser is slow, but exact, and words every error."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.column_names import MAX_DEPTH
from vsplit_connectors.sources.files.json_shapes import fraction, integer, json_text
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.files.text import utf8_chunks
from vsplit_connectors.sources.notes import Say

_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_FIX = "Each line must hold one whole JSON object, as `jq -c` writes it."


@dataclass(frozen=True)
class JsonBlock:
    """Consecutive lines, each of which ends with LF."""

    file: SourceFile
    options: SourceOptions
    data: bytes
    offsets: NDArray[np.int64]  # where each line starts, and where the last one ends
    first_line: int

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lines(self) -> pa.Array:
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self), buffers)

    def line(self, index: int) -> bytes:
        return self.data[self.offsets[index] : self.offsets[index + 1]]

    def objects(self, indices: Iterable[int] | None = None) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the line number and the object for each of these lines, or of all, that is not blank."""
        decoder = json.JSONDecoder(object_pairs_hook=_distinct_keys, parse_float=fraction, parse_int=integer)
        markers = self.options.null_values
        for index in range(len(self)) if indices is None else indices:
            if (line := self.line(index)).strip():
                row = self._decoded(decoder, line.decode(), self.first_line + index)
                if markers:  # This comes before type inference, so that "n/a" does not turn numbers into text.
                    row = {name: None if value in markers else value for name, value in row.items()}
                yield self.first_line + index, row

    def _decoded(self, decoder: json.JSONDecoder, text: str, number: int) -> dict[str, Any]:
        try:
            row = decoder.decode(text)
            if _SURROGATE.search(text):
                json_text(row).encode()
        except json.JSONDecodeError as error:
            problem = f", character {min(error.pos + 1, len(text))}: this is not valid JSON. {_FIX}"
        except UnicodeError:
            problem = ": a \\u escape is half of a surrogate pair. Correct or remove it."
        except KeyError:
            problem = ": an object has a key twice. Remove one of them."
        except RecursionError:
            raise too_deep(self.file, number) from None
        else:
            if isinstance(row, dict):
                return row
            problem = f": this is JSON, but no object. {_FIX}"
        raise SourceError(f"{self.file.label}, line {number}{problem}")


def json_blocks(file: SourceFile, options: SourceOptions, say: Say, size: int, lines: int) -> Iterator[JsonBlock]:
    """Yield blocks of about `size` bytes, and of at most this many lines."""
    number = 1
    for data in _whole_lines(_joined(utf8_chunks(file, options.encoding, say), size * 3 // 4)):
        offsets = np.concatenate([[0], np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1], dtype=np.int64)
        while len(offsets) > 1:
            count = min(lines, len(offsets) - 1, int(offsets.searchsorted(offsets[0] + size)))
            yield JsonBlock(file, options, data[offsets[0] : offsets[count]], offsets[: count + 1] - offsets[0], number)
            offsets, number = offsets[count:], number + count


def _joined(chunks: Iterable[bytes], least: int) -> Iterator[bytes]:
    """Each column of a block has a fixed cost, so small blocks make a wide file slow."""
    held: list[bytes] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) >= least:
            yield b"".join(held)
            held = []
    yield b"".join(held)


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1  # The last byte may be half of a CRLF.
        if end:
            yield _with_feeds(b"".join([rest, memoryview(chunk)[:end]]))
            rest = b""
        rest += chunk[end:]
    if rest:
        yield _with_feeds(rest + b"\n")


def _with_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise KeyError
    return members


def too_deep(file: SourceFile, line: int) -> SourceError:
    return SourceError(f"{file.label}, line {line}: a value is nested more than {MAX_DEPTH} levels deep. Flatten it.")
