import collections
import json
import math
import shutil

import numpy as np
import pytest
from oracles import ROOT, box_points, brute_force, exact_nearest

from spheredec import InputError, SearchWarning, paper
from spheredec.paper import _decode, _experiments, _listing, _reproduction, _summary


def distances(run, G, r):
    return ((r - run.coefficients @ G) ** 2).sum(axis=-1)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (5, 5), (9, 9)])
@pytest.mark.parametrize("bounds", [None, (0, 1), (-2, 1)])
def test_the_four_algorithms_share_one_trace_and_find_the_closest_point(rng, n, m, bounds):
    G, r = rng.standard_normal((n, m)), 2 * rng.standard_normal((6, m))
    runs = [paper.decode(G, r, algorithm + bool(bounds), bounds, trace=True) for algorithm in (1, 3, 5, 7)]
    for run in runs:
        assert np.array_equal(run.coefficients, runs[0].coefficients)
        assert all(map(np.array_equal, run.trace, runs[0].trace))
        assert list(map(len, run.trace)) == run.nodes.tolist()
    least = brute_force(G, r, *bounds)[:, 0] if bounds else [float(exact_nearest(G, each)[0]) for each in r[:2]]
    assert np.allclose(distances(runs[0], G, r)[: len(least)], least)


def test_counts_derived_by_hand():
    """G = [[1, 0], [0.5, 1]] and r = (0.8, 0.7); the search enters u₂ = 1 and u₁ = 0, so C = 0.18.

    Algorithm 5, flops. Down to layer 2: p 2, round 1, y 2, sign 1, λ 2, test 1 = 9. Down to layer 1:
    the same and one element of F, 11. Keeping the point: test 1. Up to layer 2: y 2, λ 2, test 1 = 5,
    and λ = 0.49 fails. In all 26.
    Intops. Down: three tests of i and two decrements, 5. Up: test 1, increment 1, u 1, Δ 2, and the
    last test 1 = 6. In all 11.
    Algorithm 1 computes p₂ with 1 flop instead of 2, and p₁ with 3 instead of 4: 24.
    Algorithm 7 has no p (−4), and starts with E = rH (3 + 1): 26.
    Algorithm 3 is 7 with its first layer written out: λ₂ = y² needs no sum and no test (−2), and i
    is neither tested nor decremented (−2 intops).
    """
    runs = [paper.decode([[1, 0], [0.5, 1]], [0.8, 0.7], algorithm, trace=True) for algorithm in (1, 3, 5, 7)]
    assert [(run.flops, run.intops) for run in runs] == [(24, 11), (24, 9), (26, 11), (26, 11)]
    assert runs[0].trace.tolist() == [[2, 1], [1, 0]]


def test_the_sign_of_zero_is_minus_one():
    # p₂ = 0 exactly, so the second layer tried is u₂ = −1, before +1.
    trace = paper.decode([[1, 0], [0.5, 0.1]], [0.5, 0], trace=True).trace
    assert trace[trace[:, 0] == 2, 1].tolist()[:2] == [0, -1]


class WatchedMatrix:
    """Stands in for E or F. Each element is tagged with the path that it belongs to."""

    def __init__(self, n, u):
        self.values, self.u = np.zeros((n + 1, n + 1)), u
        self.computed, self.unread, self.wasted = collections.Counter(), set(), 0

    def __setitem__(self, index, value):
        self.values[index] = value
        if index[0] < len(self.values) - 1:  # the last row is the start, not a projection
            self.computed[index, tuple(self.u[index[0] + 1 : len(self.values)])] += 1
            self.wasted += index in self.unread
            self.unread.add(index)

    def __getitem__(self, index):
        self.unread.discard(index)
        return self.values[index]


