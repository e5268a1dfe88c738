"""LLL reduction of a lower-triangular basis, by row operations and Givens rotations.

The transform holds integers in float64. Whatever rounding does to the triangle, the transform stays
exactly unimodular as long as its entries stay below 2^53, and reduction stops before they do not.
"""

import math

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import keep_rolled, nearest
from spheredec._compiled.meter import must_stop

UNCHANGED, CHANGED, OVERFLOW = range(3)
DELTA = 0.99

_LARGEST_ENTRY = 2.0**50
_SIZE_REDUCED = 0.501


@step
def subtract_row(triangle: Floats, transform: Floats, row: int, other: int, times: float) -> bool:
    """Subtract a multiple of an earlier row. Return whether the transform is still exact."""
    for column in range(other + 1):
        keep_rolled()
        triangle[row, column] -= times * triangle[other, column]
    exact = True
    for column in range(len(transform)):
        transform[row, column] -= times * transform[other, column]
        exact &= abs(transform[row, column]) <= _LARGEST_ENTRY
    return exact


@step
def swap_rows(triangle: Floats, transform: Floats, row: int) -> None:
    """Exchange a row with the one before it, and rotate the basis back to triangular form."""
    before, n = row - 1, len(triangle)
    for column in range(n):
        triangle[before, column], triangle[row, column] = triangle[row, column], triangle[before, column]
        transform[before, column], transform[row, column] = transform[row, column], transform[before, column]
    length = math.sqrt(triangle[before, before] ** 2 + triangle[before, row] ** 2)
    cosine, sine = triangle[before, before] / length, triangle[before, row] / length
    for later in range(row, n):
        keep_rolled()
        left, right = triangle[later, before], triangle[later, row]
        triangle[later, before], triangle[later, row] = cosine * left + sine * right, sine * left - cosine * right
    triangle[before, before], triangle[before, row] = length, 0.0


@step
def lll(triangle: Floats, transform: Floats, start: int, delta: float, meter: Integers) -> int:
    """Reduce in place, given that the rows before `start` are reduced. Delta 0 only size-reduces."""
    outcome, row = UNCHANGED, max(start, 1)
    while row < len(triangle) and not (must_stop(meter, 4 * len(triangle)) and delta > 0):
        swap = False
        for other in range(row - 1, -1, -1):
            keep_rolled()
            if abs(triangle[row, other]) > _SIZE_REDUCED * abs(triangle[other, other]):
                outcome = CHANGED
                times = nearest(triangle[row, other] / triangle[other, other])
                if not subtract_row(triangle, transform, row, other, times):
                    return OVERFLOW
            if other == row - 1:
                swap = triangle[row, other] ** 2 + triangle[row, row] ** 2 < delta * triangle[other, other] ** 2
                if swap:
                    break
        if swap:
            swap_rows(triangle, transform, row)
            outcome, row = CHANGED, max(row - 1, 1)
        else:
            row += 1
    return outcome


@kernel
def insert(triangle: Floats, transform: Floats, start: int, combination: Floats, meter: Integers) -> bool:
    """Make a primitive combination of the rows from `start` the row `start`, and reduce again.

    Return whether the transform is still exact.
    """
    for offset in range(len(combination) - 1, 0, -1):
        while combination[offset] != 0:  # Euclid's algorithm on two neighbouring rows
            times = nearest(combination[offset - 1] / combination[offset])
            if not subtract_row(triangle, transform, start + offset, start + offset - 1, -times):
                return False
            remainder = combination[offset - 1] - times * combination[offset]
            combination[offset - 1], combination[offset] = combination[offset], remainder
            swap_rows(triangle, transform, start + offset)
    return lll(triangle, transform, start, DELTA, meter) != OVERFLOW
