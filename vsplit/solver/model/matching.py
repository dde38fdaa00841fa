"""Match fragments to locations, work out what each location keeps, and assign the free columns."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from vsplit.solver.model.bitsets import bits, union
from vsplit.solver.model.model import BitLocation, BitPlan, Model, all_open


def pinned_locations(model: Model) -> list[BitLocation] | None:
    """Pin each location to its current fragment. Return None if there are none, or if they break a rule."""
    holds = current_fragments(model)
    if not holds or not holds.keys() <= {state.name for state in model.states}:
        return None
    if not model.problem.overlap and sum(map(len, holds.values())) > len(set().union(*holds.values())):
        return None
    kept = [model.mask(holds.get(state.name, ())) for state in model.states]
    if not all(
        model.accepts(location, columns) for location, columns in zip(model.locations, kept, strict=True) if columns
    ):
        return None
    taken = 0 if model.problem.overlap else union(kept)
    return [
        replace(location, pinned=state.name in holds, kept=columns, barred=taken & ~columns)
        for state, location, columns in zip(model.states, model.locations, kept, strict=True)
    ]


def current_fragments(model: Model) -> dict[str, set[str]]:
    """Return each location's current fragment, without the columns that are no longer stored."""
    stored = set(model.problem.columns)
    return {state.name: kept for state in model.problem.locations or () if (kept := stored.intersection(state.holds))}


def match_locations(model: Model, fragments: Collection[int]) -> BitPlan | None:
    """Match fragments to locations, or return None. Prefer early locations, then few new columns, then column order."""
    ordered, locations = sorted(fragments, key=bits), model.locations
    if len(ordered) > len(locations):
        return None
    if all_open(locations[: len(ordered)]):
        return dict(enumerate(ordered))
    # Each weight exceeds the largest possible sum of the less important terms.
    per_column = len(ordered) ** 2 * len(locations) + 1
    per_position = per_column * (len(ordered) * model.rules.width + 1)
    refused = per_position * (len(ordered) * len(locations) + 1)
    costs = []
    for number, columns in enumerate(ordered):
        accepted = {location: model.accepts(location, columns) for location in set(locations)}
        costs.append(
            [
                position * (per_position - number) + (columns & ~location.seen).bit_count() * per_column
                if accepted[location]
                else refused
                for position, location in enumerate(locations)
            ]
        )
    chosen = _cheapest_assignment(costs)
    if any(costs[number][position] == refused for position, number in chosen.items()):
        return None
    return {position: ordered[number] for position, number in chosen.items()}


def name_fragments(model: Model, plan: BitPlan, keep: bool) -> dict[str, tuple[str, ...]]:
    """Turn the plan into names. Each free column joins the smallest fragment, preferring locations that saw it."""
    fragments = {
        model.states[position].name: {model.names[bit] for bit in bits(plan[position])} for position in sorted(plan)
    }
    if keep:
        for name, columns in current_fragments(model).items():
            fragments[name] |= columns
    assigned = set().union(*fragments.values())
    seen_by: dict[str, list[set[str]]] = {}
    for state in (model.states[position] for position in sorted(plan)):
        for column in state.seen:
            seen_by.setdefault(column, []).append(fragments[state.name])
    for column in sorted(model.free, key=lambda column: column not in seen_by):
        if column not in assigned:
            min(seen_by.get(column) or fragments.values(), key=len).add(column)
    order = {column: number for number, column in enumerate(model.problem.columns)}
    return {name: tuple(sorted(columns, key=order.__getitem__)) for name, columns in fragments.items()}


def _cheapest_assignment(costs: Sequence[Sequence[int]]) -> dict[int, int]:
    """Give each row its own position at the least total cost (the Hungarian method). Map each position to its row."""
    positions = range(len(costs[0]))
    price = [0] * len(positions)
    owner: dict[int, int] = {}
    for row, own_costs in enumerate(costs):
        distance = {position: own_costs[position] - price[position] for position in positions}
        previous: dict[int, int] = {}
        reached: dict[int, int] = {}
        while (position := min(distance, key=distance.__getitem__)) in owner:
            reached[position] = distance.pop(position)
            moved = costs[owner[position]]
            base = reached[position] - moved[position] + price[position]
            for other, known in distance.items():
                if (detour := base + moved[other] - price[other]) < known:
                    distance[other], previous[other] = detour, position
        for other, length in reached.items():
            price[other] += length - distance[position]
        while position in previous:
            owner[position] = owner[previous[position]]
            position = previous[position]
        owner[position] = row
    return owner
