"""The options that commands share, and values that arrive as text."""

import enum
import math
import os
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import spheredec as sd
from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.numbers import parse_number
from spheredec._files.reader import File

_MOST_SNRS = 1000


class NumberingChoice(enum.StrEnum):
    """What to do with a row or column that looks like pandas' numbering."""

    SKIP = "skip"
    KEEP = "keep"


Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Output = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Write a .csv, .json, .npz or .mat file instead.")
]
Workers = Annotated[int | None, Option(metavar="N", help="The most threads to use. Default: every core.")]
Timeout = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop searching, print the best so far, and exit with 3.")
]
Numbering = Annotated[
    NumberingChoice | None,
    Option(help="Whether a first row or column 0, 1, 2, ... is pandas' numbering (skip) or data (keep)."),
]
Seed = Annotated[int, Option(help="The same seed gives the same counts.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]
ConstellationName = Annotated[
    str,
    Option("--constellation", metavar="NAME", help="bpsk, qpsk, 16qam, 8psk, 4pam and the like, or a file of points."),
]


def as_vectors(array: Array, length: int) -> Array:
    """Take a single column of the right length as one vector, as MATLAB users mean it."""
    return array[:, 0] if array.shape == (length, 1) and length > 1 else array


def parse_bound(text: str) -> Any:
    """Return one bound, or a list with one for each coefficient."""
    infinities = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
    values = [infinities.get(part.strip().lower()) or parse_number(part.strip()) for part in text.split(",")]
    if None in values:
        raise InputError(f"--bounds: expected a whole number, inf, or such numbers joined by commas; got {text!r}")
    return values[0] if len(values) == 1 else values


def parse_constellation(text: str, numbering: str | None) -> "sd.mimo.Constellation":
    """Return the constellation with this name, or the one in this file."""
    name = {"bpsk": "2pam", "qpsk": "4qam"}.get(text.lower(), text.lower())
    if match := re.fullmatch(r"(\d{1,9})-?(qam|pam|psk)|(qam|pam|psk)-?(\d{1,9})", name):
        return getattr(sd.mimo, match[2] or match[3])(int(match[1] or match[4]))
    if not os.path.lexists(text) and ":" not in text:
        raise InputError(
            f"--constellation: {text!r} is neither a file nor a name such as bpsk, qpsk, 16qam, 8psk or 4pam"
        )
    points = File(text, numbering).array("constellation", "points")
    return sd.mimo.Constellation(points.ravel() if points.size == max(points.shape, default=1) else points)


def parse_snrs(text: str) -> list[float]:
    """Return the values of FIRST:LAST:STEP, which includes its end, or of a list joined by commas."""
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = (*map(Decimal, text.split(":")), Decimal(1))[: max(3, text.count(":") + 1)]
        count = math.floor((last - first) / step) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        raise InputError(
            f"--snr: expected FIRST:LAST:STEP, such as 0:24:2, or values joined by commas; got {text!r}"
        ) from None
    if not 1 < count + (first == last) <= _MOST_SNRS:
        raise InputError(f"--snr: {text} must give 2 to {_MOST_SNRS} values; the order is FIRST:LAST:STEP")
    return [float(first + step * index) for index in range(count)]
