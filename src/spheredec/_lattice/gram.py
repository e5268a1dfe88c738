"""Lattices given by their Gram matrix."""

import math
from fractions import Fraction

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec._errors import InputError
from spheredec._inputs import basis_array, cholesky_factor, is_integer, narrowed, place
from spheredec._reduction.exact import Orthogonal, narrow_product, to_float, to_integers


def gram_array(value: object) -> Array:
    """Return a square matrix. `cholesky` checks the rest of what makes it a Gram matrix."""
    gram = basis_array(value, "gram")
    if gram.shape[0] != gram.shape[1]:
        raise InputError(f"gram: expected a square matrix, got shape {gram.shape}")
    if not is_integer(gram):
        return gram.astype(np.float64)
    if (gram != gram.T).any():
        raise InputError(
            f"gram: is not symmetric: the entry{place(np.argwhere(gram != gram.T)[0])} differs from its mirror"
        )
    return narrowed(gram.astype(object) + 0)


def square_root(value: Fraction) -> float:
    """Return the square root of a fraction that float64 itself may not hold."""
    half = (value.numerator.bit_length() - value.denominator.bit_length()) // 2
    return to_float(Fraction(math.sqrt(value / Fraction(4) ** half)) * Fraction(2) ** half)


def cholesky(gram: Array) -> Floats:
    """Return the lower-triangular basis that has this Gram matrix."""
    if not is_integer(gram):
        return cholesky_factor(gram, "gram", len(gram))
    orthogonal = Orthogonal(to_integers(gram)[0])
    with np.errstate(all="ignore"):
        basis = orthogonal.mu().T * [square_root(length) for length in orthogonal.squared_lengths()]
    if not np.isfinite(basis).all():
        raise InputError("gram: its basis vectors are too long for float64; give an integer basis instead")
    return np.asarray(basis)


def exact_norms(coefficients: Array, gram: Array) -> Array:
    """Return the squared lengths of integer combinations, exactly."""
    images = narrow_product(coefficients, gram)
    largest = int(np.abs(images).max(initial=0)) * int(np.abs(coefficients).max(initial=0)) * len(gram)
    return narrowed(((images if largest < 2**63 else images.astype(object)) * coefficients).sum(axis=1))
