"""Data set 58 of the Universal File Format, as text or binary: frequency response functions, and time records.

Each set lies between two lines of ``-1``. Set 58 has a line with its number, eleven of header in fixed columns, and
then its values, each after its abscissa unless those are evenly spaced.
"""

import io
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._host.formatting import counted
from ..._host.warnings import warn
from ..._numerics.linalg.arrays import Array
from ..tables import units
from ..tables.table import Table
from ..tables.text import damaged
from .ports import Sweep

ENDINGS = (".uff", ".unv", ".uff58", ".uf", ".uff58b", ".bunv")
#: The format's codes for kinds of function, and for kinds of abscissa.
GENERAL = 0
TIME_RESPONSE = 1
FREQUENCY_RESPONSE = 4
TIME = 17
FREQUENCY = 18
#: For each code of a type of ordinate, its numbers and the bytes of each.
ORDINATES = {2: (1, 4), 4: (1, 8), 5: (2, 4), 6: (2, 8)}
HEADER_LINES = 11
#: A last line may be filled up with zeros, and holds at most this many numbers.
PER_LINE = 6
#: Abscissas are written with six digits.
SAME_AXIS = 1e-5
OPENING = re.compile(rb"(?m)^[ \t]*-1[ \t\r]*\n")
#: The closing -1 is in the first six columns, which tells it from a value.
CLOSING = re.compile(rb"(?m)^ {0,4}-1[ \t\r]*(?:\n|\Z)")
AFTER_BINARY = re.compile(rb"\s*-1[ \t\r]*(?:\n|\Z)")
LINE = re.compile(rb"[^\n]*\n")
#: Fortran fills a field to its edge, so the next number may follow without a space.
NUMBER = re.compile(rb"[-+]?\d*\.\d*(?:e[-+]?\d+?(?=\d\.|\D|$))?|\S+")


@dataclass(frozen=True, eq=False)
class Function:
    """One set. `response` and `reference` are places on the structure: a part's name, and a node with a direction."""

    kind: int
    title: str
    quantity: str
    response: tuple[str, str]
    reference: tuple[str, str]
    axis_kind: int
    axis_unit: str
    axis: Array
    values: Array


def read_sweep(path: Path, sheet: str | int | None) -> Sweep:
    """The frequency response functions, as responses by references."""
    functions = [function for function in _functions(path) if function.kind == FREQUENCY_RESPONSE]
    if not functions:
        raise ValueError(
            f"{path.name} holds no frequency response function (data set 58, function type 4); export the FRFs, or "
            "for time records use read_time"
        )
    omega, functions = _on_one_axis(path, functions, sheet, _omega)
    if not all(np.iscomplexobj(function.values) for function in functions):
        warn(f"{path.name} has functions with real values only; if those are magnitudes, export them as complex")
    responses = _places([function.response for function in functions])
    references = _places([function.reference for function in functions])
    channels = {(y, u): function.values for y, u, function in zip(responses, references, functions, strict=True)}
    outputs = list(dict.fromkeys(responses))
    inputs = list(dict.fromkeys(references))
    if len(functions) == len(channels) == len(outputs) * len(inputs):
        return omega, np.array([[channels[output, source] for source in inputs] for output in outputs]), outputs, inputs
    warn(
        f"the {len(functions)} functions in {path.name} do not fill a matrix of responses by references, "
        "so each is returned as an output"
    )
    return omega, np.array([function.values for function in functions])[:, None], None, None


def read_table(path: Path, sheet: str | int | None) -> Table:
    """The time records as columns. The time comes last, so that a position counts the records alone."""
    functions = [
        function
        for function in _functions(path)
        if function.kind == TIME_RESPONSE or (function.kind == GENERAL and function.axis_kind == TIME)
    ]
    if not functions:
        raise ValueError(
            f"{path.name} holds no time record (data set 58, function type 1); export the records, or for frequency "
            "response functions use read_frd"
        )
    seconds, functions = _on_one_axis(path, functions, sheet, _seconds)
    columns = [function.values for function in functions]
    return Table(path.name, [*_headings(functions), "Time [s]"], [*columns, seconds], range(1, len(seconds) + 1))


