"""A probe looks at a column's values, to answer a question that the surveys leave open.

The code that settles a column is a generator, which yields probes and reads their answers when it is resumed. So one
pass over the rows serves all columns, and there is no pass if no column asks for one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from vsplit_connectors.runtime import arrays
from vsplit_connectors.sources.inference.casts import FAILURES
from vsplit_connectors.sources.inference.conform import converted, first_failure
from vsplit_connectors.sources.inference.survey import TextSurvey
from vsplit_connectors.sources.inference.wider_types import holding
from vsplit_connectors.sources.spelling import as_typed

Locate = Callable[[int], str]  # It describes a row of one batch, as in "a.csv, line 7".
Look = Callable[[], Iterable[tuple[pa.RecordBatch, Locate]]]  # It starts a pass over the unconverted rows.


class Probe(ABC):
    # This describes the row that the probe found. It is lazy, since finding a line reads the file again.
    found: Callable[[], str] | None = None

    @abstractmethod
    def see(self, values: pa.Array) -> int | None:
        """Look at the next values. Return the index of one to end the search there."""


Steps = Generator[Sequence[Probe], None, pa.Field]


class First(Probe):
    """Finds the first value for which `test` is true."""

    def __init__(self, test: Callable[[pa.Array], pa.Array]) -> None:
        self._test = test

    def see(self, values: pa.Array) -> int | None:
        hits = pc.indices_nonzero(self._test(values))
        return int(hits[0].as_py()) if len(hits) else None


def matching(pattern: str, *, invert: bool = False) -> First:
    """Return a probe for the first text that matches, or with `invert` for the first other one that is not empty."""

    def test(values: pa.Array) -> pa.Array:
        matches = pc.match_substring_regex(_texts(values), pattern)
        return pc.invert(matches) if invert else matches

    return First(test)


class Surveyed(Probe):
    """Surveys text that came with a type, as Parquet's and JSON's does."""

    text = TextSurvey()

    def see(self, values: pa.Array) -> None:
        self.text = self.text.after(_texts(values))


class Spelled(Probe):
    """Finds the first of `fields` that gives each text back as typed, or else the text that the last one fails on.

    Texts are not tried again when a field is ruled out, so each field must hold all that the one before it holds.
    """

    def __init__(self, fields: Sequence[pa.Field], *, exactly: bool = True) -> None:
        """Without `exactly`, it is enough that a field can read the texts."""
        self.field, self._others, self._exactly = fields[0], list(fields[1:]), exactly

    def see(self, values: pa.Array) -> int | None:
        texts = _texts(values)
        while (row := first_failure(self._round_trip, texts)) is not None and self._others:
            self.field = self._others.pop(0)
        return row

    def _round_trip(self, texts: pa.Array) -> None:
        values = converted(texts, self.field.with_nullable(True))
        if self._exactly and not arrays.every(pc.equal(as_typed(values, self.field), texts)):
            raise ValueError("spelled otherwise")


class Held(Probe):
    """Finds the narrowest widening of `kind` that holds typed values, or else the first value that none holds."""

    def __init__(self, kind: pa.DataType) -> None:
        self.kind = kind

    def see(self, values: pa.Array) -> int | None:
        try:
            self.kind = holding(self.kind, values)
        except FAILURES:
            return first_failure(partial(holding, self.kind), values) or 0
        return None


def run_steps(steps: Mapping[str, Steps], look: Look) -> dict[str, pa.Field]:
    """Run each column's steps to their end, and return the fields that they chose."""
    fields: dict[str, pa.Field] = {}
    while True:
        asked: list[tuple[str, Probe]] = []
        for name in [name for name in steps if name not in fields]:
            try:
                asked += [(name, probe) for probe in next(steps[name])]
            except StopIteration as end:
                fields[name] = end.value
        if not asked:
            return fields
        for batch, locate in look():
            have = dict(zip(batch.schema.names, batch.columns, strict=True))
            for name, probe in asked:
                values = have[name] if name in have else pa.nulls(len(batch))
                if not probe.found and (row := probe.see(arrays.decoded(values))) is not None:
                    probe.found = partial(locate, row)


def _texts(values: pa.Array) -> pa.Array:
    return arrays.nulled(arrays.as_string(values), [""])
