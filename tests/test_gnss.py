import math
from fractions import Fraction

import numpy as np
import pytest
from oracles import box_points, case, rational, shared, unimodular

from spheredec import InputError, SearchWarning, gnss


@pytest.mark.parametrize("name", ["rtklib_6", "rtklib_10", "rtk_epochs"])
def test_published_candidates(name):
    data = np.load(shared(f"data/gnss/{name}.npz"))
    fix = gnss.resolve(data["a"], data["Q"])
    assert np.array_equal(fix.integers, data["fixed"])
    assert np.allclose(fix.squared_norms, data["sqnorm"], rtol=0, atol=1e-4)
    assert np.allclose(fix.ratio, data["sqnorm"][..., 1] / data["sqnorm"][..., 0])
    assert np.all(fix.exact)
    for epoch in np.ndindex(fix.exact.shape):
        alone = gnss.resolve(data["a"][epoch], data["Q"][epoch])
        assert np.array_equal(alone.integers, fix.integers[epoch])
        assert alone.success_rate == pytest.approx(fix.success_rate[epoch], rel=1e-12)


@pytest.mark.parametrize(("n", "candidates"), [(1, 1), (1, 4), (2, 12), (3, 2), (5, 3)])
def test_candidates_equal_brute_force(rng, n, candidates):
    root = rng.standard_normal((70, n, n))
    a, Q = rng.uniform(-1, 1, (70, n)), root @ root.mT + np.eye(n)
    grid = box_points(-4, 4, n) if n == 5 else box_points(-9, 9, n)
    norms = (((a[:, None] - grid) @ np.linalg.inv(Q)) * (a[:, None] - grid)).sum(axis=-1)
    fix = gnss.resolve(a, Q, candidates)
    assert np.array_equal(fix.integers, grid[norms.argsort(axis=1)[:, :candidates]])
    assert np.allclose(fix.squared_norms, np.sort(norms, axis=1)[:, :candidates])
    assert np.allclose(fix.ratio, np.sort(norms, axis=1)[:, 1] / norms.min(axis=1))


@pytest.mark.parametrize(
    ("n", "steps"), [(4, 10), (4, 60), (4, 90), (12, 40), (12, 200), (12, 230), (40, 200), (90, 150)]
)
@pytest.mark.parametrize("gap", [2.0**-4, 2.0**-27])
def test_independent_ambiguities_in_disguise(rng, n, steps, gap):
    """Q = T D Tᵀ holds exactly in float64, so the answers are known however ill-conditioned it is."""
    T, variances = unimodular(rng, n, steps), rng.integers(1, 4, n) / 64
    hidden = np.append(0.5 - gap, rng.integers(-3, 4, n - 1) / 16)
    a, Q = T @ hidden, T * variances @ T.T
    assert (rational(Q) == rational(T) * rational(variances) @ rational(T.T)).all()
    assert (rational(a) == rational(T) @ rational(hidden)).all()
    fix, best = gnss.resolve(a, Q), (hidden**2 / variances).sum()
    assert fix.integers.tolist() == [[0] * n, T[:, 0].tolist()]
    assert fix.squared_norms == pytest.approx([best, best + 2 * gap / variances[0]], rel=1e-6)
    assert fix.exact


def test_large_ambiguities_do_not_overflow():
    Q = [[0.5, 0.49], [0.49, 0.5]]
    assert (
        gnss.resolve(np.array([1.25, 2.75]) + 2**45, Q).integers == gnss.resolve([1.25, 2.75], Q).integers + 2**45
    ).all()


def test_a_very_precise_ambiguity_does_not_hide_the_others():
    fix = gnss.resolve([0.3, 5.6, -2.2], np.diag([1e-22, 1, 1]))
    assert fix.integers.tolist() == [[0, 6, -2], [0, 5, -2]]


def test_ties_and_a_norm_of_zero():
    assert gnss.resolve(np.full(70, 0.5), np.eye(70)).ratio == 1
    assert gnss.resolve([3, 4], np.eye(2)).ratio == math.inf


def test_the_success_rate_is_that_of_bootstrapping(rng):
    deviations, T = np.array([0.1, 0.2, 0.3, 0.25]), unimodular(rng, 4)
    Q = T * deviations**2 @ T.T
    expected = math.prod(math.erf(0.5 / (deviation * 2**0.5)) for deviation in deviations)
    fix = gnss.resolve(rng.multivariate_normal(np.zeros(4), Q, 20_000), Q)
    assert np.allclose(fix.success_rate, expected)
    assert np.mean(~fix.integers[:, 0].any(axis=1)) == pytest.approx(expected, abs=0.01)


def test_shapes_and_slight_asymmetry(rng):
    Q = np.array([[0.5, 0.3 + 1e-11], [0.3, 0.5]])
    fix = gnss.resolve(rng.standard_normal((3, 1, 2)), [Q, 2 * Q], 1)
    assert (fix.integers.shape, fix.squared_norms.shape, fix.ratio.shape) == ((3, 2, 1, 2), (3, 2, 1), (3, 2))
    assert gnss.resolve(np.zeros((0, 2)), Q).integers.shape == (0, 2, 2)
    assert gnss.resolve([Fraction(7, 4)], [[1]]).integers.tolist() == [[2], [1]]


@pytest.mark.parametrize(("n", "timeout"), [(5, 0), (130, 0.2)])
def test_a_timeout_is_never_silent(rng, n, timeout):
    root = rng.standard_normal((n, n))
    a, Q = 9 * rng.standard_normal(n), root @ root.T
    with pytest.warns(SearchWarning, match="timeout"):
        fix = gnss.resolve(a, Q, timeout=timeout)
    assert not fix.exact
    assert np.allclose(fix.squared_norms, ((a - fix.integers) @ np.linalg.inv(Q) * (a - fix.integers)).sum(axis=1))


@pytest.mark.parametrize(
    ("a", "Q", "message"),
    [
        (*case("covariance-not-positive")[0].values(), "covariance: is not positive definite"),
        ([1, 2], [np.eye(2), np.ones((2, 2))], "covariance at index 1: is not positive definite"),
        ([1, 2], [[1, 0.5], [0.2, 1]], "not symmetric"),
        ([1, np.nan], np.eye(2), "ambiguities: nan at index 1"),
        ([1, 2], [[1, np.inf], [np.inf, 1]], "covariance: inf"),
        ([1, 2, 3], np.eye(2), r"expected shape \(..., 3, 3\)"),
        ([2**60, 2], np.eye(2), "subtract whole cycles"),
        ([1j, 2], np.eye(2), "complex"),
    ],
)
def test_bad_input_is_named(a, Q, message):
    with pytest.raises(InputError, match=message):
        gnss.resolve(a, Q)