def _places(places: list[tuple[str, str]]) -> list[str]:
    """Each with the name of its part only if parts share their node numbers."""
    if len(set(places)) == len({node for _, node in places}):
        return [node for _, node in places]
    return [f"{part} {node}" for part, node in places]


def _headings(functions: list[Function]) -> list[str]:
    """The titles, or else the quantities, if those tell the records apart and none would pass for the time."""
    for names in ([function.title for function in functions], [function.quantity for function in functions]):
        is_usable = all(name.upper() not in ("", "NONE") and not units.names(name, "time") for name in names)
        if is_usable and len(set(names)) == len(names):
            return names
    return _places([function.response for function in functions])


def _omega(path: Path, function: Function) -> Array:
    label = function.axis_unit
    factor = units.frequency_unit(" ".join(units.words(label)))
    if factor is None and function.axis_kind == FREQUENCY and "rad" not in label.lower():
        factor = 2 * np.pi
    if factor is None or np.isnan(factor):
        raise ValueError(f"{path.name} does not say that its axis is in Hz (it says {label!r}); export it so")
    return factor * function.axis


def _seconds(path: Path, function: Function) -> Array:
    label = function.axis_unit
    factor = units.time_unit(" ".join(units.words(label)))
    if factor is None and (label.upper() in ("", "NONE") or function.axis_kind == TIME):
        factor = 1.0
    if factor is None:
        raise ValueError(f"{path.name} does not say that its axis is in seconds (it says {label!r}); export it so")
    # Stamps that are even to their six digits are even.
    even = np.linspace(function.axis[0], function.axis[-1], len(function.axis))
    is_even = np.allclose(function.axis, even, rtol=SAME_AXIS, atol=SAME_AXIS * abs(even[0]))
    return factor * (even if is_even else function.axis)


def _on_one_axis(
    path: Path, functions: list[Function], sheet: str | int | None, axis_of: Callable[[Path, Function], Array]
) -> tuple[Array, list[Function]]:
    """The axis that all share, or that of the measurement number `sheet`, with its functions."""
    groups: list[tuple[Array, list[Function]]] = []
    for function in functions:
        axis = axis_of(path, function)
        for common, members in groups:
            if len(axis) == len(common) and np.allclose(axis, common, rtol=0, atol=SAME_AXIS * np.ptp(common)):
                members.append(function)
                break
        else:
            groups.append((axis, [function]))
    if len(groups) == 1:
        return groups[0]
    if isinstance(sheet, int) and 0 <= sheet < len(groups):
        return groups[sheet]
    listing = "; ".join(
        f"{k}: {counted(len(members), 'function')} of {len(axis)} points"
        for k, (axis, members) in enumerate(groups[:10])
    )
    raise ValueError(f"the functions in {path.name} have different axes ({listing}); choose one group with sheet")


def _functions(path: Path) -> Iterator[Function]:
    raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if b"\n" not in raw:
        raw = raw.replace(b"\r", b"\n")
    with damaged(path, "a universal file"):
        end = 0
        axis = np.zeros(0)
        while opening := OPENING.search(raw, end):
            (first,), start = _lines(raw, opening.end(), 1)
            if re.match(r"\s*58(?!\d)", first):
                function, end = _function(raw, start, first)
                # One copy of an axis serves all the functions that share it.
                axis = axis if np.array_equal(axis, function.axis) else function.axis
                yield replace(function, axis=axis)
            else:
                end = _closing(raw, start).end()
        if not end:
            raise ValueError("it has no line of -1")
        if raw[end:].strip() in (b"-", b"-1"):
            raise ValueError("it is cut short at the start of a data set")


