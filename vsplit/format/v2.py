"""The records of a manifest in format 2, as docs/format.md specifies them. Stored tables depend on every line."""

from typing import Literal

from vsplit.format.v1 import BatchV1, EventRecord, ExposureV1, ForgottenRecord, FragmentV1, KeyV1, PartRecord, Record


class SectionV2(Record):
    rows: int
    arrow_schema: int  # It is an index into the table's `schemas`.


class BatchV2(BatchV1):
    sections: tuple[SectionV2, ...] = ()
    sealed: bool = False
    spare: tuple[PartRecord, ...] = ()
    checksum: bytes | None = None
    links: Literal["stored", "implicit"] = "stored"


class EventV2(EventRecord):
    actor: str | None = None


class PseudonymRecord(Record):
    name: str
    columns: tuple[str, ...]  # It is made from the values of these columns.
    salt: str  # Pseudonyms that can be joined share it.


class FragmentV2(FragmentV1):
    pseudonyms: tuple[PseudonymRecord, ...] = ()


class MatchRecord(Record):
    """How many rows two locations could match, over all changes so far. Each pair counts rows added, then removed."""

    urls: tuple[str, str]
    alone: tuple[int, int] = (0, 0)
    under_5: tuple[int, int] = (0, 0)
    uncounted: int = 0  # This many changes were too large to count.


class Notes(Record):
    """What a reader of format 1 may ignore. That format keeps it in the metadata of the table's Arrow schema."""

    schemas: tuple[bytes, ...] = ()
    sections: dict[str, tuple[SectionV2, ...]] = {}  # The keys are the batches' names.
    checksums: dict[str, bytes] = {}  # So are these.
    actors: dict[str, tuple[str, ...]] = {}  # Each has the first characters of the IDs of its events.
    appended_as: dict[str, int] = {}
    empty: tuple[str, ...] = ()
    gone: tuple[str, ...] = ()
    histograms: dict[str, bytes] = {}
    matches: tuple[MatchRecord, ...] = ()


class ContentsV2(Record):
    source_columns: tuple[str, ...]
    arrow_schema: bytes
    categories: dict[str, bytes] = {}
    fragments: tuple[FragmentV2, ...]
    encrypted: tuple[str, ...]
    schemas: tuple[bytes, ...] = ()
    batches: tuple[BatchV2, ...] = ()
    appended: dict[str, str] = {}
    appended_as: dict[str, int] = {}
    empty: tuple[str, ...] = ()
    gone: tuple[str, ...] = ()
    histograms: dict[str, bytes] = {}
    matches: tuple[MatchRecord, ...] = ()
    windows: dict[str, bytes] = {}
    widenable: tuple[str, ...] = ()


class Progress(Record):
    """The closest that the waiting changes have come to one condition."""

    share: float  # At 1 the condition is met.
    after: str  # It is the ID of the last event before they did.


class RemovedV2(Record):
    rows: int
    bits: bytes


class WaitingV2(Record):
    contents: ContentsV2
    replaces: bool = False
    removed: dict[str, RemovedV2] = {}
    lacking: tuple[str, ...] = ()
    uneven: tuple[str, ...] = ()
    secret: tuple[str, ...] = ()
    rows: int = 0
    short: tuple[str, ...] = ()
    never: tuple[str, ...] = ()
    progress: dict[str, Progress] = {}


class TableV2(Record):
    contents: ContentsV2
    waiting: WaitingV2 | None = None


class ManifestV2(Record):
    table_id: str
    tables: dict[str, TableV2] = {}
    former_stamp_key: bytes | None = None
    exposure: tuple[ExposureV1, ...] = ()
    forgotten: tuple[ForgottenRecord, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}
    keys: tuple[KeyV1, ...] = ()
    history: tuple[EventV2, ...] = ()
