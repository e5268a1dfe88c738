"""The float64 depth-first search: the paper's algorithms 5 and 6, for problems that lanes do not suit.

Instead of summing distances from the top, each level holds the room that it and the levels under
it may spend. A level a trillion times finer than those above is then searched at its own precision.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import at, keep_rolled, multiply_add, nearest, put
from spheredec._compiled.meter import must_stop
from spheredec._compiled.processor import LANES
from spheredec._search.keep import DIVE, SLACK, Found, Plan, fill_slot, last_difference, offer
from spheredec._search.problem import Alphabet, Box, Problems, basis_index, box_cost
from spheredec._search.tally import Tally, choose, need_beside, open_tally, record

_WORK_OF_A_NODE = 8
_ROUNDING = 2.0**-48

# The rows of `Path.levels`.
_POINT, _VALUE, _CENTRE, _BELOW, _ABOVE, _COST, _SPENT, _ROOM, _BEST_TAIL = range(9)


class Path(NamedTuple):
    """Working space for the path from the root to the node in hand."""

    levels: Floats  # (9, n + 1)
    sums: Floats  # (n, n + 1): target[k] less the terms of levels j and up; the paper's F
    stale: Integers  # (n,): the highest level whose term in sums[k] is out of date; the paper's d
    options: Integers  # (n, widest + 1): how many of an alphabet's values are untried, and which
    option_costs: Floats  # (n, widest)


def new_path(n: int, widest: int) -> Path:
    """Return working space for dimension n."""
    options = np.zeros((n, widest + 1), np.int64), np.zeros((n, widest))
    return Path(np.zeros((9, n + 1)), np.zeros((n, n + 1)), np.zeros(n, np.int64), *options)


@step
def _measure_tails(problems: Problems, box: Box | None, item: int, point: Floats, tails: Floats) -> None:
    """Put into `tails[k]` the part of a point's distance that levels k and under add."""
    group, lane = item // LANES, item % LANES
    basis, column = basis_index(problems.weight, group, lane)
    for level in range(len(point) - 1, -1, -1):
        centre = at(problems.target, (group, level, lane))
        for j in range(len(point) - 1, level, -1):
            keep_rolled()
            centre = multiply_add(-at(point, (j,)), at(problems.mu, (basis, level, j, column)), centre)
        gap = centre - point[level]
        tails[level] = gap * gap * at(problems.weight, (basis, level, column))
        if box is not None:
            tails[level] += box_cost(box, group, level, lane, point[level])
    for level in range(1, len(point)):
        keep_rolled()
        tails[level] += tails[level - 1]


@step
def _next_integer(levels: Floats, level: int, low: float, high: float, weight: float) -> float:
    """Take the nearest untried integer within the bounds, and return its squared distance."""
    below, above, centre = levels[_BELOW, level], levels[_ABOVE, level], levels[_CENTRE, level]
    if below >= low and (above > high or centre - below < above - centre):
        value = below
        levels[_BELOW, level] = below - 1
    elif above <= high:
        value = above
        levels[_ABOVE, level] = above + 1
    else:
        return np.inf
    levels[_POINT, level] = levels[_VALUE, level] = value
    return float((centre - value) * (centre - value) * weight)


@step
def _price_alphabet(
    alphabet: Alphabet, tally: Tally | None, item: int, path: Path, level: int, centre: float, weight: float
) -> None:
    """List the costs of a level's values, leaving out those that are already of no use."""
    row, spent = at(alphabet.row, (item, level)), at(path.levels, (_SPENT, level + 1))
    length, room, listed = at(alphabet.length, (row,)), at(path.levels, (_ROOM, level)), 0
    first = 0 if length else int(at(path.levels, (_POINT, level + 1)))
    beside = np.inf if tally is None else need_beside(tally, level)
    for index in range(first, first + max(1, length)):
        keep_rolled()
        gap = centre - at(alphabet.values, (row, index))
        cost = multiply_add(gap * gap, weight, at(alphabet.extra, (item, row, index)))
        useful = (cost <= room) & (cost < np.inf)
        if tally is not None:
            useful &= spent + cost < max(beside, at(tally.need, (level, index)))
        put(path.option_costs, (level, listed), cost)
        put(path.options, (level, listed + 1), index)
        listed += useful
    put(path.options, (level, 0), listed)


@step
def _next_letter(alphabet: Alphabet, item: int, path: Path, level: int) -> float:
    """Take the cheapest of the listed values off the list, and return its cost."""
    last = at(path.options, (level, 0)) - 1
    if last < 0:
        return np.inf
    cheapest, cost = last, at(path.option_costs, (level, last))
    for slot in range(last):
        keep_rolled()
        option = at(path.option_costs, (level, slot))
        cheapest = slot if option < cost else cheapest
        cost = min(cost, option)
    index = at(path.options, (level, cheapest + 1))
    put(path.option_costs, (level, cheapest), at(path.option_costs, (level, last)))
    put(path.options, (level, cheapest + 1), at(path.options, (level, last + 1)))
    put(path.options, (level, 0), last)
    put(path.levels, (_POINT, level), index)
    put(path.levels, (_VALUE, level), at(alphabet.values, (at(alphabet.row, (item, level)), index)))
    return cost


@step
def _project(path: Path, mu: Floats, basis: int, column: int, level: int) -> float:
    """Bring one row of sums up to date, computing only the terms that have changed."""
    start = at(path.stale, (level,))
    centre = at(path.sums, (level, start + 1))
    for j in range(start, level, -1):
        keep_rolled()
        centre = multiply_add(-at(path.levels, (_VALUE, j)), at(mu, (basis, level, j, column)), centre)
        put(path.sums, (level, j), centre)
    below = max(level - 1, 0)
    put(path.stale, (below,), max(at(path.stale, (below,)), start))
    put(path.stale, (level,), level + 1)
    return centre


