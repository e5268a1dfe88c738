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
from spheredec._lattice.assembly import assemble_points
from spheredec._lattice.centring import centre_targets
from spheredec._lattice.frame_steps import new_work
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
    far: Array | None  # (count,) flags, if the view cannot handle some targets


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


def _clipped(targets: Array) -> Floats:
    """Convert targets for a kernel. Wide numbers stay large enough to be flagged there."""
    return _float_bounds(targets) if targets.dtype == object else plain(targets)


def _grain(view: "View") -> float:
    return max(to_float(view.unit / 2), 1e-300) if view.integer else math.inf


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
            return WHOLE._replace(skewed=self._bounded)
        return find_structure(*self.levels, 0.0 if self.integer else _NEGLIGIBLE_MU, tiers=not self._bounded)

    @cached_property
    def unit(self) -> Fraction:
        """The problems' distance for a squared distance of 1; with several frames, the least."""
        return Fraction(self.frames.scale[self.frames.scale > 0].min(initial=2.0**1000)) ** 2

    @cached_property
    def grain(self) -> float:
        """Half the least gap between the problems' distances, for integer targets."""
        return _grain(self)

    def pose(self, targets: Array, bounds: Array | None) -> Posed:
        """Pose `(count, m)` targets."""
        frames, (count, m) = self.frames, targets.shape
        n = frames.weight.shape[1]
        centres, origins, far = np.empty((group_count(count), n, LANES)), np.empty((count, n)), np.empty(count, bool)
        box = None if bounds is None else Box(*np.zeros((4, *centres.shape)))
        limits = None if bounds is None else _float_bounds(bounds)
        rows, integer = _clipped(targets), targets.dtype.kind != "f"
        any_far = centre_targets(frames, rows, integer, limits, box, centres, origins, far, new_work(m))
        return Posed(Problems(frames.mu, frames.weight, frames.spread, centres), box, origins, far if any_far else None)

    def assemble(self, origins: Array, steps: Floats, targets: Array) -> tuple[Points, Array | None]:
        """Return the points `(count, k)` at `steps` from the origins, and flags if any is too far."""
        (count, k, n), m = steps.shape, targets.shape[1]
        integer = self.integer and is_integer(targets)
        coefficients, points = np.empty((count, k, n), np.int64), np.empty((count, k, m), np.int64)
        distances, exact, far = np.empty((count, k), np.int64), np.empty((count, k), bool), np.zeros(count, bool)
        arguments = origins, plain(steps), _clipped(targets), self.integer, integer
        any_far = assemble_points(self.frames, *arguments, coefficients, points, distances, far, new_work(m))
        exact.fill(True)
        point = points if self.integer else points.view(np.float64)
        distance = distances if integer else distances.view(np.float64)
        return Points(coefficients, point, distance, exact), far if any_far else None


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

    @property
    def grain(self) -> float:
        """Half the least gap between the problems' distances, for integer targets."""
        return _grain(self)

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
        return Posed(problems, box, origins, None)

    def _measure(self, origins: Array, steps: Floats, targets: Array) -> tuple[Array, Array, Array, int]:
        """Return integers: coefficients in the view, points, squared distances, and the last ones' denominator."""
        count, k, n = steps.shape
        found = (_whole(origins)[:, None] + _whole(steps)).reshape(-1, n)
        whole, denominator = to_integers(targets)
        points = product(found, self._rows).reshape(count, k, targets.shape[1])
        gaps = points * denominator - whole[:, None] * self._denominator
        return found, points, (gaps * gaps).sum(axis=-1), (denominator * self._denominator) ** 2

    def ranking(self, origin: Array, steps: Floats, target: Array) -> Array:
        """Return the exact order of `(k, n)` steps from an origin by their distance to a target."""
        return np.argsort(self._measure(origin[None], steps[None], target[None])[2][0], kind="stable")

    def assemble(self, origins: Array, steps: Floats, targets: Array) -> tuple[Points, Array | None]:
        """Return the points `(count, k)` at `steps` from the origins; none is too far."""
        found, points, distances, denominator = self._measure(origins, steps, targets)
        answers = Points(
            narrowed(product(found, self._transform).reshape(steps.shape)),
            self._numbers(points, self._denominator, integer=self.integer),
            self._numbers(distances, denominator, integer=self.integer and is_integer(targets)),
            np.ones(steps.shape[:2], bool),
        )
        return answers, None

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
