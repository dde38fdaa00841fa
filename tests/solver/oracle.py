"""Brute force over tiny problems, and strategies that make them. Nothing here calls the solver."""

from collections import Counter
from functools import cache
from itertools import combinations, product
from random import Random

from hypothesis import strategies as st

from vsplit.solver import ColumnSet, CoveringProblem, Implication, LocationState


def sets(text):
    """The paper's notation: "023 14" is the sets {0, 2, 3} and {1, 4}."""
    return tuple(ColumnSet(tuple(word), f"line {word}") for word in text.split())


def policy(forbidden, together="", **rest):
    columns = rest.pop("columns", None) or sorted(set(forbidden + together) - {" "})
    return CoveringProblem(tuple(columns), sets(forbidden), sets(together), **rest)


def locations(number):
    return tuple(LocationState(f"p{i}") for i in range(number))


def graph_policy(edges):
    columns = tuple(map(str, sorted({vertex for edge in edges for vertex in edge})))
    return CoveringProblem(columns, tuple(ColumnSet((str(a), str(b))) for a, b in edges))


def random_policy(seed, columns, forbidden, together, sizes):
    """No forbidden set lies inside a together set."""
    random, names = Random(seed), [str(column) for column in range(columns)]
    groups = [random.sample(names, random.choice(sizes)) for _ in range(together)]
    holders = {name: [set(group) for group in groups if name in group] for name in names}
    banned = []
    while len(banned) < forbidden:
        drawn = random.sample(names, random.choice(sizes))
        if not any(group.issuperset(drawn) for group in holders[drawn[0]]):
            banned.append(drawn)
    return CoveringProblem(tuple(names), *(tuple(ColumnSet(tuple(s)) for s in family) for family in (banned, groups)))


def derive(columns, problem):
    known = set(columns)
    for _ in problem.implies:
        for rule in problem.implies:
            if set(rule.given) <= known:
                known |= set(rule.known)
    return known


def allowed(problem, location, fragment):
    known = derive(fragment | set(location.seen), problem)
    learnt = derive(fragment, problem) | (known - derive(location.seen, problem))
    return not learnt & set(location.never) and not any(set(rule.columns) <= known for rule in problem.forbidden)


def covers(problem, fragments):
    wanted = [set(rule.columns) for rule in problem.together] + [{column} for column in problem.columns]
    if not problem.overlap and sum(map(len, fragments)) != len(problem.columns):
        return False
    return all(any(columns <= fragment for fragment in fragments) for columns in wanted)


def smallest_plans(problem, keep=False):
    """Every valid plan with the fewest fragments, as {position of location: columns}."""
    columns = problem.columns
    subsets = [frozenset(c) for size in range(1, len(columns) + 1) for c in combinations(columns, size)]
    if problem.locations is None:
        safe = [subset for subset in subsets if allowed(problem, LocationState(""), subset)]
        sizes = range(len(columns) + len(problem.together) + 1) if _coverable(problem, safe) else ()
        rounds = ([dict(enumerate(f)) for f in combinations(safe, k) if covers(problem, f)] for k in sizes)
    else:
        rounds = (list(_plans_on_locations(problem, subsets, k, keep)) for k in range(len(problem.locations) + 1))
    return next(filter(None, rounds), [])


def _coverable(problem, safe):
    groups = [set(rule.columns) for rule in problem.together] + [{column} for column in problem.columns]
    if not problem.overlap:
        for _ in groups:
            groups = [set().union(*(other for other in groups if other & group)) for group in groups]
    return all(group in safe for group in groups)


def _plans_on_locations(problem, subsets, k, keep):
    kept = [set(location.holds) & set(problem.columns) if keep else set() for location in problem.locations]
    options = [
        [subset for subset in subsets if must <= subset and allowed(problem, location, subset)]
        for location, must in zip(problem.locations, kept, strict=True)
    ]
    for chosen in combinations(range(len(options)), k):
        if all(position in chosen for position, must in enumerate(kept) if must):
            for fragments in product(*(options[position] for position in chosen)):
                if covers(problem, fragments):
                    yield dict(zip(chosen, fragments, strict=True))


