"""The careful route, for an epoch that is ill-conditioned, nearly tied or hard.

The decorrelation is applied to Q and a in exact arithmetic. What is left is well conditioned, so
rounding it costs nothing, and it goes to the lattice search with its stronger reduction.
"""

import math

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec._errors import InputError
from spheredec._lattice.nearest import nearest_to_each
from spheredec._lattice.preparation import prepare
from spheredec._reduction.exact import exact_ratio, product, to_integers, unimodular_inverse
from spheredec._team import Team

_ROUNDS = 2  # the first may rest on a factor that has hardly a correct digit


def _lower_factor(whole: Array, denominator: int, name: str) -> Array:
    try:
        return np.linalg.cholesky(exact_ratio(whole, denominator))
    except np.linalg.LinAlgError:
        raise InputError(f"{name}: is not positive definite") from None


def resolve_carefully(a: Floats, Q: Floats, k: int, team: Team, name: str) -> tuple[Array, Floats, float, bool]:
    """Return the k best candidates as Python integers, their norms, the success rate, and whether they are exact."""
    from scipy.linalg import solve_triangular

    whole, denominator = to_integers(Q)
    whole, denominator, transform = whole + whole.T, 2 * denominator, np.eye(len(a), dtype=np.int64)
    for _ in range(_ROUNDS):
        reduction = prepare(_lower_factor(whole, denominator, name), "lll", team, name=name).transform
        whole, transform = product(product(reduction, whole), reduction.T), product(reduction, transform)
    lower = _lower_factor(whole, denominator, name)
    numerators, below = to_integers(a)
    moved = product(transform, numerators[:, None])[:, 0]
    origin = (2 * moved + below) // (2 * below)
    # Reversed, so that the best determined ambiguity is the search's first level.
    basis = np.ascontiguousarray(solve_triangular(lower, np.eye(len(a)), lower=True).T[::-1, ::-1])
    target = solve_triangular(lower, exact_ratio(moved - origin * below, below), lower=True)[::-1]
    found = nearest_to_each(prepare(basis, "auto", team, targets=1, name=name), basis, target[None], k, None, team)
    integers = product(found.coefficients[0, :, ::-1] + origin, unimodular_inverse(transform).T)
    success_rate = math.prod(math.erf(1 / (math.sqrt(8) * deviation)) for deviation in np.diagonal(lower))
    return integers, found.squared_distance[0], success_rate, bool(found.exact.all())
