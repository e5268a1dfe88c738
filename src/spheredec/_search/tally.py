"""The policy for soft output: keep the least distance for each value of each bit.

A node is worth visiting only if a point below it could lower one of those distances. This is the
single tree search of Studer, Burg and Bölcskei.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import at, keep_rolled, put


class Tally(NamedTuple):
    """The labels of an `Alphabet`'s values, the least distances, and working space."""

    labels: Integers  # (rows, widest)
    bit_count: Integers  # (rows,)
    clip: Floats  # (count,): distances beyond the best by more than this are of no interest
    least: Floats  # (count, rows, most bits, 2)
    need: Floats  # (n, widest + 1): the distance below which a value is news, and the largest of those
    need_below: Floats  # (n + 1,): the largest need on the levels under each level
    need_above: Floats  # (n + 1,): the largest need of the values chosen from each level up


def new_tally(labels: Integers, bit_count: Integers, clip: Floats, n: int) -> Tally:
    """Return a tally in which nothing has been seen."""
    least = np.full((len(clip), len(labels), max(1, int(bit_count.max())), 2), np.inf)
    need = np.empty((n, labels.shape[1] + 1))
    return Tally(labels, bit_count, clip, least, need, np.zeros(n + 1), np.zeros(n + 1))


@step
def open_tally(tally: Tally, item: int, rows: Integers) -> None:
    """Prepare the working space for the next problem."""
    for level in range(len(rows)):
        _update_needs(tally, item, rows[level], level)
        tally.need_below[level + 1] = np.inf


@step
def need_beside(tally: Tally, level: int) -> float:
    """Return the distance below which a point may be news for a level other than this one."""
    return max(at(tally.need_above, (level + 1,)), at(tally.need_below, (level,)))


@step
def choose(tally: Tally, level: int, index: int) -> float:
    """Note the value taken at a level; return the distance from which it cannot lead to news."""
    need = max(at(tally.need_above, (level + 1,)), at(tally.need, (level, index)))
    put(tally.need_above, (level,), need)
    return max(need, at(tally.need_below, (level,)))


@step
def _update_needs(tally: Tally, item: int, row: int, level: int) -> None:
    widest, highest = tally.labels.shape[1], 0.0
    for index in range(widest):
        keep_rolled()
        need, label = 0.0, at(tally.labels, (row, index))
        for bit in range(at(tally.bit_count, (row,))):
            keep_rolled()
            need = max(need, at(tally.least, (item, row, bit, label >> bit & 1)))
        put(tally.need, (level, index), need)
        highest = max(highest, need)
    put(tally.need, (level, widest), highest)


@step
def record(tally: Tally, item: int, rows: Integers, point: Floats, distance: float) -> None:
    """Count a point in, and lower the needs that it meets."""
    below = 0.0
    for level in range(len(point)):
        keep_rolled()
        index, row = int(at(point, (level,))), at(rows, (level,))
        if distance < at(tally.need, (level, index)):
            for bit in range(at(tally.bit_count, (row,))):
                keep_rolled()
                entry = (item, row, bit, at(tally.labels, (row, index)) >> bit & 1)
                put(tally.least, entry, min(at(tally.least, entry), distance))
            _update_needs(tally, item, row, level)
        below = max(below, at(tally.need, (level, tally.labels.shape[1])))
        put(tally.need_below, (level + 1,), below)
    for level in range(len(point) - 1, 0, -1):
        keep_rolled()
        choose(tally, level, int(at(point, (level,))))
