"""A lattice as a quantizer: errors, errors uniform in the Voronoi region, and their moment."""

import math
import time
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec._inputs import is_integer, narrowed
from spheredec._lattice.nearest import nearest_to_each
from spheredec._lattice.points import Points
from spheredec._lattice.preparation import prepare
from spheredec._lattice.views import View, as_floats, beyond_float
from spheredec._pieces import generator, runner
from spheredec._reduction.exact import exact_ratio, product, to_integers
from spheredec._team import Team, progress_listener

_PIECE = 4096  # samples
_FAR = 1e6  # times the longest basis entry: beyond it, a rounded point costs the error six digits


@dataclass(frozen=True)
class SecondMoment:
    """A Monte Carlo estimate of the normalized second moment, E|e|² / (n · volume^(2/n)).

    Attributes:
        value: The estimate; 1/12 for the cubic lattice.
        standard_error: Its standard error.
        exact: False if a timeout left some samples without their closest point.

    >>> round(sd.Lattice.named("E8").second_moment().value, 3)
    0.072
    """

    __module__ = "spheredec"

    value: float
    standard_error: float
    exact: bool


def errors(targets: Array, found: Points, basis: Array, reduced: Array) -> Array:
    """Return `(count, m)` targets less their closest points, with full precision however far they are."""
    points = found.point
    if is_integer(targets) and is_integer(basis):
        small = np.can_cast(targets.dtype, np.int64) and found.squared_distance.dtype == np.int64
        return narrowed((targets if small else targets.astype(object)) - points)
    far = beyond_float(targets) | beyond_float(points)
    result = as_floats(targets, far) - as_floats(points, far)
    if points.dtype.kind == "f":
        far |= np.abs(points).max(axis=1) > _FAR * np.abs(reduced).max()
    if far.any():
        (whole, below), (rows, rows_below) = to_integers(targets[far]), to_integers(basis)
        gaps = whole * rows_below - product(found.coefficients[far], rows) * below
        result[far] = exact_ratio(gaps, below * rows_below)
    return result


def voronoi_errors(
    view: View, basis: Array, rows: Floats, count: int, random: np.random.Generator, team: Team
) -> tuple[Floats, Array]:
    """Return the errors of points drawn uniformly from the cell of `rows`, and their `exact` flags."""
    targets = np.einsum("in,nm->im", random.random((count, len(rows))), rows)  # BLAS would start threads
    found = nearest_to_each(view, basis, targets, 1, None, team)
    return targets - found.point[:, 0].astype(np.float64), found.exact[:, 0]


class Sampler:
    """Draws pieces of a second-moment estimate, in this process or another."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows  # a reduced basis, scaled to volume 1

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.rows,)

    @cached_property
    def _view(self) -> View:
        with Team() as team:
            return prepare(self.rows, "none", team)

    def piece(self, count: int, seed: int, index: int, deadline: float | None) -> Floats:
        """Return the sums of the samples' moments, of their squares, and of their `exact` flags."""
        with Team(1, None if deadline is None else max(0.0, deadline - time.time())) as team:
            drawn, exact = voronoi_errors(self._view, self.rows, self.rows, count, generator(seed, index), team)
        moments = (drawn**2).sum(axis=1) / len(self.rows)
        return np.array([moments.sum(), (moments**2).sum(), exact.sum()])


def second_moment(
    sampler: Sampler, samples: int, seed: int, executor: Any, team: Team, timeout: float | None
) -> SecondMoment:
    """Estimate the normalized second moment."""
    deadline = None if timeout is None else time.time() + timeout
    size = max(16, _PIECE >> max(0, len(sampler.rows) - 24) // 2)
    starts = range(0, samples, size)
    pieces = (
        partial(sampler.piece, min(size, samples - start), seed, index, deadline) for index, start in enumerate(starts)
    )
    totals, listener = np.zeros(3), progress_listener.get()
    with runner(team.workers, executor) as run:
        for start, sums in zip(starts, run.results(pieces), strict=True):
            totals += sums
            if listener:
                listener(min(start + size, samples), samples)
    mean = float(totals[0] / samples)
    variance = max(0.0, totals[1] - samples * mean**2) / (samples - 1)
    team.report_count(samples - int(totals[2]), samples)
    return SecondMoment(mean, math.sqrt(variance / samples), bool(totals[2] == samples))
