"""From the counts for each basis to the means and gains that the paper plots."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array, Floats
from spheredec.paper._experiments import Counts, Point

FORMS = ("G", "H")


def _mean_and_error(name: str, values: Floats) -> dict[str, float]:
    if not len(values):
        return {name: np.nan, f"{name}_error": np.nan}
    return {name: float(values.mean()), f"{name}_error": float(values.std(ddof=1) / np.sqrt(len(values)))}


def summarise(point: Point, bases: list[Counts]) -> Iterator[dict[str, Any]]:
    """Yield a row for each form: means for one vector, and gains by the paper's formula, with standard errors."""

    def column(name: str, position: int) -> Floats:
        return np.array([each[name][position] for each in bases if name in each], float)

    for old, form in enumerate(FORMS):
        new = old + 2
        row: dict[str, Any] = {"series": point.series, "levels": point.levels, "snr_db": point.snr, "n": point.n}
        row |= {"form": form, "bases": point.bases, "vectors": point.vectors, "timed_bases": point.timed}
        row |= {
            "node_cap": point.cap,
            "capped_share": 1 - column("finished", old).sum() / (point.bases * point.vectors),
        }
        row["nodes"] = float(column("nodes", old).mean() / point.vectors)
        for name in ("flops", "intops", "seconds"):
            row |= _mean_and_error(f"{name}_old", column(name, old) / point.vectors)
            row |= _mean_and_error(f"{name}_new", column(name, new) / point.vectors)
            row |= _mean_and_error(f"{name}_gain", column(name, old) / column(name, new))
        yield row


class Series(NamedTuple):
    """One quantity against the dimension."""

    n: Array
    value: Floats
    error: Floats
    capped: Array

    def at(self, n: int) -> float:
        """Return the value in one dimension."""
        return float(self.value[self.n == n][0])


def series(
    rows: Iterable[dict[str, Any]], quantity: str, name: str, form: str, levels: int = 0, snr: int = 0
) -> Series:
    """Pick one curve out of the rows."""
    wanted = (name, form, levels, snr)
    chosen = [row for row in rows if (row["series"], row["form"], row["levels"], row["snr_db"]) == wanted]
    table = [(row["n"], row[quantity], row[f"{quantity}_error"], row["capped_share"]) for row in chosen]
    n, value, error, share = np.array([each for each in table if not np.isnan(each[1])]).T
    return Series(n.astype(int), value, error, share > 0)
