"""The engines that prove: SAT from above and from below."""

from collections.abc import Generator

from .bitsets import mask_of
from .clock import Clock
from .contest import Contest, Engine
from .encoding import Encoding, size
from .model import all_open
from .sat import Sat

_WORK_PER_CLAUSE = 1


def descend(contest: Contest, clock: Clock) -> Engine:
    """Ask for one fragment fewer than the best plan has, until that is refuted."""
    encoding = yield from _encode(contest, clock, rising=False)
    while True:
        most = contest.target
        _tighten(contest, encoding, most)
        while most == contest.target:
            yield from _step(contest, encoding, most)


def ascend(contest: Contest, clock: Clock) -> Engine:
    """Try the lower bound itself, where the clauses are tightest. A refutation raises it."""
    while contest.lower < contest.target:
        encoding = yield from _encode(contest, clock, rising=True)
        most = contest.lower
        _tighten(contest, encoding, most)
        while most == contest.lower < contest.target:
            yield from _step(contest, encoding, most)


def proving_order(contest: Contest) -> list[int]:
    """The core's units, those most tied to the clique first: the order that breaks symmetry where it matters."""
    graph, clique, core = contest.graph, mask_of(contest.clique), mask_of(contest.core)
    return sorted(
        contest.core, key=lambda unit: (-(graph[unit] & clique).bit_count(), -(graph[unit] & core).bit_count())
    )


def _encode(contest: Contest, clock: Clock, rising: bool) -> Generator[int, None, Encoding]:
    # Paid in advance, so that cheaper engines first get as long to make it needless or smaller.
    slots = contest.target if all_open(contest.sites) else len(contest.sites)
    yield _WORK_PER_CLAUSE * size(contest.model, slots) * len(contest.core) // len(contest.graph)
    most = contest.lower if rising else contest.target
    return Encoding(Sat(clock), contest.model, contest.sites, most, proving_order(contest), contest.clique, clock)


def _tighten(contest: Contest, encoding: Encoding, most: int) -> None:
    encoding.limit(most)
    for clique in contest.cliques:
        encoding.spread(clique)


def _step(contest: Contest, encoding: Encoding, most: int) -> Engine:
    before = encoding.sat.work
    answer = encoding.sat.step()
    if answer:
        contest.offer(encoding.plan())
    elif answer is not None:
        contest.refute(most)
    yield encoding.sat.work - before
