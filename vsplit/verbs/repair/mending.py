"""Plans and commits the rewriting of damaged batches.

While every location is the one that was written to, only those batches are rewritten. A new location is a change of
plan, so the tables are compacted: it is checked against exposure, and it is not told which rows came together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from vsplit.config.names import all_qualified
from vsplit.config.quoting import yaml_list
from vsplit.crypto.table_key import TableKey
from vsplit.dataset.cleanup import clean_up
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.transaction import Operation
from vsplit.engine.budget import Budget
from vsplit.engine.fallback import Patch
from vsplit.engine.masks import RowMask
from vsplit.errors import PlanError, UsageError, about
from vsplit.format import layout
from vsplit.format.manifest import Contents
from vsplit.format.sections import parsed, serialized, with_schema
from vsplit.results import Fragment
from vsplit.table import holding, planning, report
from vsplit.table.changing import Removals, Rewrite, replace_batches
from vsplit.table.compacting import compaction, stored_policy
from vsplit.table.evolving import with_todays_names
from vsplit.table.plans import DatasetPlan
from vsplit.table.table import Table, listed_tables, stored_tables
from vsplit.verbs.repair.losses import LostCells
from vsplit.verbs.repair.survey import Survey
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


@dataclass(frozen=True)
class Mending:
    dataset: Dataset
    survey: Survey
    removals: Removals
    rewrites: Sequence[Rewrite]
    plan: DatasetPlan | None
    new_key: TableKey | None

    @classmethod
    def of(
        cls, dataset: Dataset, survey: Survey, lost: Sequence[LostCells], budget: Budget, *, give_up: bool
    ) -> "Mending":
        """Without `give_up`, the batches that have `lost` cells stay as they are."""
        stored, new_key = stored_tables(dataset), TableKey() if dataset.is_older else None
        removals = {each.record.name: RowMask(each.record.rows) for each in survey.batches}
        for table in stored.values() if new_key else ():
            removals |= holding.all_batches(table)
        for each in lost:
            del removals[name := each.stored.record.name]
            if give_up:
                removals[name], patches = each.dropped, dataset.fallback.patches
                patches[name] = replace(patches.get(name, Patch()), gives_up=each.covers)
        tables = {key: _with_nulls(t, lost if give_up else ()).under(new_key) for key, t in stored.items()}
        plan, rewrites = None, list[Rewrite]()
        if new_key or (survey.files and any(map(_has_moved, stored.values()))):
            plan, rewrites = _planned_anew(dataset, tables, removals, budget)
        if plan and new_key:
            _check_unnamed_stay_apart(plan)
        if plan and lost and not give_up:
            _check_can_go_one_by_one(dataset, plan)
        if not plan or (lost and not give_up):
            chosen = (t for t in tables.values() if not removals.keys().isdisjoint(holding.all_batches(t)))
            rewrites = [holding.in_place(table, removals, budget) for table in chosen]
        rewrites = [replace(each, table=stored[each.table.key]) for each in rewrites]
        return cls(dataset, survey, removals, rewrites, plan, new_key)

    @property
    def batches(self) -> int:
        """The number of stored batches that do not stay as they are."""
        kept = {b.name for each in self.rewrites for b in (*each.batches, *(each.held.batches if each.held else ()))}
        return sum(name not in kept for each in self.rewrites for name in holding.all_batches(each.table))

    @property
    def fragments(self) -> list[Fragment]:
        if self.plan:
            return report.planned_fragments(self.plan)
        return report.stored_fragments(stored_tables(self.dataset).values())

    def commit(self) -> None:
        dataset = self.dataset
        if not self.rewrites and not self.survey.files and not dataset.manifest.pending:
            clean_up(dataset)  # The last repair may have died before its own.
            return
        if dataset.vault.store.url_of(probe := layout.probe_key(dataset.name)) in (f.url for f in self.survey.files):
            dataset.vault.store.write(probe, layout.PROBE_TEXT)
        dropped = sum(mask.count for mask in self.removals.values())
        detail = "older vault" if self.new_key else counted(len(self.survey.files), "file")
        operation = Operation("repair", dropped or None, detail, destroys_versions=bool(self.new_key))
        replace_batches(dataset, operation, self.rewrites, plan=self.plan, new_key=self.new_key)


def _has_moved(table: Table) -> bool:
    return not all(table.dataset.is_configured(fragment.address) for fragment in table.published.contents.fragments)


def _planned_anew(
    dataset: Dataset, tables: Mapping[str, Table], removals: Removals, budget: Budget
) -> tuple[DatasetPlan, list[Rewrite]]:
    for key in tables.keys() - dataset.configs.keys():
        raise UsageError(
            f"this repair plans all tables anew, and the config no longer lists the stored table {key!r}. "
            "List it again, with its rules. Nothing was changed."
        )
    try:
        for key, table in tables.items():  # A backup may have a column that has since left the source and the config.
            with about(key):
                planning.check_still_encrypted(table, stored_policy(with_todays_names(table)))
        return compaction(dataset, listed_tables(dataset) | dict(tables), budget, (), removals)
    except UsageError as error:
        if not dataset.is_older:
            raise
        raise UsageError(
            f"{error}\nIf the config names columns that came after the backup, do not remove their rules. Repair with "
            "a copy of the config as it was then, and load rows only with today's. In that copy, replace a lost "
            "location only with one that has seen nothing."
        ) from None


def _check_unnamed_stay_apart(plan: DatasetPlan) -> None:
    """A backup may have a column whose forbidden sets have left the config since, as the source lost the column."""
    unnamed = {c for key, own in plan.policy.tables.items() for c in all_qualified(key, own.unnamed)}
    before = [set(columns) for columns in (plan.before or {}).values()]
    for name, columns in plan.solution.fragments.items():
        known = {*(seen := plan.seen.get(name, ())), *columns}
        is_new = not any(known.issubset(each) for each in (seen, *before))
        if is_new and (exposed := sorted(unnamed.intersection(known, plan.policy.clear))):
            raise UsageError(
                f"no rule names {yaml_list(exposed)}, and this repair would show {name} columns together that the "
                "backup kept apart. If one of them has left the source since the backup, put its rules back, or list "
                "it under `drop`. List the harmless ones under `anywhere`. Nothing was changed."
            )


def _check_can_go_one_by_one(dataset: Dataset, plan: DatasetPlan) -> None:
    """Some batches can be mended before the others only if the plan keeps every fragment's columns."""
    same = {name: set(own) for name, own in plan.solution.fragments.items()} == {
        name: set(own) for name, own in (plan.before or {}).items()
    }
    if dataset.is_older or not same:
        raise PlanError(
            "this repair rewrites all batches at once, and the source mends only some. Give one source that has the "
            "rows of all, such as a folder. Or, to replace a lost location batch by batch, keep its name, and give it "
            "the `url` of one that has seen nothing. Nothing was changed."
        )
    warn(
        "arrival",
        "The new location gets the batches one by one, so it learns which rows came together, as the lost one did. "
        "One source that has the rows of all, such as a folder, avoids that.",
    )


def _with_nulls(table: Table, lost: Sequence[LostCells]) -> Table:
    """Let the columns take nulls in which cells are given up."""
    own = [each for each in lost if each.stored.table.key == table.key]
    stored = table.stored
    assert stored

    def opened(contents: Contents, positions: set[int]) -> Contents:
        fields = list(parsed(contents.arrow_schema))
        if all(fields[index].nullable for index in positions):
            return contents
        schema = pa.schema(f.with_nullable(f.nullable or index in positions) for index, f in enumerate(fields))
        return with_schema(contents, serialized(schema))

    def positions_in(contents: Contents) -> set[int]:
        names = {batch.name for batch in contents.batches}
        return {
            each.stored.schema.get_field_index(column)
            for each in own
            for column, mask in each.masks.items()
            if each.stored.record.name in names and mask.without(each.dropped).count
        }

    published, waiting = positions_in(stored.contents), stored.waiting
    if waiting:
        positions = positions_in(waiting.contents) | (set() if waiting.replaces else published)
        waiting = waiting.but(contents=opened(waiting.contents, positions))
    return table.after(stored.but(contents=opened(stored.contents, published), waiting=waiting))
