"""Turn float solutions into problems for the search, in plain float64, and read the answers back.

With B Bᵀ = Q⁻¹, the norm (a − z)ᵀ Q⁻¹ (a − z) is a squared distance in the lattice of B's rows.
Reducing B is the decorrelation of the LAMBDA method. Each epoch gets a bound on its rounding error,
and one that this route cannot settle is flagged for the careful one.
"""

import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers, group_count
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import at, keep_rolled, multiply_add, nearest, put
from spheredec._compiled.processor import LANES
from spheredec._inputs import ASYMMETRY
from spheredec._reduction.lll import OVERFLOW, lll
from spheredec._reduction.triangle import write_levels
from spheredec._search.keep import Found
from spheredec._search.problem import Problems

LARGEST_AMBIGUITY = 2.0**52

_DELTA = 0.9
_ROUNDING = 2.0**-52
_LARGEST_ERROR = 1e-6  # of a squared norm, relative
_WIDEST_LEVEL = math.log(1e5)  # nodes, beyond which the careful route's stronger reduction repays


class Posed(NamedTuple):
    """Epochs as problems: z = origin + u @ transform."""

    problems: Problems
    transform: Floats  # (count, n, n)
    origin: Floats  # (count, n)
    radius: Floats  # (count,): holds the points wanted
    error: Floats  # (count,): relative, of a squared norm; infinite where the epoch is not posed


class Answers(NamedTuple):
    """The fields of the result, for a flat batch."""

    integers: Integers
    squared_norms: Floats
    ratio: Floats
    success_rate: Floats
    exact: Array


class _Work(NamedTuple):
    square: Floats  # (3, n, n): the factor of Q, B in sorted order, and B reduced
    vectors: Floats  # (5, n)
    order: Integers
    best: Floats  # the least squared norms met


def pose(a: Floats, Q: Floats, k: int, success_rate: Floats, meter: Integers) -> Posed:
    """Pose `(count, n)` ambiguities with `(count, n, n)` covariances, for their k best candidates."""
    count, n = a.shape
    levels = np.zeros((3, group_count(count), n, LANES))
    problems = Problems(np.zeros((len(levels[0]), n, n, LANES)), levels[0], levels[1], levels[2])
    posed = Posed(problems, np.empty((count, n, n)), np.empty((count, n)), np.empty(count), np.empty(count))
    work = _Work(np.empty((3, n, n)), np.empty((5, n)), np.empty(n, np.int64), np.empty(k))
    _pose(a, Q, posed, success_rate, work, meter)
    return posed


@step
def _is_symmetric(Q: Floats) -> bool:
    sound = True
    for row in range(len(Q)):
        for column in range(row):
            keep_rolled()
            gap = at(Q, (row, column)) - at(Q, (column, row))
            sound &= gap * gap <= ASYMMETRY**2 * at(Q, (row, row)) * at(Q, (column, column))
        sound &= 1e-100 < Q[row, row] < 1e100
    return sound


@step
def _factor(Q: Floats, factor: Floats, order: Integers, variance: Floats) -> bool:
    """Cholesky from the last level, taking the least conditional variance first. Rows are the ambiguities."""
    n = len(Q)
    for row in range(n):
        order[row], variance[row] = row, Q[row, row]
    for level in range(n - 1, -1, -1):
        chosen, least = level, variance[order[level]]
        for other in range(level):
            keep_rolled()
            smaller = at(variance, (at(order, (other,)),)) < least
            chosen, least = (other, at(variance, (at(order, (other,)),))) if smaller else (chosen, least)
        order[chosen], order[level] = order[level], order[chosen]
        pivot = order[level]
        if not least > 0:
            return False
        factor[pivot, level] = inverse = 1 / math.sqrt(least)
        for other in range(level):
            keep_rolled()
            row = at(order, (other,))
            entry = (at(Q, (row, pivot)) + at(Q, (pivot, row))) / 2
            for later in range(level + 1, n):
                keep_rolled()
                entry = multiply_add(-at(factor, (row, later)), at(factor, (pivot, later)), entry)
            entry *= inverse
            put(factor, (row, level), entry)
            put(variance, (row,), at(variance, (row,)) - entry * entry)
    return True


