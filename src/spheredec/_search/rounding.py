"""Bounds on what float64 may have done to distances, where a basis is skewed or a target far outside its bounds."""

import numpy as np

from spheredec._compiled.arrays import Floats, from_lanes
from spheredec._search.problem import Box, Problems

_RELAX_ERROR = 1e-13
_ROUNDING = 2.0**-50


def _lengths(problems: Problems, count: int) -> Floats:
    return from_lanes(np.sqrt((problems.mu**2 * problems.weight[:, :, None]).sum(axis=1)), count)


def relaxing_error(problems: Problems, constant: Floats) -> Floats:
    """Bound the error that taking these constants out of the distances has added."""
    if not constant.any():
        return constant
    return np.asarray(_RELAX_ERROR * np.sqrt(constant) * _lengths(problems, len(constant)).sum(axis=1))


def origin_distances(problems: Problems, count: int) -> Floats:
    """Return each problem's distance at u = 0, with no extra costs."""
    return from_lanes((problems.weight * problems.target**2).sum(axis=1), count)


def cancellation_error(problems: Problems, box: Box | None, points: Floats, distance: Floats, start: Floats) -> Floats:
    """Bound the error in the distances of `(count, n)` points, and of any that are as near.

    It comes from the sums over u, and from projecting a target that lay at the distance `start`.
    """
    count, root = len(points), np.sqrt(distance)
    spread = from_lanes(problems.spread, count)
    reach = np.abs(points) + 2 * spread * root[:, None]
    if box is not None:
        reach = np.minimum(reach, from_lanes(np.maximum(-box.low, box.high), count))
    slip = _ROUNDING * ((reach + spread * np.sqrt(start)[:, None]) * _lengths(problems, count)).sum(axis=1)
    return np.asarray(slip * (2 * root + slip))
