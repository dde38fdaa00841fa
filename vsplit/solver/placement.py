"""From fragments to locations: who gets which, what each place keeps, and where the free columns go."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from .bitsets import bits, union
from .model import Model, Plan, Site, all_open


def pinned_sites(model: Model) -> list[Site] | None:
    """The sites, each bound to keep what it holds. None if nothing is held, or if that already breaks a rule."""
    holds = current_fragments(model)
    if not holds or not holds.keys() <= {place.name for place in model.locations}:
        return None
    if not model.problem.overlap and sum(map(len, holds.values())) > len(set().union(*holds.values())):
        return None
    kept = [model.mask(holds.get(place.name, ())) for place in model.locations]
    if not all(model.accepts(site, columns) for site, columns in zip(model.sites, kept, strict=True) if columns):
        return None
    taken = 0 if model.problem.overlap else union(kept)
    return [
        replace(site, pinned=place.name in holds, kept=columns, barred=taken & ~columns)
        for place, site, columns in zip(model.locations, model.sites, kept, strict=True)
    ]


def current_fragments(model: Model) -> dict[str, set[str]]:
    """What each place holds of the columns that are still stored."""
    stored = set(model.problem.columns)
    return {place.name: kept for place in model.problem.locations or () if (kept := stored.intersection(place.holds))}


def seat(model: Model, fragments: Collection[int]) -> Plan | None:
    """Give the fragments the earliest sites possible, then send the fewest new columns, then keep column order."""
    ordered, sites = sorted(fragments, key=bits), model.sites
    if len(ordered) > len(sites):
        return None
    if all_open(sites[: len(ordered)]):
        return dict(enumerate(ordered))
    # Each weight exceeds all that the lesser terms can add up to.
    per_column = len(ordered) ** 2 * len(sites) + 1
    per_position = per_column * (len(ordered) * model.rules.width + 1)
    refused = per_position * (len(ordered) * len(sites) + 1)
    costs = []
    for number, columns in enumerate(ordered):
        welcome = {site: model.accepts(site, columns) for site in set(sites)}
        costs.append(
            [
                slot * (per_position - number) + (columns & ~site.seen).bit_count() * per_column
                if welcome[site]
                else refused
                for slot, site in enumerate(sites)
            ]
        )
    seating = _cheapest_assignment(costs)
    if any(costs[number][slot] == refused for slot, number in seating.items()):
        return None
    return {slot: ordered[number] for slot, number in seating.items()}


def name_fragments(model: Model, plan: Plan, keep: bool) -> dict[str, tuple[str, ...]]:
    """Name locations and columns, and deal each free column to the smallest fragment, by choice one that saw it."""
    locations = [model.locations[slot] for slot in sorted(plan)]
    fragments = {model.locations[slot].name: {model.names[bit] for bit in bits(plan[slot])} for slot in sorted(plan)}
    if keep:
        for name, columns in current_fragments(model).items():
            fragments[name] |= columns
    placed = set().union(*fragments.values())
    witnesses: dict[str, list[set[str]]] = {}
    for place in locations:
        for column in place.seen:
            witnesses.setdefault(column, []).append(fragments[place.name])
    for column in sorted(model.free, key=lambda column: column not in witnesses):
        if column not in placed:
            min(witnesses.get(column) or fragments.values(), key=len).add(column)
    position = {column: number for number, column in enumerate(model.problem.columns)}
    return {name: tuple(sorted(columns, key=position.__getitem__)) for name, columns in fragments.items()}


def _cheapest_assignment(costs: Sequence[Sequence[int]]) -> dict[int, int]:
    """The Hungarian method: a slot of its own for each row, at the least total cost. Returns slot -> row."""
    slots = range(len(costs[0]))
    price = [0] * len(slots)
    owner: dict[int, int] = {}
    for row, own_costs in enumerate(costs):
        distance = {slot: own_costs[slot] - price[slot] for slot in slots}
        previous: dict[int, int] = {}
        reached: dict[int, int] = {}
        while (slot := min(distance, key=distance.__getitem__)) in owner:
            reached[slot] = distance.pop(slot)
            moved = costs[owner[slot]]
            base = reached[slot] - moved[slot] + price[slot]
            for other, known in distance.items():
                if (detour := base + moved[other] - price[other]) < known:
                    distance[other], previous[other] = detour, slot
        for other, length in reached.items():
            price[other] += length - distance[slot]
        while slot in previous:
            owner[slot] = owner[previous[slot]]
            slot = previous[slot]
        owner[slot] = row
    return owner
