"""What the search is given.

A problem asks for the integers u that make this distance least, with levels numbered as in the
paper, from zero, and decided from the last to the first:

    sum over k of  weight[k] · (centre[k] − u[k])²  +  extra cost of u[k]
    centre[k] = target[k] − sum over j > k of mu[k, j] · u[j]

Problems come in groups of `LANES`. An array's first axis is the group and its last is the lane.
"""

from typing import Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats, Integers
from spheredec._compiled.jit import step
from spheredec._compiled.lanes import larger, nearest, smaller
from spheredec._compiled.processor import LANES


class Problems(NamedTuple):
    """Triangular problems. Where all share one basis, its arrays have one group and one lane."""

    mu: Floats  # (groups, n, n, lanes): upper triangular, with ones on the diagonal
    weight: Floats  # (groups, n, lanes)
    spread: Floats  # how far u[k] can move for each unit of radius; no levels where unknown
    target: Floats  # (groups, n, LANES)

    def on_levels(self, levels: Integers) -> "Problems":
        """Return a copy that has only these levels, as if u were zero on the others."""
        square = self.mu.take(levels, axis=1).take(levels, axis=2)
        return Problems(square, *(array.take(levels, axis=1) for array in self[1:]))


class Box(NamedTuple):
    """Bounds on u, and an extra cost that is never negative within them: all (groups, n, LANES).

    extra cost = slope · (u − edge) + bulge · (u − low) · (high − u),
    where the edge is `low` for a positive slope and `high` for a negative one.
    """

    low: Floats
    high: Floats
    slope: Floats
    bulge: Floats

    def on_levels(self, levels: Integers) -> "Box":
        """Return a copy that has only these levels."""
        return Box(*(array.take(levels, axis=1) for array in self))


class Alphabet(NamedTuple):
    """Levels that take values from a table instead of integers; u is then an index into a row."""

    row: Integers  # (count, n): the row that each level uses
    values: Floats  # (rows, widest)
    length: Integers  # (rows,); 0 marks a row that must copy the index of the level above
    extra: Floats  # (count, rows, widest): the extra cost of each value


def single(array: Floats, item: int, *, shared: bool) -> Floats:
    """Return one problem's share of an array, as a group with one lane or with full lanes."""
    group, lane = divmod(item, LANES) if array.shape[-1] > 1 else (0, 0)
    return np.repeat(array[group : group + 1, ..., lane : lane + 1], 1 if shared else LANES, axis=-1)


def isolate(problems: Problems, box: Box | None, item: int) -> tuple[Problems, Box | None]:
    """Return one problem of a batch as a batch of its own."""
    basis = [single(array, item, shared=True) for array in problems[:3]]
    alone = Problems(basis[0], basis[1], basis[2], single(problems.target, item, shared=False))
    return alone, box and Box(*(single(array, item, shared=False) for array in box))


@step
def basis_index(array: Floats, group: int, lane: int) -> tuple[int, int]:
    """Return where a problem's basis stands in `mu`, `weight` or `spread`."""
    return (group, lane) if array.shape[-1] > 1 else (0, 0)


@step
def nearest_within(centre: Any, low: Any, high: Any) -> Any:
    """Return the paper's roundc, for a vector of lanes."""
    return smaller(larger(nearest(centre), low), high)


@step
def box_cost(box: Box, group: int, level: int, lane: int, value: float) -> float:
    """Return the extra cost of one value."""
    index = (group, level, lane)
    slope, up, down = box.slope[index], value - box.low[index], box.high[index] - value
    return float(slope * (up if slope > 0 else -down) + box.bulge[index] * up * down)


@step
def lane_box_cost(slope: Any, bulge: Any, up: Any, down: Any) -> Any:
    """Return `box_cost` for lanes, given the value's distances from its two bounds."""
    return larger(slope * up, -slope * down) + bulge * up * down
