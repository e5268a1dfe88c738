"""LLL for a group of small problems at once, one to a lane, in place on their `mu` and `weight`.

Sweeps visit the rows in a fixed order and a mask picks the lanes that swap, so a problem's result
does not depend on its neighbours. The transform holds integers in float32.
"""

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import (
    Vector,
    bits,
    doubles,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    nearest,
    singles,
    store,
    where,
)
from spheredec._compiled.meter import must_stop

LARGEST_ENTRY = 2.0**22  # the transform is exact if none was ever larger

_DELTA = 0.98
_SWEEPS_BETWEEN_SIZE_REDUCTIONS = 16


@step
def _size_reduce(mu: Floats, transform: Array, row: int, other: int, largest: Vector) -> Vector:
    """Subtract from a row the nearest multiple of an earlier one; return the largest entry so far."""
    times = -nearest(load(mu, (other, row)))
    if bits(magnitude(times) > 0.0):
        for level in range(other + 1):
            keep_rolled()
            store(mu, (level, row), multiply_add(times, load(mu, (level, other)), load(mu, (level, row))))
        for column in range(len(mu)):
            keep_rolled()
            entry = multiply_add(singles(times), load(transform, (other, column)), load(transform, (row, column)))
            store(transform, (row, column), entry)
            largest = larger(magnitude(entry), largest)
    return largest


@step
def _rotated(lower: Vector, upper: Vector, swap: Vector, old: Vector, new: Vector) -> tuple[Vector, Vector]:
    """Return a vector's coefficients on two levels whose rows have swapped."""
    rest = multiply_add(-old, upper, lower)
    return where(swap, multiply_add(new, rest, upper), lower), where(swap, rest, upper)


@step
def _swap_if_shorter(
    mu: Floats, weight: Floats, target: Floats, transform: Array, row: int, sound: Vector, largest: Vector
) -> tuple[int, Vector]:
    """Where Lovász's condition fails, size-reduce a row by the one before it and exchange them.

    Return those lanes, and the largest entry so far.
    """
    before = row - 1
    unreduced, lower, upper = load(mu, (before, row)), load(weight, (before,)), load(weight, (row,))
    times = -nearest(unreduced)
    old = unreduced + times
    shorter = multiply_add(old * old, lower, upper)
    swap = (shorter < lower * _DELTA) & sound & (largest < LARGEST_ENTRY)
    if bits(swap):
        share = lower / shorter
        store(weight, (before,), where(swap, shorter, lower))
        store(weight, (row,), where(swap, upper * share, upper))
        store(mu, (before, row), where(swap, old * share, unreduced))
        for level in range(before):
            keep_rolled()
            one, other = load(mu, (level, before)), load(mu, (level, row))
            store(mu, (level, before), where(swap, multiply_add(times, one, other), one))
            store(mu, (level, row), where(swap, one, other))
        for column in range(len(mu)):
            keep_rolled()
            first, second = load(transform, (before, column)), load(transform, (row, column))
            entry = where(swap, multiply_add(singles(times), first, second), first)
            store(transform, (before, column), entry)
            store(transform, (row, column), where(swap, first, second))
            largest = larger(magnitude(entry), largest)
        for later in range(row + 1, len(mu)):
            keep_rolled()
            one, other = _rotated(load(mu, (before, later)), load(mu, (row, later)), swap, old, old * share)
            store(mu, (before, later), one)
            store(mu, (row, later), other)
        one, other = _rotated(load(target, (before,)), load(target, (row,)), swap, old, old * share)
        store(target, (before,), one)
        store(target, (row,), other)
    return int(bits(swap)), largest


@step
def reduce_lanes(
    mu: Floats, weight: Floats, target: Floats, transform: Array, sound: Vector, meter: Integers
) -> Vector:
    """Reduce the sound lanes, and carry their targets along. Return the transform's largest entry at any time."""
    n, largest, sweep, swapped = len(mu), singles(1.0), 0, 1
    for row in range(n):
        for column in range(n):
            keep_rolled()
            store(transform, (row, column), row == column)
    while swapped:
        sweep, swapped = sweep + 1, 0
        for turn in range(0 if must_stop(meter, n * n) else n - 1):
            lanes, largest = _swap_if_shorter(mu, weight, target, transform, n - 1 - turn, sound, largest)
            swapped |= lanes
        for row in range(1, n if not swapped or sweep % _SWEEPS_BETWEEN_SIZE_REDUCTIONS == 0 else 0):
            for other in range(row - 1, -1, -1):
                largest = _size_reduce(mu, transform, row, other, largest)
    return doubles(largest)
