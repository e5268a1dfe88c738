"""Find the numbers in a grid of cells, among titles, headers, labels and pandas' numbering."""

import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.numbers import Number, as_array, complaint, is_word, parse_number

HEAD = 200  # rows, in which the numbers must begin

_INDEX_NAME = re.compile(r"unnamed: \d+|index|idx|id|row|no\.?|nr\.?|#", re.IGNORECASE)
_RULE = re.compile(r"[-=_*~]{2,}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ",."}


class ReadingWarning(UserWarning):
    """A file could be read in two ways, and the likelier one was taken."""


class Row(NamedTuple):
    """Stripped cells, not all empty."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, less the empty ones at the end."""
        width = len(self.cells)
        while not self.cells[width - 1]:
            width -= 1
        return width

    def without_note(self) -> "Row":
        """Return the row less its last cell, if that is a word that follows other cells."""
        last = self.width - 1
        is_note = any(self.cells[:last]) and is_word(self.cells[last]) and self.cells[last].lower() not in "ij"
        return Row(self.line, self.cells[:last]) if is_note else self


class Layout(NamedTuple):
    """Where the numbers stand."""

    first: Row
    margin: int  # empty columns at the left
    labelled: bool  # the next column holds names
    noted: bool  # so does the last one
    names: list[str]  # the header's cells over the numbers, if there is one


class Table(NamedTuple):
    """Numbers, with the names of their columns if known."""

    values: Array
    names: list[str]


def _is_number(cell: str) -> bool:
    return parse_number(cell.replace(",", ".")) is not None


def _is_preamble(cells: list[str], width: int) -> bool:
    """Say whether a row above the table is a title or a header, and not numbers with a typo."""
    filled = [cell for cell in cells if cell]
    words, numbers = sum(map(is_word, filled)), sum(map(_is_number, filled))
    if not numbers:
        return bool(words) or bool(_RULE.fullmatch("".join(filled)))
    return words > max(1, numbers) or (is_word(filled[0]) and len(filled) != width and 2 * numbers < width)


def _counts_from_zero(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(len(cells))]


def _numbered_header(row: Row, model: Row, margin: int, *, labelled: bool) -> Row | None:
    """Return the row, with a cell over the index, if it is pandas' header 0, 1, … above an index."""
    cells, columns = row.cells[margin : row.width], model.width - margin - 1
    if len(cells) == columns and _counts_from_zero(cells) and (labelled or model.cells[margin].isdigit()):
        return Row(row.line, [""] * (margin + 1) + cells)
    if (
        columns
        and len(cells) > 1
        and (not cells[0] or _INDEX_NAME.fullmatch(cells[0]))
        and _counts_from_zero(cells[1:])
    ):
        return row
    return None


def find_layout(head: list[Row]) -> Layout:
    """Find the table in a file's first rows. The last of them that holds a number shows its form."""
    numeric = [row for row in head if any(map(_is_number, row.cells))]
    if not numeric:
        faults = (
            f"line {row.line}: {complaint(cell)}" for row in head for cell in row.cells if cell and not is_word(cell)
        )
        fault = f"its first {HEAD} rows are all text" if len(head) == HEAD else next(faults, "it is all text")
        raise InputError(f"holds no numbers: {fault}")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in numeric)
    noted = len(numeric) > 1 and all(row.without_note() != row for row in numeric[(len(numeric) - 1) // 2 :])
    head = [row.without_note() for row in head] if noted else head
    model = next(row for row in head if row.line == numeric[-1].line)
    body = [row for row in head if row.width == model.width and _is_number(row.cells[model.width - 1])]
    labelled = 2 * sum(is_word(row.cells[margin]) for row in body) > len(body)
    skip = margin + labelled
    start = next(
        index
        for index, row in enumerate(head)
        if row is model or not _is_preamble(row.cells[skip if row.width == model.width else 0 :], model.width - skip)
    )
    first, header = head[start], head[start - 1] if start else None
    if first is not model and (numbered := _numbered_header(first, model, margin, labelled=labelled)):
        first, header = head[start + 1], numbered
    if header is not None and first.width < header.width <= len(first.cells) and all(header.cells[skip : header.width]):
        raise InputError(f"line {first.line}, column {first.width + 1}: {complaint('')}")
    names = header.cells[skip : header.width] if header and header.width == first.width else []
    return Layout(first, margin, labelled, noted, names)


def uses_decimal_commas(rows: Iterable[Row], layout: Layout, *, semicolons: bool) -> bool:
    """Decide between 1,5 and 1.5, refusing marks that may as well separate thousands."""
    marked: dict[str, tuple[int, str]] = {}
    decimal, bare = set(), False
    for row in rows:
        for cell in row.cells[layout.margin + layout.labelled :]:
            bare |= cell.lstrip("+-").isdigit()
            for mark, grouped in _GROUPED.items():
                if mark in cell and mark not in decimal and _is_number(cell):
                    marked.setdefault(mark, (row.line, cell))
                    if not grouped.fullmatch(cell):
                        decimal.add(mark)
    if len(marked) == 2:
        (line, cell), (other_line, other) = marked.values()
        advice = "use one decimal mark, and no thousands separators"
        raise InputError(f"line {other_line}: {other!r} does not go with {cell!r} on line {line}; {advice}")
    for mark, (line, cell) in marked.items():
        # Semicolons are the sign of a country that writes decimal commas, and points between thousands.
        if mark not in decimal and (not semicolons if mark == "," else semicolons and bare):
            choices = f"{cell.replace(mark, '')} or {cell.replace(mark, '.')}0"
            raise InputError(f"line {line}: {cell!r} is ambiguous; write it as {choices}")
    return "," in marked


def convert(rows: Iterable[Row], layout: Layout, *, decimal_commas: bool) -> Array:
    """Parse the table's rows cell by cell, and name the first fault."""
    numbers: list[Number] = []
    skip, width = layout.margin + layout.labelled, layout.first.width
    for row in map(Row.without_note, rows) if layout.noted else rows:
        for column, cell in enumerate(row.cells[: max(row.width, width)]):
            if column >= skip:
                if (number := parse_number(cell.replace(",", ".") if decimal_commas else cell)) is None:
                    raise InputError(f"line {row.line}, column {column + 1}: {complaint(cell)}")
                numbers.append(number)
            elif cell and (column < layout.margin or not is_word(cell)):
                raise InputError(f"line {row.line}, column {column + 1}: {cell[:40]!r} stands in a column of labels")
        if row.width != width:
            counts = f"has {row.width - skip} numbers, but line {layout.first.line} has {width - skip}"
            raise InputError(f"line {row.line}: {counts}; the table is ragged or cut short")
    return as_array(numbers, (-1, width - skip))


def without_numbering(values: Array, layout: Layout, numbering: str | None) -> Table:
    """Drop a column or row that only numbers the others. Where that is in doubt, `numbering` decides."""
    names, (rows, columns) = layout.names, values.shape
    cells = layout.first.cells[layout.margin + layout.labelled : layout.first.width]
    counts = {
        start: columns > 1 and cells[0] == str(start) and bool((values[:, 0] == np.arange(start, start + rows)).all())
        for start in (0, 1)
    }
    if len(names) > 1 and not layout.labelled and all(names[1:]):
        by_pandas = not names[0] or names[0].lower().startswith("unnamed")
        if by_pandas or (_INDEX_NAME.fullmatch(names[0]) and any(counts.values())):
            return Table(values[:, 1:], names[1:])
    if names and names[0].endswith("_1"):  # the first entry of a vector, as in our own CSV
        return Table(values, names)
    as_header = not names and rows > 1 and _counts_from_zero(cells)
    as_index = not layout.labelled and (rows > 2 or values.dtype.kind != "i") and rows > 1
    as_index &= counts[0] or (counts[1] and bool(names) and rows == columns - 1)
    if numbering == "keep" or not (as_header or as_index):
        return Table(values, names)
    if numbering == "skip":
        return Table(values[int(as_header) :, int(as_index and not as_header) :], names[int(as_index) :])
    doubt = (
        f"line {layout.first.line} counts 0, 1, … like pandas' header"
        if as_header
        else "column 1 counts the rows, like pandas' index"
    )
    if rows != columns and columns > 1:
        raise InputError(f"{doubt}; pass --numbering skip to drop it, or --numbering keep if it is data")
    warnings.warn(f"{doubt}, and is read as data; pass --numbering skip or keep", ReadingWarning, stacklevel=1)
    return Table(values, names)
