"""Tables of text, whose cells are separated by commas, semicolons, tabs or spaces."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.cells import (
    HEAD,
    Layout,
    Row,
    Table,
    convert,
    find_layout,
    uses_decimal_commas,
    without_numbering,
)
from spheredec._files.limits import MOST_NUMBERS
from spheredec._files.numbers import is_word
from spheredec._inputs import EXACT_IN_FLOAT

_QUOTED = re.compile(r'"[^"]*+"')
_DECLARED = re.compile(r'\s*"?sep=([^"\n])"?\s*')
_SPACED_NUMBERS = re.compile(r"[\d.ij][ \t]++[-+]?[.,]?\d")
_SPACED_CELL = re.compile(r'"([^"]*+)"|(\S++)')
_LEADING_ZERO = re.compile(r"(?:^|,)[-+]?\d{1,3},0\d[\d.]*+(?=,|$)")


def _delimiter(lines: list[str]) -> str | None:
    """Judge by the last lines of the head that hold digits, as titles come first. None is white space."""
    sample = [_QUOTED.sub("0", line).strip(" ") for line in lines if re.search(r"\d", line[:1000])]
    sample = sample[len(sample) // 2 :]

    def mostly(pattern: str | re.Pattern[str]) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    if mostly(r";\s*+[^;\s]"):
        return ";"
    if mostly(r"[^,\s] *+\t\s*+[^,\s]") and not mostly(r"(^|\t)[-+\d.,]++ ++[-+.]?\d"):
        return "\t"
    if not any("," in line for line in sample):
        return None
    # "1,5 2,5" has decimal commas; "2026-01-01 12:00,5" and "row 1,5" have a label.
    spaced = mostly(_SPACED_NUMBERS) and not mostly(r"\d:\d|, |,[^\s,]*+,")
    return None if spaced else ","


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter != ";":
        line = line.rstrip("; ")  # as MATLAB's rows end
    if '"' not in line:
        cells = [cell.strip() for cell in line.split(delimiter)]
    elif delimiter is None:
        cells = [(quoted or bare).strip() for quoted, bare in _SPACED_CELL.findall(line)]
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    if "'" in line:
        cells = [cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell for cell in cells]
    return cells


def _rows(lines: list[str], start: int, offset: int, delimiter: str | None) -> Iterator[Row]:
    for index in range(start, len(lines)):
        try:
            cells = _split(lines[index], delimiter)
        except csv.Error as error:
            raise InputError(f"line {offset + index}: {error}") from None
        if any(cells):
            yield Row(offset + index, cells)


def _label(cell: str) -> int:
    if not is_word(cell.strip()):
        raise ValueError
    return 0


def _load_plain(lines: list[str], delimiter: str | None, layout: Layout, *, decimal_commas: bool) -> Array | None:
    """Let NumPy parse a long table. Return None if anything in it needs a closer look."""
    ending = f" \t;{delimiter or ''}"
    lines = [kept for line in lines if (kept := line.rstrip(ending))]
    if decimal_commas:
        if delimiter == "," or (not layout.labelled and any("." in line for line in lines)):
            return None
        lines = [line.replace(",", ".") for line in lines]
    sample = "".join(layout.first.cells[layout.labelled :]).lower()
    if "d" in sample or "i" in sample:
        lines = [line.replace("D", "e").replace("d", "e").replace("i", "j") for line in lines]
    kinds: list[Any] = [float] if re.search("[.,ed]", sample) else [np.int64, float]
    labels: Any = {0: _label} if layout.labelled else None
    for kind in [complex] if "i" in sample or "j" in sample else kinds:
        try:
            with warnings.catch_warnings(action="error"):  # older NumPy only warns of 1.5 as an integer
                values = np.loadtxt(lines, kind, None, delimiter, labels, ndmin=2, quotechar='"')
        except (ValueError, OverflowError, Warning):
            continue
        # The test also fails for NaN and infinity, which the closer look then names.
        unrounded = kind is np.int64 or np.abs(values).max() < EXACT_IN_FLOAT
        return values[:, int(layout.labelled) :] if unrounded else None
    return None


def read_delimited(text: str, offset: int, numbering: str | None) -> Table:
    """Read a table whose first line has the number `offset` in its file."""
    if len(text) > 2 * MOST_NUMBERS and max(map(text.count, ",;\t\n")) > MOST_NUMBERS:
        raise InputError(f"is above the limit of {MOST_NUMBERS:,} numbers")
    lines = text.split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(list(itertools.islice(filter(str.strip, lines), HEAD)))
    if delimiter == "\t" and "\t\t" in text:  # tabs that only align the columns
        spaced = [_split(line, None) for line in lines if line.strip()]
        delimiter = None if len({len(cells) for cells in spaced}) == 1 and _aligned(lines) else "\t"
    head = list(itertools.islice(_rows(lines, 0, offset, delimiter), HEAD))
    layout = find_layout(head)
    start, body = layout.first.line - offset, [row for row in head if row.line >= layout.first.line]
    for row in body if delimiter == "," and not layout.labelled else ():
        if match := _LEADING_ZERO.search(lines[row.line - offset]):
            cause = "its comma may be a decimal mark; write decimal points, or separate the cells with semicolons"
            raise InputError(f"line {row.line}: {match[0].strip(',')!r} is ambiguous: {cause}")
    values, semicolons = None, delimiter == ";"
    if len(head) == HEAD and not layout.margin:
        commas = uses_decimal_commas(body, layout, semicolons=semicolons)
        values = _load_plain(lines[start:], delimiter, layout, decimal_commas=commas)
    if values is None:
        in_doubt = semicolons or ('"' if delimiter == "," else ",") in text
        commas = in_doubt and uses_decimal_commas(_rows(lines, start, offset, delimiter), layout, semicolons=semicolons)
        values = convert(_rows(lines, start, offset, delimiter), layout, decimal_commas=commas)
    return without_numbering(values, layout, numbering)


def _aligned(lines: list[str]) -> bool:
    """Say whether runs of tabs cannot be empty cells: every row has the same runs, or rows differ in tabs."""
    filled = [line.rstrip() for line in lines if line.strip()]
    runs = {tuple(map(len, re.findall(r"\t+", line))) for line in filled}
    return len(runs) == 1 or len({sum(each) for each in runs}) > 1
