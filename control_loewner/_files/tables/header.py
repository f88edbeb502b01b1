"""The headings of a table, from the lines above its numbers.

From the top, a header may have a line of groups, the line of names, a line of units, and a line of other remarks.
"""

import re
from dataclasses import dataclass, field

from . import numbers, stamps, units
from .delimited import Page, Row

#: The positions at which a row of data has its numbers.
Pattern = tuple[int, ...]

#: Lines above the numbers that are searched.
MAX_HEADER = 12
#: No unit is longer. Empirical.
MAX_UNIT = 23
#: A heading is cut to this length, which bounds the work on a line of prose.
MAX_HEADING = 300


@dataclass(frozen=True)
class Header:
    """The `headings`, each with its unit; the `lines` that they stand on; and `settings` beside them, as rows."""

    headings: Row = field(default_factory=list)
    lines: tuple[int, ...] = ()
    settings: list[Row] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.headings)

    @property
    def axis(self) -> int | None:
        """The first column of time or frequency."""
        named = (k for k, cell in enumerate(self.headings) if units.names_axis(cell) or units.frequency_unit(cell))
        return next((k for k in named if not units.names(self.headings[k], "setting")), None)


def find(page: Page, first: int, start: int, usual: Pattern) -> Header:
    """The header between the line `first` and the numbers at `start`."""
    nearest_first = range(start - 1, max(start - MAX_HEADER, first - 1), -1)
    cut = {k: _cells(page, k, usual, page.row(start)) for k in nearest_first}
    above = [(k, row) for k, row in cut.items() if any(map(numbers.is_word, _filled(row)))]
    unit_line = None
    for j, (k, row) in enumerate(above):
        higher = [other for _, other in above[j + 1 : j + 3]]
        if unit_line is None and _is_unit_line(row, higher, usual):
            unit_line = k
        elif tiers := _two_tiers(cut.get(k - 1, []), row, usual):
            return _joined(tiers, [] if unit_line is None else cut[unit_line], k, unit_line)
        elif _is_remark(row, higher):
            continue
        elif _is_header(row, usual, over_units=unit_line == k + 1) and _covers(row, cut.get(unit_line or -1, [])):
            grouped = _with_index_name(_with_groups(row, cut.get(k - 1, [])), cut.get(k + 1, []))
            return _joined(grouped, [] if unit_line is None else cut[unit_line], k, unit_line)
    if unit_line is None:
        return Header()
    return Header([cell.strip("()[]{}") for cell in cut[unit_line]], (unit_line,))


def padded(row: Row, width: int) -> Row:
    """With empty cells up to this width."""
    return row + [""] * (width - len(row))


def _joined(names: Row, unit_row: Row, line: int, unit_line: int | None) -> Header:
    """Each name with its unit. A number in the place of a unit is a setting, as an oscilloscope writes its step."""
    width = max(len(names), len(unit_row))
    headings = []
    settings = []
    for name, cell in zip(padded(names, width), padded(unit_row, width), strict=True):
        unit = cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]", "{}") else cell
        if _is_number(unit):
            settings.append([name, unit])
        headings.append(f"{name} [{unit}]".strip() if unit and not _is_number(unit) else name)
    return Header(headings, (line,) if unit_line is None else (line, unit_line), settings)


def _two_tiers(upper: Row, lower: Row, usual: Pattern) -> Row:
    """The headings of two lines that fill each other's blanks, as merged cells do; none for any other two lines.

    The upper line names the time or frequency, and has groups, each of which spans the empty cells after it.
    """
    width = max(len(upper), len(lower), usual[-1] + 1)
    upper = padded(upper, width)
    lower = padded(lower, width)
    has_axis = any(units.names_axis(upper[k]) and not lower[k] for k in usual)
    has_span = any(not upper[k] for k in usual)
    is_whole = all(upper[k] or lower[k] for k in usual) and len(_filled(upper)) > 1
    is_setting = any(map(numbers.is_value, upper))
    if not (has_axis and has_span and is_whole) or is_setting or any(map(units.names_axis, lower)):
        return []
    headings = []
    for own, group, name in zip(upper, _spanned(upper), lower, strict=True):
        if units.without_unit(group) != group:
            # The unit stays at the end.
            headings.append(f"{name} {group}" if name else own)
        else:
            headings.append(f"{group} {name}" if name else own)
    return headings


def _spanned(groups: Row) -> Row:
    spanned = list(groups)
    for k in range(1, len(spanned)):
        spanned[k] = spanned[k] or spanned[k - 1]
    return spanned


def _with_index_name(names: Row, below: Row) -> Row:
    """Under headings of several levels, pandas gives the name of the first column a line of its own."""
    has_own_line = _filled(below) == below[:1] != [] and units.names_axis(below[0])
    return [below[0], *names[1:]] if has_own_line and not names[0] else names


def _with_groups(names: Row, groups: Row) -> Row:
    """Names that repeat, told apart by the line above, on which a group spans the empty cells after it."""
    if len(set(_filled(names))) == len(_filled(names)) or len(groups) > len(names) or not _filled(groups[1:]):
        return names
    pairs = zip(_spanned(padded(groups, len(names))), names, strict=True)
    full = [f"{group} {name}".strip() if name and names.count(name) > 1 else name for group, name in pairs]
    return full if len(set(_filled(full))) == len(_filled(full)) else names


