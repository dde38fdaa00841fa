"""Reads a table once, and keeps what is needed to propose its rules and keys, within a memory budget."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vsplit.engine.digests import Digests, combined, digests_of, unwrapped
from vsplit.engine.netting import totals, weighted
from vsplit.format.pseudonyms import key_bytes, key_text
from vsplit.format.stored_types import is_text, stored_type
from vsplit.verbs.init.headless import stand_in_names, warn_of_stand_ins
from vsplit.verbs.init.identifiers import Suggestion, guess
from vsplit.verbs.init.limits import Limits, limits_for
from vsplit.verbs.init.member import Member
from vsplit.verbs.init.names import compact, is_keylike, is_of_a_person, is_of_people
from vsplit.verbs.init.options import Options, source_options
from vsplit.verbs.init.periods import period_of
from vsplit.verbs.init.proposal import is_reserved
from vsplit.verbs.init.sample import sample_of
from vsplit.verbs.init.twins import SURE, Tells, tells_of
from vsplit_connectors.names import match_name
from vsplit_connectors.runtime.scratch import Spool
from vsplit_connectors.sources import Source, SourceOptions, open_source

Columns = tuple[str, ...]

SAMPLE = 1000  # This many of a column's values are looked for among the keys of other tables.

_SMALL = 1000  # Counts, scores and codes mostly lie below this.
_FEW_VALUES, _MANY_VALUES = 10, 50
_PERSONAL = Suggestion("direct", "it has many values and tells a trait, as a person's name or number does")


class Study:
    def __init__(self, member: Member, memory: int, *, is_alone: bool = False) -> None:
        """A table that `is_alone` refers to no other, so it is read only as far as its key and its dates need."""
        self.member, self.rows, self._is_alone = member, 0, is_alone
        self.stand_ins: list[str] | None = None  # These name the columns of a file that has no header.
        self.columns: list[str] = []
        self.roles: dict[str, Suggestion | None] = {}  # It lacks the columns whose names are reserved.
        self.tells: Tells = {}
        self.unique: list[Columns] = []  # These may be keys: they are never null, and never repeat.
        self.samples: dict[str, Digests] = {}  # Each column whose type suits a key has some of its distinct values.
        self.limits = Limits(0, {}, [])
        self._ranges: dict[str, tuple[int, int]] = {}  # These are for the unique columns that hold only whole numbers.
        self._digests = Spool(memory)

    @property
    def options(self) -> Options:
        return {**self.member.options, "columns": self.stand_ins} if self.stand_ins else self.member.options

    @property
    def dates(self) -> list[str]:
        return [name for name, role in self.roles.items() if role and role.is_a_date]

    @property
    def person(self) -> str | None:
        """The column that seems to say whose row it is."""
        own = [name for name, role in self.roles.items() if role and role.role == "direct"]
        ids = (name for name in own if compact(name) == "id" and is_of_people(self.member.title))
        return next(chain(ids, filter(is_of_a_person, own)), None)

    @property
    def reserved(self) -> list[str]:
        return [column for column in self.columns if column not in self.roles]

    def read(self, memory: int) -> None:
        with closing(open_source(self._options())) as source:
            is_told = self.member.options.keys() & {"columns", "header_row"}
            self.stand_ins = None if is_told else stand_in_names(source)
            if not self.stand_ins:
                self._take(source, memory)
                return
        warn_of_stand_ins()
        with closing(open_source(self._options())) as source:
            self._take(source, memory)

    def close(self) -> None:
        self._digests.close()

    def stored(self, names: Sequence[str]) -> Columns | None:
        """Return the columns that a catalogue means by `names`, or None unless the config stores them all."""
        matches = [match_name(name, self.roles) for name in names]
        return tuple(each[0] for each in matches) if all(len(each) == 1 for each in matches) else None

    def holds(self, key: str, digests: Digests) -> Digests:
        """Return those of the sorted `digests` that are values of the unique column `key`."""
        found = np.zeros(len(digests), np.bool_)
        for batch in self._digests if len(digests) else ():
            own = batch[repr((key,))].to_numpy()
            places = np.searchsorted(digests, own).clip(max=len(digests) - 1)
            found[places[digests[places] == own]] = True
        return digests[found]

    def is_counter(self, key: str) -> bool:
        """Return whether the unique column is a nearly unbroken run of numbers."""
        return key in self._ranges and self._ranges[key][1] - self._ranges[key][0] < 2 * self.rows

    def is_distinctive(self, key: str) -> bool:
        """Return whether another column is unlikely to have this unique column's values by chance."""
        return key not in self._ranges or self._ranges[key][0] >= _SMALL

    def _options(self) -> SourceOptions:
        return source_options(self.member.url, self.options)

    def _take(self, source: Source, memory: int) -> None:
        columns, batches = source.columns(), source.read(memory).batches
        self.columns, (cells, taken) = list(columns), sample_of(columns, batches)
        unknown = Suggestion("direct", "its name is not known") if self.stand_ins else None
        cells = {name: own for name, own in cells.items() if not is_reserved(name)}
        self.roles = {name: unknown or guess(name, list(filter(None, own))) for name, own in cells.items()}
        self.tells = tells_of(cells)
        self.roles |= dict.fromkeys(_personal(self.roles, self.tells, cells), _PERSONAL)
        # A table with no rows gives no batch, so any of its columns may be a key.
        names = [name for name in self.roles if not taken or _suits_a_key(taken[0].schema.field(name).type)]
        self.samples = {name: np.zeros(0, np.uint64) for name in names if not self._is_alone}
        self.unique = [(name,) for name in names if is_keylike(name) or name == columns[0]]
        if self.member.declared and (key := self.stored(self.member.declared.primary_key)):
            self.unique = list(dict.fromkeys([key, *self.unique]))
        self._ranges = {key[0]: (1 << 63, -1 << 63) for key in self.unique if len(key) == 1}
        dates = {name: period_of(name, list(filter(None, cells[name]))) for name in self.dates}
        self.limits = limits_for(dates, self._noted(chain(taken, batches)))
        self.unique = [key for key in self.unique if not self._repeats(key, memory // 4)]

    def _noted(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in filter(len, batches):
            self.rows += len(batch)
            for name in (name for name, sample in self.samples.items() if len(sample) < SAMPLE):
                keys = key_bytes([pc.unique(unwrapped(batch[name]))]).drop_null()
                self.samples[name] = np.union1d(self.samples[name], _digests(keys))[:SAMPLE]
            digests = {key: own for key in self.unique if (own := _if_unique(batch, key)) is not None}
            self.unique = list(digests)
            if digests:
                self._digests.add(pa.record_batch({repr(key): own for key, own in digests.items()}))
            self._ranges = dict(self._widened(batch))
            yield batch
            if self._is_alone and not (self.unique or self.dates):
                return

    def _widened(self, batch: pa.RecordBatch) -> Iterator[tuple[str, tuple[int, int]]]:
        for name, (least, most) in self._ranges.items():
            if (name,) in self.unique and _suits_a_key(batch[name].type):
                texts = key_text(batch[name]).cast(pa.large_binary())
                if pc.all(pc.match_substring_regex(texts, r"^-?\d{1,18}$")).as_py():
                    own = pc.min_max(texts.cast(pa.large_string()).cast(pa.int64())).as_py()
                    yield name, (min(least, own["min"]), max(most, own["max"]))

    def _repeats(self, key: Columns, memory: int) -> bool:
        rows = (weighted({"key": batch[repr(key)].to_numpy()}, np.ones(len(batch))) for batch in self._digests)
        return max((counts.max() for counts in totals(rows, ["key"], memory)), default=1) > 1


def _personal(
    roles: Mapping[str, Suggestion | None], tells: Tells, cells: Mapping[str, Sequence[str | None]]
) -> list[str]:
    """Find the names and numbers of people who have several rows, whatever their columns are called."""
    traits = [name for name, found in roles.items() if found and found.role == "trait"]
    traits = [name for name in traits if len(set(cells[name])) <= _FEW_VALUES]
    telling = (name for name in roles if not roles[name] and any(tells[name].get(each, 0) >= SURE for each in traits))
    return [name for name in telling if len(set(cells[name])) >= _MANY_VALUES]


def _suits_a_key(kind: pa.DataType) -> bool:
    """Floats do too, since pandas writes whole numbers so if one is missing."""
    kind = stored_type(kind)
    kind = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_fixed_size_binary, is_text)
    return any(test(kind) for test in tests)


def _if_unique(batch: pa.RecordBatch, key: Columns) -> Digests | None:
    keys = key_bytes([_plain(batch[name]) for name in key])
    return None if keys.null_count or len(pc.unique(pa.array(digests := _digests(keys)))) < len(keys) else digests


def _plain(array: pa.Array) -> pa.Array:
    return unwrapped(array) if _suits_a_key(array.type) else array


def _digests(keys: pa.Array) -> Digests:
    return combined([digests_of(keys)], len(keys))
