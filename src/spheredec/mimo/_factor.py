"""Sorted QR of channels, one to a lane, into the triangular problems of the search.

Each column gets a row of its own that adds α·|x|² to the distance. That makes every channel full
rank: ill-conditioned, with dead antennas, or with more streams than antennas. The search takes the
same term out again, level by level, so the metric stays exact.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers, aligned_zeros, group_count
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import (
    Vector,
    at,
    bits,
    doubles,
    keep_rolled,
    larger,
    load,
    magnitude,
    multiply_add,
    put,
    root,
    store,
    where,
)
from spheredec._compiled.processor import LANES
from spheredec._search.problem import Box, Problems

_REGULARISATION = 1e-8  # α, as a share of the column's energy
_FARTHEST = 1e100  # of y, in units of the largest entry of H

# Rows at the head of each working column, which move with it when columns are sorted.
STREAM, ALPHA, _ENERGY, _STEP, _HALF = 0, 1, 2, 3, 5  # the last two have a row for each axis
_HEAD = 7


class Factored(NamedTuple):
    """Problems, and what is needed to read their solutions."""

    problems: Problems
    box: Box
    order: Floats  # (groups, streams, 2, LANES): STREAM and ALPHA at each place; α is 0 for a zero column
    scale: Floats  # (groups · LANES,): what H and y were multiplied by


class _Work(NamedTuple):
    # (streams + 1, rows, LANES): the head, a column of R, and a column of Q. The last is y's.
    columns: Floats
    scale: Floats  # (LANES,)


def factor(channels: Floats, sources: Integers, received: Floats, grid: Floats, axes: int) -> Factored | None:
    """Pose `received[i]` with `channels[sources[i]]`. Return None if a number is out of range.

    Both have a last axis of one or two real parts. With two axes, the parts are complex numbers.
    """
    _, receive, streams, parts = channels.shape
    groups, n = group_count(len(sources)), streams * axes
    levels = np.empty((6, groups, n, LANES))
    # Nothing reads `mu` below its diagonal.
    problems = Problems(np.empty((groups, n, n, LANES)), levels[0], np.empty((groups, 0, LANES)), levels[1])
    factored = Factored(problems, Box(*levels[2:]), np.empty((groups, streams, 2, LANES)), np.empty(groups * LANES))
    rows = _HEAD + 4 * streams + receive * parts + 1
    work = _Work(aligned_zeros((streams + 1, rows, LANES), np.float64), np.empty(LANES))
    return factored if _factor(channels, sources, received, grid, axes, factored, work) else None


@step
def _read_channels(channels: Floats, sources: Integers, group: int, grid: Floats, start: int, work: _Work) -> bool:
    _, receive, streams, parts = channels.shape
    columns, largest, total = work.columns, doubles(1e-300), doubles(0.0)
    for lane in range(LANES):
        source = at(sources, (min(group * LANES + lane, len(sources) - 1),))
        for row in range(receive):
            keep_rolled()
            for stream in range(streams):
                keep_rolled()
                place = start + row * parts
                put(columns, (stream, place, lane), at(channels, (source, row, stream, 0)))
                put(columns, (stream, place + parts - 1, lane), at(channels, (source, row, stream, parts - 1)))
    for stream in range(streams):
        for row in range(start, start + receive * parts):
            keep_rolled()
            largest = larger(magnitude(load(columns, (stream, row))), largest)
    scale = where(largest > 1e-300, 1.0 / largest, 1.0)
    store(work.scale, (0,), scale)
    for stream in range(streams):
        energy = doubles(0.0)
        for row in range(start, start + receive * parts):
            keep_rolled()
            entry = load(columns, (stream, row)) * scale
            store(columns, (stream, row), entry)
            energy = multiply_add(entry, entry, energy)
        for row in range(start + receive * parts, columns.shape[1]):
            keep_rolled()
            store(columns, (stream, row), 0.0)
        alive, total = energy > 1e-250, total + energy
        store(columns, (stream, STREAM), stream)
        store(columns, (stream, ALPHA), where(alive, energy * _REGULARISATION, 0.0))
        store(columns, (stream, _ENERGY), energy * grid[stream, 0, 0] ** 2)
        for axis in range(2):
            store(columns, (stream, _STEP + axis), grid[stream, 0, axis])
            store(columns, (stream, _HALF + axis), where(alive, doubles(grid[stream, 1, axis]), 0.0))
    return not bits(~(total < np.inf))


@step
def _bring_weakest(columns: Floats, place: int, start: int, stop: int) -> None:
    """Swap the column of least energy, from `place` on, into that place."""
    least, chosen = load(columns, (place, _ENERGY)), doubles(place)
    for other in range(place + 1, len(columns) - 1):
        keep_rolled()
        weaker = load(columns, (other, _ENERGY)) < least
        least, chosen = where(weaker, load(columns, (other, _ENERGY)), least), where(weaker, doubles(other), chosen)
    for first, last in ((0, _HEAD + 2 * place), (start, stop)):
        for row in range(first, last if place + 2 < len(columns) else 0):
            keep_rolled()
            here = incoming = load(columns, (place, row))
            for other in range(place + 1, len(columns) - 1):
                keep_rolled()
                swap, there = chosen == other, load(columns, (other, row))
                incoming = where(swap, there, incoming)
                store(columns, (other, row), where(swap, here, there))
            store(columns, (place, row), incoming)


@step
def _project_out(columns: Floats, place: int, other: int, start: int, stop: int, inverse: Vector, axes: int) -> Vector:
    """Remove from another column its part along the one at `place`; return that part's squared factor."""
    real = imaginary = real_too = imaginary_too = doubles(0.0)
    for row in range(start, stop, 2):
        keep_rolled()
        a, b = load(columns, (place, row)), load(columns, (place, row + 1))
        c, d = load(columns, (other, row)), load(columns, (other, row + 1))
        real, real_too = multiply_add(a, c, real), multiply_add(b, d, real_too)
        imaginary, imaginary_too = multiply_add(a, d, imaginary), multiply_add(b, c, imaginary_too)
    real = (real + real_too) * inverse
    imaginary = (imaginary - imaginary_too) * inverse * (axes - 1)  # a real model has no such part
    store(columns, (other, _HEAD + 2 * place), real)
    store(columns, (other, _HEAD + 2 * place + 1), imaginary)
    for row in range(start, stop, 2):
        keep_rolled()
        a, b = load(columns, (place, row)), load(columns, (place, row + 1))
        store(columns, (other, row), multiply_add(b, imaginary, multiply_add(-a, real, load(columns, (other, row)))))
        d = multiply_add(-b, real, load(columns, (other, row + 1)))
        store(columns, (other, row + 1), multiply_add(-a, imaginary, d))
    return real * real + imaginary * imaginary


