"""The k best points of each problem in a batch, piece by piece where its structure allows."""

import functools
import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, from_lanes, to_lanes
from spheredec._search.driver import solve
from spheredec._search.keep import DONE, SLACK, TIE, Plan, ranking
from spheredec._search.problem import Box, Problems
from spheredec._search.relax import relax
from spheredec._search.rounding import cancellation_error, origin_distances, relaxing_error
from spheredec._search.structure import Structure
from spheredec._team import Team

_RELAX_THRESHOLD = 0.25


class Best(NamedTuple):
    """Points for a batch of problems, best first."""

    points: Floats  # (count, k, n)
    distance: Floats  # (count, k), up to a constant for each problem
    finished: Array  # (count,): false where time ran out
    doubtful: Array  # (count,): float64 could not tell the last point from one left out


def relax_outside(problems: Problems, box: Box, count: int) -> Floats:
    """Relax the problems far outside their bounds; return the constant taken out of each distance."""
    return relax(problems, box, _RELAX_THRESHOLD)[:count]


def best_points(
    problems: Problems, box: Box | None, count: int, k: int, structure: Structure, grain: float, team: Team
) -> Best:
    """Search a batch. Doubt is reported only for errors that could exceed `grain`."""
    if structure.tiered:
        return _by_tiers(problems, count, k, structure, grain, team)
    if structure.pieces:
        return _by_parts(problems, box, count, k, structure, grain, team)
    return _whole(problems, box, count, k, grain, team, skewed=structure.skewed)


@functools.lru_cache(maxsize=16)
def _plan(grain: float) -> Plan:
    return Plan(grain=grain)


def _whole(
    problems: Problems, box: Box | None, count: int, k: int, grain: float, team: Team, *, skewed: bool = False
) -> Best:
    start = origin_distances(problems, count) if skewed else None
    constant = None if box is None else relax_outside(problems, box, count)
    found = solve(problems, count, team, k=k, box=box, plan=_plan(0.0 if skewed else grain))
    points, distance, doubtful = found.coefficients, found.distance, found.doubtful
    if k > 1:
        order = ranking(points, distance)
        points, distance = np.take_along_axis(points, order[..., None], 1), np.take_along_axis(distance, order, 1)
    error = None if constant is None else relaxing_error(problems, constant)
    if start is not None:  # every close call was noted: keep those that matter, and add any that rounding could hide
        last = distance[:, -1]
        total = last if constant is None else last + constant
        rounding = cancellation_error(problems, box, points[:, -1], total, start) + (0 if error is None else error)
        alone = (k == 1) & (4.1 * (total + rounding) < from_lanes(problems.weight, count).min(axis=1))
        matters = ~alone & (rounding > (grain if grain < math.inf else TIE * total / 2))
        doubtful = doubtful & (matters | (SLACK * last >= grain)) | (matters & (2 * rounding > SLACK * last))
    return Best(points, distance, found.stage == DONE, doubtful if error is None else doubtful | (error > grain))


def _by_parts(
    problems: Problems, box: Box | None, count: int, k: int, structure: Structure, grain: float, team: Team
) -> Best:
    wanted = k if k == 1 else k + 1  # one more shows whether the last place is in doubt
    points, distance = np.zeros((count, 1, problems.target.shape[1])), np.zeros((count, 1))
    finished, doubtful = np.ones(count, bool), np.zeros(count, bool)
    for part in structure.pieces:
        part_box = box and box.on_levels(part.levels)
        size = wanted if part_box is None else _box_size(part_box, wanted)
        best = best_points(problems.on_levels(part.levels), part_box, count, size, part, grain, team)
        finished &= best.finished
        doubtful |= best.doubtful
        if k == 1:
            points[..., part.levels] = best.points
            distance += best.distance
            continue
        # A pair of ranks can be among the best only if fewer than `wanted` pairs dominate it.
        partners = np.minimum(size, wanted // np.arange(1, distance.shape[1] + 1))
        left = np.repeat(np.arange(len(partners)), partners)
        right = np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners)
        # Counting from each part's best keeps a fine part's differences from being rounded away.
        sums = distance[:, left] + (best.distance - best.distance[:, :1])[:, right]
        order = np.argsort(sums, axis=1, kind="stable")[:, :wanted]
        distance = np.take_along_axis(sums, order, 1)
        points = np.take_along_axis(points, left[order][..., None], 1)
        points[..., part.levels] = np.take_along_axis(best.points, right[order][..., None], 1)
        doubtful |= SLACK * best.distance[:, 0] >= grain
    if distance.shape[1] > k:
        doubtful |= np.maximum(distance[:, k] - distance[:, k - 1], grain) <= SLACK * distance[:, k - 1]
    return Best(points[:, :k], distance[:, :k], finished, doubtful)


def _box_size(box: Box, most: int) -> int:
    widths = np.minimum(box.high - box.low + 1, most).max(axis=(0, 2))
    return min(most, math.prod(int(width) for width in widths))


def _by_tiers(problems: Problems, count: int, k: int, structure: Structure, grain: float, team: Team) -> Best:
    fine, coarse = structure.pieces
    top = best_points(problems.on_levels(coarse.levels), None, count, 2, coarse, math.inf, team)
    lower = problems.on_levels(fine.levels)
    lower.target[...] -= to_lanes(top.points[:, 0] @ problems.mu[0, : len(fine.levels), len(fine.levels) :, 0].T)
    bottom = best_points(lower, None, count, k, fine, grain, team)
    points = np.concatenate([bottom.points, np.repeat(top.points[:, :1], k, axis=1)], axis=2)
    best = Best(points, bottom.distance + top.distance[:, :1], top.finished & bottom.finished, bottom.doubtful)
    # Where the second choice of coarse levels comes close, the tiers must be searched together.
    lead = top.distance[:, 1] * (1 - 4 * SLACK) - top.distance[:, 0]
    close = np.flatnonzero(lead <= 2 * bottom.distance[:, -1])
    if len(close):
        together = problems._replace(target=to_lanes(from_lanes(problems.target, count)[close]))
        for array, redone in zip(best, _whole(together, None, len(close), k, grain, team), strict=True):
            array[close] = redone
        best.doubtful[close] |= (k > 1) & (SLACK * best.distance[close, -1] >= grain)
    return best
