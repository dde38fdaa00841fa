"""Reports group sizes for each forbidden set, each location and each pair of locations."""

from itertools import combinations

from vsplit.format.manifest import MatchRecord
from vsplit.results import ForbiddenRisk, LocationRisk, PairRisk
from vsplit.solver import closure
from vsplit.table.collusion import MOST_ROWS
from vsplit.verbs.audit.groups import Groups
from vsplit.verbs.audit.subject import Subject
from vsplit.wording import counted
from vsplit_connectors.warnings import warn


def columns_to_count(subject: Subject) -> list[str]:
    wanted = _in_forbidden_sets(subject).union(*(a.knows & b.knows for a, b in combinations(subject.locations, 2)))
    return [name for name in subject.columns if name in wanted]


def forbidden_risks(subject: Subject, groups: Groups) -> list[ForbiddenRisk]:
    return [
        ForbiddenRisk(
            columns=list(rule.columns),
            sizes=groups.sizes(rule.columns),
            lacks={each.name: [name for name in rule.columns if name not in each.knows] for each in subject.locations},
        )
        for rule in subject.policy.forbidden
    ]


def location_risks(subject: Subject, groups: Groups) -> list[LocationRisk]:
    named = _in_forbidden_sets(subject)
    return [
        LocationRisk(
            location=location.name,
            columns=list(location.holds),
            sent_before=subject.ordered(location.sent.difference(location.holds)),
            implied=subject.ordered(location.knows - location.sent),
            sizes=groups.sizes(subject.ordered(location.sent & named)),
        )
        for location in subject.locations
    ]


def pair_risks(subject: Subject, groups: Groups) -> list[PairRisk]:
    """Measure collusion. Locations see each row's batch, so a row that is unique in its batch is matched for sure.

    Providers may keep every file, so what each earlier change showed counts too.
    """
    risks, sets = [], [rule.columns for rule in subject.policy.forbidden]
    for one, other in combinations(subject.locations, 2):
        shared, pooled = one.knows & other.knows, closure(one.knows | other.knows, subject.policy.implies)
        sizes = groups.sizes(subject.ordered(shared), by_batch=True)
        lacked = [columns for columns in sets if not (one.knows.issuperset(columns) or other.knows.issuperset(columns))]
        completes = [list(columns) for columns in lacked if pooled.issuperset(columns)]
        earlier = subject.matches.get(frozenset([one.name, other.name]), MatchRecord(urls=("", "")))
        matched, under_5 = max(sizes.unique, *earlier.alone), max(sizes.under_5, *earlier.under_5)
        risks.append(PairRisk([one.name, other.name], subject.ordered(shared), matched, under_5, completes))
        if earlier.uncounted:
            warn(
                "not_measured",
                f"The rows that locations could match leave out {counted(earlier.uncounted, 'earlier change')}, "
                f"which could not be read or rewrote over {MOST_ROWS:,} rows.",
            )
    return risks


def _in_forbidden_sets(subject: Subject) -> set[str]:
    return {name for rule in subject.policy.forbidden for name in rule.columns}
