"""Where a result goes: a table or JSON on standard output, or a file."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from spheredec._files.reader import split_name
from spheredec._files.writer import FORMATS, Result, as_json, blocks, check_output, write_result


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value + 0:.12g}" if isinstance(value, float | complex) else str(value)


def print_table(result: Result) -> None:
    """Print a column for each field, with vectors in brackets; a lone result gets a line for each."""
    is_vector = {name: np.ndim(value) > len(result.shape) for name, value in result.fields.items()}
    widths: list[int] = []
    for block in blocks(result):
        columns = [
            [f"[{' '.join(map(_shown, row))}]" if is_vector[name] else _shown(row[0]) for row in array.tolist()]
            for name, array in block.items()
        ]
        if not result.shape:
            columns, widths = [list(block), [column[0] for column in columns]], [max(map(len, block)), 0]
        if not widths:
            columns = [[name, *column] for name, column in zip(block, columns, strict=True)]
            widths = [max(map(len, column)) for column in columns]
        sys.stdout.writelines(
            "  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in zip(*columns, strict=True)
        )


class Destination:
    """The choice of `--json` and `--output`, checked before the work begins."""

    def __init__(self, json: bool, path: Path | None, *inputs: str | None) -> None:
        self._json, self._path = json, path
        self.is_table = not json and path is None
        if path is not None:
            check_output(path, FORMATS, [split_name(each)[0] for each in inputs if each])

    def send(self, result: Result) -> None:
        """Print or write the result."""
        if self._path is not None:
            write_result(self._path, result)
        if self._json:
            sys.stdout.write(as_json(result.fields))
        if self.is_table:
            print_table(result)
