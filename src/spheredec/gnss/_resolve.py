"""`resolve`: the best integer candidates for float ambiguities."""

import functools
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
from spheredec._search.quick import QuickSearch
from spheredec._team import Team, worker_count
from spheredec.gnss._decorrelate import LARGEST_AMBIGUITY, Answers, Posed, new_posed, pose, read_answers

_MOST_CANDIDATES = 100_000
_MOST_IN_LANES = 128  # ambiguities
_MOST_KEPT = 1000  # candidates
_QUICK_PLAN = QuickSearch.plan()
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


def _new_answers(count: int, candidates: int, n: int) -> Answers:
    lists = np.empty((count, candidates, n), np.int64), np.empty((count, candidates))
    return Answers(*lists, np.empty(count), np.empty(count), np.empty(count, bool))


@functools.lru_cache(maxsize=64)
def _idle_spaces(n: int, candidates: int) -> list[tuple[Posed, QuickSearch, Answers]]:
    return []


def _one_epoch(a: Array, Q: Array, candidates: int, k: int) -> Fix | None:
    """Answer an easy epoch in working space that is kept, as a filter's loop needs; otherwise return None."""
    idle, fix = _idle_spaces(len(a), candidates), None
    try:
        posed, search, answers = space = idle.pop()
    except IndexError:
        posed, search, answers = space = (
            new_posed(1, len(a)),
            QuickSearch(k, len(a)),
            _new_answers(1, candidates, len(a)),
        )
    pose(plain(a[None]), plain(Q[None]), k, posed, search.meter())
    if search.run(posed.problems, _QUICK_PLAN, posed.radius[0]) and read_answers(posed, search.found, answers):
        integers, norms, ratio, rate, _ = answers
        fix = Fix(integers[0].copy(), norms[0].copy(), ratio[0], rate[0], np.True_)
    idle.append(space)
    return fix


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
    inexact_array(a, f"ambiguities{where}")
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
    # An epoch that holds NaN or infinity is not posed, and `_settle` then names it.
    a = inexact_array(ambiguities, "ambiguities", complex_too=False, finite=False)
    Q = inexact_array(covariance, "covariance", complex_too=False, finite=False)
    _check_shapes(a, Q)
    n, candidates = a.shape[-1], whole_number(candidates, "candidates", most=_MOST_CANDIDATES)
    k = max(candidates, 2) + 1  # the last shows whether rounding could have changed the list
    is_plain = Q.ndim == a.ndim + 1 == 2 and timeout is None and (workers is None or worker_count(workers))
    if is_plain and n <= _MOST_IN_LANES and k <= _MOST_KEPT and (fix := _one_epoch(a, Q, candidates, k)):
        return fix
    shape = batch_shape(ambiguities=a.shape[:-1], covariance=Q.shape[:-2])
    floats, covariances, answers = Batch(a, 1, shape), Batch(Q, 2, shape), _new_answers(math.prod(shape), candidates, n)

    def work(chunk: slice) -> None:
        fields: list[Array] = [field[chunk] for field in answers]
        own, epochs, matrices = Answers(*fields), floats[chunk], covariances[chunk]
        unanswered = np.ones(len(epochs), bool)
        if n <= _MOST_IN_LANES and k <= _MOST_KEPT:
            posed = new_posed(len(epochs), n)
            pose(plain(epochs), plain(matrices), k, posed, team.meter())
            if read_answers(
                posed, solve(posed.problems, len(epochs), team, k=k, radius=posed.radius[: len(epochs)]), own
            ):
                return
            unanswered = np.isinf(posed.error[: len(epochs)]) if team.stopped else ~own.exact
        for item in np.flatnonzero(unanswered).tolist():
            _settle(epochs[item], matrices[item], own, item, place(np.unravel_index(chunk.start + item, shape)), team)

    with Team(workers, timeout) as team:
        team.in_chunks(len(answers.exact), work, n * (n + k) // 4 + 1)
        team.report(answers.exact)
    integers, norms = answers.integers.reshape(*shape, candidates, n), answers.squared_norms.reshape(*shape, candidates)
    return Fix(integers, norms, *(field.reshape(shape)[()] for field in answers[2:]))
