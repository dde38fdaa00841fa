"""A checked plan for a whole dataset, and each table's share of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from vsplit import solver
from vsplit.config import Policy
from vsplit.config.dataset_policy import DatasetPolicy
from vsplit.dataset import exposure
from vsplit.dataset.dataset import Dataset
from vsplit.format.manifest import DERIVED, Contents, FragmentRecord, PseudonymRecord
from vsplit.format.schema import TableSchema
from vsplit.format.sections import with_schema
from vsplit.solver import CoveringProblem, Solution
from vsplit.table.table import Table

Fragments = Mapping[str, tuple[str, ...]]  # It maps each location's name to its columns.
Pseudonyms = Mapping[str, tuple[PseudonymRecord, ...]]  # It has one table's pseudonyms at each location.


@dataclass(frozen=True)
class DatasetPlan:
    """Its columns are written `table.column`, except in `held` and `pseudonyms`, which go by table."""

    policy: DatasetPolicy
    problem: CoveringProblem
    solution: Solution
    before: Fragments | None  # These are the stored fragments, if any table is stored.
    held: Mapping[str, Fragments]
    pseudonyms: Mapping[str, Pseudonyms]
    seen: Fragments = field(default_factory=dict)  # This dataset has shown its locations these columns so far.
    exposure: Fragments = field(default_factory=dict)  # The manifest had recorded these as sent.

    def of(self, key: str) -> "Plan":
        return Plan(self, key, self.policy.tables[key], self.held[key], self.pseudonyms[key])

    def known(self) -> dict[str, list[str]]:
        """Return what each location in use will have seen."""
        seen = {state.name: state.seen for state in self.problem.locations or ()}
        return {name: [*seen.get(name, ()), *columns] for name, columns in self.solution.fragments.items()}

    def sent(self, dataset: Dataset, written: Mapping[str, Sequence[str]]) -> tuple[FragmentRecord, ...]:
        """Return the exposure to record: what each location is `written`, was found to hold, and can derive."""
        records, on_record = [], exposure.sent_by_location(dataset)
        for name, location in dataset.locations.items():
            recorded = set(self.policy.todays_names(exposure.seen_by(dataset, name, location.address)))
            found = [column for column in self.seen.get(name, ()) if column not in recorded]
            columns = [*found, *written.get(name, ())]
            direct = self.policy.todays_names([*on_record[name], *columns])
            derived = solver.closure([*direct, *recorded], self.policy.implies).difference(direct, recorded)
            if columns or derived or name in written:
                columns += [DERIVED + column for column in sorted(derived)]
                records.append(FragmentRecord(location=name, address=location.address, columns=tuple(columns)))
        return tuple(records)

    def is_stale(self, dataset: Dataset) -> bool:
        """Tell whether another run has sent columns that this plan does not allow for."""

        def allowed(name: str) -> Iterable[str]:
            return (c for known in (self.exposure, self.seen, self.solution.fragments) for c in known.get(name, ()))

        today = self.policy.todays_names
        return any(
            set(today(sent)).difference(today(allowed(n))) for n, sent in exposure.sent_by_location(dataset).items()
        )


@dataclass(frozen=True)
class Plan:
    """One table's share, with plain names."""

    whole: DatasetPlan
    key: str
    policy: Policy
    held: Fragments  # A location that gets only pseudonyms has no columns here.
    pseudonyms: Pseudonyms

    def fragments(self, table: Table) -> tuple[FragmentRecord, ...]:
        return tuple(
            FragmentRecord(
                location=name,
                address=table.dataset.locations[name].address,
                columns=columns,
                pseudonyms=self.pseudonyms.get(name, ()),
            )
            for name, columns in self.held.items()
        )

    def contents(self, table: Table, schema: TableSchema, base: Contents | None = None) -> Contents:
        """Describe the table under this plan. It keeps the batches of `base`, and all that is known about them."""
        arrow_schema, categories = schema.to_bytes()
        fields: dict[str, Any] = {
            "source_columns": self.policy.columns,
            "categories": categories,
            "fragments": self.fragments(table),
            "encrypted": self.policy.encrypted,
            "gone": self.policy.absent,
        }
        return with_schema(base, arrow_schema).but(**fields) if base else Contents(arrow_schema=arrow_schema, **fields)
