"""The paper's algorithms on any basis: rotate it to triangular form, and run the listing."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._errors import InputError
from spheredec._inputs import basis_array, bounds_array, one_of, place, vectors_array
from spheredec._lattice.views import beyond_float
from spheredec._reduction.exact import require_independent
from spheredec._team import Team
from spheredec.paper._fincke_pohst import enumeration
from spheredec.paper._listing import Decoder, Limits, new_state, schnorr_euchner

NO_TRACE = np.zeros((0, 2), np.int64)
NO_CAP = 1 << 62

_LONGEST_TRACE = 20_000_000
_LARGEST_COEFFICIENT = 2.0**40  # beyond it, the listing's plain float64 cannot tell layers apart


@dataclass(frozen=True, eq=False)
class Run:
    """What an algorithm found and what it cost, with the leading axes of `r`.

    Attributes:
        coefficients: `(..., n)`, the paper's û.
        flops: Floating-point operations, by the paper's rules.
        intops: Integer operations.
        nodes: Layers entered.
        trace: If asked for, `(nodes, 2)` rows of (i, u_i), with i from 1; for a batch, an array of those.
        exact: False where a timeout ended the search.

    >>> sd.paper.decode([[1, 0], [0.5, 1]], [0.8, 0.7], trace=True).trace
    array([[2, 1],
           [1, 0]])
    """

    __module__ = "spheredec.paper"

    coefficients: Array
    flops: Any
    intops: Any
    nodes: Any
    trace: Array | None
    exact: Any


def triangular(basis: Floats, received: Floats, *, inverse: bool) -> tuple[Floats, Floats]:
    """Return the lower-triangular G, or H, and the rotated vectors, all padded to count from 1."""
    n = len(basis)
    if basis.shape[1] == n and not np.triu(basis, 1).any() and (np.diagonal(basis) > 0).all():
        lower, rotated = basis, received
    else:
        rotation, upper = np.linalg.qr(basis.T)
        signs = np.sign(np.diagonal(upper))
        lower, rotated = upper.T * signs, np.einsum("im,mn->in", received, rotation * signs)
    # The upper triangle needs no pivoting, so its inverse keeps exact zeros.
    matrix = np.linalg.inv(lower.T).T if inverse else lower
    return np.ascontiguousarray(np.pad(matrix, (1, 0))), np.ascontiguousarray(np.pad(rotated, ((0, 0), (1, 0))))


def make_limits(low: float, high: float, most_nodes: int = NO_CAP, radius: float = math.inf) -> Limits:
    """Return the listing's limits; roundc costs a comparison for each halving of the constellation."""
    size = min(high - low + 1, 2.0**62)
    return Limits(float(low), float(high), max(1, math.ceil(math.log2(size))), most_nodes, float(radius))