@step
def _invert(Q: Floats, work: _Work, transform: Floats) -> float:
    """Write B, twice, with the permutation as its transform. Return how much it magnifies errors in Q."""
    n, factor, basis, order, lengths = len(Q), work.square[0], work.square[1], work.order, work.vectors[0]
    reach = 0.0
    for row in range(n):
        for column in range(n):
            put(basis, (row, column), 1.0 if row == column else 0.0)
            put(transform, (row, column), 0.0)
        for earlier in range(row):
            keep_rolled()
            times = at(factor, (at(order, (earlier,)), row))
            for column in range(earlier + 1):
                keep_rolled()
                put(basis, (row, column), multiply_add(-times, at(basis, (earlier, column)), at(basis, (row, column))))
        squared, inverse = 0.0, factor[order[row], row]
        for column in range(n):
            keep_rolled()
            entry = at(basis, (row, column)) * inverse
            put(basis, (row, column), entry)
            put(work.square, (2, row, column), entry)
            squared += entry * entry
        transform[row, order[row]], lengths[order[row]] = 1.0, math.sqrt(squared)
        reach += math.sqrt(squared * Q[order[row], order[row]])
    return reach * reach


@step
def _rotate(gap: Floats, work: _Work, transform: Floats, rotated: Floats) -> None:
    """Write a gap between ambiguities in the coordinates of the reduced triangle R: solve R x = T Q⁻¹ gap."""
    n, basis, triangle, order, pulled = len(gap), work.square[1], work.square[2], work.order, work.vectors[1]
    for column in range(n):
        total = 0.0
        for row in range(column, n):
            keep_rolled()
            total = multiply_add(at(gap, (at(order, (row,)),)), at(basis, (row, column)), total)
        rotated[column] = total
    for row in range(n):
        total = 0.0
        for column in range(row + 1):
            keep_rolled()
            total = multiply_add(at(basis, (row, column)), at(rotated, (column,)), total)
        pulled[order[row]] = total
    for row in range(n):
        total = 0.0
        for column in range(n):
            keep_rolled()
            total = multiply_add(at(transform, (row, column)), at(pulled, (column,)), total)
        for column in range(row):
            keep_rolled()
            total = multiply_add(-at(triangle, (row, column)), at(rotated, (column,)), total)
        rotated[row] = total / triangle[row, row]


@step
def _centre(a: Floats, work: _Work, transform: Floats, origin: Floats) -> bool:
    """Move the origin to the bootstrapped solution, and leave the rest of the way in `work.vectors[3]`."""
    n, triangle, gap, rotated = len(a), work.square[2], work.vectors[2], work.vectors[3]
    sound = True
    for row in range(n):
        origin[row] = nearest(a[row])
        gap[row] = a[row] - origin[row]
    _rotate(gap, work, transform, rotated)
    for level in range(n - 1, -1, -1):
        times = nearest(rotated[level] / triangle[level, level])
        for column in range(level):
            keep_rolled()
            put(rotated, (column,), multiply_add(-times, at(triangle, (level, column)), at(rotated, (column,))))
        for column in range(n):
            put(origin, (column,), multiply_add(times, at(transform, (level, column)), at(origin, (column,))))
        sound &= abs(times) < 1e6
    for row in range(n):
        gap[row] = a[row] - origin[row]
        sound &= abs(a[row]) < LARGEST_AMBIGUITY / 2
    _rotate(gap, work, transform, rotated)  # afresh, now that the gap is short and so is its error
    return sound


@step
def _note(best: Floats, norm: float) -> None:
    """Insert a norm into a sorted list, dropping the largest."""
    for slot in range(len(best) - 1, -1, -1):
        if norm >= best[slot]:
            return
        if slot + 1 < len(best):
            best[slot + 1] = best[slot]
        best[slot] = norm


