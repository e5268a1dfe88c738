"""Check random problems against the paper's algorithms 1 and 2, at every lane width.

    python tests/soak.py [--problems 1000000] [--seed 0]

With NUMBA_BOUNDSCHECK=1, every array index and every lane load and store is checked too.
"""

import argparse
import itertools
import os
import subprocess
import sys
import warnings

import numpy as np
from oracles import exact_distance, rotation, unimodular

import spheredec as sd

WIDTHS = ("4", "8", "16")
TIE, CHANNEL_ROUNDING = 1e-11, 1e-15  # as docs/exactness.md promises


def random_basis(rng):
    kind = rng.choice(["gaussian", "graded", "skewed", "integer", "nearly singular"])
    n = int(rng.integers(1, 29 if kind == "gaussian" and rng.random() < 0.2 else 11))
    m = n + int(rng.choice([0, 0, 0, 1, 4]))
    basis = rng.standard_normal((n, m))
    if kind == "graded":
        basis = (np.eye(n, m) + np.tril(basis, -1)) * np.sort(10 ** rng.uniform(-3, 3, m))[::-1] @ rotation(rng, m)
    elif kind == "skewed":
        basis = unimodular(rng, n, 2 * n) @ basis
    elif kind == "nearly singular":
        basis[-1] = basis[0] + 10 ** rng.uniform(-4, -1) * basis[-1]
    elif kind == "integer":
        basis = rng.integers(-2, 3, (n, m))
        return basis if np.linalg.matrix_rank(basis) == n else np.eye(n, m, dtype=int)
    return basis * 10 ** rng.choice([0, 0, rng.uniform(-100, 100)])


def random_targets(rng, basis, count):
    n, m = basis.shape
    coefficients = rng.uniform(-2, 2, (count, n)) * rng.choice([1, 1, 3])
    if rng.random() < 0.3:  # near ties, and for integer bases exact ones
        coefficients = np.rint(2 * coefficients) / 2 + rng.choice([0, 1e-9, 1e-6]) * rng.standard_normal((count, n))
    return coefficients @ basis + (m > n) * np.abs(basis).min() * rng.standard_normal((count, m))


def search(rng, basis, targets, bounds):
    """Take one of the product's routes to the same answer. Also return its error in a distance's root."""
    workers, route = int(rng.integers(1, 4)), rng.choice(["lattice", "own bases", "list", "channel", "one at a time"])
    if route == "channel" and bounds and np.abs(np.log10(np.abs(basis).max())) < 90:
        return sd.mimo.detect(
            targets, basis.T, np.arange(bounds[0], bounds[1] + 1), workers=workers
        ).symbols, CHANNEL_ROUNDING * np.abs(basis).sum()
    if route == "own bases" and len(basis) < 12:
        return sd.closest(
            np.repeat(basis[None], len(targets), axis=0), targets, bounds, workers=workers
        ).coefficients, 0
    if route == "list":
        return sd.nearest(basis, targets, 2, bounds, workers=workers).coefficients[:, 0], 0
    lattice = sd.Lattice(basis, str(rng.choice(["auto", "lll", "bkz", "none"])))
    if route == "one at a time":
        return np.reshape([lattice.closest(each, bounds=bounds).coefficients for each in targets], (-1, len(basis))), 0
    return lattice.closest(targets, bounds=bounds, workers=workers).coefficients, 0


def soak(problems, seed):
    checked = disagreements = too_slow = 0
    for index in itertools.count():
        if checked >= problems:
            break
        rng = np.random.default_rng([seed, int(os.environ["SPHEREDEC_LANES"]), index])
        basis = random_basis(rng)
        targets = random_targets(rng, basis, int(rng.integers(1, 300 if len(basis) < 16 else 10)))
        bounds = None if rng.random() < 0.5 else (int(rng.integers(-2, 1)), int(rng.integers(1, 3)))
        with warnings.catch_warnings(action="ignore"):
            run = sd.paper.decode(basis, targets, 2 if bounds else 1, bounds, timeout=0.5)
        too_slow, targets, expected = too_slow + (~run.exact).sum(), targets[run.exact], run.coefficients[run.exact]
        with warnings.catch_warnings(action="error"):
            found, slip = search(rng, basis, targets, bounds)
        found = found.astype(np.int64)
        for item in np.flatnonzero((found != expected).any(axis=1)):
            ours, theirs = (exact_distance(basis, targets[item], each[item]) for each in (found, expected))
            inside = bounds is None or bounds[0] <= found[item].min() <= found[item].max() <= bounds[1]
            # The listing's plain float64 may itself miss a near tie.
            if not inside or not 1 - 1e-6 <= ours / theirs <= 1 + TIE + 2 * slip / float(theirs) ** 0.5:
                disagreements += 1
                print(f"basis {index}, target {item}: squared distance is {float(ours / theirs)!r} times the paper's")
        checked += len(targets)
    lanes = os.environ["SPHEREDEC_LANES"]
    print(
        f"{lanes} lanes: {checked:,} problems, {disagreements} disagreements ({too_slow} more were too slow to check)"
    )
    return disagreements


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=1_000_000, help="in all, or with SPHEREDEC_LANES at that width")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if os.environ.get("SPHEREDEC_LANES"):
        return soak(options.problems, options.seed) > 0
    share = [sys.executable, __file__, f"--problems={-(-options.problems // len(WIDTHS))}", f"--seed={options.seed}"]
    children = [subprocess.Popen(share, env=os.environ | {"SPHEREDEC_LANES": width}) for width in WIDTHS]
    return sum(child.wait() != 0 for child in children)


if __name__ == "__main__":
    sys.exit(main())
