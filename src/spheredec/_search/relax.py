"""Bring a target that lies outside its bounds back to their edge.

Far from the box, the levels decided first hold almost none of the distance, so nothing is pruned.
For any real point v of the box, with gradient g there,

    distance(u) = distance(v) + g · (u − v) + |(u − v) G|².

Where v is on a bound and g points inward, the middle term is a cost that is never negative: a
`Box` slope. The rest is the same problem with its target near v. The identity holds for every v,
so the answer never depends on how well v is chosen; the best v makes the search cheapest.
"""

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import (
    Vector,
    bits,
    doubles,
    fetch,
    keep_rolled,
    larger,
    load,
    smaller,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._search.problem import Box, Problems, basis_index, nearest_within

_POINT, _RESIDUAL, _CURVATURE, _SLOPE, _SHIFT = range(5)


def relax(problems: Problems, box: Box, threshold: float) -> Floats:
    """Rewrite, in place, the problems whose Babai distance is more than `threshold` times their weights.

    Return the constant taken out of each distance, padded to whole groups.
    """
    constant = np.zeros(len(problems.target) * LANES)
    _relax(problems, box, threshold, np.empty((5, *problems.target.shape[1:])), constant)
    return constant


@step
def _centre(problems: Problems, group: int, level: int, start: Vector, work: Floats) -> Vector:
    basis, _ = basis_index(problems.weight, group, 0)
    for j in range(level + 1, work.shape[1]):
        keep_rolled()
        start -= fetch(problems.mu, (basis, level, j)) * load(work, (_POINT, j))
    return start


@step
def _column_product(problems: Problems, group: int, level: int, work: Floats, row: int) -> Vector:
    """Return the sum over lower levels k of weight[k] · mu[k, level] · work[row, k]."""
    basis, _ = basis_index(problems.weight, group, 0)
    total = doubles(0.0)
    for k in range(level):
        keep_rolled()
        total += fetch(problems.mu, (basis, k, level)) * fetch(problems.weight, (basis, k)) * load(work, (row, k))
    return total


@step
def _round_levels(problems: Problems, box: Box, group: int, work: Floats, threshold: float) -> Vector:
    """Take the Babai point as a first v; return the lanes where it is far from the target."""
    basis, _ = basis_index(problems.weight, group, 0)
    excess = doubles(0.0)
    for level in range(work.shape[1] - 1, -1, -1):
        centre = _centre(problems, group, level, load(problems.target, (group, level)), work)
        value = nearest_within(centre, load(box.low, (group, level)), load(box.high, (group, level)))
        store(work, (_POINT, level), value)
        store(work, (_RESIDUAL, level), centre - value)
        excess += ((centre - value) * (centre - value) - threshold) * fetch(problems.weight, (basis, level))
    return excess > 0.0


@step
def _descend(problems: Problems, box: Box, group: int, work: Floats) -> None:
    """Improve v one coordinate at a time."""
    basis, _ = basis_index(problems.weight, group, 0)
    for sweep in range(2 + work.shape[1] // 2):
        for level in range(work.shape[1]):
            weight = fetch(problems.weight, (basis, level))
            if sweep == 0:
                for k in range(level):
                    store(work, (_SHIFT, k), fetch(problems.mu, (basis, k, level)))
                store(work, (_CURVATURE, level), weight + _column_product(problems, group, level, work, _SHIFT))
            residual, old = load(work, (_RESIDUAL, level)), load(work, (_POINT, level))
            pull = weight * residual + _column_product(problems, group, level, work, _RESIDUAL)
            new = larger(old + pull / load(work, (_CURVATURE, level)), load(box.low, (group, level)))
            new = smaller(new, load(box.high, (group, level)))
            store(work, (_POINT, level), new)
            store(work, (_RESIDUAL, level), residual - (new - old))
            for k in range(level):
                keep_rolled()
                moved = load(work, (_RESIDUAL, k)) - fetch(problems.mu, (basis, k, level)) * (new - old)
                store(work, (_RESIDUAL, k), moved)


@step
def _split_gradient(problems: Problems, box: Box, group: int, work: Floats) -> Vector:
    """Divide the gradient into slopes and a shift of the target; return the constant left over."""
    basis, _ = basis_index(problems.weight, group, 0)
    constant = doubles(0.0)
    for level in range(work.shape[1]):
        weight, value = fetch(problems.weight, (basis, level)), load(work, (_POINT, level))
        residual = _centre(problems, group, level, load(problems.target, (group, level)), work) - value
        store(work, (_RESIDUAL, level), residual)
        pull = weight * residual + _column_product(problems, group, level, work, _RESIDUAL)
        at_low, at_high = value <= load(box.low, (group, level)), value >= load(box.high, (group, level))
        held = (at_low & (pull < 0.0)) | (at_high & (pull > 0.0))
        shift = (where(held, 0.0, pull) - _column_product(problems, group, level, work, _SHIFT)) / weight
        store(work, (_SLOPE, level), where(held, pull * -2.0, 0.0))
        store(work, (_SHIFT, level), shift)
        constant += (residual * residual - shift * shift) * weight
    return constant


@kernel
def _relax(problems: Problems, box: Box, threshold: float, work: Floats, constants: Floats) -> None:
    for group in range(len(problems.target)):
        outside = _round_levels(problems, box, group, work, threshold)
        if not bits(outside):
            continue
        _descend(problems, box, group, work)
        constant = _split_gradient(problems, box, group, work)
        helped = outside & (constant > 0.0)
        store(constants, (group * LANES,), where(helped, constant, 0.0))
        for level in range(work.shape[1]):
            image = load(work, (_POINT, level)) - _centre(problems, group, level, doubles(0.0), work)
            target = where(helped, image + load(work, (_SHIFT, level)), load(problems.target, (group, level)))
            store(problems.target, (group, level), target)
            store(box.slope, (group, level), where(helped, load(work, (_SLOPE, level)), 0.0))
