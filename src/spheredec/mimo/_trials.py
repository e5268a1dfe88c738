"""One seeded piece of a link simulation: draw, detect, and count the errors."""

import math
from typing import Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._pieces import generator
from spheredec.mimo._constellation import Constellation
from spheredec.mimo._detect import detect

DETECTORS = {"ml": "maximum likelihood", "zf": "zero forcing", "mmse": "MMSE"}


class Model(NamedTuple):
    """The link that is simulated."""

    constellation: Constellation
    streams: int
    receive: int
    correlation: float
    measured: Array | None  # (count, receive, streams), with unit mean power in an entry
    seed: int


def _complex_normal(random: np.random.Generator, *shape: int) -> Array:
    return random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def _correlator(correlation: float, size: int) -> Array:
    return np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(np.arange(size), np.arange(size))))


def _channels(model: Model, random: np.random.Generator, count: int) -> Array:
    if model.measured is not None:
        return model.measured[random.integers(len(model.measured), size=count)]
    channels = _complex_normal(random, count, model.receive, model.streams)
    if model.correlation:  # the Kronecker model, exponential at both ends
        channels = np.einsum("ab,cbs->cas", _correlator(model.correlation, model.receive), channels)
        channels = np.einsum("cas,ts->cat", channels, _correlator(model.correlation, model.streams))
    return channels


def _equalised(received: Array, channels: Array, loading: float) -> Array:
    """Return the unbiased linear estimate: zero forcing with no loading, and otherwise MMSE."""
    receive, streams = channels.shape[1:]
    adjoint = channels.conj().mT
    try:
        if streams > receive and not loading:
            raise np.linalg.LinAlgError
        filters = np.linalg.solve(adjoint @ channels + loading * np.eye(streams), adjoint)
    except np.linalg.LinAlgError:
        filters = np.linalg.pinv(channels)
    gains = np.einsum("csr,crs->cs", filters, channels).real
    return np.einsum("csr,cr->cs", filters, received) / np.where(gains > 1e-30, gains, 1)


def count_errors(model: Model, detector: str, snr_db: float, piece: int, count: int) -> list[int]:
    """Return the vectors, and the sum and sum of squares of each one's bit, symbol and vector errors.

    Every detector sees the same draws.
    """
    random = generator(model.seed, int(np.float64(snr_db).view(np.uint64)), piece)
    points = model.constellation.points
    energy = float(np.mean(np.abs(points) ** 2))
    variance = model.streams * energy / 10 ** (snr_db / 10)
    sent = random.integers(len(points), size=(count, model.streams))
    channels = _channels(model, random, count)
    noise = math.sqrt(variance) * _complex_normal(random, count, model.receive)
    received = np.einsum("crs,cs->cr", channels, points[sent]) + noise
    decided: Any
    if detector == "ml":
        decided = detect(received, channels, model.constellation, variance, workers=1).indices
    else:
        estimates = _equalised(received, channels, variance / energy if detector == "mmse" else 0.0)
        decided = detect(estimates[..., None], [[1.0]], model.constellation, workers=1).indices[..., 0]
    bits = np.bitwise_count(sent ^ decided).sum(axis=1, dtype=np.int64)
    symbols = (sent != decided).sum(axis=1)
    return [count, *(int((errors**power).sum()) for errors in (bits, symbols, np.sign(symbols)) for power in (1, 2))]
