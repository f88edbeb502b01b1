"""The time columns of a record: which they are, and their stamps in seconds."""

import re
from itertools import repeat

import numpy as np

from ...._numerics.linalg.arrays import Array
from .. import stamps, units
from ..stamps import DAY, HOUR
from ..table import Table

#: The units that a time column without one is tried in, if its step is known.
USUAL_UNITS = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns", 60.0: "min", HOUR: "h", DAY: "d"}
#: A step agrees with another to within this fraction, which leaves room for a logger that runs slow. Empirical.
SAME_STEP = 0.02
#: Unix times of the years 2001 to 2096, in seconds.
UNIX = (1e9, 4e9)
#: The same years, in the days that a spreadsheet counts.
SERIAL = (3.7e4, 7.2e4)
#: The headings of a stamp that has a column for each of its pieces.
FIELDS = {
    name: re.compile(pattern, re.IGNORECASE)
    for name, pattern in {
        "year": "year", "month": "month", "day": "day", "hour": "hours?|hr", "minute": "minutes?|min",
        "second": "seconds?|sec", "ms": "ms|msec|millis(?:econds?)?|millitm",
    }.items()
}  # fmt: skip


def is_clock(table: Table, k: int) -> bool:
    """Whether the column holds dates or times of day, or numbers under the name or the unit of a time."""
    if is_dated(table, k):
        return True
    heading = table.heading(k)
    words = units.words(heading)
    has_unit = _unit(table, k) is not None
    # A single letter needs more to speak for it, as T may be a temperature and h a height.
    if not words or table.numeric_share(k) == 0:
        return False
    if words == ("T",):
        return k == 0 and not any(is_clock(table, j) for j in range(1, len(table.cells)))
    spelt_out = len(words[0]) > 1
    alone = len(words) == 1
    if units.names(heading, "time") or re.fullmatch(r"(?i)x[ _-]?(?:value|axis)", heading):
        return spelt_out or alone or has_unit or words[0] in "xX"
    return has_unit and ((spelt_out and alone) or (units.bracketed(heading) is not None and _is_steady(table, k)))


def _is_steady(table: Table, k: int) -> bool:
    """Whether nine steps in ten are near the usual one, which a measured duration is not."""
    steps = np.diff(table.parsed(k).real, axis=0)
    steps = steps[np.isfinite(steps)]
    return len(steps) > 0 and bool(np.quantile(np.abs(steps - np.median(steps)), 0.9) < abs(np.median(steps)) / 2)


def runs_on(table: Table, k: int) -> bool:
    """Whether the column keeps rising or keeps falling, as a clock does, if need be with a restart."""
    if _stamp(table, k):
        return True
    steps = np.diff(table.parsed(k).real, axis=0)
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) <= len(steps) // 10 and np.any(np.abs(steps) > 0))


def best(table: Table, clocks: list[int]) -> int | None:
    """Numbers that are called a time and have a unit; or else times of day; or else whatever there is."""

    fraction = _calendar(table).get("ms")

    def rank(k: int) -> tuple[bool, ...]:
        stamp = _stamp(table, k)
        has_unit = not stamp and _unit(table, k) is not None
        # A column called "Day" or "Min" is a clock only for want of a better one.
        is_named = has_unit and units.names(table.heading(k), "time")
        return (
            runs_on(table, k) and k != fraction,
            is_named,
            bool(stamp) and not _has_only_dates(table, k),
            has_unit,
        )

    return max(clocks, key=rank, default=None)


def seconds(table: Table, k: int, time_unit: str | None, step: float | None) -> Array | None:
    """The stamps of a time column. Dates and times of day count from 2000, or from midnight.

    A `step` that is known settles an unstated unit. If it fits none, an even column only counts the rows: None.
    """
    fields = _calendar(table)
    if _stamp(table, k) or k in fields.values():
        whole = _moments(table, k, time_unit, step) if _stamp(table, k) else _from_fields(table, fields)
        return whole + table.values(fields["ms"]) / 1000 if "ms" in fields else whole
    values = table.values(k).real
    if time_unit is not None:
        return _given_unit(time_unit) * values
    is_unix = re.search(r"(?i)stamp|epoch|unix", table.headings[k])
    if factor := _unit(table, k) or (is_unix and _unix_unit(values)):
        return factor * values
    if step is not None:
        steps = np.abs(np.diff(values))
        for usual in (np.median(steps), steps.mean()):
            if fitting := [unit for unit in USUAL_UNITS if abs(unit * usual / step - 1) <= SAME_STEP]:
                return fitting[0] * values
        if np.abs(steps - steps.mean()).max() <= steps.mean() / 2:
            return None
    heading = table.heading(k)
    choices = '"s", "ms", "us", "min", "h" or "d"'
    own = next(filter(units.time_unit, units.words(heading)[::-1]), None)
    if own and (scale := units.factor(heading)):
        choices = f'"{scale} {own}", if the numbers are to be multiplied by that'
    elif unix := _unix_unit(values):
        choices = f'"{USUAL_UNITS[unix]}" if this is Unix time, or else one of {choices}'
    elif SERIAL[0] < values.min() <= values.max() < SERIAL[1] and np.ptp(values) < len(values) / 2:
        choices = f'"d" if these are the dates of a spreadsheet, or else one of {choices}'
    raise ValueError(
        f"the unit of the time column {table.key(k)!r} is not clear; pass time_unit={choices}. {table.describe()}"
    )


def is_dated(table: Table, k: int) -> bool:
    """Whether the column holds dates or times of day."""
    is_named = any(name.fullmatch(table.headings[k]) for name in FIELDS.values())
    return _stamp(table, k) is not None or (is_named and k in _calendar(table).values())


