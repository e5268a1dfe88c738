"""Find where a basis lets one search be divided into smaller ones.

Parts are sets of levels that are orthogonal to the rest. Tiers are a run of fine levels under a run
of far coarser ones, which can nearly always be decided first.
"""

from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats, Integers

_TIER_GAP = 1e6  # between the least coarse weight and the sum of the fine ones
_MOST_SKEW = 300.0  # the sum of each basis vector's length times its dual's


class Structure(NamedTuple):
    """How some levels divide. With no pieces, they are searched whole."""

    levels: Integers  # counted within the structure that holds this one
    pieces: tuple["Structure", ...] = ()
    tiered: bool = False  # the pieces are (fine, coarse) rather than parts
    skewed: bool = False  # the basis is so far from orthogonal that sums over its levels cancel


WHOLE = Structure(np.zeros(0, np.int64))


def _is_skewed(mu: Floats, weight: Floats) -> bool:
    with np.errstate(all="ignore"):
        products = (weight @ mu**2) * (np.linalg.inv(mu) ** 2 @ (1 / weight))
        return not np.sqrt(products).sum() < _MOST_SKEW


def _parts(linked: Array) -> list[Integers]:
    linked = linked + linked.T
    unassigned, parts = np.ones(len(linked), bool), []
    while unassigned.any():
        members = newest = np.arange(len(linked)) == np.argmax(unassigned)
        while newest.any():
            newest = linked[newest].any(axis=0) & ~members
            members = members | newest
        parts.append(np.flatnonzero(members))
        unassigned &= ~members
    return parts


def find_structure(mu: Floats, weight: Floats, negligible: float, *, tiers: bool) -> Structure:
    """Return the structure of one basis; entries of `mu` up to `negligible` count as zero."""

    def divide(levels: Integers, inner: Integers) -> Structure:
        linked = np.abs(mu[np.ix_(levels, levels)]) > negligible
        pieces = [] if linked[0].all() else _parts(linked)
        if len(pieces) > 1:
            return Structure(inner, tuple(divide(levels[piece], piece) for piece in pieces))
        own = weight[levels]
        cuts = np.flatnonzero(np.minimum.accumulate(own[::-1])[-2::-1] / _TIER_GAP > np.cumsum(own)[:-1])
        if tiers and len(cuts):
            pieces = np.split(np.arange(len(levels)), [cuts[0] + 1])
            return Structure(inner, tuple(divide(levels[piece], piece) for piece in pieces), tiered=True)
        return Structure(inner, skewed=_is_skewed(mu[np.ix_(levels, levels)], own))

    everything = np.arange(len(weight))
    return divide(everything, everything)
