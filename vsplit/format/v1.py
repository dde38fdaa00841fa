"""The records of a manifest in format 1, as docs/format.md specifies them. Stored tables depend on every line."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    # Unknown fields are refused: a release that dropped one on its next write would lose what it stood for.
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


class PartRecord(Record):
    part: int
    rows: int
    size: int
    sha256: str


class ForgottenRecord(Record):
    time: str
    location: str
    columns: tuple[str, ...]


class EventRecord(Record):
    id: str
    time: str
    operation: str
    rows: int | None = None
    detail: str | None = None


class AddressV1(Record):
    url: str
    endpoint_url: str | None = None
    region: str | None = None
    profile: str | None = None


class BatchV1(Record):
    name: str
    id: str | None = None
    time: str
    numbers: tuple[tuple[int, int], ...]
    fragments: tuple[tuple[PartRecord, ...], ...]
    vault: tuple[PartRecord, ...]


class FragmentV1(Record):
    location: str
    address: AddressV1
    columns: tuple[str, ...]


class ContentsV1(Record):
    source_columns: tuple[str, ...]
    arrow_schema: bytes
    categories: dict[str, bytes] = {}
    fragments: tuple[FragmentV1, ...]
    encrypted: tuple[str, ...]
    batches: tuple[BatchV1, ...] = ()
    appended: dict[str, str] = {}


class ExposureV1(Record):
    location: str
    address: AddressV1
    vault: AddressV1
    columns: tuple[str, ...]


class KeyV1(Record):
    id: str
    added: str
    public: bytes | None = None
    kms: AddressV1 | None = None


class ManifestV1(Record):
    table_id: str
    contents: ContentsV1 | None = None
    exposure: tuple[ExposureV1, ...] = ()
    forgotten: tuple[ForgottenRecord, ...] = ()
    pending: dict[str, tuple[str, ...]] = {}
    keys: tuple[KeyV1, ...] = ()
    history: tuple[EventRecord, ...] = ()
