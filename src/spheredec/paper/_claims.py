"""The paper's claims, each beside the measured value. Tolerances are stated with the claim."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spheredec.paper._experiments import SNRS
from spheredec.paper._summary import FORMS, Series, series

Rows = list[dict[str, Any]]

_TOP = 60  # the dimension that the paper quotes


@dataclass(frozen=True)
class Claim:
    """One statement of the paper, checked.

    Attributes:
        claim: What the paper says, with the test applied.
        measured: What this run found. "Capped" marks a figure from searches that were cut short.
        reproduced: Whether that passes the test.
        reason: If not, the likely cause.

    >>> sd.paper.Claim("The gain is above 1", "1.4", True, "").reproduced
    True
    """

    __module__ = "spheredec.paper"

    claim: str
    measured: str
    reproduced: bool
    reason: str


def _claim(
    text: str, measured: str, reproduced: Any, reason: str = "Too few bases, or searches capped too early."
) -> Claim:
    return Claim(text, measured, bool(reproduced), "" if reproduced else reason)


def _mark(data: Series) -> str:
    return " (capped)" if data.capped[data.n == _TOP].any() else ""


def _lattice_claims(rows: Rows) -> Iterator[Claim]:
    gain = {(name, form): series(rows, "flops_gain", name, form) for name in ("plain", "lll") for form in FORMS}
    whole = {
        form: (gain["lll", form].n[~gain["lll", form].capped], gain["lll", form].value[~gain["lll", form].capped])
        for form in FORMS
    }
    fits = {form: (np.polyfit(*points, 1)[0], np.corrcoef(*points)[0, 1] ** 2) for form, points in whole.items()}
    yield _claim(
        "The gain in flops grows linearly with the dimension (R² ≥ 0.97)",
        f"With LLL, up to n = {whole['G'][0].max()}: "
        + "; ".join(f"{form} {slope:.3f} a dimension, R² {fit:.3f}" for form, (slope, fit) in fits.items()),
        all(slope > 0 and fit >= 0.97 for slope, fit in fits.values()),
    )

    avoided = {key: 100 * (1 - 1 / data.at(_TOP)) for key, data in gain.items()}
    yield _claim(
        "About 75 % of the flops are avoided at n = 60 (70 to 80 % for the better form)",
        "; ".join(
            f"{said}: G {avoided[name, 'G']:.1f} %, H {avoided[name, 'H']:.1f} %{_mark(gain[name, 'H'])}"
            for name, said in (("lll", "With LLL"), ("plain", "without"))
        ),
        70 <= max(avoided["lll", form] for form in FORMS) <= 80,
    )

    ratios = {
        age: np.divide(*(series(rows, f"flops_{age}", "plain", form).value for form in "HG")) for age in ("old", "new")
    }
    yield _claim(
        "G-based and H-based algorithms cost about the same (within a factor 1.5)",
        "H over G, without reduction: "
        + "; ".join(f"{age} {each.min():.2f} to {each.max():.2f}" for age, each in ratios.items()),
        all(1 / 1.5 <= each.min() <= each.max() <= 1.5 for each in ratios.values()),
        "The new ones do. Most nodes lie in the upper layers, where the old H-based update is longer than the old "
        "G-based sum, so those two drift apart as n grows.",
    )

    changes = []
    for form in FORMS:
        plain, reduced = gain["plain", form], gain["lll", form]
        changes += [100 * (reduced.at(n) / plain.at(n) - 1) for n in plain.n[~plain.capped]]
    yield _claim(
        "LLL does not change the gain substantially (within 15 %)",
        f"{min(changes):+.0f} to {max(changes):+.0f} %, where nothing is capped",
        max(np.abs(changes)) <= 15,
    )

    intops = series(rows, "intops_gain", "lll", "H")
    penalty = 100 * (1 / intops.at(_TOP) - 1)
    yield _claim(
        "The penalty in intops converges to 15 % (10 to 20 %)",
        f"{penalty:.1f} % at n = 60, with LLL{_mark(intops)}",
        10 <= penalty <= 20,
    )

    flops = {name: series(rows, "flops_old", name, "H") for name in ("lll", "plain")}
    times = {name: data.at(_TOP) / series(rows, "intops_old", name, "H").at(_TOP) for name, data in flops.items()}
    yield _claim(
        "The old H-based algorithm has roughly 10 flops for each intop at n = 60 (7 to 13)",
        f"{times['lll']:.1f} with LLL{_mark(flops['lll'])}; {times['plain']:.1f} without{_mark(flops['plain'])}",
        7 <= times["lll"] <= 13,
    )

    time = {key: series(rows, "seconds_gain", *key) for key in gain}
    yield _claim(
        "The H-based algorithm without reduction runs 1.7 to 2.7 times as fast at n = 60",
        f"H {time['plain', 'H'].at(_TOP):.2f}, G {time['plain', 'G'].at(_TOP):.2f}{_mark(time['plain', 'H'])}; "
        f"with LLL, H {time['lll', 'H'].at(_TOP):.2f}, G {time['lll', 'G'].at(_TOP):.2f}{_mark(time['lll', 'H'])}",
        1.7 <= time["plain", "H"].at(_TOP) <= 2.7,
        "Today's compilers put the old algorithm's row update on vector instructions, so the flops saved are cheap; "
        "both versions spend their time on mispredicted branches, and the new one has more of those.",
    )


def _share(wins: list[bool]) -> str:
    return f"{sum(wins)} of {len(wins)} points"


def _constellation_claims(rows: Rows) -> Iterator[Claim]:
    gain = {key: series(rows, "flops_gain", *key) for key in itertools.product(("pam", "unit"), FORMS, (2, 4), SNRS)}

    def wins(higher: tuple[Any, ...], lower: tuple[Any, ...]) -> list[bool]:
        common = np.intersect1d(gain[higher].n[~gain[higher].capped], gain[lower].n[~gain[lower].capped])
        return [gain[higher].at(n) > gain[lower].at(n) for n in common]

    by_form = {
        name: [win for rest in itertools.product((2, 4), SNRS) for win in wins((name, "G", *rest), (name, "H", *rest))]
        for name in ("pam", "unit")
    }
    yield _claim(
        "For finite constellations the gain is higher for G (at 90 % of the uncapped points)",
        f"{_share(by_form['pam'])}; with entries of variance 1/n, {_share(by_form['unit'])}",
        np.mean(by_form["pam"]) >= 0.9,
        "The old G-based algorithm pays 2(n − i) flops for a node on layer i, and the old H-based one 2i, so G "
        "gains more only while most nodes lie in the lower half. That holds at moderate n and low SNR. Beyond "
        "them, the work probably goes into undoing wrong decisions in the upper layers.",
    )
    pairs = itertools.product(FORMS, (2, 4), itertools.pairwise(SNRS))
    by_snr = [
        win
        for form, levels, (low, high) in pairs
        for win in wins(("pam", form, levels, low), ("pam", form, levels, high))
    ]
    yield _claim(
        "The gain is higher at low SNR (at 90 % of the uncapped points)", _share(by_snr), np.mean(by_snr) >= 0.9
    )
    by_size = [
        win
        for form, snr in itertools.product(FORMS, SNRS)
        for win in wins(("pam", form, 4, snr), ("pam", form, 2, snr))
    ]
    yield _claim(
        "4-PAM gains more than 2-PAM (at 90 % of the uncapped points)", _share(by_size), np.mean(by_size) >= 0.9
    )


def check_claims(rows: Rows) -> list[Claim]:
    """Check every claim against a run's rows."""
    return [*_lattice_claims(rows), *_constellation_claims(rows)]


def as_markdown(claims: list[Claim]) -> str:
    """Return the claims as a table."""
    lines = ["| Claim | Measured | Reproduced |", "|---|---|---|"]
    lines += [
        f"| {each.claim} | {each.measured} | {'Yes' if each.reproduced else f'No. {each.reason}'} |" for each in claims
    ]
    return "\n".join(lines) + "\n"
