"""Numbers as programs print them and people type them."""

import cmath
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.limits import MOST_DIGITS, MOST_NESTING
from spheredec._inputs import EXACT_IN_FLOAT, narrowed, place

Number = int | float | Fraction | complex

UNSIGNED = r"(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][+-]?\d++)?"

_INTEGER = re.compile(r"[+-]?\d+")
_REAL = re.compile(rf"[+-]?{UNSIGNED}")
_FRACTION = re.compile(r"([+-]?\d+)/(\d+)")
_COMPLEX = re.compile(rf"(?:([+-]?{UNSIGNED})(?=[+-]))?(?:\+(?=-))?([+-]?)(?:({UNSIGNED})\*?)?[ijIJ]")
_IN_PARENTHESES = re.compile(rf"\(\s*+((?:[+-]?{UNSIGNED})?\+?[+-]?{UNSIGNED}[ij])\s*+\)")
# "1 -2i" is two numbers to MATLAB, but NumPy pads one number as "1. -2.j".
_SPLIT_COMPLEX = re.compile(rf"(?<=[\d.]) *+([+-])(?: ++(?=(?:\d++,)?(?:{UNSIGNED}\*?)?[ijIJ]\b)|(?={UNSIGNED}j\b))")
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity|na|n/a|n\.a\.|<na>|null|none|missing|true|false|oo|∞)|#\S.*", re.IGNORECASE
)
_DATE_OR_TIME = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?|\d\d?:\d\d(:[\d.]+)?")
_NUMBER_FIRST = re.compile(r"\W*+\d|[lIO][.,]\d")


def _real(text: str) -> int | float | Fraction:
    if _INTEGER.fullmatch(text):
        return int(text) if len(text) < 600 else int(Decimal(text))  # Python limits int() on long text
    text = text.lower().replace("d", "e")
    value = float(text)
    if abs(value) >= EXACT_IN_FLOAT and "e" not in text:  # such as a wide integer with ".0"
        exact = Fraction(Decimal(text))
        return exact.numerator if exact.denominator == 1 else exact
    return value


def parse_number(text: str) -> Number | None:
    """Return a finite number, or None. Integers and fractions stay exact."""
    value: Number
    if len(text) > 2 * MOST_DIGITS + 2:
        return None
    if _REAL.fullmatch(text):
        value = _real(text)
    elif match := _FRACTION.fullmatch(text):
        return Fraction(_real(match[1])) / Fraction(below) if (below := _real(match[2])) else None
    elif (match := _COMPLEX.fullmatch(text)) and (match[1] or match[2] or match[3]):  # a bare i is a name
        real, imaginary = (part.lower().replace("d", "e") for part in (match[1] or "0", match[2] + (match[3] or "1")))
        value = complex(float(real), float(imaginary))
    else:
        return None
    return value if isinstance(value, int | Fraction) or cmath.isfinite(value) else None


def join_complex(text: str) -> str:
    """Close the spaces within complex numbers, and drop the parentheses around them."""
    if any(unit in text for unit in "ijIJ"):
        return _IN_PARENTHESES.sub(r"\1", _SPLIT_COMPLEX.sub(r"\1", text))
    return text


def is_word(cell: str) -> bool:
    """Say whether a cell can be a name, and not a damaged or missing number."""
    if _DATE_OR_TIME.fullmatch(cell):
        return True
    return any(map(str.isalpha, cell)) and not (
        _NUMBER_FIRST.match(cell) or _MISSING.fullmatch(cell) or parse_number(cell)
    )


def complaint(cell: str) -> str:
    """Say why a cell is no number."""
    shown = repr(cell if len(cell) < 40 else cell[:36] + "…")
    if not cell:
        return "the cell is empty"
    if "..." in cell or "…" in cell:
        return "'...' stands for entries that were left out; save the array with numpy.save or numpy.savetxt"
    if _MISSING.fullmatch(cell) or _REAL.fullmatch(cell):
        return f"{shown} is not a finite number"
    if re.fullmatch(r"[+-]?\d{1,3}([,.' ]\d{3})+([.,]\d+)?", cell):
        return f"{shown} is not a number; remove the thousands separators"
    return f"{shown} is not a number"


def as_array(numbers: Sequence[Number], shape: tuple[int, ...]) -> Array:
    """Return parsed numbers in the narrowest form that keeps every integer exact."""
    kinds = set(map(type, numbers))
    if kinds <= {int}:
        return narrowed(np.array(numbers, object)).reshape(shape)
    if kinds == {float} or all(
        isinstance(each, complex) or -EXACT_IN_FLOAT < each < EXACT_IN_FLOAT for each in numbers
    ):
        return np.array(numbers, complex if complex in kinds else float).reshape(shape)
    return np.array(numbers, object).reshape(shape)


def from_nested(value: Any) -> Array:
    """Return nested lists of numbers, or of their texts, as an array."""
    shape: list[int] = []
    level = [value]
    while level and all(isinstance(each, list) for each in level):
        if len(shape) == MOST_NESTING:
            raise InputError(f"is nested deeper than the limit of {MOST_NESTING}")
        for position, each in enumerate(level):
            if len(each) != len(level[0]):
                where = place(np.unravel_index(position, shape))
                raise InputError(
                    f"is ragged: the row{where} has {len(each)} entries, and the first has {len(level[0])}"
                )
        shape.append(len(level[0]))
        level = [item for each in level for item in each]
    if not set(map(type, level)) <= {int, float} or not all(abs(item) < np.inf for item in level):
        for position, item in enumerate(level):
            level[position] = int(item) if isinstance(item, int) else parse_number(join_complex(str(item).strip()))
            if level[position] is None:
                cause = "is ragged: a list stands among numbers" if isinstance(item, list) else complaint(str(item))
                raise InputError(f"{cause}{place(np.unravel_index(position, shape))}")
    return as_array(level, tuple(shape))
