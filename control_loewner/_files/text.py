"""A file as bytes and as text, however it was saved."""

import codecs
import os
import zipfile
from pathlib import Path
from typing import Any

#: A million rows of ten columns at full precision are 250 MB.
MOST_BYTES = 500_000_000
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
    "\u2013": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "\u201c": '"',
    "\u201d": '"',
    "\u2019": "'",
    "\r\n": "\n",
    "\r": "\n",
}


def checked_path(path: Any, most: int | None = None) -> Path:
    """An existing file that is neither empty nor past the size limit, also once unpacked."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    path, most = Path(path).expanduser(), most or MOST_BYTES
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
    if size > most:
        raise ValueError(
            f"{path.name} holds {size / 1e6:,.0f} MB, past the size limit of {most / 1e6:,.0f} MB; split it, or keep fewer columns"
        )
    if not size:
        raise ValueError(f"{path.name} is empty")
    return path


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with plain line ends. Unless told, the encoding is that of a byte-order mark, UTF-8, or else Windows-1252."""
    raw = path.read_bytes()
    marked = next((name for mark, name in MARKS if raw.startswith(mark)), None)
    even, odd = raw[0:4000:2].count(0), raw[1:4000:2].count(0)
    unmarked = (
        ("utf-16-be" if even > odd else "utf-16-le")
        if max(even, odd) > len(raw[:4000]) / 4 > 2 * min(even, odd)
        else None
    )
    try:
        text = raw.decode(encoding or marked or unmarked or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not one that Python knows") from None
    except UnicodeDecodeError as error:
        if encoding or unmarked or marked not in (None, "utf-8-sig"):
            raise ValueError(
                f"{path.name} is not valid {error.encoding} at byte {error.start}; it is damaged, or needs another encoding"
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\0\x1a\r\n ")
    if "\0" in text:
        raise ValueError(
            f"{path.name} is not a text file; export it as CSV, or give it the ending of its format (.xlsx, .mat, .npz, .uff)"
        )
    for odd_form, plain in PLAIN.items():
        text = text.replace(odd_form, plain)
    return text
