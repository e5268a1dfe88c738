"""Exact max-log soft output, from one tree search for each vector."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._batch import Batch
from spheredec._compiled.arrays import Floats
from spheredec._errors import TIMED_OUT, InputError, warn
from spheredec._inputs import inexact_array
from spheredec._search.driver import solve
from spheredec._search.keep import DONE, Plan
from spheredec._search.tally import new_tally
from spheredec._team import Team
from spheredec.mimo._link import Chunk, Link, alphabet_of
from spheredec.mimo._streams import Tables

_LARGEST = 1e300
_LARGEST_PRIOR = 1e50  # as good as certain, and still far from overflow
_BEST_FIRST_ABOVE = 8  # levels: the best point then repays its own search, as a radius for clipping


def _priors(prior: ArrayLike, shape: tuple[int, ...]) -> Batch:
    checked = inexact_array(prior, "prior", complex_too=False)
    try:
        return Batch(np.broadcast_to(checked, shape), 2, shape[:-2])
    except ValueError:
        raise InputError(f"prior: expected the shape of the output, {shape}, got {checked.shape}") from None


def _prior_costs(prior: Floats, tables: Tables, stream_of_row: Any) -> Floats:
    """Return `(count, rows, values)`: how much less likely each value is than the likeliest."""
    by_row = np.where(tables.bit_place >= 0, prior[:, stream_of_row[:, None], tables.bit_place], 0.0)
    by_row = np.clip(by_row, -_LARGEST_PRIOR, _LARGEST_PRIOR)
    ones = tables.labels[..., None] >> np.arange(by_row.shape[2]) & 1
    against = np.concatenate([np.maximum(-by_row, 0), np.maximum(by_row, 0)], axis=2)
    return np.einsum("crb,rvb->crv", against, np.concatenate([ones, 1 - ones], axis=2).astype(np.float64))


def llr(
    y: ArrayLike,
    H: ArrayLike,
    constellation: Any,
    noise_variance: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    clip: float | None = None,
    *,
    noise_covariance: ArrayLike | None = None,
    workers: int | None = None,
    timeout: float | None = None,
) -> Floats:
    """Return the max-log values of ln P(bit = 1) / P(bit = 0): `(..., streams, bits per symbol)`.

    The likelihood is exp(−|y − H @ x|² / variance) if y, H or the constellation is complex, and has
    twice the variance there if all are real. The other arguments are those of `detect`.

    Args:
        y: `(..., receive)`.
        H: `(..., receive, streams)`.
        constellation: Its size must be a power of two. Narrower streams are padded with zeros.
        noise_variance: E|n|² for one sample, `(...)`. Give this or `noise_covariance`.
        prior: LLRs of the same sign and shape as the output, which includes them.
        clip: Gives the exact values clipped to ±clip, and makes the search cheaper.
        noise_covariance: `(..., receive, receive)`, for coloured noise.
        workers: The most threads to use.
        timeout: Seconds, after which it warns, and unfinished vectors get zeros.

    >>> sd.mimo.llr([0.5], [[1.0]], [-1, 1], noise_variance=0.5)
    array([[2.]])
    """
    if noise_variance is None and noise_covariance is None:
        raise InputError("noise_variance: is needed for LLRs; give it or noise_covariance")
    if clip is not None and (isinstance(clip, bool) or not isinstance(clip, numbers.Real) or not clip >= 0):
        raise InputError(f"clip: expected a number, zero or more, got {clip!r}")
    link, limit = Link(y, H, constellation, noise_variance, noise_covariance), math.inf if clip is None else float(clip)
    streams, tables = link.streams, link.streams.soft_tables
    shape = (*link.shape, streams.count, int(streams.bit_widths.max()))
    priors = None if prior is None else _priors(prior, shape)
    values, exact = np.zeros((link.count, *shape[-2:])), np.ones(link.count, bool)
    stream_of_row = np.arange(len(tables.values)) // streams.axes
    rows, bits = np.nonzero(tables.bit_place >= 0)
    places = stream_of_row[rows], tables.bit_place[rows, bits]

    def work(chunk: Chunk) -> None:
        problems, count, noise = chunk.factored.problems, len(chunk.sources), np.asarray(link.noise(chunk))
        alphabet, dead = alphabet_of(chunk, tables, streams.axes)
        known = np.zeros((count, *shape[-2:])) if priors is None else priors[chunk.rows].astype(np.float64)
        if priors is not None:
            alphabet.extra[~dead] += (_prior_costs(known, tables, stream_of_row) * noise[:, None, None])[~dead]
        with np.errstate(over="ignore"):
            tally = new_tally(tables.labels, tables.bit_count, limit * noise, len(tables.values))
        tally.least[dead] = 0  # the channel says nothing of these bits
        radius: Any = math.inf
        if clip is not None and len(tables.values) > _BEST_FIRST_ABOVE:
            radius = solve(problems, count, team, alphabet=alphabet).distance[:, 0] + tally.clip
        found = solve(
            problems, count, team, radius=radius, plan=Plan(fixed_radius=True), alphabet=alphabet, tally=tally
        )
        least, result = tally.least[:, rows, bits], np.zeros_like(known)
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = (least[..., 0] - least[..., 1]) / noise[:, None]
        result[:, *places] = np.where(dead[:, rows], known[:, *places], ratios)
        exact[chunk.rows] = done = found.stage == DONE
        result[~done] = 0
        values[chunk.rows] = np.clip(result, -min(limit, _LARGEST), min(limit, _LARGEST))

    with Team(workers, timeout) as team:
        if values.size:
            link.each_chunk(team, None, work, 2 * tables.values.size)
    if not exact.all():
        warn(f"{TIMED_OUT}: {link.count - exact.sum()} of {link.count} vectors have LLRs of zero")
    return values.reshape(shape)