@step
def _orthogonalise(columns: Floats, start: int, data_stop: int, axes: int) -> None:
    """Modified Gram–Schmidt, weakest column first. R's diagonal holds the weight and its inverse."""
    for place in range(len(columns) - 1):
        stop = data_stop + 2 * place + 2
        _bring_weakest(columns, place, start, stop - 2)
        alpha = load(columns, (place, ALPHA))
        store(columns, (place, stop - 2), where(alpha > 0.0, root(alpha), 1.0))
        weight = doubles(0.0)
        for row in range(start, stop):
            keep_rolled()
            weight = multiply_add(load(columns, (place, row)), load(columns, (place, row)), weight)
        inverse = 1.0 / weight
        store(columns, (place, _HEAD + 2 * place), weight)
        store(columns, (place, _HEAD + 2 * place + 1), inverse)
        for other in range(place + 1, len(columns) - 1):
            lost = _project_out(columns, place, other, start, stop, inverse, axes) * weight
            spacing = load(columns, (other, _STEP))
            store(columns, (other, _ENERGY), load(columns, (other, _ENERGY)) - lost * spacing * spacing)


@step
def _read_received(received: Floats, group: int, start: int, work: _Work) -> bool:
    count, length = received.shape
    columns, last, total = work.columns, len(work.columns) - 1, doubles(0.0)
    for lane in range(LANES):
        for row in range(length):
            keep_rolled()
            put(columns, (last, start + row, lane), at(received, (min(group * LANES + lane, count - 1), row)))
    for row in range(start, columns.shape[1]):
        keep_rolled()
        entry = load(columns, (last, row)) * load(work.scale, (0,)) if row < start + length else doubles(0.0)
        store(columns, (last, row), entry)
        total += magnitude(entry)
    return not bits(~(total <= _FARTHEST))


@step
def _write_problems(columns: Floats, axes: int, group: int, out: Factored) -> None:
    """Turn R into real levels whose integers count steps along each axis, from 0."""
    streams, problems, box = len(columns) - 1, out.problems, out.box
    for place in range(streams):
        store(out.order, (group, place, STREAM), load(columns, (place, STREAM)))
        store(out.order, (group, place, ALPHA), load(columns, (place, ALPHA)))
        for axis in range(axes):
            keep_rolled()
            level, spacing = place * axes + axis, load(columns, (place, _STEP + axis))
            half, inverse = load(columns, (place, _HALF + axis)), 1.0 / spacing
            target = load(columns, (streams, _HEAD + 2 * place + axis)) * inverse + half
            for later in range(place + 1, streams):
                for later_axis in range(axes):
                    keep_rolled()
                    entry = load(columns, (later, _HEAD + 2 * place + (axis ^ later_axis)))
                    mu = (
                        entry
                        * load(columns, (later, _STEP + later_axis))
                        * (-inverse if later_axis > axis else inverse)
                    )
                    store(problems.mu, (group, level, later * axes + later_axis), mu)
                    target = multiply_add(mu, load(columns, (later, _HALF + later_axis)), target)
            store(problems.mu, (group, level, place * axes + axes - 1), 0.0)  # a stream's axes are orthogonal
            store(problems.mu, (group, level, level), 1.0)
            store(problems.target, (group, level), target)
            store(problems.weight, (group, level), load(columns, (place, _HEAD + 2 * place)) * spacing * spacing)
            store(box.low, (group, level), 0.0)
            store(box.high, (group, level), half + half)
            store(box.slope, (group, level), 0.0)
            store(box.bulge, (group, level), load(columns, (place, ALPHA)) * spacing * spacing)


@kernel
def _factor(
    channels: Floats, sources: Integers, received: Floats, grid: Floats, axes: int, out: Factored, work: _Work
) -> bool:
    streams, columns = channels.shape[2], work.columns
    start = _HEAD + 2 * streams
    data_stop = start + (received.shape[1] + 1) // 2 * 2
    for group in range(len(out.order)):
        known = group > 0
        for item in range(group * LANES, min(len(sources), (group + 1) * LANES) if known else 0):
            known &= sources[item] == sources[item - LANES]
        if not known:  # otherwise every lane has the channel that it had in the last group
            if not _read_channels(channels, sources, group, grid, start, work):
                return False
            _orthogonalise(columns, start, data_stop, axes)
        if not _read_received(received, group, start, work):
            return False
        for place in range(streams):
            inverse = load(columns, (place, _HEAD + 2 * place + 1))
            _project_out(columns, place, streams, start, data_stop + 2 * place + 2, inverse, axes)
        _write_problems(columns, axes, group, out)
        store(out.scale, (group * LANES,), load(work.scale, (0,)))
    return True
