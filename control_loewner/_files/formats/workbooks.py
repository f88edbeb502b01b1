"""The tables on the sheets of an Excel workbook."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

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
    """The tables on a sheet; by default on all."""
    with path.open("rb") as file:
        with damaged(path, KIND):
            book = Workbook(ZipFile(file))
        names = list(book.sheets)
        if sheet is not None:
            name = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else sheet
            if name not in names:
                raise ValueError(f"{path.name} has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
            names = [str(name)]
        pages = ((name, Page(Strings(_lines(path, book, name)), CELL)) for name in names)
        return [replace(table, sheet=name) for name, page in pages for table in layout.tables(path.name, page, decimal)]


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
