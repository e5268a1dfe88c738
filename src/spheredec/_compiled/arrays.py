"""The array types that kernels take, and the layout that puts one problem in each lane."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spheredec._compiled.processor import LANES

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def group_count(count: int) -> int:
    """Return how many groups of lanes hold `count` problems."""
    return -(-count // LANES)


def plain(array: Array, dtype: Any = np.float64) -> Array:
    """Return the array in the one form that kernels are compiled for, copying only if needed."""
    if array.dtype == dtype and array.flags.carray:
        return array
    return np.array(array, dtype, order="C")


def to_lanes(rows: Array) -> Floats:
    """Turn `(count, ...)` into `(groups, ..., LANES)`; spare lanes repeat the last row."""
    groups = group_count(len(rows))
    padded = rows[np.minimum(np.arange(groups * LANES), len(rows) - 1)]
    return plain(np.moveaxis(padded.reshape(groups, LANES, *rows.shape[1:]), 1, -1))


def from_lanes(grouped: Array, count: int) -> Array:
    """Undo `to_lanes`."""
    return np.moveaxis(grouped, -1, 1).reshape(-1, *grouped.shape[1:-1])[:count]


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line, so that whole vectors do not straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.__array_interface__["data"][0] % 64
    return memory[start : start + size].view(dtype).reshape(shape)