@step
def _radius(work: _Work) -> float:
    """Return a squared radius that holds k points: the k-th norm among the origin and its neighbours."""
    triangle, rotated, best = work.square[2], work.vectors[3], work.best
    centre = 0.0
    for level in range(len(triangle)):
        centre += rotated[level] ** 2
    for slot in range(len(best)):
        best[slot] = np.inf if slot else centre
    for row in range(len(triangle)):
        squared = product = 0.0
        for column in range(row + 1):
            keep_rolled()
            squared += at(triangle, (row, column)) ** 2
            product += at(triangle, (row, column)) * at(rotated, (column,))
        _note(best, centre + squared - 2 * product)
        _note(best, centre + squared + 2 * product)
    return best[len(best) - 1] * (1 + 1e-8)


@step
def _is_cheap(triangle: Floats, radius: float) -> bool:
    """Say whether the Gaussian heuristic, with Stirling's formula, expects no wide level."""
    n, log_cells, cheap = len(triangle), 0.0, True
    for depth in range(1, n + 1):
        log_cells += math.log(triangle[n - depth, n - depth] ** 2 / radius)
        cheap &= depth * math.log(2 * math.pi * math.e / depth) - log_cells < 2 * _WIDEST_LEVEL + 4
    return cheap


@step
def _mass(work: _Work, transform: Floats) -> float:
    """Return the size of the terms summed into the reduced rows, in units of the finest level."""
    mass, finest = 0.0, np.inf
    for row in range(len(transform)):
        finest = min(finest, abs(work.square[2, row, row]))
        for column in range(len(transform)):
            keep_rolled()
            mass += abs(at(transform, (row, column))) * at(work.vectors, (0, column))
    return mass / finest


@kernel
def _pose(a: Floats, Q: Floats, posed: Posed, success_rate: Floats, work: _Work, meter: Integers) -> None:
    n, problems, triangle = a.shape[1], posed.problems, work.square[2]
    for item in range(len(a)):
        group, lane, transform = item // LANES, item % LANES, posed.transform[item]
        error = radius = np.inf
        if _is_symmetric(Q[item]) and _factor(Q[item], work.square[0], work.order, work.vectors[0]):
            magnification = _invert(Q[item], work, transform)
            usable = (
                n * _ROUNDING * magnification < _LARGEST_ERROR
                and lll(triangle, transform, 0, _DELTA, meter) != OVERFLOW
            )
            if usable and _centre(a[item], work, transform, posed.origin[item]):
                radius = _radius(work)
                error = n * _ROUNDING * (magnification + 4 * n * _mass(work, transform))
        if not (error < _LARGEST_ERROR and _is_cheap(triangle, radius)):
            posed.error[item], posed.radius[item] = np.inf, 0.0
            for level in range(n):  # a stand-in that the search finishes at once
                problems.mu[group, level, level, lane] = problems.spread[group, level, lane] = 1.0
                problems.weight[group, level, lane] = 1e30 if level else 1.0
            continue
        posed.error[item], posed.radius[item], success_rate[item] = error, radius, 1.0
        write_levels(
            triangle, problems.mu[group], problems.weight[group], problems.spread[group], lane, work.vectors[4]
        )
        for level in range(n):
            problems.target[group, level, lane] = work.vectors[3, level] / triangle[level, level]
            success_rate[item] *= math.erf(abs(triangle[level, level]) / math.sqrt(8))


@kernel
def read_answers(posed: Posed, found: Found, done: int, answers: Answers) -> bool:
    """Write the candidates in order. `exact` is false where the gaps are within the error; return whether none is."""
    count, k, n = found.coefficients.shape
    settled = True
    for item in range(count):
        distance, last = found.distance[item], -np.inf
        exact = found.stage[item] == done and posed.error[item] < 1
        for rank in range(k if posed.error[item] < 1 else 0):
            slot = 0
            for other in range(k):
                slot = other if distance[other] < distance[slot] else slot
            norm, distance[slot] = distance[slot], np.inf
            exact &= norm - last > 2 * posed.error[item] * norm
            if rank == 1:
                answers.ratio[item] = norm / last
            last = norm
            if rank < answers.integers.shape[1]:
                answers.squared_norms[item, rank] = norm
                for column in range(n):
                    answers.integers[item, rank, column] = posed.origin[item, column]
                for level in range(n):
                    times = found.coefficients[item, slot, level]
                    for column in range(n if times else 0):
                        answers.integers[item, rank, column] += int(times * posed.transform[item, level, column])
        answers.exact[item] = exact
        settled &= exact
    return settled
