"""The radius schedule: start tight, and grow until a pass ends with its points inside the radius.

A sweep is an exact pass. In high dimensions a scout goes first: a pruned pass, far cheaper, which
usually finds the closest point and so lets the sweep start from the final radius. The schedule
changes how long a search takes, never what it finds.
"""

import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import (
    Vector,
    as_bits,
    at,
    doubles,
    fetch,
    from_bits,
    integers,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    nearest,
    singles,
    smaller,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._search.estimate import log_ball_volume
from spheredec._search.keep import DIVE, DONE, SCOUT, SLACK, SWEEP, Found, Plan, in_doubt
from spheredec._search.lane_tables import TAPER, Tables
from spheredec._search.problem import Box, Problems, basis_index, lane_box_cost, nearest_within

_SCOUT_FROM = 26  # dimension
_SCOUT_HEAD_START = 0.15  # share of the radius that a scout may spend beyond a level's even share
_FIRST_PASS_WIDTH = 40.0  # nodes on the widest level
_FIRST_PASS_POINTS = 3.0  # for each point wanted
_SAFETY_SWEEP = 0.7  # after a scout that failed, in case pruning hid a very close point
_LEAST_RADIUS = 1e-300

# The rows of `Start.lanes` that follow the n coefficients.
_DISTANCE, _RIVAL, _RADIUS = range(3)


class Start(NamedTuple):
    """Working space for the Babai points of a group."""

    lanes: Floats  # (n + 3, LANES)
    log_volume: Floats  # (n + 1,): log2 of the unit ball's volume in each dimension


def new_start(n: int) -> Start:
    """Return working space for dimension n."""
    return Start(np.zeros((n + 3, LANES)), log_ball_volume(n) / math.log(2))


@step
def _rough_log2(value: Vector) -> Vector:
    return singles(as_bits(singles(smaller(larger(value, 1e-30), 1e30)))) * 2.0**-23 - 126.94


@step
def _rough_exp2(value: Vector) -> Vector:
    return doubles(from_bits(integers((smaller(larger(value, -100.0), 100.0) + 126.94) * 2.0**23)))


@step
def _cheap_radius(problems: Problems, group: int, start: Start, log_k: float) -> Vector:
    """Return the largest squared radius at which the Gaussian heuristic expects little work."""
    n = problems.target.shape[1]
    basis, _ = basis_index(problems.weight, group, 0)
    unit = fetch(problems.weight, (basis, n - 1))
    inverse = 1.0 / unit
    log_cell, log_radius = singles(0.0), singles(np.inf)
    for depth in range(1, n + 1):
        keep_rolled()
        log_cell += _rough_log2(fetch(problems.weight, (basis, n - depth)) * inverse)
        log_nodes = log_k + (math.log2(_FIRST_PASS_POINTS) if depth == n else math.log2(_FIRST_PASS_WIDTH))
        allowed = (log_cell + 2 * (log_nodes - start.log_volume[depth])) * (1 / depth)
        log_radius = smaller(allowed, log_radius)
    return _rough_exp2(log_radius) * unit


@step
def _babai(problems: Problems, box: Box | None, group: int, lanes: Floats) -> None:
    """Round level by level; note the distance, and a lower bound on that of any other point."""
    n = problems.target.shape[1]
    basis, _ = basis_index(problems.weight, group, 0)
    distance, rival = doubles(0.0), doubles(np.inf)
    for level in range(n - 1, -1, -1):
        centre = load(problems.target, (group, level))
        for j in range(n - 1, level, -1):
            keep_rolled()
            centre = multiply_add(-load(lanes, (j,)), fetch(problems.mu, (basis, level, j)), centre)
        weight = fetch(problems.weight, (basis, level))
        value, extra = nearest(centre), doubles(0.0)
        second = 1.0 - magnitude(centre - value)
        if box is not None:
            low, high = load(box.low, (group, level)), load(box.high, (group, level))
            value = nearest_within(centre, low, high)
            down = where(value > low, centre - (value - 1.0), np.inf)
            second = smaller(down, where(value < high, value + 1.0 - centre, np.inf))
            slope, bulge = load(box.slope, (group, level)), load(box.bulge, (group, level))
            extra = lane_box_cost(slope, bulge, value - low, high - value)
        rival = smaller(distance + second * second * weight, rival)
        distance += (centre - value) * (centre - value) * weight + extra
        store(lanes, (level,), value)
    store(lanes, (n + _DISTANCE,), distance)
    store(lanes, (n + _RIVAL,), rival)


@step
def _open_pass(found: Found, item: int, stage: int, radius: float) -> None:
    if found.distance.shape[1] == 1 and found.size[item]:
        radius = min(radius, found.distance[item, 0])
    found.stage[item] = stage
    found.opening[item] = found.limit[item] = radius


@step
def _first_stage(found: Found, box: Box | None) -> int:
    _, k, n = found.coefficients.shape
    return SCOUT if box is None and k == 1 and n >= _SCOUT_FROM else SWEEP


@step
def begin(problems: Problems, box: Box | None, found: Found, plan: Plan, group: int, start: Start, dive: bool) -> None:
    """Give each problem of a group a first point and a first radius. With `dive`, a pass finds the point."""
    count, k, n = found.coefficients.shape
    lanes = start.lanes
    store(lanes, (n + _RADIUS,), _cheap_radius(problems, group, start, math.log2(k) if k > 1 else 0.0))
    _babai(problems, box, group, lanes)
    for item in range(group * LANES, min(count, (group + 1) * LANES)):
        lane = item % LANES
        if plan.fixed_radius:
            _open_pass(found, item, SWEEP, found.radius[item])
            continue
        found.radius[item] = max(found.radius[item], lanes[n + _RADIUS, lane], _LEAST_RADIUS)
        if dive:
            _open_pass(found, item, DIVE, np.inf)
            continue
        if k == 1:
            for level in range(n):
                keep_rolled()
                found.coefficients[item, 0, level] = at(lanes, (level, lane))
            found.distance[item, 0], found.size[item] = lanes[n + _DISTANCE, lane], 1
            if plan.symmetric:  # Babai gave zero; the first basis vector is a point that counts
                basis, column = basis_index(problems.weight, group, lane)
                found.coefficients[item, 0, 0], found.distance[item, 0] = 1, problems.weight[basis, 0, column]
            elif found.distance[item, 0] * (1 + 2 * SLACK) < lanes[n + _RIVAL, lane]:
                found.stage[item] = DONE
                continue
        _open_pass(found, item, _first_stage(found, box), found.radius[item])


@step
def set_tapers(found: Found, group: int, lanes: int, tables: Tables) -> None:
    """Set the share of the radius that each depth may spend: all of it, except in a scout."""
    n = found.coefficients.shape[2]
    for lane in range(LANES):
        keep_rolled()
        scouting = lanes >> lane & 1 and found.stage[group * LANES + lane] == SCOUT
        tables.levels[0, TAPER, lane] = _SCOUT_HEAD_START if scouting else 1.0
    head_start = load(tables.levels, (0, TAPER))
    for depth in range(n + 1):
        keep_rolled()
        store(tables.levels, (depth, TAPER), smaller(head_start + (depth + 1) / n, 1.0))


@step
def advance(found: Found, box: Box | None, plan: Plan, item: int, work: float) -> None:
    """Choose a problem's next pass, after one that took about this much work."""
    _, k, n = found.coefficients.shape
    stage, radius = found.stage[item], found.radius[item]
    worst = found.distance[item, 0] if found.size[item] == k else np.inf
    if stage == DIVE:
        _open_pass(found, item, SWEEP, radius)
    elif stage == SCOUT:
        _open_pass(found, item, SWEEP, worst if worst <= radius * (1 + 1 / n) else radius * _SAFETY_SWEEP)
    elif plan.fixed_radius or worst <= found.opening[item]:
        found.stage[item] = DONE
        found.doubtful[item] = in_doubt(worst, found.runner_up[item], plan.grain)
    else:
        # Work grows like a power of the radius, so the steps shrink as passes get costly.
        found.radius[item] *= 1 + min(1.0, (16 if work < 20 * n else 5) / n)
        _open_pass(found, item, _first_stage(found, box), found.radius[item])
