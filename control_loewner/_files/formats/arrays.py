"""The plain arrays in .npz, .npy and .mat files. Their sizes are checked before they are unpacked."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ..._numerics.linalg.arrays import Array
from ..tables.layout import MAX_COLUMNS
from ..tables.table import Table
from ..tables.text import check_size, damaged

#: A MAT-file of version 5 to 7 has a header of this length. Each variable follows a tag with its type and its length.
MAT_HEADER = 128
MAT_TAG = 8
MAT_COMPRESSED = 15
#: The start of a compressed variable, enough to unpack its own tag: zlib's tables take under 300 bytes.
MAT_GLIMPSE = 1024


def read_arrays(path: Path, most: int | None = None) -> dict[str, Any]:
    """The variables of a .npz, .npy or .mat file, up to `most` bytes once unpacked. Nothing is unpickled."""
    with path.open("rb") as file:
        first = file.read(20)
    if first.startswith(b"MATLAB 7.3"):
        raise ValueError(
            f"{path.name} is in MATLAB's 7.3 format, which scipy cannot read; save it again with the option -v7"
        )
    if not first.startswith(b"MATLAB") and path.suffix.lower() != ".mat":
        with damaged(path, "a numpy file of plain arrays"):
            return _numpy_arrays(path)
    with damaged(path, "a MATLAB file"):
        spans, size = _matlab_spans(path)
    check_size(path, size, most)
    with damaged(path, "a MATLAB file"):
        variables = dict(_matlab_variables(path, spans))
    objects = scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject
    if any(isinstance(value, objects) for value in variables.values()):
        raise ValueError(
            f"{path.name} holds MATLAB objects, such as frd, which only MATLAB can read. Export plain arrays there: "
            "[H, omega] = frdata(chgFreqUnit(sys, 'rad/s')); save('sweep.mat', 'H', 'omega', '-v7')"
        )
    return variables


def _numpy_arrays(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return {path.stem: _numpy_array(file, path.stat().st_size)}
        arrays = {}
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                if entry.filename.endswith(".npy"):
                    with archive.open(entry) as member:
                        arrays[entry.filename.removesuffix(".npy")] = _numpy_array(member, entry.file_size)
        return arrays


def _numpy_array(file: IO[bytes], size: int) -> Array:
    """The array in a file of `size` bytes. numpy alone would first allocate whatever the header announces."""
    npy = np.lib.format
    file.seek(0)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"it is cut short: an array of shape {shape} does not fit into it")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _matlab_spans(path: Path) -> tuple[list[int] | None, int]:
    """The length in the file of each variable, and the size of all once unpacked. Version 4 has no such layout."""
    with path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 0:
            return None, path.stat().st_size
        file.seek(0)
        tag = struct.Struct("<II" if file.read(MAT_HEADER).endswith(b"IM") else ">II")
        spans = []
        size = 0
        while opening := file.read(MAT_TAG):
            kind, length = tag.unpack(opening)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise ValueError("it is cut short")
            spans.append(MAT_TAG + length)
            if kind == MAT_COMPRESSED:
                _, length = tag.unpack(zlib.decompressobj().decompress(file.read(MAT_GLIMPSE), MAT_TAG))
            size += length
            file.seek(end)
    return spans, size


def _matlab_variables(path: Path, spans: list[int] | None) -> Iterator[tuple[str, Array]]:
    """Each is read as a file of its own, since scipy warns of names that repeat, as those of all objects do."""
    with path.open("rb") as file:
        header = file.read(MAT_HEADER) if spans is not None else b""
        for span in [-1] if spans is None else spans:
            stored = scipy.io.loadmat(io.BytesIO(header + file.read(span)))
            yield from _flattened({name: value for name, value in stored.items() if not name.startswith("__")})


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    """With the fields of a struct as variables of their own."""
    for name, value in variables.items():
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            yield from _flattened({f"{name}.{field}": value.flat[0][field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray):
            yield name, value


def table_of_arrays(path: Path) -> Table:
    """The arrays that share the commonest length, which becomes their first axis. A real matrix gives its columns."""
    arrays = {name: array for name, array in read_arrays(path).items() if _is_numeric(array)}
    if not arrays:
        raise ValueError(f"{path.name} holds no numeric arrays")
    lengths = [max(array.shape) for array in arrays.values()]
    vectors = [array.size for array in arrays.values() if array.size == max(array.shape)]
    length = max(vectors or lengths, key=lambda size: (sum(size in array.shape for array in arrays.values()), size))
    arrays = {name: array for name, array in arrays.items() if length in array.shape}
    # Small integers grow eightfold as floats.
    check_size(path, sum(array.size * np.result_type(array, float).itemsize for array in arrays.values()))
    if any(array.ndim == 2 and np.isrealobj(array) and array.size > MAX_COLUMNS * length for array in arrays.values()):
        raise ValueError(f"{path.name} has more than the limit of {MAX_COLUMNS} columns; keep fewer")
    columns = {}
    for name, array in arrays.items():
        axis = max(axis for axis, size in enumerate(array.shape) if size == length)
        array = np.moveaxis(array, axis, 0).astype(complex if np.iscomplexobj(array) else float)
        if array.size == length:
            columns[name] = array.ravel()
        elif array.ndim == 2 and np.isrealobj(array):
            columns |= {f"{name}:{k}": column for k, column in enumerate(array.T)}
        else:
            columns[name] = array
    return Table(path.name, list(columns), list(columns.values()), range(1, length + 1))


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 1
