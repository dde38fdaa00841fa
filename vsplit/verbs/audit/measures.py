"""Reports group sizes for each forbidden set, each location and each pair of locations."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

from vsplit.config.references import Reference
from vsplit.errors import about
from vsplit.format.manifest import MatchRecord
from vsplit.results import ForbiddenRisk, GroupSizes, LocationRisk, PairRisk
from vsplit.solver import closure
from vsplit.table.collusion import MOST_ROWS
from vsplit.verbs.audit.groups import Groups
from vsplit.verbs.audit.joins import NotMeasured
from vsplit.verbs.audit.subject import AuditedLocation, Subject
from vsplit.verbs.audit.ties import joinable
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


def columns_to_count(subject: Subject) -> set[str]:
    """Any column that a location knows may turn out to have a twin at another."""
    return _in_forbidden_sets(subject).union(*(each.knows for each in subject.locations if subject.locations[1:]))


class Measures:
    def __init__(self, subject: Subject, groups: Groups) -> None:
        self._subject, self._groups = subject, groups
        self.not_measured: list[str] = []

    def forbidden_risks(self) -> list[ForbiddenRisk]:
        subject = self._subject
        return [
            ForbiddenRisk(
                columns=list(rule.columns),
                sizes=self._joined(rule.columns, subject.policy.references, ""),
                lacks={each.name: [c for c in rule.columns if c not in each.knows] for each in subject.locations},
            )
            for rule in subject.policy.forbidden
        ]

    @cached_property
    def location_risks(self) -> list[LocationRisk]:
        return [
            LocationRisk(
                location=location.name,
                columns=list(location.holds),
                pseudonyms=[each.name for each in location.pseudonyms],
                sent_before=self._subject.ordered(location.sent.difference(location.holds)),
                implied=self._subject.ordered(location.knows - location.sent),
                sizes=max(parts, key=lambda sizes: sizes.unique, default=None),
                parts=parts,
                joins=joinable(location),
            )
            for location in self._subject.locations
            for parts in [self._parts(location)]
        ]

    def pair_risks(self, twins: Sequence[tuple[str, str]]) -> list[PairRisk]:
        """Measure collusion, table by table."""
        subject, risks = self._subject, []
        sets = [rule.columns for rule in subject.policy.forbidden]
        for one, other in combinations(subject.locations, 2):
            common, either = one.knows & other.knows, one.knows | other.knows
            apart = (pair for pair in twins if either.issuperset(pair) and common.isdisjoint(pair))
            between = [
                list(pair) for pair in apart if not one.knows.isdisjoint(pair) and not other.knows.isdisjoint(pair)
            ]
            shared = subject.ordered(common.union(first for first, _ in between))
            pooled = closure(either, subject.policy.implies)
            lacked = [each for each in sets if not (one.knows.issuperset(each) or other.knows.issuperset(each))]
            completes = [list(columns) for columns in lacked if pooled.issuperset(columns)]
            names, both = [one.name, other.name], [key for key in subject.tables if one.has(key) and other.has(key)]
            counts = {key: self._matched(key, names, shared) for key in both}
            matched, under_5 = (sum(each[index] for each in counts.values()) for index in (0, 1))
            by_table = {key: each[0] for key, each in counts.items() if key}
            risks.append(PairRisk(names, shared, matched, under_5, completes, by_table, between))
        return risks

    def too_telling(self, location: AuditedLocation, sizes: GroupSizes, least: int) -> list[str]:
        """Choose columns to take from a location until its groups have `least` members, the most varied first."""
        left = sorted(sizes.columns, key=lambda name: self._groups.sizes(self._subject.split(name)[0], [name]).groups)
        taken: list[str] = []
        while left and (rest := self._joined(left, self._usable(location), "")) and (rest.smallest or least) < least:
            taken.append(left.pop())
        return taken

    def _usable(self, location: AuditedLocation) -> list[Reference]:
        """Return the references that the location can follow by its pseudonyms."""
        salts, references = {each.key: each.salt for each in location.pseudonyms}, self._subject.policy.references
        return [r for r in references if r.child in salts and salts[r.child] == salts.get(r.parent)]

    def _matched(self, table: str, locations: Sequence[str], shared: Sequence[str]) -> tuple[int, int]:
        """Locations see each row's batch, so a row that is unique in its batch is matched for sure.

        Providers may keep every file, so what each earlier change showed counts too.
        """
        sizes = self._groups.sizes(table, shared, by_batch=True)
        earlier = self._subject.tables[table].matches.get(frozenset(locations), MatchRecord(urls=("", "")))
        if earlier.uncounted:
            with about(table):
                warn(
                    "not_measured",
                    f"The rows that locations could match leave out {counted(earlier.uncounted, 'earlier change')}, "
                    f"which could not be read or rewrote over {MOST_ROWS:,} rows.",
                )
        return max(sizes.unique, *earlier.alone), max(sizes.under_5, *earlier.under_5)

    def _parts(self, location: AuditedLocation) -> list[GroupSizes]:
        subject = self._subject
        named = subject.ordered(location.sent & _in_forbidden_sets(subject))
        tables = [key for key in subject.tables if location.has(key)]
        parts = [self._groups.sizes(key, named) for key in tables]
        parts = [sizes for sizes in parts if sizes.columns] or parts[:1]
        for group in joinable(location):
            columns = [name for name in named if subject.split(name)[0] in group]
            if len(subject.tables_of(columns)) > 1:
                parts += filter(None, [self._joined(columns, self._usable(location), f" at {location.name}")])
        return parts

    def _joined(self, columns: Sequence[str], references: Sequence[Reference], where: str) -> GroupSizes | None:
        try:
            return self._groups.joined_sizes(columns, references)
        except NotMeasured as reason:
            if len(columns) > 1:  # The note on a table that was not read covers its encrypted columns.
                self.not_measured.append(f"The groups on [{', '.join(columns)}]{where} were not counted: {reason}.")
            return None


def _in_forbidden_sets(subject: Subject) -> set[str]:
    return {name for rule in subject.policy.forbidden for name in rule.columns}
