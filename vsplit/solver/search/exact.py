"""The two SAT searchers. One lowers the best plan's size, and the other raises the lower bound."""

from collections.abc import Generator

from vsplit.solver.clock import Clock
from vsplit.solver.model.bitsets import mask_of
from vsplit.solver.model.model import all_open
from vsplit.solver.sat.cadical import Sat
from vsplit.solver.sat.encoding import Encoding, size
from vsplit.solver.search.contest import Contest, Searcher

_WORK_PER_CLAUSE = 1


def descend(contest: Contest, clock: Clock) -> Searcher:
    """Ask for one fragment fewer than the best plan has, until that is refuted."""
    encoding = yield from _encode(contest, clock, rising=False)
    while True:
        most = contest.target
        _tighten(contest, encoding, most)
        while most == contest.target:
            yield from _step(contest, encoding, most)


def ascend(contest: Contest, clock: Clock) -> Searcher:
    """Look for a plan as small as the lower bound, where the clauses are tightest. Each refutation raises the bound."""
    while contest.lower < contest.target:
        encoding = yield from _encode(contest, clock, rising=True)
        most = contest.lower
        _tighten(contest, encoding, most)
        while most == contest.lower < contest.target:
            yield from _step(contest, encoding, most)


def proving_order(contest: Contest) -> list[int]:
    """Order the core's units by their number of neighbours in the clique, so that symmetry breaking prunes the most."""
    graph, clique, core = contest.graph, mask_of(contest.clique), mask_of(contest.core)
    return sorted(
        contest.core, key=lambda unit: (-(graph[unit] & clique).bit_count(), -(graph[unit] & core).bit_count())
    )


def _encode(contest: Contest, clock: Clock, rising: bool) -> Generator[int, None, Encoding]:
    # Report the work before encoding. Cheaper searchers then run first, and may settle or shrink the problem.
    locations = contest.target if all_open(contest.locations) else len(contest.locations)
    yield _WORK_PER_CLAUSE * size(contest.model, locations) * len(contest.core) // len(contest.graph)
    most = contest.lower if rising else contest.target
    return Encoding(Sat(clock), contest.model, contest.locations, most, proving_order(contest), contest.clique, clock)


def _tighten(contest: Contest, encoding: Encoding, most: int) -> None:
    encoding.limit(most)
    for clique in contest.cliques:
        encoding.spread(clique)


def _step(contest: Contest, encoding: Encoding, most: int) -> Searcher:
    before = encoding.sat.work
    answer = encoding.sat.step()
    if answer:
        contest.offer(encoding.plan())
    elif answer is not None:
        contest.refute(most)
    yield encoding.sat.work - before
