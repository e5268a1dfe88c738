"""The commands on received signals and on GNSS ambiguities."""

from typing import Annotated

import numpy as np
from typer import Argument, Option

import spheredec as sd
from spheredec._cli.console import progress_shown
from spheredec._cli.options import (
    ConstellationName,
    Json,
    Numbering,
    Output,
    Timeout,
    Workers,
    as_vectors,
    parse_constellation,
)
from spheredec._cli.results import Destination
from spheredec._errors import InputError
from spheredec._files.reader import File
from spheredec._files.writer import Result


def detect(
    received: Annotated[str, Argument(help="y, (..., receive): a file, or FILE:NAME.")],
    channel: Annotated[str, Argument(help="H, (..., receive, streams): one channel, or one for each vector.")],
    constellation: ConstellationName,
    llr: Annotated[bool, Option("--llr", help="Print max-log values of ln P(1)/P(0) instead of decisions.")] = False,
    noise_variance: Annotated[
        float | None, Option(metavar="V", help="E|n|^2 for one sample. Needed with --llr.")
    ] = None,
    clip: Annotated[float | None, Option(metavar="C", help="Clip the LLRs to ±C, which is faster.")] = None,
    json: Json = False,
    output: Output = None,
    workers: Workers = None,
    timeout: Timeout = None,
    numbering: Numbering = None,
) -> None:
    """Find the most likely symbols x in y = H @ x + noise."""
    destination, points = (
        Destination(json, output, received, channel, constellation),
        parse_constellation(constellation, numbering),
    )
    if llr and noise_variance is None:
        raise InputError("--llr needs --noise-variance")
    if clip is not None and not llr:
        raise InputError("--clip needs --llr")
    y, H = File(received, numbering).array("y", "received"), File(channel, numbering).array("H", "channel")
    y = as_vectors(y, H.shape[-2]) if H.ndim == 2 else y
    with progress_shown("detecting"):
        if llr:
            values = sd.mimo.llr(y, H, points, noise_variance, clip=clip, workers=workers, timeout=timeout)
            result = Result({"llr": values}, values.shape[:-2])
        else:
            found, size = (
                sd.mimo.detect(y, H, points, noise_variance, workers=workers, timeout=timeout),
                len(points.points),
            )
            bits = ("bits",) if size > 1 and not size & (size - 1) else ()
            names = ("symbols", "indices", *bits, "squared_distance", "exact")
            result = Result({name: getattr(found, name) for name in names}, np.shape(found.exact))
    destination.send(result)


def gnss(
    ambiguities: Annotated[str, Argument(help="The float ambiguities, (..., n); or one file that holds a and Q.")],
    covariance: Annotated[str | None, Argument(help="Their covariance, (..., n, n).")] = None,
    candidates: Annotated[int, Option(help="How many candidates to print for each epoch.")] = 2,
    json: Json = False,
    output: Output = None,
    workers: Workers = None,
    timeout: Timeout = None,
    numbering: Numbering = None,
) -> None:
    """Fix carrier-phase ambiguities by integer least squares."""
    destination, first = Destination(json, output, ambiguities, covariance), File(ambiguities, numbering)
    if covariance is None and len(first.names) < 2:
        raise InputError(f"{first.label}: holds one array; give the covariance as a second file, or both as a and Q")
    a = first.array("a", "ambiguities", "ahat")
    Q = np.atleast_2d((first if covariance is None else File(covariance, numbering)).array("Q", "covariance", "Qahat"))
    a = a.ravel() if a.size == Q.shape[-1] and Q.ndim == 2 and a.size in (*a.shape, 1) else a
    with progress_shown("resolving"):
        fix = sd.gnss.resolve(a, Q, candidates, workers=workers, timeout=timeout)
    destination.send(Result(vars(fix), fix.squared_norms.shape))
