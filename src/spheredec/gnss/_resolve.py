"""`resolve`: the best integer candidates for float ambiguities."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._batch import Batch
from spheredec._compiled.arrays import Array, Floats, Integers, plain
from spheredec._errors import InputError
from spheredec._inputs import MOST_DIMENSIONS, batch_shape, cholesky_factor, inexact_array, place, whole_number
from spheredec._search.driver import solve
from spheredec._search.keep import DONE
from spheredec._team import Team
from spheredec.gnss._decorrelate import LARGEST_AMBIGUITY, Answers, pose, read_answers

_MOST_CANDIDATES = 100_000
_RANGE = 1e200  # of a variance, either way


@dataclass(frozen=True, eq=False)
class Fix:
    """The best integer candidates, with the leading axes of the batch.

    Attributes:
        integers: `(..., candidates, n)`, best first.
        squared_norms: `(..., candidates)`: (a − z)ᵀ Q⁻¹ (a − z).
        ratio: `(...)`: the second squared norm over the best; infinite if the best is zero.
        success_rate: `(...)`: that of bootstrapping after decorrelation, a lower bound for the best candidate's.
        exact: `(...)`; false where a timeout ended the search.

    >>> float(sd.gnss.resolve([0.25], [[0.01]]).ratio)
    9.0
    """

    __module__ = "spheredec.gnss"

    integers: Integers
    squared_norms: Floats
    ratio: Any
    success_rate: Any
    exact: Any


def _check_shapes(a: Array, Q: Array) -> None:
    if a.ndim == 0 or not 1 <= a.shape[-1] <= MOST_DIMENSIONS:
        raise InputError(f"ambiguities: expected shape (..., n) with n from 1 to {MOST_DIMENSIONS}, got {a.shape}")
    if Q.shape[-2:] != (a.shape[-1],) * 2:
        n = a.shape[-1]
        raise InputError(f"covariance: expected shape (..., {n}, {n}) for ambiguities {a.shape}, got {Q.shape}")


def _settle(a: Array, Q: Array, answers: Answers, item: int, where: str, team: Team) -> None:
    """Answer one epoch by the careful route, or say what is wrong with it."""
    from spheredec.gnss._careful import resolve_carefully

    name, candidates = f"covariance{where}", answers.integers.shape[1]
    cholesky_factor(Q, name, len(a))
    if not 1 / _RANGE < float(np.diagonal(Q).min()) <= float(np.diagonal(Q).max()) < _RANGE:
        raise InputError(f"{name}: its variances must lie between {1 / _RANGE:g} and {_RANGE:g}")
    if np.abs(plain(a)).max() >= LARGEST_AMBIGUITY:
        raise InputError(
            f"ambiguities{where}: reach 2^52, where float64 holds no fraction; subtract whole cycles first"
        )
    integers, norms, rate, exact = resolve_carefully(plain(a), plain(Q), max(candidates, 2), team, name)
    if np.abs(integers).max() >= 2**63:
        raise InputError(f"{name}: is so nearly singular that the candidates do not fit 64 bits")
    answers.integers[item], answers.squared_norms[item] = integers[:candidates], norms[:candidates]
    answers.ratio[item] = float(norms[1]) / float(norms[0]) if norms[0] else math.inf
    answers.success_rate[item], answers.exact[item] = rate, exact


def resolve(
    ambiguities: ArrayLike,
    covariance: ArrayLike,
    candidates: int = 2,
    *,
    workers: int | None = None,
    timeout: float | None = None,
) -> Fix:
    """Find the integer vectors z that make (a − z)ᵀ Q⁻¹ (a − z) least.

    Args:
        ambiguities: The float solution a, `(..., n)`, in cycles.
        covariance: Its Q, `(..., n, n)`. Leading axes broadcast. Slight asymmetry is averaged out.
        candidates: How many to return.
        workers: The most threads to use; by default, every usable core.
        timeout: Seconds, after which the best so far comes back with `exact` false.

    >>> sd.gnss.resolve([1.4, 2.55], [[0.5, 0.49], [0.49, 0.5]]).integers
    array([[1, 2],
           [2, 3]])
    """
    a = inexact_array(ambiguities, "ambiguities", complex_too=False)
    Q = inexact_array(covariance, "covariance", complex_too=False)
    _check_shapes(a, Q)
    shape, n = batch_shape(ambiguities=a.shape[:-1], covariance=Q.shape[:-2]), a.shape[-1]
    count, candidates = math.prod(shape), whole_number(candidates, "candidates", most=_MOST_CANDIDATES)
    k = max(candidates, 2) + 1  # the last shows whether rounding could have changed the list
    floats, covariances = Batch(a, 1, shape), Batch(Q, 2, shape)
    lists = np.empty((count, candidates, n), np.int64), np.empty((count, candidates))
    answers = Answers(*lists, np.empty(count), np.empty(count), np.empty(count, bool))

    def work(chunk: slice) -> None:
        own = answers if chunk.stop - chunk.start == count else Answers(*(field[chunk] for field in answers))
        epochs, matrices = floats[chunk], covariances[chunk]
        posed = pose(plain(epochs), plain(matrices), k, own.success_rate, team.meter())
        found = solve(posed.problems, len(epochs), team, k=k, radius=posed.radius)
        if read_answers(posed, found, DONE, own):
            return
        for item in np.flatnonzero(~own.exact):
            if np.isinf(posed.error[item]) or not team.stopped:
                _settle(
                    epochs[item], matrices[item], own, item, place(np.unravel_index(chunk.start + item, shape)), team
                )

    with Team(workers, timeout) as team:
        team.in_chunks(count, work, n * (n + k) // 4 + 1)
        team.report(answers.exact)
    integers, norms = lists[0].reshape(*shape, candidates, n), lists[1].reshape(*shape, candidates)
    return Fix(integers, norms, *(field.reshape(shape)[()] for field in answers[2:]))
