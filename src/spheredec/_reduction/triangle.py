"""The triangular form of a basis, from its Gram matrix in double-double arithmetic.

With 31 digits in between, every entry is accurate relative to its own level, even where the basis
vectors differ in length by fifteen orders of magnitude.
"""

import math

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.double_double import Pair, add_product, exact_sum, quotient
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import at, keep_rolled

_LEAST_PIVOT = 1e-24  # relative to the row's squared length


@step
def _pair(array: Floats, row: int, column: int) -> Pair:
    return at(array, (row, column, 0)), at(array, (row, column, 1))


@step
def _set(array: Floats, row: int, column: int, value: Pair) -> None:
    array[row, column, 0], array[row, column, 1] = exact_sum(value[0], value[1])


@step
def combine_rows(transform: Floats, basis: Floats, scale: float, rows: Floats) -> None:
    """Set `rows`, which is `(n, m, 2)`, to `scale · transform @ basis` in double-double."""
    for row in range(len(basis)):
        for column in range(basis.shape[1]):
            keep_rolled()
            rows[row, column, 0] = rows[row, column, 1] = 0.0
        for source in range(len(basis)):
            times = transform[row, source]
            for column in range(basis.shape[1] if times else 0):
                keep_rolled()
                term = (at(basis, (source, column)) * scale, 0.0)
                _set(rows, row, column, add_product(_pair(rows, row, column), (times, 0.0), term))


@step
def _exchange(array: Floats, first: int, second: int) -> None:
    one, other = array[first].flat, array[second].flat
    for index in range(array[first].size):
        keep_rolled()
        one[index], other[index] = other[index], one[index]


@step
def _inner_product(rows: Floats, first: int, second: int) -> Pair:
    total = (0.0, 0.0)
    for column in range(rows.shape[1]):
        keep_rolled()
        total = add_product(total, _pair(rows, first, column), _pair(rows, second, column))
    return total


@step
def factor(rows: Floats, transform: Floats, sort: bool, work: Floats, triangle: Floats) -> bool:
    """Find the lower triangle that has the same inner products as the rows.

    With `sort`, each step takes the row nearest to the span of those before it, and moves it up in
    `rows` and `transform`. `work` is `(n, n + 1, 2)`. Return false for rows too close to dependent.
    """
    n = len(rows)
    for row in range(n):
        _set(work, row, n, _inner_product(rows, row, row))  # what is left of its squared length
    for level in range(n):
        if sort:
            chosen = level
            for row in range(level + 1, n):
                chosen = row if work[row, n, 0] < work[chosen, n, 0] else chosen
            _exchange(rows, level, chosen)
            _exchange(transform, level, chosen)
            _exchange(work, level, chosen)
        pivot = _pair(work, level, n)
        if not pivot[0] > _LEAST_PIVOT * _inner_product(rows, level, level)[0]:
            return False
        # Row `level` of `work` turns from products with the orthogonal vectors into coefficients.
        for earlier in range(level):
            _set(work, level, earlier, quotient(_pair(work, level, earlier), _pair(work, earlier, n)))
            triangle[level, earlier] = work[level, earlier, 0] * triangle[earlier, earlier]
            triangle[earlier, level] = 0.0
        triangle[level, level] = math.sqrt(pivot[0])
        for row in range(level + 1, n):
            product = _inner_product(rows, row, level)
            for earlier in range(level):
                keep_rolled()
                high, low = _pair(work, level, earlier)
                product = add_product(product, (-high, -low), _pair(work, row, earlier))
            _set(work, row, level, product)
            high, low = quotient(_pair(work, row, level), pivot)
            _set(work, row, n, add_product(_pair(work, row, n), (-high, -low), _pair(work, row, level)))
    return True


@step
def write_levels(triangle: Floats, mu: Floats, weight: Floats, spread: Floats, lane: int, dual: Floats) -> None:
    """Write a triangle into one lane of a group of `Problems`. `dual` is room for n numbers."""
    n = len(triangle)
    for level in range(n):
        weight[level, lane] = triangle[level, level] ** 2
        inverse = 1 / triangle[level, level]
        for later in range(level + 1, n):
            keep_rolled()
            mu[level, later, lane] = triangle[later, level] * inverse
        mu[level, level, lane] = 1.0
    for level in range(n):
        squared_length = 0.0
        for row in range(level, n):  # one column of the triangle's inverse
            entry = 1.0 if row == level else 0.0
            for column in range(level, row):
                keep_rolled()
                entry -= at(triangle, (row, column)) * at(dual, (column,))
            dual[row] = entry / triangle[row, row]
            squared_length += dual[row] ** 2
        spread[level, lane] = math.sqrt(squared_length)


def dual_lengths(mu: Floats, weight: Floats) -> Floats:
    """Return the `spread` of one problem, for callers outside kernels."""
    with np.errstate(all="ignore"):
        return np.asarray(np.sqrt((np.linalg.inv(mu) ** 2 / weight).sum(axis=1)))
