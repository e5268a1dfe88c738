"""Maximum-likelihood detection."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._compiled.jit import kernel
from spheredec._compiled.lanes import at, keep_rolled, multiply_add, put
from spheredec._compiled.processor import LANES
from spheredec._search.driver import solve
from spheredec._search.keep import DONE
from spheredec._search.relax import relax
from spheredec._team import Team
from spheredec.mimo._factor import STREAM
from spheredec.mimo._link import Chunk, Link, alphabet_of
from spheredec.mimo._streams import Streams


@dataclass(frozen=True, eq=False)
class Detection:
    """The most likely symbols, with the leading axes of the batch.

    Attributes:
        symbols: `(..., streams)` points of the constellations.
        indices: `(..., streams)`: their labels.
        squared_distance: `(...)`: |y − H @ symbols|², after whitening if the noise is coloured.
        exact: `(...)`; false where a timeout ended the search.

    >>> sd.mimo.detect([0.9], [[1.0]], [-1, 1]).indices
    array([1])
    """

    __module__ = "spheredec.mimo"

    symbols: Array
    indices: Array
    squared_distance: Any
    exact: Any
    _streams: Streams = field(repr=False)

    @cached_property
    def bits(self) -> Array:
        """The labels as `(..., streams, bits per symbol)` zeros and ones, padded with zeros to the widest.

        >>> sd.mimo.detect([-0.3 + 0.9j], [[1]], sd.mimo.qam(16)).bits
        array([[1, 0, 0, 1]], dtype=uint8)
        """
        streams, points, width = self._streams.bit_table.shape
        rows = (
            self.indices if len(set(self._streams.constellations)) == 1 else self.indices + points * np.arange(streams)
        )
        return self._streams.bit_table.reshape(streams * points, width).take(rows, axis=0)


@kernel
def _read_out(
    choices: Floats,
    order: Floats,
    index: Integers,
    points: Floats,
    channels: Floats,
    sources: Integers,
    received: Floats,
    indices: Integers,
    symbols: Floats,
    distances: Floats,
) -> None:
    """Name the chosen points, and measure their distances on the channels themselves."""
    _, receive, streams, parts = channels.shape
    axes = choices.shape[2] // streams
    for item in range(len(sources)):
        for place in range(streams):
            keep_rolled()
            stream = int(at(order, (item // LANES, place, STREAM, item % LANES)))
            # A real level that follows its imaginary one repeats that choice, and any row of `index` serves it.
            first, second = (
                int(at(choices, (item, 0, place * axes))),
                int(at(choices, (item, 0, place * axes + axes - 1))),
            )
            label = at(index, (stream, min(first, index.shape[1] - 1), second * (axes - 1)))
            put(indices, (item, stream), label)
            put(symbols, (item, stream, 0), at(points, (stream, label, 0)))
            put(symbols, (item, stream, 1), at(points, (stream, label, 1)))
        distance, source = 0.0, sources[item]
        for row in range(receive):
            keep_rolled()
            real, imaginary = at(received, (item, row * parts)), at(received, (item, row * parts + parts - 1))
            for stream in range(streams):
                keep_rolled()
                a, b = at(channels, (source, row, stream, 0)), at(channels, (source, row, stream, parts - 1))
                c, d = at(symbols, (item, stream, 0)), at(symbols, (item, stream, 1))
                real -= multiply_add(a, c, -b * d)
                imaginary -= multiply_add(a, d, b * c)
            distance += real * real + (imaginary * imaginary if parts == 2 else 0.0)
        distances[item] = distance


def detect(
    y: ArrayLike,
    H: ArrayLike,
    constellation: Any,
    noise_variance: ArrayLike | None = None,
    *,
    noise_covariance: ArrayLike | None = None,
    workers: int | None = None,
    timeout: float | None = None,
) -> Detection:
    """Find the x that makes |y − H @ x| least, with each x[i] a point of the constellation.

    Args:
        y: `(..., receive)`, real or complex.
        H: `(..., receive, streams)`. Leading axes broadcast. Any rank will do.
        constellation: A `Constellation`, a 1-D array of points, or a list with one for each stream.
        noise_variance: E|n|² for one sample, `(...)`. It guides the search and never changes the answer.
        noise_covariance: `(..., receive, receive)` in its place, for coloured noise.
        workers: The most threads to use; by default, every usable core.
        timeout: Seconds, after which the best so far comes back with `exact` false.

    >>> qam, H = sd.mimo.qam(16), np.array([[1, 0.5j], [0.2, 1]])
    >>> sd.mimo.detect(H @ qam.points[[3, 12]] + 0.05, H, qam).indices
    array([ 3, 12])
    """
    link = Link(y, H, constellation, noise_variance, noise_covariance)
    streams, tables = link.streams, link.streams.hard_tables
    indices = np.empty((link.count, streams.count), np.int64)
    symbols = np.empty(indices.shape, np.complex128)
    distances, exact = np.empty(link.count), np.empty(link.count, bool)
    points = streams.points.view(np.float64).reshape(streams.count, -1, 2)

    def work(chunk: Chunk) -> None:
        (problems, box, order, _), count = chunk.factored, len(chunk.sources)
        n = problems.target.shape[1]
        # In a small system with enough antennas, the search's own first radius is the better one.
        noise = link.noise(chunk) if n > min(8, chunk.received.shape[1]) else None
        # Both constants are tuned on Rayleigh channels. Relaxing repays sooner in a large system.
        constant = 0.0 if streams.grid is None else relax(problems, box, min(1.0, 128 / n**2))[:count]
        # Half of `noise` falls on each real level within the channel's span.
        radius = (
            None if noise is None else noise * ((0.45 + 7 / n) * min(n, chunk.received.shape[1]) / 2) - 2 * constant
        )
        if streams.grid is None:
            found = solve(problems, count, team, radius=radius, alphabet=alphabet_of(chunk, tables, streams.axes)[0])
        else:
            found = solve(problems, count, team, radius=radius, box=box)
        in_place = isinstance(chunk.rows, slice)
        outputs = [array[chunk.rows] for array in (indices, symbols, distances)]
        labels, pairs = outputs[0], outputs[1].view(np.float64).reshape(count, -1, 2)
        arguments = found.coefficients, order, tables.point, points, chunk.channels, chunk.sources, chunk.received
        _read_out(*arguments, labels, pairs, outputs[2])
        exact[chunk.rows] = found.stage == DONE
        if not in_place:
            indices[chunk.rows], symbols[chunk.rows], distances[chunk.rows] = outputs

    with Team(workers, timeout) as team:
        link.each_chunk(team, streams.grid, work, tables.values.size if streams.grid is None else 0)
        team.report(exact)
    shape = (*link.shape, streams.count)
    chosen = symbols if streams.is_complex else symbols.real.copy()
    scalars = distances.reshape(link.shape)[()], exact.reshape(link.shape)[()]
    return Detection(chosen.reshape(shape), indices.reshape(shape), *scalars, streams)
