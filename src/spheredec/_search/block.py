"""The block search: depth-first over blocks of nodes, and without branches within a block.

Each depth has a stack of nodes, stored field by field. A node is self-contained: its distance so
far, the centre of its level, and its history, which packs one byte to a slot. Slot 0 names the lane
of the problem that owns the node, and slot d + 1 holds the coefficient chosen at depth d.
"""

from typing import Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers, aligned_zeros
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import (
    Vector,
    as_bits,
    at,
    bits,
    count,
    doubles,
    from_bits,
    integers,
    keep_rolled,
    lane_numbers,
    load,
    multiply_add,
    nearest,
    packing,
    permute,
    singles,
    store,
    where,
    with_sign,
)
from spheredec._compiled.meter import WORK, must_stop
from spheredec._compiled.processor import LANES
from spheredec._search.keep import SLACK, Found, Plan, offer
from spheredec._search.lane_tables import (
    BULGE,
    DIGIT_SCALE,
    HIGH,
    LOW,
    MOST_CHILDREN,
    SLOPE,
    TAPER,
    TARGET,
    WEIGHT,
    Tables,
)
from spheredec._search.problem import Box, Problems, basis_index, lane_box_cost, nearest_within

_BLOCK = 256
# A stack takes no more parents once it holds two blocks, so one vector's children always fit.
_CAPACITY = 2 * _BLOCK + (MOST_CHILDREN + 3) * LANES
_DISTANCE, _CENTRE, _HISTORY = 0, _CAPACITY, 2 * _CAPACITY  # where a stack's fields start
_TOP_BYTE = -(1 << 24)


class Stacks(NamedTuple):
    """The nodes that wait at each depth. Those at depth n are leaves."""

    nodes: Array  # (n + 1, fields · capacity) 32-bit words
    height: Integers  # (n + 1,)
    projections: Array  # (capacity,): the centres one level on, before the parents' own term
    leaves: Floats  # (n + 1, LANES)
    point: Floats  # (n,)


