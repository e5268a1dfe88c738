"""The k nearest points to each of many targets, with one basis or with a basis for each."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spheredec._batch import Batch
from spheredec._compiled.arrays import Array, Floats, Integers
from spheredec._errors import InputError
from spheredec._inputs import is_integer, place
from spheredec._lattice.points import Points, Sheet, fields, select
from spheredec._lattice.preparation import BOUNDED, prepare
from spheredec._lattice.views import FloatView, Posed, View, as_floats, beyond_float
from spheredec._reduction.exact import require_independent, to_float
from spheredec._reduction.frames import REDUCE, REORDER, make_frames
from spheredec._search.ball import TooManyPointsError, ball_points, recentred
from spheredec._search.best import Best, best_points
from spheredec._search.problem import isolate
from spheredec._search.rounding import cancellation_error, origin_distances
from spheredec._team import Team, first_chunk

Write = Callable[[Integers | slice, Points], None]

_MOST_CONTENDERS = 200_000
_MOST_RESULTS = 1 << 27  # numbers in the k points of one target
# Beyond these, a basis deserves the full preparation that a `Lattice` gets.
_HIGHEST_IN_LANES = 24
_MOST_TARGETS_IN_LANES = 256


def check_k(k: int, n: int, bounds: Array | None) -> None:
    """Refuse a k that the bounds or the memory cannot supply."""
    if bounds is not None and np.isfinite([to_float(value) for value in bounds.flat]).all():
        size = math.prod(bounds[1] - bounds[0] + 1)
        if k > size:
            raise InputError(f"k: {k} points were asked for, but the bounds hold only {size}")
    if k * n > _MOST_RESULTS:
        raise InputError(f"k: {k} is too large; in dimension {n} the limit is {_MOST_RESULTS // n}")


def _new_sheet(basis: Array, targets: Array, count: int, k: int) -> Sheet:
    n, m = basis.shape[-2:]
    return Sheet(count, k, n, m, integer_basis=is_integer(basis), integer_targets=is_integer(targets))


def nearest_to_each(view: View, basis: Array, targets: Array, k: int, bounds: Array | None, team: Team) -> Points:
    """Answer `(..., m)` targets on one basis. The result's leading axes are `(count, k)`."""
    count = math.prod(targets.shape[:-1])
    if 0 < count <= first_chunk(k * basis.size) and isinstance(view, FloatView):
        team.items = count
        answers, far = _attempt(view, targets.reshape(count, -1), k, bounds, team)
        if far is None:  # the usual small call, which needs no sheet
            return answers
    sheet = _new_sheet(basis, targets, count, k)
    batch = Batch(targets, 1, targets.shape[:-1])

    def work(chunk: slice) -> None:
        _answer(view, batch[chunk], chunk, k, bounds, team, sheet.write)

    team.in_chunks(count, work, k * basis.size)
    return sheet.result()


