"""Questions whose answer is a list: balls, ties, and the short vectors of a lattice."""

import contextlib
import math
import numbers
from fractions import Fraction
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._errors import InputError
from spheredec._inputs import is_integer
from spheredec._lattice.points import Points, Sheet, select
from spheredec._lattice.views import Posed, View
from spheredec._reduction.exact import to_float
from spheredec._search.ball import TooManyPointsError, ball_points, recentred, whole_ball
from spheredec._search.best import best_points
from spheredec._search.driver import solve
from spheredec._search.estimate import level_sizes
from spheredec._search.keep import DONE, SLACK, TIE, Plan
from spheredec._search.problem import Problems
from spheredec._team import Team

MAX_POINTS = 2_000_000

_LONGEST_ALPHABETICAL = 2000  # longer lists are ordered by a key that is quicker to sort
_ONE_PASS_NODES = 3e7  # below this, finding the minimum first would cost more than it saves


def refuse(estimate: float, most: int) -> InputError:
    """Return the error for a list that would be too long."""
    size = f"about {estimate:.3g}" if estimate > 1.5 * most else f"at least {max(int(estimate), most + 1):,}"
    return InputError(f"max_points: the list would hold {size} points, and the limit is {most:,}")


def squared_radius(radius: Any, *, integer: bool) -> Fraction:
    """Return the largest squared distance that counts as within a radius."""
    if isinstance(radius, np.ndarray) and radius.ndim == 0:
        radius = radius.item()
    if isinstance(radius, bool) or not isinstance(radius, numbers.Real) or not 0 <= radius < math.inf:  # type: ignore[operator]
        raise InputError(f"radius: expected a finite number, zero or more, got {radius!r}")
    if isinstance(radius, numbers.Rational):
        length = Fraction(int(radius.numerator), int(radius.denominator))
    else:  # a rounded square root stands for every length that rounds to it
        length = Fraction(float(radius))
        length += 0 if length.denominator == 1 else Fraction(math.ulp(float(radius))) / 2
    return Fraction(math.floor(length**2)) if integer else length**2 * (1 + Fraction(TIE))


def not_beyond(distances: Array, limit: Fraction) -> Array:
    """Compare squared distances with a limit, exactly if they are integers."""
    return np.asarray(distances <= (to_float(limit) if distances.dtype.kind == "f" else math.floor(limit)), bool)


def _as_fraction(distance: Any) -> Fraction:
    if isinstance(distance, numbers.Integral):
        return Fraction(int(distance))
    if not math.isfinite(distance):
        raise InputError("the squared distances overflow float64; scale the input down, or give integers")
    return Fraction(float(distance))


def tie_limit(distance: Any) -> Fraction:
    """Return the largest squared distance that ties with this one."""
    return _as_fraction(distance) * (1 if isinstance(distance, numbers.Integral) else 1 + Fraction(TIE))


def _fixed_order(coefficients: Array) -> Integers:
    """Return an order of integer rows that does not depend on the order in which they were found."""
    if len(coefficients) <= _LONGEST_ALPHABETICAL or coefficients.dtype == object:
        return np.array(sorted(range(len(coefficients)), key=coefficients.tolist().__getitem__), np.int64)
    return np.argsort(np.einsum("in,n->i", coefficients, np.sin(np.arange(1, coefficients.shape[1] + 1) ** 2)))


def in_order(points: Points) -> Points:
    """Sort a list by distance, and equal distances in a fixed order."""
    order = _fixed_order(points.coefficients)
    return select(points, order[np.argsort(points.squared_distance[order], kind="stable")])


def _assemble(view: View, posed: Posed, steps: Floats, target: Array, *, finished: bool = True) -> Points:
    points, far = view.assemble(posed.origins, steps[None], target)
    if far is not None:
        points, _ = view.exact.assemble(posed.origins, steps[None], target)
    points.exact[...] = finished
    return select(points, 0)


def _trimmed(points: Points, limit: Fraction, most: int) -> Points:
    inside = not_beyond(points.squared_distance, limit)
    if inside.sum() > most:
        raise refuse(inside.sum(), most)
    return in_order(points if inside.all() else select(points, inside))


def _least(points: Points, most: int) -> Points:
    return _trimmed(points, tie_limit(points.squared_distance.min()), most)


