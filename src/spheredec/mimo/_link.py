"""A checked batch of received vectors and channels, served to the search a chunk at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spheredec._batch import Batch
from spheredec._compiled.arrays import Array, Floats, Integers, from_lanes, plain
from spheredec._errors import InputError
from spheredec._inputs import batch_shape, cholesky_factor, inexact_array, place
from spheredec._search.problem import Alphabet
from spheredec._team import Team
from spheredec.mimo._factor import ALPHA, STREAM, Factored, factor
from spheredec.mimo._streams import Tables, streams_of


class Chunk(NamedTuple):
    """Some of a link's vectors. Complex numbers are split along a last axis."""

    rows: Any  # where they stand in the flat batch
    received: Floats  # (count, receive · parts)
    channels: Floats  # (distinct, receive, streams, parts)
    sources: Integers  # (count,): each vector's channel
    factored: Factored


def _check_shapes(received: Array, channels: Array) -> None:
    if channels.ndim < 2 or 0 in channels.shape[-2:]:
        raise InputError(f"H: expected shape (..., receive, streams), got {channels.shape}")
    if received.ndim and received.shape[-1] == channels.shape[-2]:
        return
    problem = f"y has shape {received.shape} and H has shape {channels.shape}"
    if received.ndim and received.shape[-1] == channels.shape[-1]:
        raise InputError(f"H: looks transposed ({problem}); swap its last two axes, to (..., receive, streams)")
    hint = "; y needs no trailing axis of 1" if received.shape[-1:] == (1,) else ""
    raise InputError(
        f"y: expected shape (..., {channels.shape[-2]}), one sample for each row of H, but {problem}{hint}"
    )


def _positive(value: ArrayLike) -> Floats:
    variance = inexact_array(value, "noise_variance", complex_too=False).astype(np.float64, copy=False)
    if variance.size and variance.min() <= 0:
        index = np.unravel_index(np.argmin(variance), variance.shape)
        raise InputError(f"noise_variance: must be positive, got {variance[index]}{place(index)}; give E|n|², not dB")
    return variance


class Link:
    """The arguments of `detect` or `llr`, checked and whitened."""

    def __init__(
        self, y: ArrayLike, H: ArrayLike, constellation: Any, variance: ArrayLike | None, covariance: ArrayLike | None
    ) -> None:
        received, channels = inexact_array(y, "y", finite=False), inexact_array(H, "H", finite=False)
        self._given = {"y": received, "H": channels}
        _check_shapes(received, channels)
        self.streams = streams_of(constellation, channels.shape[-1])
        self.shape = batch_shape(y=received.shape[:-1], H=channels.shape[:-2])
        if covariance is not None:
            if variance is not None:
                raise InputError("noise_covariance: takes the place of noise_variance; give only one of them")
            self._require_finite()
            lower = cholesky_factor(covariance, "noise_covariance", channels.shape[-2])
            self.shape = batch_shape(y=self.shape, noise_covariance=lower.shape[:-2])
            whitening, variance = np.linalg.inv(lower), 1.0
            received, channels = (whitening @ received[..., None])[..., 0], whitening @ channels
        self.variance = None
        if variance is not None:
            checked = _positive(variance)
            self.shape = batch_shape(y=self.shape, noise_variance=checked.shape)
            self.variance = Batch(checked, 0, self.shape)
        self.count = math.prod(self.shape)
        self.is_complex = "c" in (received.dtype.kind, channels.dtype.kind) or self.streams.is_complex
        self._received, self._channels = Batch(received, 1, self.shape), Batch(channels, 2, self.shape)
        self._size = channels.shape[-1] * max(channels.shape[-2:])

    def _require_finite(self) -> None:
        for name, array in self._given.items():
            inexact_array(array, name)

    def _split(self, array: Array) -> Floats:
        if self.is_complex:
            return plain(array, np.complex128).view(np.float64).reshape(*array.shape, 2)
        return plain(array).reshape(*array.shape, 1)

    def each_chunk(self, team: Team, grid: Floats | None, work: Callable[[Chunk], None], table_size: int = 0) -> None:
        """Factor the channels and call `work`, chunk by chunk. With no grid, levels take values from tables."""
        streams = self.streams
        layout = np.tile([[1.0], [0.0], [0.0]], (streams.count, 1, 2)) if grid is None else grid
        middles = (layout[:, 2, 0] + 1j * layout[:, 2, 1]) if self.is_complex else layout[:, 2, 0]
        off_centre = middles.any()

        def factor_chunk(chunk: slice) -> None:
            rows, sources, channels = self._channels.by_source(chunk)
            received = self._received[rows]
            with np.errstate(all="ignore"):  # the factoring reports it
                centred = self._split(received).reshape(len(sources), -1) * (1 / streams.unit)
                if off_centre:
                    centred -= self._split(channels @ middles).reshape(len(channels), -1)[sources]
            split = self._split(channels)
            factored = factor(split, sources, centred, layout, streams.axes)
            if factored is None:
                self._require_finite()
                raise InputError("y: is more than 1e100 times as large as H times the constellation; check their units")
            work(Chunk(rows, self._split(received).reshape(len(sources), -1), split, sources, factored))

        team.in_chunks(self.count, factor_chunk, 3 * self._size + table_size)

    def noise(self, chunk: Chunk) -> Floats | None:
        """Return the distance, in the problems' units, that costs one unit of log-likelihood."""
        if self.variance is None:
            return None
        scale = chunk.factored.scale[: len(chunk.sources)] / self.streams.unit
        with np.errstate(over="ignore", under="ignore"):
            return np.clip(self.variance[chunk.rows] * scale * scale * (1 if self.is_complex else 2), 1e-290, 1e200)


def alphabet_of(chunk: Chunk, tables: Tables, axes: int) -> tuple[Alphabet, Array]:
    """Return a chunk's alphabet, with the regularisation taken out, and flags for rows with a zero column."""
    count = len(chunk.sources)
    order = from_lanes(chunk.factored.order, count)
    streams = order[..., STREAM].astype(np.int64)
    alpha = np.empty(streams.shape)
    np.put_along_axis(alpha, streams, order[..., ALPHA], axis=1)
    alpha = np.repeat(alpha, axes, axis=1)
    extra = alpha[..., None] * np.maximum(1 - tables.values**2, 0)
    dead = alpha == 0
    extra[dead, 1:] = np.inf  # all values tie there, so one of them will do
    rows = (streams[..., None] * axes + np.arange(axes)).reshape(count, -1)
    return Alphabet(plain(rows, np.int64), tables.values, tables.length, plain(extra)), dead
