"""Each kind of file as tables."""

from pathlib import Path

from ..tables import layout
from ..tables.delimited import Page
from ..tables.table import Table
from ..tables.text import read_lines
from . import arrays, ltspice, universal, workbooks


def read_tables(path: Path, *, encoding: str | None, decimal: str | None, sheet: str | int | None) -> list[Table]:
    """By the file's ending, or its first bytes; anything else is delimited text."""
    with path.open("rb") as file:
        first = file.read(8)
    if path.suffix.lower() in (".npz", ".mat", ".npy") or first.startswith((b"MATLAB", b"\x93NUMPY")):
        return [arrays.table_of_arrays(path)]
    if path.suffix.lower() in universal.ENDINGS:
        return [universal.read_table(path, sheet)]
    if first.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise ValueError(f"{path.name} is a spreadsheet in a format that cannot be read; save it as .xlsx or CSV")
    if first.startswith(b"PK\x03\x04"):
        return workbooks.read(path, sheet, decimal)
    lines = read_lines(path, encoding)
    if page := ltspice.read(path.name, lines, sheet):
        return layout.tables(path.name, page, ".")
    return layout.tables(path.name, Page.of_text(lines, decimal), decimal)