def _lines(raw: bytes, start: int, count: int) -> tuple[list[str], int]:
    """Some lines as text, and the place after them."""
    lines = []
    for _ in range(count):
        if not (found := LINE.match(raw, start)):
            raise ValueError("it is cut short in the header of a data set")
        try:
            lines.append(found[0].decode())
        except UnicodeDecodeError:
            lines.append(found[0].decode("cp1252", "replace"))
        start = found.end()
    return lines, start


def _closing(raw: bytes, start: int) -> re.Match[bytes]:
    if not (found := CLOSING.search(raw, start)):
        raise ValueError("it is cut short: its last data set has no closing -1")
    return found


def _function(raw: bytes, start: int, first: str) -> tuple[Function, int]:
    """The set whose header begins at `start`, after the line `first`, and the place after it."""
    (title, *_, places, form, abscissa, ordinate, _, _), start = _lines(raw, start, HEADER_LINES)
    code, count, is_even = map(int, (form[:10], form[10:20], form[20:30]))
    if code not in ORDINATES or count < 1:
        raise ValueError(f"a function announces {count} values of type {code}")
    parts, size = ORDINATES[code]
    width = parts if is_even else 1 + parts
    if binary := re.match(r"\s*58b\s+(\d)\s+(\d)", first, re.IGNORECASE):
        if binary[2] != "2":
            raise ValueError("its binary numbers are not IEEE's, so export it as text")
        rows, end = _binary_rows(raw, start, (count, width), parts, size, "<" if binary[1] == "1" else ">")
    else:
        closing = _closing(raw, start)
        rows = _text_rows(raw[start : closing.start()], (count, width))
        end = closing.end()
    if is_even:
        least, step = _numbers(form[30:].encode())[:2]
        axis = least + step * np.arange(count)
    else:
        axis = rows[:, 0]
    function = Function(
        kind=int(places[:5]),
        title=title.strip(),
        quantity=ordinate[26:46].strip(),
        response=_place(places[30:55]),
        reference=_place(places[55:80]),
        axis_kind=int(abscissa[:10]),
        axis_unit=abscissa[46:].strip(),
        axis=axis,
        values=rows[:, -1] if parts == 1 else rows[:, -2] + 1j * rows[:, -1],
    )
    return function, end


def _place(fields: str) -> tuple[str, str]:
    node, direction = (int(field.strip() or 0) for field in (fields[11:21], fields[21:25]))
    return fields[:11].strip(), f"node {node} direction {direction}"


def _numbers(line: bytes) -> list[float]:
    try:
        return list(map(float, line.split()))
    except ValueError:
        return list(map(float, NUMBER.findall(line.lower().replace(b"d", b"e"))))


def _text_rows(body: bytes, shape: tuple[int, int]) -> Array:
    numbers = array("d")
    for line in io.BytesIO(body):
        numbers.extend(_numbers(line))
    count, width = shape
    if not 0 <= len(numbers) - count * width < PER_LINE:
        raise ValueError(f"a function announces {count} values but holds {len(numbers) // width}, as if cut short")
    return np.frombuffer(numbers, count=count * width).reshape(shape)


def _binary_rows(
    raw: bytes, start: int, shape: tuple[int, int], parts: int, size: int, order: str
) -> tuple[Array, int]:
    """The rows, and the place after the set.

    Programs differ in the precision of an uneven abscissa, and some misstate the number of bytes. So that layout is
    taken which ends at the closing -1.
    """
    count, width = shape
    for axis_size in (4, 8):
        row = np.dtype([("axis", f"{order}f{axis_size}", (width - parts,)), ("value", f"{order}f{size}", (parts,))])
        if closing := AFTER_BINARY.match(raw, start + count * row.itemsize):
            rows = np.frombuffer(raw, row, count, start)
            return np.hstack([rows["axis"], rows["value"]], dtype=float), closing.end()
    raise ValueError(f"a binary function does not end after the {count} values that it announces, as if cut short")
