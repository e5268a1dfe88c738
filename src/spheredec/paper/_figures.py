"""The paper's four figures, and a fifth for running time."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from spheredec._plots import Curve, Panel, curves
from spheredec.paper._experiments import SNRS
from spheredec.paper._summary import FORMS, Series, series

FIGURES = ("flops.png", "gain.png", "gain-2pam.png", "gain-4pam.png", "time.png")

_REDUCTIONS = {"plain": "without reduction", "lll": "with LLL"}
_CHANNELS = {"pam": "the paper's channel: unit-variance entries", "unit": "entries of variance 1/n"}
_BARS = "bars: one standard error over the bases"

Rows = list[dict[str, Any]]


def _curve(label: str, data: Series, colour: int, *, dashed: bool) -> Curve:
    interval = np.maximum(data.value - data.error, data.value / 10), data.value + data.error
    return Curve(label, data.n, data.value, interval, colour, dashed, data.capped)


def _flops(rows: Rows, name: str) -> Panel:
    lines = [
        _curve(f"{form}-based {age}", series(rows, f"flops_{age}", name, form), colour, dashed=age == "old")
        for (colour, form), age in itertools.product(enumerate(FORMS), ("old", "new"))
    ]
    return Panel("Dimension", "Flops (a lower bound where capped)", lines, _REDUCTIONS[name], logarithmic=True)


def _gains(rows: Rows, quantity: str, word: str) -> list[Curve]:
    return [
        _curve(f"{form}-based {word} {said}", series(rows, quantity, name, form), colour, dashed=name == "plain")
        for (colour, form), (name, said) in itertools.product(enumerate(FORMS), _REDUCTIONS.items())
    ]


def _pam_gains(rows: Rows, name: str, levels: int) -> Panel:
    lines = [
        _curve(
            f"{form}-based, {snr} dB", series(rows, "flops_gain", name, form, levels, snr), colour, dashed=form == "H"
        )
        for form, (colour, snr) in itertools.product(FORMS, enumerate(SNRS))
    ]
    return Panel("Dimension", "Gain in flops", lines, _CHANNELS[name])


def draw_figures(folder: Path, rows: Rows) -> None:
    """Write all five into a folder."""
    flops, gain, two, four, time = (folder / name for name in FIGURES)
    curves(flops, f"Flops to decode one vector ({_BARS})", [_flops(rows, name) for name in _REDUCTIONS])
    intops = [  # the two forms make the same integer operations, but for the first layer
        _curve(f"intops {said}", series(rows, "intops_gain", name, "G"), 2, dashed=name == "plain")
        for name, said in _REDUCTIONS.items()
    ]
    panel = Panel("Dimension", "Gain: old over new", [*_gains(rows, "flops_gain", "flops"), *intops], _BARS)
    curves(gain, "What the new projection saves on lattices", [panel])
    for path, levels in ((two, 2), (four, 4)):
        curves(
            path,
            f"{levels}-PAM at three values of Eb/N0 ({_BARS})",
            [_pam_gains(rows, name, levels) for name in _CHANNELS],
        )
    panel = Panel("Dimension", "Gain: old over new", _gains(rows, "seconds_gain", "time"), _BARS)
    curves(time, "Running time, with counting compiled out", [panel])
