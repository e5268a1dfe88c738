"""NumPy's and MATLAB's files. Sizes are checked before anything is unpacked, and nothing is unpickled."""

import io
import math
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.cells import Table
from spheredec._files.limits import check_bytes, check_shape
from spheredec._files.numbers import from_nested
from spheredec._files.text import Contents

_MATLAB_NUMBERS = (
    "double",
    "single",
    "logical",
    "sparse",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
)


def _table(array: Array) -> Table:
    if array.dtype.kind == "U":  # how wide integers are stored
        return Table(from_nested(array.tolist()), [])
    if array.dtype.kind not in "biufc":
        raise InputError(f"holds {array.dtype} values, not plain numbers")
    return Table(array, [])


def _dense(shape: tuple[int, int], entries: Array, rows: Array, starts: Array) -> Table:
    """Fill a matrix from compressed columns. SciPy's own conversion follows damaged indices."""
    check_shape(shape)
    counts, dense = np.diff(starts.astype(np.int64)), np.zeros(shape, entries.dtype)
    if counts.sum() != len(entries) or rows.min(initial=0) < 0:
        raise InputError("holds a damaged sparse matrix")
    dense[rows, np.repeat(np.arange(shape[1]), counts.astype(np.intp))] = entries
    return _table(dense)


def read_npy(stream: IO[bytes], size: int) -> Table:
    """Read one array from a stream of `size` bytes."""
    npy: Any = np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError("holds pickled objects, which are never loaded; save wide integers as text")
    check_shape(shape)
    if stream.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"is cut short: it lacks part of its array of shape {shape}")
    stream.seek(0)
    return _table(npy.read_array(stream, allow_pickle=False))


def npz_contents(archive: zipfile.ZipFile) -> Contents:
    """Return the arrays of a .npz file."""

    def load(member: zipfile.ZipInfo) -> Table:
        with archive.open(member) as stream:
            return read_npy(stream, member.file_size)

    return {each.filename[:-4]: partial(load, each) for each in archive.infolist() if each.filename.endswith(".npy")}


def mat_contents(data: bytes, wanted: str | None) -> Contents:
    """Return the numeric arrays of a .mat file up to version 7. A cell array of text counts only if named."""
    import scipy.io

    def load(name: str, shape: tuple[int, ...]) -> Table:
        check_shape(shape)
        array = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
        if hasattr(array, "toarray"):
            columns = array.tocsc()
            return _dense(columns.shape, columns.data, columns.indices, columns.indptr)
        if array.dtype == object:
            return _table(np.array([str(cell.item()) for cell in array.flat]).reshape(array.shape))
        return _table(array)

    listed = scipy.io.whosmat(io.BytesIO(data))
    return {
        name: partial(load, name, shape)
        for name, shape, kind in listed
        if kind in _MATLAB_NUMBERS or (kind == "cell" and name == wanted)
    }


def _hdf5_table(item: Any) -> Table:
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        return _dense(shape, *(_hdf5_table(item[part]).values for part in ("data", "ir", "jc")))
    if item.external or item.is_virtual:
        raise InputError("keeps its numbers in other files, which are not followed")
    check_shape(item.shape)
    check_bytes(max(item.nbytes, math.prod(item.chunks or ()) * item.dtype.itemsize), "unpacks to a size")
    array: Any = np.zeros((0, 0)) if item.attrs.get("MATLAB_empty") else np.asarray(item[()])
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    return _table(array.T if "MATLAB_class" in item.attrs else array)  # MATLAB stores columns first


def hdf5_contents(data: bytes) -> Contents:
    """Return the numeric arrays of an HDF5 file, such as a .mat file of version 7.3."""
    import h5py

    contents: Contents = {}

    def note(name: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class", b"double")
        numeric = (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS and not name.startswith("#")
        is_array = isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs
        if numeric and is_array and "MATLAB_sparse" not in item.parent.attrs:
            contents[name] = partial(_hdf5_table, item)

    h5py.File(io.BytesIO(data), "r").visititems(note)
    return contents
