"""Take slices of a broadcast batch without ever building the whole of it."""

import math

import numpy as np

from spheredec._compiled.arrays import Array, Integers
from spheredec._compiled.processor import LANES


class Batch:
    """An array whose leading axes broadcast to `shape` and whose last `core` axes are one item."""

    def __init__(self, array: Array, core: int, shape: tuple[int, ...]) -> None:
        # An axis that the caller has already broadcast is one item, not many equal ones.
        leading = array.ndim - core
        array = array[(*(slice(None) if stride else slice(1) for stride in array.strides[:leading]), ...)]
        self.own_shape = array.shape[:leading]
        self.distinct = math.prod(self.own_shape)
        self.repeats = self.distinct != math.prod(shape)
        self._array = array
        self._shape = shape
        self._rows: Array | None = None
        if leading <= 1 or array.flags.c_contiguous:
            self._rows = array.reshape(self.distinct, *array.shape[leading:])

    def sources(self, chunk: slice) -> Integers:
        """Return which of the array's own items stands at each flat position of the batch."""
        return self._sources(np.arange(chunk.start, chunk.stop))

    def _sources(self, positions: Integers) -> Integers:
        if not self.repeats:
            return positions
        if self.distinct == 1:
            return np.zeros_like(positions)
        index = np.unravel_index(positions, self._shape)[-len(self.own_shape) :]
        return np.asarray(np.ravel_multi_index(index, self.own_shape, mode="clip"))

    def own(self, sources: Integers) -> Array:
        """Return some of the array's own items."""
        if self._rows is not None:
            return self._rows[sources]
        return self._array[np.unravel_index(sources, self.own_shape)]

    def __getitem__(self, positions: slice | Integers) -> Array:
        if isinstance(positions, slice):
            return (
                self._rows[positions]
                if self._rows is not None and not self.repeats
                else self.own(self.sources(positions))
            )
        return self.own(self._sources(positions))

    def by_source(self, chunk: slice) -> tuple[slice | Integers, Integers, Array]:
        """Take a slice of the batch in an order that keeps each lane with the same item for long.

        Return the flat positions, an index for each into the items, and the items.
        """
        ranks = np.arange(chunk.stop - chunk.start)
        if not self.repeats:
            return chunk, ranks, self[chunk]
        if self.distinct == 1:
            return chunk, np.zeros_like(ranks), self.own(np.zeros(1, np.int64))
        ranks += chunk.start
        uses = math.prod(self._shape) // self.distinct
        # Whole groups of items take their uses side by side; the few left over, one after another.
        abreast = ranks < self.distinct // LANES * LANES * uses
        sources = np.where(abreast, ranks // (LANES * uses) * LANES + ranks % LANES, ranks // uses)
        use = np.where(abreast, ranks // LANES, ranks) % uses
        own = (1,) * (len(self._shape) - len(self.own_shape)) + self.own_shape
        others = tuple(length // part for length, part in zip(self._shape, own, strict=True))
        index = np.add(np.unravel_index(sources, own), np.unravel_index(use, others))
        first = sources.min()
        return (
            np.ravel_multi_index(tuple(index), self._shape),
            sources - first,
            self.own(np.arange(first, sources.max() + 1)),
        )
