"""With the number of fragments fixed, pursue the lesser aims in order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random

from .bitsets import bits, mask_of
from .clock import Clock, OutOfTime
from .contest import Contest, groups_of
from .encoding import Encoding, size
from .greedy import filled
from .model import Model, Plan, Site, all_open
from .sat import Sat

_SAT_WORK = 2_000_000
_SAT_CLAUSES = 200_000
_SHIFT_WORK = 500_000
_IDLE_PASSES = 12


def polish(contest: Contest, plan: Plan, clock: Clock) -> Plan:
    """Exact if SAT can finish within a fixed amount of work, else the best that shifting units finds."""
    model, sites = contest.model, contest.sites
    with suppress(OutOfTime):
        for better in _shift_units(model, sites, plan, clock):
            plan = better
        perfect = all_open(sites) and _stored(plan) == model.stored.bit_count()
        if contest.settled and not perfect and size(model, len(plan)) <= _SAT_CLAUSES:
            for better in _prove_aims(contest, len(plan), clock):
                plan = min(better, plan, key=lambda option: rank(option, sites))
    return plan


def rank(plan: Plan, sites: Sequence[Site]) -> tuple[int, int, int, list[int], int]:
    """The aims: fragments, stored columns, greatest number of copies, places, columns new to their place."""
    copies = Counter(column for columns in plan.values() for column in bits(columns))
    unseen = sum((columns & ~sites[slot].seen).bit_count() for slot, columns in plan.items())
    return len(plan), copies.total(), max(copies.values(), default=0), sorted(plan), unseen


def _stored(plan: Plan) -> int:
    return sum(columns.bit_count() for columns in plan.values())


def _shift_units(model: Model, sites: Sequence[Site], plan: Plan, clock: Clock) -> Iterator[Plan]:
    """Move one unit at a time to wherever it adds no more columns than it frees. Yields each improvement."""
    groups = groups_of(model, plan, range(len(model.units)))
    members = {slot: mask_of(group) for slot, group in groups.items()}
    bins = {slot: filled(model, sites[slot], columns) for slot, columns in plan.items()}
    random = Random(0).random
    best, idle, work = rank(plan, sites), 0, 0
    while idle < _IDLE_PASSES and work < _SHIFT_WORK and best[1] > model.stored.bit_count():
        for home, index in [(slot, index) for slot, group in members.items() for index in bits(group)]:
            clock.check()
            unit, others = model.units[index], members[home] & ~(1 << index)
            freed = mask_of(c for c in bits(unit.columns & ~sites[home].kept) if not model.users[c] & others)
            options = sorted(
                (added, random(), slot)
                for slot, fragment in bins.items()
                if slot != home and not unit.rivals & fragment.known
                if (added := (unit.columns & ~fragment.columns).bit_count()) <= freed.bit_count()
            )
            work += 5 + len(bins) // 8 + 5 * len(options)
            slot = next((slot for *_, slot in options if bins[slot].fits(unit.columns, unit.knows)), None)
            if slot is not None:
                members[home], members[slot] = others, members[slot] | 1 << index
                bins[home] = filled(model, sites[home], bins[home].columns & ~freed)
                bins[slot].add(unit)
        bins = {slot: fragment for slot, fragment in bins.items() if members[slot] or fragment.site.pinned}
        plan, idle = {slot: fragment.columns for slot, fragment in bins.items()}, idle + 1
        if (reached := rank(plan, sites)) < best:
            best, idle = reached, 0
            yield plan


def _prove_aims(contest: Contest, fragments: int, clock: Clock) -> Iterator[Plan]:
    """Yields a plan after each aim is met and locked in."""
    model, sites, sat = contest.model, contest.sites, Sat(clock, _SAT_WORK)
    encoding = Encoding(sat, model, sites, fragments, range(len(model.units)), contest.clique, clock)
    counters = list(_copy_counters(model, sites, encoding, fragments))
    sat.minimise(counter[1:] for counter in counters)
    yield encoding.plan()
    for copies in reversed(range(2, rank(encoding.plan(), sites)[2])):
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
    if any(site.seen for site in sites):
        sat.minimise(
            [encoding.stores[slot][column]]
            for slot in encoding.slots
            for column in bits(model.stored & ~sites[slot].seen & ~sites[slot].never & ~sites[slot].barred)
        )
        yield encoding.plan()


def _copy_counters(model: Model, sites: Sequence[Site], encoding: Encoding, fragments: int) -> Iterator[list[int]]:
    """A counter for each column that more than one unit or site could ask for."""
    for column in bits(model.stored):
        claims = model.users[column].bit_count() + sum(sites[slot].kept >> column & 1 for slot in encoding.slots)
        literals = [stores[column] for stores in encoding.stores.values()]
        if claims > 1 and len(literals) > 1:
            yield encoding.sat.count(literals, min(claims, fragments))
