"""The paper's Algorithms 1 and 2. On open sites they are exactly as published."""

from collections.abc import Iterable, Sequence

from .bitsets import bits, union
from .model import Bin, Model, Plan, Site, Unit


def first_fit(model: Model, order: Iterable[int], sites: Sequence[Site], start: Plan | None = None) -> Plan | None:
    """Algorithm 1: each unit not yet covered joins the first fragment that stays safe, or opens a new one.

    None if a unit fits on no site that is left.
    """
    bins = {position: Bin(model, site) for position, site in enumerate(sites) if site.pinned}
    for position, columns in (start or {}).items():
        bins[position] = filled(model, sites[position], columns)
    holding = [0] * model.rules.width  # for each column, the sites that hold it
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
        home = _home(model, unit, bins, sites)
        if home is None:
            return None
        bins[home].add(unit)
        for column in wanted:
            holding[column] |= 1 << home
    return {position: fragment.columns for position, fragment in bins.items()}


def filled(model: Model, site: Site, columns: int) -> Bin:
    fragment = Bin(model, site)
    fragment.columns |= columns
    fragment.known = model.rules.close(columns, fragment.known)
    return fragment


def degrees(model: Model) -> list[int]:
    """For each unit, the number of forbidden sets that it meets."""
    meeting = [0] * model.rules.width
    for number, columns in enumerate(model.rules.forbidden):
        bit = 1 << number
        for column in columns:
            meeting[column] |= bit
    return [union(map(meeting.__getitem__, unit.known)).bit_count() for unit in model.units]


def by_falling_degree(model: Model) -> list[int]:
    """The order that turns Algorithm 1 into Algorithm 2. Ties stay as given."""
    degree = degrees(model)
    return sorted(range(len(degree)), key=lambda index: -degree[index])


def _home(model: Model, unit: Unit, bins: dict[int, Bin], sites: Sequence[Site]) -> int | None:
    rivals = unit.rivals
    for position, fragment in bins.items():
        if not rivals & fragment.known and fragment.fits(unit.columns, unit.knows):
            return position
    for position, site in enumerate(sites):
        if position not in bins and (fragment := Bin(model, site)).fits(unit.columns, unit.knows):
            bins[position] = fragment
            return position
    return None