def _endpoints(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -math.inf, math.inf
    low, high = bounds_array(bounds, 1)[:, 0]
    if any(_LARGEST_COEFFICIENT < abs(end) < math.inf for end in (low, high)):
        raise InputError("bounds: are too large for the paper's algorithms; use spheredec.closest")
    return low, high


def _run(decoder: Decoder, G: ArrayLike, r: ArrayLike, limits: Limits, *, uses_h: bool, trace: bool, team: Team) -> Run:
    basis = basis_array(G, "G")
    vectors = vectors_array(r, "r", basis.shape[1])
    rows, n = vectors.reshape(-1, basis.shape[1]), len(basis)
    if beyond_float(basis).any() or beyond_float(rows).any():
        raise InputError("G, r: the paper's algorithms work in float64, which cannot hold these integers")
    require_independent(basis, "G")
    scale = 2.0 ** -math.frexp(np.abs(basis.astype(np.float64)).max())[1]  # exact, and keeps squares in range
    scaled = basis.astype(np.float64) * scale, rows.astype(np.float64) * scale
    inverse, rotated = triangular(*scaled, inverse=True)
    if not (np.abs(rotated) @ np.abs(inverse) < _LARGEST_COEFFICIENT).all():
        raise InputError("r: its coefficients are too large for the paper's algorithms; use spheredec.closest")
    matrix = inverse if uses_h else triangular(*scaled, inverse=False)[0]
    limits = limits._replace(radius=min(limits.radius * scale, _LARGEST_COEFFICIENT))
    best, counts, traces = np.empty((len(rows), n)), np.empty((4, len(rows)), np.int64), np.empty(len(rows), object)

    def work(chunk: slice) -> None:
        state = new_state(n)

        def attempt(item: int, room: Integers) -> int:
            counts[:, item] = decoder(matrix, rotated[item], limits, state, room, team.meter())
            best[item], traces[item] = state.best[1:], room[: counts[2, item]].copy()
            return int(counts[2, item])

        for item in range(chunk.start, chunk.stop):
            nodes = attempt(item, np.empty((1 << 16, 2), np.int64) if trace else NO_TRACE)
            if trace and nodes > _LONGEST_TRACE:
                raise InputError(f"trace: would have {nodes:,} rows, and the limit is {_LONGEST_TRACE:,}")
            if trace and nodes > len(traces[item]) and counts[3, item]:
                attempt(item, np.empty((nodes, 2), np.int64))

    team.in_chunks(len(rows), work, n * n)
    shape, exact = vectors.shape[:-1], counts[3].astype(bool)
    if np.isnan(best[:, 0]).any():
        empty = int(np.argmax(np.isnan(best[:, 0])))
        cause = "no point lies within it" if exact[empty] else "no point was found within it before the timeout"
        raise InputError(f"radius: {cause}, for r{place(np.unravel_index(empty, shape))}")
    team.report(exact)
    flops, intops, nodes = (row.reshape(shape)[()] for row in counts[:3])
    traced = traces.reshape(shape)[()] if trace else None
    return Run(best.astype(np.int64).reshape(*shape, n), flops, intops, nodes, traced, exact.reshape(shape)[()])


def decode(
    G: ArrayLike,
    r: ArrayLike,
    algorithm: int = 5,
    bounds: Any = None,
    trace: bool = False,
    *,
    workers: int | None = None,
    timeout: float | None = None,
) -> Run:
    """Run one of the paper's eight algorithms, counting its operations.

    Args:
        G: Any `(n, m)` basis. It is rotated to triangular form, never reduced or reordered.
        r: `(..., m)` received vectors.
        algorithm: 1 to 4 are old and 5 to 8 new; 3, 4, 7 and 8 are H-based; even ones need bounds.
        bounds: `(U_min, U_max)`, two numbers.
        trace: Whether to record each layer entered.
        workers: The most threads to use, across vectors.
        timeout: Seconds, after which the best so far comes back with `exact` false.

    >>> run = sd.paper.decode([[1, 0], [0.5, 1]], [0.8, 0.7], algorithm=5)
    >>> run.coefficients, int(run.flops), int(run.intops)
    (array([0, 1]), 26, 11)
    """
    if isinstance(algorithm, bool) or not isinstance(algorithm, numbers.Integral) or algorithm not in range(1, 9):
        raise InputError(f"algorithm: expected a number from 1 to 8, got {algorithm!r}")
    if (bounds is None) == (algorithm % 2 == 0):
        needs = "needs bounds" if bounds is None else f"takes no bounds; algorithm {algorithm + 1} does"
        raise InputError(f"bounds: algorithm {algorithm} {needs}")
    decoder, limits = schnorr_euchner(int(algorithm), True, bool(trace)), make_limits(*_endpoints(bounds))
    with Team(workers, timeout) as team:
        return _run(decoder, G, r, limits, uses_h=algorithm in (3, 4, 7, 8), trace=trace, team=team)


def fincke_pohst(
    G: ArrayLike,
    r: ArrayLike,
    radius: float,
    form: str = "G",
    lazy: bool = True,
    bounds: Any = None,
    *,
    trace: bool = False,
    workers: int | None = None,
    timeout: float | None = None,
) -> Run:
    """Visit every point within `radius` (not squared) of the `(..., m)` vectors, and keep the closest.

    `form` is "G" or "H", and `lazy` picks the paper's projection over the old one. The other
    arguments are those of `decode`. An empty sphere is an `InputError`.

    >>> sd.paper.fincke_pohst([[1, 0], [0.5, 1]], [0.8, 0.7], radius=1).coefficients
    array([0, 1])
    """
    if isinstance(radius, bool) or not isinstance(radius, numbers.Real) or not 0 <= float(radius) < math.inf:
        raise InputError(f"radius: expected a finite number, zero or more, got {radius!r}")
    uses_h = one_of(form, "form", ("G", "H")) == "H"
    decoder = enumeration(uses_h, bool(lazy), bounds is not None, bool(trace))
    with Team(workers, timeout) as team:
        return _run(
            decoder, G, r, make_limits(*_endpoints(bounds), NO_CAP, radius), uses_h=uses_h, trace=trace, team=team
        )
