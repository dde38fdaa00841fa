"""What the manifest says. It is the only record of a table, and is stored encrypted."""

from datetime import UTC, datetime
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from vsplit.address import Address

MOST_EVENTS = 1000


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Record(BaseModel):
    # An unknown field is refused: a release that dropped it on the next write could lose what it stood for.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        ser_json_bytes="base64",
        val_json_bytes="base64",
        hide_input_in_errors=True,
        defer_build=True,
    )

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class File(Record):
    part: int
    rows: int
    size: int
    sha256: str


class Batch(Record):
    name: str
    id: str | None = None  # what the user gave to `--batch`
    time: str
    numbers: tuple[tuple[int, int], ...]  # the record numbers in use, as rising (first, count) runs
    fragments: tuple[tuple[File, ...], ...]  # in the order of `Contents.fragments`
    vault: tuple[File, ...]

    @property
    def rows(self) -> int:
        return sum(count for _, count in self.numbers)


class Fragment(Record):
    location: str
    address: Address
    columns: tuple[str, ...]


class Contents(Record):
    """The table as readers see it. All batches share one plan."""

    source_columns: tuple[str, ...]  # dropped ones too
    arrow_schema: bytes
    categories: dict[str, bytes] = {}
    fragments: tuple[Fragment, ...]
    encrypted: tuple[str, ...]
    batches: tuple[Batch, ...] = ()
    appended: dict[str, str] = {}  # batch ID to fingerprint. Outlives the batch, so a late retry still adds nothing

    @property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.batches)


class Exposure(Record):
    """Every column that was ever sent to one address, or was about to be."""

    location: str
    address: Address
    vault: Address  # where the vault was at the time. A copy of the table must not clean up after the original
    columns: tuple[str, ...]


class Forgotten(Record):
    time: str
    location: str
    columns: tuple[str, ...]


class Key(Record):
    """What it takes to wrap a new table key for a user's key that is not at hand."""

    id: str
    added: str
    public: bytes | None = None
    kms: Address | None = None


class Event(Record):
    id: str
    time: str
    operation: str
    rows: int | None = None
    detail: str | None = None


class Manifest(Record):
    table_id: str
    contents: Contents | None = None  # None until the first commit
    exposure: tuple[Exposure, ...] = ()
    forgotten: tuple[Forgotten, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}  # operations that can still commit, and the batches that they write
    keys: tuple[Key, ...] = ()
    history: tuple[Event, ...] = ()

    @property
    def batches(self) -> tuple[Batch, ...]:
        return self.contents.batches if self.contents else ()
