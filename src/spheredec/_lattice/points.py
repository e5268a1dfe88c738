"""The result of every question about a lattice."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._inputs import narrowed


@dataclass(frozen=True, eq=False)
class Points:
    """Lattice points, with the leading axes of the targets that they answer.

    Attributes:
        coefficients: `(..., n)` integers, in the basis that the caller gave.
        point: `(..., m)`, equal to `coefficients @ basis`; integers where the basis is.
        squared_distance: `(...)`; integers where the basis and the targets both are.
        exact: `(...)`; false where the answer may not be the best.

    Integers that do not fit int64 are Python integers, in arrays of `dtype=object`.

    >>> sd.closest([[2, 0], [1, 2]], [3, 3])
    Points(coefficients=array([1, 1]), point=array([3, 2]), squared_distance=np.int64(1), exact=np.True_)
    """

    __module__ = "spheredec"

    coefficients: Array
    point: Array
    squared_distance: Any
    exact: Any


def fields(points: Points) -> tuple[Array, Array, Array, Array]:
    """Return the four arrays, in the order that `Points` takes them."""
    return points.coefficients, points.point, points.squared_distance, points.exact


def select(points: Points, index: Any) -> Points:
    """Index the leading axes of every field."""
    return Points(*(field[index] for field in fields(points)))


def reshaped(points: Points, shape: tuple[int, ...]) -> Points:
    """Give every field new leading axes; with none, distances and flags become scalars."""
    coefficients, point = points.coefficients, points.point
    return Points(
        coefficients.reshape(*shape, coefficients.shape[-1]),
        point.reshape(*shape, point.shape[-1]),
        points.squared_distance.reshape(shape)[()],
        points.exact.reshape(shape)[()],
    )


class Sheet:
    """Collects the answers to a batch from several threads, widening integers where one needs it."""

    def __init__(self, count: int, k: int, n: int, m: int, *, integer_basis: bool, integer_targets: bool) -> None:
        self._arrays = [
            np.empty((count, k, n), np.int64),
            np.empty((count, k, m), np.int64 if integer_basis else np.float64),
            np.empty((count, k), np.int64 if integer_basis and integer_targets else np.float64),
            np.empty((count, k), np.bool_),
        ]
        self._wide: list[tuple[int, Any, Array]] = []

    def write(self, rows: Any, answers: Points) -> None:
        """Store the answers `(rows, k, ...)` for some of the targets."""
        for position, field in enumerate(fields(answers)):
            values = narrowed(field) if field.dtype == object else field
            if values.dtype == object:
                self._wide.append((position, rows, values))
            else:
                self._arrays[position][rows] = values

    def result(self) -> Points:
        """Return everything that was stored."""
        for position, rows, values in self._wide:
            self._arrays[position] = self._arrays[position].astype(object, copy=False)
            self._arrays[position][rows] = values
        return Points(*self._arrays)
