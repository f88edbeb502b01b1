"""Lines of text as rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from . import numbers
from .strings import Strings

Row = list[str]

#: In the order of preference, where several do equally well. A space stands for any white space.
DELIMITERS = ("\t", ";", ",", "|", " ")
#: White space with a comma before it in places, as SPICE prints complex numbers.
MIXED = ", "
#: Separates the cells of a workbook, in which no cell can hold it.
CELL = "\x1f"
COMMENTS = ("#", "%", "!", "//", "*")
SEVERAL_NUMBERS = re.compile(r"[-+\d.,eE]+[\s;|][-+\d.,eE\s;|]+|[-+\d.eE]+,")
#: A short cell in quotes with a line break in it, as a spreadsheet saves a heading with its unit underneath.
BROKEN_CELL = re.compile(r'(?<![^,;\t\n])"[^"\n]{1,40}(?:\n[^"\n]{0,40}){1,2}"(?![^,;\t\n])')
#: A name and its number, perhaps with a unit that is not the next name.
NAMED = re.compile(
    r"(?<![\w:])([^\W\d]\w{0,30}(?: ?[(\[][^)\]]{0,12}[)\]])?) ?[:=] ?"
    r"([-+]?\d[\d.]*(?:[eE][-+]?\d+)?(?![\d:])(?: ?[^\s\d,;:=|]{1,5}(?=$|[,;|]|\s+[^\s:=(\[]))?)"
)
#: A remark after the numbers of a row.
REMARK = re.compile(r"^(\s*[-+]?\d[^#\"]*\d)\s+# .*")
#: What a serial monitor puts before each line: the time at which it came.
ARRIVAL = re.compile(r"\d\d:\d\d:\d\d\.\d{3} -> ")
#: The first lines, in which that is looked for.
OPENING = 100


@dataclass(frozen=True)
class Page:
    """The lines of a file or of a sheet, and what separates their cells."""

    lines: Strings
    delimiter: str

    @classmethod
    def of_text(cls, lines: Strings, decimal: str | None) -> "Page":
        """With the delimiter that makes the best table of it."""
        lines = _with_whole_headings(lines)
        sample = [line[:20_000] for line in lines.glance if line.strip() and not is_comment(line)]
        if named := _with_names_on_top(lines, sample):
            return cls(named, "\t")
        if 2 * sum(bool(ARRIVAL.match(line)) for line in sample) > len(sample):
            return _with_arrivals(lines, decimal)
        scores = {mark: _score([split(line, mark) for line in sample]) for mark in (*DELIMITERS, MIXED)}
        # The mixed delimiter breaks no cell, so it does well on any file, and has to do much better.
        scores[MIXED] = scores[MIXED] // 2 - 1 if scores[MIXED] > 4 else scores[MIXED] - 2
        delimiter = max(scores, key=lambda mark: scores[mark])
        if decimal == "," == delimiter and not any('"' in line for line in sample):
            delimiter = " "
        return cls(lines, delimiter)

    @property
    def is_spaced(self) -> bool:
        """Whether white space separates the cells, so that a heading of several words falls apart."""
        return self.delimiter in (" ", MIXED)

    def row(self, k: int) -> Row:
        """The cells of a line."""
        return split(self.lines[k], self.delimiter)


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, starts a comment. A spreadsheet's #N/A does not."""
    text = text.lstrip()
    return text.startswith(COMMENTS) and not numbers.PLACEHOLDER.match(text)


def split(line: str, delimiter: str) -> Row:
    """One line alone, so that a stray quotation mark in a title cannot swallow the rows after it."""
    if "# " in line and delimiter != CELL:
        line = REMARK.sub(r"\1", line)
    if delimiter == MIXED:
        return re.sub(r"[,;](?=\s|$)", "", line).split()
    if '"' not in line or delimiter == CELL:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"the file is not a table ({error})") from None


def _score(rows: list[Row]) -> int:
    """How many rows of one width come out as several numbers, less the cells that a wrong delimiter leaves broken."""
    good = [row for row in rows if sum(map(numbers.is_value, row)) > 1]
    # Empty cells at the end of a row may or may not be written.
    widths = Counter(map(len, good)) | Counter(len(CELL.join(row).rstrip(CELL + " ").split(CELL)) for row in good)
    others = [cell.strip() for row in rows for cell in row if not numbers.is_value(cell)]
    return max(widths.values(), default=0) - sum(bool(SEVERAL_NUMBERS.fullmatch(cell)) for cell in others)


def _with_names_on_top(lines: Strings, sample: list[str]) -> Strings | None:
    """If most lines name each of their numbers, as in "t=0.1 u=2", the same with the names as a header."""
    counts = Counter(tuple(name for name, _ in NAMED.findall(line)) for line in sample)
    names = max(counts, key=lambda names: counts[names], default=())
    if len(names) < 2 or 2 * counts[names] <= len(sample):
        return None

    def rows() -> Iterator[str]:
        for line in lines:
            pairs = NAMED.findall(line)
            is_row = tuple(name for name, _ in pairs) == names
            yield "\t".join(value for _, value in pairs) if is_row else line and f"# {line}"

    # The header takes the place of a line above, if there is one, so that the rows keep their numbers.
    body = Strings(rows())
    first = next(k for k, line in enumerate(body) if line and not is_comment(line))
    return Strings(chain(islice(body, max(first - 1, 0)), ["\t".join(names)], islice(body, first, None)))


def _with_arrivals(lines: Strings, decimal: str | None) -> Page:
    """What a device sent, with the time that a serial monitor gave each line as the first column."""
    sent = Page.of_text(Strings(line.rpartition(" -> ")[2] for line in lines), decimal)

    def rows() -> Iterator[str]:
        for line in lines:
            stamp, _, text = line.rpartition(" -> ")
            is_data = any(map(numbers.is_value, split(text, sent.delimiter)))
            yield text and f"{stamp if is_data else 'Time'}{sent.delimiter}{text}"

    return Page(Strings(rows()), sent.delimiter)


def _with_whole_headings(lines: Strings) -> Strings:
    """With each quoted cell on one line. Empty lines before them keep the numbers of the later lines right."""
    opening = "\n".join(islice(lines, OPENING))
    mended = BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " "), opening)
    if mended == opening:
        return lines
    lost = opening.count("\n") - mended.count("\n")
    return Strings(chain([""] * lost, mended.split("\n"), islice(lines, OPENING, None)))
