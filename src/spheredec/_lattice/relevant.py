"""Voronoi-relevant vectors, by Voronoi's criterion.

A vector is relevant exactly when it and its negative are the only shortest vectors of their class
modulo twice the lattice. Each class is one target for the shared search.
"""

from collections.abc import Callable

import numpy as np

from spheredec._compiled.arrays import Array, Integers, to_lanes
from spheredec._lattice.lists import refuse
from spheredec._lattice.views import View
from spheredec._search.best import best_points
from spheredec._search.keep import SLACK, TIE
from spheredec._search.problem import Problems
from spheredec._search.structure import Structure
from spheredec._team import Team

ExactNorms = Callable[[Integers], Array]


def relevant_steps(view: View, m: int, norms: ExactNorms | None, most: int, team: Team) -> tuple[Integers, bool]:
    """Return one of each pair of relevant vectors, in the view's coefficients, and whether all is sure.

    `norms` gives exact squared lengths, where the lattice has them.
    """
    problems = view.pose(np.zeros((1, m), np.int64), None).problems
    n, structure = problems.target.shape[1], view.structure
    parts = structure.pieces if structure.pieces and not structure.tiered else (structure,)
    classes = sum(2 ** len(part.levels) - 1 for part in parts)
    if 2 * classes > most:
        raise refuse(2.0 * classes, most)
    found: list[tuple[Integers, bool]] = []
    for part in parts:
        piece = problems.on_levels(part.levels)

        def work(chunk: slice, piece: Problems = piece, part: Structure = part) -> None:
            found.append(_search_classes(piece, part, n, chunk, norms, team))

        team.in_chunks(2 ** len(part.levels) - 1, work, len(part.levels) ** 2)
    return np.concatenate([vectors for vectors, _ in found]), all(sure for _, sure in found)


def _search_classes(
    problems: Problems, part: Structure, n: int, chunk: slice, norms: ExactNorms | None, team: Team
) -> tuple[Integers, bool]:
    classes = np.arange(chunk.start + 1, chunk.stop + 1)[:, None] >> np.arange(len(part.levels)) & 1
    halves = problems._replace(target=to_lanes(classes @ problems.mu[0, :, :, 0].T / 2))
    best = best_points(halves, None, len(classes), 5, part, np.inf, team)
    vectors = np.zeros((len(classes), 5, n), np.int64)
    vectors[..., part.levels] = 2 * best.points - classes[:, None]
    relevant = best.distance[:, 2] > best.distance[:, 0] * (1 + TIE)
    sure = best.finished.copy()
    if norms is not None:
        # The three shortest pairs decide it, unless float64 cannot tell all three apart.
        close = np.flatnonzero(best.distance[:, 2] <= best.distance[:, 0] * (1 + SLACK))
        lengths = norms(vectors[close].reshape(-1, n)).reshape(-1, 5)
        least = lengths.min(axis=1, keepdims=True) if len(close) else lengths[:, :1]
        crowded = best.distance[close, 4] <= best.distance[close, 0] * (1 + SLACK)
        relevant[close] = (lengths == least).sum(axis=1) <= 2
        sure[close] &= ~(crowded & (least[:, 0] >= 0.5 / SLACK) & (lengths != least).any(axis=1))
        vectors[close, 0] = vectors[close, np.argmin(lengths, axis=1)]
    return vectors[relevant, 0], bool(sure.all())
