"""A file as bytes and as text, however it was saved."""

import codecs
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .strings import PIECE, Strings

#: A million rows of ten columns at full precision are 250 MB.
MAX_BYTES = 500_000_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What word processors and spreadsheets put in place of plain characters.
PLAIN = {
    "\ufeff": "",
    "\u200b": "",
    "\u2212": "-",
    "\u2010": "-",
    "\u2011": "-",
    "\u2013": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u201c": '"',
    "\u201d": '"',
    "\u2019": "'",
    "\u2032": "'",
    "\u2033": "''",
    "\r\n": "\n",
    "\r": "\n",
}
#: As East Asian keyboards type digits and brackets.
FULL_WIDTH = re.compile("[\uff01-\uff5e\u3000]+")


def checked_path(path: Any, most: int | None = None) -> Path:
    """An existing file that is neither empty nor past the size limit, also once unpacked."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    path = Path(path).expanduser()
    most = most or MAX_BYTES
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}; check the name and the working directory")
    if not path.is_file():
        raise ValueError(f"{path} is a folder or a device, not a file")
    size = path.stat().st_size
    if 0 < size <= most and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise ValueError(f"{path.name} is a damaged archive; save or copy it again") from None
    check_size(path, size, most)
    if not size:
        raise ValueError(f"{path.name} is empty")
    return path


def check_size(path: Path, size: int, most: int | None = None) -> None:
    """Refuse a file that takes `size` bytes once unpacked, if that is past the limit."""
    most = most or MAX_BYTES
    if size > most:
        raise ValueError(
            f"{path.name} holds {size / 1e6:,.0f} MB, past the size limit of {most / 1e6:,.0f} MB; "
            "split it, or keep fewer columns"
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with plain line ends and none at the end."""
    return "\n".join(read_lines(path, encoding)).rstrip("\n ")


def read_lines(path: Path, encoding: str | None = None) -> Strings:
    """The lines; the last is empty if the file ends in a line end.

    Unless told, the encoding is as the byte-order mark says, UTF-8, or else Windows-1252.
    """
    with path.open("rb") as file:
        opening = file.read(4000)
    marked = next((name for mark, name in MARKS if opening.startswith(mark)), None)
    unmarked = _unmarked_utf16(opening)
    try:
        return Strings(_decoded(path, encoding or marked or unmarked or "utf-8", "strict"))
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not one that Python knows") from None
    except UnicodeError as error:
        if encoding or unmarked or marked not in (None, "utf-8-sig"):
            raise ValueError(
                f"{path.name} is not valid {getattr(error, 'encoding', encoding)}; it is damaged, or needs another "
                "encoding"
            ) from None
    return Strings(_decoded(path, "cp1252", "replace", skip=len(codecs.BOM_UTF8) if marked else 0))


def _decoded(path: Path, encoding: str, errors: str, skip: int = 0) -> Iterator[str]:
    """Line by line, so that the file is never in memory twice."""
    rest = ""
    with path.open(encoding=encoding, errors=errors) as file:
        file.read(skip)
        while text := file.read(PIECE) + file.readline():
            # Zeros alone pad a field, or the end of a file whose logger lost its power.
            if "\0" in text and re.search("[\x01-\x08]", text):
                raise ValueError(
                    f"{path.name} is not a text file; export it as CSV, "
                    "or give it the ending of its format (.xlsx, .mat, .npz, .uff)"
                )
            *lines, rest = plain(rest + text.replace("\0", "")).split("\n")
            yield from lines
    yield rest.rstrip("\x1a ")


def plain(text: str) -> str:
    """With plain characters in place of typographic ones."""
    for odd, usual in PLAIN.items():
        text = text.replace(odd, usual)
    return text if text.isascii() else FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def _unmarked_utf16(opening: bytes) -> str | None:
    """In UTF-16, every other byte of a table is zero."""
    even = opening[0::2].count(0)
    odd = opening[1::2].count(0)
    if max(even, odd) > len(opening) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def damaged(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library makes of a broken file into one clear error."""
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # which ones depends on the library, its version and the byte that broke
        raise ValueError(f"{path.name} is damaged or is not {kind} ({error}); save or copy it again") from error
