"""Every point of one problem that is at most so much farther than the point u = 0.

Measuring from a known point keeps the radius meaningful where coarse levels, or a target off the
span, hold nearly all of the distance. The lists err on the side of too many points: the caller
trims them by true distances.
"""

import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._search.best import best_points, relax_outside
from spheredec._search.driver import solve
from spheredec._search.estimate import level_sizes
from spheredec._search.keep import DONE, SLACK, Plan
from spheredec._search.problem import Box, Problems
from spheredec._search.rounding import relaxing_error
from spheredec._search.structure import Structure
from spheredec._team import Team

_FIRST_CAPACITY = 1 << 18  # untouched memory costs nothing, and a second pass costs a search
_MOST_PREFIXES = 64


class TooManyPointsError(Exception):
    """A list would be longer than allowed."""

    def __init__(self, estimate: float) -> None:
        super().__init__(estimate)
        self.estimate = estimate


class Ball(NamedTuple):
    """The points of one problem, in no order."""

    points: Floats  # (size, n)
    excess: Floats  # (size,): each point's distance less that of u = 0
    finished: bool


def recentred(problems: Problems, box: Box | None, point: Floats) -> tuple[Problems, Box | None]:
    """Return one problem with its origin moved to a point."""
    moved = problems._replace(target=problems.target - (problems.mu[0, :, :, 0] @ point)[:, None])
    return moved, box and Box(box.low - point[:, None], box.high - point[:, None], box.slope.copy(), box.bulge)


def _origin_distance(problems: Problems, box: Box | None) -> float:
    distance = problems.weight[0, :, 0] @ problems.target[0, :, 0] ** 2
    if box is not None:
        distance += np.maximum(-box.slope * box.low, -box.slope * box.high)[0, :, 0].sum()
    return float(distance)


def ball_points(
    problems: Problems, box: Box | None, excess: float, structure: Structure, most: int, team: Team
) -> Ball:
    """List the points within `excess` of u = 0, or raise `TooManyPointsError`."""
    if structure.tiered:
        fine, coarse = structure.pieces
        lower = problems.on_levels(fine.levels)
        reach = excess + _origin_distance(lower, None)
        try:
            top = ball_points(problems.on_levels(coarse.levels), None, reach, coarse, _MOST_PREFIXES, team)
        except TooManyPointsError:
            return whole_ball(problems, box, excess, most, team)
        if not top.points.any():
            bottom = ball_points(lower, None, excess, fine, most, team)
            points = np.pad(bottom.points, ((0, 0), (0, len(coarse.levels))))
            return Ball(points, bottom.excess, top.finished and bottom.finished)
    elif structure.pieces:
        return _by_parts(problems, box, excess, structure, most, team)
    return whole_ball(problems, box, excess, most, team)


def whole_ball(
    problems: Problems, box: Box | None, excess: float, most: int, team: Team, *, shortest: bool = False
) -> Ball:
    """List a ball in one search. With `shortest`, list the least nonzero points, one of each pair ±u."""
    n = problems.target.shape[1]
    error = 0.0 if box is None else float(relaxing_error(problems, relax_outside(problems, box, 1))[0])
    origin = _origin_distance(problems, box)
    radius = origin + excess + SLACK * (origin + abs(excess)) + error
    if radius < 0:
        return Ball(np.zeros((0, n)), np.zeros(0), True)
    estimate = _estimate(problems.weight[0, :, 0], radius, excess) if box is None and not shortest else 0.0
    if estimate > 2 * most + 100:
        raise TooManyPointsError(estimate)
    capacity = max(2, min(most + 1, max(_FIRST_CAPACITY, int(2 * estimate))))
    plan = Plan(fixed_radius=True, only_least=shortest, symmetric=shortest)
    while True:
        found = solve(problems, 1, team, k=capacity, radius=radius, box=box, plan=plan)
        size = found.size[0]
        if size < capacity:
            return Ball(found.coefficients[0, :size], found.distance[0, :size] - origin, found.stage[0] == DONE)
        if capacity > most:
            raise TooManyPointsError(max(estimate, capacity))
        capacity = min(most + 1, 8 * capacity)


def _estimate(weight: Floats, radius: float, excess: float) -> float:
    """Estimate a ball's points from below: by its volume, and by the finest levels through u = 0."""
    sections = level_sizes(weight[::-1], excess).max() if excess > 0 else 0.0
    # Volume overstates the count where the ball is thinner than a level's spacing.
    whole = level_sizes(weight, radius)[-1] if radius >= weight.max() / 4 else 0.0
    return float(max(whole, sections))


def _by_parts(problems: Problems, box: Box | None, excess: float, structure: Structure, most: int, team: Team) -> Ball:
    """Move each part to its closest point, and then combine the parts' own lists."""
    closest = np.zeros(problems.target.shape[1])
    pieces, finished, gain = [], True, 0.0
    for part in structure.pieces:
        piece = problems.on_levels(part.levels), box and box.on_levels(part.levels)
        best = best_points(*recentred(*piece, np.zeros(len(part.levels))), 1, 1, part, math.inf, team)
        closest[part.levels] = best.points[0, 0]
        pieces.append(recentred(*piece, best.points[0, 0]))
        gain += _origin_distance(*piece) - _origin_distance(*pieces[-1])
        finished &= bool(best.finished[0])
    spare = excess + gain + SLACK * (abs(excess) + abs(gain))
    balls = [ball_points(*piece, spare, part, most, team) for piece, part in zip(pieces, structure.pieces, strict=True)]
    spare += 2 * SLACK * _origin_distance(recentred(problems, None, closest)[0], None)
    if (estimate := _combinations([ball.excess for ball in balls], spare)) > 4 * most:
        raise TooManyPointsError(estimate)
    points, total = closest[None], np.zeros(1)
    for part, ball in zip(structure.pieces, balls, strict=True):
        order = np.argsort(ball.excess)
        partners = np.searchsorted(ball.excess[order], spare - total, side="right")
        if partners.sum() > most:
            raise TooManyPointsError(max(estimate, partners.sum()))
        left = np.repeat(np.arange(len(total)), partners)
        right = order[np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners)]
        points, total = points[left], total[left] + ball.excess[right]
        points[:, part.levels] += ball.points[right]
    return Ball(points, total - gain, finished and all(ball.finished for ball in balls))


def _combinations(excesses: list[Floats], spare: float) -> float:
    """Estimate how many choices of one excess from each list sum to at most `spare`."""
    if spare <= 0:
        return 0.0
    bins, counts = 1024, np.ones(1)
    for excess in excesses:
        positions = np.rint(np.clip(excess / spare, 0, 2) * bins).astype(np.int64)
        counts = np.minimum(np.convolve(counts, np.bincount(positions, minlength=1))[: bins + 1], 1e290)
    return float(counts.sum())
