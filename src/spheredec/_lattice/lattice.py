"""The `Lattice` class."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array, Floats
from spheredec._errors import InputError
from spheredec._inputs import basis_array, bounds_array, is_integer, narrowed, one_of, vectors_array, whole_number
from spheredec._lattice import lists, origin, quantizer
from spheredec._lattice.gram import cholesky, gram_array
from spheredec._lattice.lists import MAX_POINTS
from spheredec._lattice.named import named_basis
from spheredec._lattice.nearest import check_k, nearest_to_each
from spheredec._lattice.points import Points, reshaped
from spheredec._lattice.preparation import BOUNDED, REDUCTIONS, prepare
from spheredec._lattice.single import Singles
from spheredec._lattice.views import View
from spheredec._pieces import generator
from spheredec._reduction.exact import dual_basis
from spheredec._team import Team, worker_count


def _frozen(array: Array) -> Array:
    array = array.view()
    array.flags.writeable = False
    return array


def _own_copy(basis: Array) -> Array:
    """Return a checked basis as int64, float64 or exact objects, apart from the caller's array."""
    if basis.dtype.kind == "f":
        return basis.astype(np.float64, order="C")
    return narrowed(basis.astype(object) + 0) if is_integer(basis) else basis.copy()


class Lattice:
    """The integer combinations of the rows of a basis, reduced once for any number of questions.

    Args:
        basis: `(n, m)` real numbers or integers of any width, with independent rows.
        reduction: "lll", "bkz" (block size 20), "none", or "auto", which is LLL and then as much
            BKZ as the searches are likely to repay.

    Every search takes `workers`, the most threads to use (by default, every usable core), and
    `timeout` in seconds, after which it warns and returns the best so far with `exact` false.

    >>> lattice = sd.Lattice([[2, 0], [1, 2]])
    >>> lattice.closest([3.2, 2.9]).point
    array([3, 2])
    """

    __module__ = "spheredec"

    def __init__(self, basis: ArrayLike, reduction: str = "auto") -> None:
        self._basis = _own_copy(basis_array(basis))
        self._reduction = one_of(reduction, "reduction", REDUCTIONS)
        self._gram: Array | None = None
        with Team() as team:
            self._view = prepare(self._basis, reduction, team)
        self._singles = Singles(self._view)

    @classmethod
    def from_gram(cls, gram: ArrayLike, *, reduction: str = "auto") -> Self:
        """Make the lattice whose basis has these `(n, n)` inner products.

        Its basis is the Cholesky factor. With an integer matrix, lengths of lattice vectors are exact.

        >>> len(sd.Lattice.from_gram([[2, 1], [1, 2]]).minimal_vectors().point)
        6
        """
        checked = gram_array(gram)
        lattice = cls(cholesky(checked), reduction)
        lattice._gram = checked if is_integer(checked) else None
        return lattice

    @classmethod
    def named(cls, name: str, *, reduction: str = "auto") -> Self:
        """Make Zn, An, An*, Dn, Dn*, E6, E6*, E7, E7*, E8, K12, BW16 or Leech, at its usual scale.

        >>> sd.Lattice.named("D4").volume
        2.0
        """
        return cls(named_basis(name), reduction)

    def __repr__(self) -> str:
        n, m = self._basis.shape
        kind = "integer" if is_integer(self._basis) else "real"
        return f"<Lattice of dimension {n} in {m} coordinates, {kind} basis>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Only what the caller gave is stored, so a pickle opens on any processor and release.
        return _restore, (1, type(self), self._basis, self._reduction, self._gram)

    @property
    def basis(self) -> Array:
        """The basis as given, `(n, m)`, read-only.

        >>> sd.Lattice([[1, 2]]).basis
        array([[1, 2]])
        """
        return _frozen(self._basis)

    @property
    def transform(self) -> Array:
        """The unimodular `(n, n)` integers with `reduced_basis = transform @ basis`.

        >>> sd.Lattice([[1, 0], [5, 2]]).transform
        array([[ 1,  0],
               [-5,  1]])
        """
        unreduced = self._reduction == "none"
        return _frozen(np.eye(self.dimension, dtype=np.int64) if unreduced else self._view.transform)

    @property
    def reduced_basis(self) -> Array:
        """The reduced basis, `(n, m)`.

        >>> sd.Lattice([[1, 0], [5, 2]]).reduced_basis
        array([[1, 0],
               [0, 2]])
        """
        return self.basis if self._reduction == "none" else _frozen(self._view.rows)

    @property
    def dimension(self) -> int:
        """The number of basis vectors, n.

        >>> sd.Lattice.named("A2").dimension
        2
        """
        return len(self._basis)

    @property
    def volume(self) -> float:
        """The n-dimensional volume of a cell; infinity if float64 cannot hold it.

        >>> sd.Lattice([[3, 4]]).volume
        5.0
        """
        return origin.volume(self._view)

    def dual(self) -> Self:
        """Return the dual lattice, whose `(n, m)` real basis has `basis @ dual.basis.T` the identity.

        >>> sd.Lattice([[2, 0], [0, 4]]).dual().volume
        0.125
        """
        return type(self)(dual_basis(self._basis), self._reduction)

    @cached_property
    def _bounded_view(self) -> View:
        with Team() as team:
            return prepare(self._basis, BOUNDED, team)

    @cached_property
    def _at_origin(self) -> origin.Vectors:
        return origin.Vectors(self._view, self._basis, self._gram, self._reduction)

    def _search(self, targets: Array, k: int, bounds: Any, workers: int | None, timeout: float | None) -> Points:
        limits = None if bounds is None else bounds_array(bounds, self.dimension)
        check_k(k, self.dimension, limits)
        with Team(workers, timeout) as team:
            view = self._view if limits is None else self._bounded_view
            found = nearest_to_each(view, self._basis, targets, k, limits, team)
            team.report(found.exact)
        return found

    def _targets(self, targets: ArrayLike, name: str = "targets") -> Array:
        return vectors_array(targets, name, self._basis.shape[1])

    def _list(self, target: ArrayLike, radius: Any, most: int, workers: int | None, timeout: float | None) -> Points:
        checked = self._targets(target, "target")
        if checked.ndim != 1:
            raise InputError(f"target: expected one vector, as lists differ in length; got shape {checked.shape}")
        with Team(workers, timeout) as team:
            found = lists.ball(self._view, checked, radius, whole_number(most, "max_points"), team)
            team.report(found.exact)
        return found

    def closest(
        self, targets: ArrayLike, *, bounds: Any = None, workers: int | None = None, timeout: float | None = None
    ) -> Points:
        """Find the closest lattice point to each of the `(..., m)` targets.

        `bounds=(low, high)` limits the coefficients, inclusive: numbers, or n numbers each.

        >>> sd.Lattice([[2, 0], [1, 2]]).closest([[3, 3], [9, -5]], bounds=(0, 1)).coefficients
        array([[1, 1],
               [1, 0]])
        """
        checked = self._targets(targets)
        is_plain = checked.ndim == 1 and bounds is None and timeout is None
        if is_plain and (workers is None or worker_count(workers)) and (found := self._singles.closest(checked)):
            return found
        return reshaped(self._search(checked, 1, bounds, workers, timeout), checked.shape[:-1])

    def nearest(
        self,
        targets: ArrayLike,
        k: int,
        *,
        bounds: Any = None,
        workers: int | None = None,
        timeout: float | None = None,
    ) -> Points:
        """Find the k nearest points to each of the `(..., m)` targets: `(..., k)`, nearest first.

        >>> sd.Lattice([[2]]).nearest([3.5], 3).point
        array([[4],
               [2],
               [6]])
        """
        checked, k = self._targets(targets), whole_number(k, "k")
        return reshaped(self._search(checked, k, bounds, workers, timeout), (*checked.shape[:-1], k))

    def within(
        self,
        target: ArrayLike,
        radius: float,
        *,
        max_points: int = MAX_POINTS,
        workers: int | None = None,
        timeout: float | None = None,
    ) -> Points:
        """List every point within `radius` (not squared) of one `(m,)` target, nearest first.

        A list longer than `max_points` is refused with its estimated length.

        >>> sd.Lattice.named("Z2").within([0, 0], 1).squared_distance
        array([0, 1, 1, 1, 1])
        """
        if radius is None:
            raise InputError("radius: expected a finite number, zero or more, got None")
        return self._list(target, radius, max_points, workers, timeout)

    def all_closest(
        self,
        target: ArrayLike,
        *,
        max_points: int = MAX_POINTS,
        workers: int | None = None,
        timeout: float | None = None,
    ) -> Points:
        """List every point that ties for closest to one `(m,)` target.

        >>> len(sd.Lattice.named("Z3").all_closest([0.5, 0.5, 0.5]).point)
        8
        """
        return self._list(target, None, max_points, workers, timeout)

    def shortest(self, *, workers: int | None = None, timeout: float | None = None) -> Points:
        """Find one shortest nonzero vector; `squared_distance` is its squared length.

        >>> int(sd.Lattice([[7, 3], [9, 4]]).shortest().squared_distance)
        1
        """
        with Team(workers, timeout) as team:
            found = self._at_origin.shortest(team)
            team.report(found.exact)
        return reshaped(found, ())

    def minimal_vectors(
        self, *, max_points: int = MAX_POINTS, workers: int | None = None, timeout: float | None = None
    ) -> Points:
        """List every shortest nonzero vector, with both signs: `(kissing number, ...)`.

        >>> sd.Lattice.named("E8").minimal_vectors().point.shape
        (240, 8)
        """
        with Team(workers, timeout) as team:
            found = self._at_origin.minimal(whole_number(max_points, "max_points"), team)
            team.report(found.exact)
        return found

    def relevant_vectors(
        self, *, max_points: int = MAX_POINTS, workers: int | None = None, timeout: float | None = None
    ) -> Points:
        """List the vectors that give the Voronoi region its facets, with both signs.

        There can be 2(2^n − 1) of them, and it is that number which `max_points` limits.

        >>> len(sd.Lattice.named("A3*").relevant_vectors().point)
        14
        """
        with Team(workers, timeout) as team:
            found = self._at_origin.relevant(whole_number(max_points, "max_points"), team)
            team.report(found.exact)
        return found

    def mod(self, x: ArrayLike, *, workers: int | None = None, timeout: float | None = None) -> Array:
        """Return `(..., m)` vectors less their closest points: the error of quantizing them.

        >>> sd.Lattice([[4, 0], [0, 4]]).mod([9, -5])
        array([ 1, -1])
        """
        checked = self._targets(x, "x")
        rows = checked.reshape(-1, checked.shape[-1])
        found = reshaped(self._search(rows, 1, None, workers, timeout), (len(rows),))
        return quantizer.errors(rows, found, self._basis, self._view.rows).reshape(checked.shape)

    def _real_rows(self) -> Floats:
        try:
            return self._view.rows.astype(np.float64)
        except OverflowError:
            raise InputError("basis: its reduced vectors are too long for float64 samples") from None

    def sample_voronoi(
        self, count: int, seed: int = 0, *, workers: int | None = None, timeout: float | None = None
    ) -> Floats:
        """Draw `(count, m)` points uniformly from the Voronoi region of the origin.

        >>> bool(abs(sd.Lattice.named("Z2").sample_voronoi(100)).max() <= 0.5)
        True
        """
        count, random = whole_number(count, "count", 0), generator(whole_number(seed, "seed", 0))
        with Team(workers, timeout) as team:
            errors, exact = quantizer.voronoi_errors(self._view, self._basis, self._real_rows(), count, random, team)
            team.report(exact)
        return errors

    def second_moment(
        self,
        samples: int = 100_000,
        seed: int = 0,
        *,
        workers: int | None = None,
        timeout: float | None = None,
        executor: Any = None,
    ) -> quantizer.SecondMoment:
        """Estimate the normalized second moment, here or on a `concurrent.futures` executor.

        >>> round(sd.Lattice.named("A2").second_moment().value, 3)
        0.08
        """
        samples, seed = whole_number(samples, "samples", 2), whole_number(seed, "seed", 0)
        spacing = math.exp(float(origin.log_lengths(self._view).mean()))
        with Team(workers, timeout) as team:
            sampler = quantizer.Sampler(self._real_rows() / spacing)
            return quantizer.second_moment(sampler, samples, seed, executor, team, timeout)


def _restore(version: int, kind: type[Lattice], basis: Array, reduction: str, gram: Array | None) -> Lattice:
    """Open a pickled lattice. Pickles name this function, so it must stay where it is."""
    if version != 1:
        raise InputError(f"this pickled Lattice has format {version}; a newer spheredec is needed to open it")
    lattice = kind(basis, reduction)
    lattice._gram = gram
    return lattice
