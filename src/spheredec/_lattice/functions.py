"""`closest` and `nearest` as functions: for one use of a basis, or a basis for each target."""

import math
from typing import Any

from numpy.typing import ArrayLike

from spheredec._inputs import basis_array, batch_shape, bounds_array, vectors_array, whole_number
from spheredec._lattice.nearest import check_k, nearest_to_each, nearest_with_own_bases
from spheredec._lattice.points import Points, reshaped
from spheredec._lattice.preparation import BOUNDED, prepare
from spheredec._team import Team


def closest(
    basis: ArrayLike,
    targets: ArrayLike,
    bounds: Any = None,
    *,
    workers: int | None = None,
    timeout: float | None = None,
) -> Points:
    """Find the integers u that make |target − u @ basis| least, for each target.

    Args:
        basis: `(n, m)`, or `(..., n, m)` for a basis for each target. Leading axes broadcast.
        targets: `(..., m)`.
        bounds: `(low, high)` for u, inclusive; each a number or n numbers.
        workers: The most threads to use; by default, every usable core.
        timeout: Seconds, after which the best so far comes back with `exact` false.

    >>> sd.closest([[2, 0], [1, 2]], [[3.2, 2.9], [-0.9, 0.4]]).coefficients
    array([[1, 1],
           [0, 0]])
    """
    found, shape = _search(basis, targets, 1, bounds, workers, timeout)
    return reshaped(found, shape)


def nearest(
    basis: ArrayLike,
    targets: ArrayLike,
    k: int,
    bounds: Any = None,
    *,
    workers: int | None = None,
    timeout: float | None = None,
) -> Points:
    """Find the k nearest points to each target: as `closest`, with an axis of k, nearest first.

    >>> sd.nearest([[1]], [0.8], 2, bounds=(-5, 0)).coefficients
    array([[ 0],
           [-1]])
    """
    found, shape = _search(basis, targets, whole_number(k, "k"), bounds, workers, timeout)
    return reshaped(found, (*shape, k))


def _search(
    basis: ArrayLike, targets: ArrayLike, k: int, bounds: Any, workers: int | None, timeout: float | None
) -> tuple[Points, tuple[int, ...]]:
    bases = basis_array(basis, batch=True)
    n, m = bases.shape[-2:]
    rows = vectors_array(targets, "targets", m)
    shape = batch_shape(basis=bases.shape[:-2], targets=rows.shape[:-1])
    limits = None if bounds is None else bounds_array(bounds, n)
    check_k(k, n, limits)
    with Team(workers, timeout) as team:
        if bases.size == n * m:
            only = bases.reshape(n, m)
            view = prepare(only, "auto" if limits is None else BOUNDED, team, targets=math.prod(shape))
            found = nearest_to_each(view, only, rows, k, limits, team)
        else:
            found = nearest_with_own_bases(bases, rows, shape, k, limits, team)
        team.report(found.exact)
    return found, shape
