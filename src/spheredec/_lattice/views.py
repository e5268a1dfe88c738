"""Two views of a basis that pose targets as search problems and turn solutions into points.

`FloatView` is the fast one. `ExactView` takes over for whatever it flags as too far or too wide.
"""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, group_count, plain, to_lanes
from spheredec._compiled.processor import LANES
from spheredec._errors import InputError
from spheredec._inputs import EXACT_IN_FLOAT, is_integer, narrowed
from spheredec._lattice.centring import WORK_ROWS, assemble_points, centre_targets
from spheredec._lattice.points import Points
from spheredec._reduction.exact import Orthogonal, exact_ratio, product, to_float, to_integers
from spheredec._reduction.frames import Frames
from spheredec._reduction.triangle import dual_lengths
from spheredec._search.problem import Box, Problems
from spheredec._search.structure import WHOLE, Structure, find_structure

_NEGLIGIBLE_MU = 1e-14  # for real bases; an integer basis splits only at true zeros
_FARTHEST = 1e140


class Posed(NamedTuple):
    """Targets as search problems. A solution plus its origin gives coefficients in the view."""

    problems: Problems
    box: Box | None
    origins: Array  # (count, n)
    far: Array  # (count,): the view cannot handle these


def beyond_float(rows: Array) -> Array:
    """Flag the rows that hold an integer which float64 may round."""
    if rows.dtype.kind == "f" or rows.dtype.itemsize < 8 or not rows.size:
        return np.zeros(len(rows), bool)
    flat = rows.reshape(len(rows), -1)
    return np.asarray((flat.max(axis=1) > EXACT_IN_FLOAT) | (flat.min(axis=1) < -EXACT_IN_FLOAT), bool)


def as_floats(rows: Array, beyond: Array) -> Floats:
    """Convert rows for a kernel, with zeros for any that are beyond it."""
    if rows.dtype == object:
        rows = np.where(beyond.reshape(-1, *[1] * (rows.ndim - 1)), 0, rows)
    return plain(rows)


def _float_bounds(bounds: Array) -> Floats:
    return plain(np.clip(bounds, -EXACT_IN_FLOAT, EXACT_IN_FLOAT))


class FloatView:
    """Frames in floating point: one for all targets, or one for each."""

    def __init__(self, frames: Frames, basis: Array | None, *, integer: bool, bounded: bool) -> None:
        self.frames, self._basis, self.integer, self._bounded = frames, basis, integer, bounded
        self.shared = basis is not None

    @cached_property
    def transform(self) -> Array:
        """The shared frame's rows in terms of the caller's."""
        return self.frames.transform[0, :, :, 0].astype(np.int64)

    @cached_property
    def exact(self) -> "ExactView":
        """The same shared frame in exact arithmetic."""
        if self._basis is None:
            raise TypeError("only a shared frame has an exact view")
        return ExactView(self._basis, self.transform.astype(object), bounded=self._bounded)

    @cached_property
    def rows(self) -> Array:
        """`transform @ basis`, rounded once if the basis is real."""
        return self.exact.rows if self.integer else self.frames.high[0, :, :, 0] / self.frames.scale[0, 0, 0]

    @property
    def levels(self) -> tuple[Floats, Floats]:
        """The shared frame's `mu` and `weight`."""
        return self.frames.mu[0, :, :, 0], self.frames.weight[0, :, 0]

    @cached_property
    def structure(self) -> Structure:
        """How the search divides."""
        if not self.shared:
            return WHOLE
        return find_structure(*self.levels, 0.0 if self.integer else _NEGLIGIBLE_MU, tiers=not self._bounded)

    @cached_property
    def unit(self) -> Fraction:
        """The problems' distance for a squared distance of 1; with several frames, the least."""
        return Fraction(self.frames.scale[self.frames.scale > 0].min(initial=2.0**1000)) ** 2

    def _work(self) -> Floats:
        return np.empty((WORK_ROWS, max(2, self.frames.high.shape[2]), LANES))

    def pose(self, targets: Array, bounds: Array | None) -> Posed:
        """Pose `(count, m)` targets."""
        count, n = len(targets), self.frames.weight.shape[1]
        far = beyond_float(targets)
        centres, origins = np.empty((group_count(count), n, LANES)), np.empty((count, n))
        box = None if bounds is None else Box(*np.zeros((4, *centres.shape)))
        limits = None if bounds is None else _float_bounds(bounds)
        centre_targets(self.frames, as_floats(targets, far), limits, box, centres, origins, far, self._work())
        return Posed(Problems(*self.frames[:3], centres), box, origins, far)

    def assemble(self, origins: Array, steps: Floats, targets: Array) -> tuple[Points, Array]:
        """Return the points `(count, k)` at `steps` from the origins, and which targets are too far."""
        count, k, n = steps.shape
        m = targets.shape[1]
        far = beyond_float(targets)
        rows = as_floats(targets, far)
        found = steps + origins[:, None]
        # Lanes follow the targets where each has its own frame, so the k points go one at a time.
        if not self.shared:
            found = plain(found.swapaxes(0, 1))
        found = found.reshape(1 if self.shared else k, -1, n)
        lead = found.shape[:2]
        outputs = np.empty((*lead, n), np.int64), np.empty((*lead, m)), np.empty((*lead, 2)), np.zeros(lead, bool)
        for slot in range(lead[0] if steps.size else 0):
            slots = (array[slot] for array in outputs)
            assemble_points(self.frames, found[slot], rows, self.integer, *slots, self._work())  # type: ignore[call-arg]
        coefficients, points, pairs, wide = (
            array.reshape(count, k, *array.shape[2:]) if self.shared else array.swapaxes(0, 1) for array in outputs
        )
        distance = pairs[..., 0]
        if self.integer:
            points = np.where(wide[..., None], 0, points).astype(np.int64)
            if is_integer(targets):
                wide = wide | (distance >= 2.0**62)
                distance = np.rint(np.where(wide[..., None], 0, pairs)).astype(np.int64).sum(axis=-1)
        return Points(coefficients, points, distance, ~wide), far | wide.any(axis=1)


