"""BKZ reduction, on the shared search, and the choice of how much of it repays its cost."""

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.processor import LANES
from spheredec._reduction.lll import DELTA, insert
from spheredec._reduction.triangle import dual_lengths
from spheredec._search.driver import solve
from spheredec._search.estimate import SECONDS_A_NODE, level_sizes, typical_distance
from spheredec._search.keep import Plan
from spheredec._search.problem import Problems
from spheredec._team import Team

_TOURS = 6
_BLOCK_SIZES = (10, 20, 30, 40)
_REQUESTED_BLOCK_SIZE = 20
_SECONDS_A_BLOCK = {10: 1.5e-4, 20: 3e-4, 30: 1.5e-3, 40: 1e-2}
# Above this, only targets near the lattice can be searched at all, and LLL is enough for most.
_HIGHEST_AUTOMATIC = 90
_WIDEST_RANGE = 1e30  # of weights, within a block that is searched


def bkz(mu: Floats, weight: Floats, team: Team, targets: int | None) -> Floats | None:
    """Return a transform that improves an LLL-reduced basis, or None if there is no change.

    Blocks grow while the search of that many targets would repay them; None asks for size 20.
    """
    n = len(weight)
    if targets is not None and not 20 < n <= _HIGHEST_AUTOMATIC:
        return None
    triangle, transform = np.ascontiguousarray(mu.T * np.sqrt(weight)), np.eye(n)
    changed = False
    for size in _BLOCK_SIZES:
        if size > _REQUESTED_BLOCK_SIZE if targets is None else not _repays(triangle, size, targets):
            break
        for _ in range(_TOURS):
            before = transform.copy()
            if not _tour(triangle, transform, size, team):
                return None
            if np.array_equal(before, transform):
                break
            changed = True
    return transform if changed else None


def _repays(triangle: Floats, size: int, targets: int) -> bool:
    weight = np.diagonal(triangle) ** 2
    search = level_sizes(weight, typical_distance(weight)).sum() * SECONDS_A_NODE * targets
    affordable = size <= 30 or len(weight) <= 70
    return bool(affordable and size < len(weight) and search > 3 * _TOURS * len(weight) * _SECONDS_A_BLOCK[size])


def _tour(triangle: Floats, transform: Floats, size: int, team: Team) -> bool:
    """Put each block's shortest vector first. Return whether the transform is still exact."""
    for start in range(len(triangle) - 1):
        if team.stopped:
            break
        block = triangle[start : start + size, start : start + size]
        diagonal = np.diagonal(block)
        weight = np.minimum((diagonal / diagonal[0]) ** 2, _WIDEST_RANGE)
        if weight.min() >= DELTA:  # no vector is shorter than the finest level
            continue
        mu = (block / diagonal).T
        arrays = (mu, weight, dual_lengths(mu, weight))
        shared = (np.ascontiguousarray(array[None, ..., None]) for array in arrays)
        problems = Problems(*shared, target=np.zeros((1, len(block), LANES)))  # type: ignore[misc]
        found = solve(problems, 1, team, plan=Plan(symmetric=True))
        if found.distance[0, 0] < DELTA and not insert(
            triangle, transform, start, found.coefficients[0, 0], team.meter()
        ):
            return False
    return True