def ball(view: View, target: Array, radius: Any, most: int, team: Team) -> Points:
    """List the points within a radius of one target; with no radius, its closest points."""
    targets = target[None]
    limit = None if radius is None else squared_radius(radius, integer=view.integer and is_integer(target))
    posed = view.pose(targets, None)
    if posed.far is not None:
        return ball(view.exact, target, radius, most, team)
    anchor, finished = np.zeros(posed.origins.shape[1]), True
    if limit is None or view.structure.pieces:
        best = best_points(posed.problems, None, 1, 1, view.structure, math.inf, team)
        anchor, finished = best.points[0, 0], bool(best.finished[0])
    excess = 0.0
    if limit is not None:
        distance = _assemble(view, posed, anchor[None], targets).squared_distance[0]
        # A real distance is rounded, so the search allows for it to be a little less.
        least = _as_fraction(distance) * (1 if isinstance(distance, numbers.Integral) else 1 - Fraction(1, 2**50))
        excess = max(-1e300, min(1e300, to_float((limit - least) * view.unit)))
    try:
        found = ball_points(recentred(posed.problems, None, anchor)[0], None, excess, view.structure, most, team)
    except TooManyPointsError as error:
        raise refuse(error.estimate, most) from None
    steps = anchor + found.points if len(found.points) else anchor[None]
    points = _assemble(view, posed, steps, targets, finished=finished and found.finished)
    if not (finished and found.finished) and limit is not None and not not_beyond(points.squared_distance, limit).any():
        team.report(points.exact)  # an empty list has no flag to carry the news
    return _least(points, most) if limit is None else _trimmed(points, limit, most)


def short_vectors(view: View, m: int, most: int | None, team: Team) -> Points:
    """List the minimal vectors with both signs; with no `most`, just one."""
    origin = np.zeros((1, m), np.int64)
    posed = view.pose(origin, None)
    if posed.far is not None:
        return short_vectors(view.exact, m, most, team)
    weight = view.levels[1]
    # A level coarser than the first vector is zero in every shorter one, if all above it are.
    used = np.arange(np.flatnonzero(weight <= weight[0] * (1 + SLACK))[-1] + 1)
    problems = posed.problems.on_levels(used)
    steps, finished = _short_steps(problems, view.grain, most, team)
    order, count = _fixed_order(steps), len(steps)

    def assembled(chunk: slice) -> Points:
        chosen = steps.take(order[chunk], axis=0)
        chosen = chosen if len(used) == len(weight) else np.pad(chosen, ((0, 0), (0, len(weight) - len(used))))
        return _assemble(view, posed, chosen, origin, finished=finished)

    if most is None:
        points = assembled(slice(count))
        return select(points, [np.argmin(points.squared_distance)])
    # Chunks stay in the cache, and only the result itself takes fresh memory.
    sheet = Sheet(2 * count, 1, len(weight), m, integer_basis=view.integer, integer_targets=True)

    def write(chunk: slice) -> None:
        points = select(assembled(chunk), np.s_[:, None])
        sheet.write(chunk, points)
        sheet.write(slice(count + chunk.start, count + chunk.stop), negated(points))

    team.in_chunks(count, write, 4 * m)
    points = select(sheet.result(), np.s_[:, 0])
    least = not_beyond(points.squared_distance, tie_limit(points.squared_distance.min()))
    if least.sum() > most:
        raise refuse(least.sum(), most)
    return points if least.all() else select(points, least)


def _short_steps(problems: Problems, grain: float, most: int | None, team: Team) -> tuple[Floats, bool]:
    """Return a list that holds the shortest vectors, one of each sign; with no `most`, at least one."""
    weight = problems.weight[0, :, 0]
    if most is not None and level_sizes(weight, weight[0]).sum() < _ONE_PASS_NODES:
        with contextlib.suppress(TooManyPointsError):  # longer vectors may have filled the list
            listed = whole_ball(problems, None, weight[0], most, team, shortest=True)
            if listed.finished:
                return listed.points, True
    found = solve(problems, 1, team, plan=Plan(symmetric=True, grain=grain))
    if found.stage[0] != DONE or (most is None and not found.doubtful[0]):
        return found.coefficients[0], bool(found.stage[0] == DONE)
    try:
        listed = whole_ball(problems, None, found.distance[0, 0], most or MAX_POINTS, team, shortest=True)
    except TooManyPointsError as error:
        raise refuse(2 * error.estimate, most or MAX_POINTS) from None
    return listed.points if len(listed.points) else found.coefficients[0], listed.finished


def negated(points: Points) -> Points:
    """Return the opposite vectors."""
    return Points(0 - points.coefficients, 0 - points.point, points.squared_distance, points.exact)  # no −0
