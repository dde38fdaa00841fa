"""The manifest in memory, whichever format it is stored in. `versions.py` converts between the two."""

from datetime import UTC, datetime

from vsplit.address import Address
from vsplit.format.v1 import EventRecord, ForgottenRecord, PartRecord, Record

__all__ = ["EventRecord", "ForgottenRecord", "PartRecord"]  # These are the same in memory as in format 1.

MOST_EVENTS = 1000
DERIVED = "_vsplit_derived:"  # In the exposure, it marks a column that the location could derive through `implies`.


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Section(Record):
    """Consecutive rows of a batch that were spelled alike. All sections of a batch have the same names and types."""

    rows: int
    arrow_schema: bytes  # It has the stored types. Its fields stand for the table's first columns, by position.


class BatchRecord(Record):
    name: str
    id: str | None = None  # The user gave it to `--batch`.
    time: str
    numbers: tuple[tuple[int, int], ...]  # The record numbers in use are listed as rising (first, count) runs.
    fragments: tuple[tuple[PartRecord, ...], ...]  # They are in the order of `Contents.fragments`.
    vault: tuple[PartRecord, ...]
    sections: tuple[Section, ...] = ()  # There are none if the batch has the table's schema.

    @property
    def rows(self) -> int:
        return sum(count for _, count in self.numbers)


class FragmentRecord(Record):
    location: str
    address: Address
    columns: tuple[str, ...]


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
    gone: tuple[str, ...] = ()  # The source once had these columns, and its latest batch did not.

    @property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.batches)


class ExposureRecord(Record):
    """Every column that was ever sent to one address, or was about to be."""

    location: str
    address: Address
    vault: Address  # Recording the vault keeps a copy of the table from cleaning up the original's files.
    columns: tuple[str, ...]

    @property
    def sent(self) -> tuple[str, ...]:
        return tuple(column for column in self.columns if not column.startswith(DERIVED))

    @property
    def seen(self) -> tuple[str, ...]:
        """The columns that were sent, and those that could be derived from them."""
        return tuple(dict.fromkeys(column.removeprefix(DERIVED) for column in self.columns))


class KeyRecord(Record):
    """What is needed to wrap a new table key for a user key that is not at hand."""

    id: str
    added: str
    public: bytes | None = None
    kms: Address | None = None


class Manifest(Record):
    format: int = 1  # The format that it is stored in.
    table_id: str
    contents: Contents | None = None  # It is None until the first commit.
    exposure: tuple[ExposureRecord, ...] = ()
    forgotten: tuple[ForgottenRecord, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}  # The operations that can still commit, with the batches that they write.
    keys: tuple[KeyRecord, ...] = ()
    history: tuple[EventRecord, ...] = ()

    @property
    def batches(self) -> tuple[BatchRecord, ...]:
        return self.contents.batches if self.contents else ()
