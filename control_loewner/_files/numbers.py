"""Cells as numbers, in whichever way they are written."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from .._numerics.arrays import Array

DIGITS = r"[-+]?(?:\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
#: A number, perhaps with a unit after it or a spreadsheet's mark for text before it.
NUMBER = re.compile(rf"""(?:'|="?)?({DIGITS})"? ?([^\W\d_]{{1,4}}(?:/s)?|°[CF]?|%)?""", re.IGNORECASE)
COMPLEX = re.compile(r"\(?[-+.\de ]*\d[-+.\de ]*[ij]\)?", re.IGNORECASE)
CLOCK = re.compile(
    r"(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ]+)?\d+:\d\d:\d\d(?:[.,]\d+)? ?(?:[AP]M|Z|[-+]\d\d:?\d\d)?", re.IGNORECASE
)
#: A separator is surely decimal if it is the last of two kinds, or is not followed by a group of thousands.
DECIMAL = {
    mark: re.compile(
        rf"[{other} ']\d{{3}}[{mark}]|[{mark}](?!\d{{3}}(?![\de]))|(?:^|[-+])0?[{mark}]|\d{{4}}[{mark}]", re.IGNORECASE
    )
    for mark, other in (".,", ",.")
}
REPEATED = {mark: re.compile(rf"[{mark}]\d{{3}}[{mark}]") for mark in ".,"}


def is_value(cell: str) -> bool:
    """Whether a stripped cell holds a number or a time of day."""
    return cell[-1:] != "," and bool(NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell) or CLOCK.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal separators that these cells prove."""
    marks = set()
    for cell in cells:
        if found := NUMBER.fullmatch(cell.strip()):
            marks |= {mark for mark in ".," if DECIMAL[mark].search(found[1])}
            marks |= {other for mark, other in (".,", ",.") if REPEATED[mark].search(found[1])}
    return marks


def parse(cells: Sequence[str], decimal: str) -> tuple[Array, list[str]]:
    """The values, NaN where a cell holds none, and the unit after each number; no units if all are plain."""
    joined, grouping = "\n".join(cells), "." if decimal == "," else ","
    if grouping not in joined and "_" not in joined:
        with suppress(ValueError):
            return np.array(joined.replace(",", ".").split("\n") if decimal == "," else cells, float).reshape(
                len(cells)
            ), []
    grouped = re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[ '{grouping}]\d{{3}})+|\d*)(?:[{decimal}]\d*)?(?:[ed][-+]?\d+)?", re.IGNORECASE
    )
    values, units = np.full(len(cells), np.nan, complex), [""] * len(cells)
    for k, cell in enumerate(cell.strip() for cell in cells):
        with suppress(ValueError):
            if COMPLEX.fullmatch(cell):
                values[k] = complex(cell.lower().replace(" ", "").replace("i", "j"))
            elif (found := NUMBER.fullmatch(cell)) and grouped.fullmatch(found[1]):
                values[k], units[k] = (
                    float(re.sub(f"[ '{grouping}]", "", found[1]).replace(",", ".").lower().replace("d", "e")),
                    found[2] or "",
                )
    return values if any(
        map(COMPLEX.fullmatch, map(str.strip, cells[:50]))
    ) or values.imag.any() else values.real, units if any(units) else []
