"""What each column of a sweep is, by its heading or by what the caller says."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import units
from ..table import Table

KINDS = {
    "db": "magnitude",
    "abs": "magnitude",
    "deg": "phase",
    "rad": "phase",
    "real": "real",
    "imag": "imag",
    "complex": "complex",
}
SYNONYMS = {"linear": "abs", "degrees": "deg", "radians": "rad", "": "abs"}
CHOICES = (
    'the choices are "Hz" with any prefix, "rad/s", "dB", "abs", "deg", "rad", "real", "imag", "complex", "in" and '
    '"out" for levels to divide, and None to skip'
)
ROLE = re.compile(
    r"(?:(?P<side>in|out)\b)? *(?P<sign>[-+])? *(?:(?P<scale>log10|ln|squared) +)?(?P<unit>.*)", re.I | re.S
)
PART = "|".join(units.NAMES[kind] for kind in ("magnitude", "phase", "real", "imag", "minus")).replace(
    r"\w", r"[^\W\d_]"
)
#: The words of a heading that say nothing of its channel.
FORM = re.compile(
    rf"(?<![^\W\d_])(?:{PART}|part|db(?:[^\W\d_]{{1,2}}|20)?|deg(?:rees?)?|rad|lin(?:ear)?|shift)"
    r"(?![^\W\d_])|\[[^\]]*\]|[°'\"|]",
    re.IGNORECASE,
)
#: A minus at the start, as a factor, or touching the word after it alone. A hyphen or a dash between words is none.
MINUS = re.compile(r"^\s*-|[*x\u00d7]\s*\(?-1(?!\d)|-1\)?\s*[*x\u00d7]|[\s_:(\[/-]-(?:[^\W\d]|[|°])")
VOLTS_OR_AMPERES = re.compile(r"([kmuµμn]?)[va](?:olts?)?[ _]?(?:pp|p-p|pk-pk|pk|p|rms|eff)?", re.IGNORECASE)
#: SPICE's functions of a node, as in vdb(out), and what they stand for.
SPICE = {"db": "dB", "m": "abs", "p": "phase", "r": "real", "i": "imag"}


@dataclass(frozen=True)
class Column:
    """A column's `kind` of quantity and its `unit`, which is None where the file does not say.

    The quantity is `factor` times the numbers, once their `scale` ("log10", "ln" or "squared") is undone. `stem` names
    its channel, and `side` is "in" or "out" for the input or output of the plant. A column `is_told` if the caller
    named it, and `is_weak` if it may be something else: a frequency that only its unit marks, or a level in volts.
    """

    index: int
    kind: str
    unit: str | None
    stem: str = ""
    factor: float = 1.0
    scale: str | None = None
    side: str | None = None
    is_told: bool = False
    is_weak: bool = False


def identify(table: Table, given: Any) -> list[Column]:
    """The columns that may be part of a frequency response. `given` is the argument ``columns``."""
    told = roles(table, given)
    found = []
    for k in range(len(table.cells)):
        has_digits = not table.is_text(k) or any(re.search(r"\d", cell) for cell in table.cells[k])
        own = _understood(table, k) if has_digits else None
        if k in told:
            own = _told(table, k, told[k], own)
        if own:
            found.append(own)
    return found


def roles(table: Table, given: Any) -> dict[int, Any]:
    """What the caller says of each column, by its position."""
    if isinstance(given, Mapping):
        return {table.find(key, "columns"): role for key, role in given.items()}
    if given is None:
        return {}
    if isinstance(given, list | tuple | np.ndarray):
        everywhere = range(len(table.cells))
        for places in (everywhere, [k for k in everywhere if not table.is_empty(k)]):
            if len(given) == len(places):
                return dict(zip(places, given, strict=True))
    raise ValueError(f"columns must be a dict, or a list with one entry for each column: {table.describe()}")


def level_unit(heading: str) -> re.Match[str] | None:
    """The unit, if it is one of voltage or current. Its prefix is the first group."""
    _, underscore, suffix = heading.rpartition("_")
    return VOLTS_OR_AMPERES.fullmatch(units.bracketed(heading) or (suffix if underscore else ""))


def _told(table: Table, k: int, role: Any, own: Column | None) -> Column | None:
    if role is None or role == "skip":
        return None
    parts = ROLE.fullmatch(str(role).strip())
    assert parts is not None
    factor, unit = units.split_factor(parts["unit"])
    scale = parts["scale"] and parts["scale"].lower()
    if np.isfinite(units.frequency_unit(unit) or np.nan):
        return Column(k, "frequency", unit, factor=factor, scale=scale, is_told=True)
    unit = SYNONYMS.get(unit.lower(), unit.lower())
    if unit not in KINDS or not (parts["unit"] or parts["side"]) or (scale and unit != "abs"):
        raise ValueError(f"columns has the unknown entry {role!r}; {CHOICES}")
    if not parts["unit"] and own and own.unit == "db":
        unit = "db"
    stem = own.stem if own and own.kind == KINDS[unit] else ""
    is_negated = parts["sign"] == "-" if parts["sign"] else _is_negated(table.heading(k))
    sign = -1 if is_negated else 1
    return Column(k, KINDS[unit], unit, stem, sign * factor, scale, parts["side"] and parts["side"].lower(), True)


def _understood(table: Table, k: int) -> Column | None:
    """What the heading says that a column is; None if it is no part of a frequency response."""
    heading = _spelt_out(table.heading(k))
    stem = _stem(_spelt_out(table.headings[k]))
    if table.is_complex(k):
        return Column(k, "complex", "complex", stem)
    if part := _part_of_response(heading):
        kind, unit = part
        side = _side(stem)
        is_level = kind == "magnitude" and unit != "db" and bool(level_unit(heading) or (side and unit))
        return Column(k, kind, unit, stem, -1 if _is_negated(heading) else 1, side=side, is_weak=is_level)
    if units.names(heading, "other"):
        return None
    # Among arrays, python-control's own word for it is taken at its meaning.
    if heading == "omega" and not table.is_text(k):
        return Column(k, "frequency", "rad/s")
    words = units.words(heading)
    named = units.names(heading, "frequency")
    if rates := [word for word in words if units.frequency_unit(word)]:
        clear = np.isfinite(units.frequency_unit(rates[-1]) or np.nan) and not units.is_scaled(heading)
        return Column(k, "frequency", rates[-1] if clear else None, is_weak=not named)
    if named and (len(words[0]) > 1 or len(units.words(units.without_unit(heading))) == 1):
        return Column(k, "frequency", None)
    return None


def _is_negated(heading: str) -> bool:
    return bool(MINUS.search(heading)) or units.names(heading, "minus")


def _spelt_out(heading: str) -> str:
    """With words in place of the usual symbols for a part of a response."""
    if found := re.fullmatch(r"(?i)(v)(db|[mpri])(\((?!m?[va]\w{0,3}\)).+\))", heading):
        return f"{found[1]}{found[3]} {SPICE[found[2].lower()]}"
    heading = re.sub(r"(?i)20\s*[*·x]?\s*(?:log|lg)_?(?:10)?", "dB ", heading)
    heading = re.sub(r"(?i)(?<![^\W_])([zyhg])_?(re|real|im|imag|mod|mag|phz|phase)(?![^\W_])", r"\1 \2", heading)
    if re.fullmatch(r"(?i)[km]?(?:ohms?|ω)", units.bracketed(heading) or ""):
        heading = re.sub(r"(?i)(?<![^\W_])(?:rs?|resistance)(?![^\W_])", "real", heading)
        heading = re.sub(r"(?i)(?<![^\W_])(?:xs?|reactance)(?![^\W_])", "imag", heading)
    return heading


def _part_of_response(heading: str) -> tuple[str, str | None] | None:
    """The kind and the unit, if the heading is that of a magnitude, a phase, or a real or imaginary part."""
    words = {word.lower() for word in units.words(heading)}
    # Some write a loss or a lag as positive, and some as negative.
    signless = units.names(heading, "loss")
    if any(re.fullmatch(r"db\w{0,2}|decibels?", word) for word in words):
        return "magnitude", None if signless else "db"
    for kind, primes in (("imag", r"\b[a-z]\d?(''|\")"), ("real", r"\b[a-z]\d?'(?![a-z])")):
        if units.names(heading, kind) or re.search(primes, heading.lower()):
            return kind, kind
    unit = (units.bracketed(heading) or "").lower()
    # In a ratio such as rad/V, the angle is the output and not the phase.
    if "/" not in unit and words & (units.DEGREES | units.RADIANS):
        if units.names(heading, "temperature") and not units.names(heading, "phase"):
            return None
        if signless or units.is_scaled(unit):
            return "phase", None
        return "phase", "deg" if words & units.DEGREES else "rad"
    is_ratio_unit = "/" in unit and not units.frequency_unit(unit)
    if units.names(heading, "phase") and not (is_ratio_unit and units.names(heading, "magnitude")):
        return "phase", None
    return _magnitude(heading, unit, words)


def _magnitude(heading: str, unit: str, words: set[str]) -> tuple[str, str | None] | None:
    """A magnitude that is not in dB: linear if it has such a unit, or is written as a modulus, ratio or voltage."""
    name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", heading)
    is_ratio = name.lower() == "ratio" or ("/" in name and units.names(name, "output") and units.names(name, "input"))
    is_voltage = bool(re.match(r"(?i)[uv][ _]?(?:in|out|[ioea])(?![^\W\d_])", heading))
    is_modulus = heading.count("|") == 2 or is_ratio or is_voltage
    has_unit = bool(units.LINEAR.fullmatch(unit) or "/" in unit or level_unit(heading))
    # A lock-in amplifier calls the magnitude R.
    is_symbol = has_unit and bool(words & {"z", "impedance", "impedanz", "admittance"} or name.strip() == "R")
    is_side = _side(_stem(heading)) is not None and (has_unit or not unit)
    if not (is_modulus or is_symbol or units.names(heading, "magnitude") or is_side):
        return None
    is_linear = (is_modulus and unit != "%") or has_unit or words & {"abs", "lin", "linear"}
    return "magnitude", "abs" if is_linear and not units.is_scaled(heading) else None


def _side(stem: str) -> str | None:
    """Whether a channel is the plant's input or output as such, which "Output impedance" is not."""
    words = units.words(re.sub(r"(?i)^([uv])[ _]([ioea])$", r"\1\2", stem))
    rest = " ".join(word for word in words if not re.fullmatch(units.NAMES["level"], word.lower()))
    is_input = units.names(rest, "input") or units.names(rest, "drive")
    if len(rest.split()) != 1 or not (is_input or units.names(rest, "output")):
        return None
    return "in" if is_input else "out"


def _stem(heading: str) -> str:
    """What is left of a heading to name its channel."""
    unit = units.bracketed(heading)
    if unit is not None and (units.is_unit(unit.lstrip("-")) or not unit or unit.lower().startswith("db")):
        bare = units.without_unit(heading)
        heading = bare if bare != heading else re.sub(r"(?:/| in )\s*\S+\s*$", "", heading)
    pieces = re.sub(r"[^\W\d_]+", lambda run: " ".join(units.camel_words(run[0])), heading)
    rest = re.sub(r"\(\s*\)", "", FORM.sub("", pieces))
    rest = " ".join(rest.split()).strip(" .:_-,/")
    return re.sub(r"^\(((?:[^()]|\([^()]*\))*)\)", r"\1", rest)


def unclear(column: Column) -> Column:
    """The column, as one whose unit or sign has to be asked for."""
    return column if column.is_told else replace(column, unit=None)
