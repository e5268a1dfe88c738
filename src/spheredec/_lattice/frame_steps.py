"""Steps that the centring and assembling kernels share, one target to a lane.

Both try plain float64 first, and turn to double-double when a bound on the rounding error says so.
"""

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.double_double import Pair, add_product, exact_sum
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import Vector, doubles, fetch, keep_rolled, larger, load, magnitude, multiply_add, store
from spheredec._compiled.processor import LANES
from spheredec._reduction.frames import Frames

# The rows of the working space.
TARGET, HIGH, LOW, POINT, STEP = range(5)
EXACT_INTEGER = 2.0**52


def new_work(m: int) -> Floats:
    """Return working space for targets of length m."""
    return np.empty((5, max(2, m), LANES))


@step
def combine(matrix: Floats, basis: int, work: Floats, out: int) -> None:
    """Multiply the coefficients in the working space by a frame's matrix, in plain float64."""
    last = matrix.shape[2] - 1
    for start in range(0, last + 1, 4):  # four sums at a time hide the latency of each
        columns = start, min(start + 1, last), min(start + 2, last), min(start + 3, last)
        first = second = third = fourth = doubles(0.0)
        for row in range(matrix.shape[1]):
            keep_rolled()
            value = load(work, (POINT, row))
            first = multiply_add(value, fetch(matrix, (basis, row, columns[0])), first)
            second = multiply_add(value, fetch(matrix, (basis, row, columns[1])), second)
            third = multiply_add(value, fetch(matrix, (basis, row, columns[2])), third)
            fourth = multiply_add(value, fetch(matrix, (basis, row, columns[3])), fourth)
        store(work, (out, columns[0]), first)
        store(work, (out, columns[1]), second)
        store(work, (out, columns[2]), third)
        store(work, (out, columns[3]), fourth)


@step
def lattice_point(frames: Frames, basis: int, column: int, work: Floats) -> Pair:
    """Return, in double-double, one coordinate of the point whose coefficients are in the working space."""
    total = (doubles(0.0), doubles(0.0))
    for row in range(frames.high.shape[1]):
        keep_rolled()
        entry = fetch(frames.high, (basis, row, column)), fetch(frames.low, (basis, row, column))
        total = add_product(total, (load(work, (POINT, row)), 0.0), entry)
    return total


@step
def difference(target: Vector, point: Pair) -> Pair:
    """Return target − point."""
    high, low = exact_sum(target, -point[0])
    return exact_sum(high, low - point[1])


@step
def largest_target(frames: Frames, work: Floats) -> Vector:
    """Return the size of each target's largest coordinate."""
    largest = doubles(0.0)
    for column in range(frames.high.shape[2]):
        keep_rolled()
        largest = larger(magnitude(load(work, (TARGET, column))), largest)
    return largest


@step
def weighted_size(sizes: Floats, basis: int, work: Floats) -> Vector:
    """Return the sum over the rows of |coefficient| times the row's size."""
    total = doubles(0.0)
    for row in range(sizes.shape[1]):
        keep_rolled()
        total = multiply_add(magnitude(load(work, (POINT, row))), fetch(sizes, (basis, row)), total)
    return total
