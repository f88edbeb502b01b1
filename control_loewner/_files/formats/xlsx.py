"""The cells of an .xlsx workbook, as a text file would have them.

A workbook is a zip archive of XML parts (ECMA-376). A cell holds a number, a text, or the place of one in a shared
list. A date is a number of days, which only the cell's style marks as such.
"""

import posixpath
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from ..tables.stamps import DAY
from ..tables.text import plain

#: The built-in number formats that show a date or a time of day, and the one that shows a duration.
DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}
DURATION_FORMAT = 46
#: Days since 1900, written with 15 digits, give a time to this many decimals of a second.
DECIMALS = 5


class Workbook:
    """An open workbook, whose numbers are written out with the mark `decimal`.

    `sheets` gives the part that holds each sheet, by its name, and `hidden` names some of them. `uncalculated` has
    the first row of each sheet in which `rows` has met a formula without a result.
    """

    def __init__(self, archive: ZipFile, decimal: str) -> None:
        self._archive = archive
        self._decimal = decimal
        self.hidden: set[str] = set()
        self.uncalculated: dict[str, int] = {}
        main = next(part for kind, part in self._links("").values() if kind == "officeDocument")
        book = fromstring(archive.read(main))
        links = self._links(main)
        self.sheets = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if link in links and links[link][0] == "worksheet":
                self.sheets[sheet.attrib["name"]] = links[link][1]
                if sheet.get("state", "visible") != "visible":
                    self.hidden.add(sheet.attrib["name"])
        parts = {kind: part for kind, part in links.values() if part in archive.NameToInfo}
        shared = self._elements(parts["sharedStrings"], "si") if "sharedStrings" in parts else ()
        self._strings = [_rich_text(entry) for entry in shared]
        self._styles = _styles(fromstring(archive.read(parts["styles"]))) if "styles" in parts else {}
        from_1904 = any(entry.get("date1904") in ("1", "true") for entry in book.iterfind("{*}workbookPr"))
        self._epoch = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)

    def rows(self, sheet: str) -> Iterator[tuple[int, dict[int, str]]]:
        """Each row that holds anything: its number, and its texts by column, both from 0."""
        number = -1
        for row in self._elements(self.sheets[sheet], "row"):
            number = int(float(row.get("r", number + 2))) - 1
            column = -1
            texts = {}
            for cell in row.iterfind("{*}c"):
                column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
                if text := self._text(cell):
                    texts[column] = text
                elif cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                    self.uncalculated.setdefault(sheet, number)
            if texts:
                yield number, texts

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the id of the link."""
        folder, name = posixpath.split(part)
        links = {}
        for link in fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            links[link.attrib["Id"]] = (posixpath.basename(link.attrib["Type"]), target)
        return links

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        """The elements with this tag. Each is emptied after use, so the part is never in memory whole."""
        with self._archive.open(part) as file:
            for _, element in iterparse(file):
                if element.tag.endswith(f"}}{tag}"):
                    yield element
                    element.clear()

    def _text(self, cell: Element) -> str:
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            return "".join(map(_rich_text, cell.iterfind("{*}is")))
        value = cell.findtext(cell.tag[:-1] + "v")
        if not value:
            return ""
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in ("1", "true"))
        if kind != "n":
            return plain(value)
        style = self._styles.get(int(cell.get("s") or 0))
        if style == "duration":
            return f"{self._number(round(float(value) * DAY, DECIMALS))} s"
        if style == "date" and -1 < float(value) < (datetime.max - self._epoch).days:
            moment = self._epoch + timedelta(seconds=round(float(value) * DAY, DECIMALS))
            return str(moment.time() if float(value) < 1 else moment)
        return value if value.lstrip("-").isdigit() else self._number(float(value))

    def _number(self, value: float) -> str:
        """Never with three decimals, which could be read as a group of thousands."""
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", self._decimal)


def _rich_text(element: Element) -> str:
    """A text, whole or in runs of their own fonts, without its phonetic guide."""
    runs = [*element.iterfind("{*}t"), *element.iterfind("{*}r/{*}t")]
    text = "".join(run.text or "" for run in runs)
    return plain(re.sub(r"_x(00[0-9A-F]{2})_", lambda found: chr(int(found[1], 16)), text))


def _column(reference: str) -> int:
    """The column of a cell such as AB12, from 0."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _styles(sheet: Element) -> dict[int, str]:
    """The styles that show a "date" or a "duration", by their numbers."""
    meanings = dict.fromkeys(DATE_FORMATS, "date") | {DURATION_FORMAT: "duration"}
    for entry in sheet.iterfind("{*}numFmts/{*}numFmt"):
        meanings[int(entry.attrib["numFmtId"])] = _meaning(entry.get("formatCode", ""))
    formats = (int(style.get("numFmtId", 0)) for style in sheet.iterfind("{*}cellXfs/{*}xf"))
    return {k: meanings[number] for k, number in enumerate(formats) if number in meanings}


def _meaning(code: str) -> str:
    """Of a number format. Letters count only outside quotes, escapes, colours and locales."""
    code = re.sub(r'"[^"]*"|[\\_*].', "", code).split(";")[0].lower()
    if re.search(r"\[(h+|m+|s+)\]", code):
        return "duration"
    return "date" if re.search(r"[dmhys]", re.sub(r"\[[^\]]*\]", "", code)) else "number"
