"""Slow and plain answers that share no code with the product."""

import itertools
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


def shared(path):
    """Other people's data, kept beside the checkout and never in it."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"needs shared/{path} beside the checkout")
    return found


def case(name):
    content = json.loads((ROOT / "tests" / "cases" / f"{name}.json").read_text())
    return content["inputs"], content["expected"]


def fplll_rows(name):
    lines = shared(f"data/fplll/{name}").read_text().replace("[", " ").split("]")
    return [[int(word) for word in line.split()] for line in lines if line.split()]


def rational(array):
    array = np.asarray(array, dtype=object)
    return np.frompyfunc(lambda x: Fraction(x.item() if isinstance(x, np.generic) else x), 1, 1)(array)


def exact_distance(basis, target, coefficients):
    gap = rational(target) - rational(coefficients) @ rational(basis)
    return gap @ gap


def _orthogonalise(rows):
    stars = []
    for row in rows:
        stars.append(row - sum((star * (row @ star / (star @ star)) for star in stars), row * 0))
    return stars


def _textbook_lll(rows):
    rows, k = list(rows), 1
    while k < len(rows):
        stars = _orthogonalise(rows[: k + 1])
        for j in reversed(range(k)):
            rows[k] = rows[k] - rows[j] * round(rows[k] @ stars[j] / (stars[j] @ stars[j]))
        before = stars[k - 1] @ stars[k - 1]
        if stars[k] @ stars[k] + (rows[k] @ stars[k - 1]) ** 2 / before < before * Fraction(3, 4):
            rows[k - 1], rows[k], k = rows[k], rows[k - 1], max(k - 1, 1)
        else:
            k += 1
    return rows


def exact_nearest(basis, target, k=1):
    """The k least squared distances to lattice points, in rational arithmetic throughout."""
    rows = _textbook_lll(rational(basis))
    stars, target = _orthogonalise(rows), rational(target)
    off_span = _orthogonalise([*rows, target])[-1]
    best = []

    def descend(level, rest, spent):
        if level < 0:
            best[:] = sorted([*best, spent])[:k]
            return
        length = stars[level] @ stars[level]
        centre = rest @ stars[level] / length
        first, side = round(centre), 1 if centre >= round(centre) else -1
        for turn in itertools.count():
            value = first + side * ((turn + 1) // 2 if turn % 2 else -(turn // 2))
            total = spent + (centre - value) ** 2 * length
            if len(best) == k and total >= best[-1]:
                return
            descend(level - 1, rest - rows[level] * value, total)

    descend(len(rows) - 1, target, off_span @ off_span)
    return best


def box_points(low, high, n):
    ranges = [range(a, b + 1) for a, b in zip(np.broadcast_to(low, n), np.broadcast_to(high, n), strict=True)]
    return np.array(list(itertools.product(*ranges)))


def brute_force(basis, targets, low, high):
    """Every squared distance to a box of coefficients, sorted: (targets, points)."""
    points = box_points(low, high, len(basis)) @ np.asarray(basis)
    return np.sort(((np.atleast_2d(targets)[:, None] - points) ** 2).sum(axis=-1), axis=1)


def unimodular(rng, n, steps=12):
    matrix = np.eye(n, dtype=np.int64)
    for _ in range(steps if n > 1 else 0):
        one, other = rng.choice(n, 2, replace=False)
        matrix[one] += rng.choice([-1, 1]) * matrix[other]
    return matrix


def rotation(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


class Fplll:
    """fpylll's unpruned enumeration on an integer basis."""

    def __init__(self, basis):
        self.module = pytest.importorskip("fpylll")
        self.matrix = self.module.LLL.reduction(self.module.IntegerMatrix.from_matrix(np.asarray(basis).tolist()))
        self.rows = np.array([list(row) for row in self.matrix])
        self.gso = self.module.GSO.Mat(self.matrix)
        self.gso.update_gso()

    def distances(self, target, k=1):
        """The k least squared distances; to nonzero vectors, up to sign, with no target."""
        n = len(self.rows)
        centre = None if target is None else self.gso.from_canonical(tuple(float(x) for x in target))
        radius = sum(self.gso.r()) * (1.01 if k > 1 or target is None else 0.26)
        found = self.module.Enumeration(self.gso, nr_solutions=k).enumerate(0, n, radius, 0, target=centre)
        points = np.rint([coefficients for _, coefficients in found]).astype(np.int64) @ self.rows
        return np.sort(((points - (0 if target is None else target)) ** 2).sum(axis=1))


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def every_distance(y, H, alphabets):
    """Every combination of labels, (combinations, streams), and each one's distance, (..., combinations)."""
    labels = box_points(0, [len(each) - 1 for each in alphabets], len(alphabets))
    vectors = np.stack([np.asarray(each)[column] for each, column in zip(alphabets, labels.T, strict=True)])
    return labels, (np.abs(np.asarray(y)[..., None] - np.asarray(H) @ vectors) ** 2).sum(axis=-2)


def max_log(y, H, alphabets, temperature, prior=None):
    """Max-log LLRs by brute force, for a likelihood of exp(−distance / temperature)."""
    labels, distances = every_distance(y, H, alphabets)
    widths = [len(each).bit_length() - 1 for each in alphabets]
    bits = {(s, b): labels[:, s] >> (width - 1 - b) & 1 for s, width in enumerate(widths) for b in range(width)}
    score = -distances / np.asarray(temperature)[..., None]
    if prior is not None:
        score = score + sum(prior[..., s, b, None] * ones for (s, b), ones in bits.items())
    values = np.zeros((*score.shape[:-1], len(alphabets), max(widths)))
    for (s, b), ones in bits.items():
        values[..., s, b] = score[..., ones == 1].max(axis=-1) - score[..., ones == 0].max(axis=-1)
    return values
