"""Checks at the public edge. Code below it trusts its arguments."""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError

MOST_DIMENSIONS = 512
EXACT_IN_FLOAT = 2**53
ASYMMETRY = 1e-6  # that a covariance or a real Gram matrix may have, relative to its diagonal


def place(index: Any) -> str:
    """Describe an index into a batch, for a message; nothing where there is no batch."""
    index = [int(i) for i in index]
    return f" at index {index[0] if len(index) == 1 else tuple(index)}" if index else ""


def is_integer(array: Array) -> bool:
    """Say whether a checked array holds integers, of any width."""
    return array.dtype.kind in "iub" or (array.dtype == object and isinstance(array.flat[0], int))


def narrowed(integers: Array) -> Array:
    """Return Python integers as int64 if they all fit, and otherwise unchanged."""
    try:
        return integers.astype(np.int64)
    except OverflowError:
        return integers


def _as_array(value: Any, name: str) -> Array:
    if hasattr(value, "recordmask") and value.mask.any():
        raise InputError(f"{name}: has masked entries; fill or remove them")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        cause = "is ragged: its rows differ in length" if "inhomogeneous" in str(error) else error
        raise InputError(f"{name}: {cause}") from None
    if array.dtype.kind not in "biufcO":
        raise InputError(f"{name}: expected numbers, got {array.dtype.name} values")
    return array


def _exact_number(item: Any, name: str, index: Any) -> int | Fraction:
    if isinstance(item, numbers.Integral | np.bool_):
        return int(item)
    if isinstance(item, numbers.Rational):
        return Fraction(int(item.numerator), int(item.denominator))
    if isinstance(item, numbers.Real | Decimal):
        if not math.isfinite(item):
            raise InputError(f"{name}: {item}{place(index)} is not a finite number")
        return Fraction(float(item))
    if hasattr(item, "__index__") and not isinstance(item, np.ndarray):
        return int(item)
    if isinstance(item, list | tuple | np.ndarray):
        raise InputError(f"{name}: is ragged: its rows differ in length")
    raise InputError(f"{name}: expected real numbers, got {type(item).__name__}{place(index)}")


def _from_objects(array: Array, name: str) -> Array:
    exact = np.empty(array.shape, object)
    for index, item in np.ndenumerate(array):
        exact[index] = _exact_number(item, name, index)
    if all(isinstance(item, int) for item in exact.flat):
        return narrowed(exact)
    if all(abs(item) <= EXACT_IN_FLOAT for item in exact.flat):
        return exact.astype(np.float64)
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(exact), object)


def _require_finite(array: Array, name: str) -> None:
    if array.dtype.kind not in "fc":
        return
    with np.errstate(all="ignore"):
        if array.size > 4096 and np.isfinite(array.sum()):  # needs no array of flags
            return
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise InputError(f"{name}: {array[index]}{place(index)} is not a finite number")


def real_array(value: Any, name: str) -> Array:
    """Return finite real numbers, never rounding an integer.

    The result has a NumPy dtype, or holds Python integers only, or holds fractions only.
    """
    array = _as_array(value, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name}: is complex; lattices are real, and spheredec.mimo takes complex signals")
    if array.dtype == object:
        return _from_objects(array, name)
    if array.dtype.itemsize > 8:
        with np.errstate(over="ignore"):
            array = array.astype(np.float64)
    _require_finite(array, name)
    if array.dtype.kind == "f" and isinstance(value, list | tuple) and np.abs(array).max(initial=0) >= 2.0**53:
        listed = np.array(value, dtype=object)  # NumPy may have rounded integers in the list
        if any(isinstance(item, numbers.Integral) and abs(int(item)) > EXACT_IN_FLOAT for item in listed.flat):
            return _from_objects(listed, name)
    return array


