"""Balls, ties, short vectors, named lattices and quantizers."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import Fplll, brute_force, exact_distance, exact_nearest, fplll_rows, rotation, shared, unimodular

import spheredec as sd

# Second moment (Agrell and Allen, arXiv:2202.09605, second-hand), kissing number, relevant vectors,
# minimum and determinant (Conway and Sloane).
PUBLISHED = {
    "Z1": (1 / 12, 2, 2, 1, 1),
    "Z5": (1 / 12, 10, 10, 1, 1),
    "A2": (0.0801875, 6, 6, 2, 3),
    "A3*": (0.0785433, 8, 14, 3 / 4, 1 / 4),
    "D4": (0.0766032, 24, 24, 2, 4),
    "D4*": (0.0766032, 24, 24, 1, 1 / 4),
    "E6": (None, 72, 72, 2, 3),
    "E6*": (0.0742437, 54, 126, 4 / 3, 1 / 3),
    "E7": (None, 126, 126, 2, 2),
    "E7*": (0.0731165, 56, 182, 3 / 2, 1 / 2),
    "E8": (0.0716821, 240, 240, 2, 1),
    "K12": (0.0700956, 756, None, 4, 729),
    "BW16": (0.0682976, 4320, None, 4, 256),
    "Leech": (0.06577, 196560, None, 4, 1),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_named_lattices_have_their_published_values(name):
    moment, kissing, relevant, minimum, determinant = PUBLISHED[name]
    lattice = sd.Lattice.named(name)
    minimal = lattice.minimal_vectors()
    assert len(np.unique(minimal.coefficients, axis=0)) == len(minimal.point) == kissing
    assert np.allclose((minimal.point**2).sum(axis=1), minimum)
    assert lattice.shortest().squared_distance == pytest.approx(minimum)
    assert lattice.volume**2 == pytest.approx(determinant)
    if relevant:
        assert len(lattice.relevant_vectors().point) == relevant
    if moment:
        estimate = lattice.second_moment(30_000)
        assert abs(estimate.value - moment) < 3 * estimate.standard_error < 0.02 * moment


def test_the_whole_catalogue():
    entries = [json.loads(line) for line in shared("data/catalogue/lattices.jsonl").read_text().splitlines()]
    assert len(entries) == 538
    for entry in entries:
        minimal = sd.Lattice.from_gram(entry["gram"]).minimal_vectors()
        assert (minimal.squared_distance[0], len(minimal.point)) == (entry["min_norm"], entry["kissing"]), entry["name"]
        assert minimal.exact.all()


def test_fplll_shortest_vector_and_leech_ball():
    (expected,) = fplll_rows("example_svp_out")
    assert sd.Lattice(fplll_rows("example_svp_in")).shortest().point.tolist() in (expected, [-x for x in expected])
    leech = sd.Lattice(fplll_rows("example_list_cvp_in_lattice"))
    assert len(leech.within([0] * 24, math.sqrt(32.5)).point) == 196_561


@pytest.mark.parametrize("name", ["dim55_in", "example_in"])
def test_a_planted_target_in_fplll_s_wide_lattices(rng, name):
    basis = np.array(fplll_rows(name), dtype=object)
    planted, noise = rng.integers(-99, 99, len(basis)), rng.integers(-(2**60), 2**60, basis.shape[1]).astype(object)
    found = sd.closest(basis, planted @ basis + noise)
    assert found.exact
    assert found.coefficients.tolist() == planted.tolist()
    assert found.squared_distance == noise @ noise


@pytest.mark.parametrize("weight", [1, 2**40, 2**3000])
def test_a_subset_sum_of_thousands_of_bits(weight):
    items = [pow(3 + index, 2500, 2**2000 + 1) for index in range(8)]
    basis = [[int(i == j) for j in range(8)] + [item * weight] for i, item in enumerate(items)]
    found = sd.closest(basis, [0] * 8 + [(items[1] + items[4]) * weight])
    assert found.exact
    assert found.coefficients.tolist() == [0, 1, 0, 0, 1, 0, 0, 0]


def test_fine_levels_under_one_of_thousands_of_bits(rng):
    basis = np.array([[5, 1, 0], [2, 7, 0], [1, 3, 2**4000]], dtype=object)
    target = [11, -8, 3 * 2**4000 + 2**3990]
    lattice, expected = sd.Lattice(basis), exact_nearest(basis, target, 5)
    assert lattice.nearest(target, 5).squared_distance.tolist() == expected
    assert lattice.all_closest(target).squared_distance.tolist() == [d for d in expected if d == expected[0]]
    assert lattice.shortest().squared_distance == 26
    assert lattice.volume == math.inf


def test_a_tie_that_precision_cannot_settle_is_not_called_exact():
    basis = [[5, 1, 0], [2, 7, 0], [1, 3, 2**400]]
    with pytest.warns(sd.SearchWarning, match="precision cannot settle"):
        found = sd.closest(basis, [11, -8, 2**399])
    assert not found.exact


@pytest.mark.parametrize("n", [1, 2, 6, 14, 25, 34])
def test_shortest_agrees_with_fpylll(rng, n):
    for _ in range(4):
        basis = np.rint(rng.standard_normal((n, n)) * 2**18).astype(np.int64)
        found = sd.Lattice(basis, "lll").shortest()
        assert found.squared_distance == Fplll(basis).distances(None)[0] == found.point @ found.point


def test_lengths_that_differ_by_one_in_many_digits():
    big = 2**60
    for lattice in (
        sd.Lattice([[big, 1, 0], [0, big, 0], [1, 1, big]]),
        sd.Lattice.from_gram([[big**2 + 1, big, 5], [big, big**2, 7], [5, 7, big**2 + 2]]),
    ):
        assert lattice.shortest().squared_distance == big**2
        assert sorted(lattice.minimal_vectors().coefficients.tolist()) == [[0, -1, 0], [0, 1, 0]]


@pytest.mark.parametrize("parts", [False, True])
def test_balls_agree_with_brute_force(rng, parts):
    for _ in range(40):
        basis = 6 * np.eye(3, 4, dtype=int) + rng.integers(-1, 2, (3, 4))
        if parts:
            basis[0, 1:] = basis[1:, 0] = 0
        target, radius = rng.integers(-5, 6, 4), int(rng.integers(0, 12))
        distances = brute_force(basis, target, -7, 7)[0]
        lattice = sd.Lattice(unimodular(rng, 3) @ basis)
        assert lattice.within(target, radius).squared_distance.tolist() == distances[distances <= radius**2].tolist()
        assert len(lattice.all_closest(target).point) == (distances == distances[0]).sum()
        turn = rotation(rng, 4)
        assert (
            len(sd.Lattice(basis @ turn).within(target @ turn, radius + 1e-13).point) == (distances <= radius**2).sum()
            or radius == 0
        )


def test_the_boundary_of_a_ball_is_exact_for_integers():
    cubic = sd.Lattice.named("Z3")
    assert len(cubic.within([0, 0, 0], math.sqrt(3)).point) == 27
    assert len(cubic.within([0, 0, 0], math.nextafter(math.sqrt(3), 0)).point) == 19
    wide = sd.Lattice([[10**40, 1], [0, 10**40]])
    assert wide.within([0, 0], 10**40).coefficients.tolist() == [[0, 0], [0, -1], [0, 1]]


def test_a_ball_among_fine_levels_far_from_the_coarse_ones():
    basis = np.array([[1e-6, 0, 0], [3e-7, 1e-6, 0], [2e-7, 1e-7, 1]])
    found = sd.Lattice(basis).within([0, 0, 5], 3e-6 + 1e-12)
    expected = [d for d in exact_nearest(basis, [0, 0, 5], 40) if d <= (3e-6 + 1e-12) ** 2]
    assert [exact_distance(basis, [0, 0, 5], point) for point in found.coefficients] == pytest.approx(expected)


def test_long_lists_are_refused_with_their_length():
    with pytest.raises(sd.InputError, match=r"about 1\.27e\+30 points"):
        sd.Lattice.named("Z100").all_closest(np.full(100, 0.5))
    with pytest.raises(sd.InputError, match=r"about 4\.06e\+16 points, and the limit is 2,000,000"):
        sd.Lattice.named("E8").within(np.zeros(8), 100)
    with pytest.raises(sd.InputError, match="limit is 239"):
        sd.Lattice.named("E8").minimal_vectors(max_points=239)
    with pytest.raises(sd.InputError, match=r"about 3\.36e\+07"):
        sd.Lattice.named("Leech").relevant_vectors()
    assert len(sd.Lattice.named("E8").minimal_vectors(max_points=240).point) == 240
    assert len(sd.Lattice.named("Z2").within([0, 0], 400).point) == 502_625  # Gauss's circle problem
    assert len(sd.Lattice.named("Z100").relevant_vectors().point) == 200


def test_relevant_vectors_define_the_voronoi_region(rng):
    lattice = sd.Lattice(rng.standard_normal((4, 4)))
    relevant = lattice.relevant_vectors()
    assert len(relevant.point) == 30
    targets = 0.5 * rng.standard_normal((3000, 4))
    inside = (2 * targets @ relevant.point.T <= relevant.squared_distance).all(axis=1)
    assert np.array_equal(inside, ~lattice.closest(targets).coefficients.any(axis=1))
    assert len(sd.Lattice([[2**60, 0], [1, 2**60]]).relevant_vectors().point) == 6
    assert len(sd.Lattice.from_gram([[2, -1, 0], [-1, 2, 0], [0, 0, 7]]).relevant_vectors().point) == 8


def test_a_skewed_integer_gram_matrix(rng):
    mix = unimodular(rng, 8, 150).astype(object)
    gram = np.rint(sd.Lattice.named("E8").basis @ sd.Lattice.named("E8").basis.T).astype(int)
    minimal = sd.Lattice.from_gram(mix @ gram @ mix.T).minimal_vectors()
    assert ((minimal.coefficients @ mix) @ gram * (minimal.coefficients @ mix)).sum(axis=1).tolist() == [2] * 240


def test_dual_and_gram(rng):
    for n in (3, 60):
        basis = rng.standard_normal((n, n + 2))
        assert np.allclose(basis @ sd.Lattice(basis, "lll").dual().basis.T, np.eye(n))
        made = sd.Lattice.from_gram(basis @ basis.T, reduction="lll").basis
        assert np.allclose(made @ made.T, basis @ basis.T)


def test_quantization_errors(rng):
    lattice = sd.Lattice.named("D4")
    samples = lattice.sample_voronoi(20_000, seed=3)
    assert np.array_equal(samples, lattice.sample_voronoi(20_000, seed=3, workers=1))
    assert not lattice.closest(samples).coefficients.any()
    assert np.allclose(np.cov(samples.T), np.eye(4) * 0.0766032 * 2**0.5, atol=0.004)
    assert np.allclose(lattice.mod(samples + rng.integers(-9, 9, (20_000, 4)) @ lattice.basis), samples)
    assert sd.Lattice([[0.1]]).mod([1e17])[0] == pytest.approx(math.remainder(1e17, 0.1), rel=1e-12)
    assert sd.Lattice([[7]]).mod([10**50]).tolist() == [10**50 % 7]


def test_the_second_moment_is_the_same_wherever_it_runs():
    lattice = sd.Lattice.named("A3*")
    with ThreadPoolExecutor(3) as pool:
        assert lattice.second_moment(20_000, workers=1) == lattice.second_moment(20_000, executor=pool)
    with pytest.warns(sd.SearchWarning, match="timeout"):
        assert not sd.Lattice.named("Leech").second_moment(100, timeout=0).exact


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.Lattice.named("E9"), "no lattice is called 'E9'"),
        (lambda: sd.Lattice.named("Z0"), "no lattice is called"),
        (lambda: sd.Lattice.from_gram([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: sd.Lattice.from_gram([[1.0, 2], [2, 1]]), "not positive definite"),
        (lambda: sd.Lattice.from_gram([[2, 1], [0, 2]]), "not symmetric"),
        (lambda: sd.Lattice.from_gram([[2, 1]]), "square"),
        (lambda: sd.Lattice.named("Z2").within([0, 0], -1), "radius: expected"),
        (lambda: sd.Lattice.named("Z2").within([0, 0], np.inf), "radius: expected"),
        (lambda: sd.Lattice.named("Z2").within([[0, 0]], 1), "expected one vector"),
        (lambda: sd.Lattice.named("Z2").second_moment(1), "samples: expected"),
        (lambda: sd.Lattice.named("Z2").sample_voronoi(5, seed=-1), "seed: expected"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sd.InputError, match=message):
        call()
