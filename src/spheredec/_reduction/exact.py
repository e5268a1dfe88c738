"""Exact arithmetic, for integers of any width and for bases that floating point cannot handle.

Arrays here hold Python integers. python-flint is imported only once it is needed.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec._errors import InputError
from spheredec._inputs import narrowed

# A gap between coarse and fine levels that is wider than this many bits is narrowed to it. The
# order of points changes only where coarse levels tie, and the search reports such ties.
_WIDEST_GAP = 200
_WIDEST_RANGE = 1600
_HIGHEST_EXACT_DUAL = 48  # for real bases, whose exact inverses grow very long


def to_integers(array: Array) -> tuple[Array, int]:
    """Return integers and a common denominator that equal an array exactly."""
    values = array.ravel().tolist()
    ratios = [value.as_integer_ratio() for value in values]
    denominator = math.lcm(*(below for _, below in ratios))
    whole = [above * (denominator // below) for above, below in ratios]
    return np.array(whole, dtype=object).reshape(array.shape), denominator


def to_float(value: Fraction | int) -> float:
    """Round to float64, with overflow to infinity."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def exact_ratio(whole: Array, denominator: int) -> Floats:
    """Divide integers of any width, with one rounding."""
    return np.array([to_float(Fraction(value, denominator)) for value in whole.flat]).reshape(whole.shape)


def _matrix(array: Array) -> Any:
    from flint import fmpz_mat

    return fmpz_mat(array.tolist())


def _array(matrix: Any) -> Array:
    return np.array([int(entry) for entry in matrix.entries()], dtype=object).reshape(-1, matrix.ncols())


def product(left: Array, right: Array) -> Array:
    """Multiply integer matrices without overflow."""
    if left.size == 0 or left.size * right.shape[1] < 2000:
        return np.asarray(left.astype(object) @ right.astype(object))
    return _array(_matrix(left) * _matrix(right))


def narrow_product(left: Array, right: Array) -> Array:
    """Multiply integer matrices exactly, giving int64 if it fits. Small ones go through float64."""
    if left.dtype != object and right.dtype != object:
        largest = float(np.abs(left).max(initial=0)) * float(np.abs(right).max()) * len(right)
        if largest < 2.0**53:
            return np.asarray(left.astype(np.float64) @ right.astype(np.float64), np.int64)
    return narrowed(product(left, right))


def require_independent(basis: Array, name: str) -> None:
    """Refuse rows that are dependent: exactly for whole numbers, and otherwise up to rounding."""
    n, m = basis.shape
    if basis.dtype.kind == "f" and (basis != np.rint(basis)).any():
        rank = max(_rounded_rank(basis), _rounded_rank(_normalised(basis.T).T))
    else:
        rank = int(_matrix(to_integers(basis)[0]).rank())
    if rank < n:
        hint = "; if the columns are the basis vectors, transpose it" if n > m == rank else ""
        raise InputError(f"{name}: rows are linearly dependent (rank {rank}, {n} row{'s' * (n > 1)}){hint}")


def _normalised(rows: Array) -> Floats:
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.where(largest > 0, largest, 1), np.float64)


def _rounded_rank(rows: Array) -> int:
    return int(np.linalg.matrix_rank(_normalised(rows), rtol=4e-16))


def lll_transform(matrix: Array, *, is_gram: bool = False) -> Array:
    """Return the unimodular transform that LLL-reduces a basis or a Gram matrix."""
    options = {"rep": "gram", "gram": "exact"} if is_gram else {}
    return _array(_matrix(matrix).lll(transform=True, **options)[1])


def unimodular_inverse(transform: Array) -> Array:
    """Return the inverse of an integer matrix whose determinant is ±1."""
    return _array(_matrix(transform).inv().numer_denom()[0])


def spanned_by(generators: Array) -> Array:
    """Return a basis of the lattice that small integer rows generate."""
    rows = _array(_matrix(generators).hnf()).astype(np.int64)
    return np.asarray(rows[rows.any(axis=1)])


def dual_basis(basis: Array) -> Floats:
    """Return the basis of the same span whose inner products with this one form the identity."""
    if basis.dtype.kind == "f" and len(basis) > _HIGHEST_EXACT_DUAL:
        return np.asarray(np.linalg.pinv(basis.astype(np.float64), rtol=0).T)
    whole, denominator = to_integers(basis)
    rows = _matrix(whole)
    dual, common = (rows * rows.transpose()).solve(rows).numer_denom()
    return exact_ratio(_array(dual) * denominator, int(common))


