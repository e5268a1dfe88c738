"""How much a file may hold. Each limit is checked before the work that it bounds."""

import math
from collections.abc import Iterable

from spheredec._errors import InputError

MOST_BYTES = 512 << 20  # of a file, and of what it unpacks to
MOST_NUMBERS = 64 << 20  # in one array
MOST_DIGITS = 20_000  # of one number
MOST_NESTING = 16


def check_bytes(size: int, verb: str = "is") -> None:
    """Refuse a file that is too large."""
    if size > MOST_BYTES:
        raise InputError(f"{verb} above the limit of {MOST_BYTES >> 20} MiB; split it, or use the Python interface")


def check_shape(shape: Iterable[int]) -> None:
    """Refuse an array that is too large."""
    lengths = [int(length) for length in shape]
    if len(lengths) > MOST_NESTING:
        raise InputError(f"is nested deeper than the limit of {MOST_NESTING}")
    if math.prod(max(length, 1) for length in lengths) > MOST_NUMBERS:
        raise InputError(f"an array of shape {tuple(lengths)} is above the limit of {MOST_NUMBERS:,} numbers")
