"""The one table reader: find the blocks of numbers among any text, and the header over each.

Lines of numbers come in runs. The text between two runs starts a new table if it has another header, or if the first
column starts again after it. Otherwise it is a page break or a remark, and the table goes on.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from ..._host import checks
from ..._numerics.linalg.arrays import Array
from . import header, numbers, units
from .delimited import CELL, Page, Row, is_comment, split
from .header import Header, Pattern
from .strings import Strings, batches, spread
from .table import Table

MAX_COLUMNS = 2000
MAX_TABLES = 1000
#: Lines above a table that are kept, for the settings in them.
MAX_PREAMBLE = 200
#: Up to this many lines of numbers without a header may be settings. Empirical.
FEW = 3
#: The last number of a file is judged by this many before it, and is out of line if it jumps this many times as far
#: as any of them. Both empirical.
RECENT = 20
JUMP = 3
SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|std|min(?:imum)?|max(?:imum)?)\W*", re.I
)
#: A line that closes the data, so that nothing after it is a row.
CLOSING = re.compile(r"\W*end(?:[_ ](?:of[_ ])?(?:data|file|table))?\W*|\s*</\w+>\W*", re.IGNORECASE)
ONLY_NUMBERS = re.compile(r'[\s,;|"\x1f]*[-+]?\.?\d[-+\d.eE\s,;|"\x1f]*')
STARTS_AS_NUMBER = re.compile(r"\s*[-+]?\d")
COMMA_HINT = "if commas also stand inside the numbers, save it with semicolons"


@dataclass
class Block:
    """A table's lines of numbers, from `start` to before `stop`, under the text that begins at `top`."""

    top: int
    start: int
    stop: int
    usual: Pattern
    header: Header


def tables(name: str, page: Page, decimal: str | None) -> list[Table]:
    """All the tables on a page, in its order."""
    decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))
    if turned := _turned(page):
        page = turned
    blocks: list[Block] = []
    for start, stop in _runs(page):
        block = _block(page, blocks[-1].stop if blocks else 0, start, stop)
        if block is None:
            continue
        if blocks and blocks[-1].stop - blocks[-1].start == 1:
            # One line with numbers may be the names of channels, over their units.
            taller = _block(page, blocks[-1].top, start, stop)
            if taller and blocks[-1].start in taller.header.lines:
                block = taller
                blocks.pop()
        if blocks and _goes_on(page, blocks[-1], block):
            blocks[-1].stop = block.stop
        elif len(blocks) < MAX_TABLES:
            blocks.append(_with_header_of(page, blocks[-1], block) if blocks else block)
        else:
            raise ValueError(f"{name} has more than the limit of {MAX_TABLES} tables; split it")
    ends = [min(block.header.lines, default=block.start) for block in blocks[1:]] + [len(page.lines)]
    found = (_table(name, page, block, end, decimal) for block, end in zip(blocks, ends, strict=False))
    return [table for table in found if len(table)]


def _pattern(row: Row) -> Pattern:
    if row and is_comment(row[0]):
        return ()
    return tuple(k for k, cell in enumerate(row[: MAX_COLUMNS + 1]) if numbers.is_value(cell))


def _is_blank(line: str) -> bool:
    return not line.strip(' \t\f,;|"\x1f')


def _runs(page: Page) -> Iterator[tuple[int, int]]:
    """The stretches of lines that have several numbers, or one and no word. Empty lines do not end one."""
    start = None
    stop = 0
    for k, line in enumerate(page.lines):
        # The full test is too slow for a million rows.
        is_numeric = bool(ONLY_NUMBERS.fullmatch(line))
        if not is_numeric and not _is_blank(line):
            row = split(line, page.delimiter)
            values = len(list(islice(filter(numbers.is_value, row), 2)))
            is_numeric = not is_comment(line) and (values > 1 or not any(map(numbers.is_word, row)))
            if not is_numeric and start is not None:
                yield start, stop
                start = None
        if is_numeric:
            start = k if start is None else start
            stop = k + 1
    if start is not None:
        yield start, stop


