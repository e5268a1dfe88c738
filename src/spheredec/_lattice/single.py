"""One target to a call, as in a user's loop: the usual three kernels, in working space that is kept."""

import math

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._compiled.processor import LANES
from spheredec._lattice.assembly import assemble_points
from spheredec._lattice.centring import centre_targets
from spheredec._lattice.frame_steps import new_work
from spheredec._lattice.points import Points
from spheredec._lattice.views import FloatView, View
from spheredec._search.problem import Problems
from spheredec._search.quick import QuickSearch

_MOST_LEVELS = 32


class _Single:
    """Answers targets on one view, for one caller at a time."""

    def __init__(self, view: FloatView) -> None:
        frames = self._frames = view.frames
        n, m = frames.high.shape[1:3]
        self._integer, self._search = view.integer, QuickSearch(1, n)
        self._plans = QuickSearch.plan(math.inf), QuickSearch.plan(view.grain)
        self._problems = Problems(frames.mu, frames.weight, frames.spread, np.empty((1, n, LANES)))
        self._row, self._origin, self._far, self._work = (
            np.empty((1, m)),
            np.empty((1, n)),
            np.empty(1, bool),
            new_work(m),
        )
        self._results = np.empty((1, 1, n), np.int64), np.empty((1, 1, m), np.int64), np.empty((1, 1), np.int64)
        self._coefficients, self._point = self._results[0][0, 0], self._results[1][0, 0]
        self._point = self._point if view.integer else self._point.view(np.float64)
        self._distances = self._results[2][0].view(np.float64), self._results[2][0]

    def closest(self, target: Array) -> Points | None:
        frames, row, origin, far, work = self._frames, self._row, self._origin, self._far, self._work
        row[0], integer = target, target.dtype.kind != "f"
        if centre_targets(frames, row, integer, None, None, self._problems.target, origin, far, work):
            return None
        if not self._search.run(self._problems, self._plans[integer]):
            return None
        integer &= self._integer
        steps = self._search.found.coefficients
        if assemble_points(frames, origin, steps, row, self._integer, integer, *self._results, far, work):
            return None
        return Points(self._coefficients.copy(), self._point.copy(), self._distances[integer][0], np.True_)


class Singles:
    """Working spaces for any number of callers of one view."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._idle: list[_Single] = []

    def closest(self, target: Array) -> Points | None:
        """Answer one checked `(m,)` target, or return None if it needs the general route."""
        view = self._view
        if target.dtype == object or not isinstance(view, FloatView):
            return None
        if len(view.transform) > _MOST_LEVELS or view.structure.pieces or view.structure.skewed:
            return None
        try:
            single = self._idle.pop()
        except IndexError:
            single = _Single(view)
        found = single.closest(target)
        self._idle.append(single)
        return found
