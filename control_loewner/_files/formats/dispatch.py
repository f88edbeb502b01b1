"""Each kind of file as a table."""

from pathlib import Path

from ..tables import delimited
from ..tables.table import Table
from ..tables.text import read_text
from . import arrays, ltspice, universal, workbooks


def read_table(path: Path, *, encoding: str | None, decimal: str | None, sheet: str | int | None) -> Table:
    """By the file's ending, or its first bytes; anything else is delimited text."""
    with path.open("rb") as file:
        first = file.read(8)
    if path.suffix.lower() in (".npz", ".mat", ".npy") or first.startswith((b"MATLAB", b"\x93NUMPY")):
        return arrays.table_of_arrays(path)
    if path.suffix.lower() in universal.ENDINGS:
        return universal.read_table(path, sheet)
    if first.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise ValueError(f"{path.name} is a spreadsheet in a format that cannot be read; save it as .xlsx or CSV")
    if first.startswith(b"PK\x03\x04"):
        return workbooks.read(path, sheet, decimal)
    text = read_text(path, encoding)
    return ltspice.read(path.name, text, sheet) or delimited.from_text(path.name, text, decimal)
