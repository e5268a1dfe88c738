"""Run the paper's experiments, resumably, and write their figures, numbers and claims."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from spheredec._inputs import whole_number
from spheredec._pieces import runner
from spheredec._storage import Record, is_counts, whole_file, write_table
from spheredec._team import progress_listener
from spheredec.paper._claims import Claim, as_markdown, check_claims
from spheredec.paper._experiments import COUNTED, Point, full_plan, measure, quick_plan
from spheredec.paper._summary import summarise


def _key(point: Point, index: int) -> str:
    """Name a piece by all that decides its counts, so that a stored run outlives a change of plan."""
    problem = f"{point.series} L={point.levels} snr={point.snr} n={point.n} N={point.vectors}"
    return f"{problem} cap={point.cap} #{index}{' timed' if index < point.timed else ''}"


def _is_result(value: Any) -> bool:
    return (
        isinstance(value, dict) and value.keys() >= set(COUNTED) and all(is_counts(each, 4) for each in value.values())
    )


def reproduce(
    output: str | os.PathLike[str],
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> list[Claim]:
    """Repeat the paper's simulations, and set each of its claims beside what was measured.

    Args:
        output: A folder for five figures, `numbers.csv`, `claims.md`, and the record from which the run resumes.
        quick: Fewer bases and lower caps: about a minute instead of most of an hour.
        seed: The same seed gives the same counts wherever the pieces run.
        workers: Local threads, or the number of workers that `executor` has.
        executor: Any `concurrent.futures` executor, in place of local threads.

    >>> claims = sd.paper.reproduce("paper-run", quick=True)  # doctest: +SKIP
    """
    from spheredec.paper._figures import FIGURES, draw_figures

    folder, plan, listener = Path(output), quick_plan() if quick else full_plan(), progress_listener.get()
    settings = {"quick": bool(quick), "seed": whole_number(seed, "seed", 0)}
    pieces = [(point, index) for point in plan for index in range(point.bases)]
    with (
        runner(workers, executor) as run,
        Record(folder, "paper", settings, (*FIGURES, "numbers.csv", "claims.md"), _is_result) as record,
    ):
        missing = [piece for piece in pieces if _key(*piece) not in record.results]
        results = run.results(partial(measure, *piece, seed) for piece in missing)
        for done, (piece, counts) in enumerate(zip(missing, results, strict=True), len(pieces) - len(missing) + 1):
            record.set(_key(*piece), counts)
            if listener:
                listener(done, len(pieces))
    rows = [
        row for point in plan for row in summarise(point, [record.results[_key(point, j)] for j in range(point.bases)])
    ]
    claims = check_claims(rows)
    write_table(folder / "numbers.csv", rows)
    with whole_file(folder / "claims.md") as stream:
        stream.write(as_markdown(claims))
    draw_figures(folder, rows)
    return claims
