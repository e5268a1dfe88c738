"""Results as tables, JSON, .npz and .mat. Every form reads back to the same numbers."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._storage import whole_file

FORMATS = (".csv", ".json", ".npz", ".mat")

_ROWS_AT_ONCE = 4096


class Result(NamedTuple):
    """Named arrays. A table has a row for each entry of `shape`, which leads the shapes of the fields."""

    fields: Mapping[str, Any]
    shape: tuple[int, ...]


def number_text(value: Any) -> str:
    """Return the shortest text that reads back as the same number."""
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}j"
    return str(int(value) if isinstance(value, bool) else value)


def blocks(result: Result) -> Iterator[dict[str, Array]]:
    """Yield the table in blocks of rows: each field as `(rows, numbers)`. Shorter fields repeat."""
    count, columns = math.prod(result.shape), {}
    for name, value in result.fields.items():
        array = np.asarray(value)
        columns[name] = array.reshape(math.prod(array.shape[: len(result.shape)]), -1)
    for start in range(0, count, _ROWS_AT_ONCE):
        rows = np.arange(start, min(count, start + _ROWS_AT_ONCE))
        yield {name: array[rows // (count // len(array))] for name, array in columns.items()}


def _write_csv(stream: IO[str], result: Result) -> None:
    shapes = {name: np.shape(value)[len(result.shape) :] for name, value in result.fields.items()}
    names = [
        name + "".join(f"_{i + 1}" for i in index) for name, shape in shapes.items() for index in np.ndindex(shape)
    ]
    stream.write(",".join(names) + "\n")
    for block in blocks(result):
        for parts in zip(*(array.tolist() for array in block.values()), strict=True):
            stream.write(",".join(number_text(value) for part in parts for value in part) + "\n")


def as_json(fields: Mapping[str, Any]) -> str:
    """Return one object. Complex numbers are strings, and infinity is a number too large for float64."""
    items = []
    for name, value in fields.items():
        if isinstance(value, Mapping):
            text = as_json(value).rstrip()
        else:
            text = json.dumps(np.asarray(value).tolist(), default=number_text).replace("Infinity", "1e999")
        items.append(f"{json.dumps(name)}: {text}")
    return "{" + ", ".join(items) + "}\n"


def _storable(value: Any, text_type: type) -> Array:
    """Wide integers become decimal text, as neither format holds them without pickling."""
    array = np.asarray(value)
    return (
        np.array([str(item) for item in array.flat], text_type).reshape(array.shape) if array.dtype == object else array
    )


def check_output(path: Path, formats: tuple[str, ...], inputs: list[str]) -> None:
    """Refuse, before any work is done, a path that cannot or should not be written."""
    if path.suffix.lower() not in formats:
        raise InputError(f"{path}: the name must end in one of {', '.join(formats)}")
    if os.path.isdir(path) or not os.access(path.parent, os.W_OK) or not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path}: cannot be written: it is a folder, or its folder is missing or read-only")
    if os.path.exists(path) and any(os.path.exists(each) and path.samefile(each) for each in inputs):  # noqa: PTH110
        raise InputError(f"{path}: is also an input; choose another name")


def write_result(path: Path, result: Result) -> None:
    """Write in the format that the extension names."""
    kind = path.suffix.lower()
    with whole_file(path, binary=kind in (".npz", ".mat")) as stream:
        if kind == ".csv":
            _write_csv(stream, result)
        elif kind == ".json":
            stream.write(as_json(result.fields))
        elif kind == ".npz":
            arrays: dict[str, Any] = {name: _storable(value, str) for name, value in result.fields.items()}
            np.savez(stream, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(
                stream, {name: _storable(value, object) for name, value in result.fields.items()}, oned_as="column"
            )
