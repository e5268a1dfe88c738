"""A group's problems in float32, and the margin that makes float32 safe as a filter.

Each problem is scaled so that its squared radius is 1. docs/exactness.md derives the margin.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, aligned_zeros
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import (
    bits,
    doubles,
    fetch,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    root,
    singles,
    smaller,
    store,
)
from spheredec._compiled.processor import LANES
from spheredec._search.keep import SLACK
from spheredec._search.problem import Box, Problems, basis_index

MOST_LEVELS = 128
MOST_CHILDREN = 64
DIGIT_SCALE = 2.0**24  # a coefficient is unpacked into the top byte of its word

_ROUNDOFF = 1.01 * 2.0**-24  # of float32; the excess covers second-order terms and float64's own
_LARGEST_COEFFICIENT = 120.0  # fits a signed byte, with room for the margin
_LARGEST_MARGIN = 0.03
_FINEST_WEIGHT = 1 / 256  # an unbounded node then has at most 34 children
_HUGE = 1e20  # costs are capped here, which only lowers them and keeps float32 finite

# The rows of `Tables.levels`. The last level has a dummy under it, which costs nothing.
TARGET, WEIGHT, LOW, HIGH, SLOPE, BULGE, TAPER, _REACH = range(8)


class Tables(NamedTuple):
    """Indexed by depth, which is 0 for the level decided first, and then by lane."""

    mu: Array  # (n + 1, slots, LANES): −mu / DIGIT_SCALE; depth d multiplies slot d + 1
    levels: Array  # (n + 1, 8, LANES)
    scale: Floats  # (LANES,): from distances to the units of the tables
    margin: Array  # (LANES,)
    solution: Floats  # (n, LANES): the real u at distance zero


def new_tables(n: int) -> Tables:
    """Return working space for dimension n."""
    return Tables(
        aligned_zeros((n + 1, n + 8, LANES), np.float32),
        aligned_zeros((n + 1, 8, LANES), np.float32),
        aligned_zeros((LANES,), np.float64),
        aligned_zeros((LANES,), np.float32),
        aligned_zeros((n, LANES), np.float64),
    )


@step
def _store_reach(problems: Problems, group: int, level: int, radius: Floats, tables: Tables) -> None:
    """Bound |u| on a level, for every node within the radius, from the dual basis."""
    n = problems.target.shape[1]
    basis, _ = basis_index(problems.weight, group, 0)
    solution = load(problems.target, (group, level))
    for j in range(level + 1, n):
        keep_rolled()
        solution -= fetch(problems.mu, (basis, level, j)) * load(tables.solution, (j,))
    store(tables.solution, (level,), solution)
    reach = magnitude(solution) + fetch(problems.spread, (basis, level)) * root(radius)
    store(tables.levels, (n - 1 - level, _REACH), singles(reach))


@step
def fill_tables(problems: Problems, box: Box | None, group: int, opening: Floats, tables: Tables) -> int:
    """Convert a group, given each lane's squared radius. Return the lanes that it suits, as bits."""
    n = problems.target.shape[1]
    basis, _ = basis_index(problems.weight, group, 0)
    radius = load(opening, (group * LANES,))
    scale = 1.0 / radius
    suits = radius > 0.0
    squared_error = singles(0.0)
    for depth in range(n):
        level = n - 1 - depth
        target = singles(load(problems.target, (group, level)))
        weight = singles(fetch(problems.weight, (basis, level)) * scale)
        terms = magnitude(target)
        for above in range(depth):
            keep_rolled()
            mu = singles(fetch(problems.mu, (basis, level, n - 1 - above)))
            store(tables.mu, (depth, above + 1), mu * (-1 / DIGIT_SCALE))
            terms = multiply_add(magnitude(mu), load(tables.levels, (above, _REACH)), terms)
        centre_error = terms * ((depth // 4 + 7) * _ROUNDOFF) + 1e-15
        squared_error = multiply_add(centre_error * centre_error, weight, squared_error)
        store(tables.levels, (depth, TARGET), target)
        store(tables.levels, (depth, WEIGHT), weight)

        reach = singles(np.inf)
        if problems.spread.shape[1]:
            _store_reach(problems, group, level, radius, tables)
            reach = load(tables.levels, (depth, _REACH))
        few_children = weight >= _FINEST_WEIGHT
        if box is not None:
            low = singles(load(box.low, (group, level)))
            high = singles(load(box.high, (group, level)))
            slope = smaller(larger(load(box.slope, (group, level)) * scale, -_HUGE), _HUGE)
            bulge = smaller(load(box.bulge, (group, level)) * scale, _HUGE)
            store(tables.levels, (depth, LOW), low)
            store(tables.levels, (depth, HIGH), high)
            store(tables.levels, (depth, SLOPE), singles(slope))
            store(tables.levels, (depth, BULGE), singles(bulge))
            reach = smaller(reach, larger(magnitude(low), magnitude(high)))
            few_children |= (high - low < MOST_CHILDREN) & (weight > SLACK)
        store(tables.levels, (depth, _REACH), larger(reach, 1.0))
        suits &= few_children & (reach <= _LARGEST_COEFFICIENT)

    widened = root(doubles(squared_error)) + 1.0
    margin = widened * widened * (1 + (2 * n + 16) * _ROUNDOFF) - 1.0
    store(tables.scale, (0,), scale)
    store(tables.margin, (0,), singles(margin))
    return int(bits(suits & (margin <= _LARGEST_MARGIN)))
