"""With the number of fragments fixed, pursue the lesser aims in order."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random

from .aims import rank
from .bitsets import bits, mask_of
from .clock import Clock, OutOfTime
from .contest import Contest, groups_of
from .encoding import Encoding, size
from .exhaustive import best_of_size
from .greedy import filled
from .model import Model, Plan, Site, all_open
from .problem import Method
from .sat import Sat

_SAT_WORK = 2_000_000
_SAT_CLAUSES = 200_000
_SHIFT_WORK = 500_000
_IDLE_PASSES = 12


def polish(contest: Contest, plan: Plan, method: Method, clock: Clock) -> Plan:
    """Exact if a search can finish within a fixed amount of work, else the best that shifting units finds."""
    model, sites = contest.model, contest.sites
    if method == "auto" and contest.settled and (best := best_of_size(model, sites, plan)):
        return best
    with suppress(OutOfTime):
        for better in _shift_units(model, sites, plan, clock):
            plan = better
        if contest.settled and not _flawless(model, sites, plan) and size(model, len(plan)) <= _SAT_CLAUSES:
            for better in _prove_aims(contest, len(plan), clock):
                plan = min(better, plan, key=lambda option: rank(option, sites))
    return plan


def _flawless(model: Model, sites: Sequence[Site], plan: Plan) -> bool:
    """The plan adds nothing to what is kept, or holds each column once on sites that are all alike."""
    if all(columns == sites[slot].kept for slot, columns in plan.items()):
        return True
    return all_open(sites) and rank(plan, sites).copies == 1


def _shift_units(model: Model, sites: Sequence[Site], plan: Plan, clock: Clock) -> Iterator[Plan]:
    """Move one unit at a time to wherever it adds no more columns than it frees. Yields each improvement."""
    groups = groups_of(model, plan, range(len(model.units)))
    members = {slot: mask_of(group) for slot, group in groups.items()}
    bins = {slot: filled(model, sites[slot], columns) for slot, columns in plan.items()}
    random = Random(0).random
    best, idle, work = rank(plan, sites), 0, 0
    while idle < _IDLE_PASSES and work < _SHIFT_WORK and best.copies > 1:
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
    for copies in reversed(range(2, rank(encoding.plan(), sites).copies)):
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
