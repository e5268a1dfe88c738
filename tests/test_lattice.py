"""`Lattice` as an object: reduction, shapes, bad input, threads, timeouts and interruption."""

import dataclasses
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flint import fmpz_mat
from oracles import ROOT, case, exact_distance, unimodular

import spheredec as sd


def hard_lattice(n=90):
    rng = np.random.default_rng(n)
    return sd.Lattice(rng.standard_normal((n, n)), "lll"), 10 * rng.standard_normal(n)


@pytest.mark.parametrize("reduction", ["auto", "lll", "bkz"])
@pytest.mark.parametrize("bits", [8, 30, 52, 62, 200])
def test_reduction_is_unimodular_and_reduces(rng, reduction, bits):
    n = 24
    column = [[int(rng.integers(1 << 62)) * int(rng.integers(1 << 62)) ** 3 % (1 << bits)] for _ in range(n)]
    basis = np.hstack([np.array(column, dtype=object), np.eye(n, dtype=np.int64)])
    lattice = sd.Lattice(basis, reduction)
    assert abs(fmpz_mat(lattice.transform.tolist()).det()) == 1
    assert np.array_equal(lattice.transform.astype(object) @ basis, lattice.reduced_basis)
    triangle = np.linalg.qr(lattice.reduced_basis.astype(float).T, mode="r")
    lengths, mu = np.diagonal(triangle) ** 2, triangle / np.diagonal(triangle)[:, None]
    assert np.abs(np.triu(mu, 1)).max() <= 0.52
    assert (lengths[1:] >= (0.97 - np.diagonal(mu, 1) ** 2) * lengths[:-1]).all()
    assert lattice.volume == pytest.approx(float(1 + sum(row[0] ** 2 for row in column)) ** 0.5)


def test_bkz_flattens_the_profile_further_than_lll(rng):
    basis = np.hstack([rng.integers(0, 2**50, (50, 1)), np.eye(50, dtype=int)])
    last = {
        reduction: np.log(np.abs(np.linalg.qr(sd.Lattice(basis, reduction).reduced_basis.T, mode="r").diagonal()))[
            25:
        ].sum()
        for reduction in ("lll", "bkz", "auto")
    }
    assert last["bkz"] > last["lll"]
    assert last["auto"] > last["lll"]


def test_no_reduction_keeps_the_basis(rng):
    basis = unimodular(rng, 4) @ rng.standard_normal((4, 4))
    lattice = sd.Lattice(basis, "none")
    assert np.array_equal(lattice.reduced_basis, basis)
    assert np.array_equal(lattice.transform, np.eye(4))


def test_a_transform_beyond_int64_is_exact():
    lattice = sd.Lattice([[1.0, 0.0], [2.0**80, 1.0]])
    assert lattice.transform.tolist() == [[1, 0], [-(2**80), 1]]
    assert lattice.closest([0.1, 2.9]).coefficients.tolist() == [-3 * 2**80, 3]


def test_shapes_and_dtypes(rng):
    lattice = sd.Lattice(rng.integers(-9, 9, (3, 5)))
    found = lattice.closest(rng.standard_normal((2, 7, 5)))
    assert [field.shape for field in dataclasses.astuple(found)] == [(2, 7, 3), (2, 7, 5), (2, 7), (2, 7)]
    assert [field.dtype for field in dataclasses.astuple(found)] == [np.int64, np.int64, np.float64, bool]
    assert lattice.nearest(np.zeros((2, 0, 5)), 4).point.shape == (2, 0, 4, 5)
    assert lattice.closest([]).coefficients.shape == (0, 3)
    assert sd.closest(np.zeros((0, 3, 5)), np.zeros(5)).point.shape == (0, 5)
    assert sd.closest(np.eye(2)[None, None], [0.2, 0.9]).point.shape == (1, 1, 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.exact = None


@pytest.mark.parametrize(
    "dtype", [np.int8, np.uint16, np.float16, np.float32, ">f8", ">i8", np.longdouble, bool, object]
)
def test_any_real_dtype_and_any_strides(dtype):
    basis = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]]).astype(dtype)
    targets = np.asfortranarray(np.array([[1, 1, 1, 1, 0, 0]] * 40 + [[0, 0, 1, 1, 1, 1]]).astype(dtype))[::-1, ::2]
    targets.flags.writeable = basis.flags.writeable = False
    assert sd.closest(basis, targets).point.tolist() == [[0, 1, 1]] + [[1, 1, 0]] * 40
    assert sd.Lattice(basis).mod(targets).tolist() == [[0, 0, 0]] * 41