@step
def _offer_closest(found: Found, item: int, levels: Floats, grain: float) -> None:
    """Compare the leaf in hand with the best point, on the levels from their last difference down."""
    n = levels.shape[1] - 1
    point, distance = levels[_POINT, :n], levels[_SPENT, 0]
    fork = last_difference(point, found.coefficients[item, 0]) if found.size[item] else n
    tail, better = 0.0, fork == n
    for level in range(n):
        tail += levels[_COST, level]
        levels[_ROOM, level] = min(levels[_ROOM, level], tail * (1 + SLACK))
        if level == fork:
            best_tail = levels[_BEST_TAIL, level]
            better = tail < best_tail
            if max(grain, abs(tail - best_tail)) <= SLACK * tail:
                found.runner_up[item] = min(found.runner_up[item], distance)
    if better:
        fill_slot(found, item, 0, point, distance)
        found.size[item] = 1
        found.limit[item] = min(found.limit[item], distance)
        tail = 0.0
        for level in range(n):
            tail += levels[_COST, level]
            levels[_BEST_TAIL, level] = tail


@step
def _set_rooms(found: Found, item: int, levels: Floats, grain: float) -> None:
    """Give each level of the path its room, from the radius."""
    limit, k = found.limit[item], found.distance.shape[1]
    # A full list cannot be improved by differences that float64 does not see.
    settled = k > 1 and found.size[item] == k and SLACK * limit < grain
    limit *= 1 - _ROUNDING if settled else 1 + SLACK
    for level in range(levels.shape[1] - 1):
        keep_rolled()
        levels[_ROOM, level] = limit - levels[_SPENT, level + 1]


@step
def depth_first(
    problems: Problems,
    box: Box | None,
    alphabet: Alphabet | None,
    tally: Tally | None,
    found: Found,
    plan: Plan,
    item: int,
    path: Path,
    meter: Integers,
) -> bool:
    """Make one pass over one problem. Return whether it was completed."""
    group, lane = item // LANES, item % LANES
    basis, column = basis_index(problems.weight, group, lane)
    n, k, levels = len(path.stale), found.distance.shape[1], path.levels
    diving = found.stage[item] == DIVE
    for level in range(n):
        path.sums[level, n] = problems.target[group, level, lane]
        path.stale[level] = n - 1
    if alphabet is None and k == 1 and found.size[item]:
        _measure_tails(problems, box, item, found.coefficients[item, 0], levels[_BEST_TAIL])
    if tally is not None and alphabet is not None:
        open_tally(tally, item, alphabet.row[item])
    _set_rooms(found, item, levels, plan.grain)

    level, entering, low, high = n - 1, True, -np.inf, np.inf
    while level < n:
        weight, spent = at(problems.weight, (basis, level, column)), at(levels, (_SPENT, level + 1))
        if box is not None:
            low, high = at(box.low, (group, level, lane)), at(box.high, (group, level, lane))
        elif plan.symmetric:
            low = 0.0 if spent == 0 else -np.inf
        if entering:
            if must_stop(meter, _WORK_OF_A_NODE) and not diving:
                return False
            centre, entering = _project(path, problems.mu, basis, column, level), False
            if alphabet is not None:
                _price_alphabet(alphabet, tally, item, path, level, centre, weight)
            else:
                first = min(max(nearest(centre), low), high)
                levels[_CENTRE, level], levels[_ABOVE, level], levels[_BELOW, level] = centre, first, first - 1

        if alphabet is not None:
            cost = _next_letter(alphabet, item, path, level)
        elif must_stop(meter, _WORK_OF_A_NODE) and not diving:  # a level may have very many children
            return False
        else:
            cost = _next_integer(levels, level, low, high, weight)
        room = at(levels, (_ROOM, level))
        if cost == np.inf or not cost <= room:
            level += 1
            continue
        if box is not None:
            cost += box_cost(box, group, level, lane, at(levels, (_VALUE, level)))
        put(levels, (_COST, level), cost)
        put(levels, (_SPENT, level), spent + cost)
        wanted = cost <= room
        if tally is not None:
            wanted &= spent + cost < choose(tally, level, int(at(levels, (_POINT, level))))

        if wanted and level > 0:
            put(levels, (_ROOM, level - 1), room - cost)
            level, entering = level - 1, True
        elif wanted and not (plan.symmetric and spent + cost == 0):
            _keep_leaf(alphabet, tally, found, plan, item, levels)
            if found.size[item] == k and (diving or plan.fixed_radius):
                break
    return True


@step
def _keep_leaf(
    alphabet: Alphabet | None, tally: Tally | None, found: Found, plan: Plan, item: int, levels: Floats
) -> None:
    """Hand the leaf in hand to the policy, and tighten the path's rooms."""
    point, distance = levels[_POINT, : levels.shape[1] - 1], levels[_SPENT, 0]
    if tally is not None and alphabet is not None:
        record(tally, item, alphabet.row[item], point, distance)
        if distance + tally.clip[item] >= found.limit[item]:
            return
        found.limit[item] = distance + tally.clip[item]
    elif alphabet is None and found.distance.shape[1] == 1:
        _offer_closest(found, item, levels, plan.grain)
        return
    else:
        offer(found, plan, item, point, distance)
    _set_rooms(found, item, levels, plan.grain)
