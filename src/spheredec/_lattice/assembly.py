"""The kernel that turns solutions into the caller's coefficients, points and distances."""

import numpy as np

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
    load,
    nearest,
    put,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._lattice.frame_steps import (
    EXACT_INTEGER,
    HIGH,
    POINT,
    STEP,
    TARGET,
    combine,
    difference,
    largest_target,
    lattice_point,
    weighted_size,
)
from spheredec._reduction.frames import Frames

# Terms of this squared size, relative to the distance, leave it good to about 13 digits in float64.
_PLAIN_TERMS = 1e6


@step
def _coefficients(frames: Frames, basis: int, work: Floats) -> Vector:
    """Apply the transform; return the lanes where every sum is small enough to be exact."""
    n = frames.high.shape[1]
    exact = weighted_size(frames.lever, basis, work) < EXACT_INTEGER
    combine(frames.transform, basis, work, STEP)
    for column in range(n):
        keep_rolled()
        store(work, (STEP, column), where(exact, load(work, (STEP, column)), 0.0))
    return exact


@step
def _points(frames: Frames, basis: int, work: Floats, precise: bool) -> Pair:
    """Work out the points, unscaled; return their scaled squared distances."""
    unscale, distance = 1.0 / fetch(frames.scale, (basis, 0)), (doubles(0.0), doubles(0.0))
    if not precise:
        combine(frames.high, basis, work, HIGH)
    for column in range(frames.high.shape[2]):
        point = lattice_point(frames, basis, column, work) if precise else (load(work, (HIGH, column)), doubles(0.0))
        store(work, (HIGH, column), (point[0] + point[1]) * unscale + 0.0)  # adding zero clears −0
        gap = difference(load(work, (TARGET, column)), point)
        distance = add_product(distance, gap, gap)
    return exact_sum(distance[0], distance[1])


@step
def _write(work: Floats, row: int, lane: int, integer: bool, out: Integers, item: int, slot: int) -> None:
    """Write one lane of a row of the working space, as integers or as the bits of floats."""
    if integer:
        for column in range(out.shape[2]):
            keep_rolled()
            put(out, (item, slot, column), np.int64(at(work, (row, column, lane))))
    else:
        for column in range(out.shape[2]):
            keep_rolled()
            put(out, (item, slot, column), np.float64(at(work, (row, column, lane))).view(np.int64))


@kernel
def assemble_points(
    frames: Frames,
    origins: Floats,
    steps: Floats,
    targets: Floats,
    integer_basis: bool,
    integer_targets: bool,
    coefficients: Integers,
    points: Integers,
    distances: Integers,
    far: Array,
    work: Floats,
) -> bool:
    """Fill `(count, k, ...)` results, as int64 or as the bits of float64 where the input is real.

    Targets whose results float64 cannot settle are flagged `far`. Return whether there are any.
    """
    count, k, n = steps.shape
    m, shared, any_far = targets.shape[1], frames.weight.shape[2] == 1, False
    integer = integer_basis and integer_targets
    # With one frame the lanes take any results; otherwise each lane stays with its own target.
    for block in range(-(-count * k // LANES) if shared else len(frames.weight) * k):
        basis = 0 if shared else block // k
        first, stride = (block * LANES, 1) if shared else (basis * LANES * k + block % k, k)
        lanes = min(LANES, -((first - count * k) // stride))
        for lane in range(LANES):
            result = first + min(lane, lanes - 1) * stride
            item = result if k == 1 else 0 if count == 1 else result // k
            for level in range(n):
                keep_rolled()
                put(
                    work, (POINT, level, lane), at(origins, (item, level)) + at(steps, (item, result - item * k, level))
                )
            for column in range(m):
                keep_rolled()
                put(work, (TARGET, column, lane), at(targets, (item, column)))
        scale = fetch(frames.scale, (basis, 0))
        for column in range(m):
            keep_rolled()
            store(work, (TARGET, column), load(work, (TARGET, column)) * scale)

        fits = _coefficients(frames, basis, work)
        point_size = weighted_size(frames.largest, basis, work)
        terms = point_size + largest_target(frames, work)
        high, low = _points(frames, basis, work, False)
        if not integer and bits(terms * terms > high * _PLAIN_TERMS):
            high, low = _points(frames, basis, work, True)
        high, low = high / scale / scale, low / scale / scale
        if integer_basis:
            fits &= (terms if integer else point_size) < scale * EXACT_INTEGER
        if integer:
            fits &= high < 2.0**62
        store(work, (TARGET, 0), where(fits, high, 0.0))
        store(work, (TARGET, 1), where(fits, nearest(low), 0.0))

        for lane in range(lanes):
            result = first + lane * stride
            item = result if k == 1 else 0 if count == 1 else result // k
            slot, sound = result - item * k, bits(fits) >> lane & 1
            _write(work, STEP, lane, True, coefficients, item, slot)
            _write(work, HIGH, lane, integer_basis and sound, points, item, slot)
            whole, rest = at(work, (TARGET, 0, lane)), at(work, (TARGET, 1, lane))
            put(
                distances,
                (item, slot),
                np.int64(whole) + np.int64(rest) if integer else np.float64(whole).view(np.int64),
            )
            if not sound:
                far[item] = any_far = True
    return any_far
