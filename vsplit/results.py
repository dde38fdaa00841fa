"""What the verbs return. `to_dict` gives what `--json` prints. Later releases may add fields, and remove none."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from vsplit_connectors.warnings import ResultWarning


@dataclass(frozen=True)
class Result:
    warnings: list[ResultWarning] = field(default_factory=list, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Work(Result):
    """The result of a verb that writes rows."""

    seconds: float = field(default=0.0, kw_only=True, compare=False)
    bytes_written: int = field(default=0, kw_only=True, compare=False)  # Only data files that were committed count.


@dataclass(frozen=True)
class InitResult(Result):
    config: str


@dataclass(frozen=True)
class Fragment:
    location: str
    columns: list[str]
    pseudonyms: list[str] = field(default_factory=list, kw_only=True)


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
    optimal: bool  # It is true if no plan can have fewer fragments.
    lower_bound: int
    forcing: list[list[str]]  # No two of these sets can share a fragment. They are given if they explain the count.
    redundant: list[str]
    changes: list[Change] | None  # It is None if no stored table was found.


@dataclass(frozen=True)
class Fit:
    """What a policy gives up to fit its locations."""

    not_together: list[list[str]]
    encrypt: list[str]
    optimal: bool  # It is proved that no fewer sets will do and, with that many, no fewer columns.


@dataclass(frozen=True)
class PlanResult(_Planned):
    fragments: list[Fragment]
    coverings: list[list[list[str]]] | None = None  # They are listed only with `all`.
    coverings_complete: bool | None = None
    fit: Fit | None = None  # It is given only with `fit`. The plan is then that of the changed policy.
    fit_yaml: str | None = None  # It has the whole keys that change.

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if v is not None or not k.startswith(("coverings", "fit"))}


@dataclass(frozen=True)
class WrittenFragment(Fragment):
    files: list[str]


@dataclass(frozen=True)
class TableResult:
    """One table's part in a run. The fields mean what those of `RunResult` do, which adds them up."""

    rows: int
    total_rows: int
    batch: str | None
    inserted: int
    updated: int
    deleted: int
    unchanged: int
    published: bool
    waiting: int


@dataclass(frozen=True)
class RunResult(_Planned, Work):
    fragments: list[WrittenFragment]
    rows: int  # This call wrote these rows.
    total_rows: int
    batch: str | None  # It is the folder's name, or None if nothing was written.
    batch_id: str | None
    key_created: bool
    # A replace counts all rows that it writes as inserted, and all that the table had as deleted.
    inserted: int = 0
    updated: int = 0
    deleted: int = 0
    unchanged: int = 0
    published: bool = False  # It is true if the locations' rows changed.
    waiting: int = 0  # This many changed rows are in the vault alone.
    short: list[str] = field(default_factory=list)  # Each sentence names a condition of `hold_back` that is not met.
    tables: dict[str, TableResult] = field(default_factory=dict)  # It has the tables that this call was for.


@dataclass(frozen=True)
class Problem:
    kind: str
    location: str | None  # It is None for the vault, and for the table as a whole.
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
class JoinResult(Work):
    output: str
    rows: int
    columns: list[str]
    tables: dict[str, int] = field(default_factory=dict)  # It has the rows written, by table.


@dataclass(frozen=True)
class QueryResult(Result):
    columns: list[str]  # These are the answer's columns.
    rows: list[list[Any]] | None  # It is None with `output` or `explain`.
    row_count: int | None  # It is None with `explain`.
    output: str | None
    locations_read: list[str]
    fragments: list[Fragment]  # These columns were read from each location.
    encrypted: list[str]  # These columns were read from the vault.
    with_key: bool

    def to_dict(self) -> dict[str, Any]:
        return asdict(replace(self, rows=None)) | {"rows": self.rows}  # `asdict` would copy every cell


@dataclass(frozen=True)
class EraseResult(Work):
    """A receipt. It names columns, and no values."""

    table: str
    time: str
    dry_run: bool
    columns: list[str]
    rows_erased: int
    not_found: int  # This many given values, or rows of the given file, matched no row.
    total_rows: int
    batches_rewritten: int
    files_deleted: int
    versions_deleted: int
    near_matches: int = 0  # This many rows were left that `loose` would erase.
    tables: dict[str, int] = field(default_factory=dict)  # It has the rows erased, by table.


@dataclass(frozen=True)
class Key:
    id: str
    kind: str  # "x25519" or "kms"
    added: str
    in_use: bool  # It is true for the config's own key.


@dataclass(frozen=True)
class DamagedFile:
    location: str | None  # It is None for the vault.
    url: str


@dataclass(frozen=True)
class Loss:
    """Cells of one batch that no copy has: all of `columns`, in the same rows."""

    table: str
    batch: str
    batch_id: str | None
    columns: list[str]
    rows: int
    # These are [first, last] ranges, counted from 1 in the order of `join`. Rows whose removal waits have no number.
    row_numbers: list[list[int]]
    all_listed: bool  # It is false if there are too many ranges.
    whole_rows: bool  # Giving up removes these rows. Otherwise it makes the cells null.


@dataclass(frozen=True)
class RepairResult(Work):
    table: str
    dry_run: bool
    ok: bool  # It is false if a dry run has found losses that it was not told to give up.
    damaged: list[DamagedFile]
    lost: list[Loss]
    batches_rewritten: int
    from_source: list[str]  # The source gave the missing cells of these batches.
    fragments: list[Fragment]  # They are as the repair leaves them.
    returned_keys: list[Key]  # With an older vault, these keys open the table, besides the config's.
    later_batches: list[str]  # The older vault does not know these batches, so they are deleted.

    def __bool__(self) -> bool:
        return self.ok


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
    published: bool = True
    table: str | None = None
    spare: bool = False
    links: str = "stored"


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
    actor: str | None = None  # It is None for what release 1.0 did.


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
    unfinished: int  # This many operations began after the last commit, and are running or have crashed.
    history: list[Event]
    waiting: int = 0
    short: list[str] = field(default_factory=list)  # The last change found these conditions of `hold_back` not met.
    tables: dict[str, int] = field(default_factory=dict)  # It has the rows of each stored table.