def test_the_lattice_keeps_its_own_basis():
    basis = np.eye(2)
    lattice = sd.Lattice(basis)
    basis *= 10
    assert lattice.closest([1.2, 0], bounds=(0, 3)).point.tolist() == [1, 0]
    with pytest.raises(ValueError, match="read-only"):
        lattice.basis[0, 0] = 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.Lattice([[1, np.nan], [0, 1]]), r"basis: nan at index \(0, 1\)"),
        (lambda: sd.closest(np.eye(2), [[0, 0], [np.inf, 0]]), r"targets: inf at index \(1, 0\)"),
        (lambda: sd.Lattice([[1, 2], [3]]), "basis: is ragged"),
        (lambda: sd.Lattice([1, 2]), r"basis: expected a matrix"),
        (lambda: sd.Lattice(np.zeros((0, 3))), r"basis: expected a matrix"),
        (lambda: sd.Lattice([["1", "2"]]), "basis: expected numbers"),
        (lambda: sd.Lattice([[None, 1]]), "basis: expected real numbers, got NoneType"),
        (lambda: sd.Lattice([[1j, 0]]), "basis: is complex"),
        (lambda: sd.Lattice(np.ma.masked_equal(np.eye(2), 0)), "masked"),
        (lambda: sd.Lattice(np.eye(513)), "dimension 513 is above the limit of 512"),
        (lambda: sd.Lattice([[0.0, 0.0]]), r"rank 0, 1 row\)"),
        (lambda: sd.Lattice([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]), "rank 2, 3 rows"),
        (lambda: sd.closest([np.eye(2), np.ones((2, 2))], [0, 0]), "basis at index 1: rows are linearly dependent"),
        (lambda: sd.closest(np.ones((2, 2)), [0, 0], (0, 1)), "rank 1"),
        (lambda: sd.Lattice(np.eye(2), "fast"), "reduction: expected one of"),
        (lambda: sd.closest(np.eye(2), [1, 2, 3]), r"targets: expected shape \(\.\.\., 2\)"),
        (lambda: sd.closest(np.ones((3, 1, 1)), np.ones((2, 1))), "do not broadcast"),
        (lambda: sd.closest(np.eye(2), [0, 0], (1, 0)), "coefficient 0 has no value from 1 to 0"),
        (lambda: sd.closest(np.eye(2), [0, 0], (0.5, 2)), "0.5 is not a whole number"),
        (lambda: sd.closest(np.eye(2), [0, 0], (np.nan, 2)), "bounds: nan"),
        (lambda: sd.closest(np.eye(2), [0, 0], ([0, 0, 0], 2)), "bounds: expected"),
        (lambda: sd.closest(np.eye(2), [0, 0], 3), "bounds: expected"),
        (lambda: sd.closest(np.eye(2), [1e200, 0], (0, 1)), "outside the bounds"),
        (lambda: sd.nearest(np.eye(2), [0, 0], 5, (0, 1)), "the bounds hold only 4"),
        (lambda: sd.nearest(np.eye(2), [0, 0], 0), "k: expected a whole number"),
        (lambda: sd.nearest(np.eye(2), [0, 0], 10**12), "k: .* too large"),
        (lambda: sd.closest(np.eye(2), [0, 0], workers=0), "workers: expected"),
        (lambda: sd.closest(np.eye(2), [0, 0], timeout=-1), "timeout: expected"),
        (lambda: sd.closest(np.eye(2), [0, 0], timeout=np.nan), "timeout: expected"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sd.InputError, match=message):
        call()


def test_dependent_rows_case():
    inputs, expected = case("dependent-rows")
    with pytest.raises(sd.InputError) as raised:
        sd.closest(inputs["basis"], inputs["target"])
    assert expected["error"] in str(raised.value)


