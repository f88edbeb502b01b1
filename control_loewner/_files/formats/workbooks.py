"""The tables on the sheets of an Excel workbook."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from ..tables import layout
from ..tables.delimited import CELL, Page
from ..tables.strings import Strings
from ..tables.table import Table
from ..tables.text import check_size, damaged
from .xlsx import Workbook

KIND = "an Excel workbook"
#: The bytes that an empty cell or an empty row takes, once it is read as a number.
SLOT = 8


def read(path: Path, sheet: str | int | None, decimal: str | None) -> list[Table]:
    """The tables on a sheet; by default on all, the hidden ones last."""
    with path.open("rb") as file:
        with damaged(path, KIND):
            book = Workbook(ZipFile(file), "," if decimal == "," else ".")
        names = list(book.sheets)
        if sheet is None:
            names.sort(key=lambda name: name in book.hidden)
        else:
            name = names[sheet] if isinstance(sheet, int | np.integer) and 0 <= sheet < len(names) else sheet
            if name not in names:
                raise ValueError(f"{path.name} has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
            names = [str(name)]
        return [table for name in names for table in _tables(path, book, name, decimal)]


def _tables(path: Path, book: Workbook, sheet: str, decimal: str | None) -> list[Table]:
    lines = Strings(_lines(path, book, sheet))
    # A spreadsheet that expects another delimiter puts each line of a text file into one cell.
    page = Page(lines, CELL) if any(CELL in line for line in lines) else Page.of_text(lines, decimal)
    notes = []
    if sheet in book.uncalculated:
        notes.append(
            f"{path.name}, line {book.uncalculated[sheet] + 1}: formulas that were never calculated are read as empty "
            "cells; open the file in a spreadsheet program, and save it again"
        )
    tables = layout.tables(path.name, page, decimal)
    return [replace(table, sheet=sheet, notes=(*notes, *table.notes)) for table in tables]


def _lines(path: Path, book: Workbook, sheet: str) -> Iterator[str]:
    """With the empty cells, which take no room in the file, and so are counted before they are filled in."""
    rows = book.rows(sheet)
    count = 0
    cells = 0
    while True:
        with damaged(path, KIND):
            number, texts = next(rows, (0, {}))
        if not texts:
            return
        cells += max(texts) + 1
        check_size(path, SLOT * (number + cells))
        yield from ("" for _ in range(count, number))
        yield CELL.join(texts.get(column, "") for column in range(max(texts) + 1)).replace("\n", " ")
        count = number + 1
