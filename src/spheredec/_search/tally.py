"""The policy for soft output: keep the least distance for each value of each bit.

A node is worth visiting only if a point below it could lower one of those distances. This is the
single tree search of Studer, Burg and Bölcskei.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import step


class Tally(NamedTuple):
    """The labels of an `Alphabet`'s values, the least distances, and working space."""

    labels: Integers  # (rows, widest)
    bit_count: Integers  # (rows,)
    clip: Floats  # (count,): distances beyond the best by more than this are of no interest
    least: Floats  # (count, rows, most bits, 2)
    need: Floats  # (n, widest): the distance below which a point with this value is news
    need_below: Floats  # (n + 1,): the largest need on the levels under each level
    need_above: Floats  # (n + 1,): the largest need of the values chosen from each level up


def new_tally(labels: Integers, bit_count: Integers, clip: Floats, n: int) -> Tally:
    """Return a tally in which nothing has been seen."""
    least = np.full((len(clip), len(labels), max(1, int(bit_count.max())), 2), np.inf)
    need = np.empty((n, labels.shape[1]))
    return Tally(labels, bit_count, clip, least, need, np.zeros(n + 1), np.zeros(n + 1))


@step
def open_tally(tally: Tally) -> None:
    """Prepare the working space for the next problem."""
    for level in range(len(tally.need)):
        tally.need_below[level + 1] = np.inf
        for index in range(tally.need.shape[1]):
            tally.need[level, index] = np.inf


@step
def level_need(tally: Tally, level: int) -> float:
    """Return the distance from which no further child at this level can lead to news."""
    return float(max(tally.need_above[level + 1], tally.need_below[level + 1]))


@step
def choose(tally: Tally, level: int, index: int) -> float:
    """Note the value taken at a level; return the distance from which it cannot lead to news."""
    tally.need_above[level] = max(tally.need_above[level + 1], tally.need[level, index])
    return float(max(tally.need_above[level], tally.need_below[level]))


@step
def record(tally: Tally, item: int, rows: Integers, point: Floats, distance: float) -> None:
    """Count a point in, and lower the needs that it meets."""
    for level in range(len(point)):
        row = rows[level]
        least, labels, bit_count = tally.least[item, row], tally.labels[row], tally.bit_count[row]
        label = labels[int(point[level])]
        highest, changed = 0.0, bit_count == 0
        for bit in range(bit_count):
            changed |= distance < least[bit, label >> bit & 1]
            least[bit, label >> bit & 1] = min(least[bit, label >> bit & 1], distance)
            highest = max(highest, least[bit, 0], least[bit, 1])
        tally.need_below[level + 1] = max(tally.need_below[level], highest)
        for index in range(len(labels) if changed else 0):
            need = 0.0
            for bit in range(bit_count):
                need = max(need, least[bit, labels[index] >> bit & 1])
            tally.need[level, index] = need
    for level in range(len(point) - 1, -1, -1):
        choose(tally, level, int(point[level]))
