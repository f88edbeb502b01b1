"""What to pass as ``columns`` where a file leaves something open.

Each message has a value that can be copied, and says what it assumes. The numbers decide only which of the readings
is offered first; none is taken without the caller's word.
"""

import json

import numpy as np

from ...._numerics.linalg.arrays import Array
from .. import units
from ..table import Table
from .columns import CHOICES, Column


def argument(table: Table, roles: dict[int, str | None], found: list[Column]) -> str:
    """The argument that gives these columns their roles, and a reminder of those that the caller has given."""
    entries = (f"{table.key(k)!r}: {'None' if role is None else json.dumps(role)}" for k, role in roles.items())
    has_others = any(column.is_told and column.index not in roles for column in found)
    return f"columns={{{', '.join(entries)}}}" + (" with the entries that you gave" if has_others else "")


def name_them() -> str:
    """For a table that says too little for any suggestion."""
    return f"say what each is with columns, as a list in their order or a dict by name or position: {CHOICES}"


def check_units(table: Table, used: list[Column], divisor: tuple[Column, ...], found: list[Column]) -> None:
    """Refuse columns whose unit or sign is not stated, all at once."""
    readings = {column.index: _readings(table, column) for column in used if column.unit is None}
    if not readings:
        return
    for column in divisor:
        if column.index in readings:
            readings[column.index] = {f"in {role}": meaning for role, meaning in readings[column.index].items()}
    causes = (
        f"the unit or sign of column {table.key(k)!r} is not clear: it may be "
        + ", or ".join(f'"{role}"{meaning}' for role, meaning in own.items())
        for k, own in readings.items()
    )
    first: dict[int, str | None] = {k: next(iter(own)) for k, own in readings.items()}
    raise ValueError(
        f"{'; '.join(causes)}. {table.describe()}. Say which, as in {argument(table, first, found)} if that is so"
    )


def likeliest_role(table: Table, column: Column) -> str:
    """The role of a column as its heading states it, or else the likeliest."""
    return column.unit.replace("db", "dB") if column.unit else next(iter(_readings(table, column)))


def magnitude_role(table: Table, k: int) -> str:
    """The likelier unit of a magnitude: only decibels can be negative."""
    return "dB" if np.any(_numbers(table, k) < 0) else "abs"


def _numbers(table: Table, k: int) -> Array:
    values = table.parsed(k).real
    return np.r_[values[np.isfinite(values)], 0]


def _readings(table: Table, column: Column) -> dict[str, str]:
    """The roles that a column may have, the likeliest first, each with what it means."""
    heading = table.heading(column.index)
    words = {word.lower() for word in units.words(heading)}
    values = _numbers(table, column.index)
    if column.kind == "frequency":
        choices = _frequency_units(heading)
    elif column.kind == "magnitude":
        choices = ["dB"] if "db" in words else ["dB", "abs"] if np.any(values < 0) else ["abs", "dB"]
    elif column.kind == "phase" and (milli := words & {"mrad", "mdeg"}):
        return {f"0.001 {milli.pop()[1:]}": ""}
    elif column.kind == "phase":
        stated = [unit for unit, names in (("deg", units.DEGREES), ("rad", units.RADIANS)) if words & names]
        is_small = np.abs(values).max() <= 2 * np.pi
        choices = stated or (["rad", "deg"] if is_small else ["deg", "rad"])
    else:
        choices = [column.kind]
    if column.kind in ("frequency", "magnitude"):
        unit = "abs" if column.kind == "magnitude" else choices[0]
        if words & {"log", "lg", "ln"}:
            logarithm = {f"{'ln' if 'ln' in words else 'log10'} {unit}": " if the numbers are its logarithm"}
            plain = {choices[0]: " if they are the quantity itself"}
            # No frequency or gain comes near 1e15.
            return logarithm | plain if values.max() < 15 else plain | logarithm
        if "squared" in words or "^2" in heading or "²" in heading:
            return {f"squared {unit}": ""}
    if factor := units.factor(heading) or ("0.01" if "%" in heading else ""):
        unit = "abs" if column.kind == "magnitude" else choices[0]
        return {f"{factor} {unit}": " if the numbers are to be multiplied by that"}
    if units.names(heading, "loss"):
        turned = {f"-{unit}": " if a lag or a loss is written as positive" for unit in choices}
        kept = dict.fromkeys(choices, " if it is written as negative")
        return turned | kept if values.mean() > 0 else kept | turned
    if len(choices) == 1 and column.kind != "frequency":
        turned = {f"-{choices[0]}": " if the dash is a minus"}
        kept = {f"+{choices[0]}": " if the dash only separates words"}
        # A dash that looks like a minus is in doubt only if both parts have one.
        return kept | turned if column.factor < 0 else turned | kept
    return dict.fromkeys(choices, "")


def _frequency_units(heading: str) -> list[str]:
    rates = [word for word in units.words(heading) if units.frequency_unit(word)]
    if rates and np.isnan(units.frequency_unit(rates[-1]) or 0):
        return ["MHz", "mHz"]
    is_angular = {"omega", "ω", "w"} & {word.lower() for word in units.words(heading)}
    return rates[-1:] or (["rad/s", "Hz"] if is_angular else ["Hz", "kHz", "rad/s"])
