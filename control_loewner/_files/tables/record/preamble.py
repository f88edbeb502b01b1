"""The step of a record, where the lines above the table state it."""

import re
from itertools import pairwise

from .. import numbers, units
from ..table import Table

STEP = (
    r"delta[ _]?[xt]|[xt][ _]?incr(?:ement)?|(?:wf_)?increment|dt|δt|ts|time[ _]?(?:step|interval|increment)"
    r"|(?:sampl(?:e|ing)|log(?:ging)?|scan)[ _]?(?:interval|period|time)|interval|abtastzeit"
)
RATE = r"(?:sampl(?:e|ing)|scan|data)[ _]?(?:rate|freq\w*)|rate|fs|abtastrate"
#: A name, perhaps with its unit, and then a number, perhaps with its unit.
SETTING = re.compile(
    rf"(?:^|[\t,;#%])\W*(?:(?P<step>{STEP})|(?P<rate>{RATE}))\s*(?:[(\[](?P<before>[^)\]]*)[)\]])?[\s:=]+"
    r"(?P<number>\+?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d:.])\s*(?P<after>[^\s,;]*)",
    re.IGNORECASE,
)
#: The names of a step that their formats define in seconds.
IN_SECONDS = re.compile(r"delta_x|wf_increment|xincr", re.IGNORECASE)


def stated_step(table: Table) -> tuple[float | None, str]:
    """The step in seconds, and the setting as it stands. If its size is open, only the setting; with none, neither."""
    doubtful = ""
    # A setting has its value after it, or else under it.
    stacked = [[*pair] for rows in pairwise(table.preamble) if _are_stacked(*rows) for pair in zip(*rows, strict=True)]
    for row in [*reversed(table.preamble), *stacked]:
        if not (found := SETTING.search("\t".join(row).strip())):
            continue
        text = " ".join(found[0].split()).strip(",;#% ")
        marks = numbers.decimal_marks([found["number"]]) or {table.decimal or "."}
        value = float(numbers.parse([found["number"]], marks.pop())[0][0])
        unit = _unit(found)
        is_grouped = table.decimal is None and re.fullmatch(rf"[1-9]\d?\d?[{table.ambiguous}]\d{{3}}", found["number"])
        # The delimiter or a space may have parted the thousands from the rest, unless each channel has the number.
        is_parted = re.fullmatch(r"\d{1,3} \d{3}\D*", f"{found['number']} {found['after']}")
        if unit and value > 0 and not is_grouped and (not is_parted or found["number"] == found["after"]):
            return (value * unit if found["step"] else 1 / (value * unit)), text
        doubtful = doubtful or text
    return None, doubtful


def _are_stacked(names: list[str], values: list[str]) -> bool:
    return len(names) == len(values) and not any(map(numbers.is_value, names)) and not any(map(numbers.is_word, values))


def _unit(found: re.Match[str]) -> float | None:
    """In seconds for a step, and in hertz for a rate."""
    stated = found["before"] or found["after"]
    if found["step"] and (size := units.time_unit(stated)):
        return size
    if found["rate"] and (rate := re.fullmatch(r"([kMG]?)(?i:hz|sps|(?:s|sa|samples?)/s(?:ec)?)", stated)):
        return units.PREFIXES[rate[1]]
    # Instruments write a bare number with an exponent in SI units.
    is_bare = not found["before"] and (not found["after"] or numbers.is_value(found["after"]))
    return 1.0 if is_bare and ("e" in found["number"].lower() or IN_SECONDS.fullmatch(found["step"] or "")) else None
