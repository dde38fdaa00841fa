"""Adds to a problem what its locations have seen beyond the dataset's own exposure, where a plan needs that.

Each step takes a plan, and returns a problem that rules the plan out or else the plan's own problem.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

from vsplit.config.dataset_policy import DatasetPolicy
from vsplit.config.names import all_qualified
from vsplit.crypto.batch_names import is_own_batch
from vsplit.dataset import exposure, vouching
from vsplit.dataset.dataset import Dataset
from vsplit.dataset.neighbours import Neighbours, exposure_in_same_vault, neighbours_at
from vsplit.errors import UsageError
from vsplit.format import layout
from vsplit.format.manifest import ExposureRecord
from vsplit.format.pointer import read_pointer
from vsplit.solver import ColumnSet, CoveringProblem, closure
from vsplit_connectors.stores.overlapping import at_once
from vsplit_connectors.warnings import warn

Fragments = Mapping[str, Sequence[str]]


class Surroundings:
    def __init__(self, dataset: Dataset, policy: DatasetPolicy, forget: Collection[str] = (), *, writing: bool) -> None:
        self._dataset, self._policy, self._forget = dataset, policy, forget
        self._writing = writing
        self._neighbours, self._found_at = cache(self._neighbours_at), cache(self._own_columns_at)
        self.reasons: list[str] = []  # These sentences explain what was added, in case no plan is left.

    def seen(self, name: str) -> tuple[str, ...]:
        """Return what this dataset itself has shown a location that a plan uses, on record or not."""
        found = self._found_at(name) if self._writing else ()
        recorded = exposure.seen_by(self._dataset, name, self._dataset.locations[name].address)
        return () if name in self._forget else self._policy.todays_names([*recorded, *found])

    def tightened(self, problem: CoveringProblem, fragments: Fragments) -> CoveringProblem:
        """Return a stricter problem if `fragments` would show a location too much, and else `problem` itself."""
        seen = {name: list(self.seen(name)) for name in fragments}
        for name, columns in fragments.items():
            # A stored table keeps running where the harm is already done.
            done = self._completed(name, seen[name]) if self._dataset.manifest.tables and seen[name] else []
            if any(rule not in done for rule in self._completed(name, [*seen[name], *columns])):
                seen[name] += self._neighbours_columns(name)
                self.reasons.append(
                    f"At {name}, the columns of {self._neighbours_names(name)} count as seen. Use another location or, "
                    "only for a table that is not about the same people, list its name under `unrelated`."
                )
        barred = self._seen_elsewhere
        moves = [(name, c) for name, columns in fragments.items() for c in columns if c in barred.get(name, ())]
        if moves:
            self.reasons.append(
                f"`overlap` is false, so a location must never get a column that another was sent before, such as "
                f"{moves[0][1]!r} at {moves[0][0]}. Set `overlap: true` to accept that both have seen it, or use "
                "--forget-exposure after the other provider has destroyed its copies."
            )
        states = (
            replace(
                state,
                seen=_distinct(state.seen, seen.get(state.name, ())),
                never=_distinct(state.never, barred[state.name] if moves else ()),
            )
            for state in problem.locations or ()
        )
        return replace(problem, locations=tuple(states))

    def warn_of_harm_done(self, fragments: Fragments) -> None:
        stores = (self._dataset.locations[name].store for name in fragments)
        for found in at_once((partial(self._neighbours, name) for name in fragments), *stores):
            found()
        for name, columns in fragments.items():
            for rule in self._completed(name, [*self.seen(name), *columns]):
                warn(
                    "other_table",
                    f"With {self._neighbours_names(name)}, {name} has seen the forbidden set "
                    f"[{', '.join(rule.columns)}] ({rule.origin}). Treat that as a disclosure, and move one of the "
                    "tables to another provider. If they are not about the same people, list the other under "
                    "`unrelated`.",
                )
        for name, columns in fragments.items() if not self._policy.overlap else ():
            others = (sent for other, sent in self._sent.items() if other != name and other in fragments)
            if both := [c for c in self._policy.todays_names(_distinct(*others)) if c in columns]:
                warn(
                    "overlap",
                    f"`overlap` is false, but {name} holds {both[0]}, which another location was sent before, so "
                    "`vsplit verify` will fail. Set `overlap: true` to accept that, or use --forget-exposure after "
                    "the other provider has destroyed its copies.",
                )

    def _completed(self, name: str, own: Iterable[str]) -> list[ColumnSet]:
        """Return the forbidden sets that the location knows only with the help of other tables."""
        if not (theirs := self._neighbours_columns(name)):
            return []
        alone = closure(own, self._policy.implies)
        known = closure(alone.union(theirs), self._policy.implies)
        return [r for r in self._policy.forbidden if known.issuperset(r.columns) and not alone.issuperset(r.columns)]

    def _neighbours_columns(self, name: str) -> tuple[str, ...]:
        return self._policy.in_any_table(_distinct(*self._neighbours(name).values()))

    def _neighbours_names(self, name: str) -> str:
        return f"the other table(s) {', '.join(map(repr, self._neighbours(name)))}"

    def _neighbours_at(self, name: str) -> Neighbours:
        location = self._dataset.locations[name]
        is_new = not exposure.seen_by(self._dataset, name, location.address)
        found = neighbours_at(self._dataset.config, location, strict=self._writing and is_new)
        for other, record in self._same_vault if is_new else ():
            if record.address.shares_provider(location.address) and record.columns:
                found[other] = _distinct(found.get(other, ()), record.sent)
        return found

    @cached_property
    def _same_vault(self) -> list[tuple[str, ExposureRecord]]:
        return list(exposure_in_same_vault(self._dataset))

    @cached_property
    def _sent(self) -> dict[str, tuple[str, ...]]:
        sent = exposure.sent_by_location(self._dataset)
        return {name: columns for name, columns in sent.items() if name not in self._forget}

    @cached_property
    def _seen_elsewhere(self) -> dict[str, list[str]]:
        """Without overlap, map each location to the columns that it does not know and that another was sent."""
        if self._policy.overlap:
            return {}
        sent = exposure.sent_by_location(self._dataset)
        others = {column for columns in self._sent.values() for column in columns}
        taken = [column for column in self._policy.todays_names(sorted(others)) if column in self._policy.clear]
        known = {name: closure(self._policy.todays_names(sent[name]), self._policy.implies) for name in sent}
        return {name: [column for column in taken if column not in known[name]] for name in self._dataset.locations}

    def _own_columns_at(self, name: str) -> tuple[str, ...]:
        """Return the columns of this dataset's folder at a location. It may have been carried there by hand."""
        dataset, location, folder = (
            self._dataset,
            self._dataset.locations[name],
            layout.table_folder(self._dataset.name),
        )
        batches = {layout.batch_of(entry.key) for entry in location.store.entries(folder)}
        if any(batch and not is_own_batch(dataset.manifest.table_id, batch) for batch in batches):
            if dataset.vault.latest().number != dataset.head.number:
                raise dataset.overtaken()
            raise UsageError(
                f"{location.store.url_of(folder)} holds a table that this vault did not write, so there is no record "
                f"of what {name!r} has seen. Point `vault` at that table's, restoring it if it is lost, or use "
                "another location."
            )
        if dataset.head.number and location not in dataset.locations_in_use:
            with vouching.unless_overtaken(dataset):
                vouching.check_unused(dataset, location)
        paths = dataset.paths.items() if batches else ()
        pointers = {key: read_pointer(location.store, path, format_is_known=True) for key, path in paths}
        return _distinct(*(all_qualified(key, pointer.sent) for key, pointer in pointers.items() if pointer))


def _distinct(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for group in groups for column in group))
