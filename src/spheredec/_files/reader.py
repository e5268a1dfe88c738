"""The one reader behind every command. A file's content decides its format, not its name."""

import contextlib
import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.binary import hdf5_contents, mat_contents, npz_contents, read_npy
from spheredec._files.cells import ReadingWarning, Table
from spheredec._files.isolation import isolated
from spheredec._files.limits import MOST_BYTES, check_bytes
from spheredec._files.sheets import xlsx_contents
from spheredec._files.text import Contents, text_contents
from spheredec._inputs import EXACT_IN_FLOAT, place

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_LISTED = 12


def split_name(argument: str) -> tuple[str, str | None]:
    """Split FILE:NAME. A file whose own name has a colon comes first."""
    if not os.path.lexists(argument):
        for colon in (match.start() for match in re.finditer(":", argument[:4096])):
            if argument[:colon] == "-" or (os.path.lexists(argument[:colon]) and not Path(argument[:colon]).is_dir()):
                return argument[:colon], argument[colon + 1 :]
    return argument, None


def _bytes_of(path: str) -> bytes:
    if path == "-" and sys.stdin is None:
        raise InputError("is closed")
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as stream:
        size = 0 if path == "-" else os.fstat(stream.fileno()).st_size
        check_bytes(size)
        pieces = [stream.read(size + 1)]
        size = len(pieces[0])
        while size <= MOST_BYTES and (piece := stream.read(1 << 22)):
            pieces.append(piece)
            size += len(piece)
        check_bytes(size)
        return b"".join(pieces)


def _contents(data: bytes, path: str, wanted: str | None, numbering: str | None) -> Contents:
    if not data:
        raise InputError("is empty")
    if data.startswith(b"\x93NUMPY"):
        return {"": partial(read_npy, io.BytesIO(data), len(data))}
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(member.file_size for member in archive.infolist()), "unpacks to a size")
        return xlsx_contents(data, numbering) if "xl/workbook.xml" in archive.namelist() else npz_contents(archive)
    if _HDF5 in (data[:8], data[512:520]):
        return isolated("h5py", partial(hdf5_contents, data))
    is_version_4 = path.lower().endswith(".mat") and data[:20].count(0) > 11
    if is_version_4 or (data.startswith(b"MATLAB") and data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")):
        return isolated("scipy.io", partial(mat_contents, data, wanted))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file; save it as .xlsx or .csv")
    return text_contents(data, numbering)


def _tidy(array: Array) -> Array:
    """Refuse NaN and infinity, and make whole numbers integers, however they were stored."""
    if not array.size:
        raise InputError("holds no numbers")
    if array.dtype.kind not in "fc":
        return array
    if not (finite := np.isfinite(array)).all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise InputError(f"{array[index]}{place(index)} is not a finite number")
    if array.dtype.kind == "c" or (array.flat[:64] % 1).any() or float(np.abs(array).max()) >= EXACT_IN_FLOAT:
        return array
    whole = array.astype(np.int64)
    return whole if (whole == array).all() else array


class File:
    """The arrays that one argument names: FILE, FILE:NAME, or "-" for standard input."""

    def __init__(self, argument: str, numbering: str | None = None) -> None:
        self._path, self._wanted = split_name(argument)
        self.label = "standard input" if argument == "-" else argument
        with self._reporting():
            self._contents = _contents(_bytes_of(self._path), self._path, self._wanted, numbering)

    @property
    def names(self) -> list[str]:
        """The names of the arrays that are left to choose from."""
        return list(self._contents) if self._wanted is None else [self._wanted]

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Put the file's name on every error and warning."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        except MemoryError:
            raise InputError(f"{self.label}: does not fit in memory") from None
        except Exception as error:  # the libraries that read these formats raise errors of many kinds
            cause = (
                getattr(error, "strerror", None) or f"is damaged or cut short ({' '.join(str(error).split())[:100]})"
            )
            raise InputError(f"{self.label}: {cause}") from None
        for each in caught or ():
            if each.category is ReadingWarning:
                warnings.warn(f"{self.label}: {each.message}", ReadingWarning, stacklevel=1)

    def _choose(self, usual: tuple[str, ...]) -> Table:
        contents, wanted = self._contents, self._wanted
        if wanted in contents:
            return contents[wanted]()
        if not contents:
            raise InputError("holds no array of numbers")
        listed = ", ".join(list(contents)[:_MOST_LISTED]) + (", …" if len(contents) > _MOST_LISTED else "")
        if len(contents) == 1:
            table = next(iter(contents.values()))()
            fields = [re.sub(r"(_\d+)+$", "", name) for name in table.names]  # as our own CSV names its columns
            if wanted is None and "reduced_basis" in fields and "reduced_basis" in usual:
                wanted = "reduced_basis"
            if wanted is None:
                return table
            if columns := [i for i, names in enumerate(zip(table.names, fields, strict=True)) if wanted in names]:
                return Table(table.values[:, columns], [])
            listed = listed or ", ".join(dict.fromkeys(fields))
        if wanted is not None:
            raise InputError(f"has no array named {wanted!r}; it holds {listed or 'one without a name'}")
        if len(matches := [name for name in contents if name in usual]) == 1:
            return contents[matches[0]]()
        raise InputError(f"holds several arrays ({listed}); pick one as {self._path}:NAME")

    def array(self, *usual: str) -> Array:
        """Return the array that was named, or the only one, or the only one that has a usual name."""
        with self._reporting():
            return _tidy(self._choose(usual).values)
