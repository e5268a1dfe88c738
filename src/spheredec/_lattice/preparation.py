"""Choose and make the view of one basis: in floating point if it can be, otherwise exactly."""

import numpy as np

from spheredec._compiled.arrays import Array, Floats, plain
from spheredec._inputs import is_integer
from spheredec._lattice.views import ExactView, FloatView, View, beyond_float
from spheredec._reduction.bkz import bkz
from spheredec._reduction.exact import Orthogonal, lll_transform, product, require_independent, to_integers
from spheredec._reduction.frames import REDUCE, REORDER, RESUME, SIZE_REDUCE, make_frames
from spheredec._team import Team

REDUCTIONS = ("auto", "lll", "bkz", "none")
BOUNDED = "bounded"  # in place of a reduction: bounds allow only a change of order

_MODES = {BOUNDED: REORDER, "none": SIZE_REDUCE}
_CHECK_RANK_FIRST = 64  # from this dimension, a refusal should not wait for the compiler or LLL


def prepare(basis: Array, reduction: str, team: Team, *, targets: int = 100, name: str = "basis") -> View:
    """Return a view for searching. With "auto", the effort suits that many targets."""
    n, m = basis.shape
    if n > m or (n >= _CHECK_RANK_FIRST and basis.dtype.kind == "f"):
        require_independent(basis, name)
    view: View | None = _float_view(basis, reduction, _MODES.get(reduction, REDUCE), team)
    if view is None:
        require_independent(basis, name)
        view = ExactView(basis, _exact_transform(basis, reduction), bounded=reduction == BOUNDED)
    if reduction not in ("auto", "bkz"):
        return view
    improvement = bkz(*view.levels, team, targets if reduction == "auto" else None)
    if improvement is None:
        return view
    transform = product(improvement.astype(np.int64), view.transform)
    if isinstance(view, ExactView):
        return ExactView(basis, transform, bounded=False)
    if np.abs(transform).max() >= 2**50:
        return view
    return _float_view(basis, reduction, RESUME, team, plain(transform)) or view


def _float_view(basis: Array, reduction: str, mode: int, team: Team, start: Floats | None = None) -> FloatView | None:
    if beyond_float(basis).any():
        return None
    frames, sound = make_frames(plain(basis[None]), None, mode, team.meter(), start)
    return FloatView(frames, basis, integer=is_integer(basis), bounded=reduction == BOUNDED) if sound[0] else None


def _exact_transform(basis: Array, reduction: str) -> Array:
    whole, _ = to_integers(basis)
    identity = np.eye(len(basis), dtype=np.int64).astype(object)
    if reduction == BOUNDED:
        return identity[np.argsort((whole * whole).sum(axis=1), kind="stable")]
    if reduction != "none":
        return lll_transform(whole)
    orthogonal = Orthogonal(product(whole, whole.T))
    for index, row in enumerate(orthogonal.rows):  # size reduction alone
        identity[index, :index] = [-value for value in orthogonal.babai(row, 1, None)[0]]
    return identity