def _filled(row: Row) -> Row:
    """Without the empty cells, and those of a rule."""
    return [cell for cell in row if re.search(r"[^\s=_:+-]", cell) or cell == "-"]


def _is_number(cell: str) -> bool:
    return cell != "1" and numbers.is_value(cell) and cell[-1].isdigit()


def _covers(names: Row, unit_row: Row) -> bool:
    return len(names) >= len(unit_row) - 1 or not any(unit_row[len(names) :])


def _is_header(row: Row, usual: Pattern, *, over_units: bool) -> bool:
    filled = _filled(row)
    values = sum(map(numbers.is_value, filled))
    if len(filled) < min(2, len(usual)) or (numbers.is_value(filled[0]) and values < len(usual)):
        return False
    if 2 * values > len(filled):
        # Channels may go by their numbers.
        is_named = over_units or units.names_axis(filled[0])
        return is_named and len(filled) >= len(usual) and all(map(str.isdigit, filled[1:])) and values < len(filled)
    is_setting = values or len(filled) == 2
    return 2 * len(filled) > len(usual) or (not is_setting and any(map(units.names_axis, filled)))


def _is_unit_line(row: Row, higher: list[Row], usual: Pattern) -> bool:
    """Mostly units; or, as no list knows them all, some sign of one under names that include a time or frequency."""
    filled = _filled(row[: usual[-1] + 1])
    others = [cell for cell in filled if not units.is_unit(cell)]
    if any(len(cell) > MAX_UNIT or units.names_axis(cell) or _is_number(cell) for cell in others):
        return False
    if len(filled) > 2 * len(others) and not (others and all(len(cell) == 1 for cell in filled)):
        return True
    named = [names for names in higher if len(names) > usual[-1] and any(map(units.names_axis, names))]
    is_plain = any(units.is_unit(cell) and (len(cell) > 1 or cell in "s%") for cell in filled)
    return bool(named) and len(row) > 1 and (is_plain or any(re.search(r"(?i)hh:mm|yy", cell) for cell in filled))


def _is_remark(row: Row, higher: list[Row]) -> bool:
    """A line such as ",Avg,Avg", which leaves the time or frequency blank that a line above it names."""
    if any(map(units.names_axis, row)):
        return False
    full = [names for names in higher if len(names) == len(row) and len(_filled(names)) > len(_filled(row))]
    return any(units.names_axis(name) and not cell for names in full for name, cell in zip(names, row, strict=True))


def _cells(page: Page, k: int, usual: Pattern, first_row: Row) -> Row:
    """A line as headings. Where the delimiter of the numbers does not give one for each column, others are tried."""
    row = page.row(k)
    width = usual[-1] + 1
    if page.is_spaced:
        line = page.lines[k]
        # One heading may stand over a date and a time, and the last ones over columns of text.
        is_dated = stamps.DATE_ALONE.fullmatch("".join(first_row[:1]))
        row = []
        for count in dict.fromkeys((max(width, len(first_row)), width)):
            row = row or _cut(line, count)
            if not row and is_dated and (cells := _cut(line, count - 1)):
                row = ["Date", *cells]
    elif len(row) < width and (len(_filled(row)) == 1 or page.delimiter == "\t"):
        cells = _cut(page.lines[k], len(usual))
        # A title may have as many words by chance.
        if any(map(units.names_axis, cells)) and any(units.bracketed(cell) for cell in cells):
            row = [dict(zip(usual, cells, strict=True)).get(j, "") for j in range(width)]
    cells = [cell.strip()[:MAX_HEADING] for cell in row]
    if cells and len(cells[0]) > 1 and not units.is_unit(cells[0]):
        cells[0] = re.sub(r"^[#%!/*; ]+|^(?i:definition|columns?|fields|variables)\s*[=:]\s*", "", cells[0])
    return [re.sub(r"""^(['"])(.*)\1$""", r"\2", cell) for cell in cells]


def _cut(line: str, width: int) -> Row:
    """Headings that spaces, or another mark than the data's, separate; none if no cut gives `width` of them."""
    line = re.sub(r'^"([^"]*)"$', r"\1", line.strip().lstrip("#%!/*; ")).strip()
    line = re.sub(r"\s{3,}", lambda gap: "\t " if "\t" in gap[0] else "  ", line)
    cuts = (
        re.split(r"\s*\t\s*", line),
        re.split(r"\s*[\t,;]\s*(?![^(]*\))", line),
        re.split(r"\s{2,}", line),
        re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]]|\s+(?:/|in)\s+\S+)?', line),
        re.findall(r"\S.*?[)\]](?=\s|$)|\S.*", line),
        line.split(),
    )
    return next((cells for cells in cuts if len(cells) == width and not _has_loose_unit(cells)), [])


def _has_loose_unit(cells: Row) -> bool:
    """Whether a cut has parted a name from its unit."""
    return not cells[0].startswith(("(", "[")) and any(cell.startswith(("(", "[")) for cell in cells)