class Orthogonal:
    """The Gram–Schmidt form of an integer Gram matrix, in integers (de Weger's form).

    `minors[k]` is the determinant of the first k rows' Gram matrix, and `rows[j][k] / minors[k + 1]`
    is row j's coefficient on orthogonal vector k.
    """

    def __init__(self, gram: Array) -> None:
        from flint import fmpz

        self._integer = fmpz
        self.minors: list[Any] = [fmpz(1)]
        self.rows: list[list[Any]] = []
        for index, products in enumerate(gram):
            row = self.project(products[:index])
            self.rows.append(row)
            self.minors.append(self._eliminate(products[index], row, row))
            if self.minors[-1] <= 0:
                raise InputError(f"gram: is not positive definite (its leading block of size {index + 1} is not)")

    def _eliminate(self, inner_product: Any, first: list[Any], second: list[Any]) -> Any:
        value = self._integer(inner_product)
        for k, (one, other) in enumerate(zip(first, second, strict=True)):
            value = (self.minors[k + 1] * value - one * other) // self.minors[k]
        return value

    def project(self, inner_products: Any) -> list[Any]:
        """Return, in the form of `rows`, the vector that has these inner products with the basis."""
        row: list[Any] = []
        for inner_product, other in zip(inner_products, self.rows, strict=True):
            row.append(self._eliminate(inner_product, row, other))
        return row

    def babai(self, row: list[Any], denominator: int, bounds: Array | None) -> tuple[list[int], list[Fraction]]:
        """Round `row / denominator` level by level; return the integers and the centres left."""
        row, chosen, left = list(row), [0] * len(row), [Fraction(0)] * len(row)
        for level in reversed(range(len(row))):
            unit = self.minors[level + 1] * denominator
            value = int((2 * row[level] + unit) // (2 * unit))
            if bounds is not None:
                value = min(max(value, bounds[0, level]), bounds[1, level])
            chosen[level], left[level] = value, _short_fraction(row[level] - value * unit, unit)
            for earlier, entry in enumerate(self.rows[level] if value else ()):
                row[earlier] -= value * denominator * entry
        return chosen, left

    def mu(self) -> Floats:
        """Return the coefficients as `Problems` holds them. Only a true zero becomes zero."""
        mu = np.eye(len(self.rows))
        for j, row in enumerate(self.rows):
            for k, entry in enumerate(row):
                mu[k, j] = entry and (to_float(_short_fraction(entry, self.minors[k + 1])) or 1e-300)
        return mu

    def squared_lengths(self) -> list[Fraction]:
        """Return the squared lengths of the orthogonal vectors."""
        return [Fraction(int(self.minors[k + 1]), int(self.minors[k])) for k in range(len(self.rows))]

    def weights(self) -> tuple[Floats, Fraction]:
        """Return the squared lengths brought into float64's range, and the scale of the finest."""
        lengths = self.squared_lengths()
        bits = np.array([length.numerator.bit_length() - length.denominator.bit_length() for length in lengths])
        shifts = np.zeros(len(bits), np.int64)
        for cut in range(1, len(bits)):
            shifts[cut:] += max(0, bits[cut:].min() - bits[:cut].max() - _WIDEST_GAP)
        bits -= shifts
        if np.ptp(bits) > _WIDEST_RANGE:
            raise InputError(
                f"basis: its Gram-Schmidt lengths span {np.ptp(bits) // 2} bits, "
                f"and precision cannot settle a search beyond {_WIDEST_RANGE // 2}"
            )
        scale = Fraction(2) ** -int(bits.max() + bits.min() >> 1)
        scaled = [float(length * scale / 2 ** int(shift)) for length, shift in zip(lengths, shifts, strict=True)]
        return np.array(scaled), scale


def _short_fraction(above: Any, below: Any) -> Fraction:
    """Return a quotient to about 100 bits, without a long greatest common divisor."""
    shift = max(0, 100 + below.bit_length() - above.bit_length())
    return Fraction(int((above << shift) // below), 1 << shift)
