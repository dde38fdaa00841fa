"""Improve a plan on the secondary aims, in order, without adding a fragment."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random

from vsplit.solver.clock import Clock, OutOfTime
from vsplit.solver.model.aims import rank
from vsplit.solver.model.bitsets import bits, mask_of
from vsplit.solver.model.model import BitLocation, BitPlan, Model, all_open
from vsplit.solver.paper.greedy import filled
from vsplit.solver.problem import Method
from vsplit.solver.sat.cadical import Sat
from vsplit.solver.sat.encoding import Encoding, size
from vsplit.solver.search.contest import Contest, groups_of
from vsplit.solver.search.exhaustive import best_of_size

_SAT_WORK = 2_000_000
_SAT_CLAUSES = 200_000
_SHIFT_WORK = 500_000
_IDLE_PASSES = 12


def polish(contest: Contest, plan: BitPlan, method: Method, clock: Clock) -> BitPlan:
    """Return the best plan if an exact search finishes within a fixed amount of work, else a locally improved one."""
    model, locations = contest.model, contest.locations
    if method == "auto" and contest.settled and (best := best_of_size(model, locations, plan)):
        return best
    with suppress(OutOfTime):
        for better in _shift_units(model, locations, plan, clock):
            plan = better
        if contest.settled and not _cannot_improve(model, locations, plan) and size(model, len(plan)) <= _SAT_CLAUSES:
            for better in _prove_aims(contest, len(plan), clock):
                plan = min(better, plan, key=lambda option: rank(option, locations))
    return plan


def _cannot_improve(model: Model, locations: Sequence[BitLocation], plan: BitPlan) -> bool:
    """Return whether the plan adds nothing to the kept columns, or stores each column once in open locations."""
    if all(columns == locations[position].kept for position, columns in plan.items()):
        return True
    return all_open(locations) and rank(plan, locations).copies == 1


def _shift_units(model: Model, locations: Sequence[BitLocation], plan: BitPlan, clock: Clock) -> Iterator[BitPlan]:
    """Move one unit at a time to wherever it adds no more columns than it frees. Yield each better plan."""
    groups = groups_of(model, plan, range(len(model.units)))
    members = {position: mask_of(group) for position, group in groups.items()}
    bins = {position: filled(model, locations[position], columns) for position, columns in plan.items()}
    random = Random(0).random
    best, idle, work = rank(plan, locations), 0, 0
    while idle < _IDLE_PASSES and work < _SHIFT_WORK and best.copies > 1:
        for home, index in [(position, index) for position, group in members.items() for index in bits(group)]:
            clock.check()
            unit, others = model.units[index], members[home] & ~(1 << index)
            freed = mask_of(c for c in bits(unit.columns & ~locations[home].kept) if not model.users[c] & others)
            options = sorted(
                (added, random(), position)
                for position, fragment in bins.items()
                if position != home and not unit.rivals & fragment.known
                if (added := (unit.columns & ~fragment.columns).bit_count()) <= freed.bit_count()
            )
            work += 5 + len(bins) // 8 + 5 * len(options)
            position = next(
                (position for *_, position in options if bins[position].fits(unit.columns, unit.knows)), None
            )
            if position is not None:
                members[home], members[position] = others, members[position] | 1 << index
                bins[home] = filled(model, locations[home], bins[home].columns & ~freed)
                bins[position].add(unit)
        bins = {
            position: fragment for position, fragment in bins.items() if members[position] or fragment.location.pinned
        }
        plan, idle = {position: fragment.columns for position, fragment in bins.items()}, idle + 1
        if (reached := rank(plan, locations)) < best:
            best, idle = reached, 0
            yield plan


def _prove_aims(contest: Contest, fragments: int, clock: Clock) -> Iterator[BitPlan]:
    """Optimise each aim with SAT, fix its value as a constraint, and yield the plan so far."""
    model, locations, sat = contest.model, contest.locations, Sat(clock, _SAT_WORK)
    encoding = Encoding(sat, model, locations, fragments, range(len(model.units)), contest.clique, clock)
    counters = list(_copy_counters(model, locations, encoding, fragments))
    sat.minimise(counter[1:] for counter in counters)
    yield encoding.plan()
    for copies in reversed(range(2, rank(encoding.plan(), locations).copies)):
        capped = sat.variable()
        for counter in counters:
            if copies < len(counter):
                sat.add([-capped, -counter[copies]])
        if not sat.prefer(capped):
            break
        yield encoding.plan()
    if encoding.used:
        for used in encoding.used.values():
            sat.prefer(used)
        yield encoding.plan()
    if any(location.seen for location in locations):
        unseen = [model.stored & ~(location.seen | location.never | location.barred) for location in locations]
        sat.minimise(
            [stores[column]] for position, stores in encoding.stores.items() for column in bits(unseen[position])
        )
        yield encoding.plan()


def _copy_counters(
    model: Model, locations: Sequence[BitLocation], encoding: Encoding, fragments: int
) -> Iterator[list[int]]:
    """Yield a counter of copies for each column that several units or locations may need."""
    for column in bits(model.stored):
        claims = model.users[column].bit_count() + sum(
            locations[position].kept >> column & 1 for position in encoding.positions
        )
        literals = [stores[column] for stores in encoding.stores.values()]
        if claims > 1 and len(literals) > 1:
            yield encoding.sat.count(literals, min(claims, fragments))
