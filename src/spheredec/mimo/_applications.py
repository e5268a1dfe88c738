"""The paper's other uses of the search: precoding, sequence estimation and multiuser detection."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._inputs import batch_shape, inexact_array, place
from spheredec._lattice.functions import closest
from spheredec.mimo._constellation import Constellation
from spheredec.mimo._detect import Detection, detect
from spheredec.mimo._streams import streams_of

_LONGEST_BLOCK = 64  # symbols; the search's cost grows exponentially with the length
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Precoding:
    """A perturbed transmit vector: `transmit = pinv(H) @ (symbols + modulus * perturbation)`.

    Attributes:
        transmit: `(..., antennas)`, not rescaled.
        perturbation: `(..., users)` integers, or complex numbers with whole parts.
        power: `(...)`: the squared norm of `transmit`.
        modulus: What the receivers pass to `modulo`.
        exact: `(...)`; false where a timeout ended the search.

    >>> sd.mimo.precode([1, -1], [[1, 0.9], [0.9, 1]], [-1, 1]).modulus
    4.0
    """

    __module__ = "spheredec.mimo"

    transmit: Array
    perturbation: Array
    power: Any
    modulus: float
    exact: Any


def _modulus(constellation: Constellation) -> float:
    """Return the side of the square around zero that holds the points with half a spacing to spare."""
    from scipy.spatial import KDTree

    plane = np.column_stack([constellation.points.real, constellation.points.imag])
    if len(plane) < 2:
        raise InputError("constellation: precoding needs at least two points")
    return float(2 * np.abs(plane).max() + KDTree(plane).query(plane, k=2)[0][:, 1].min())


def _pseudo_inverse(channels: Array) -> Array:
    users, antennas = channels.shape[-2:]
    if users > antennas:
        raise InputError(f"H: has {users} users and only {antennas} antennas; its shape is (..., users, antennas)")
    left, singular, right = np.linalg.svd(channels, full_matrices=False)
    dependent = singular[..., -1] <= _SINGULAR * singular[..., 0]
    if dependent.any():
        raise InputError(f"H{place(np.argwhere(dependent)[0])}: the users' rows are linearly dependent; drop a user")
    return ((left / singular[..., None, :]) @ right).conj().mT


def precode(
    symbols: ArrayLike, H: ArrayLike, constellation: Any, *, workers: int | None = None, timeout: float | None = None
) -> Precoding:
    """Perturb `(..., users)` symbols so that inverting the `(..., users, antennas)` channel takes least power.

    Each user then recovers its symbol from `modulo(received, modulus)`.

    >>> H = np.array([[1, 0.9], [0.9, 1]])
    >>> sent = sd.mimo.precode([1, -1], H, [-1, 1])
    >>> sd.mimo.modulo(H @ sent.transmit, sent.modulus).round(9)
    array([ 1., -1.])
    """
    wanted, channels = inexact_array(symbols, "symbols"), inexact_array(H, "H")
    if channels.ndim < 2 or 0 in channels.shape[-2:] or wanted.shape[-1:] != channels.shape[-2:-1]:
        shapes = f"got {channels.shape} and {wanted.shape}"
        raise InputError(f"H: expected (..., users, antennas) for symbols (..., users), {shapes}")
    batch_shape(symbols=wanted.shape[:-1], H=channels.shape[:-2])
    users = wanted.shape[-1]
    streams = streams_of(constellation, users)
    modulus = max(map(_modulus, set(streams.constellations)))
    is_complex = streams.is_complex or "c" in (wanted.dtype.kind, channels.dtype.kind)
    inverse = _pseudo_inverse(channels.astype(np.complex128 if is_complex else np.float64))
    rows, unperturbed = modulus * inverse.mT, (inverse @ wanted[..., None])[..., 0]
    if is_complex:
        rows = np.block([[rows.real, rows.imag], [-rows.imag, rows.real]])
        unperturbed = np.concatenate([unperturbed.real, unperturbed.imag], axis=-1)
    found = closest(rows, -unperturbed, workers=workers, timeout=timeout)
    perturbation = found.coefficients
    if is_complex:
        perturbation = perturbation[..., :users] + 1j * perturbation[..., users:]
    transmit = (inverse @ (wanted + modulus * perturbation)[..., None])[..., 0]
    return Precoding(transmit, perturbation, (np.abs(transmit) ** 2).sum(axis=-1), modulus, found.exact)


def modulo(received: ArrayLike, modulus: float) -> Array:
    """Fold the real and imaginary parts of samples of any shape into ±modulus/2, undoing a perturbation.

    >>> sd.mimo.modulo([5 - 3j], 4)
    array([1.+1.j])
    """
    samples, period = inexact_array(received, "received"), inexact_array(modulus, "modulus", complex_too=False)
    if not (period > 0).all():
        raise InputError(f"modulus: must be positive, got {modulus!r}")
    return samples - period * np.round(samples / period)


def estimate_sequence(
    y: ArrayLike,
    taps: ArrayLike,
    constellation: Any,
    *,
    noise_variance: ArrayLike | None = None,
    workers: int | None = None,
    timeout: float | None = None,
) -> Detection:
    """Find the most likely block of up to 64 symbols, given its full convolution with the taps.

    `y` is `(..., symbols + taps − 1)` and `taps` is `(..., taps)`. The result is as in `detect`,
    with a symbol for each stream.

    >>> y = np.convolve([1, -1, -1, 1], [1, 0.8, 0.3])
    >>> sd.mimo.estimate_sequence(y + 0.1, [1, 0.8, 0.3], [-1, 1]).symbols
    array([ 1., -1., -1.,  1.])
    """
    received, response = inexact_array(y, "y"), inexact_array(taps, "taps")
    if not (received.ndim and response.ndim and 0 < response.shape[-1] <= received.shape[-1]):
        shapes = f"y has shape {received.shape} and taps {response.shape}"
        raise InputError(f"y: expected the full convolution, at least as long as the taps, but {shapes}")
    batch_shape(y=received.shape[:-1], taps=response.shape[:-1])
    length = received.shape[-1] - response.shape[-1] + 1
    if length > _LONGEST_BLOCK:
        advice = "split it at guard intervals, or use the Viterbi algorithm"
        raise InputError(f"y: a block of {length} symbols is above the limit of {_LONGEST_BLOCK}; {advice}")
    padded = np.pad(response, [(0, 0)] * (response.ndim - 1) + [(length - 1, length - 1)])
    convolution = np.lib.stride_tricks.sliding_window_view(padded, length, axis=-1)[..., ::-1]
    return detect(received, convolution, constellation, noise_variance, workers=workers, timeout=timeout)


def detect_users(
    y: ArrayLike,
    codes: ArrayLike,
    constellation: Any,
    amplitudes: ArrayLike | None = None,
    *,
    noise_variance: ArrayLike | None = None,
    workers: int | None = None,
    timeout: float | None = None,
) -> Detection:
    """Detect all users of a synchronous CDMA link jointly: `y = (amplitudes * x) @ codes + noise`.

    `y` is `(..., chips)`, `codes` is `(..., users, chips)` and `amplitudes` is `(..., users)`. There
    may be more users than chips. The result is as in `detect`, with a user for each stream.

    >>> codes = [[1, 1], [1, -1], [1, 0]]
    >>> sd.mimo.detect_users([-0.6, 3.1], codes, [-1, 1], amplitudes=[1, 2, 0.5]).symbols
    array([ 1., -1.,  1.])
    """
    received, signatures = inexact_array(y, "y"), inexact_array(codes, "codes")
    if signatures.ndim < 2 or 0 in signatures.shape[-2:] or received.shape[-1:] != signatures.shape[-1:]:
        shapes = f"got {signatures.shape} and {received.shape}"
        raise InputError(f"codes: expected (..., users, chips) for y (..., chips), {shapes}")
    gains = np.ones(1) if amplitudes is None else np.atleast_1d(inexact_array(amplitudes, "amplitudes"))
    if gains.shape[-1] not in (1, signatures.shape[-2]):
        raise InputError(f"amplitudes: expected one for each of {signatures.shape[-2]} users, got shape {gains.shape}")
    batch_shape(y=received.shape[:-1], codes=signatures.shape[:-2], amplitudes=gains.shape[:-1])
    channels = signatures.mT * gains[..., None, :].astype(np.result_type(gains, np.float64))
    return detect(received, channels, constellation, noise_variance, workers=workers, timeout=timeout)
