"""The one table reader: find the numbers under any preamble, and the headings over them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._host import checks
from .._host.doubts import listed, warn
from .._numerics.arrays import Array
from . import numbers, units

DELIMITERS, COMMENTS = ("\t", ";", ",", "|", " "), ("#", "%", "!", "//", "*")
#: Rows looked at to tell the layout, and the most columns.
GLANCE, MOST_COLUMNS = 200, 2000


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under their `headings`, as text `cells` or, from a binary file, as arrays. `lines` number the rows."""

    name: str
    headings: list[str]
    cells: list[Any]
    lines: Sequence[int]
    decimal: str | None = None

    def describe(self) -> str:
        """The columns, for a message."""
        if not any(self.headings):
            return f"{self.name} has {len(self.cells)} columns and no header"
        return f"{self.name} has the columns " + ", ".join(
            f"{k}: {heading!r}" for k, heading in enumerate(self.headings[:30])
        )

    def find(self, key: Any, argument: str) -> int:
        """The column at a position or with a name, whose case and unit need not be given."""
        if (
            isinstance(key, int | np.integer)
            and not isinstance(key, bool)
            and -len(self.cells) <= key < len(self.cells)
        ):
            return int(key) % len(self.cells)
        for form in (str, _loose, lambda text: _loose(without_unit(text))):
            found = [
                k for k, heading in enumerate(self.headings) if isinstance(key, str) and form(heading) == form(key)
            ]
            if len(found) == 1:
                return found[0]
            if found:
                break
        raise ValueError(
            f"{argument} asks for the column {key!r}, which is {'ambiguous' if found else 'not there'}: {self.describe()}; give its position"
        )

    def is_numeric(self, k: int) -> bool:
        """Whether the column is mostly numbers."""
        cells = self.cells[k]
        return isinstance(cells, np.ndarray) or 2 * sum(
            numbers.is_value(cell.strip()) for cell in cells[:GLANCE]
        ) > len(cells[:GLANCE])

    def heading(self, k: int) -> str:
        """With the unit that stands in the cells, if one does."""
        found = isinstance(self.cells[k][0], str) and numbers.NUMBER.fullmatch(self.cells[k][0].strip())
        return (
            f"{self.headings[k]} ({found[2]})"
            if found and found[2] and not numbers.COMPLEX.fullmatch(found[0])
            else self.headings[k]
        )

    def values(self, k: int) -> Array:
        """The column as finite numbers, in the unit of its `heading`."""
        cells, suffixes = self.cells[k], list[str]()
        values = cells
        if not isinstance(cells, np.ndarray):
            values, suffixes = numbers.parse(cells, self.decimal or self._decimal(k))
        if len(set(suffixes)) > 1:
            factors = {
                suffix: units.frequency_unit(suffix) or units.time_unit(suffix) or np.nan for suffix in set(suffixes)
            }
            values = values * np.array(
                [factors[suffix] / factors[suffixes[0]] if suffix != suffixes[0] else 1 for suffix in suffixes]
            )
        for row in np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))[:1]:
            text = str(cells[row]).strip()
            raise ValueError(
                f"{self.place(row, k)} {f'holds {text[:40]!r}, which is not a finite number like the rest' if text else 'is empty'}; mend or delete that row"
            )
        return values

    def place(self, row: int, k: int) -> str:
        """A cell, for a message."""
        return f"{self.name}, line {self.lines[row]}, column {self.headings[k] or k!r}"

    def _decimal(self, k: int) -> str:
        """The decimal separator that the column proves or, failing that, the others do."""
        texts = [column for column in self.cells if not isinstance(column, np.ndarray)]
        own = numbers.decimal_marks(_glance(self.cells[k]))
        marks = (
            own if len(own) == 1 else set().union(*(numbers.decimal_marks(_glance(column)) for column in texts[:50]))
        )
        if len(marks) == 1:
            return marks.pop()
        for row, cell in enumerate(self.cells[k]):
            if "," in cell:
                raise ValueError(
                    f"{self.place(row, k)} holds {cell.strip()!r}, and the file does not show whether that comma is a decimal one; pass decimal=',' or decimal='.'"
                )
        return "."


def without_unit(heading: str) -> str:
    """A heading less the brackets that end it."""
    return re.sub(r"\s*[(\[{][^\[\]{}]*[)\]}]\s*$", "", heading) or heading


def _loose(text: str) -> str:
    return re.sub(r"[\s_]+", "", text.casefold())


