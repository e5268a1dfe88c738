"""Error rates against SNR, with confidence intervals, in runs that resume."""

import contextlib
import hashlib
import itertools
import numbers
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._errors import InputError
from spheredec._inputs import inexact_array, one_of, whole_number
from spheredec._pieces import Runner, runner
from spheredec._storage import Record, is_counts, write_table
from spheredec._team import progress_listener
from spheredec.mimo._constellation import as_constellation
from spheredec.mimo._streams import streams_of
from spheredec.mimo._trials import DETECTORS, Model, count_errors

_CONFIDENCE = 0.95
_FIRST_PIECE = 256  # vectors; pieces double from here
_PIECE_ENTRIES = 1 << 17  # of the channels in the largest piece
_MOST_RECEIVE = 4096
_SNR_DEFINITION = "mean signal power over noise power at each receive antenna"
_OUTPUTS = ("ber.csv", "ber.png")
_KINDS = ("bit", "symbol", "vector")


@dataclass(frozen=True, eq=False)
class Rates:
    """One kind of error: each field is `(detectors, SNRs)`.

    Attributes:
        errors: How many were counted.
        rate: Their share of the bits, symbols or vectors sent.
        low: The lower end of a 95 % confidence interval.
        high: Its upper end.

    >>> sd.mimo.simulate(sd.mimo.qam(4), 2, 2, [0, 5]).bit.rate.shape
    (3, 2)
    """

    __module__ = "spheredec.mimo"

    errors: Integers
    rate: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class ErrorRates:
    """The outcome of `simulate`.

    Attributes:
        detectors: Their names, in the order of the first axis.
        snr_db: `(SNRs,)`.
        vectors: `(detectors, SNRs)`: how many were sent.
        bit: The bit errors.
        symbol: The symbol errors.
        vector: The vector errors.

    >>> sd.mimo.simulate(sd.mimo.qam(4), 2, 2, [0]).detectors
    ('ml', 'zf', 'mmse')
    """

    __module__ = "spheredec.mimo"

    detectors: tuple[str, ...]
    snr_db: Floats
    vectors: Integers
    bit: Rates
    symbol: Rates
    vector: Rates


def _rates(vectors: Integers, errors: Integers, squares: Integers, each: int) -> Rates:
    """Clopper–Pearson intervals on an effective sample size (Korn and Graubard, 1998).

    Errors within a vector come together, so the size comes from the spread between vectors.
    """
    from scipy.special import betaincinv

    rate = errors / (vectors * each)
    spread = squares / (vectors * each**2) - rate**2
    # With no spread to go by, assume the worst: that a vector's bits all fail together.
    gain = np.where(spread > 1e-15, rate * (1 - rate) / np.maximum(spread, 1e-15), 1)
    size = vectors * np.clip(gain, 1, each)
    failed, tail = rate * size, (1 - _CONFIDENCE) / 2
    low = np.where(errors > 0, betaincinv(np.maximum(failed, 1e-9), size - failed + 1, tail), 0)
    high = np.where(rate < 1, betaincinv(failed + 1, np.maximum(size - failed, 1e-9), 1 - tail), 1)
    return Rates(errors, rate, low, high)


def _measured(channels: ArrayLike, receive: int, streams: int) -> Array:
    given = inexact_array(channels, "channels")
    if given.shape[-2:] != (receive, streams) or not given.any():
        raise InputError(f"channels: expected shape (..., {receive}, {streams}) and not all zeros, got {given.shape}")
    stacked = given.reshape(-1, receive, streams).astype(np.complex128) / np.abs(given).max()
    return stacked / np.sqrt(np.mean(np.abs(stacked) ** 2))


