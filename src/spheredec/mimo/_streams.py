"""How each stream's constellation maps onto levels of the search.

A stream takes two levels, its real and imaginary parts, or one if every constellation is real. An
evenly spaced grid becomes a box of integers. Anything else becomes a table of values.
"""

import functools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._errors import InputError
from spheredec._inputs import MOST_DIMENSIONS
from spheredec.mimo._constellation import Constellation, as_constellation, label_bits


class Axis(NamedTuple):
    """The values that one level can take."""

    values: Floats
    position: Integers  # of each of the constellation's points among the values
    follows: bool = False  # the level copies the choice made on the other axis


class Tables(NamedTuple):
    """A row for each level of each stream, padded to the widest: row = stream · axes + axis."""

    values: Floats
    length: Integers
    point: Integers  # (streams, real position, imaginary position): the point that a choice names
    labels: Integers  # each value's own bits, the first in the lowest place
    bit_count: Integers
    bit_place: Integers  # (rows, most bits): where those bits stand in the stream's label; −1 pads


def _own_axis(coordinates: Floats, tolerance: float) -> Axis:
    order = np.argsort(coordinates)
    starts = np.diff(coordinates[order], prepend=-np.inf) > tolerance
    position = np.empty(len(order), np.int64)
    position[order] = np.cumsum(starts) - 1
    return Axis(coordinates[order][starts], position)


def _decides(axis: Axis, bits: Array) -> Array:
    """Say which bits of the labels are fixed by the choice on this axis alone."""
    first = np.unique(axis.position, return_index=True)[1]
    return np.asarray((bits[first][axis.position] == bits).all(axis=0))


class Streams:
    """The constellations of a link's streams, divided by their largest magnitude `unit`."""

    def __init__(self, constellations: tuple[Constellation, ...]) -> None:
        self.constellations = constellations
        self.count = len(constellations)
        distinct = dict.fromkeys(constellations)
        self.is_complex = any(each.points.dtype.kind == "c" for each in distinct)
        self.axes = 2 if any(each.points.imag.any() for each in distinct) else 1
        if self.count * self.axes > MOST_DIMENSIONS:
            raise InputError(f"H: {self.count} streams are above the limit of {MOST_DIMENSIONS // self.axes}")
        self.unit = max(float(np.abs(each.points).max()) for each in distinct) or 1.0
        self._products = {each: self._product(each) for each in distinct}

    def _product(self, constellation: Constellation) -> tuple[Axis, Axis] | None:
        """Return the two axes, if every pairing of their values is a point."""
        points = constellation.points / self.unit
        tolerance = constellation._rounding * np.abs(points).max() * 2
        real, imaginary = _own_axis(points.real, tolerance), _own_axis(points.imag, tolerance)
        pairs = np.unique(real.position * len(imaginary.values) + imaginary.position)
        if len(pairs) == len(real.values) * len(imaginary.values) == len(points):
            return real, imaginary
        return None

    @cached_property
    def points(self) -> Array:
        """The points as given, `(streams, most points)`, padded with zeros."""
        points = np.zeros((self.count, max(len(each.points) for each in self._products)), np.complex128)
        for stream, each in enumerate(self.constellations):
            points[stream, : len(each.points)] = each.points
        return points

    @cached_property
    def grid(self) -> Floats | None:
        """Each axis's step, half its number of steps and its middle: `(streams, 3, 2)`, if all are even."""
        grids = {}
        for each, axes in self._products.items():
            if axes is None:
                return None
            grids[each] = np.empty((3, 2))
            for column, (values, *_) in enumerate(axes):
                even = np.linspace(values[0], values[-1], len(values))
                if np.abs(values - even).max() > 4 * each._rounding * np.abs(values).max():
                    return None
                steps = len(values) - 1
                grids[each][:, column] = (
                    (np.ptp(values) / steps if steps else 1.0),
                    steps / 2,
                    (values[0] + values[-1]) / 2,
                )
        return np.array([grids[each] for each in self.constellations])

    @cached_property
    def bit_widths(self) -> Integers:
        """Each stream's bits per symbol."""
        return np.array([each.bits_per_symbol for each in self.constellations])

    @cached_property
    def bit_table(self) -> Array:
        """The labels' bits, `(streams, most points, most bits)`, padded with zeros."""
        table = np.zeros((*self.points.shape, self.bit_widths.max()), np.uint8)
        for stream, width in enumerate(self.bit_widths):
            table[stream, : 1 << width, :width] = label_bits(np.arange(1 << width), width)
        return table

    @cached_property
    def hard_tables(self) -> Tables:
        """The tables for finding the best point."""
        return self._tables(np.zeros((*self.points.shape, 0), np.uint8), np.zeros(self.count, np.int64))

    @cached_property
    def soft_tables(self) -> Tables:
        """The tables for soft output, where every bit belongs to one level."""
        return self._tables(self.bit_table, self.bit_widths)

    def _axes(self, constellation: Constellation, bits: Array) -> list[tuple[Axis, Array]]:
        """Return each level's axis, with flags for the bits that it decides."""
        if (axes := self._products[constellation]) is not None:
            by_real = _decides(axes[0], bits)
            if (by_real | _decides(axes[1], bits)).all():
                return [(axes[0], by_real), (axes[1], ~by_real)][: self.axes]
        points, everything = constellation.points / self.unit, np.ones(bits.shape[1], bool)
        position = np.arange(len(points))
        if self.axes == 1:
            return [(Axis(points.real, position), everything)]
        return [(Axis(points.real, position, follows=True), ~everything), (Axis(points.imag, position), everything)]

    def _tables(self, bit_table: Array, widths: Integers) -> Tables:
        bits = [bit_table[s, : len(each.points), : widths[s]] for s, each in enumerate(self.constellations)]
        levels = [self._axes(each, bits[stream]) for stream, each in enumerate(self.constellations)]
        rows, widest = self.count * self.axes, max(len(axis.values) for pair in levels for axis, _ in pair)
        across = max(1 if pair[0][0].follows else len(pair[0][0].values) for pair in levels)
        tables = Tables(
            np.zeros((rows, widest)),
            np.zeros(rows, np.int64),
            np.zeros((self.count, across, widest if self.axes == 2 else 1), np.int64),
            np.zeros((rows, widest), np.int64),
            np.zeros(rows, np.int64),
            np.full((rows, max(1, int(widths.max()))), -1),
        )
        for stream, pair in enumerate(levels):
            for row, (axis, decided) in enumerate(pair, stream * self.axes):
                tables.values[row, : len(axis.values)] = axis.values
                tables.length[row] = 0 if axis.follows else len(axis.values)
                tables.bit_count[row] = count = decided.sum()
                tables.labels[row, axis.position] = bits[stream][:, decided] @ (1 << np.arange(count))
                tables.bit_place[row, :count] = np.flatnonzero(decided)
            first = pair[0][0]
            choice = (slice(None) if first.follows else first.position), (pair[1][0].position if self.axes == 2 else 0)
            tables.point[stream][choice] = np.arange(len(first.position))
        return tables


_cached_streams = functools.lru_cache(maxsize=16)(Streams)


def streams_of(constellation: Any, count: int) -> Streams:
    """Return the streams for one constellation, or for a list with one for each stream."""
    listed = isinstance(constellation, list | tuple) and any(
        isinstance(each, Constellation | list | tuple) or np.ndim(each) for each in constellation
    )
    if not listed:
        return _cached_streams((as_constellation(constellation),) * count)
    if len(constellation) != count:
        raise InputError(f"constellation: the list has {len(constellation)} entries for {count} streams")
    return _cached_streams(tuple(map(as_constellation, constellation)))