def new_stacks(n: int) -> Stacks:
    """Return working space for dimension n."""
    return Stacks(
        aligned_zeros((n + 1, (3 + n // 4) * _CAPACITY), np.int32),
        np.zeros(n + 1, np.int64),
        aligned_zeros((_CAPACITY,), np.float32),
        aligned_zeros((n + 1, LANES), np.float64),
        np.zeros(n),
    )


@step
def _of_owner(table: Array, depth: int, row: int, owner: Vector, shared: bool) -> Vector:
    """Look up an entry for each node; `shared` says that it is the same for every problem."""
    if shared:
        return singles(at(table, (depth, row)))
    return permute(load(table, (depth, row)), owner)


@step
def _project(parents: Array, start: int, stop: int, depth: int, tables: Tables, out: Array, shared: bool) -> None:
    """Work out the next level's centre for a run of parents, from their histories."""
    mu, child = tables.mu, depth + 1
    for node in range(start, stop, LANES):
        keep_rolled()
        owner = load(parents, (_HISTORY + node,))
        first = _of_owner(tables.levels, child, TARGET, owner, False)
        second = third = fourth = singles(0.0)
        for word in range(depth // 4 + 1):
            keep_rolled()
            packed, slot = load(parents, (_HISTORY + word * _CAPACITY + node,)), 4 * word
            digit = singles(packed << 24)
            first = multiply_add(digit, _of_owner(mu, child, slot, owner, shared), first)
            digit = singles(packed << 16 & _TOP_BYTE)
            second = multiply_add(digit, _of_owner(mu, child, slot + 1, owner, shared), second)
            digit = singles(packed << 8 & _TOP_BYTE)
            third = multiply_add(digit, _of_owner(mu, child, slot + 2, owner, shared), third)
            digit = singles(packed & _TOP_BYTE)
            fourth = multiply_add(digit, _of_owner(mu, child, slot + 3, owner, shared), fourth)
        store(out, (node - start,), (first + second) + (third + fourth))


@step
def _push(parents: Array, node: int, children: Array, height: int, depth: int, survivors: Vector, fields: Any) -> int:
    """Pack the surviving children of a vector of parents onto their stack; return its height."""
    distance, centre, value = fields
    order = packing(survivors)
    store(children, (_DISTANCE + height,), permute(as_bits(distance), order))
    store(children, (_CENTRE + height,), permute(as_bits(centre), order))
    last_word, byte = (depth + 1) >> 2, (depth + 1) & 3
    for word in range(last_word):
        keep_rolled()
        field = _HISTORY + word * _CAPACITY
        store(children, (field + height,), permute(load(parents, (field + node,)), order))
    field = _HISTORY + last_word * _CAPACITY
    # The mask drops what an earlier node left in a word that this depth begins.
    packed = load(parents, (field + node,)) & ((1 << 8 * byte) - 1)
    store(children, (field + height,), permute(packed | (integers(value) & 255) << 8 * byte, order))
    return int(height + count(survivors))


@step
def _branch_freely(
    parents: Array, node: int, children: Array, height: int, depth: int, family: Any, symmetric: bool
) -> int:
    """Push the children of a vector of parents, nearest first, over all integers."""
    spent, centre, projection, weight, next_weight, mu, bound, next_bound = family
    # Only the all-zero path has spent nothing, and its negative children mirror the others.
    least = where(spent <= (0.0 if symmetric else -1.0), singles(0.0), -np.inf)
    value = nearest(centre)
    stride = side = with_sign(1.0, centre - value)
    while True:
        keep_rolled()
        gap = centre - value
        distance = multiply_add(gap * gap, weight, spent)
        inside = distance <= bound
        if not bits(inside):
            return height
        next_centre = multiply_add(value, mu, projection)
        gap = next_centre - nearest(next_centre)
        survivors = (multiply_add(gap * gap, next_weight, distance) <= next_bound) & (value >= least)
        height = _push(parents, node, children, height, depth, survivors, (distance, next_centre, value))
        value += stride
        side = -side
        stride = side - stride


@step
def _branch_within(
    parents: Array, node: int, children: Array, height: int, depth: int, family: Any, levels: Array
) -> int:
    """Push the children of a vector of parents, nearest first, within their bounds."""
    spent, centre, projection, weight, next_weight, mu, bound, next_bound = family
    owner = load(parents, (_HISTORY + node,))
    low = _of_owner(levels, depth, LOW, owner, False)
    high = _of_owner(levels, depth, HIGH, owner, False)
    slope = _of_owner(levels, depth, SLOPE, owner, False)
    bulge = _of_owner(levels, depth, BULGE, owner, False)
    next_low = _of_owner(levels, depth + 1, LOW, owner, False)
    next_high = _of_owner(levels, depth + 1, HIGH, owner, False)
    value = lowest = highest = nearest_within(centre, low, high)
    while True:
        keep_rolled()
        gap = centre - value
        distance = multiply_add(gap * gap, weight, spent)
        inside = (distance <= bound) & (value <= high)
        if not bits(inside):
            return height
        distance += lane_box_cost(slope, bulge, value - low, high - value)
        next_centre = multiply_add(value, mu, projection)
        gap = next_centre - nearest_within(next_centre, next_low, next_high)
        survivors = inside & (multiply_add(gap * gap, next_weight, distance) <= next_bound)
        height = _push(parents, node, children, height, depth, survivors, (distance, next_centre, value))
        down = (lowest > low) & ((highest >= high) | (centre + centre < lowest + highest))
        value = where(down, lowest - 1.0, highest + 1.0)
        lowest, highest = where(down, value, lowest), where(down, highest, value)


@step
def _expand(
    box: Box | None, tables: Tables, stacks: Stacks, depth: int, limit: Vector, shared: bool, symmetric: bool
) -> None:
    """Take parents off one stack until the next holds a block of children.

    A child is kept only if its own nearest child is within the radius too, so that no centre is
    computed in full and then left unused.
    """
    parents, children, levels = stacks.nodes[depth], stacks.nodes[depth + 1], tables.levels
    margin = load(tables.margin, (0,))
    bounds = multiply_add(limit, load(levels, (depth, TAPER)), margin)
    next_bounds = multiply_add(limit, load(levels, (depth + 1, TAPER)), margin)
    stop, height = stacks.height[depth], 0
    while stop > 0 and height < _BLOCK:
        start = max(stop - (_BLOCK - height), 0) // LANES * LANES
        if shared:  # two calls, so that each is compiled for its own case
            _project(parents, start, stop, depth, tables, stacks.projections, True)
        else:
            _project(parents, start, stop, depth, tables, stacks.projections, False)
        while stop > start and height < 2 * _BLOCK:
            keep_rolled()
            node = (stop - 1) // LANES * LANES
            owner = load(parents, (_HISTORY + node,))
            spent = from_bits(load(parents, (_DISTANCE + node,)))
            family = (
                where(lane_numbers() < stop - node, spent, np.nan),  # NaN fails every test
                from_bits(load(parents, (_CENTRE + node,))),
                load(stacks.projections, (node - start,)),
                _of_owner(levels, depth, WEIGHT, owner, False),
                _of_owner(levels, depth + 1, WEIGHT, owner, False),
                _of_owner(tables.mu, depth + 1, depth + 1, owner, False) * DIGIT_SCALE,
                permute(bounds, owner),
                permute(next_bounds, owner),
            )
            if box is None:
                height = _branch_freely(parents, node, children, height, depth, family, symmetric)
            else:
                height = _branch_within(parents, node, children, height, depth, family, levels)
            stop = node
    stacks.height[depth], stacks.height[depth + 1] = stop, height


@step
def _drop_other_parts(nodes: Array, height: int, depth: int, plan: Plan) -> None:
    """Put out of reach the nodes whose history hashes to another thread's part."""
    for node in range(0, height, LANES):
        mixed = integers(0)
        for word in range(depth // 4 + 1):
            keep_rolled()
            mixed = (mixed ^ load(nodes, (_HISTORY + word * _CAPACITY + node,))) * 0x2C1B3C6D
            mixed = (mixed ^ mixed >> 15) * 0x297A2D39
        ours = (mixed >> 16 & 0xFFFF) * plan.parts >> 16 == plan.part
        distance = where(ours, from_bits(load(nodes, (_DISTANCE + node,))), np.inf)
        store(nodes, (_DISTANCE + node,), as_bits(distance))


@step
def _basis_entry(array: Floats, index: Any, owner: Vector) -> Vector:
    return doubles(at(array, index)) if array.shape[-1] == 1 else permute(load(array, index), owner)


@step
def _measure_leaves(problems: Problems, box: Box | None, group: int, leaves: Array, node: int, out: Floats) -> None:
    """Unpack a vector of leaves into the rows of `out`, with their float64 distances in the last."""
    n, owner = len(out) - 1, load(leaves, (_HISTORY + node,))
    basis, _ = basis_index(problems.weight, group, 0)
    distance = doubles(0.0)
    for level in range(n - 1, -1, -1):
        centre = permute(load(problems.target, (group, level)), owner)
        for j in range(n - 1, level, -1):
            keep_rolled()
            centre = multiply_add(-load(out, (j,)), _basis_entry(problems.mu, (basis, level, j), owner), centre)
        slot = n - level
        value = doubles(load(leaves, (_HISTORY + (slot >> 2) * _CAPACITY + node,)) << 24 - 8 * (slot & 3) >> 24)
        store(out, (level,), value)
        cost = (centre - value) * (centre - value) * _basis_entry(problems.weight, (basis, level), owner)
        if box is not None:
            up = value - permute(load(box.low, (group, level)), owner)
            down = permute(load(box.high, (group, level)), owner) - value
            slope, bulge = load(box.slope, (group, level)), load(box.bulge, (group, level))
            cost += lane_box_cost(permute(slope, owner), permute(bulge, owner), up, down)
        distance += cost
    # Leaves of another thread's part were put out of reach.
    reachable = from_bits(load(leaves, (_DISTANCE + node,))) < np.inf
    store(out, (n,), where(reachable, distance, np.inf))


@step
def _confirm_leaves(problems: Problems, box: Box | None, found: Found, plan: Plan, group: int, stacks: Stacks) -> bool:
    """Offer each leaf at its float64 distance. Return whether a list of fixed radius filled up."""
    n, k = len(stacks.height) - 1, found.distance.shape[1]
    for node in range(stacks.height[n]):
        lane = node & LANES - 1
        if lane == 0:
            _measure_leaves(problems, box, group, stacks.nodes[n], node, stacks.leaves)
        item = group * LANES + (at(stacks.nodes, (n, _HISTORY + node)) & 255)
        distance = at(stacks.leaves, (n, lane))
        if distance > at(found.limit, (item,)) * (1 + SLACK) or (plan.symmetric and distance == 0):
            continue
        for level in range(n):
            keep_rolled()
            stacks.point[level] = at(stacks.leaves, (level, lane))
        offer(found, plan, item, stacks.point, distance)
        if plan.fixed_radius and found.size[item] == k:
            return True
    return False


@step
def _plant_roots(lanes: int, tables: Tables, stacks: Stacks) -> int:
    """Empty the stacks, put a root on the first for each of the lanes, and count them."""
    for depth in range(len(stacks.height)):
        keep_rolled()
        stacks.height[depth] = 0
    active = (integers(lanes) >> lane_numbers() & 1) > 0
    order = packing(active)
    store(stacks.nodes, (0, _DISTANCE), 0)
    store(stacks.nodes, (0, _CENTRE), permute(as_bits(load(tables.levels, (0, TARGET))), order))
    store(stacks.nodes, (0, _HISTORY), order)
    stacks.height[0] = count(active)
    return int(stacks.height[0])


@step
def block_search(
    problems: Problems,
    box: Box | None,
    found: Found,
    plan: Plan,
    group: int,
    lanes: int,
    tables: Tables,
    stacks: Stacks,
    meter: Integers,
) -> bool:
    """Make one pass over the problems of a group whose bits are set. Return whether it was completed."""
    n, shared = len(stacks.height) - 1, problems.weight.shape[2] == 1
    roots, start = _plant_roots(lanes, tables, stacks), meter[WORK]
    depth = 0
    while depth >= 0:
        if stacks.height[depth] == 0:
            depth -= 1
            continue
        if depth == n:
            if _confirm_leaves(problems, box, found, plan, group, stacks):
                return True
            meter[WORK] += n * stacks.height[n]
            stacks.height[n] = 0
            continue
        # Read afresh each time: other threads shrink the radius too.
        limit = singles(load(found.limit, (group * LANES,)) * load(tables.scale, (0,)))
        _expand(box, tables, stacks, depth, limit, shared, plan.symmetric)
        depth += 1
        if depth == plan.split_depth:
            _drop_other_parts(stacks.nodes[depth], stacks.height[depth], depth, plan)
        if must_stop(meter, stacks.height[depth] + 1) or meter[WORK] - start > plan.allowance * float(roots):
            return False
    return True
