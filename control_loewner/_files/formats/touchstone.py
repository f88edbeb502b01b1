"""Touchstone files, versions 1.0 to 2.1 (IBIS Open Forum, "Touchstone File Format Specification").

An option line, such as ``# GHz S MA R 50``, is followed by a record for each frequency: that frequency at the start of
a line, and a pair of numbers for each entry of the matrix, on any number of lines. Version 1 takes the number of ports
from the file's ending, and normalises Z, Y, H and G to ``R``. Version 2 says such things in ``[keywords]``, and does
not normalise.
"""

import os
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ..._host.formatting import counted
from ..._host.warnings import warn
from ..._numerics.linalg.arrays import Array
from ..tables.text import read_text
from . import ports

ENDING = re.compile(r"\.(?:[syzgh](\d+|n)p|ts)", re.IGNORECASE)
HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "THZ": 1e12}
#: Each keyword, in lower case and without its spaces, and the form of its argument.
KEYWORDS = {
    "version": r"[12](\.\d+)?",
    "numberofports": r"0*[1-9]\d*",
    "twoportdataorder": r"12_21|21_12",
    "numberoffrequencies": r"\d+",
    "numberofnoisefrequencies": r"\d+",
    "matrixformat": r"full|lower|upper",
    **dict.fromkeys(("reference", "mixedmodeorder", "networkdata", "noisedata", "end"), ".*"),
    **dict.fromkeys(("begininformation", "endinformation"), ".*"),
}
#: The numbers on a line of noise parameters, and in the record of a two-port.
NOISE_LINE = 5
TWO_PORT_RECORD = 9
#: It takes this many records to show how many digits a program writes. Empirical.
HABIT = 4


class Options(NamedTuple):
    """The option line. What it leaves out has these defaults."""

    unit: str = "GHZ"
    kind: str = "S"
    form: str = "MA"
    resistances: tuple[complex, ...] = (50,)