def _piece_sizes(model: Model, most: int) -> Iterator[int]:
    largest, size = max(1, _PIECE_ENTRIES // (model.streams * max(model.streams, model.receive))), _FIRST_PIECE
    while most > 0:
        size = min(size, largest, most)
        yield size
        most, size = most - size, 2 * size


def _run_point(
    run: Runner, record: Record, model: Model, detector: str, snr: float, errors: int, most: int
) -> Iterator[list[int]]:
    """Add pieces to one point until it has enough errors; yield its totals as they grow."""
    key = f"{detector} {snr!r}"
    pieces, *totals = record.results.get(key, [0] * 8)
    yield totals
    if totals[5] >= errors:
        return
    sizes = itertools.islice(enumerate(_piece_sizes(model, most)), pieces, None)
    with contextlib.closing(
        run.results(partial(count_errors, model, detector, snr, *each) for each in sizes)
    ) as results:
        for counts in results:
            pieces, totals = pieces + 1, [total + count for total, count in zip(totals, counts, strict=True)]
            record.set(key, [pieces, *totals])
            yield totals
            if totals[5] >= errors:
                return


def table(rates: ErrorRates) -> Iterator[dict[str, Any]]:
    """Yield a row for each detector and SNR."""
    for (row, detector), (column, snr) in itertools.product(enumerate(rates.detectors), enumerate(rates.snr_db)):
        cells = {"detector": detector, "snr_db": float(snr), "vectors": int(rates.vectors[row, column])}
        for kind in _KINDS:
            cells |= {f"{kind}_{name}": value[row, column].item() for name, value in vars(getattr(rates, kind)).items()}
        yield cells


def _write_outputs(folder: Path, rates: ErrorRates, model: Model) -> None:
    from spheredec._plots import Curve, Panel, curves

    channel = f"Rayleigh fading, correlation {model.correlation:g}" if model.correlation else "Rayleigh fading"
    link = f"{model.streams} streams of {len(model.constellation.points)} points, {model.receive} receive antennas"
    title = f"{link}, {channel if model.measured is None else 'measured channels'}"
    write_table(folder / "ber.csv", table(rates))
    order, panels = np.argsort(rates.snr_db), []
    for kind in _KINDS:
        counted = getattr(rates, kind)
        # A point with no errors has no place on a logarithmic axis.
        rate, low, high = (
            np.where(counted.errors > 0, each, np.nan)[:, order] for each in (counted.rate, counted.low, counted.high)
        )
        lines = [
            Curve(DETECTORS[name], rates.snr_db[order], rate[row], (low[row], high[row]), list(DETECTORS).index(name))
            for row, name in enumerate(rates.detectors)
        ]
        panels.append(Panel("SNR (dB)", f"{kind.capitalize()} error rate", lines, logarithmic=True))
    curves(folder / "ber.png", f"{title}\nSNR: {_SNR_DEFINITION}. Bars: 95 % confidence", panels)


def simulate(
    constellation: Any,
    streams: int,
    receive: int,
    snr_db: ArrayLike,
    *,
    detectors: Sequence[str] = ("ml", "zf", "mmse"),
    correlation: float = 0.0,
    channels: ArrayLike | None = None,
    errors: int = 200,
    max_vectors: int = 1_000_000,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> ErrorRates:
    """Simulate a link with a fresh channel for each vector, and count its errors.

    Args:
        constellation: A `Constellation` or an array of points, a power of two in number.
        streams: Transmit antennas.
        receive: Receive antennas.
        snr_db: `(SNRs,)`: mean signal power over noise power at each receive antenna.
        detectors: Any of "ml", "zf" and "mmse".
        correlation: Between neighbouring antennas at both ends, for Rayleigh channels.
        channels: Measured `(..., receive, streams)` channels to draw from instead.
        errors: Each point runs until it has this many vector errors,
        max_vectors: or this many vectors.
        seed: The same seed gives the same counts wherever the pieces run.
        output: A folder for the plot, the CSV and the record from which the run resumes.
        workers: Local threads, or the number of workers that `executor` has.
        executor: Any `concurrent.futures` executor, in place of local threads.

    >>> rates = sd.mimo.simulate(sd.mimo.qam(16), 2, 2, [20], detectors=["ml", "zf"])
    >>> bool(rates.bit.high[0, 0] < rates.bit.low[1, 0])
    True
    """
    points, snrs = as_constellation(constellation), np.atleast_1d(inexact_array(snr_db, "snr_db", complex_too=False))
    if snrs.ndim != 1 or not 0 < len(snrs) == len(set(snrs.tolist())) or np.abs(snrs).max() > 300:
        raise InputError("snr_db: expected a list of different values between -300 and 300")
    names = tuple(dict.fromkeys([detectors] if isinstance(detectors, str) else detectors))
    for name in names or ("",):
        one_of(name, "detectors", tuple(DETECTORS))
    if not isinstance(correlation, numbers.Real) or not -1 < correlation < 1 or (correlation and channels is not None):
        raise InputError(
            f"correlation: expected a number between -1 and 1, and 0 with measured channels; got {correlation!r}"
        )
    streams, receive = whole_number(streams, "streams", most=512), whole_number(receive, "receive", most=_MOST_RECEIVE)
    if not streams_of(points, streams).bit_widths.all():
        raise InputError("constellation: needs at least two points to carry bits")
    measured = None if channels is None else _measured(channels, receive, streams)
    model = Model(points, streams, receive, float(correlation), measured, whole_number(seed, "seed", 0))
    errors, max_vectors, levels = (
        whole_number(errors, "errors"),
        whole_number(max_vectors, "max_vectors"),
        snrs.astype(float) + 0.0,
    )
    settings = {
        "constellation": np.column_stack([points.points.real, points.points.imag]).tolist(),
        "streams": streams,
        "receive": receive,
        "snr_db": levels.tolist(),
        "detectors": names,
        "correlation": model.correlation,
        "channels": None if channels is None else hashlib.sha256(np.array(channels, "<c16", order="C")).hexdigest(),
        "errors": errors,
        "max_vectors": max_vectors,
        "seed": model.seed,
    }
    folder, listener = None if output is None else Path(output), progress_listener.get()
    totals = np.zeros((len(names), len(levels), 7), np.int64)
    with (
        runner(workers, executor) as run,
        Record(folder, "ber", settings, _OUTPUTS, partial(is_counts, length=8)) as record,
    ):
        for done, (row, column) in enumerate(np.ndindex(totals.shape[:2])):
            for counts in _run_point(run, record, model, names[row], float(levels[column]), errors, max_vectors):
                totals[row, column] = counts
                if listener:
                    share = min(1.0, max(counts[0] / max_vectors, counts[5] / errors))
                    listener(int(100 * (done + share)), 100 * len(names) * len(levels))
    vectors, sizes = totals[..., 0], (streams * points.bits_per_symbol, streams, 1)
    kinds = (
        _rates(vectors, totals[..., 1 + 2 * kind], totals[..., 2 + 2 * kind], size) for kind, size in enumerate(sizes)
    )
    rates = ErrorRates(names, levels, vectors, *kinds)
    if folder is not None:
        _write_outputs(folder, rates, model)
    return rates
