"""The table on a sheet of an Excel workbook."""

from pathlib import Path
from zipfile import ZipFile

from ..._host.warnings import warn
from ..tables import layout, numbers
from ..tables.table import Table, glance
from ..tables.text import check_size, damaged
from .xlsx import Workbook

KIND = "an Excel workbook"
#: The bytes that an empty cell takes in a row, and an empty row in a sheet.
SLOT = 8


def read(path: Path, sheet: str | int | None, decimal: str | None) -> Table:
    """The table on a sheet; by default on the first that has one."""
    with path.open("rb") as file:
        with damaged(path, KIND):
            book = Workbook(ZipFile(file))
            first, *_ = names = list(book.sheets)
        if sheet is None:
            tables = ((name, _rows(path, book, name)) for name in names)
            filled = {name: rows for name, rows in tables if _has_numbers(rows)}
            if len(filled) > 1:
                warn(
                    f"{path.name} has numbers on the sheets {list(filled)}; the first is read, and sheet chooses "
                    "another"
                )
            rows = next(iter(filled.values())) if filled else _rows(path, book, first)
        else:
            name = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else sheet
            if name not in names:
                raise ValueError(f"{path.name} has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
            rows = _rows(path, book, str(name))
    return layout.from_rows(path.name, rows, decimal)


def _has_numbers(rows: list[list[str]]) -> bool:
    return sum(sum(map(numbers.is_value, row)) > 1 for row in glance(rows)) > 1


def _rows(path: Path, book: Workbook, sheet: str) -> list[list[str]]:
    """With the empty cells, which take no room in the file, and so are counted before they are filled in."""
    with damaged(path, KIND):
        filled = dict(book.rows(sheet))
    count = max(filled, default=-1) + 1
    check_size(path, SLOT * (count + sum(max(texts) + 1 for texts in filled.values())))
    rows: list[list[str]] = [[]] * count
    while filled:
        number, texts = filled.popitem()
        rows[number] = [texts.get(column, "") for column in range(max(texts) + 1)]
    return rows