def _calendar(table: Table) -> dict[str, int]:
    """The columns of a stamp that is written in pieces, by their `FIELDS`. Milliseconds may follow a time of day."""
    named = ((name, k) for k, own in enumerate(table.headings) for name in FIELDS if FIELDS[name].fullmatch(own))
    fields = dict(named)
    if "ms" in fields and not 0 <= table.parsed(fields["ms"]).max() < 1000:
        del fields["ms"]
    if {"hour", "minute"} <= set(fields):
        # Hours with decimals, or minutes past the hour, are one time in two units.
        is_split = not np.any(table.parsed(fields["hour"]) % 1) and table.parsed(fields["minute"]).max() < 60
        return fields if is_split else {}
    follows_stamp = (
        fields.get("ms") and _stamp(table, fields["ms"] - 1) and np.any(np.diff(table.parsed(fields["ms"])) < 0)
    )
    return {"ms": fields["ms"]} if follows_stamp else {}


def _from_fields(table: Table, fields: dict[str, int]) -> Array:
    values = {name: table.values(k) for name, k in fields.items()}
    clock = HOUR * values["hour"] + 60 * values["minute"] + values.get("second", 0)
    if not {"year", "month", "day"} <= set(values):
        return np.unwrap(clock, period=DAY)
    months = (12 * (values["year"] % 100 + 30) + values["month"] - 1).astype(int).astype("datetime64[M]")
    return clock + DAY * (months.astype("datetime64[D]").astype(int) + values["day"])


def _stamp(table: Table, k: int) -> re.Match[str] | None:
    return stamps.match(table.first(k))


def _has_only_dates(table: Table, k: int) -> bool:
    """Whether the column has dates with no time of day, or all at midnight, as a spreadsheet and pandas keep them."""
    first = _stamp(table, k)
    if not first or not stamps.date_of(first):
        return False
    found = filter(None, (stamps.match(cell.strip()) for cell in table.cells[k].glance))
    return not any(stamps.since_midnight(stamp, from_hours=True) for stamp in found)


def _given_unit(time_unit: str) -> float:
    factor, name = units.split_factor(str(time_unit))
    if not (size := units.time_unit(name)):
        raise ValueError(f'time_unit={time_unit!r} is unknown; pass "s", "ms", "us", "min", "h", "d", or as in "10 ms"')
    return factor * size


def _unit(table: Table, k: int) -> float | None:
    heading = table.heading(k)
    if units.is_scaled(heading):
        return None
    # The words in brackets, if there are any, as "Time of day (ticks)" is not in days.
    stated = units.bracketed(heading) or re.sub(r"(?i)of[ _]?day", "", heading)
    # In m/s the second is not the unit, and S, H and mH are those of a conductance and an inductance.
    if "/" in stated or (stated[-1:] in ("S", "H") and len(stated) <= 2 and not units.names(heading, "time")):
        return None
    return next(filter(None, map(units.time_unit, units.words(stated)[::-1])), None)


def _unix_unit(values: Array) -> float | None:
    """Only one unit puts a Unix time in this century."""
    return next((unit for unit in USUAL_UNITS if unit <= 1 and UNIX[0] < unit * values[0] < UNIX[1]), None)


def _moments(table: Table, k: int, time_unit: str | None, step: float | None) -> Array:
    first = _stamp(table, k)
    assert first is not None
    dated = (j for j in range(len(table.cells)) if _has_only_dates(table, j))
    beside = None if stamps.date_of(first) else next(dated, None)
    has_date = bool(stamps.date_of(first)) or beside is not None
    is_open = stamps.has_two_fields(first) and not has_date
    from_hours = has_date or is_open
    clock = np.empty(len(table))
    which = np.empty(len(table), np.int32)
    dates: dict[str, int] = {}
    day_cells = repeat("") if beside is None else table.cells[beside]
    for row, (cell, day) in enumerate(zip(table.cells[k], day_cells, strict=False)):
        if not (found := stamps.match(cell.strip())):
            raise ValueError(
                f"{table.place(row, k)} holds {cell.strip()!r}, which is not a time like the rest; "
                "mend or delete that row"
            )
        clock[row] = stamps.since_midnight(found, from_hours=from_hours)
        # A date may be written only where it changes.
        text = stamps.date_of(found) or day.strip()
        which[row] = dates.setdefault(text, len(dates)) if text or not row else which[row - 1]
    if has_date:
        days = stamps.day_numbers([stamps.date_of(own) if (own := stamps.match(text)) else text for text in dates])
        if days is None:
            raise ValueError(f"{table.name} has dates that do not exist, or of several forms; write them as 2024-03-05")
        return clock + DAY * days[which]
    if is_open:
        return _two_fields(table, k, clock, time_unit, step)
    is_of_day = first["clock"].count(":") > 1 or first["half"]
    return np.unwrap(clock, period=DAY if is_of_day else HOUR)


def _two_fields(table: Table, k: int, clock: Array, time_unit: str | None, step: float | None) -> Array:
    """Stamps such as 12:30, which were read as hours and minutes, in the unit that the heading or the caller says."""
    heading = table.headings[k].lower()
    as_hours = np.unwrap(clock, period=DAY)
    as_minutes = np.unwrap(clock / 60, period=HOUR)
    if time_unit is not None:
        return as_hours if _given_unit(time_unit) >= HOUR else as_minutes
    if re.search(r"h:m|m(?:in)?:s", heading):
        return as_hours if "h:m" in heading else as_minutes
    for reading in (as_hours, as_minutes):
        if step is not None and abs(np.median(np.abs(np.diff(reading))) / step - 1) <= SAME_STEP:
            return reading
    raise ValueError(
        f'{table.place(0, k)} holds {table.first(k)!r}; pass time_unit="h" if that is hours and minutes, or '
        'time_unit="min" if it is minutes and seconds'
    )
