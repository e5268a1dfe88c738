"""Turn float solutions into problems for the search, one epoch to a lane, and read the answers back.

With B Bᵀ = Q⁻¹, the norm (a − z)ᵀ Q⁻¹ (a − z) is a squared distance in the lattice of B's rows.
Reducing B is the decorrelation of the LAMBDA method. Each epoch gets a bound on its rounding error,
and one that this route cannot settle is flagged for the careful one.
"""

import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers, aligned_zeros, group_count
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import (
    Vector,
    at,
    doubles,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    nearest,
    put,
    root,
    smaller,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._inputs import ASYMMETRY
from spheredec._reduction.lane_lll import LARGEST_ENTRY, reduce_lanes
from spheredec._search.keep import DONE, Found
from spheredec._search.problem import Problems

LARGEST_AMBIGUITY = 2.0**52

_ROUNDING = 2.0**-52
_LARGEST_ERROR = 1e-6  # of a squared norm, relative
_WIDEST_LEVEL = 1e5  # nodes, beyond which the careful route's stronger reduction repays
_CERTAIN = 300.0  # a level of more weight is rounded rightly, to float64's precision


class Posed(NamedTuple):
    """Epochs as problems, z = origin + u @ transform, with working space. All are laid out in lanes."""

    problems: Problems
    transform: Array  # (groups, n, n, LANES) float32
    origin: Floats  # (groups, n, LANES)
    radius: Floats  # (groups · LANES,): holds the points wanted
    error: Floats  # (groups · LANES,): relative, of a squared norm; infinite where the epoch is not posed
    square: Floats  # (n, n, LANES)
    column: Floats  # (2n + 1, LANES)


class Answers(NamedTuple):
    """The fields of the result, for a flat batch."""

    integers: Integers
    squared_norms: Floats
    ratio: Floats
    success_rate: Floats
    exact: Array


def new_posed(count: int, n: int) -> Posed:
    """Return room for so many epochs."""
    groups = group_count(count)
    weight, spread, target, origin = aligned_zeros((4, groups, n, LANES), np.float64)
    problems = Problems(aligned_zeros((groups, n, n, LANES), np.float64), weight, spread, target)
    transform, (radius, error) = aligned_zeros((groups, n, n, LANES), np.float32), np.empty((2, groups * LANES))
    work = aligned_zeros((n, n, LANES), np.float64), np.empty((2 * n + 1, LANES))
    return Posed(problems, transform, origin, radius, error, *work)


@step
def _read(a: Floats, Q: Floats, group: int, square: Floats, origin: Floats) -> Vector:
    """Take a group's epochs, with the mean of Q and Qᵀ in the upper triangle. Return the lanes in range."""
    count, n = a.shape
    for row in range(n):
        store(origin, (row,), at(a, (count - 1, row)))
        for column in range(n if (group + 1) * LANES > count else 0):  # spare lanes repeat the last epoch
            keep_rolled()
            store(square, (row, column), at(Q, (count - 1, row, column)))
        for item in range(group * LANES, min(count, (group + 1) * LANES)):
            put(origin, (row, item - group * LANES), at(a, (item, row)))
            for column in range(n):
                keep_rolled()
                put(square, (row, column, item - group * LANES), at(Q, (item, row, column)))
    sound = doubles(0.0) == 0.0
    for row in range(n):
        variance = load(square, (row, row))
        sound &= (variance > 1e-100) & (variance < 1e100) & (magnitude(load(origin, (row,))) < LARGEST_AMBIGUITY / 2)
        for column in range(row):
            keep_rolled()
            upper, lower = load(square, (column, row)), load(square, (row, column))
            sound &= (upper - lower) * (upper - lower) <= variance * load(square, (column, column)) * ASYMMETRY**2
            store(square, (column, row), (upper + lower) * 0.5)
    return sound


@step
def _factor(square: Floats, weight: Floats, scaled: Floats) -> Vector:
    """Write U of Q = U diag(1 / weight) Uᵀ over the upper triangle. Return the lanes that are positive definite."""
    n, sound = len(square), doubles(0.0) == 0.0
    for level in range(n - 1, -1, -1):
        variance = load(square, (level, level))
        for later in range(level + 1, n):
            keep_rolled()
            store(scaled, (later,), load(square, (level, later)) / load(weight, (later,)))
            variance = multiply_add(-load(scaled, (later,)), load(square, (level, later)), variance)
        sound &= variance > 0.0
        store(weight, (level,), 1.0 / variance)
        for row in range(level):
            entry = load(square, (row, level))
            for later in range(level + 1, n):
                keep_rolled()
                entry = multiply_add(-load(scaled, (later,)), load(square, (row, later)), entry)
            store(square, (row, level), entry * load(weight, (level,)))
    return sound


@step
def _invert(triangle: Floats, inverse: Floats) -> None:
    """Invert an upper triangle whose diagonal counts as ones."""
    for row in range(len(triangle)):
        store(inverse, (row, row), 1.0)
        for column in range(row + 1, len(triangle)):
            entry = -load(triangle, (row, column))
            for middle in range(row + 1, column):
                keep_rolled()
                entry = multiply_add(-load(inverse, (row, middle)), load(triangle, (middle, column)), entry)
            store(inverse, (row, column), entry)


@step
def _inner_products(mu: Floats, weight: Floats, target: Floats, row: int) -> tuple[Vector, Vector]:
    """Return a basis vector's squared length, and its inner product with the target."""
    squared = product = doubles(0.0)
    for level in range(row + 1):
        keep_rolled()
        weighted = load(mu, (level, row)) * load(weight, (level,))
        squared = multiply_add(weighted, load(mu, (level, row)), squared)
        product = multiply_add(weighted, load(target, (level,)), product)
    return squared, product


@step
def _aim(mu: Floats, target: Floats, origin: Floats) -> None:
    """Leave the nearest whole cycles in `origin`, and make the rest the target."""
    for row in range(len(mu)):
        fraction = load(origin, (row,)) - nearest(load(origin, (row,)))
        store(origin, (row,), nearest(load(origin, (row,))))
        store(target, (row,), fraction)
        for level in range(row):
            keep_rolled()
            store(target, (level,), multiply_add(fraction, load(mu, (level, row)), load(target, (level,))))


@step
def _bootstrap(mu: Floats, target: Floats, transform: Array, origin: Floats) -> Vector:
    """Move the origin to the bootstrapped solution; return the longest step."""
    longest = doubles(1.0)
    for row in range(len(mu) - 1, -1, -1):
        times = nearest(load(target, (row,)))
        longest = larger(magnitude(times), longest)
        for level in range(row + 1):
            keep_rolled()
            store(target, (level,), multiply_add(-times, load(mu, (level, row)), load(target, (level,))))
        for column in range(len(mu)):
            keep_rolled()
            store(
                origin, (column,), multiply_add(times, doubles(load(transform, (row, column))), load(origin, (column,)))
            )
    return longest


@step
def _radius(mu: Floats, weight: Floats, target: Floats, k: int, least: Floats) -> Vector:
    """Return the k-th squared norm among the origin and its neighbours, or else their last."""
    k, centre = min(k, len(least)), doubles(0.0)
    for level in range(len(mu)):
        keep_rolled()
        centre = multiply_add(load(target, (level,)) * load(target, (level,)), load(weight, (level,)), centre)
    for slot in range(k):
        store(least, (slot,), centre + (np.inf if slot else 0.0))
    for row in range(len(mu)):
        squared, product = _inner_products(mu, weight, target, row)
        for sign in (-2.0, 2.0):
            norm = centre + squared + product * sign
            for slot in range(k):
                keep_rolled()
                held = load(least, (slot,))
                store(least, (slot,), smaller(held, norm))
                norm = larger(held, norm)
    return load(least, (k - 1,)) * (1 + 1e-8)


@step
def _is_cheap(weight: Floats, radius: Vector) -> Vector:
    """Return the lanes where the Gaussian heuristic expects no wide level."""
    squared_cells, cheap, ball, next_ball = doubles(1.0), radius > 0.0, 2.0, math.pi
    for depth in range(1, len(weight) + 1):
        squared_cells *= radius / load(weight, (len(weight) - depth,))
        cheap &= squared_cells * (ball * ball) < _WIDEST_LEVEL**2
        ball, next_ball = next_ball, ball * 2 * math.pi / (depth + 2)
    return cheap


@step
def _finish(problems: Problems, group: int, usable: Vector, inverse: Floats) -> None:
    """Put a problem that is solved at once in the lanes that are not usable, and write the spreads."""
    mu, weight, n = problems.mu[group], problems.weight[group], len(inverse)
    for level in range(n):
        store(weight, (level,), where(usable, load(weight, (level,)), 1e30 if level else 1.0))
        store(problems.target, (group, level), where(usable, load(problems.target, (group, level)), 0.0))
        for later in range(level + 1, n):
            keep_rolled()
            store(mu, (level, later), where(usable, load(mu, (level, later)), 0.0))
    _invert(mu, inverse)
    for level in range(n):
        squared = doubles(0.0)
        for later in range(level, n):
            keep_rolled()
            squared += load(inverse, (level, later)) * load(inverse, (level, later)) / load(weight, (later,))
        store(problems.spread, (group, level), root(squared))


@kernel
def pose(a: Floats, Q: Floats, k: int, posed: Posed, meter: Integers) -> None:
    """Pose `(count, n)` ambiguities with `(count, n, n)` covariances, for their k best candidates."""
    n, problems, square = a.shape[1], posed.problems, posed.square
    for group in range(len(posed.origin)):
        mu, weight, target = problems.mu[group], problems.weight[group], problems.target[group]
        origin, transform = posed.origin[group], posed.transform[group]
        sound = _read(a, Q, group, square, origin) & _factor(square, weight, posed.column)
        _invert(square, mu)
        _aim(mu, target, origin)
        reach = lengths = doubles(0.0)
        for row in range(n):
            squared, _ = _inner_products(mu, weight, target, row)
            reach, lengths = reach + root(squared * load(square, (row, row))), lengths + root(squared)
        error = reach * reach * (n * _ROUNDING)  # from factoring Q
        largest = reduce_lanes(mu, weight, target, transform, sound & (error < _LARGEST_ERROR), meter)
        longest, finest = _bootstrap(mu, target, transform, origin), doubles(np.inf)
        for level in range(n):
            finest = smaller(load(weight, (level,)), finest)
        error += (largest + longest) * lengths / root(finest) * (4 * n * n * _ROUNDING)  # from reducing
        radius = _radius(mu, weight, target, k, posed.column)
        usable = sound & (error < _LARGEST_ERROR) & (largest + longest < LARGEST_ENTRY) & _is_cheap(weight, radius)
        store(posed.error, (group * LANES,), where(usable, error, np.inf))
        store(posed.radius, (group * LANES,), where(usable, radius, 0.0))
        _finish(problems, group, usable, square)


@step
def _write_candidate(posed: Posed, item: int, steps: Floats, integers: Integers) -> None:
    group, lane = item // LANES, item % LANES
    for column in range(len(steps)):
        integers[column] = at(posed.origin, (group, column, lane))
    for row in range(len(steps)):
        for column in range(len(steps) if steps[row] else 0):
            keep_rolled()
            integers[column] += int(steps[row] * at(posed.transform, (group, row, column, lane)))


@kernel
def read_answers(posed: Posed, found: Found, answers: Answers) -> bool:
    """Write the candidates in order. `exact` is false where a gap is within the error; return whether none is."""
    count, k, n = found.coefficients.shape
    settled = True
    for item in range(count):
        distance, error, last = found.distance[item], posed.error[item], -np.inf
        exact = found.stage[item] == DONE and error < 1
        for rank in range(k if error < 1 else 0):
            slot = 0
            for other in range(k):
                slot = other if distance[other] < distance[slot] else slot
            norm, distance[slot] = distance[slot], np.inf
            exact &= norm - last > 2 * error * norm
            if rank == 1:
                answers.ratio[item] = norm / last
            if rank < answers.integers.shape[1]:
                answers.squared_norms[item, rank] = norm
                _write_candidate(posed, item, found.coefficients[item, slot], answers.integers[item, rank])
            last = norm
        answers.success_rate[item] = 1.0
        for level in range(n):
            weight = at(posed.problems.weight, (item // LANES, level, item % LANES))
            answers.success_rate[item] *= math.erf(math.sqrt(weight / 8)) if weight < _CERTAIN else 1.0
        answers.exact[item] = exact
        settled &= exact
    return settled
