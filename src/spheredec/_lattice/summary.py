"""The figures by which a lattice is known."""

import math
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._errors import InputError
from spheredec._lattice.lattice import Lattice
from spheredec._lattice.origin import log_lengths
from spheredec._reduction.exact import exact_ratio, to_integers
from spheredec._search.estimate import log_ball_volume


def profile(lattice: Lattice) -> Floats:
    """Return log₂ of the reduced basis's Gram–Schmidt lengths."""
    return log_lengths(lattice._view) / math.log(2)


def plane_basis(lattice: Lattice) -> Floats:
    """Return a two-dimensional lattice's reduced basis as `(2, 2)` floats, turned into the plane if need be."""
    rows = exact_ratio(*to_integers(lattice.reduced_basis))
    lengths = np.abs(rows).max(axis=1)
    if not (1e-100 < lengths.min() <= lengths.max() < min(1e100, 1e6 * float(lengths.min()))):
        raise InputError("--plot: the cells are too thin, too large or too small to draw")
    return rows if rows.shape[1] == 2 else rows @ np.linalg.qr(rows.T).Q


def summary(lattice: Lattice, max_points: int, workers: int | None, timeout: float | None) -> dict[str, Any]:
    """Return the dimension, volume, minimum (a squared length), kissing number and packing density."""
    found, n = lattice.minimal_vectors(max_points=max_points, workers=workers, timeout=timeout), lattice.dimension
    minimum = found.squared_distance.min()
    # In logarithms, as the volume of a lattice of wide integers overflows.
    log_minimum = math.log(minimum) if 0 < minimum < math.inf else 2 * math.log(math.hypot(*found.point[0]))
    log_density = log_ball_volume(n)[n] + n * (log_minimum / 2 - math.log(2)) - log_lengths(lattice._view).sum()
    return {
        "dimension": n,
        "volume": lattice.volume,
        "minimum": minimum,
        "kissing_number": len(found.point),
        "packing_density": math.exp(log_density),
        "exact": bool(found.exact.all()),
    }
