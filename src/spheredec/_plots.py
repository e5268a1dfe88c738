"""Figures, drawn without a screen and written whole."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from spheredec._compiled.arrays import Array, Floats
from spheredec._storage import whole_file

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # told apart with any colour vision


class Curve(NamedTuple):
    """Points joined by a line, with the ends of their error bars."""

    label: str
    x: Array
    y: Array
    interval: tuple[Array, Array] | None = None
    colour: int = 0
    dashed: bool = False
    capped: Array | None = None  # flags for points that were not measured in full


class Panel(NamedTuple):
    """One pair of axes."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    title: str = ""
    logarithmic: bool = False


def _save(figure: Figure, title: str, path: Path) -> None:
    figure.suptitle(title, fontsize=11, parse_math=False)  # a file's name may hold dollar signs
    with whole_file(path, binary=True) as stream, mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format=path.suffix.lower()[1:], dpi=110)


def _draw(axes: Any, curve: Curve) -> None:
    colour, marker = _COLOURS[curve.colour], "s" if curve.dashed else "o"
    capped = np.zeros(len(curve.x), bool) if curve.capped is None else curve.capped
    style = {"color": colour, "marker": marker, "markersize": 4.5}
    axes.plot(
        curve.x, np.where(capped, np.nan, curve.y), linestyle="--" if curve.dashed else "-", label=curve.label, **style
    )
    if capped.any():
        axes.plot(curve.x, curve.y, linestyle=":", linewidth=0.9, color=colour, zorder=1)
        axes.plot(curve.x[capped], curve.y[capped], linestyle="", markerfacecolor="white", **style)
    if curve.interval is not None:
        axes.vlines(curve.x, *curve.interval, color=colour, linewidth=1, zorder=1)


def curves(path: Path, title: str, panels: Sequence[Panel]) -> None:
    """Draw panels side by side. Capped points are hollow, and the legend says so."""
    figure = Figure(figsize=(3.2 + 3.6 * len(panels), 4.4), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for curve in panel.curves:
            _draw(axes, curve)
        if any(curve.capped is not None and curve.capped.any() for curve in panel.curves):
            axes.plot([], [], "o:", color="grey", markerfacecolor="white", label="capped: searches cut short")
        if panel.logarithmic and any((curve.y > 0).any() for curve in panel.curves):
            axes.set_yscale("log")
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize=10)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    _save(figure, title, path)


def voronoi_cells(path: Path, title: str, basis: Floats) -> None:
    """Draw the cells of the plane lattice with this reduced `(2, 2)` basis."""
    from scipy.spatial import HalfspaceIntersection

    reach = 2.6 * np.linalg.norm(basis, axis=1).max()
    neighbours = np.array([each for each in itertools.product((-1, 0, 1), repeat=2) if any(each)]) @ basis / reach
    walls = np.column_stack([neighbours, -(neighbours**2).sum(axis=1) / 2])
    corners = HalfspaceIntersection(walls, np.zeros(2)).intersections * reach
    cell = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    counts = np.minimum(np.ceil(reach * np.abs(np.linalg.inv(basis)).sum(axis=0)) + 1, 150).astype(int)
    points = np.array(list(itertools.product(*(range(-count, count + 1) for count in counts)))) @ basis
    figure = Figure(figsize=(5.4, 5.4), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(
        PolyCollection(list(points[:, None] + cell), facecolors="none", edgecolors="grey", linewidths=0.8)
    )
    axes.fill(*cell.T, color=_COLOURS[0], alpha=0.25)
    axes.plot(*points.T, "o", color=_COLOURS[0], markersize=3)
    axes.quiver([0, 0], [0, 0], *basis.T, color=_COLOURS[1], angles="xy", scale_units="xy", scale=1, zorder=3)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    _save(figure, title, path)
