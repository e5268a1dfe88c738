"""The commands that run for long, resume, and scale out."""

import contextlib
import dataclasses
import json as json_module
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import spheredec as sd
from spheredec._cli.console import progress_shown, say
from spheredec._cli.options import (
    ConstellationName,
    Json,
    Numbering,
    Scheduler,
    Seed,
    Workers,
    parse_constellation,
    parse_snrs,
)
from spheredec._cli.results import print_table
from spheredec._files.reader import File
from spheredec._files.writer import Result, as_json
from spheredec._pieces import cluster

_FOLDER = "A folder for the plots, the numbers, and the record from which a stopped run resumes."


@contextlib.contextmanager
def _running(label: str, workers: int | None, scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Give the arguments that say where an experiment runs."""
    place = contextlib.nullcontext((None, workers)) if scheduler is None else cluster(scheduler)
    with place as (executor, threads), progress_shown(label):
        yield {"executor": executor, "workers": threads if workers is None else workers}


def ber(
    streams: Annotated[int, Option(help="Transmit antennas.")],
    receive: Annotated[int, Option(help="Receive antennas.")],
    constellation: ConstellationName,
    snr: Annotated[
        str, Option(metavar="FIRST:LAST:STEP", help="In dB at each receive antenna; or values joined by commas.")
    ],
    output: Annotated[Path | None, Option("--output", "-o", metavar="DIR", help=_FOLDER)] = None,
    detectors: Annotated[str, Option(help="Any of ml, zf and mmse, joined by commas.")] = "ml,zf,mmse",
    correlation: Annotated[float, Option(help="Between neighbouring antennas, at both ends.")] = 0.0,
    channels: Annotated[
        str | None, Option(metavar="FILE", help="Measured (..., receive, streams) channels to draw from.")
    ] = None,
    errors: Annotated[int, Option(help="Run each point until it has this many vector errors.")] = 200,
    max_vectors: Annotated[int, Option(help="Or until it has sent this many vectors.")] = 1_000_000,
    seed: Seed = 0,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    numbering: Numbering = None,
) -> None:
    """Simulate a link: bit, symbol and vector error rates against SNR."""
    from spheredec.mimo._simulation import table

    link = parse_constellation(constellation, numbering), streams, receive, parse_snrs(snr)
    measured = None if channels is None else File(channels, numbering).array("H", "channels")
    with _running("simulating", workers, scheduler) as where:
        rates = sd.mimo.simulate(
            *link,
            detectors=[name.strip().lower() for name in detectors.split(",")],
            correlation=correlation,
            channels=measured,
            errors=errors,
            max_vectors=max_vectors,
            seed=seed,
            output=output,
            **where,
        )
    if json:
        sys.stdout.write(as_json(dataclasses.asdict(rates)))
        return
    rows = list(table(rates))
    fields = {name: [row[name] for row in rows] for name in ("detector", "snr_db", "vectors")}
    fields |= {
        name: [f"{row[name]:.3e}" for row in rows]
        for name in ("bit_rate", "bit_low", "bit_high", "symbol_rate", "vector_rate")
    }
    print_table(Result(fields, (len(rows),)))


def paper(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help=_FOLDER)],
    quick: Annotated[
        bool, Option("--quick", help="Fewer bases and lower caps: a minute instead of most of an hour.")
    ] = False,
    seed: Seed = 0,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Repeat the paper's simulations, and check its claims."""
    with _running("measuring", workers, scheduler) as where:
        claims = sd.paper.reproduce(output, quick=quick, seed=seed, **where)
    if json:
        print(json_module.dumps({"claims": list(map(vars, claims))}))
    else:
        for each in claims:
            print(
                f"{'yes' if each.reproduced else 'NO':4}{each.claim}",
                *filter(None, (each.measured, each.reason)),
                sep="\n      ",
            )
    say(f"figures and numbers are in {output}")
