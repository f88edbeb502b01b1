"""Each kind of file as a table."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._host import checks
from .._host.doubts import warn
from .._numerics.arrays import Array
from . import table
from .table import Table
from .text import read_text

FLOAT = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def read_table(path: Path, *, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Table:
    """By the file's ending, or its first bytes; anything else is delimited text."""
    with path.open("rb") as file:
        first = file.read(8)
    if path.suffix.lower() in (".npz", ".mat", ".npy") or first.startswith((b"MATLAB", b"\x93NUMPY")):
        return table.table_of_arrays(path, read_arrays(path))
    if first.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise ValueError(f"{path.name} is a spreadsheet in a format that cannot be read; save it as .xlsx or CSV")
    if first.startswith(b"PK\x03\x04"):
        return _workbook(path, sheet, decimal)
    text = read_text(path, encoding)
    return _ltspice(path.name, text, sheet) or table.from_text(path.name, text, decimal)


@contextmanager
def damaged(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library makes of a broken file into one clear error."""
    try:
        yield
    except (
        ValueError,
        OSError,
        EOFError,
        LookupError,
        TypeError,
        RuntimeError,
        SyntaxError,
        ArithmeticError,
        AttributeError,
        zipfile.BadZipFile,
        zlib.error,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise ValueError(f"{path.name} is damaged or is not {kind} ({error}); save or copy it again") from error


def read_arrays(path: Path) -> dict[str, Any]:
    """The variables of a .npz, .npy or .mat file. Nothing is unpickled."""
    with path.open("rb") as file:
        first = file.read(20)
    if first.startswith(b"MATLAB 7.3"):
        raise ValueError(
            f"{path.name} is in MATLAB's 7.3 format, which scipy cannot read; save it again with the option -v7"
        )
    if not first.startswith(b"MATLAB") and path.suffix.lower() != ".mat":
        with damaged(path, "a numpy file of plain arrays"), path.open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            return {path.stem: stored} if isinstance(stored, np.ndarray) else dict(stored)
    with damaged(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.io.matlab.MatReadWarning)
        variables = dict(
            _flattened({name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")})
        )
    if any(
        isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject) for value in variables.values()
    ):
        raise ValueError(
            f"{path.name} holds MATLAB objects, such as frd, which only MATLAB can read. Export plain arrays there: "
            "[H, omega] = frdata(chgFreqUnit(sys, 'rad/s')); save('sweep.mat', 'H', 'omega', '-v7')"
        )
    return variables


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    """With the fields of a struct as variables of their own."""
    for name, value in variables.items():
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            yield from _flattened({f"{name}.{field}": value.flat[0][field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray):
            yield name, value


def _workbook(path: Path, sheet: str | int | None, decimal: str | None) -> Table:
    openpyxl = checks.extra("openpyxl", "files", "reading a workbook")
    with damaged(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for page in book.worksheets:
            # Some programs write a false size, which would cut the rows short.
            page.reset_dimensions()
            sheets[page.title] = [
                ["" if cell is None else f"{cell:.16e}" if isinstance(cell, float) else str(cell) for cell in row]
                for row in page.values
            ]
    filled = [
        name
        for name, rows in sheets.items()
        if sum(sum(cell.lstrip("-")[:1].isdigit() for cell in row) > 1 for row in rows[:1000]) > 1
    ]
    if sheet is None and len(filled) > 1:
        warn(
            f"{path.name} has numbers on the sheets {', '.join(map(repr, filled))}; the first is read, and sheet chooses another"
        )
    name = (
        list(sheets)[sheet]
        if isinstance(sheet, int) and 0 <= sheet < len(sheets)
        else [*filled, *sheets][0]
        if sheet is None
        else sheet
    )
    if name not in sheets:
        raise ValueError(f"{path.name} has no sheet {sheet!r}; it has {', '.join(map(repr, sheets))}")
    return table.from_rows(path.name, sheets[name], decimal)


def _ltspice(name: str, text: str, step: str | int | None) -> Table | None:
    """An AC analysis, whose cells hold two numbers each and whose frequencies are always in Hz; None for any other text."""
    polar, cartesian = rf"\(({FLOAT})\s*dB\s*,\s*({FLOAT})[^()]*\)", rf"(?<=\t)({FLOAT}),({FLOAT})"
    header = re.search(r"(?im)^\W*freq\.\W*?[\t;,](.*)$", text[:100_000])
    form = next(
        (
            form
            for form in (polar, cartesian)
            if header and re.search(rf"(?im)^\W*\d\.\d+e[-+]\d+\W*?{form}", text[:100_000])
        ),
        None,
    )
    if header is None or form is None:
        return None
    kinds = ("[dB]", "[deg]") if form is polar else ("real", "imag")
    signals = [signal.strip(' "') for signal in re.findall(r"(?:\([^)]*\)|[^\t;,])+", header[1]) if signal.strip(' "')]
    runs: list[list[list[str]]] = [[]]
    for line in text[header.end() :].split("\n"):
        if line.lower().lstrip('" ').startswith("step information"):
            runs += [[]] if any(map(any, runs[-1])) else []
            runs[-1].append([])
        else:
            pairs = re.findall(form, line, re.IGNORECASE)
            runs[-1].append(
                [re.split(r'[\s;,"]+', line.strip(' \t"'))[0], *(cell for pair in pairs for cell in pair)]
                if pairs
                else line.split("\t")
            )
    if len(runs) > 1 and not (isinstance(step, int) and 0 <= step < len(runs)):
        raise ValueError(f"{name} holds {len(runs)} stepped runs; choose one with sheet, from 0 to {len(runs) - 1}")
    chosen = step if isinstance(step, int) and len(runs) > 1 else 0
    before: list[list[str]] = [[]] * (text.count("\n", 0, header.end()) + sum(map(len, runs[:chosen])))
    found = table.from_rows(name, before + runs[chosen], ".")
    headings = ["Frequency [Hz]", *(f"{signal} {kind}" for signal in signals for kind in kinds)]
    if len(headings) != len(found.cells):
        raise ValueError(
            f"{name} names {len(signals)} signals, but its rows have {len(found.cells) // 2}; export it again"
        )
    return Table(name, headings, found.cells, found.lines, ".")