def fewest_by_backtracking(problem):
    """The optimum alone, which is within reach for a dozen columns or so. Assumes overlap. None if there is no plan."""
    wanted = [set(rule.columns) for rule in problem.together] + [{column} for column in problem.columns]
    wanted.sort(key=lambda columns: -sum(bool(columns & set(rule.columns)) for rule in problem.forbidden))

    @cache
    def safe(position, fragment):
        return allowed(problem, problem.locations[position] if problem.locations else LocationState(""), fragment)

    def fits(plan, depth, k):
        if depth == len(wanted):
            return True
        if any(wanted[depth] <= fragment for fragment in plan.values()):
            return fits(plan, depth + 1, k)
        homes = plan if len(plan) == k else range(len(problem.locations or ()) or len(plan) + 1)
        grown = ((home, plan.get(home, frozenset()) | wanted[depth]) for home in homes)
        return any(safe(home, fragment) and fits({**plan, home: fragment}, depth + 1, k) for home, fragment in grown)

    if all(allowed(problem, LocationState(""), columns) for columns in wanted):
        return next((k for k in range(1, len(problem.locations or wanted) + 1) if fits({}, 0, k)), None)
    return None


def aims(problem, plan):
    copies = Counter(column for fragment in plan.values() for column in fragment)
    unseen = (
        sum(len(f - set(problem.locations[position].seen)) for position, f in plan.items()) if problem.locations else 0
    )
    return len(plan), copies.total(), max(copies.values(), default=0), sorted(plan), unseen


def as_plan(problem, fragments):
    names = [location.name for location in problem.locations] if problem.locations else list(fragments)
    return {names.index(name): frozenset(columns) for name, columns in fragments.items()}


_one_of = cache(st.sampled_from)


@cache
def _subsets(pool, sizes):
    """Each of `sizes` is about equally likely. One draw from a list is far cheaper than a permutation."""
    by_size = [list(combinations(pool, size)) for size in sizes]
    return st.sampled_from([subset for subsets in by_size for subset in subsets * (20 // len(subsets))])


@st.composite
def problems(draw, extras=(), consistent=True):
    """Up to five stored columns. `extras` picks from implies, overlap, locations, never, seen and holds."""
    stored = "abcde"[: draw(st.sampled_from([5, 4, 5, 3]))]
    named = stored + "x" if {"implies", "seen"} & set(extras) else stored

    def some(pool, *sizes):
        return draw(_subsets(pool, sizes))

    def several(*counts):
        return range(draw(_one_of(counts)))

    forbidden = [ColumnSet(some(named, 2, 2, 3), f"<f{i}>") for i in several(2, 3, 1, 4, 5, 0)]
    if "x" in named and draw(st.integers(0, 4)) == 4:
        forbidden.append(ColumnSet(("x",), "<encrypt>"))
    implies = [Implication(some(named, 2, 1), some(named, 1, 2), f"<i{i}>") for i in several(1, 2, 3)]
    locations = [
        LocationState(
            f"p{i}",
            never=some(named, 0, 1, 2) if "never" in extras else (),
            seen=some(named, 0, 1, 2, 3) if "seen" in extras else (),
            holds=some(named, 0, 1, 2) if "holds" in extras else (),
            origin=f"<p{i}>",
        )
        for i in several(3, 2, 4, 1)
    ]
    rules = CoveringProblem((), tuple(forbidden), implies=tuple(implies) if "implies" in extras else ())
    together = [ColumnSet(some(stored, 2, 2, 3, 1), f"<t{i}>") for i in several(3, 2, 4, 5, 1, 0)]
    return CoveringProblem(
        tuple(stored),
        rules.forbidden,
        tuple(rule for rule in together if not consistent or allowed(rules, LocationState(""), set(rule.columns))),
        rules.implies,
        overlap="overlap" not in extras or draw(st.booleans()),
        locations=tuple(locations) if {"locations", "never", "seen", "holds"} & set(extras) else None,
    )