def nearest_with_own_bases(
    bases: Array, targets: Array, shape: tuple[int, ...], k: int, bounds: Array | None, team: Team
) -> Points:
    """Answer targets whose bases differ. The result's leading axes are `(count, k)`."""
    count, (n, m) = math.prod(shape), bases.shape[-2:]
    sheet = _new_sheet(bases, targets, count, k)
    all_bases, all_targets = Batch(bases, 2, shape), Batch(targets, 1, shape)
    reduction = "auto" if bounds is None else BOUNDED

    def name(source: int) -> str:
        return "basis" + place(np.unravel_index(source, all_bases.own_shape))

    def own_view(source: int, targets_expected: int) -> View:
        basis = all_bases.own(np.array([source]))[0]
        return prepare(basis, reduction, team, targets=targets_expected, name=name(source))

    def in_lanes(chunk: slice) -> None:
        distinct, sources = np.unique(all_bases.sources(chunk), return_inverse=True)
        chunk_bases, rows = all_bases.own(distinct), all_targets[chunk]
        wide = beyond_float(chunk_bases)
        mode = REDUCE if bounds is None else REORDER
        frames, sound = make_frames(as_floats(chunk_bases, wide), sources, mode, team.meter())
        view = FloatView(frames, None, integer=is_integer(bases), bounded=bounds is not None)
        answers, again = _attempt(view, rows, k, bounds, team)
        sheet.write(chunk, answers)
        for item in np.flatnonzero(_either(~sound | wide[sources], again)):
            row = slice(chunk.start + item, chunk.start + item + 1)
            _answer(own_view(distinct[sources[item]], 1), rows[item : item + 1], row, k, bounds, team, sheet.write)

    def one_basis(source: int, positions: Integers) -> None:
        view = own_view(source, len(positions))
        stride = max(1, (1 << 17) // (k * n * m))
        for start in range(0, len(positions), stride):
            rows = positions[start : start + stride]
            _answer(view, all_targets[rows], rows, k, bounds, team, sheet.write)

    if count and n > m:
        require_independent(all_bases.own(np.zeros(1, np.int64))[0], name(0))
    if n <= _HIGHEST_IN_LANES and count <= _MOST_TARGETS_IN_LANES * all_bases.distinct:
        team.in_chunks(count, in_lanes, 8 * k * n * m)
    elif count:
        positions = np.argsort(all_bases.sources(slice(0, count)), kind="stable").reshape(all_bases.distinct, -1)
        team.share(partial(one_basis, source, rows) for source, rows in enumerate(positions))
    return sheet.result()


def _answer(
    view: View, targets: Array, rows: Integers | slice, k: int, bounds: Array | None, team: Team, write: Write
) -> None:
    """Answer some targets on a shared view, turning to exact arithmetic for those that need it."""
    answers, far = _attempt(view, targets, k, bounds, team)
    if far is None:
        write(rows, answers)
        return
    positions = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
    write(positions[~far], select(answers, ~far))
    write(positions[far], _attempt(view.exact, targets[far], k, bounds, team)[0])


def _either(flags: Any, others: Array | None) -> Any:
    return flags if others is None else others if flags is None else flags | others


def _attempt(view: View, targets: Array, k: int, bounds: Array | None, team: Team) -> tuple[Points, Array | None]:
    """Return answers `(count, k)`, and flags if there are any that this view could not give."""
    problems, box, _, again = posed = view.pose(targets, bounds)
    grain = view.grain if is_integer(targets) else math.inf
    if box is not None:  # the search may rewrite these, and settling needs them as they were
        problems, box = problems._replace(target=problems.target.copy()), box._replace(slope=box.slope.copy())
    best = best_points(problems, box, len(targets), k, view.structure, grain, team)
    in_doubt = np.count_nonzero(best.doubtful)
    if in_doubt and not view.shared:
        again = _either(again, best.doubtful)
    elif in_doubt:
        for item in np.flatnonzero(best.doubtful & ~_either(~best.finished, again)).tolist():
            best.finished[item] = _settle(view, posed, best, item, targets[item], team)
    answers, far = view.assemble(posed.origins, best.points, targets)
    answers.exact.T[...] = best.finished
    if k > 1:
        order = np.argsort(answers.squared_distance, axis=1, kind="stable")
        answers = Points(*(field[np.arange(len(order))[:, None], order] for field in fields(answers)))
    return answers, _either(again, far)


def _settle(view: View, posed: Posed, best: Best, item: int, target: Array, team: Team) -> bool:
    """Decide a near tie by exact distances. Return whether it could be decided."""
    points, structure = best.points[item], view.structure
    k, n = points.shape
    by_parts = k == 1 and structure.pieces and not structure.tiered
    for piece in structure.pieces if by_parts else (structure._replace(levels=np.arange(n)),):
        problems, box = isolate(posed.problems, posed.box, item)
        problems, box = problems.on_levels(piece.levels), box and box.on_levels(piece.levels)
        last, error = points[-1, piece.levels], 0.0
        moved = recentred(problems, box, last)
        if piece.skewed or any(each.skewed for each in piece.pieces):
            distances = origin_distances(moved[0], 1), origin_distances(problems, 1)
            error = cancellation_error(problems, box, last[None], *distances)[0]
        try:
            ball = ball_points(*moved, 2 * error, piece, _MOST_CONTENDERS + k, team)
        except TooManyPointsError:
            return False
        if not ball.finished:
            return False
        contenders: Floats = np.repeat(points[-1:], len(ball.points), axis=0)
        contenders[:, piece.levels] += ball.points
        contenders = np.unique(np.concatenate([contenders, points]), axis=0)
        points[:] = contenders[view.exact.ranking(posed.origins[item], contenders, target)[:k]]
    return True
