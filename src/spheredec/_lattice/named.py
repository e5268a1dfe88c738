"""The classical lattices, built from their constructions (Conway and Sloane, chapter 4)."""

import itertools
import math
import re

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._inputs import MOST_DIMENSIONS
from spheredec._reduction.exact import dual_basis, spanned_by

NAMES = "Zn, An, An*, Dn, Dn*, E6, E6*, E7, E7*, E8, K12, BW16 and Leech"

_FAMILY = re.compile(r"([ZADE])\^?_?([0-9]{1,6})(\*?)")


def is_name(text: str) -> bool:
    """Say whether some text has the form of a lattice's name."""
    return bool(_FAMILY.fullmatch(text.upper())) or text.upper() in _SPORADIC


def named_basis(name: str) -> Array:
    """Return a basis at the lattice's usual scale."""
    key = name.strip().upper() if isinstance(name, str) else ""
    if key in _SPORADIC:
        return _SPORADIC[key]()
    match = _FAMILY.fullmatch(key)
    family, n = (match[1], int(match[2])) if match else ("", 0)
    if not match or n not in (range(6, 9) if family == "E" else range(1 + (family == "D"), MOST_DIMENSIONS + 1)):
        raise InputError(f"name: no lattice is called {name!r}; there are {NAMES}, with n up to {MOST_DIMENSIONS}")
    basis = {"Z": _cubic, "A": _simplex, "D": _checkerboard, "E": _exceptional}[family](n)
    return dual_basis(basis) if match[3] and family != "Z" else basis


def _cubic(n: int) -> Array:
    return np.eye(n, dtype=np.int64)


def _simplex(n: int) -> Array:
    """Integer vectors of n + 1 coordinates that sum to zero."""
    return np.eye(n, n + 1, dtype=np.int64) - np.eye(n, n + 1, 1, dtype=np.int64)


def _checkerboard(n: int) -> Array:
    """Integer vectors with an even sum."""
    return np.vstack([[1, 1] + [0] * (n - 2), _simplex(n - 1)])


def _exceptional(n: int) -> Array:
    """The first n simple roots of E8, in Bourbaki's order."""
    return np.vstack([[0.5] + [-0.5] * 6 + [0.5], _checkerboard(8)[:1], -_simplex(7)[:6]])[:n]


def _barnes_wall() -> Array:
    """Construction B on the first-order Reed–Muller code of length 16; minimum 4."""
    code = np.vstack([np.ones(16, np.int64), np.arange(16) >> np.arange(4)[:, None] & 1])
    return spanned_by(np.vstack([code, 2 * _checkerboard(16)])) / math.sqrt(2)


def _leech() -> Array:
    """Construction B on the Golay code, joined with one odd coset; minimum 4."""
    residues = np.zeros(23, np.int64)
    residues[np.arange(1, 23) ** 2 % 23] = 1
    golay = np.array([[*np.roll(residues, shift), 1] for shift in range(23)])
    return spanned_by(np.vstack([2 * golay, 4 * _checkerboard(24), [-3] + [1] * 23])) / math.sqrt(8)


def _coxeter_todd() -> Array:
    """Eisenstein vectors that reduce modulo 2 to a word of the hexacode; minimum 4."""
    one, omega, zero = (1, 0), (0, 1), (0, 0)
    words = [
        [one if i == j else zero for j in range(3)] + [one if i == j else omega for j in range(3)] for i in range(3)
    ]
    rotated = [[(-b, a - b) for a, b in word] for word in words]  # times ω, as ω² = −1 − ω
    code = np.array([list(itertools.chain(*word)) for word in words + rotated])
    plane = np.array([[1, 0], [-0.5, math.sqrt(3) / 2]])
    return np.asarray(spanned_by(np.vstack([code, 2 * _cubic(12)])) @ np.kron(np.eye(6), plane))


_SPORADIC = {"K12": _coxeter_todd, "BW16": _barnes_wall, "LEECH": _leech}
