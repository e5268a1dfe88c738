"""Excel workbooks: each sheet that holds numbers is an array."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from spheredec._errors import InputError
from spheredec._files.cells import HEAD, Row, Table, convert, find_layout, uses_decimal_commas, without_numbering
from spheredec._files.limits import MOST_NUMBERS
from spheredec._files.numbers import join_complex, parse_number
from spheredec._files.text import Contents, plain_signs


def _text(value: Any) -> str:
    if isinstance(value, str):
        return join_complex(plain_signs(value).strip())
    # A stored number is never in doubt, so it gets a form that no reader takes for thousands.
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value)


def _sheet_values(data: bytes, *, results: bool) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
    import openpyxl

    count = 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append(row)
            if (count := count + len(row) + 32) > MOST_NUMBERS:
                raise InputError(f"is above the limit of {MOST_NUMBERS:,} cells")
        yield sheet.title, rows


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _table(rows: list[Row], numbering: str | None) -> Table:
    widest = max(len(row.cells) for row in rows[:HEAD])
    layout = find_layout([Row(row.line, row.cells + [""] * (widest - len(row.cells))) for row in rows[:HEAD]])
    body = [row for row in rows if row.line >= layout.first.line]
    values = convert(body, layout, decimal_commas=uses_decimal_commas(body, layout, semicolons=False))
    return without_numbering(values, layout, numbering)


def xlsx_contents(data: bytes, numbering: str | None) -> Contents:
    """Return the tables of a workbook, by the names of their sheets."""
    contents: Contents = {}
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        written = dict(_sheet_values(data, results=False))
        has_formulas = any(_is_formula(value) for rows in written.values() for row in rows for value in row)
        computed = dict(_sheet_values(data, results=True)) if has_formulas else written
    for name, lines in computed.items():
        rows = []
        for number, (values, sources) in enumerate(zip(lines, written[name], strict=True), 1):
            # A formula with no stored result stays as text, and so is reported instead of passing as blank.
            cells = [
                _text(value) or ("#FORMULA WITH NO RESULT" if value is None and source else "")
                for value, source in zip(values, sources, strict=True)
            ]
            if any(cells):
                rows.append(Row(number, cells))
        if any(
            cell.startswith("#FORMULA") or parse_number(cell.replace(",", ".")) is not None
            for row in rows
            for cell in row.cells
        ):
            contents[name] = partial(_table, rows, numbering)
    return contents
