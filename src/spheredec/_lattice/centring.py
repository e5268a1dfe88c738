"""The kernel that poses targets as search problems.

The Babai point is subtracted, in double-double arithmetic where need be, so the search sees small,
accurate numbers however far a target lies from the origin or from the span.
"""

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec._compiled.double_double import add_product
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
    put,
    smaller,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._lattice.frame_steps import (
    EXACT_INTEGER,
    HIGH,
    LOW,
    POINT,
    STEP,
    TARGET,
    difference,
    largest_target,
    lattice_point,
    weighted_size,
)
from spheredec._reduction.frames import Frames
from spheredec._search.problem import Box, basis_index

_ROUNDS = 8
# The largest terms, in units of the finest level, that leave an error below about 1e-12 of it.
_PLAIN_TERMS = 2048.0
_PRECISE_TERMS = 1e19


@step
def _project(frames: Frames, basis: int, work: Floats, centres: Floats, precise: bool) -> None:
    """Find the residual's centres from its inner products, which drop all that is off the span."""
    n, m = frames.high.shape[1:3]
    for level in range(n):
        total = (doubles(0.0), doubles(0.0))
        for column in range(m):
            keep_rolled()
            high = fetch(frames.high, (basis, level, column))
            if precise:
                residual = load(work, (HIGH, column)), load(work, (LOW, column))
                total = add_product(total, residual, (high, fetch(frames.low, (basis, level, column))))
            else:
                total = (multiply_add(load(work, (TARGET, column)), high, total[0]), total[1])
        product = total[0] + total[1]
        for earlier in range(level):
            keep_rolled()
            product = multiply_add(-fetch(frames.mu, (basis, earlier, level)), load(work, (STEP, earlier)), product)
        store(work, (STEP, level), product)
        store(centres, (level,), product / fetch(frames.weight, (basis, level)))


@step
def _round(frames: Frames, basis: int, box: Box | None, group: int, centres: Floats, work: Floats) -> Vector:
    """Move the point, and the centres with it, by Babai's rounding; return the lanes that moved."""
    n, largest = len(centres), doubles(0.0)
    for level in range(n - 1, -1, -1):
        centre, point = load(centres, (level,)), load(work, (POINT, level))
        for later in range(n - 1, level, -1):
            keep_rolled()
            centre = multiply_add(-fetch(frames.mu, (basis, level, later)), load(work, (STEP, later)), centre)
        move = where(magnitude(centre) > 0.51, nearest(centre), 0.0)  # so that a tie cannot swing
        if box is not None:
            move = larger(move, load(box.low, (group, level)) - point)
            move = smaller(move, load(box.high, (group, level)) - point)
        store(work, (STEP, level), move)
        store(work, (POINT, level), point + move)
        store(centres, (level,), centre - move)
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
def _plain_suffices(frames: Frames, basis: int, work: Floats) -> Vector:
    terms = weighted_size(frames.largest, basis, work) + largest_target(frames, work)
    finest = doubles(np.inf)
    for level in range(frames.weight.shape[1]):
        keep_rolled()
        finest = smaller(fetch(frames.weight, (basis, level)), finest)
        terms = larger(fetch(frames.largest, (basis, level)), terms)
    return terms * terms < finest * _PLAIN_TERMS**2


@step
def _precise_suffices(frames: Frames, basis: int, work: Floats) -> Vector:
    size = largest_target(frames, work) + 1.0
    terms = weighted_size(frames.mass, basis, work)
    within = terms >= 0.0
    for level in range(frames.weight.shape[1]):
        keep_rolled()
        terms += size * fetch(frames.mass, (basis, level))
        within &= magnitude(load(work, (POINT, level))) < EXACT_INTEGER
    return within & (terms < _PRECISE_TERMS)


@step
def _centre_group(frames: Frames, basis: int, box: Box | None, group: int, centres: Floats, work: Floats) -> Vector:
    """Return the lanes that floating point could centre."""
    _project(frames, basis, work, centres, False)
    moved = _round(frames, basis, box, group, centres, work)
    if not bits(~_plain_suffices(frames, basis, work)):
        return _precise_suffices(frames, basis, work)
    for _ in range(_ROUNDS):
        for column in range(frames.high.shape[2]):
            high, low = difference(load(work, (TARGET, column)), lattice_point(frames, basis, column, work))
            store(work, (HIGH, column), high)
            store(work, (LOW, column), low)
        _project(frames, basis, work, centres, True)
        moved = _round(frames, basis, box, group, centres, work)
        if not bits(moved):
            break
    return _precise_suffices(frames, basis, work) & ~moved


@kernel
def centre_targets(
    frames: Frames,
    targets: Floats,
    integer_targets: bool,
    bounds: Floats | None,
    box: Box | None,
    centres: Floats,
    origins: Floats,
    far: Array,
    work: Floats,
) -> bool:
    """Find each target's Babai point, and its centres and bounds as seen from there.

    A target beyond floating point is flagged `far`, and given a problem that is solved at once.
    Return whether there are any.
    """
    count, m = targets.shape
    any_far = False
    for group in range(len(centres)):
        basis, _ = basis_index(frames.weight, group, 0)
        for lane in range(LANES):
            for column in range(m):
                keep_rolled()
                put(work, (TARGET, column, lane), at(targets, (min(group * LANES + lane, count - 1), column)))
        unrounded = largest_target(frames, work) < (EXACT_INTEGER if integer_targets else np.inf)
        for column in range(m):
            keep_rolled()
            store(work, (TARGET, column), load(work, (TARGET, column)) * fetch(frames.scale, (basis, 0)))
            store(work, (POINT, column), 0.0)
        if box is not None and bounds is not None:
            _order_bounds(frames, basis, bounds, box, group)
        good = _centre_group(frames, basis, box, group, centres[group], work) & unrounded
        for level in range(centres.shape[1]):
            keep_rolled()
            point = where(good, load(work, (POINT, level)), 0.0)
            store(work, (POINT, level), point)
            store(centres, (group, level), where(good, load(centres, (group, level)), 0.0))
            if box is not None:
                room = 0.0 if level else EXACT_INTEGER  # a line holds any number of points, and is quick to search
                store(box.low, (group, level), where(good, load(box.low, (group, level)) - point, -room))
                store(box.high, (group, level), where(good, load(box.high, (group, level)) - point, room))
        for item in range(group * LANES, min(count, (group + 1) * LANES)):
            for level in range(origins.shape[1]):
                keep_rolled()
                put(origins, (item, level), at(work, (POINT, level, item - group * LANES)))
            far[item] = not bits(good) >> item - group * LANES & 1
            any_far |= far[item]
    return any_far