def _usual_pattern(page: Page, start: int, stop: int) -> Pattern:
    seen = Counter(filter(None, (_pattern(page.row(k)) for k in spread(range(start, stop)))))
    # Width counts for more than length, since a long preamble of settings has one number in each line.
    return max(seen, key=lambda pattern: seen[pattern] * len(pattern) ** 2, default=())


def _block(page: Page, top: int, start: int, stop: int) -> Block | None:
    """A run with its header, less the lines at its top that only look like data."""
    usual = _usual_pattern(page, start, stop)
    if not usual:
        return None
    while start < stop - 1 and not _opens_table(page.row(start), usual):
        start += 1
    found = header.find(page, top, start, usual)
    if not found:
        # With no header to go by, a first line of another width is one of settings.
        for k in range(start, min(start + FEW, stop - FEW)):
            if len(page.row(k)) <= usual[-1] or max(_pattern(page.row(k)), default=0) > usual[-1]:
                start = k + 1
    return Block(top, start, stop, usual, found)


def _opens_table(row: Row, usual: Pattern) -> bool:
    return _is_data(row, usual) and not numbers.is_word(header.padded(row, usual[0] + 1)[usual[0]])


def _is_data(row: Row, usual: Pattern) -> bool:
    """Most of the usual cells are numbers, or the others are merely missing or broken."""
    found = set(_pattern(row)) & set(usual)
    if 2 * len(found) > len(usual) or (usual[0] in found and len(row) >= usual[-1]):
        return True
    is_rule = not any(cell.strip(" -") for cell in row)
    return not is_rule and not any(map(numbers.is_word, row)) and len(row) > usual[-1]


def _goes_on(page: Page, last: Block, block: Block) -> bool:
    """Whether the block is more of the last table."""
    if block.header and block.header.headings != last.header.headings:
        is_table = last.header.axis is not None or last.stop - last.start > FEW
        if not is_table or last.usual != block.usual or not _is_remark(page, block.header, last.header):
            return False
    elif last.usual != block.usual and not block.header:
        return bool(last.header or last.stop - last.start > FEW) and block.stop - block.start <= FEW
    return not _starts_again(page, last, block)


def _is_remark(page: Page, found: Header, last: Header) -> bool:
    """Whether what passes for a header among rows is only text that has the right number of words."""
    if found.axis is not None and any(units.bracketed(cell) or cell in last.headings for cell in found.headings):
        return False
    is_comment_line = any(is_comment(page.lines[k]) for k in found.lines)
    return page.is_spaced or is_comment_line or len(set(found.headings) - {""}) <= max(1, len(last.headings) / 2)


