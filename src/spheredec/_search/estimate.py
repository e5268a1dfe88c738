"""The Gaussian heuristic: a ball holds about as many lattice points as cells fit into it."""

import functools
import math

import numpy as np

from spheredec._compiled.arrays import Floats

SECONDS_A_NODE = 2e-9  # roughly, in the lanes


@functools.cache
def log_ball_volume(n: int) -> Floats:
    """Return the logarithm of the unit ball's volume in dimensions 0 to n."""
    return np.array([d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1) for d in range(n + 1)])


def typical_distance(weight: Floats) -> float:
    """Return the squared radius of a ball that is expected to hold one point."""
    return math.exp(float(np.log(weight).sum() - 2 * log_ball_volume(len(weight))[-1]) / len(weight))


def level_sizes(weight: Floats, squared_radius: float, widths: Floats | None = None) -> Floats:
    """Return the expected number of nodes at depths 1 to n; `widths` counts each level's values."""
    n = len(weight)
    log_radius = math.log(max(squared_radius, 1e-300))
    logs = log_ball_volume(n)[1:] + np.cumsum(log_radius - np.log(weight[::-1])) / 2
    if widths is not None:
        logs = np.minimum(logs, np.cumsum(np.log(widths[::-1])))
    return np.exp(np.minimum(logs, 600))
