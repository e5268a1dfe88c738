"""Take slices of a broadcast batch without ever building the whole of it."""

import math

import numpy as np

from spheredec._compiled.arrays import Array, Integers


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

    def at(self, positions: Integers) -> Array:
        """Return the items at some flat positions of the batch."""
        return self.own(self._sources(positions))

    def __getitem__(self, chunk: slice) -> Array:
        if self._rows is not None and not self.repeats:
            return self._rows[chunk]
        return self.own(self.sources(chunk))
