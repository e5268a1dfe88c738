"""The closest point and the k nearest, against brute force, exact rationals and fpylll."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import (
    Fplll,
    box_points,
    brute_force,
    case,
    exact_distance,
    exact_nearest,
    rotation,
    unimodular,
)

import spheredec as sd


def assert_optimal(basis, targets, found, k=None):
    """The coefficients reach the least distances exactly, and the other fields agree with them."""
    assert np.all(found.exact)
    for target, points, reported in zip(targets, found.coefficients, found.squared_distance, strict=True):
        reached = [exact_distance(basis, target, point) for point in (points if k else [points])]
        assert sorted(reached) == exact_nearest(basis, target, k or 1)
        assert np.allclose(np.array(reported, float), np.array(reached, float), rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "name",
    [
        "hundred-bit-target",
        "many-ties",
        "one-vector-in-the-plane",
        "real-basis",
        "target-on-the-lattice",
        "unreduced-basis",
    ],
)
def test_cases_that_other_decoders_fail(name):
    inputs, expected = case(name)
    found = sd.closest(inputs["basis"], inputs["target"])
    ties = sd.Lattice(inputs["basis"]).all_closest(inputs["target"])
    assert found.exact
    assert found.squared_distance == pytest.approx(expected["dist2"], rel=1e-13)
    assert len(ties.point) == expected["n_closest"]
    assert expected["coefficients"] in ties.coefficients.tolist()
    assert expected["vector"] in ties.point.tolist()
    assert found.coefficients.tolist() in ties.coefficients.tolist()


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 12, 16, 20, 24, 28, 32])
@pytest.mark.parametrize("reduction", ["auto", "lll", "bkz"])
def test_agrees_with_fpylll(n, reduction):
    rng = np.random.default_rng([n, len(reduction), ord(reduction[0])])
    for _ in range(3 if n < 28 else 1):
        basis = np.rint(rng.standard_normal((n, n)) * 2**14).astype(np.int64)
        targets = np.rint(rng.uniform(-3, 3, (50 if n < 24 else 20, n)) @ basis).astype(np.int64)
        found, peer = sd.Lattice(basis, reduction).closest(targets), Fplll(basis)
        assert found.squared_distance.tolist() == [peer.distances(target)[0] for target in targets]
        assert np.array_equal(found.point, found.coefficients @ basis)
        assert np.array_equal(found.squared_distance, ((targets - found.point) ** 2).sum(axis=1))


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_one_hard_target_agrees_with_fpylll(rng, workers):
    basis = np.rint(rng.standard_normal((40, 40)) * 2**10).astype(np.int64)
    target = np.rint(rng.random(40) @ basis).astype(np.int64)
    lattice, expected = sd.Lattice(basis, "lll"), Fplll(basis).distances(target, 4)
    assert lattice.closest(target, workers=workers).squared_distance == expected[0]
    assert lattice.nearest(target, 4, workers=workers).squared_distance.tolist() == expected.tolist()


@pytest.mark.parametrize(("n", "k"), [(1, 7), (2, 2), (4, 30), (9, 5), (16, 100), (27, 3)])
def test_nearest_agrees_with_fpylll(rng, n, k):
    basis = np.rint(rng.standard_normal((n, n)) * 2**10).astype(np.int64)
    targets = np.rint(rng.random((19, n)) @ basis).astype(np.int64)
    found, peer = sd.nearest(basis, targets, k), Fplll(basis)
    for target, distances, points in zip(targets, found.squared_distance, found.point, strict=True):
        expected = peer.distances(target, k)
        assert distances[: len(expected)].tolist() == expected.tolist()
        assert len(np.unique(points, axis=0)) == k


@pytest.mark.parametrize("spread", [0.5, 3, 1e3])
@pytest.mark.parametrize(
    ("n", "m", "low", "high"), [(1, 1, -2, 3), (2, 3, 0, 70), (4, 4, -3, 4), (6, 7, 1, 4), (12, 12, 0, 1)]
)
def test_bounds_agree_with_brute_force(rng, n, m, low, high, spread):
    for _ in range(6):
        basis = rng.standard_normal((n, m))
        targets = rng.uniform(low, high, (37, n)) @ basis + spread * rng.standard_normal((37, m))
        expected = brute_force(basis, targets, low, high)
        found = sd.nearest(basis, targets, 5, (low, high))
        assert np.allclose(found.squared_distance, expected[:, :5], rtol=1e-11)
        assert low <= found.coefficients.min() <= found.coefficients.max() <= high
        closest = sd.closest(basis, targets, (low, high))
        assert np.array_equal(closest.coefficients, found.coefficients[:, 0])


def test_each_coefficient_has_its_own_bounds(rng):
    basis, targets = rng.standard_normal((5, 5)), 3 * rng.standard_normal((200, 5))
    low, high = [0, -4, 2, 10, -1], [3, 4, 2, 12, 0]
    found = sd.Lattice(basis).closest(targets, bounds=(low, high))
    assert np.allclose(found.squared_distance, brute_force(basis, targets, low, high)[:, 0])
    assert (found.coefficients >= low).all()
    assert (found.coefficients <= high).all()


def test_bounds_may_be_infinite_or_huge(rng):
    basis = np.eye(3) + 0.3 * rng.standard_normal((3, 3))
    targets = 2 * rng.standard_normal((50, 3))
    found = sd.closest(basis, targets, (0, np.inf))
    assert np.allclose(found.squared_distance, brute_force(basis, targets, 0, 25)[:, 0])
    free = sd.closest(basis, targets).coefficients
    assert np.array_equal(sd.closest(basis, targets, (-(10**30), 10**400)).coefficients, free)
    assert sd.closest([[3]], [0], (10**30, 10**31)).point.tolist() == [3 * 10**30]


@pytest.mark.parametrize("distance", [1e3, 1e9, 1e15, 1e40, 1e100])
def test_targets_far_outside_the_bounds(rng, distance):
    basis, targets = rng.standard_normal((4, 4)), distance * rng.standard_normal((5, 4))
    found = sd.closest(basis, targets, (0, 2))
    for target, point in zip(targets, found.coefficients, strict=True):
        least = min(exact_distance(basis, target, other) for other in box_points(0, 2, 4))
        assert exact_distance(basis, target, point) == least


def test_a_large_box_far_from_its_target_is_not_enumerated(rng):
    basis, target = rng.standard_normal((40, 40)), 1e6 * rng.standard_normal(40)
    found = sd.closest(basis, target, (0, 7), timeout=60)
    assert np.array_equal(found.coefficients, np.where(basis @ target > 0, 7, 0))


def test_an_integer_target_far_outside_the_bounds_keeps_its_fine_detail():
    basis = [[10**6, 1, 0], [0, 7, 1], [0, 3, 5]]
    target = [10**15, 23, 17]
    found = sd.closest(basis, target, (0, 4))
    assert found.exact
    assert found.squared_distance == min(exact_distance(basis, target, point) for point in box_points(0, 4, 3))


@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1.0, 1e30, 1e100])
def test_any_scale(rng, scale):
    basis = rng.standard_normal((4, 5)) * scale
    targets = 5 * rng.standard_normal((20, 5)) * scale
    assert_optimal(basis, targets, sd.closest(basis, targets))


@pytest.mark.parametrize(
    "diagonal",
    [
        (1e-6, 1e-6, 1),
        (1e-6, 1, 1e6),
        (1e-6, 2e-6, 1e-6, 1e6, 1e6),
        (1e-6, 1e-4, 1e-2, 1, 1e2, 1e4, 1e6),
        (1e-20, 1e-20, 1e20),
    ],
)
@pytest.mark.parametrize("rotated", [False, True])
def test_diagonals_that_span_many_orders(rng, diagonal, rotated):
    n = len(diagonal)
    triangle = (np.eye(n) + np.tril(rng.uniform(-0.5, 0.5, (n, n)), -1)) * diagonal
    basis = triangle @ rotation(rng, n) if rotated else triangle
    targets = rng.uniform(-3, 3, (8, n)) @ basis
    assert_optimal(basis, targets, sd.closest(basis, targets))
    assert_optimal(basis, targets, sd.closest(np.stack([basis] * 8), targets))
    assert_optimal(basis, targets[:3], sd.nearest(basis, targets[:3], 4), k=4)


def test_a_graded_basis_that_is_also_unreduced(rng):
    basis = unimodular(rng, 4, 6) @ np.diag([1e-6, 1e-5, 1e3, 1e6]) @ rotation(rng, 4)
    targets = rng.uniform(-3, 3, (8, 4)) @ basis
    assert_optimal(basis, targets, sd.closest(basis, targets))


def test_graded_levels_within_bounds(rng):
    basis = (np.eye(4) + np.tril(rng.uniform(-1, 1, (4, 4)), -1)) * [1e-6, 1e-6, 1, 1e6]
    targets = rng.uniform(0, 3, (6, 4)) @ basis
    for target, point in zip(targets, sd.closest(basis, targets, (0, 3)).coefficients, strict=True):
        least = min(exact_distance(basis, target, other) for other in box_points(0, 3, 4))
        assert exact_distance(basis, target, point) == least


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e15, 1e18, 1e60])
def test_targets_far_from_the_origin(rng, distance):
    basis, targets = rng.standard_normal((4, 4)), distance * rng.standard_normal((12, 4))
    assert_optimal(basis, targets, sd.closest(basis, targets))


@pytest.mark.parametrize("distance", [1e4, 1e10, 1e15, 1e80])
def test_targets_far_off_the_span(rng, distance):
    frame = rotation(rng, 6)
    basis = rng.standard_normal((4, 4)) @ frame[:4]
    targets = rng.standard_normal((12, 6)) + distance * frame[5]
    assert_optimal(basis, targets, sd.closest(basis, targets))


@pytest.mark.parametrize("n", [2, 6, 12, 28])
def test_a_runner_up_that_loses_by_one_part_in_a_billion(rng, n):
    lattice = sd.Lattice(rng.standard_normal((n, n)))
    start = lattice.nearest(rng.standard_normal((40, n)), 2).point
    middle, direction = start.mean(axis=1), start[:, 0] - start[:, 1]
    tied = lattice.nearest(middle, 3)
    pairs = np.isclose(tied.squared_distance[:, 0], (direction**2).sum(axis=1) / 4)
    assert pairs.sum() > 20
    for side in (0, 1):
        found = lattice.closest(middle + (1 - 2 * side) * 1.25e-10 * direction)
        assert np.allclose(found.point[pairs], start[pairs, side], rtol=0, atol=1e-9)


@pytest.mark.parametrize("bits", [18, 24, 30, 45, 70, 300])
def test_integer_runners_up_that_lose_by_one(rng, bits):
    for _ in range(10):
        basis = np.array([[2 << bits, 0, 1], [1 << bits, 3 << bits, 0], [1, 1, 5 << bits]], dtype=object)
        targets = (rng.integers(-3, 4, (4, 3)).astype(object) @ basis) // 2 + rng.integers(-1, 2, (4, 3))
        found = sd.closest(basis, targets)
        assert found.squared_distance.tolist() == [exact_nearest(basis, target)[0] for target in targets]
        listed = sd.nearest(basis, targets, 3)
        assert listed.squared_distance.tolist() == [exact_nearest(basis, target, 3) for target in targets]
        assert listed.exact.all()


@given(data=st.data(), n=st.integers(1, 4), extra=st.integers(0, 1), k=st.integers(1, 6))
def test_small_integer_lattices_with_their_many_ties(data, n, extra, k):
    basis = data.draw(arrays(np.int64, (n, n + extra), elements=st.integers(-4, 4), fill=st.nothing()))
    targets = data.draw(arrays(np.int64, (3, n + extra), elements=st.integers(-20, 20)))
    if np.linalg.matrix_rank(basis) < n:
        with pytest.raises(sd.InputError, match=f"rank {np.linalg.matrix_rank(basis)}"):
            sd.Lattice(basis)
        return
    assert_optimal(basis, targets, sd.nearest(basis, targets, k), k)
    assert_optimal(basis, targets, sd.Lattice(basis, "none").closest(targets))


@pytest.mark.parametrize("bounds", [None, (-1, 2)])
@pytest.mark.parametrize(("n", "count"), [(1, 5), (3, 100), (7, 50), (26, 3)])
def test_a_basis_for_each_target(rng, n, count, bounds):
    bases, targets = rng.standard_normal((count, n, n + 1)), rng.standard_normal((count, n + 1))
    found = sd.nearest(bases, targets, 2, bounds)
    for basis, target, points in zip(bases, targets, found.coefficients, strict=True):
        assert np.array_equal(points, sd.nearest(basis, target, 2, bounds).coefficients)
    assert np.array_equal(sd.closest(bases, targets, bounds).coefficients, found.coefficients[:, 0])


@pytest.mark.parametrize("each", [5, 300])
def test_bases_and_targets_broadcast(rng, each):
    bases, targets = rng.integers(-50, 50, (3, 1, 4, 4)), rng.integers(-200, 200, (each, 4))
    found = sd.closest(bases, targets)
    assert found.point.shape == (3, each, 4)
    for basis, distances in zip(bases[:, 0], found.squared_distance, strict=True):
        assert np.array_equal(distances, sd.closest(basis, targets).squared_distance)


def test_orthogonal_parts_answer_a_deep_hole_at_once():
    hole = np.full(100, 0.5)
    assert sd.Lattice.named("Z100").closest(hole).squared_distance == 25
    assert sd.closest(np.eye(100), hole, (0, 1)).squared_distance == 25
    three = sd.Lattice.named("Z100").nearest(hole, 3)
    assert three.squared_distance.tolist() == [25] * 3
    assert len(np.unique(three.point, axis=0)) == 3
    wide = sd.closest(np.eye(100, dtype=np.int64) * 2**41, np.full(100, 2**40))
    assert wide.exact
    assert wide.squared_distance == 100 * 2**80


def test_orthogonal_parts_in_disguise(rng):
    blocks = np.zeros((7, 7), np.int64)
    blocks[:3, :3], blocks[3, 3], blocks[4:, 4:] = rng.integers(-9, 9, (3, 3)), 5, rng.integers(-9, 9, (3, 3))
    basis, targets = unimodular(rng, 7) @ blocks, rng.integers(-30, 30, (10, 7))
    assert_optimal(basis, targets, sd.nearest(basis, targets, 6), k=6)
    expected = brute_force(blocks, targets, 0, 2)[:, :9]
    assert np.array_equal(sd.nearest(blocks, targets, 9, (0, 2)).squared_distance, expected)
    turn = rotation(rng, 60)
    assert sd.closest(turn, np.full(60, 0.5) @ turn, timeout=60).squared_distance == pytest.approx(15)


@pytest.mark.parametrize("n", [100, 200, 512])
def test_a_target_near_a_point_of_a_large_lattice(rng, n):
    basis, planted = rng.standard_normal((n, n)), rng.integers(-9, 9, (3, n))
    found = sd.closest(basis, planted @ basis + 0.05 * rng.standard_normal((3, n)))
    assert np.array_equal(found.coefficients, planted)
    assert found.exact.all()


def test_fractions_beside_wide_integers_are_not_rounded():
    found = sd.closest([[3, 0], [0, 0.5]], [2**70 + 1, 0.3])
    assert found.coefficients.tolist() == [(2**70 + 2) // 3, 1]
    assert sd.closest([[1]], [Fraction(2**80 + 1, 3)]).coefficients.tolist() == [(2**80 + 2) // 3]
    assert sd.closest([[1, 0], [0, 1]], [2**63 + 1, -1]).point.tolist() == [2**63 + 1, -1]
    assert sd.closest([[1]], np.array([2**64 - 1], np.uint64)).point.tolist() == [2**64 - 1]
    assert sd.closest([[2]], np.array([2**60 + 2])).point.dtype == np.int64


@pytest.mark.parametrize(("n", "scale"), [(1, 1), (6, 1), (6, 2**45), (20, 1), (32, 1)])
@pytest.mark.parametrize("kinds", [(int, int), (int, float), (float, int), (float, float)])
def test_targets_one_at_a_time_get_the_answers_of_a_batch(rng, n, scale, kinds):
    lattice = sd.Lattice((rng.standard_normal((n, n + 1)) * 20 + 1).astype(kinds[0]))
    targets = (rng.standard_normal((12, n + 1)) * 900 * scale).astype(kinds[1])
    batch, singles = lattice.closest(targets), [lattice.closest(each) for each in targets]
    for name, expected in vars(batch).items():
        found = np.array([getattr(each, name) for each in singles])
        assert np.allclose(found.astype(float), expected.astype(float), rtol=1e-12, atol=1e-9)
        assert found.dtype == expected.dtype


@pytest.mark.parametrize("thinness", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("integer", [False, True])
def test_near_ties_between_nearly_parallel_rows_within_bounds(rng, thinness, each, integer):
    basis = rng.standard_normal((4, 4))
    basis[-1] = basis[0] + thinness * basis[-1]
    middles = rng.integers(0, 2, (25, 4)) + np.array([0.5, 0, 0, -0.5])
    basis = np.rint(basis * 2**48).astype(np.int64) if integer else basis
    targets = np.rint(middles @ basis).astype(np.int64) if integer else middles @ basis
    found = sd.closest(np.repeat(basis[None], 25, axis=0) if each else basis, targets, (-1, 2))
    for target, middle, chosen in zip(targets, middles, found.coefficients, strict=True):
        rivals = [np.rint(middle + np.array([side, 0, 0, -side])).astype(int) for side in (-0.5, 0.5)]
        least = min(exact_distance(basis, target, rival) for rival in rivals)
        assert exact_distance(basis, target, chosen) / least <= 1 + (0 if integer else 1e-11)
    assert found.exact.all()


def test_the_nearest_few_within_bounds_on_a_nearly_flat_basis(rng):
    for _ in range(40):
        basis, target = rng.standard_normal((3, 3)), 3 * rng.standard_normal(3)
        basis[-1] = rng.standard_normal(2) @ basis[:-1] + 1e-10 * basis[-1]
        found = sd.nearest(basis, target, 3, (-1, 2), timeout=60)
        assert np.allclose(found.squared_distance, brute_force(basis, target, -1, 2)[0, :3])