@pytest.mark.parametrize("n", [5, 30, 100])
def test_rows_dependent_up_to_rounding_are_refused(rng, n):
    for _ in range(5):
        basis = rng.standard_normal((n, n - 1)) @ rng.standard_normal((n - 1, n))
        with pytest.raises(sd.InputError, match=f"rank {n - 1}, {n} rows"):
            sd.Lattice(basis)


def test_ties_fall_the_same_way_for_any_workers(rng):
    lattice = sd.Lattice.named("BW16")
    holes = rng.integers(0, 2, (3000, 16)) @ lattice.basis / 2
    one = lattice.closest(holes, workers=1).coefficients
    assert all(np.array_equal(lattice.closest(holes, workers=many).coefficients, one) for many in (2, 7))
    lattice = sd.Lattice(2 * sd.Lattice.named("D24").basis)
    one = lattice.closest(np.ones(24, int), workers=1).coefficients
    assert all(np.array_equal(lattice.closest(np.ones(24, int), workers=many).coefficients, one) for many in (2, 3))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("timeout", [0, 0.1])
def test_a_timeout_gives_valid_points_that_are_not_exact(workers, timeout):
    lattice, target = hard_lattice()
    targets = np.stack([target, lattice.basis[3], *[-target] * 40])
    for k, bounds in ((1, None), (3, None), (1, (-50, 50))):
        with pytest.warns(sd.SearchWarning, match="timeout"):
            found = lattice.nearest(targets, k, bounds=bounds, timeout=timeout, workers=workers)
        assert not found.exact[0].any()
        assert found.exact[1, 0] == (k == 1)
        assert len(np.unique(found.coefficients[0], axis=0)) == k
        assert np.allclose(found.point, found.coefficients @ lattice.basis)
    with pytest.warns(sd.SearchWarning, match="timeout"):
        vector = lattice.shortest(timeout=0, workers=workers)
    assert not vector.exact
    assert vector.squared_distance == pytest.approx(
        float(exact_distance(lattice.basis, 0 * target, vector.coefficients))
    )


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_search_and_leaves_the_lattice_usable(workers):
    lattice, target = hard_lattice()
    assert lattice.closest(lattice.basis[0]).exact
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threads = threading.active_count()
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            lattice.closest(target, workers=workers, timeout=120)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert threading.active_count() == threads
    assert lattice.closest(lattice.basis[1] + 0.01).coefficients[1] == 1


def test_a_search_of_hours_says_so():
    lattice, target = hard_lattice(110)
    with pytest.raises(sd.SearchWarning, match=r"may take .*timeout"):  # warnings are errors here
        lattice.closest(target)


def test_one_lattice_serves_concurrent_callers(rng):
    lattice = sd.Lattice(rng.standard_normal((20, 20)))
    batches = rng.standard_normal((12, 200, 20))
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lattice.closest, batches))
    assert np.array_equal([each.coefficients for each in found], lattice.closest(batches).coefficients)


def test_pickles_keep_the_lattice(rng):
    for lattice in (sd.Lattice(rng.standard_normal((5, 6))), sd.Lattice([[2**90, 1], [3, 2**70]])):
        copy = pickle.loads(pickle.dumps(lattice))
        assert np.array_equal(copy.reduced_basis, lattice.reduced_basis)
        assert np.array_equal(copy.shortest().point, lattice.shortest().point)


def test_a_stored_pickle_of_format_1_opens():
    lattice = pickle.loads((ROOT / "tests" / "stored" / "lattice-1.pickle").read_bytes())
    assert lattice.minimal_vectors().squared_distance.tolist() == [2] * 6


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_lattice_works_after_a_fork():
    program = """
import os, numpy as np, spheredec as sd
rng = np.random.default_rng(0)
lattice, targets = sd.Lattice(rng.standard_normal((20, 20))), rng.standard_normal((3000, 20))
before = lattice.closest(targets, workers=2).point
if os.fork() == 0:
    os._exit(int(not np.array_equal(lattice.closest(targets, workers=2).point, before)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300).stdout == "0\n"
