"""The float64 depth-first search: the paper's algorithms 5 and 6, for problems that lanes do not suit.

Instead of summing distances from the top, each level holds the room that it and the levels under
it may spend. A level a trillion times finer than those above is then searched at its own precision.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import at, keep_rolled, multiply_add, nearest
from spheredec._compiled.meter import must_stop
from spheredec._compiled.processor import LANES
from spheredec._search.keep import DIVE, SLACK, Found, Plan, last_difference, offer, put
from spheredec._search.problem import Alphabet, Box, Problems, basis_index, box_cost
from spheredec._search.tally import Tally, choose, level_need, open_tally, record

_WORK_OF_A_NODE = 8
_ROUNDING = 2.0**-48

# The rows of `Path.levels`.
_POINT, _VALUE, _CENTRE, _BELOW, _ABOVE, _COST, _SPENT, _ROOM, _BEST_TAIL = range(9)


class Path(NamedTuple):
    """Working space for the path from the root to the node in hand."""

    levels: Floats  # (9, n + 1)
    sums: Floats  # (n, n + 1): target[k] less the terms of levels j and up; the paper's F
    stale: Integers  # (n,): the highest level whose term in sums[k] is out of date; the paper's d
    options: Floats  # (n, widest): the costs of an alphabet's values not yet tried


def new_path(n: int, widest: int) -> Path:
    """Return working space for dimension n."""
    return Path(np.zeros((9, n + 1)), np.zeros((n, n + 1)), np.zeros(n, np.int64), np.zeros((n, widest)))


@step
def point_distance(problems: Problems, box: Box | None, item: int, point: Floats, tails: Floats) -> float:
    """Return a point's distance, and put into `tails[k]` the part that levels k and under add."""
    group, lane = item // LANES, item % LANES
    basis, column = basis_index(problems.weight, group, lane)
    distance = 0.0
    for level in range(len(point) - 1, -1, -1):
        centre = at(problems.target, (group, level, lane))
        for j in range(len(point) - 1, level, -1):
            keep_rolled()
            centre = multiply_add(-at(point, (j,)), at(problems.mu, (basis, level, j, column)), centre)
        gap = centre - point[level]
        tails[level] = gap * gap * at(problems.weight, (basis, level, column))
        if box is not None:
            tails[level] += box_cost(box, group, level, lane, point[level])
        distance += tails[level]
    for level in range(1, len(point)):
        keep_rolled()
        tails[level] += tails[level - 1]
    return distance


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
def _price_alphabet(alphabet: Alphabet, item: int, path: Path, level: int, weight: float) -> None:
    row, centre = alphabet.row[item, level], path.levels[_CENTRE, level]
    for index in range(max(1, alphabet.length[row])):
        keep_rolled()
        entry = index if alphabet.length[row] else int(path.levels[_POINT, level + 1])
        gap = centre - at(alphabet.values, (row, entry))
        path.options[level, index] = gap * gap * weight + at(alphabet.extra, (item, row, entry))


@step
def _next_letter(alphabet: Alphabet, item: int, path: Path, level: int) -> float:
    """Take the cheapest untried value of the level's row, and return its cost."""
    row = alphabet.row[item, level]
    cheapest, cost = 0, at(path.options, (level, 0))
    for index in range(1, alphabet.length[row]):
        keep_rolled()
        option = at(path.options, (level, index))
        cheapest = index if option < cost else cheapest
        cost = min(cost, option)
    path.options[level, cheapest] = np.inf
    entry = cheapest if alphabet.length[row] else int(path.levels[_POINT, level + 1])
    path.levels[_POINT, level], path.levels[_VALUE, level] = entry, alphabet.values[row, entry]
    return float(cost)


@step
def _project(path: Path, mu: Floats, basis: int, column: int, level: int) -> float:
    """Bring one row of sums up to date, computing only the terms that have changed."""
    start = path.stale[level]
    centre = at(path.sums, (level, start + 1))
    for j in range(start, level, -1):
        keep_rolled()
        centre = multiply_add(-at(path.levels, (_VALUE, j)), at(mu, (basis, level, j, column)), centre)
        path.sums[level, j] = centre
    if level > 0:
        path.stale[level - 1] = max(path.stale[level - 1], start)
    path.stale[level] = level + 1
    return float(centre)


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
        put(found, item, 0, point, distance)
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
        point_distance(problems, box, item, found.coefficients[item, 0], levels[_BEST_TAIL])
    if tally is not None:
        open_tally(tally)
    _set_rooms(found, item, levels, plan.grain)

    level, entering, low, high = n - 1, True, -np.inf, np.inf
    while level < n:
        weight = at(problems.weight, (basis, level, column))
        if box is not None:
            low, high = box.low[group, level, lane], box.high[group, level, lane]
        elif plan.symmetric:
            low = 0.0 if levels[_SPENT, level + 1] == 0 else -np.inf
        if entering:
            levels[_CENTRE, level] = _project(path, problems.mu, basis, column, level)
            levels[_ABOVE, level] = min(max(nearest(levels[_CENTRE, level]), low), high)
            levels[_BELOW, level] = levels[_ABOVE, level] - 1
            if alphabet is not None:
                _price_alphabet(alphabet, item, path, level, weight)
            entering = False
        if not diving and must_stop(meter, _WORK_OF_A_NODE):
            return False

        if alphabet is not None:
            cost = _next_letter(alphabet, item, path, level)
        else:
            cost = _next_integer(levels, level, low, high, weight)
        exhausted = not (cost <= levels[_ROOM, level] and cost < np.inf)
        if tally is not None:
            exhausted |= levels[_SPENT, level + 1] + cost >= level_need(tally, level)
        if exhausted:
            level += 1
            continue
        if box is not None:
            cost += box_cost(box, group, level, lane, levels[_VALUE, level])
        levels[_COST, level] = cost
        levels[_SPENT, level] = distance = levels[_SPENT, level + 1] + cost
        wanted = cost <= levels[_ROOM, level]
        if tally is not None:
            wanted &= distance < choose(tally, level, int(levels[_POINT, level]))

        if wanted and level > 0:
            levels[_ROOM, level - 1] = levels[_ROOM, level] - cost
            level, entering = level - 1, True
        elif wanted and not (plan.symmetric and distance == 0):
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
        found.limit[item] = min(found.limit[item], distance + tally.clip[item])
    elif alphabet is None and found.distance.shape[1] == 1:
        _offer_closest(found, item, levels, plan.grain)
        return
    else:
        offer(found, item, point, distance)
    _set_rooms(found, item, levels, plan.grain)