def _starts_again(page: Page, last: Block, block: Block) -> bool:
    """Whether the middle of either block lies within the other, in time or frequency."""
    axis = last.usual[0] if last.header.axis is None else last.header.axis
    spans = []
    for part in (last, block):
        rows = (page.row(k) for k in (part.start, (part.start + part.stop - 1) // 2, part.stop - 1))
        cells = [header.padded(row, axis + 1)[axis] for row in rows]
        spans.append(numbers.parse(cells, "," if "," in "".join(cells) else ".")[0].real)
    is_ordered = all(span[0] < span[1] < span[2] or span[0] > span[1] > span[2] for span in spans)
    return is_ordered and any(own.min() < other[1] < own.max() for own, other in (spans, spans[::-1]))


def _with_header_of(page: Page, last: Block, block: Block) -> Block:
    """A further run of one measurement has only a title of its own."""
    if last.usual == block.usual and last.header.axis is not None and _is_remark(page, block.header, last.header):
        return replace(block, header=replace(last.header, lines=()))
    return block


def _table(name: str, page: Page, block: Block, end: int, decimal: str | None) -> Table:
    """The cells of a block, which may reach to the line before `end`."""
    usual = block.usual
    headings = block.header.headings
    fault = None
    if 0 < len(headings) <= usual[-1] and page.delimiter != CELL:
        if any(map(units.names_axis, headings)):
            fault = f"{name} has {len(headings)} headings over {usual[-1] + 1} columns; give each one or, {COMMA_HINT}"
        headings = []
    width = max(usual[-1] + 1, len(headings))
    if width > MAX_COLUMNS:
        raise ValueError(f"{name} has more than the limit of {MAX_COLUMNS} columns; the samples must be in rows")
    stop, notes = _last_row(name, page, block, end)
    cells, lines, skipped, overfull = _cells(page, block, stop, width)
    if overfull is not None:
        fault = fault or f"{name}, line {overfull + 1}, has more numbers than the table has columns; {COMMA_HINT}"
    top = min(block.header.lines, default=block.start)
    skipped = [k for k in range(top, block.start) if k not in block.header.lines and _is_lost(page, k)] + skipped
    if not block.header:
        skipped = [k for k in range(max(block.top, top - FEW), top) if ONLY_NUMBERS.fullmatch(page.lines[k])] + skipped
    skipped += _footer(page, stop + len(notes), end)
    if skipped:
        where = ", ".join(str(k + 1) for k in skipped[:4])
        if len(skipped) > 4:
            where += f" and {len(skipped) - 4} more"
        text = " ".join(page.row(skipped[0])).strip()[:50]
        notes.append(f"{name}: skipped line {where}, which is not a row of data ({text!r})")
    above = [page.row(k) for k in range(max(top - MAX_PREAMBLE, 0), top)]
    # Some oscilloscopes write their settings to the left of the first rows.
    beside = [page.row(k)[: usual[0]] for k in range(block.start, min(block.start + RECENT, stop))]
    titles = [line for k in range(max(block.top, top - FEW), top) if not _is_blank(line := page.lines[k])]
    return Table(
        name,
        header.padded(headings, width),
        cells,
        lines,
        decimal,
        # Semicolons come from places where 1.000 is a thousand.
        ambiguous=",." if page.delimiter == ";" else ",",
        preamble=above + block.header.settings + beside,
        title=" ".join(titles[-1].split())[:40] if titles else "",
        notes=tuple(notes),
        fault=fault,
    )


def _cells(page: Page, block: Block, stop: int, width: int) -> tuple[list[Strings], Array, list[int], int | None]:
    """The columns and the number of each row; the lines skipped; and the first line with too many numbers."""
    first = block.usual[0]
    repeated = {page.lines[k] for k in block.header.lines}
    columns = [Strings() for _ in range(width)]
    lines = array("i")
    skipped = []
    overfull = None
    k = block.start - 1
    for batch in batches(page.lines[j] for j in range(block.start, stop)):
        rows = []
        for line in batch:
            k += 1
            row = split(line, page.delimiter)
            plain = len(row) > first and STARTS_AS_NUMBER.match(row[first]) and not (first and is_comment(row[0]))
            # An event is logged as a time and some words.
            is_event = len(row) == first + 2 <= block.usual[-1] and numbers.is_word(row[-1])
            if not (plain or _is_data(row, block.usual)) or is_event or line in repeated:
                if line not in repeated and re.search(r"\w", line):
                    skipped.append(k)
            elif k == block.start < stop - FEW and _is_overfull(row, width):
                skipped.append(k)
            else:
                if overfull is None and _is_overfull(row, width):
                    overfull = k
                rows.append(row if len(row) >= width else header.padded(row, width))
                lines.append(k + 1)
        for column, cells in zip(columns, zip(*rows, strict=False), strict=False):
            column.extend(cells)
    return columns, np.asarray(lines), skipped, overfull


def _is_overfull(row: Row, width: int) -> bool:
    """Whether numbers go on past the table. After an empty cell, they are a note beside it."""
    return len(row) > width and bool(row[width].strip()) and any(map(numbers.is_value, row[width:]))


def _is_lost(page: Page, k: int) -> bool:
    """Whether a line between the header and the table could have been a row."""
    return bool(_pattern(page.row(k)))


def _footer(page: Page, start: int, end: int) -> list[int]:
    """The lines of text after the last table, unless a closing line says that the data has ended."""
    if end < len(page.lines):
        return []
    filled = [k for k in range(start, end) if re.search(r"\w", page.lines[k])]
    return [] if filled and CLOSING.fullmatch(page.lines[filled[0]]) else filled


def _last_row(name: str, page: Page, block: Block, end: int) -> tuple[int, list[str]]:
    """The line after the last row, which is neither a summary nor cut off; and a note if one was cut off."""
    stop = block.stop
    first = block.usual[0]
    # A broken row has too few numbers to be part of the run.
    while stop < end and STARTS_AS_NUMBER.match(header.padded(page.row(stop), first + 1)[first]):
        if not (_is_data(page.row(stop), block.usual) or stop == len(page.lines) - 1):
            break
        stop += 1
    has_labels = SUMMARY.fullmatch(page.row(block.start)[0])
    while stop > block.start + 1:
        row = header.padded(page.row(stop - 1), first + 1)
        is_summary = numbers.is_word(row[first]) or (SUMMARY.fullmatch(row[0]) and not has_labels)
        if not is_summary and re.search(r"\w", page.lines[stop - 1]):
            break
        stop -= 1
    is_last = all(_is_blank(page.lines[k]) for k in range(stop, len(page.lines)))
    if is_last and stop > block.start + 2 and _is_cut_off(page, block.start, stop - 1):
        return stop - 1, [f"{name}: skipped line {stop}, the last, which is cut off ({page.lines[stop - 1][-50:]!r})"]
    return stop, []


def _is_cut_off(page: Page, start: int, last: int) -> bool:
    """Whether the last line stops short of the one above, between two cells or within the final number."""
    row = page.row(last)
    earlier = [page.row(k) for k in range(max(start, last - RECENT), last) if not _is_blank(page.lines[k])]
    j = max(_pattern(earlier[-1]), default=0)
    if page.delimiter == CELL or len(row) <= j:
        return page.delimiter != CELL
    if last < len(page.lines) - 1 or len(row) > j + 1:
        return False
    if not numbers.is_value(row[j]) or row[j][-1] in "eE":
        return not numbers.is_placeholder(row[j].strip("-")) and numbers.is_value(row[j - 1])
    # A number that is cut has fewer decimals than those before it. That matters only if it is also out of line.
    cells = [header.padded(other, j + 1)[j].strip() for other in (*earlier, row)]
    tails = [len(cell.lstrip("+-0123456789")) for cell in cells]
    jumps = np.abs(np.diff(numbers.parse(cells, "," if "," in cells[0] else ".")[0]))
    return len(earlier) > FEW and bool(tails[-1] < np.median(tails) and jumps[-1] / JUMP > jumps[:-1].max())


def _turned(page: Page) -> Page | None:
    """If each quantity fills a row, after its name, the same with one in each column."""
    if len(page.lines) > RECENT:
        return None
    rows = [row for k in range(len(page.lines)) if len(_pattern(row := page.row(k))) >= FEW]
    margin = min((len(list(takewhile(lambda cell: not cell, row))) for row in rows), default=0)
    rows = [row[margin:] for row in rows]
    if len(rows) < 2 or not all(numbers.is_word(row[0]) and not any(map(numbers.is_word, row[2:])) for row in rows):
        return None
    if not any(units.names_axis(row[0]) for row in rows):
        return None
    width = max(map(len, rows))
    columns = zip(*(header.padded(row, width) for row in rows), strict=True)
    return Page(Strings(map(CELL.join, columns)), CELL)
