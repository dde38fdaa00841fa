"""The paper's lower bound on the number of fragments. It assumes that each unit is safe alone."""

from vsplit.solver.model.model import Model


def degree_lower_bound(model: Model) -> int:
    """Every fragment omits a column of each forbidden set, so it also omits all the units that know that column."""
    total = len(model.units)
    if not total:
        return 0
    degree = [knowers.bit_count() for knowers in model.knowers]
    left_out = max((min(map(degree.__getitem__, columns)) for columns in model.rules.forbidden), default=0)
    return -(-total // (total - left_out))
