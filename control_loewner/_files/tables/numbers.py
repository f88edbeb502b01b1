"""Cells as numbers, in whichever way they are written."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ..._numerics.linalg.arrays import Array
from . import stamps

DIGITS = r"[-+]?(?:\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
#: A number, perhaps with a unit after it or a spreadsheet's mark for text before it.
NUMBER = re.compile(rf"""(?:'|="?)?({DIGITS})"? ?([^\W\d_]{{1,4}}(?:/s)?|°[CF]?|%)?""", re.IGNORECASE)
COMPLEX = re.compile(r"\(?(?=[-+. ]*\d)[-+.\de ]{1,80}[ij]\)?", re.IGNORECASE)
#: What programs write where they have no number.
PLACEHOLDER = re.compile(r"[-+]?(?:nan|inf(?:inity)?|∞)|n/?a|null|none|-{1,9}|#(?:n/a|nv|[a-z/0]+[!?])", re.IGNORECASE)
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "wahr": 1.0, "falsch": 0.0}
#: A separator is surely decimal if it is the last of two kinds, or is not followed by a group of thousands.
DECIMAL = {
    mark: re.compile(
        rf"[{other} ']\d{{3}}[{mark}]|[{mark}](?!\d{{3}}(?![\de]))|(?:^|[-+])0?[{mark}]|\d{{4}}[{mark}]", re.IGNORECASE
    )
    for mark, other in (".,", ",.")
}
REPEATED = {mark: re.compile(rf"[{mark}]\d{{3}}[{mark}]") for mark in ".,"}


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a truth value or a time stamp."""
    cell = cell.strip()
    if cell.endswith(","):
        return False
    return cell.lower() in SWITCHES or bool(NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell) or stamps.match(cell))


def is_placeholder(cell: str) -> bool:
    """Whether a cell stands for a missing number."""
    return bool(PLACEHOLDER.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    """Whether a cell holds text that is neither a value nor stands for one."""
    return bool(cell.strip()) and not is_value(cell) and not is_placeholder(cell)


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
    joined = "\n".join(cells)
    grouping = "." if decimal == "," else ","
    if grouping not in joined and "_" not in joined:
        with suppress(ValueError):
            plain = joined.replace(",", ".").split("\n") if decimal == "," else cells
            return np.array(plain, float).reshape(len(cells)), []
    separator = re.compile(f"[ '{grouping}]")
    well_grouped = re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:{separator.pattern}\d{{3}})+|\d*)(?:[{decimal}]\d*)?(?:[ed][-+]?\d+)?"
    )
    values = np.full(len(cells), np.nan, complex)
    units = [""] * len(cells)
    is_complex = False
    for k, cell in enumerate(map(str.strip, cells)):
        with suppress(ValueError):
            if COMPLEX.fullmatch(cell):
                values[k] = complex(cell.lower().replace(" ", "").replace("i", "j"))
                is_complex = True
            elif (found := NUMBER.fullmatch(cell)) and well_grouped.fullmatch(digits := found[1].lower()):
                values[k] = float(separator.sub("", digits).replace(",", ".").replace("d", "e"))
                units[k] = found[2] or ""
            else:
                values[k] = SWITCHES.get(cell.lower(), np.nan)
    if not is_complex:
        values = values.real
    return values, (units if any(units) else [])