@dataclass
class _Contents:
    """A file taken apart, but not yet understood. `counts` says how many of the `numbers` are on each of `lines`."""

    options: Options | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    counts: "array[int]" = field(default_factory=lambda: array("q"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    #: For each line, the characters of its last number from the decimal point on.
    digits: "array[int]" = field(default_factory=lambda: array("q"))

    @property
    def version(self) -> float:
        return float(self.keywords.get("version", 1))


def read(path: Path, wanted: str | None, encoding: str | None, decimal: str | None) -> ports.Sweep:
    """The `wanted` kind of parameters; by default S."""
    text = read_text(path, encoding)
    contents = _take_apart(path.name, text, decimal)
    options = contents.options
    if options is None:
        raise ValueError(
            f"{path.name} has no option line with the unit of frequency; add one, such as '# GHz S MA R 50'"
        )
    if not contents.numbers:
        raise ValueError(f"{path.name} holds no samples")
    count = _port_count(path, contents)
    if options.kind in "HG" and count != 2:
        raise ValueError(f"{path.name} has {counted(count, 'port')}, but {options.kind} parameters need two")
    records = _records(path, contents, count)
    matrices = _matrices(path.name, _complex(records[:, 1:], options.form), count, contents.keywords)
    resistances = _resistances(path.name, options, contents.keywords, count)
    names = [str(k + 1) for k in range(count)]
    if "mixedmodeorder" in contents.keywords:
        matrices, resistances, names = _by_mode(path.name, contents.keywords["mixedmodeorder"], matrices, resistances)
    hertz = HERTZ[options.unit] * records[:, 0]
    network = ports.Network(path.name, options.kind, hertz, matrices, resistances, names, contents.version < 2)
    sweep = network.sweep(wanted or "S")
    if wanted is None and options.kind != "S":
        warn(
            f"{path.name} holds other parameters than S; they are returned converted to S. "
            f"Pass parameters={options.kind!r} to keep them, or parameters='S'"
        )
    if options.kind == "S" and wanted not in (None, "S") and _has_own_impedances(text, resistances):
        warn(
            f"the comments in {path.name} give other port impedances than its reference, which the conversion to "
            f"{wanted} has used; export it renormalised, or as {wanted} parameters"
        )
    return sweep


def _take_apart(name: str, text: str, decimal: str | None) -> _Contents:
    contents = _Contents()
    section = "networkdata"
    for number, found in enumerate(re.finditer(r"(?m)^([^!\n]*).*", text), 1):
        line = found[1].strip()
        if not line:
            continue
        place = f"{name}, line {number}"
        if decimal == "," and "[mixed" not in line.lower():
            line = line.replace(",", ".")
        if section == "begininformation":
            if _squeezed(line).startswith("[endinformation]"):
                section = "networkdata"
        elif line.startswith("#"):
            _take_options(place, line, contents)
        elif line.startswith("["):
            section = _take_keyword(place, line, contents)
        elif _is_open(section, contents.keywords):
            contents.keywords[section] += f" {line.lower()}"
        elif section == "end":
            warn(f"{place}: what follows [End] is left out; if it is another sweep, give it a file of its own")
            break
        elif section != "noisedata":
            _take_numbers(place, line, contents)
            contents.lines.append(number)
    return contents


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def _is_open(section: str, keywords: dict[str, str]) -> bool:
    """Whether the section is a list of one entry for each port, and still lacks some."""
    is_list = section in ("reference", "mixedmodeorder")
    return is_list and len(keywords[section].split()) < int(keywords.get("numberofports", 0))


def _take_options(place: str, line: str, contents: _Contents) -> None:
    """The options may come in any order. Only the first such line counts."""
    options = _options(place, line)
    if contents.options is None:
        contents.options = options
    elif options != contents.options:
        warn(f"{place}: a second option line is ignored, as the format demands; if it counts, split the file there")


def _options(place: str, line: str) -> Options:
    choices = {"unit": tuple(HERTZ), "kind": tuple(ports.KINDS), "form": ("MA", "DB", "RI")}
    chosen = {}
    resistances = []
    follows_r = False
    for word in re.sub(r"\bR(?=[\d=])=?", "R ", line[1:].upper()).split():
        role = next((role for role, words in choices.items() if word in words), None)
        if role and role not in chosen:
            chosen[role] = word
        elif word == "R":
            follows_r = True
        elif follows_r and (resistance := _number(word)) is not None:
            resistances.append(resistance)
        else:
            raise ValueError(f"{place}: {word!r} does not belong in an option line such as '# GHz S MA R 50'; mend it")
    options = Options(**chosen)  # type: ignore[arg-type]
    return options._replace(resistances=tuple(resistances)) if resistances else options


def _number(word: str) -> complex | None:
    with suppress(ValueError):
        return complex(word)
    return None


def _take_keyword(place: str, line: str, contents: _Contents) -> str:
    written, _, argument = line[1:].partition("]")
    keyword = _squeezed(written)
    argument = argument.strip().lower()
    if keyword not in KEYWORDS or not re.fullmatch(KEYWORDS[keyword], argument):
        raise ValueError(f"{place}: {line[:60]!r} is cut short, or is not Touchstone 1.0 to 2.1; mend or delete it")
    contents.keywords[keyword] = argument
    return keyword


def _take_numbers(place: str, line: str, contents: _Contents) -> None:
    words = line.split()
    try:
        contents.numbers.extend(map(float, words))
    except ValueError:
        if any(word.count(",") > 1 or word.endswith(",") for word in words):
            cure = "separate the numbers by spaces, not by commas"
        elif "," in line:
            cure = "for decimal commas pass decimal=','"
        else:
            cure = "mend it, or start it with ! if it is a comment"
        raise ValueError(f"{place} is damaged or cut short: {line[:60]!r} is not all numbers; {cure}") from None
    contents.counts.append(len(words))
    contents.digits.append(len(words[-1].partition(".")[2]))


def _port_count(path: Path, contents: _Contents) -> int:
    """As a keyword or the ending states it or, failing both, as the lines show it."""
    ending = ENDING.fullmatch(path.suffix)
    stated = contents.keywords.get("numberofports") or (ending and ending[1]) or ""
    count = int(stated) if stated.isdigit() else 0
    if count and "numberoffrequencies" in contents.keywords:
        return count
    shown = _ports_shown(np.array(contents.counts)) if "matrixformat" not in contents.keywords else None
    if shown and count and shown != count:
        raise ValueError(
            f"{path.name} should have {counted(count, 'port')}, but its rows are those of {shown}; "
            f"it is cut short, or should end in .s{shown}p"
        )
    if not (count := count or shown or 0):
        raise ValueError(f"{path.name} does not say how many ports it has; give it an ending such as .s2p")
    return count


def _ports_shown(counts: Array) -> int | None:
    """Where no pair is split, a record starts at each line with an odd count. If all are ``1 + 2 n^2`` long, n."""
    starts = np.flatnonzero(counts % 2)
    if not len(starts) or starts[0]:
        return None
    lengths = np.unique(np.add.reduceat(counts, starts))
    count = round(np.sqrt((lengths[0] - 1) / 2))
    return count if lengths.tolist() == [1 + 2 * count**2] else None


def _records(path: Path, contents: _Contents, count: int) -> Array:
    """The network data, with a row for each frequency."""
    is_full = contents.keywords.get("matrixformat", "full") == "full"
    length = 1 + (2 * count**2 if is_full else count * (count + 1))
    numbers = np.frombuffer(contents.numbers)
    counts = np.array(contents.counts)
    starts = np.cumsum(counts) - counts
    if length == TWO_PORT_RECORD and "networkdata" not in contents.keywords:
        end = _start_of_noise(counts, starts, numbers[starts])
        numbers = numbers[: counts[:end].sum()]
    boundaries = np.arange(0, len(numbers), min(length, len(numbers)))
    misplaced = boundaries[~np.isin(boundaries, starts)]
    if len(misplaced) or len(numbers) % length:
        start = misplaced[0] - length if len(misplaced) else boundaries[-1]
        raise ValueError(
            f"{path.name} is damaged or cut short: the frequency on line {contents.lines[starts.searchsorted(start)]} "
            f"is not followed by the {length - 1} numbers of {counted(count, 'port')}; copy it again, or delete that "
            "frequency"
        )
    _check_whole(path, contents, len(boundaries), ends_in_noise=len(numbers) < len(contents.numbers))
    return numbers.reshape(-1, length)


def _start_of_noise(counts: Array, starts: Array, leading: Array) -> int:
    """The line at which a two-port of version 1 goes over to noise parameters, or else the number of lines.

    The specification marks it by a step back in frequency alone. But a sweep in overlapping segments has those too, so
    all lines from there on must also be as long as noise parameters are. The last may be cut short.
    """
    others = np.flatnonzero(counts[:-1] != NOISE_LINE)
    if not len(others):
        return len(counts)
    k = int(others[-1]) + 1
    is_wrapped_record = counts[k - 1] != TWO_PORT_RECORD and counts[-1] != NOISE_LINE
    if counts[k] != NOISE_LINE or starts[k] % TWO_PORT_RECORD or is_wrapped_record:
        return len(counts)
    steps_back = leading[k] <= leading[:k][starts[:k] % TWO_PORT_RECORD == 0].max()
    return k if steps_back or np.sum(counts[k:] == NOISE_LINE) > 1 else len(counts)


def _check_whole(path: Path, contents: _Contents, found: int, *, ends_in_noise: bool) -> None:
    """Warn of any sign that whole records, or the last digits, are missing."""
    announced = int(contents.keywords.get("numberoffrequencies", found))
    if announced != found:
        cause = "is cut short, or was edited" if found < announced else "was edited"
        warn(f"{path.name} announces {announced} frequencies but holds {found}, so it {cause}; copy it again")
    elif "end" in contents.keywords or "noisedata" in contents.keywords or ends_in_noise:
        return
    elif contents.version >= 2:
        warn(f"{path.name} lacks its closing [End], so its last number may be cut short; copy it again, or add that")
    elif _stops_within_a_number(path, contents):
        warn(
            f"{path.name} stops in a number with fewer digits than those above it, so it seems to be cut short; "
            "copy it again, or delete the last frequency"
        )


def _stops_within_a_number(path: Path, contents: _Contents) -> bool:
    with path.open("rb") as file:
        file.seek(-2, os.SEEK_END)
        is_ended = file.read().rstrip(b"\0")[-1:] not in b"0123456789."
    *earlier, last = contents.digits
    return not is_ended and len(earlier) >= HABIT and last < min(earlier)


def _complex(pairs: Array, form: str) -> Array:
    first = pairs[:, 0::2]
    second = pairs[:, 1::2]
    # What is not finite is refused later, with its frequency.
    with np.errstate(over="ignore", invalid="ignore"):
        if form == "RI":
            return first + 1j * second
        return (10 ** (first / 20) if form == "DB" else first) * np.exp(1j * np.radians(second))


def _matrices(name: str, entries: Array, count: int, keywords: dict[str, str]) -> Array:
    """As (frequency, row, column). Entries come row by row, except that a full two-port has 21 before 12."""
    layout = keywords.get("matrixformat", "full")
    if layout != "full":
        rows, columns = np.tril_indices(count) if layout == "lower" else np.triu_indices(count)
        matrices = np.zeros((len(entries), count, count), complex)
        matrices[:, rows, columns] = entries
        matrices[:, columns, rows] = entries
        return matrices
    matrices = entries.reshape(-1, count, count)
    if count != 2 or keywords.get("twoportdataorder") == "12_21":
        return matrices
    is_unstated = "numberofports" in keywords and "twoportdataorder" not in keywords
    if is_unstated and np.any(matrices[:, 0, 1] != matrices[:, 1, 0]):
        warn(f"{name} lacks [Two-Port Data Order], and is read as 21_12; add that line, or 12_21 if it is meant")
    return matrices.transpose(0, 2, 1)


def _resistances(name: str, options: Options, keywords: dict[str, str], count: int) -> Array:
    """The reference of each port."""
    if "reference" in keywords:
        stated = [_number(word) for word in keywords["reference"].split()]
    else:
        stated = [*options.resistances] * (count if len(options.resistances) == 1 else 1)
    if len(stated) != count or None in stated:
        raise ValueError(f"{name} must give a reference resistance for each of its {counted(count, 'port')}; mend it")
    return np.array(stated, complex)


def _by_mode(name: str, order: str, matrices: Array, resistances: Array) -> tuple[Array, Array, list[str]]:
    """The matrices, references and names of a mixed-mode file, whose rows are such modes as ``D1,2 C1,2 S3``.

    As in scikit-rf, a pair's differential mode takes the place of its lower port, and its common mode the higher.
    """

    def refuse() -> NoReturn:
        raise ValueError(f"[Mixed-Mode Order] in {name} must name each port once as S, or in a pair as both D and C")

    modes = order.split()
    places = []
    for mode in modes:
        if not re.fullmatch(r"s\d+|[dc]\d+,\d+", mode):
            refuse()
        pair = [int(port) - 1 for port in mode[1:].split(",")]
        places.append(min(pair) if mode[0] == "d" else max(pair))
    if sorted(places) != list(range(len(resistances))):
        refuse()
    rows = np.argsort(places)
    # The two lines of a pair are in series for the differential mode, and in parallel for the common one.
    factors = [{"s": 1, "d": 2, "c": 0.5}[modes[k][0]] for k in rows]
    names = [modes[k].removeprefix("s").replace(",", "_") for k in rows]
    return matrices[:, rows][:, :, rows], resistances * factors, names


def _has_own_impedances(text: str, resistances: Array) -> bool:
    """Whether comments, as field solvers write them, say that S refers to other impedances than the stated ones."""
    pairs = re.findall(r"(?im)^[ \t]*![ \t]*port impedance[ \t]*([-+\d.e]+)[ \t]+([-+\d.e]+)", text)
    found = [(_number(real) or 0) + 1j * (_number(imag) or 0) for real, imag in pairs]
    return not np.allclose(found, resistances[0])
