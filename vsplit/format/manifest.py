"""The manifest in memory, whichever format it is stored in. `versions.py` converts between the two."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal

from vsplit.address import Address
from vsplit.format.v1 import ForgottenRecord, PartRecord, Record
from vsplit.format.v2 import EventV2 as EventRecord
from vsplit.format.v2 import MatchRecord, Progress, PseudonymRecord

# These are stored as they are.
__all__ = [
    "EventRecord",
    "ForgottenRecord",
    "MatchRecord",
    "PartRecord",
    "Progress",
    "PseudonymRecord",
]

MOST_EVENTS = 1000
DERIVED = "_vsplit_derived:"  # In the exposure, it marks a column that the location could derive through `implies`.
ARRIVAL = "_vsplit_arrival:"  # This marks a column that the time of some rows' coming or going gave away.


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Section(Record):
    """Consecutive rows of a batch that were spelled alike. All sections of a batch have the same names and types."""

    rows: int
    arrow_schema: bytes  # It has the stored types. Its fields stand for the table's first columns, by position.


class Removed(Record):
    """Rows of one batch whose removal is waiting."""

    rows: int
    bits: bytes  # It is a bitmap of their positions, compressed with zlib.


class BatchRecord(Record):
    name: str
    id: str | None = None  # The user gave it to `--batch`.
    time: str
    numbers: tuple[tuple[int, int], ...]  # The record numbers in use are listed as rising (first, count) runs.
    fragments: tuple[tuple[PartRecord, ...], ...]  # They are in the order of `Contents.fragments`.
    vault: tuple[PartRecord, ...]
    sections: tuple[Section, ...] = ()  # There are none if the batch has the table's schema.
    sealed: bool = False  # Its parts in the vault are padded, and encrypted as a whole.
    spare: tuple[PartRecord, ...] = ()  # These parts in the vault have all its columns, and are always sealed.
    checksum: bytes | None = None  # It covers all values, in order, so that `repair` can check a source's.
    links: Literal["stored", "implicit"] = "stored"  # Implicit ones are left out of its fragments' parts.
    # The next two are set only in the present table, which `waiting.py` puts together, and are never stored.
    is_waiting: bool = False  # All its columns are in the vault.
    removed: Removed | None = None

    @property
    def rows(self) -> int:
        """The rows in its files."""
        return sum(count for _, count in self.numbers)

    @property
    def live_rows(self) -> int:
        return self.rows - (self.removed.rows if self.removed else 0)


class FragmentRecord(Record):
    location: str
    address: Address
    columns: tuple[str, ...]
    pseudonyms: tuple[PseudonymRecord, ...] = ()  # In a part, they come before `columns`.

    @property
    def telling(self) -> tuple[str, ...]:
        """The columns by which the location can tell rows apart: its own, and those behind its pseudonyms."""
        return tuple(dict.fromkeys([*self.columns, *(c for pseudonym in self.pseudonyms for c in pseudonym.columns)]))

    def renamed(self, rename: Callable[[str], str]) -> "FragmentRecord":
        pseudonyms = tuple(each.but(columns=tuple(map(rename, each.columns))) for each in self.pseudonyms)
        return self.but(columns=tuple(map(rename, self.columns)), pseudonyms=pseudonyms)


class Contents(Record):
    """The table as readers see it. All batches share one plan.

    A column's ID is its position in the schema, and a fragment's is its position in `fragments`. New ones go at the
    end, so an older batch has the first few of each.
    """

    source_columns: tuple[str, ...]  # Dropped columns are included.
    arrow_schema: bytes
    categories: dict[str, bytes] = {}
    fragments: tuple[FragmentRecord, ...]
    encrypted: tuple[str, ...]
    batches: tuple[BatchRecord, ...] = ()
    appended: dict[str, str] = {}  # Each batch ID's fingerprint. It outlives the batch, so a late retry adds nothing.
    appended_as: dict[str, bytes] = {}  # The columns that a fingerprint covers, in its order, if not the table's.
    empty: tuple[str, ...] = ()  # No row has had a value in these columns, so their types are still open.
    gone: tuple[str, ...] = ()  # The config still names these former columns, which the table no longer has.
    histograms: dict[str, bytes] = {}  # They count these columns' values by digest, for the check of arrival.
    matches: tuple[MatchRecord, ...] = ()
    windows: dict[str, bytes] = {}  # For each `spread` column, they tell which values came with which publication.
    widenable: tuple[str, ...] = ()  # No published value of these columns is too large for a wider type.

    @property
    def rows(self) -> int:
        return sum(batch.live_rows for batch in self.batches)


class Waiting(Record):
    """The changes since the last publication."""

    contents: Contents  # It has today's schema and the waiting batches, with no fragment and all columns encrypted.
    replaces: bool = False  # No published row counts any more. Otherwise the published columns are the first ones.
    removed: dict[str, Removed] = {}  # The keys name published and waiting batches alike.
    lacking: tuple[str, ...] = ()  # The latest source had no value in these columns.
    uneven: tuple[str, ...] = ()  # These columns came or went while rows were waiting.
    secret: tuple[str, ...] = ()  # The policy of the last run had these columns encrypted.
    # The rest is what the last change found.
    rows: int = 0  # This many rows differ from the published ones.
    short: tuple[str, ...] = ()  # Each sentence names a condition that is not met.
    never: tuple[str, ...] = ()  # Each sentence names one that waiting is unlikely to meet.
    progress: dict[str, Progress] = {}  # It has an entry for each condition that is not met.


class StoredTable(Record):
    contents: Contents  # It has the published rows.
    waiting: Waiting | None = None

    @property
    def is_published(self) -> bool:
        return bool(self.contents.batches)

    @property
    def batches(self) -> tuple[BatchRecord, ...]:
        """All batches that have files, published or waiting."""
        return (*self.contents.batches, *(self.waiting.contents.batches if self.waiting else ()))


class ExposureRecord(Record):
    """Every column that was ever sent to one address, or was about to be. A dataset's are written `table.column`."""

    location: str
    address: Address
    vault: Address  # Recording the vault keeps a copy of the table from cleaning up the original's files.
    columns: tuple[str, ...]

    @property
    def sent(self) -> tuple[str, ...]:
        return tuple(column for column in self.columns if not column.startswith((DERIVED, ARRIVAL)))

    @property
    def timed(self) -> tuple[str, ...]:
        """The columns that it could guess for some rows, from when they came or went."""
        return tuple(column.removeprefix(ARRIVAL) for column in self.columns if column.startswith(ARRIVAL))

    @property
    def seen(self) -> tuple[str, ...]:
        """The columns that were sent, and those that could be derived from them."""
        return tuple(
            dict.fromkeys(column.removeprefix(DERIVED) for column in self.columns if not column.startswith(ARRIVAL))
        )


class KeyRecord(Record):
    """What is needed to wrap a new table key for a user key that is not at hand."""

    id: str
    added: str
    public: bytes | None = None
    kms: Address | None = None


class Manifest(Record):
    format: int = 1  # The format that it is stored in.
    table_id: str
    tables: dict[str, StoredTable] = {}  # The table of a one-table config has the key "".
    former_stamp_key: bytes | None = None  # It is the stamp key from before the last rotation.
    exposure: tuple[ExposureRecord, ...] = ()
    forgotten: tuple[ForgottenRecord, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}  # The operations that can still commit, with the batches that they write.
    keys: tuple[KeyRecord, ...] = ()
    history: tuple[EventRecord, ...] = ()

    @property
    def is_published(self) -> bool:
        """Whether the locations have files of every table."""
        return all(table.is_published for table in self.tables.values())

    @property
    def has_links(self) -> bool:
        """Whether the locations have files of every table, and all of those have links."""
        return self.is_published and all(batch.links == "stored" for batch in self.batches)

    @property
    def has_spare(self) -> bool:
        return any(batch.spare for batch in self.batches)

    @property
    def batches(self) -> tuple[BatchRecord, ...]:
        return tuple(batch for table in self.tables.values() for batch in table.batches)
