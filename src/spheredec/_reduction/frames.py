"""Frames: bases made ready for searching, in floating point.

A frame holds a reduced or reordered basis, scaled by a power of two, with its triangular form. A
basis that floating point cannot handle is reported, and takes the exact route instead.
"""

import math
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers, group_count
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.lanes import keep_rolled
from spheredec._compiled.processor import LANES
from spheredec._reduction.lll import DELTA, OVERFLOW, UNCHANGED, lll
from spheredec._reduction.triangle import combine_rows, factor, write_levels

# What to do to a basis. REORDER is for bounds, which forbid reduction; RESUME starts from a given
# transform. SIZE_REDUCE leaves the search tree as it is, and only keeps its numbers small.
REORDER, SIZE_REDUCE, REDUCE, RESUME = range(4)

_ROUNDS = 12
_LARGEST_MASS = 1e15


class Frames(NamedTuple):
    """One frame for each problem, laid out like `Problems`, or one frame for all."""

    mu: Floats
    weight: Floats
    spread: Floats
    high: Floats  # (groups, n, m, lanes): with `low`, scale · transform @ basis in double-double
    low: Floats
    transform: Floats  # (groups, n, n, lanes)
    scale: Floats  # (groups, 1, lanes)
    largest: Floats  # (groups, n, lanes): each row's largest entry
    lever: Floats  # (groups, n, lanes): the largest entry in each row of the transform
    # (groups, n, lanes): the size of the terms that were summed into each row, in units of the
    # finest level. Rounding errors grow in proportion.
    mass: Floats


class _Work(NamedTuple):
    rows: Floats
    transform: Floats
    triangle: Floats
    products: Floats
    vectors: Floats  # (3, n): the rows' largest entries, their masses, and spare room


def make_frames(
    bases: Floats, sources: Integers | None, mode: int, meter: Integers, transform: Floats | None = None
) -> tuple[Frames, Array]:
    """Return the frames of `bases[sources]`, or one shared frame, and which of them are sound."""
    _, n, m = bases.shape
    groups, lanes = (1, 1) if sources is None else (group_count(len(sources)), LANES)
    sources = np.zeros(1, np.int64) if sources is None else sources
    shapes = ((n, n), (n,), (n,), (n, m), (n, m), (n, n), (1,), (n,), (n,), (n,))
    frames = Frames(*(np.zeros((groups, *shape, lanes)) for shape in shapes))
    start = np.empty((n, n)) if transform is None else transform.copy()
    work = _Work(np.empty((n, m, 2)), start, np.empty((n, n)), np.empty((n, n + 1, 2)), np.empty((3, n)))
    sound = np.empty(len(sources), np.bool_)
    _make_frames(bases, sources, mode, frames, sound, work, meter)
    return frames, sound


@step
def _scale_of(basis: Floats, largest: Floats) -> float:
    """Return the power of two that brings the largest entry near 1, noting each row's largest."""
    overall = 0.0
    for row in range(len(basis)):
        largest[row] = 0.0
        for column in range(basis.shape[1]):
            keep_rolled()
            largest[row] = max(largest[row], abs(basis[row, column]))
        overall = max(overall, largest[row])
    return math.ldexp(1.0, min(max(-math.frexp(overall)[1], -1000), 1000))


@step
def _weigh(work: _Work, scale: float) -> bool:
    """Work out each row's mass, and say whether all are small enough."""
    finest, sound = np.inf, True
    for row in range(len(work.triangle)):
        finest = min(finest, work.triangle[row, row])
    for row in range(len(work.triangle)):
        mass = 0.0
        for source in range(len(work.triangle)):
            keep_rolled()
            mass += abs(work.transform[row, source]) * (work.vectors[0, source] * scale)
        work.vectors[1, row] = mass / finest
        sound &= mass <= _LARGEST_MASS * finest
    return sound


@step
def _reduce(basis: Floats, scale: float, mode: int, work: _Work, meter: Integers) -> bool:
    """Reduce, recomputing the triangle from the original rows until it needs no more change."""
    if mode != RESUME:
        for row in range(len(basis)):
            for column in range(len(basis)):
                keep_rolled()
                work.transform[row, column] = row == column
    for turn in range(_ROUNDS):
        combine_rows(work.transform, basis, scale, work.rows)
        sort = turn == 0 and mode in (REORDER, REDUCE)
        if not factor(work.rows, work.transform, sort, work.products, work.triangle):
            return False
        if mode == REORDER:
            return True
        delta = 0.0 if mode == SIZE_REDUCE else DELTA - 0.001 * turn  # so that rounding cannot cycle
        outcome = lll(work.triangle, work.transform, 0, delta, meter)
        if outcome in (UNCHANGED, OVERFLOW):
            return outcome == UNCHANGED
    return False


@step
def _write(work: _Work, scale: float, frames: Frames, group: int, lane: int) -> None:
    n, m, _ = work.rows.shape
    write_levels(work.triangle, frames.mu[group], frames.weight[group], frames.spread[group], lane, work.vectors[2])
    frames.scale[group, 0, lane] = scale
    for row in range(n):
        frames.mass[group, row, lane] = work.vectors[1, row]
        for column in range(m):
            keep_rolled()
            frames.high[group, row, column, lane] = work.rows[row, column, 0]
            frames.low[group, row, column, lane] = work.rows[row, column, 1]
            frames.largest[group, row, lane] = max(frames.largest[group, row, lane], abs(work.rows[row, column, 0]))
        for column in range(n):
            keep_rolled()
            frames.transform[group, row, column, lane] = work.transform[row, column]
            frames.lever[group, row, lane] = max(frames.lever[group, row, lane], abs(work.transform[row, column]))


@kernel
def _make_frames(
    bases: Floats, sources: Integers, mode: int, frames: Frames, sound: Array, work: _Work, meter: Integers
) -> None:
    scale = 1.0
    for item in range(len(sources)):
        if item and sources[item] == sources[item - 1]:
            sound[item] = sound[item - 1]
        else:
            scale = _scale_of(bases[sources[item]], work.vectors[0])
            sound[item] = _reduce(bases[sources[item]], scale, mode, work, meter) and _weigh(work, scale)
        if sound[item]:
            _write(work, scale, frames, item // LANES, item % LANES)
        else:  # a harmless stand-in, whose targets count as too far to search
            for level in range(len(work.triangle)):
                frames.weight[item // LANES, level, item % LANES] = 1.0
                frames.mass[item // LANES, level, item % LANES] = np.inf
