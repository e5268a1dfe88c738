"""Race spheredec against fpylll's unpruned enumeration, on the same BKZ-20-reduced bases."""

import itertools
import random
import threading

import numpy as np
from fpylll import BKZ, CVP, GSO, LLL, Enumeration, IntegerMatrix
from timing import agreement, duration, heading, race, ratio, row

import spheredec as sd


class Rivals:
    """One reduced basis, ready in both libraries. Neither one's preparation is timed."""

    def __init__(self, basis):
        self.matrix = LLL.reduction(IntegerMatrix.from_matrix(basis.tolist()))
        BKZ.reduction(self.matrix, BKZ.Param(min(20, len(basis))))
        self.basis = np.array([list(vector) for vector in self.matrix])
        self.gso = GSO.Mat(self.matrix)
        self.gso.update_gso()
        self.lattice = sd.Lattice(self.basis.astype(float), "none")

    @classmethod
    def gaussian(cls, n, seed=0):
        return cls(np.rint(np.random.default_rng([n, seed]).standard_normal((n, n)) * 2**20).astype(np.int64))

    @classmethod
    def goldstein_mayer(cls, n, seed=0):
        """A lattice of the kind that the SVP challenge uses, whose shortest vector is hard to find."""
        draw, basis = random.Random(n * 100 + seed), np.eye(n, dtype=np.int64).astype(object)
        basis[:, 0] = [2 ** (10 * n) - 1, *(draw.getrandbits(10 * n) for _ in range(n - 1))]
        return cls(basis)

    def targets(self, count):
        return np.random.default_rng(count).random((count, len(self.basis))) @ self.basis

    def enumeration(self, targets):
        """Return fpylll's timed part. Its targets are converted beforehand, which favours it."""
        centres = [self.gso.from_canonical(tuple(target)) for target in targets]
        n, radius, search = len(self.basis), sum(self.gso.r()) / 4 * 1.001, Enumeration
        return lambda: [search(self.gso).enumerate(0, n, radius, 0, target=centre)[0][0] for centre in centres]


def same_distances(ours, theirs):
    return int(np.isclose(ours, theirs, rtol=1e-7).sum())


def closest_points():
    heading("Closest point, one thread", "Dimension", "Call", "spheredec", "fpylll", "Ratio", "Answers")
    for n, count in ((8, 20_000), (16, 10_000), (24, 2000), (32, 200)):
        rivals = Rivals.gaussian(n)
        targets = rivals.targets(count)
        (ours, theirs), (found, expected) = race(
            lambda: rivals.lattice.closest(targets, workers=1),  # noqa: B023
            rivals.enumeration(targets),
        )
        same = agreement(same_distances(found.squared_distance, expected), count)
        row(n, f"batch of {count:,}", duration(ours / count), duration(theirs / count), ratio(theirs / ours), same)
    for n, count in ((40, 8), (45, 4), (50, 2)):
        ours = theirs = same = 0
        for seed in range(3):
            rivals = Rivals.gaussian(n, seed)
            targets = rivals.targets(count)
            times, (found, expected) = race(
                lambda: [rivals.lattice.closest(each, workers=1).squared_distance for each in targets],  # noqa: B023
                rivals.enumeration(targets),
                rounds=1 if n == 50 else 2,
            )
            ours, theirs, same = ours + times[0], theirs + times[1], same + same_distances(found, expected)
        total = 3 * count
        row(
            n,
            f"{total} single targets",
            duration(ours / total),
            duration(theirs / total),
            ratio(theirs / ours),
            agreement(same, total),
        )
    rivals = Rivals.gaussian(8)
    targets, lattice = np.rint(rivals.targets(500)).astype(np.int64), sd.Lattice(rivals.basis, "none")
    listed = targets.tolist()
    (ours, theirs), (found, expected) = race(
        lambda: [lattice.closest(target).point for target in targets],
        lambda: [CVP.closest_vector(rivals.matrix, target) for target in listed],
    )
    same = agreement(int((np.array(found) == expected).all(axis=1).sum()), 500)
    row(
        8,
        "single, against `CVP.closest_vector`",
        duration(ours / 500),
        duration(theirs / 500),
        ratio(theirs / ours),
        same,
    )


def short_vectors():
    heading("Short vectors, one thread", "Problem", "spheredec", "fpylll", "Ratio", "Answers")
    for kind, n in itertools.product(("gaussian", "goldstein_mayer"), (40, 45, 50)):
        field = [getattr(Rivals, kind)(n, seed) for seed in range(3)]
        (ours, theirs), (found, expected) = race(
            lambda: [each.lattice.shortest(workers=1).squared_distance for each in field],  # noqa: B023
            lambda: [Enumeration(each.gso).enumerate(0, n, each.gso.get_r(0, 0) * 1.001, 0)[0][0] for each in field],  # noqa: B023
            rounds=2,
        )
        name = f"`shortest`, {'Gaussian' if kind == 'gaussian' else 'Goldstein–Mayer'} basis, dimension {n}"
        row(
            name,
            duration(ours / 3),
            duration(theirs / 3),
            ratio(theirs / ours),
            agreement(same_distances(found, expected), 3),
        )
    leech = Rivals(np.rint(sd.Lattice.named("Leech").basis * 8**0.5).astype(np.int64))
    (ours, theirs), (found, expected) = race(
        lambda: leech.lattice.minimal_vectors(workers=1),
        lambda: Enumeration(leech.gso, nr_solutions=100_000).enumerate(0, 24, 32.5, 0),
    )
    same = agreement(min(len(found.point), 2 * len(expected)), 196_560)
    row("Leech lattice, minimal vectors", duration(ours), duration(theirs), ratio(theirs / ours), same)


def side_by_side(work):
    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def two_threads():
    heading("Two threads", "Problem", "Speed-up", "Two independent searches", "Share")
    for name, n, count in (
        ("batch, dimension 8", 8, 1_000_000),
        ("batch, dimension 24", 24, 30_000),
        ("one target, dimension 54", 54, 1),
    ):
        rivals = Rivals.gaussian(n)
        targets = rivals.targets(count)

        def search(workers=1, lattice=rivals.lattice, targets=targets):
            return lattice.closest(targets, workers=workers)

        (one, two, pair), _ = race(search, lambda: search(2), lambda: side_by_side(search), rounds=5)
        row(name, f"{one / two:.2f}", f"{2 * one / pair:.2f}", f"{pair / two / 2:.0%}")


def main():
    Rivals.gaussian(8).lattice.shortest()  # compile before anything is timed
    closest_points()
    short_vectors()
    two_threads()