def _glance(rows: Sequence[Any]) -> Sequence[Any]:
    return rows[:: 1 + len(rows) // GLANCE]


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Line by line, so that a stray quotation mark in a title cannot swallow the rows after it."""
    plain = None if delimiter == " " else delimiter
    try:
        return [
            next(csv.reader([line.strip() if plain is None else line], delimiter=delimiter, skipinitialspace=True), [])
            if '"' in line
            else line.split(plain)
            for line in lines
        ]
    except csv.Error as error:
        raise ValueError(f"the file is not a table ({error})") from None


def from_text(name: str, text: str, decimal: str | None) -> Table:
    """The table in delimited text."""
    lines = text.split("\n")
    sample = [line[:20_000] for line in _glance(lines) if line.strip() and not line.lstrip().startswith(COMMENTS)]

    def merit(delimiter: str) -> tuple[float, int]:
        """The share of the text that comes out as numbers, then how many columns that gives."""
        rows = [[cell.strip() for cell in row] for row in _split(sample, delimiter)]
        good = [[cell for cell in row if numbers.is_value(cell)] for row in rows]
        # A comma can leave good-looking fragments of numbers, but then it also leaves broken ones.
        broken = sum(
            bool(re.fullmatch(r"[-+\d.,eE]+[\s;|][-+\d.,eE\s;|]+", cell))
            for row in rows
            for cell in row
            if not numbers.is_value(cell)
        )
        return sum(len(row) > 1 for row in good) - broken, -DELIMITERS.index(delimiter)

    delimiter = max(DELIMITERS, key=merit)
    if decimal == "," == delimiter and '"' not in text:
        delimiter = " "
    return from_rows(name, _split(lines, delimiter), decimal, lines if delimiter == " " else None)


def from_rows(name: str, rows: list[list[str]], decimal: str | None, spaced: list[str] | None = None) -> Table:
    """The table in rows of cells. `spaced` are the lines, if spaces separate the cells and may stand inside headings."""
    decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))

    def pattern(row: list[str]) -> tuple[int, ...]:
        return (
            ()
            if row and row[0].lstrip().startswith(COMMENTS)
            else tuple(k for k, cell in enumerate(row[:MOST_COLUMNS]) if numbers.is_value(cell.strip()))
        )

    seen = Counter(filter(None, map(pattern, [*_glance(rows), *rows[-5:]])))
    if not seen:
        raise ValueError(
            f"{name} holds no table of numbers; check that it is the exported data, with one row for each sample"
        )
    usual = max(seen, key=lambda found: seen[found] * len(found) ** 2)

    def is_data(row: list[str]) -> bool:
        """Most of the usual cells are numbers, or the first is and the others are merely missing or broken."""
        found = set(pattern(row)) & set(usual)
        return 2 * len(found) > len(usual) or (usual[0] in found and len(row) > usual[-1] - 1)

    start = _start(rows, is_data, len(usual))
    header, kept, skipped, quick = _header(rows, start, usual, spaced), [], [], re.compile(r"\s*[-+]?\d")
    above = {tuple(row) for row in rows[max(start - 4, 0) : start]}
    for k, row in enumerate(rows[start:], start):
        if (
            len(row) > usual[0] and quick.match(row[usual[0]]) and (not usual[0] or not row[0].startswith(COMMENTS))
        ) or is_data(row):
            kept.append(k)
        elif any(map(str.strip, row)) and tuple(row) not in above:
            skipped.append(k + 1)
    if skipped:
        warn(
            f"{name}: skipped line {listed(map(float, skipped)) if skipped[-1] < 1e4 else ', '.join(map(str, skipped[:4]))}, which is text and not a row of data ({' '.join(rows[skipped[0] - 1]).strip()[:50]!r})"
        )
    width = max(usual[-1] + 1, len(header))
    if width > MOST_COLUMNS:
        raise ValueError(f"{name} has more than the limit of {MOST_COLUMNS} columns; the samples must be in rows")
    for k in kept:
        if len(rows[k]) > width and any(numbers.is_value(cell.strip()) for cell in rows[k][width:]):
            raise ValueError(
                f"{name}, line {k + 1}, has more numbers than the table has columns; if commas are both separator and decimal mark, save it with semicolons"
            )
    if (
        header
        and len(header) <= usual[-1] - (usual[0] > 0)
        and len(header) * 2 >= len(usual)
        and spaced is None
        and all(re.fullmatch(r"\s*\d+([eE][-+]?\d+)?\s*", rows[kept[0]][k]) for k in usual[1:2])
        and len(usual) > len(header) + 1
    ):
        raise ValueError(
            f"{name} has {len(header)} headings over {len(usual)} columns; if commas are both separator and decimal mark, save it with semicolons"
        )
    cells = [[row[j] if j < len(row) else "" for row in (rows[k] for k in kept)] for j in range(width)]
    return Table(name, header + [""] * (width - len(header)), cells, [k + 1 for k in kept], decimal)


def _start(rows: list[list[str]], is_data: Any, width: int) -> int:
    """The first row of data. Numbers in a preamble are told by the header that still follows them."""
    start, headers = None, set()
    for k, row in enumerate(rows[:5000]):
        if is_data(row):
            start = k if start is None else start
            if k > start + 30:
                break
        elif (
            sum(bool(cell.strip()) and not numbers.is_value(cell.strip()) for cell in row) >= max(width, 2)
            and tuple(row) not in headers
        ):
            headers.add(tuple(row))
            following = sum(map(is_data, rows[k + 1 : k + 40]))
            if (
                start is not None
                and following > 3 * sum(map(is_data, rows[start:k]))
                and not any(
                    units.names(cell, "frequency") or units.names(cell, "time")
                    for above in rows[max(start - 2, 0) : start]
                    if len(above) >= width
                    for cell in above
                )
            ):
                start = None
    return start if start is not None else next(k for k, row in enumerate(rows) if is_data(row))


def _header(rows: list[list[str]], start: int, usual: tuple[int, ...], spaced: list[str] | None) -> list[str]:
    """The headings: the nearest line above the data that has several, with the units if those have a line of their own."""
    below: list[str] = []
    for k in range(start - 1, max(start - 12, -1), -1):
        cells = _spaced_cells(spaced[k], usual[-1] + 1) if spaced is not None else [cell.strip() for cell in rows[k]]
        cells = [
            cell.lstrip("#%!/* ").strip("'\"") if not j and len(cell) > 1 else cell for j, cell in enumerate(cells)
        ]
        while cells and not cells[-1]:
            cells.pop()
        filled = [cell for cell in cells if re.search(r"[^\s=_-]", cell) or cell == "-"]
        if (
            not below
            and filled
            and 2 * sum(map(units.is_unit, filled)) > len(filled)
            and all(len(cell) < 16 for cell in filled)
        ):
            below = [cell.strip("()[]{}") for cell in cells]
        elif len(filled) >= min(2, len(usual)) and 2 * len(filled) > len(usual) and len(cells) >= len(below) - 1:
            below += [""] * (len(cells) - len(below))
            return [
                f"{cell} [{unit}]".strip() if unit else cell
                for cell, unit in zip(cells + [""] * (len(below) - len(cells)), below, strict=True)
            ]
    return below


def _spaced_cells(line: str, width: int) -> list[str]:
    """Headings that spaces, or another mark than the data's, separate; none if no way of cutting gives `width` of them."""
    line = line.strip().lstrip("#%!/* ")
    for cells in (
        re.split(r"\s*[\t,;]\s*", line),
        re.split(r"\s{2,}", line),
        re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line),
        line.split(),
    ):
        if len(cells) == width:
            return [cell.strip('"') for cell in cells]
    return []


def table_of_arrays(path: Path, arrays: dict[str, Array]) -> Table:
    """The named arrays that share the commonest length, which becomes their first axis. A real matrix gives its columns."""
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "iufc" and array.size > 1}
    if not arrays:
        raise ValueError(f"{path.name} holds no numeric arrays")
    vectors = [array.size for array in arrays.values() if array.size == max(array.shape)]
    length, columns = Counter(vectors or [max(array.shape) for array in arrays.values()]).most_common(1)[0][0], {}
    for name, array in arrays.items():
        if length not in array.shape:
            continue
        array = np.moveaxis(array, max(axis for axis, size in enumerate(array.shape) if size == length), 0).astype(
            complex if np.iscomplexobj(array) else float
        )
        if array.size == length:
            columns[name] = array.ravel()
        elif array.ndim == 2 and np.isrealobj(array):
            columns |= {f"{name}:{k}": column for k, column in enumerate(array.T)}
        else:
            columns[name] = array
    return Table(path.name, list(columns), list(columns.values()), range(1, length + 1))
