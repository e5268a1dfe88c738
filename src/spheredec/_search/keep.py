"""What the search keeps: the k best points within a radius.

That one policy gives the closest point (k = 1), the k nearest, and every point of a ball (a fixed
radius, and a k that is not reached). Points are ranked by distance and then by their coefficients,
so the outcome does not depend on the order in which threads and lanes meet them.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers, group_count
from spheredec._compiled.jit import step
from spheredec._compiled.processor import LANES

# Distances within this share of each other may be misordered by float64. A generous bound.
SLACK = 1e-9
# With real input, squared distances within this share of each other count as equal.
TIE = 1e-11

# The stages of a problem; `schedule` moves it from one to the next.
NEW, DIVE, SCOUT, SWEEP, DONE = range(5)


class Found(NamedTuple):
    """The points kept for each problem, and how far its search has come."""

    coefficients: Floats  # (count, k, n); once all k are filled, a heap with the worst first
    distance: Floats  # (count, k)
    size: Integers  # (count,): how many of the k are filled
    stage: Integers  # (count,)
    doubtful: Array  # (count,): once done, whether float64 may have kept the wrong last point
    # These four are padded to whole groups. Radii are squared, like distances.
    runner_up: Floats  # the least distance among points that were seen and not kept
    radius: Floats  # the schedule's guess at the final distance; 0 lets it choose
    opening: Floats  # the radius at which the pass in hand began
    limit: Floats  # that radius, shrunk by what has been found since


class Plan(NamedTuple):
    """How one run of the search kernel goes."""

    fixed_radius: bool = False  # list a ball: make one pass, and stop if the list fills up
    only_least: bool = False  # shrink that radius to the nearest point seen, keeping its ties
    symmetric: bool = False  # the target is the origin: skip zero and one of each pair ±u
    grain: float = np.inf  # half the least gap between true distances, where input is integer
    allowance: int = 1 << 62  # work for each lane, after which a pass is left to be split
    resume: bool = False  # the pass in hand has been made elsewhere
    hurry: bool = False  # time is up: only see to it that every problem has k points
    part: int = 0  # with parts > 1: make one pass, over one share of the nodes at `split_depth`
    parts: int = 1
    split_depth: int = 0


def new_found(count: int, k: int, n: int) -> Found:
    """Return empty lists for `count` new problems."""
    padded = group_count(count) * LANES
    runner_up = np.empty(padded)
    runner_up.fill(np.inf)
    counters = np.zeros(count, np.int64), np.zeros(count, np.int64)
    radii = np.zeros(padded), np.zeros(padded), np.zeros(padded)
    return Found(np.empty((count, k, n)), np.empty((count, k)), *counters, np.zeros(count, bool), runner_up, *radii)


@step
def in_doubt(last: float, runner_up: float, grain: float) -> bool:
    """Say whether rounding may have misordered two distances that truly differ."""
    return max(runner_up - last, grain) <= SLACK * last


def ranking(coefficients: Floats, distance: Floats) -> Integers:
    """Return the order of points along the last axis of `distance`, best first."""
    return np.lexsort((*np.moveaxis(coefficients, -1, 0), distance), axis=-1)


@step
def last_difference(first: Floats, second: Floats) -> int:
    """Return the highest level at which two points differ, or −1."""
    level = len(first) - 1
    while level >= 0 and first[level] == second[level]:
        level -= 1
    return level


@step
def _is_better(point: Floats, distance: float, other: Floats, other_distance: float) -> bool:
    if distance != other_distance:
        return distance < other_distance
    level = last_difference(point, other)
    return level >= 0 and bool(point[level] < other[level])


@step
def _sift_down(points: Floats, distance: Floats, slot: int) -> None:
    while True:
        worst = slot
        for child in range(2 * slot + 1, min(2 * slot + 3, len(distance))):
            if _is_better(points[worst], distance[worst], points[child], distance[child]):
                worst = child
        if worst == slot:
            return
        distance[slot], distance[worst] = distance[worst], distance[slot]
        for level in range(points.shape[1]):
            points[slot, level], points[worst, level] = points[worst, level], points[slot, level]
        slot = worst


@step
def fill_slot(found: Found, item: int, slot: int, point: Floats, distance: float) -> None:
    """Write a point into a slot."""
    found.distance[item, slot] = distance
    for level in range(len(point)):
        found.coefficients[item, slot, level] = point[level]


@step
def offer(found: Found, plan: Plan, item: int, point: Floats, distance: float) -> None:
    """Keep a point if it is among the best so far, and shrink the radius to match."""
    points, distances = found.coefficients[item], found.distance[item]
    size, k = found.size[item], len(distances)
    full = size == k
    if distance > found.limit[item] or (full and not _is_better(point, distance, points[0], distances[0])):
        if not full or last_difference(point, points[0]) >= 0:
            found.runner_up[item] = min(found.runner_up[item], distance)
        return
    if full:
        found.runner_up[item] = min(found.runner_up[item], distances[0])
    fill_slot(found, item, 0 if full else size, point, distance)
    found.size[item] = min(size + 1, k)
    if plan.only_least:
        found.limit[item] = min(found.limit[item], distance * (1 + SLACK))
    if found.size[item] == k:
        for slot in range(0 if full else k // 2, -1, -1):
            _sift_down(points, distances, slot)
        found.limit[item] = min(found.limit[item], distances[0])
