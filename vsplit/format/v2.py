"""The records of a manifest in format 2, as docs/format.md specifies them. Stored tables depend on every line."""

from vsplit.format.v1 import BatchV1, EventRecord, ExposureV1, ForgottenRecord, FragmentV1, KeyV1, Record


class SectionV2(Record):
    rows: int
    arrow_schema: int  # It is an index into the table's `schemas`.


class BatchV2(BatchV1):
    sections: tuple[SectionV2, ...] = ()


class Notes(Record):
    """What a reader of format 1 may ignore. That format keeps it in the metadata of the table's Arrow schema."""

    schemas: tuple[bytes, ...] = ()
    sections: dict[str, tuple[SectionV2, ...]] = {}  # The keys are the batches' names.
    appended_as: dict[str, int] = {}
    empty: tuple[str, ...] = ()
    gone: tuple[str, ...] = ()


class TableV2(Record):
    source_columns: tuple[str, ...]
    arrow_schema: bytes
    categories: dict[str, bytes] = {}
    fragments: tuple[FragmentV1, ...]
    encrypted: tuple[str, ...]
    schemas: tuple[bytes, ...] = ()
    batches: tuple[BatchV2, ...] = ()
    appended: dict[str, str] = {}
    appended_as: dict[str, int] = {}
    empty: tuple[str, ...] = ()
    gone: tuple[str, ...] = ()


class ManifestV2(Record):
    table_id: str
    tables: dict[str, TableV2] = {}
    exposure: tuple[ExposureV1, ...] = ()
    forgotten: tuple[ForgottenRecord, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}
    keys: tuple[KeyV1, ...] = ()
    history: tuple[EventRecord, ...] = ()
