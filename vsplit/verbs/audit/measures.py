"""Group sizes for each forbidden set, each location and each pair of locations."""

from collections.abc import Collection
from itertools import combinations

from vsplit.results import ForbiddenRisk, GroupSizes, LocationRisk, PairRisk
from vsplit.solver import closure
from vsplit.verbs.audit.groups import Groups
from vsplit.verbs.audit.subject import Subject


def columns_to_count(subject: Subject) -> list[str]:
    wanted = _in_forbidden_sets(subject).union(*(a.knows & b.knows for a, b in combinations(subject.views, 2)))
    return [name for name in subject.columns if name in wanted]


def forbidden_risks(subject: Subject, groups: Groups) -> list[ForbiddenRisk]:
    return [
        ForbiddenRisk(
            columns=list(rule.columns),
            sizes=_sizes(groups, rule.columns),
            lacks={view.name: [name for name in rule.columns if name not in view.knows] for view in subject.views},
        )
        for rule in subject.policy.forbidden
    ]


def location_risks(subject: Subject, groups: Groups) -> list[LocationRisk]:
    named = _in_forbidden_sets(subject)
    return [
        LocationRisk(
            location=view.name,
            columns=list(view.holds),
            sent_before=subject.ordered(view.sent.difference(view.holds)),
            implied=subject.ordered(view.knows - view.sent),
            sizes=_sizes(groups, subject.ordered(view.sent & named)),
        )
        for view in subject.views
    ]


def pair_risks(subject: Subject, groups: Groups) -> list[PairRisk]:
    """Each location sees which batch a row came in, so a row that is unique in its batch is matched for certain."""
    risks = []
    for one, other in combinations(subject.views, 2):
        shared, pooled = one.knows & other.knows, closure(one.knows | other.knows, subject.policy.implies)
        sizes = _sizes(groups, subject.ordered(shared), by_batch=True)
        completes = [
            list(rule.columns)
            for rule in subject.policy.forbidden
            if pooled.issuperset(rule.columns) and not any(v.knows.issuperset(rule.columns) for v in (one, other))
        ]
        risks.append(PairRisk([one.name, other.name], subject.ordered(shared), sizes.unique, sizes.under_5, completes))
    return risks


def _in_forbidden_sets(subject: Subject) -> set[str]:
    return {name for rule in subject.policy.forbidden for name in rule.columns}


def _sizes(groups: Groups, columns: Collection[str], *, by_batch: bool = False) -> GroupSizes:
    return groups.sizes([name for name in columns if name in groups.columns], by_batch=by_batch)
