"""A piece is a file, or a range of one, that any process can survey and read on its own."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from vsplit_connectors.runtime.arrays import from_numpy, nulled, strings
from vsplit_connectors.runtime.threads import in_parallel
from vsplit_connectors.sources.base import SourceOptions
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.inference.conform import Conformer, numbered, with_nulls
from vsplit_connectors.sources.inference.declared import declared_names
from vsplit_connectors.sources.inference.probes import Locate
from vsplit_connectors.sources.inference.survey import Survey, TextSurvey, merged_texts
from vsplit_connectors.sources.notes import Say, ignore

SURVEY_MEMORY = 256 << 20
TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale")
_PEEK_MEMORY = 16 << 20
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Piece(ABC):
    file: SourceFile
    options: SourceOptions
    names: Sequence[str]  # the columns in the file itself, without partition columns

    @abstractmethod
    def _batches(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        """Yield the file's own columns, before any conversion."""

    @abstractmethod
    def _survey(self, memory: int, keep: Callable[[pa.RecordBatch], None]) -> Survey:
        """Survey the piece. If that parses every row, pass the batches to `keep` so they are parsed only once."""

    @abstractmethod
    def _locate(self, row: int) -> str:
        """Describe the row with this index in the piece, such as "line 7". Only error messages use this."""

    @property
    def partitions(self) -> dict[str, str | None]:
        """The partition columns. A column in the file overrides a partition of the same name."""
        return {name: value for name, value in self.file.partitions.items() if name not in self.names}

    def survey(self, memory: int = SURVEY_MEMORY, keep: Callable[[pa.RecordBatch], None] | None = None) -> Survey:
        survey = self._survey(memory, keep or (lambda batch: None))
        folders = {name: TextSurvey().after(value) for name, value in self._partition_values().items()}
        return replace(survey, texts={**survey.texts, **folders})

    def read(self, schema: pa.Schema, memory: int) -> Iterator[pa.RecordBatch]:
        """Yield the rows in the types of `schema`, which comes from `FileSource.settle`."""
        return self.conformed(self.expecting(schema).unconverted(memory), schema)

    def expecting(self, schema: pa.Schema) -> "Piece":
        """Return a piece that uses the types of `schema` where its own values show none."""
        return self

    def unconverted(self, memory: int, kept: Iterable[pa.RecordBatch] | None = None) -> Iterator[pa.RecordBatch]:
        """Yield the rows before any conversion. `kept` has them already, if the survey kept them."""
        return self._with_partitions(self._cleaned(memory, ignore) if kept is None else kept)

    def conformed(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        """Convert the batches that `unconverted` yields."""
        conform = Conformer(schema, declared_names(self.options.types, schema.names), partial(self._where, 0))
        return in_parallel(lambda item: conform(*item), numbered(batches))

    def look(self, memory: int, kept: Iterable[pa.RecordBatch] | None) -> Iterator[tuple[pa.RecordBatch, Locate]]:
        """Yield each batch of `unconverted`, with a function that describes its rows."""
        return ((batch, partial(self._where, first)) for batch, first in numbered(self.unconverted(memory, kept)))

    def _where(self, first: int, row: int) -> str:
        return f"{self.file.label}, {self._locate(first + row)}"

    def _with_partitions(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        folders = self._partition_values()
        for batch in batches:
            for name, value in folders.items():
                zeros = from_numpy(np.zeros(len(batch), np.int32))
                column = value.take(zeros) if value.null_count else pa.DictionaryArray.from_arrays(zeros, value)
                batch = batch.append_column(name, column)
            yield batch

    def _cleaned(self, memory: int, say: Say) -> Iterator[pa.RecordBatch]:
        return (with_nulls(batch, self.options.null_values) for batch in self._batches(memory, say) if len(batch))

    def _partition_values(self) -> dict[str, pa.Array]:
        return {name: nulled(strings([value]), self.options.null_values) for name, value in self.partitions.items()}


@dataclass(frozen=True)
class TextPiece(Piece):
    """A piece whose batches hold only text, either plain or as dictionaries with no unused entry."""

    def first_cells(self, rows: int) -> list[list[str | None]]:
        """Return each column's cells in up to `rows` rows from the top, as they were typed."""
        batch = next(filter(len, self._batches(_PEEK_MEMORY, ignore)), None)
        return [[] for _ in self.names] if batch is None else [column[:rows].to_pylist() for column in batch.columns]

    def _survey(self, memory: int, keep: Callable[[pa.RecordBatch], None]) -> Survey:
        texts, notes, rows = dict.fromkeys(self.names, TextSurvey()), list[str](), 0

        def look(batch: pa.RecordBatch) -> tuple[pa.RecordBatch, dict[str, TextSurvey]]:
            # `texts` may be out of date on this thread. At worst, a spelling that is ruled out is tested again.
            return batch, {name: texts[name].after(column) for name, column in zip(self.names, batch, strict=True)}

        last = None
        for last, found in in_parallel(look, self._cleaned(memory, notes.append)):
            texts = merged_texts([texts, found])
            rows += len(last)
            keep(last)
        if last is not None and rows > 1 and _is_total(last.slice(len(last) - 1)):
            notes.append("the last row looks like a row of totals. It is kept as data: remove it if it is none.")
        return Survey(texts=texts, notes=tuple(dict.fromkeys(notes)), rows=rows)


def with_dictionaries(columns: Sequence[pa.Array], varied: set[int]) -> list[pa.Array]:
    """Dictionary-encode the text that repeats. `varied` collects the other columns, so later batches skip them."""
    encoded = list(columns)
    for position, column in enumerate(columns):
        if position in varied or column.type != pa.string() or not len(column):
            continue
        dates = _ISO_DATE.fullmatch(column[0].as_py() or "")  # Parsing those is faster than a dictionary lookup.
        if not dates and 2 * len((own := column.dictionary_encode()).dictionary) <= len(column):
            encoded[position] = own
        else:
            varied.add(position)
    return encoded


def _is_total(row: pa.RecordBatch) -> bool:
    first = next((text for column in row.columns if (text := column[0].as_py())), "")
    return first.strip(" :").lower() in TOTALS
