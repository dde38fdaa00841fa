"""What the verbs return. `to_dict` gives what `--json` prints. Later releases may add fields, and remove none."""

from dataclasses import asdict, dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class InitResult(Result):
    config: str


@dataclass(frozen=True)
class Fragment:
    location: str
    columns: list[str]


@dataclass(frozen=True)
class Change:
    """How a plan differs, at one location, from what is stored."""

    location: str
    added: list[str]
    removed: list[str]


@dataclass(frozen=True)
class _Planned(Result):
    table: str | None
    encrypted: list[str]
    dropped: list[str]
    method: str
    optimal: bool  # proved: no plan has fewer fragments
    lower_bound: int
    forcing: list[list[str]]  # sets of which no two can share a fragment, if they explain the count
    redundant: list[str]
    changes: list[Change] | None  # None if no stored table was found


@dataclass(frozen=True)
class PlanResult(_Planned):
    fragments: list[Fragment]
    coverings: list[list[list[str]]] | None = None  # only with `all`
    coverings_complete: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if self.coverings is not None or not k.startswith("coverings")}


@dataclass(frozen=True)
class WrittenFragment(Fragment):
    files: list[str]


@dataclass(frozen=True)
class RunResult(_Planned):
    fragments: list[WrittenFragment]
    rows: int  # that this call wrote
    total_rows: int
    batch: str | None  # the folder's name. None if nothing was written
    batch_id: str | None
    key_created: bool


@dataclass(frozen=True)
class Problem:
    kind: str
    location: str | None  # None for the vault, and for the table as a whole
    message: str


@dataclass(frozen=True)
class VerifyResult(Result):
    ok: bool
    problems: list[Problem]
    files: int
    with_key: bool
    against_source: bool

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class JoinResult(Result):
    output: str
    rows: int
    columns: list[str]


@dataclass(frozen=True)
class QueryResult(Result):
    columns: list[str]  # of the answer
    rows: list[list[Any]] | None  # None with `output` or `explain`
    row_count: int | None  # None with `explain`
    output: str | None
    locations_read: list[str]
    fragments: list[Fragment]  # the columns taken from each of those
    encrypted: list[str]  # the columns taken from the vault
    with_key: bool

    def to_dict(self) -> dict[str, Any]:
        return asdict(replace(self, rows=None)) | {"rows": self.rows}  # `asdict` would copy every cell


@dataclass(frozen=True)
class EraseResult(Result):
    """A receipt. It names columns, and no values."""

    table: str
    time: str
    dry_run: bool
    columns: list[str]
    rows_erased: int
    not_found: int  # given values, or rows of the file, that matched no row
    total_rows: int
    batches_rewritten: int
    files_deleted: int
    versions_deleted: int


@dataclass(frozen=True)
class Key:
    id: str
    kind: str  # "x25519" or "kms"
    added: str
    in_use: bool  # the config's own


@dataclass(frozen=True)
class KeysResult(Result):
    keys: list[Key]


@dataclass(frozen=True)
class NewKeyResult(Result):
    id: str
    file: str


@dataclass(frozen=True)
class StoredFragment(Fragment):
    url: str
    bytes: int


@dataclass(frozen=True)
class Batch:
    name: str
    id: str | None
    time: str
    rows: int
    bytes: int


@dataclass(frozen=True)
class Exposure:
    location: str
    url: str
    columns: list[str]


@dataclass(frozen=True)
class Forgotten:
    time: str
    location: str
    columns: list[str]


@dataclass(frozen=True)
class Event:
    time: str
    operation: str
    rows: int | None
    detail: str | None


@dataclass(frozen=True)
class StatusResult(Result):
    table: str
    exists: bool
    format: int
    rows: int
    bytes: int
    columns: list[str]
    fragments: list[StoredFragment]
    encrypted: list[str]
    batches: list[Batch]
    keys: list[Key]
    exposure: list[Exposure]
    forgotten: list[Forgotten]
    unfinished: int  # operations that began after the last commit: under way, or crashed
    history: list[Event]


@dataclass(frozen=True)
class Finding:
    kind: str  # "breach", "inference", "copy" or "identifier"
    locations: list[str]
    columns: list[str]
    message: str
    fix: str  # YAML: whole keys, to put in place of the config's. Empty if the config is right
    next_step: str


@dataclass(frozen=True)
class GroupSizes:
    """A group is the rows that agree on all of `columns`."""

    columns: list[str]  # without any that the stored table has dropped
    groups: int
    unique: int  # rows
    under_5: int  # rows, the unique ones too
    rows_by_size: dict[str, int]


@dataclass(frozen=True)
class ForbiddenRisk:
    columns: list[str]
    sizes: GroupSizes
    lacks: dict[str, list[str]]  # by location


@dataclass(frozen=True)
class LocationRisk(Fragment):
    sent_before: list[str]
    implied: list[str]
    sizes: GroupSizes  # on what it was ever sent of the columns in forbidden sets


@dataclass(frozen=True)
class PairRisk:
    locations: list[str]
    shared: list[str]
    matched: int  # rows that are unique in their batch on `shared`
    under_5: int
    completes: list[list[str]]


@dataclass(frozen=True)
class Inference:
    """The counts are rows of the sample for which a guess at `target` is wrong."""

    given: list[str]
    target: str
    locations: list[str]
    declared: bool
    strong: bool
    binned: bool  # only the tenth of the rows in which the value lies is guessed
    wrong: int  # with a look-up table made from all rows
    wrong_held_out: int  # with each row guessed from the others only
    wrong_by_commonest: int


@dataclass(frozen=True)
class InferenceSearch:
    rows: int  # in the sample
    all_singles: bool  # false if a cap left columns untried
    all_pairs: bool


@dataclass(frozen=True)
class AuditResult(Result):
    ok: bool  # no findings
    table: str | None
    audited: str  # "table" or "source"
    rows: int
    findings: list[Finding]
    fix: str  # for all findings at once
    next_step: str
    encrypted: list[str]
    accepted: list[str]  # clear columns that the config exempts from "copy" and "identifier"
    forbidden: list[ForbiddenRisk]  # with a one-column set for each encrypted column
    locations: list[LocationRisk]
    pairs: list[PairRisk]
    inferences: list[Inference]
    search: InferenceSearch

    def __bool__(self) -> bool:
        return self.ok