class ExactView:
    """One basis in exact arithmetic. Only the search itself runs in floating point."""

    shared = True

    def __init__(self, basis: Array, transform: Array, *, bounded: bool) -> None:
        whole, self._denominator = to_integers(basis)
        self.integer, self._bounded = is_integer(basis), bounded
        self._transform, self._rows = transform, product(transform, whole)
        self.transform = narrowed(transform)

    @property
    def exact(self) -> "ExactView":
        """This view itself."""
        return self

    @cached_property
    def orthogonal(self) -> Orthogonal:
        """The Gram–Schmidt form of the rows, with their common denominator left out."""
        return Orthogonal(product(self._rows, self._rows.T))

    @cached_property
    def _scaled(self) -> tuple[Floats, Floats, Floats, Fraction]:
        mu, (weight, scale) = self.orthogonal.mu(), self.orthogonal.weights()
        return mu, weight, dual_lengths(mu, weight), scale * self._denominator**2

    @property
    def levels(self) -> tuple[Floats, Floats]:
        """The problems' `mu` and `weight`."""
        return self._scaled[:2]

    @property
    def unit(self) -> Fraction:
        """The problems' distance for a squared distance of 1."""
        return self._scaled[3]

    @cached_property
    def structure(self) -> Structure:
        """How the search divides."""
        return find_structure(*self.levels, 0.0, tiers=not self._bounded)

    @cached_property
    def rows(self) -> Array:
        """`transform @ basis`, rounded once if the basis is real."""
        return self._numbers(self._rows, self._denominator, integer=self.integer)

    def squared_lengths(self) -> list[Fraction]:
        """Return the squared Gram–Schmidt lengths of the rows."""
        return [length / self._denominator**2 for length in self.orthogonal.squared_lengths()]

    def pose(self, targets: Array, bounds: Array | None) -> Posed:
        """Pose `(count, m)` targets."""
        whole, denominator = to_integers(targets)
        limits = None if bounds is None else bounds[:, np.argmax(self.transform, axis=1)]
        origins, centres = np.empty((2, len(targets), len(self._rows)), object)
        for item, inner_products in enumerate(product(whole * self._denominator, self._rows.T)):
            origins[item], left = self.orthogonal.babai(self.orthogonal.project(inner_products), denominator, limits)
            centres[item] = [to_float(centre) for centre in left]
        mu, weight, spread = (plain(array[None, ..., None]) for array in self._scaled[:3])
        problems = Problems(mu, weight, spread, to_lanes(centres))
        box = None
        if limits is not None:
            _require_in_range(problems)
            low, high = (to_lanes(_float_bounds(_minus(side, origins))) for side in limits)
            box = Box(low, high, np.zeros_like(low), np.zeros_like(low))
        return Posed(problems, box, origins, np.zeros(len(targets), bool))

    def assemble(self, origins: Array, steps: Floats, targets: Array) -> tuple[Points, Array]:
        """Return the points `(count, k)` at `steps` from the origins; none is too far."""
        count, k, n = steps.shape
        found = (_whole(origins)[:, None] + _whole(steps)).reshape(-1, n)
        whole, denominator = to_integers(targets)
        points = product(found, self._rows).reshape(count, k, targets.shape[1])
        gaps = points * denominator - whole[:, None] * self._denominator
        integer = self.integer and is_integer(targets)
        answers = Points(
            narrowed(product(found, self._transform).reshape(count, k, n)),
            self._numbers(points, self._denominator, integer=self.integer),
            self._numbers((gaps * gaps).sum(axis=-1), (denominator * self._denominator) ** 2, integer=integer),
            np.ones((count, k), bool),
        )
        return answers, np.zeros(count, bool)

    @staticmethod
    def _numbers(whole: Array, denominator: int, *, integer: bool) -> Array:
        return narrowed(whole) if integer else exact_ratio(whole, denominator)


View = FloatView | ExactView


def _whole(array: Array) -> Array:
    return np.asarray(np.frompyfunc(int, 1, 1)(array), object)


def _minus(bounds: Array, origins: Array) -> Array:
    """Subtract integers of any width from bounds that may be infinite."""
    subtract = np.frompyfunc(lambda bound, origin: bound if abs(bound) == math.inf else bound - origin, 2, 1)
    return np.asarray(subtract(bounds, origins))


def _require_in_range(problems: Problems) -> None:
    """Refuse a target whose squared distance from its bounds would overflow."""
    with np.errstate(over="ignore"):
        if not (np.abs(problems.target) * np.maximum(np.sqrt(problems.weight), 1) < _FARTHEST).all():
            raise InputError(f"targets: one lies more than {_FARTHEST:g} lattice spacings outside the bounds")