@pytest.mark.parametrize("algorithm", [3, 4, 5, 6, 7, 8])
def test_the_new_algorithms_compute_nothing_twice_and_nothing_unused(rng, monkeypatch, algorithm):
    monkeypatch.setattr(_listing, "keep_rolled", lambda: None)
    G, r, state = rng.standard_normal((12, 12)), rng.standard_normal((1, 12)), _listing.new_state(12)
    matrix, rotated = _decode.triangular(G, r, inverse=algorithm in (3, 4, 7, 8))
    watched, listing = WatchedMatrix(12, state.vectors[0]), _listing.schnorr_euchner(algorithm, True, False).__wrapped__
    counts = listing(matrix, rotated[0], _decode.make_limits(-2, 1), state._replace(E=watched), None, None)
    assert counts[2] > 50
    assert set(watched.computed.values()) == {1}
    assert (watched.wasted + len(watched.unread) == 0) == (algorithm >= 5)


@pytest.mark.parametrize("bounds", [None, (-1, 1)])
@pytest.mark.parametrize("form", ["G", "H"])
def test_fincke_pohst_visits_the_whole_ball_and_lazy_projection_saves_flops(rng, form, bounds):
    G, r = np.eye(6) + 0.15 * rng.standard_normal((6, 6)), 0.3 * rng.standard_normal(6)
    every = ((r - box_points(*(bounds or (-4, 4)), 6) @ G) ** 2).sum(axis=1)
    old, lazy = (paper.fincke_pohst(G, r, 1.5, form, each, bounds, trace=True) for each in (False, True))
    assert np.array_equal(old.trace, lazy.trace)
    assert (lazy.trace[:, 0] == 1).sum() == (every <= 1.5**2).sum()
    assert distances(old, G, r) == distances(lazy, G, r) == pytest.approx(every.min())
    G = rng.standard_normal((18, 18))
    old, lazy = (paper.fincke_pohst(G, np.zeros(18), 2.5, form, each, bounds, trace=True) for each in (False, True))
    assert lazy.flops < old.flops


def test_a_timeout_is_never_silent(rng):
    with pytest.warns(SearchWarning, match="timeout"):
        assert not paper.decode(rng.standard_normal((70, 70)), rng.standard_normal(70), trace=False, timeout=0.05).exact


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.decode([[1]], [1], 9), "1 to 8"),
        (lambda: paper.decode([[1]], [1], 2), "needs bounds"),
        (lambda: paper.decode([[1]], [1], 5, (0, 1)), "algorithm 6 does"),
        (lambda: paper.decode([[1, 2], [2, 4]], [1, 1]), "rank 1"),
        (lambda: paper.fincke_pohst([[1]], [0.5], 0.1, trace=True), "no point lies within"),
        (lambda: paper.fincke_pohst([[1]], [0.5], 1, "F"), "form"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_gain_is_a_mean_of_ratios():
    bases = [
        {"flops": [old, 1, new, 1], "intops": [1] * 4, "nodes": [1] * 4, "finished": [2, 2, 2, 2]}
        for old, new in ((10, 10), (300, 100))
    ]
    row = next(_summary.summarise(_experiments.Point("plain", 0, 0, 5, 2, 2, 100), bases))
    assert (row["flops_gain"], row["flops_old"], row["capped_share"]) == (2, 77.5, 0)
    assert math.isnan(row["seconds_gain"])


def test_a_stored_run_of_format_1_resumes_and_writes_everything(tmp_path, monkeypatch):
    plan = [point._replace(bases=2, timed=min(point.timed, 2)) for point in _experiments.quick_plan()]
    monkeypatch.setattr(_reproduction, "quick_plan", lambda: plan)
    shutil.copy(ROOT / "tests" / "stored" / "paper-1.json", tmp_path / "record.json")
    stored = json.loads((tmp_path / "record.json").read_text())["results"]
    claims = paper.reproduce(tmp_path, quick=True)
    results = json.loads((tmp_path / "record.json").read_text())["results"]
    assert len(stored) < len(results) == 2 * len(plan)
    assert all(results[key] == value for key, value in stored.items())
    assert len(claims) == 10
    assert "(capped)" in claims[1].measured
    assert all(claim.reproduced or claim.reason for claim in claims)
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert (tmp_path / "claims.md").read_text(encoding="utf-8").count("\n") == 12
    assert (tmp_path / "numbers.csv").read_text().count("\n") == 2 * len(plan) + 1
