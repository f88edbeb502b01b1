"""Columns under their headings, whichever kind of file they came from."""

import re
from dataclasses import dataclass, field, replace
from itertools import accumulate, compress
from typing import Any

import numpy as np

from ..._host.warnings import warn
from ..._numerics.linalg.arrays import Array
from . import numbers, units
from .strings import Strings

BLANK = " \t\f-"
#: What stands in the cell of a sample that is missing.
MISSING = re.compile(r"|[-+]?nan|#?n/?a|#nv|null|none|-+", re.IGNORECASE)
#: What SCPI instruments write for an overload, and for no reading.
OVERLOADS = (9.9e37, -9.9e37, 9.91e37)
#: Those, a spreadsheet's error, or a historian's word, such as "Bad".
NO_SAMPLE = re.compile(r"[-+]?9\.91?0*e\+?0?37|#\S+|(?!.*(?:inf|∞))\D*", re.IGNORECASE)
#: An electrical unit, as its prefix and the rest.
PREFIXED = re.compile(rf"([{''.join(units.PREFIXES)}]?)([VA](?:pp|pk?|rms)?|W|[\u03a9\u2126]|[Oo]hm)")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns as text `cells` or, from a binary file, as arrays. `lines` number the rows, for all columns or for each.

    `ambiguous` are the marks that may as well group thousands as start the decimals, unless the numbers show which.
    `preamble` has the rows above the numbers, `title` is the line over the header, and `sheet` that of a workbook.
    The warnings in `notes`, and the error `fault`, are raised only if the table is chosen.
    """

    name: str
    headings: list[str]
    cells: list[Any]
    lines: Any
    decimal: str | None = None
    ambiguous: str = ","
    preamble: list[list[str]] = field(default_factory=list)
    title: str = ""
    sheet: str | None = None
    notes: tuple[str, ...] = ()
    fault: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def where(self) -> str:
        """Where the table starts, for a message."""
        return f"line {np.ravel(self.lines)[0]}" + (f", under {self.title!r}" if self.title else "")

    def rows(self, keep: Array) -> "Table":
        """The rows that the mask keeps."""
        if keep.all():
            return self
        cells = [Strings(compress(own, keep)) if isinstance(own, Strings) else own[keep] for own in self.cells]
        return replace(self, cells=cells, lines=np.asarray(self.lines)[keep])

    def held(self, k: int) -> "Table":
        """With an input filled in that is written only where it changes, or once in a merged cell."""
        filled = self.filled(k)
        if not filled[0] or 2 * filled.sum() >= len(filled):
            return self
        warn(f"{self.name}: the input {self.key(k)!r} is mostly empty, and is held from each value to the next")
        cells = list(self.cells)
        cells[k] = Strings(accumulate(cells[k], lambda last, cell: cell if cell.strip(BLANK) else last))
        return replace(self, cells=cells)

    def key(self, k: int) -> str | int:
        """What the caller can call a column by."""
        heading = self.headings[k]
        return heading if heading and self.headings.count(heading) == 1 else k

    def describe(self) -> str:
        """The columns, for a message."""
        if not any(self.headings):
            return f"{self.name} has {len(self.cells)} columns and no header"
        columns = [
            f"{k}: {heading!r}" + (" (empty)" if self.is_empty(k) else "")
            for k, heading in enumerate(self.headings[:30])
        ]
        return f"{self.name} has the columns {', '.join(columns)}"

    def place(self, row: int, k: int) -> str:
        """A cell, for a message."""
        line = self.lines[row]
        return f"{self.name}, line {line[k] if np.ndim(line) else line}, column {self.headings[k] or k!r}"

    def find(self, key: Any, argument: str) -> int:
        """The column at a position or with a name, whose case and unit need not be given."""
        count = len(self.cells)
        found: list[int] = []
        if isinstance(key, str):
            for form in (str, _loose, lambda text: _loose(units.without_unit(text))):
                found = found or [k for k, heading in enumerate(self.headings) if form(heading) == form(key)]
            found = found or [k for k, heading in enumerate(self.headings) if units.is_name_with_unit(heading, key)]
        elif isinstance(key, int | np.integer) and not isinstance(key, bool) and -count <= key < count:
            found = [int(key) % count]
        if len(found) != 1:
            raise ValueError(
                f"{argument} asks for the column {key!r}, which is {'ambiguous' if found else 'not there'}: "
                f"{self.describe()}; give its position"
            )
        return found[0]

    def is_text(self, k: int) -> bool:
        """Whether the column is still to be parsed."""
        return not isinstance(self.cells[k], np.ndarray)

    def is_empty(self, k: int) -> bool:
        """Whether no cell of the column holds anything."""
        return self.is_text(k) and not any(map(str.strip, self.cells[k]))

    def is_note(self, k: int) -> bool:
        """Whether a sparse column stands beside the table: after an empty column, or after the names of settings."""
        if k == 0 or self.numeric_share(k) > 0.5:
            return False
        is_apart = any(self.is_empty(j) and not self.headings[j] for j in (k - 1, max(k - 2, 1)))
        is_setting = not any(self.headings) and self.numeric_share(k - 1) == 0 and not self.is_empty(k - 1)
        return (is_apart and 2 * self.filled(k).sum() < len(self)) or is_setting

    def filled(self, k: int) -> Array:
        """Which cells of the column hold anything but a dash."""
        if not self.is_text(k):
            return np.ones(len(self), bool)
        return np.fromiter((bool(cell.strip(BLANK)) for cell in self.cells[k]), bool, len(self))

    def first(self, k: int) -> str:
        """The first cell of a text column that is not missing."""
        cells = map(str.strip, self.cells[k] if self.is_text(k) else ())
        return next((cell for cell in cells if not MISSING.fullmatch(cell)), "")

    def is_complex(self, k: int) -> bool:
        """Whether the column has complex numbers."""
        if not self.is_text(k):
            return bool(np.iscomplexobj(self.cells[k]))
        return any(numbers.COMPLEX.fullmatch(cell.strip()) for cell in self.cells[k].glance)

    def numeric_share(self, k: int) -> float:
        """About how much of the column is numbers."""
        return float(np.mean([numbers.is_value(cell) for cell in self.cells[k].glance])) if self.is_text(k) else 1.0

    def heading(self, k: int) -> str:
        """With the unit that stands in the cells, if one does."""
        found = numbers.NUMBER.fullmatch(self.first(k))
        if found and found[2] and not self._is_prefix(k, found[2]) and not numbers.COMPLEX.fullmatch(found[0]):
            return f"{self.headings[k]} ({found[2]})"
        return self.headings[k]

    def parsed(self, k: int) -> Array:
        """The column in the unit of its `heading`, with NaN for any cell that is not a number."""
        if not self.is_text(k):
            return self.cells[k]
        decimal = self.decimal or self._decimal(k)
        found = numbers.NUMBER.fullmatch(self.first(k))
        unit = (found and not numbers.COMPLEX.fullmatch(found[0]) and found[2]) or ""
        column = np.empty(len(self))
        start = 0
        for cells in self.cells[k].pieces():
            values, suffixes = numbers.parse(cells, decimal)
            if suffixes or unit:
                suffixes = suffixes or [""] * len(cells)
                factors = {suffix: self._factor(k, suffix, unit) for suffix in set(suffixes)}
                values = values * np.array([factors[suffix] for suffix in suffixes])
            column = column.astype(np.result_type(column, values), copy=False)
            column[start : start + len(cells)] = values
            start += len(cells)
        return column

    def values(self, k: int, *, gaps: bool = False) -> Array:
        """The column as finite numbers, in the unit of its `heading`. With `gaps`, cells without one are NaN."""
        values = self.parsed(k)
        if self.is_text(k):
            values[np.isin(values, OVERLOADS)] = np.nan
        for row in map(int, np.flatnonzero(~np.isfinite(values).all(axis=tuple(range(1, values.ndim))))):
            text = str(self.cells[k][row]).strip()
            if not gaps or not NO_SAMPLE.fullmatch(text):
                fault = f"holds {text[:40]!r}, which is not a finite number like the rest" if text else "is empty"
                raise ValueError(f"{self.place(row, k)} {fault}; mend or delete that row")
        return values

    def _is_prefix(self, k: int, suffix: str) -> bool:
        """As in 2.2k. A letter that is also a unit is taken as that, unless the heading rules it out."""
        unit = units.bracketed(self.headings[k])
        if suffix in ("m", "K", "G", "T"):
            return unit not in (None, suffix) or units.names(self.headings[k], "frequency")
        return suffix in units.PREFIXES and suffix != unit

    def _factor(self, k: int, suffix: str, first: str) -> float:
        """What brings a number with this suffix to the unit of the first cell; NaN if nothing does."""
        if self._is_prefix(k, first) and self._is_prefix(k, suffix):
            return units.PREFIXES[suffix.replace("K", "k")]
        if suffix == first:
            return 1.0
        # A number without a unit is in that of the heading.
        first = first or units.bracketed(self.headings[k]) or ""
        for size in (units.frequency_unit, units.time_unit):
            if (own := size(suffix)) and (common := size(first)):
                return own / common
        # The same unit under another prefix, as mV among V.
        own_prefix, common_prefix = (PREFIXED.fullmatch(unit) for unit in (suffix, first))
        if own_prefix and common_prefix and own_prefix[2] == common_prefix[2]:
            return units.PREFIXES[own_prefix[1]] / units.PREFIXES[common_prefix[1]]
        return np.nan

    def _decimal(self, k: int) -> str:
        """The decimal separator that the column proves or, failing that, the others do."""
        marks = numbers.decimal_marks(self.cells[k].glance)
        if len(marks) != 1:
            marks = numbers.decimal_marks(cell for column in self.cells[:50] for cell in column.glance)
        if len(marks) == 1:
            return marks.pop()
        for mark in self.ambiguous:
            for row, cell in enumerate(self.cells[k]):
                if mark in cell and not numbers.COMPLEX.fullmatch(cell.strip()):
                    raise ValueError(
                        f"{self.place(row, k)} holds {cell.strip()!r}, and the file does not show whether that "
                        f"{mark!r} starts the decimals or groups thousands; pass decimal=',' or decimal='.'"
                    )
        return "."


def _loose(text: str) -> str:
    return re.sub(r"[\s_]+", "", text.casefold())
