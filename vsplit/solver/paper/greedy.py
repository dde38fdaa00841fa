"""The paper's Algorithms 1 and 2. On open locations they are exactly as published."""

from collections.abc import Iterable, Sequence

from vsplit.solver.model.bitsets import bits, transpose, union
from vsplit.solver.model.model import Bin, BitLocation, BitPlan, Model, Unit


def first_fit(
    model: Model, order: Iterable[int], locations: Sequence[BitLocation], start: BitPlan | None = None
) -> BitPlan | None:
    """Run Algorithm 1: each unit not yet covered joins the first fragment that stays safe, or opens a new one.

    Return None if some unit fits no location.
    """
    bins = {position: Bin(model, location) for position, location in enumerate(locations) if location.pinned}
    for position, columns in (start or {}).items():
        bins[position] = filled(model, locations[position], columns)
    holding = [0] * model.rules.width  # Entry i is the bitset of the locations that hold column i.
    for position, fragment in bins.items():
        for column in bits(fragment.columns):
            holding[column] |= 1 << position
    for index in order:
        unit = model.units[index]
        wanted, covering = unit.known if unit.knows == unit.columns else bits(unit.columns), -1
        for column in wanted:
            covering &= holding[column]
        if covering:
            continue
        home = _home(model, unit, bins, locations)
        if home is None:
            return None
        bins[home].add(unit)
        for column in wanted:
            holding[column] |= 1 << home
    return {position: fragment.columns for position, fragment in bins.items()}


def filled(model: Model, location: BitLocation, columns: int) -> Bin:
    fragment = Bin(model, location)
    fragment.columns |= columns
    fragment.known = model.rules.close(columns, fragment.known)
    return fragment


def degrees(model: Model) -> list[int]:
    """Return, for each unit, the number of forbidden sets that it intersects."""
    meeting = transpose(model.rules.forbidden, model.rules.width)
    return [union(map(meeting.__getitem__, unit.known)).bit_count() for unit in model.units]


def by_falling_degree(model: Model) -> list[int]:
    """Return the order of units that turns Algorithm 1 into Algorithm 2. Ties keep their order."""
    degree = degrees(model)
    return sorted(range(len(degree)), key=lambda index: -degree[index])


def _home(model: Model, unit: Unit, bins: dict[int, Bin], locations: Sequence[BitLocation]) -> int | None:
    rivals = unit.rivals
    for position, fragment in bins.items():
        if not rivals & fragment.known and fragment.fits(unit.columns, unit.knows):
            return position
    for position, location in enumerate(locations):
        if position not in bins and (fragment := Bin(model, location)).fits(unit.columns, unit.knows):
            bins[position] = fragment
            return position
    return None
