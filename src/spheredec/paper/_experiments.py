"""The paper's simulations, cut into one seeded piece for each random basis."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._lattice.lattice import Lattice
from spheredec._pieces import generator
from spheredec._team import Team
from spheredec.paper._decode import NO_TRACE, make_limits, triangular
from spheredec.paper._listing import Limits, new_state, schnorr_euchner

SNRS = (0, 5, 10)
COUNTED = ("flops", "intops", "nodes", "finished")

Counts = dict[str, list[float]]


class Point(NamedTuple):
    """One point of a curve."""

    # "plain" and "lll" are lattices. "pam" is the paper's channel, and "unit" the same with G
    # divided by √n, so that the received energy does not grow with the dimension.
    series: str
    levels: int  # of the PAM constellation; 0 for lattices
    snr: int  # Eb/N0 in dB
    n: int
    bases: int
    vectors: int  # for each basis
    cap: int  # nodes, after which a search is cut short and the point is labelled as capped
    timed: int = 0  # how many of the bases are also timed


def _lattice_points(series: str, plan: dict[int, tuple[int, int, float, int]]) -> Iterator[Point]:
    for n, (bases, vectors, cap, timed) in plan.items():
        yield Point(series, 0, 0, n, bases, vectors, int(cap), timed)


def _pam_points(series: str, levels: int, plan: dict[int, tuple[int, int, float]]) -> Iterator[Point]:
    for snr in SNRS:
        for n, (bases, vectors, cap) in plan.items():
            yield Point(series, levels, snr, n, bases, vectors, int(cap))


def full_plan() -> list[Point]:
    """Return the points of the full run."""
    small = {5: (100, 200, 1e9, 0), 10: (100, 200, 1e9, 0), 15: (100, 100, 1e9, 0), 20: (100, 50, 1e9, 30)}
    plain = {25: (100, 20, 1e9, 20), 30: (100, 6, 1e9, 20), 35: (50, 2, 1e9, 10), 40: (16, 1, 2e9, 4)}
    plain |= dict.fromkeys((45, 50, 55, 60), (10, 1, 2e7, 5))
    lll = {25: (100, 40, 1e9, 20), 30: (100, 20, 1e9, 20), 35: (100, 6, 1e9, 20), 40: (100, 2, 1e9, 20)}
    lll |= {45: (40, 1, 1e9, 10), 50: (16, 1, 1e10, 4), 55: (8, 1, 1e10, 2), 60: (4, 1, 1e10, 2)}
    two = {10: (100, 200, 1e8), 20: (100, 200, 1e8), 30: (100, 100, 1e8), 40: (100, 50, 1e8), 50: (100, 20, 1e8)}
    two |= {60: (100, 4, 1e8), 70: (50, 4, 2e7), 80: (30, 4, 2e7)}
    four = {10: (100, 200, 1e8), 20: (100, 100, 1e8), 30: (100, 6, 1e8), 40: (30, 4, 3e7), 50: (20, 4, 1e7)}
    unit = {8: (100, 100, 1e8), 16: (100, 50, 1e8), 24: (100, 4, 1e8), 32: (20, 2, 1e8)}
    return [
        *_lattice_points("plain", small | plain),
        *_lattice_points("lll", small | lll),
        *_pam_points("pam", 2, two),
        *_pam_points("pam", 4, four),
        *_pam_points("unit", 2, unit),
        *_pam_points("unit", 4, unit),
    ]


def quick_plan() -> list[Point]:
    """Return the points of the quick run."""
    small = {10: (20, 50, 1e8, 0), 20: (20, 20, 1e8, 5), 30: (12, 4, 2e7, 4)}
    pam = {10: (20, 40, 1e6), 20: (20, 20, 1e6), 30: (12, 8, 1e6)}
    unit = {8: (20, 20, 1e6), 16: (20, 10, 1e6)}
    return [
        *_lattice_points("plain", small | {40: (4, 1, 2e6, 2), 60: (2, 1, 2e6, 2)}),
        *_lattice_points("lll", small | {40: (8, 1, 1e8, 2), 60: (2, 1, 2e6, 2)}),
        *(point for levels in (2, 4) for point in _pam_points("pam", levels, pam)),
        *(point for levels in (2, 4) for point in _pam_points("unit", levels, unit)),
    ]


def _lattice_problem(point: Point, random: np.random.Generator) -> tuple[Floats, Floats]:
    lattice = Lattice(random.standard_normal((point.n, point.n)), "lll")
    basis = lattice.reduced_basis if point.series == "lll" else lattice.basis
    return basis, lattice.sample_voronoi(point.vectors, int(random.integers(1 << 62)), workers=1)


def _channel_problem(point: Point, random: np.random.Generator) -> tuple[Floats, Floats]:
    channel = random.standard_normal((point.n, point.n)) / (math.sqrt(point.n) if point.series == "unit" else 1)
    bit_energy = (point.levels**2 - 1) / 12 / math.log2(point.levels)
    noise = math.sqrt(bit_energy / 10 ** (point.snr / 10) / 2) * random.standard_normal((point.vectors, point.n))
    sent = random.integers(0, point.levels, (point.vectors, point.n))
    return channel, np.einsum("in,nm->im", sent, channel) + noise


def _totals(
    algorithm: int, problem: tuple[Floats, Floats], limits: Limits, team: Team, *, counting: bool
) -> list[float]:
    """Return the sums of flops, intops, nodes and finished searches, and the processor time."""
    matrix, vectors = triangular(*problem, inverse=algorithm in (3, 4, 7, 8))
    decoder, state = schnorr_euchner(algorithm, counting, False), new_state(len(matrix) - 1)
    decoder(matrix, 0 * vectors[0], limits, state, NO_TRACE, team.meter())  # compiles, outside the timing
    start = time.thread_time()
    counts = [decoder(matrix, vector, limits, state, NO_TRACE, team.meter()) for vector in vectors]
    return [*map(sum, zip(*counts, strict=True)), time.thread_time() - start]


def measure(point: Point, index: int, seed: int) -> Counts:
    """Decode one basis's vectors with the old and new G-based and H-based algorithms.

    Each list is in the order of their numbers: G old, H old, G new, H new.
    """
    # Both lattice series see the same bases, and every SNR the same channels.
    random = generator(seed, point.levels, point.n, index)
    problem = _channel_problem(point, random) if point.levels else _lattice_problem(point, random)
    limits = (
        make_limits(0, point.levels - 1, point.cap) if point.levels else make_limits(-math.inf, math.inf, point.cap)
    )
    algorithms = (2, 4, 6, 8) if point.levels else (1, 3, 5, 7)
    with Team() as team:
        totals = [_totals(algorithm, problem, limits, team, counting=True) for algorithm in algorithms]
        result = {name: [each[column] for each in totals] for column, name in enumerate(COUNTED)}
        if index < point.timed:
            result["seconds"] = [
                _totals(algorithm, problem, limits, team, counting=False)[-1] for algorithm in algorithms
            ]
    return result