def inexact_array(value: Any, name: str, *, complex_too: bool = True, finite: bool = True) -> Array:
    """Return numbers of a NumPy dtype, for uses that round them to float64 anyway.

    A caller whose kernel notices NaN and infinity can leave out the check that they are `finite`.
    """
    array = _as_array(value, name)
    if array.dtype == object:
        try:
            array = array.astype(np.complex128)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name}: expected a rectangular array of numbers that fit float64") from None
        array = array if array.imag.any() else array.real
    if array.dtype.kind == "c" and not complex_too:
        raise InputError(f"{name}: expected real numbers, got complex ones")
    if finite:
        _require_finite(array, name)
    return array


def basis_array(value: Any, name: str = "basis", *, batch: bool = False) -> Array:
    """Return a basis `(n, m)`, or with `batch` any number of them."""
    basis = real_array(value, name)
    if basis.ndim < 2 or (basis.ndim > 2 and not batch) or 0 in basis.shape[-2:]:
        raise InputError(f"{name}: expected a matrix (n, m) with one basis vector in each row, got shape {basis.shape}")
    if basis.shape[-2] > MOST_DIMENSIONS:
        raise InputError(f"{name}: dimension {basis.shape[-2]} is above the limit of {MOST_DIMENSIONS}")
    return basis


def vectors_array(value: Any, name: str, length: int) -> Array:
    """Return vectors `(..., length)`."""
    vectors = real_array(value, name)
    if vectors.shape == (0,):
        return vectors.reshape(0, length)
    if vectors.ndim == 0 or vectors.shape[-1] != length:
        raise InputError(f"{name}: expected shape (..., {length}), as long as the basis vectors, got {vectors.shape}")
    return vectors


def cholesky_factor(value: Any, name: str, size: int) -> Array:
    """Return the lower factors of `(..., size, size)` covariances, which may be asymmetric by rounding."""
    matrices = inexact_array(value, name)
    if matrices.shape[-2:] != (size, size):
        raise InputError(f"{name}: expected shape (..., {size}, {size}), got {matrices.shape}")
    tolerance = 1e-4 if matrices.dtype in (np.float32, np.complex64) else ASYMMETRY
    matrices = matrices.astype(np.result_type(matrices, np.float64))
    mirrored, deviation = matrices.conj().mT, np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    uneven = np.abs(matrices - mirrored) > tolerance * deviation[..., None] * deviation[..., None, :]
    if uneven.any():
        raise InputError(f"{name}: is not symmetric: the entry{place(np.argwhere(uneven)[0])} differs from its mirror")
    matrices = matrices / 2 + mirrored / 2
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        worst = np.unravel_index(np.argmin(np.linalg.eigvalsh(matrices)[..., 0]), matrices.shape[:-2])
        raise InputError(f"{name}{place(worst)}: is not positive definite") from None


def whole_number(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return an integer argument that has limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name}: expected a whole number {limits}, got {value!r}")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return an argument that names one of a few choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}: expected one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Broadcast the leading axes of several arguments."""
    distinct = set(shapes.values())
    if len(distinct) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise InputError(f"batch shapes do not broadcast: {listed}") from None


def _bound(item: Any) -> int | float:
    if isinstance(item, numbers.Real) and abs(item) == math.inf:
        return float(item)
    number = _exact_number(item, "bounds", ())
    if number != int(number):
        raise InputError(f"bounds: {item} is not a whole number; bounds apply to the integer coefficients")
    return int(number)


def bounds_array(bounds: Any, n: int) -> Array:
    """Return inclusive bounds as `(2, n)` objects: Python integers, or infinities."""
    try:
        low, high = (np.broadcast_to(np.array(side, dtype=object), (n,)) for side in bounds)
    except (TypeError, ValueError):
        raise InputError(f"bounds: expected (low, high), each a number or {n} numbers") from None
    checked = np.array([[_bound(item) for item in side] for side in (low, high)], dtype=object)
    for index, (least, most) in enumerate(checked.T):
        if least > most or least == math.inf or most == -math.inf:
            raise InputError(f"bounds: coefficient {index} has no value from {least} to {most}")
    return checked
