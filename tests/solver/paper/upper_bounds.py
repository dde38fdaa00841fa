"""The paper's upper bounds on the number of fragments. The tests hold the methods to them."""

import math
from collections import Counter

from vsplit.solver.model.model import Model
from vsplit.solver.paper.greedy import degrees


def probabilistic_upper_bound(model: Model) -> float:
    """Some plan has at most 2 (2kd)^k ln n fragments: k the largest set, d the forbidden degree, n the columns."""
    if not model.rules.forbidden:
        return 1
    largest = max(_largest_unit(model), *map(len, model.rules.forbidden))
    return math.log(model.rules.width) * 2 * math.pow(2 * largest * _forbidden_degree(model), largest)


def greedy_upper_bound(model: Model) -> int:
    """Algorithm 1 stays within this in any order."""
    return _largest_unit(model) * _forbidden_degree(model) * _unit_degree(model) + 1


def heuristic_upper_bound(model: Model) -> int:
    """Algorithm 2 stays within this: the i-th unit opens at most fragment i, and only so many can refuse it."""
    return max((min(refusals + 1, step) for step, refusals in enumerate(_refusals(model), 1)), default=0)


def refined_upper_bound(model: Model) -> int:
    """The paper's remark on Algorithm 2: a unit opens a fragment only if all the others can refuse it."""
    size = 1
    for refusals in _refusals(model)[1:]:
        size += refusals >= size
    return size + 1


def _refusals(model: Model) -> list[int]:
    copies = _unit_degree(model)
    return sorted((degree * copies for degree in degrees(model)), reverse=True)


def _largest_unit(model: Model) -> int:
    return max((len(unit.known) for unit in model.units), default=0)


def _forbidden_degree(model: Model) -> int:
    return max(Counter(column for columns in model.rules.forbidden for column in columns).values(), default=0)


def _unit_degree(model: Model) -> int:
    return max((knowers.bit_count() for knowers in model.knowers), default=0)
