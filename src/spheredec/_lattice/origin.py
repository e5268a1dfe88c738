"""What a lattice is like around its origin: its volume, and its shortest and relevant vectors."""

import math
from fractions import Fraction

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._inputs import narrowed
from spheredec._lattice.gram import cholesky, exact_norms, square_root
from spheredec._lattice.lists import MAX_POINTS, in_order, negated, short_vectors
from spheredec._lattice.points import Points, fields, select
from spheredec._lattice.preparation import prepare
from spheredec._lattice.relevant import relevant_steps
from spheredec._lattice.views import FloatView, View
from spheredec._reduction.exact import lll_transform, narrow_product, product
from spheredec._team import Team


def _squared_lengths(view: View) -> list[Fraction]:
    if isinstance(view, FloatView) and not (view.integer and len(view.transform) <= 64):
        return [Fraction(weight) / view.unit for weight in view.levels[1]]
    return view.exact.squared_lengths()


def volume(view: View) -> float:
    """Return the volume of a cell."""
    return square_root(math.prod(_squared_lengths(view), start=Fraction(1)))


def log_lengths(view: View) -> Floats:
    """Return the natural logarithms of the reduced basis's Gram–Schmidt lengths."""
    return np.array([math.log(each.numerator) - math.log(each.denominator) for each in _squared_lengths(view)]) / 2


class Vectors:
    """Finds vectors of a lattice. With an integer Gram matrix, their lengths are exact."""

    def __init__(self, view: View, basis: Array, gram: Array | None, reduction: str) -> None:
        self._view, self._basis, self._gram = view, basis, gram
        self._width = basis.shape[1]
        if gram is not None:
            # The Cholesky factor of a skewed matrix is too coarsely rounded, so reduce it first.
            self._transform = lll_transform(gram, is_gram=True)
            reduced = product(product(self._transform, gram), self._transform.T)
            self._reduced_gram, self._rows = narrowed(reduced), cholesky(reduced)
            with Team() as team:
                self._view = prepare(self._rows, reduction, team)

    def shortest(self, team: Team) -> Points:
        """Return a list of one shortest vector."""
        found = short_vectors(self._view, self._width, None, team)
        if self._gram is not None and found.exact[0] and found.squared_distance[0] > 1e8:
            return select(self.minimal(MAX_POINTS, team), [0])  # float64 may have picked a near tie
        return self._for_caller(found)

    def minimal(self, most: int, team: Team) -> Points:
        """Return all the shortest vectors."""
        found = self._for_caller(short_vectors(self._view, self._width, most, team))
        if self._gram is None:
            return found
        least = found.squared_distance == found.squared_distance.min()
        return found if least.all() else select(found, least)

    def relevant(self, most: int, team: Team) -> Points:
        """Return the Voronoi-relevant vectors."""
        exact = self._gram is not None or self._view.integer
        steps, sure = relevant_steps(self._view, self._width, self._norms if exact else None, most, team)
        found = self._for_caller(self._points(steps))
        found.exact[...] = sure
        return in_order(Points(*map(np.concatenate, zip(fields(found), fields(negated(found)), strict=True))))

    def _points(self, steps: Integers) -> Points:
        arguments = np.zeros((1, steps.shape[1])), steps[None].astype(np.float64), np.zeros((1, self._width), np.int64)
        points, far = self._view.assemble(*arguments)
        return select(self._view.exact.assemble(*arguments)[0] if far is not None else points, 0)

    def _norms(self, steps: Integers) -> Array:
        points = self._points(steps)
        if self._gram is None:
            return np.asarray(points.squared_distance)
        return exact_norms(points.coefficients, self._reduced_gram)

    def _for_caller(self, found: Points) -> Points:
        if self._gram is None:
            return found
        coefficients = narrow_product(found.coefficients, narrowed(self._transform))
        point = coefficients.astype(np.float64) @ self._basis
        return Points(coefficients, point, exact_norms(found.coefficients, self._reduced_gram), found.exact)
