"""Kernels between a caller's coordinates and a frame's, one target to a lane.

The Babai point is subtracted in double-double arithmetic, so the search sees small, accurate
numbers however far a target lies from the origin or from the span.
"""

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._compiled.double_double import Pair, add_product, exact_sum
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import (
    Vector,
    at,
    bits,
    doubles,
    fetch,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    nearest,
    smaller,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._reduction.frames import Frames
from spheredec._search.problem import Box, basis_index

# The rows of the working space, each (max(n, m), LANES).
_TARGET, _HIGH, _LOW, _POINT, _STEP = range(5)
WORK_ROWS = 5

_ROUNDS = 8
_HEAVIEST = 1e19  # in units of the finest level: double-double then leaves an error below 1e-12
_EXACT_INTEGER = 2.0**52


@step
def _gather(rows: Floats, group: int, repeat: int, count: int, out: Floats) -> None:
    """Put one row in each lane; each row serves `repeat` items, and spare lanes copy the last."""
    for lane in range(LANES):
        row = min(group * LANES + lane, count - 1) // repeat
        for column in range(rows.shape[1]):
            keep_rolled()
            out[column, lane] = at(rows, (row, column))


@step
def _scatter(lanes: Floats, group: int, rows: Array) -> None:
    for item in range(group * LANES, min(len(rows), (group + 1) * LANES)):
        for column in range(rows.shape[1]):
            keep_rolled()
            rows[item, column] = at(lanes, (column, item % LANES))


@step
def _flag(mask: Vector, group: int, flags: Array) -> None:
    for item in range(group * LANES, min(len(flags), (group + 1) * LANES)):
        flags[item] |= bits(mask) >> item % LANES & 1


@step
def _lattice_point(frames: Frames, basis: int, column: int, work: Floats) -> Pair:
    """Return one coordinate of the lattice point whose coefficients are in the working space."""
    total = (doubles(0.0), doubles(0.0))
    for row in range(frames.high.shape[1]):
        keep_rolled()
        entry = fetch(frames.high, (basis, row, column)), fetch(frames.low, (basis, row, column))
        total = add_product(total, (load(work, (_POINT, row)), 0.0), entry)
    return total


@step
def _difference(target: Vector, point: Pair) -> Pair:
    high, low = exact_sum(target, -point[0])
    return exact_sum(high, low - point[1])


@step
def _project(frames: Frames, basis: int, work: Floats, centres: Floats) -> None:
    """Find the residual's centres from its inner products, which drop all that is off the span."""
    n, m = frames.high.shape[1:3]
    for level in range(n):
        total = (doubles(0.0), doubles(0.0))
        for column in range(m):
            keep_rolled()
            entry = fetch(frames.high, (basis, level, column)), fetch(frames.low, (basis, level, column))
            total = add_product(total, (load(work, (_HIGH, column)), load(work, (_LOW, column))), entry)
        product = total[0] + total[1]
        for earlier in range(level):
            keep_rolled()
            product -= fetch(frames.mu, (basis, earlier, level)) * load(work, (_STEP, earlier))
        store(work, (_STEP, level), product)
        store(centres, (level,), product / fetch(frames.weight, (basis, level)))


@step
def _round(frames: Frames, basis: int, box: Box | None, group: int, centres: Floats, work: Floats) -> Vector:
    """Move the point by Babai's rounding of the centres; return the lanes where it moved."""
    n, largest = len(centres), doubles(0.0)
    for level in range(n - 1, -1, -1):
        centre, point = load(centres, (level,)), load(work, (_POINT, level))
        for later in range(level + 1, n):
            keep_rolled()
            centre -= fetch(frames.mu, (basis, level, later)) * load(work, (_STEP, later))
        move = where(magnitude(centre) > 0.51, nearest(centre), 0.0)  # so that a tie cannot swing
        if box is not None:
            move = larger(move, load(box.low, (group, level)) - point)
            move = smaller(move, load(box.high, (group, level)) - point)
        store(work, (_STEP, level), move)
        store(work, (_POINT, level), point + move)
        largest = larger(magnitude(move), largest)
    return largest > 0.0


@step
def _order_bounds(frames: Frames, basis: int, bounds: Floats, box: Box, group: int) -> None:
    """Put the bounds in the frame's order; its transform is a permutation."""
    for level in range(bounds.shape[1]):
        low = high = doubles(0.0)
        for source in range(bounds.shape[1]):
            keep_rolled()
            chosen = fetch(frames.transform, (basis, level, source))
            low, high = low + chosen * bounds[0, source], high + chosen * bounds[1, source]
        store(box.low, (group, level), low)
        store(box.high, (group, level), high)


@step
def _within_precision(frames: Frames, basis: int, work: Floats, centres: Floats) -> Vector:
    n, m = frames.high.shape[1:3]
    size = heaviest = load_sum = doubles(0.0)
    for column in range(m):
        keep_rolled()
        size += magnitude(load(work, (_TARGET, column)))
    within = size < 1e100
    for level in range(n):
        keep_rolled()
        mass, point = fetch(frames.mass, (basis, level)), magnitude(load(work, (_POINT, level)))
        load_sum += (point + 1.0) * mass
        heaviest = larger(mass, heaviest)
        within &= (point < _EXACT_INTEGER) & (magnitude(load(centres, (level,))) < 1e100)
    return within & (load_sum + size * heaviest < _HEAVIEST)


@kernel
def centre_targets(
    frames: Frames,
    targets: Floats,
    bounds: Floats | None,
    box: Box | None,
    centres: Floats,
    origins: Floats,
    far: Array,
    work: Floats,
) -> None:
    """Find each target's Babai point, and its centres and bounds as seen from there.

    A target beyond floating point is flagged `far`, and given a problem that is solved at once.
    """
    count, m = targets.shape
    for group in range(len(centres)):
        basis, _ = basis_index(frames.weight, group, 0)
        _gather(targets, group, 1, count, work[_TARGET])
        for column in range(m):
            keep_rolled()
            store(work, (_TARGET, column), load(work, (_TARGET, column)) * fetch(frames.scale, (basis, 0)))
            store(work, (_POINT, column), 0.0)
        if box is not None:
            _order_bounds(frames, basis, bounds, box, group)
        moved = doubles(0.0) > 0.0
        for turn in range(_ROUNDS):
            for column in range(m):
                residual = (load(work, (_TARGET, column)), doubles(0.0))
                if turn:
                    residual = _difference(residual[0], _lattice_point(frames, basis, column, work))
                store(work, (_HIGH, column), residual[0])
                store(work, (_LOW, column), residual[1])
            _project(frames, basis, work, centres[group])
            moved = _round(frames, basis, box, group, centres[group], work)
            if not bits(moved):
                break
        good = _within_precision(frames, basis, work, centres[group]) & ~moved
        for level in range(centres.shape[1]):
            keep_rolled()
            point = where(good, load(work, (_POINT, level)), 0.0)
            store(work, (_POINT, level), point)
            store(centres, (group, level), where(good, load(centres, (group, level)), 0.0))
            if box is not None:
                store(box.low, (group, level), where(good, load(box.low, (group, level)) - point, -_EXACT_INTEGER))
                store(box.high, (group, level), where(good, load(box.high, (group, level)) - point, _EXACT_INTEGER))
        _scatter(work[_POINT], group, origins)
        _flag(~good, group, far)


@kernel
def assemble_points(
    frames: Frames,
    found: Floats,
    targets: Floats,
    integer: bool,
    coefficients: Integers,
    points: Floats,
    distances: Floats,
    far: Array,
    work: Floats,
) -> None:
    """Turn frame coefficients into the caller's, with points and squared distances (high and low).

    `found` has equally many rows for each target. Results that float64 cannot hold are flagged.
    """
    count, n = found.shape
    for group in range(-(-count // LANES)):
        basis, _ = basis_index(frames.weight, group, 0)
        _gather(found, group, 1, count, work[_POINT])
        _gather(targets, group, count // len(targets), count, work[_TARGET])
        largest = doubles(0.0)
        for column in range(n):
            total = size = doubles(0.0)
            for row in range(n):
                keep_rolled()
                term = load(work, (_POINT, row)) * fetch(frames.transform, (basis, row, column))
                total, size = total + term, size + magnitude(term)
            store(work, (_STEP, column), where(size < _EXACT_INTEGER, total, 0.0))
            largest = larger(size, largest)
        _scatter(work[_STEP], group, coefficients)
        scale = fetch(frames.scale, (basis, 0))
        unscale, distance = 1.0 / scale, (doubles(0.0), doubles(0.0))
        for column in range(targets.shape[1]):
            point = _lattice_point(frames, basis, column, work)
            gap = _difference(load(work, (_TARGET, column)) * scale, point)
            distance = add_product(distance, gap, gap)
            rounded = multiply_add(point[0] + point[1], unscale, 0.0)  # adding zero clears −0
            store(work, (_HIGH, column), rounded)
            if integer:
                largest = larger(magnitude(rounded), largest)
        _scatter(work[_HIGH], group, points)
        high, low = exact_sum(distance[0], distance[1])
        store(work, (_HIGH, 0), high * unscale * unscale)
        store(work, (_HIGH, 1), low * unscale * unscale)
        _scatter(work[_HIGH], group, distances)
        _flag(largest >= _EXACT_INTEGER, group, far)
