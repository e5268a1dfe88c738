"""Constellations and their labels."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array, Floats
from spheredec._errors import InputError
from spheredec._inputs import inexact_array, whole_number

_MOST_POINTS = 1 << 16


class Constellation:
    """Distinct real or complex points. A point's label is its index, most significant bit first.

    >>> sd.mimo.Constellation([-3, -1, 3, 1]).modulate([1, 0, 0, 1])
    array([ 3., -1.])
    """

    __module__ = "spheredec.mimo"

    def __init__(self, points: ArrayLike) -> None:
        given = inexact_array(points, "constellation")
        if given.ndim != 1 or not 1 <= len(given) <= _MOST_POINTS:
            raise InputError(
                f"constellation: expected 1 to {_MOST_POINTS} points in a 1-D array, got shape {given.shape}"
            )
        self._points = given.astype(np.complex128 if given.dtype.kind == "c" else np.float64)
        self._points.flags.writeable = False
        self._rounding = float(np.finfo(np.float32 if given.dtype in (np.float32, np.complex64) else np.float64).eps)
        values, counts = np.unique(self._points, return_counts=True)
        if len(values) < len(given):
            raise InputError(f"constellation: has the duplicate point {values[np.argmax(counts)]}; remove the copies")

    def __repr__(self) -> str:
        return (
            f"<Constellation of {len(self._points)} {'complex' if self._points.dtype.kind == 'c' else 'real'} points>"
        )

    @property
    def points(self) -> Array:
        """The `(size,)` points in the order of their labels, read-only.

        >>> sd.mimo.pam(2).points
        array([ 1., -1.])
        """
        return self._points

    @property
    def bits_per_symbol(self) -> int:
        """The length of a label. The number of points must be a power of two.

        >>> sd.mimo.qam(64).bits_per_symbol
        6
        """
        size = len(self._points)
        if size & (size - 1):
            raise InputError(f"constellation: has {size} points, and bits need a power of two; use the indices instead")
        return size.bit_length() - 1

    def modulate(self, bits: ArrayLike) -> Array:
        """Map bits to points: `(..., symbols · bits_per_symbol)` to `(..., symbols)`.

        With two or more axes, a last axis of exactly one label is dropped, so that
        `modulate(found.bits)` equals `found.symbols`.

        >>> sd.mimo.qam(16).modulate([0, 0, 1, 1]) * 10**0.5
        array([3.+3.j])
        """
        given, width = inexact_array(bits, "bits", complex_too=False), self.bits_per_symbol
        if given.ndim == 0 or width == 0 or given.shape[-1] % width:
            raise InputError(f"bits: the last axis must be a multiple of {width} long, got shape {given.shape}")
        if ((given != 0) & (given != 1)).any():
            raise InputError("bits: expected zeros and ones only")
        if given.ndim == 1 or given.shape[-1] != width:
            given = given.reshape(*given.shape[:-1], given.shape[-1] // width, width)
        return self._points[given.astype(np.int64) @ (1 << np.arange(width)[::-1])]


def as_constellation(value: Any) -> Constellation:
    """Return a constellation, given one or its points."""
    return value if isinstance(value, Constellation) else Constellation(value)


def label_bits(labels: Array, width: int) -> Array:
    """Spell out labels along a new last axis, most significant bit first."""
    return (labels[..., None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def _gray_amplitudes(bits: Array) -> Floats:
    """Map rows of bits to odd integers as 3GPP TS 38.211 does on each axis."""
    amplitude = np.zeros(len(bits))
    for power, column in enumerate(bits.T[::-1]):
        amplitude = (1 - 2.0 * column) * (2**power - amplitude)
    return amplitude


def _width(size: Any, sizes: range, kind: str) -> int:
    allowed = [1 << width for width in sizes]
    if whole_number(size, "size") not in allowed:
        raise InputError(f"size: {kind} has {', '.join(map(str, allowed))} points; pass others as an array of points")
    return int(size).bit_length() - 1


def qam(size: int) -> Constellation:
    """Return square QAM of 4 to 4096 points, with the labels of 3GPP TS 38.211 and unit mean energy.

    >>> sd.mimo.qam(16).points[:4] * 10**0.5
    array([1.+1.j, 1.+3.j, 3.+1.j, 3.+3.j])
    """
    return _qam(_width(size, range(2, 13, 2), "square QAM"))


@functools.cache
def _qam(width: int) -> Constellation:
    bits = label_bits(np.arange(1 << width), width)
    norm = np.sqrt(2 * (len(bits) - 1) / 3)
    return Constellation(_gray_amplitudes(bits[:, ::2]) / norm + 1j * (_gray_amplitudes(bits[:, 1::2]) / norm))


def pam(size: int) -> Constellation:
    """Return real PAM of 2 to 4096 points, labelled like one axis of QAM, with unit mean energy.

    >>> sd.mimo.pam(4).points * 5**0.5
    array([ 1.,  3., -1., -3.])
    """
    width = _width(size, range(1, 13), "PAM")
    return Constellation(_gray_amplitudes(label_bits(np.arange(size), width)) / np.sqrt((int(size) ** 2 - 1) / 3))


def psk(size: int) -> Constellation:
    """Return PSK on the unit circle, from angle zero; Gray-labelled if the size is a power of two.

    >>> sd.mimo.psk(4).points
    array([ 1.+0.j,  0.+1.j,  0.-1.j, -1.+0.j])
    """
    if whole_number(size, "size", 2) > _MOST_POINTS:
        raise InputError(f"size: {size} is above the limit of {_MOST_POINTS} points")
    turns = np.arange(size)
    points = np.exp(2j * np.pi * turns / size)
    on_axis = 4 * turns % size == 0
    points[on_axis] = np.round(points[on_axis]) + 0
    return Constellation(points if size & (size - 1) else points[np.argsort(turns ^ turns >> 1)])