@dataclass(frozen=True)
class Finding:
    kind: str  # "breach", "inference", "copy", "identifier", "tie" or "arrival"
    locations: list[str]
    columns: list[str]
    message: str
    fix: str  # This YAML replaces whole keys of the config. It is empty if none at the top need change.
    next_step: str
    table_fixes: dict[str, str] = field(default_factory=dict)  # Each YAML replaces whole keys under that table.


@dataclass(frozen=True)
class GroupSizes:
    """A group is the rows that agree on all of `columns`."""

    columns: list[str]  # Columns that the stored table has dropped are left out.
    groups: int
    unique: int  # This many rows are alone in their group.
    under_5: int  # This many rows are in groups of fewer than five, including the unique rows.
    rows_by_size: dict[str, int]
    rows: int = 0  # This many rows were grouped.
    tables: list[str] = field(default_factory=list)  # In a dataset, the rows are those of the join of these tables.
    row: str = ""  # In a dataset, it says in words what one row is.
    smallest: int | None = None  # The smallest group has this many people, or rows if `people` is None.
    people: int | None = None  # The rows are this many people's. It is None if no `person` tells whose they are.
    unique_people: int | None = None  # Each of these is the only person in some group.


@dataclass(frozen=True)
class ForbiddenRisk:
    columns: list[str]
    sizes: GroupSizes | None  # It is None only in a dataset, and `AuditResult.not_measured` then says why.
    lacks: dict[str, list[str]]  # It lists the set's columns that each location lacks.


@dataclass(frozen=True)
class LocationRisk(Fragment):
    sent_before: list[str]
    implied: list[str]
    sizes: GroupSizes | None  # It is the one of `parts` with the most unique rows, or None if no rows were read.
    # Rows are grouped by the columns of forbidden sets that it was ever sent: in each table, and in each of `joins`.
    parts: list[GroupSizes] = field(default_factory=list)
    joins: list[list[str]] = field(default_factory=list)  # It can join the tables of each list by pseudonyms.


@dataclass(frozen=True)
class PairRisk:
    locations: list[str]
    shared: list[str]
    matched: int  # This many rows were unique on `shared` in their batch, or among those that came or went with them.
    under_5: int
    completes: list[list[str]]
    tables: dict[str, int] = field(default_factory=dict)  # In a dataset, it has `matched` for each table that both had.
    twins: list[list[str]] = field(default_factory=list)  # Each knows one of a pair, which counts as shared.


@dataclass(frozen=True)
class EqualValues:
    """A row is matched if just one row of the other table has its value. The counts are by the row's table."""

    columns: list[str]
    by_day: bool  # If true, times are compared by their day.
    right: dict[str, int]  # This many rows are matched with a row that references relate them to.
    wrong: dict[str, int]


@dataclass(frozen=True)
class Tie:
    """How well a location can tie the rows of two related tables together."""

    location: str
    tables: list[str]
    by_pseudonym: bool  # If true, it can join all their rows.
    matched: dict[str, int] | None  # Some of `on` match this many rows of each table rightly. None is not measured.
    on: list[EqualValues]


@dataclass(frozen=True)
class Inference:
    """The counts are rows of the sample for which a guess at `target` is wrong."""

    given: list[str]
    target: str
    locations: list[str]
    declared: bool
    strong: bool
    binned: bool  # If true, the guess is only the value's decile.
    wrong: int  # The guess uses a look-up table made from all rows.
    wrong_held_out: int  # Each row is guessed from the other rows only.
    wrong_by_commonest: int
    rows: int = 0  # This is the size of the sample. Across two tables, it has one row for each row of the parent.


@dataclass(frozen=True)
class InferenceSearch:
    rows: int  # This is the size of the tables' samples together.
    all_singles: bool  # It is false if a limit left columns untried.
    all_pairs: bool


@dataclass(frozen=True)
class AuditResult(Result):
    ok: bool  # It is true if there are no findings.
    table: str | None
    audited: str  # "table" or "source"
    rows: int
    findings: list[Finding]
    fix: str  # It fixes all findings at once.
    next_step: str
    encrypted: list[str]
    accepted: list[str]  # The config exempts these clear columns from "copy" and "identifier".
    forbidden: list[ForbiddenRisk]  # Each encrypted column is included as a set of one.
    locations: list[LocationRisk]
    pairs: list[PairRisk]
    inferences: list[Inference]
    search: InferenceSearch
    table_fixes: dict[str, str] = field(default_factory=dict)  # They go with `fix`.
    tables: dict[str, int] = field(default_factory=dict)  # In a dataset, it has the rows of each table that was read.
    stored_tables: list[str] = field(default_factory=list)  # These of `tables` were read from the stores.
    ties: list[Tie] = field(default_factory=list)
    not_measured: list[str] = field(default_factory=list)  # Each sentence names something, and the reason.
    unconstrained: list[str] = field(default_factory=list)  # These clear dates, ages and places are under no rule.
    worst: str = ""  # This sentence has the worst that was found.
    policy: str = ""  # These are the config's rules as YAML, with nothing of its sources and stores.
    policy_digest: str = ""  # It is the SHA-256 of `policy`.

    def __bool__(self) -> bool:
        return self.ok
