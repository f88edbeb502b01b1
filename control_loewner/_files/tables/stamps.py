"""Dates and times of day, as loggers, historians and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from ..._numerics.linalg.arrays import Array

HOUR = 3600
DAY = 86400
#: How the months start in English, German, French, Spanish, Italian and Dutch.
MONTHS = (
    "jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic",
)  # fmt: skip
MONTH = rf"(?:{'|'.join(MONTHS)})[^\W\d_]{{0,7}}\.?"
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
DATE = (
    rf"{WEEKDAY}(?:\d{{4}}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d{{4}}|\d\d)"
    rf"|\d{{1,4}}[-./ ]{{0,2}}{MONTH}[-/, ]{{0,2}}\d{{2,4}}|{MONTH}[-/ ]+\d\d?[-/, ]+\d{{2,4}})"
)
COMPACT = r"(?:19|20)\d\d[01]\d[0-3]\d"
ZONE = r"Z|(?:UTC|GMT) ?(?:[-+]\d\d?(?::?\d\d)?)?|(?-i:[A-Z]{2,3}[TZ])|[-+]\d\d(?::?\d\d)?"
#: A time of day, with a date before or after it; a count of days, as pandas writes a duration, serves as a date.
STAMP = re.compile(
    rf"""[\['"]?(?:(?P<date>{WEEKDAY}{MONTH} +\d\d?(?= +\d+:)|{DATE}|{COMPACT}|\d+ days?)"""
    r"(?:[-T_:, ]+|(?<=\d{8})))?"
    r"(?P<clock>\d+:\d\d(?::\d\d(?::\d{3})?)?(?:[.,]\d+)?|(?(date)\d\d[-.]?\d\d[-.]?\d\d(?:[.,]\d+)?|(?!)))"
    rf" ?(?P<half>[AP]\.?M\.?)? ?(?P<zone>{ZONE})?(?:,? +(?P<later>{DATE}|\d{{4}}))?[\]'\"]?",
    re.IGNORECASE,
)
DATE_ALONE = re.compile(rf"(?P<date>{DATE})", re.IGNORECASE)
SUMMER_TIME = re.compile(r"[A-Z]{1,2}DT|[CEW]EST|MESZ|BST")


def match(cell: str) -> re.Match[str] | None:
    """The parts of a stamp; None if the cell is none."""
    return STAMP.fullmatch(cell) or DATE_ALONE.fullmatch(cell)


def date_of(stamp: re.Match[str]) -> str:
    """The date, as it is written; empty if there is none."""
    return " ".join(filter(None, (stamp["date"], stamp["later"]))) if stamp.re is STAMP else stamp["date"]


def has_two_fields(stamp: re.Match[str]) -> bool:
    """Whether it reads as 12:30 does, which may be hours and minutes, or minutes and seconds."""
    return stamp.re is STAMP and bool(re.fullmatch(r"\d+:\d\d", stamp["clock"])) and not stamp["half"]


def since_midnight(stamp: re.Match[str], *, from_hours: bool) -> float:
    """Seconds, in universal time if there is a zone. Two fields are minutes and seconds unless `from_hours`."""
    if stamp.re is not STAMP:
        return 0.0
    clock = stamp["clock"].replace(",", ".")
    if ":" not in clock:
        clock = re.sub(r"^(\d\d)[-.]?(\d\d)[-.]?", r"\1:\2:", clock)
    fields = [float(field) for field in clock.split(":")]
    if len(fields) == 2:
        fields = [*fields, 0] if from_hours or stamp["half"] else [0, *fields]
    hours, minutes, seconds, *thousandths = fields
    if stamp["half"]:
        hours = hours % 12 + (12 if stamp["half"][0] in "pP" else 0)
    return HOUR * hours + 60 * minutes + seconds + sum(thousandths) / 1000 - _offset(stamp["zone"])


def _offset(zone: str | None) -> int:
    """Seconds ahead of universal time. Of a named zone, only the change to summer time matters."""
    if not zone:
        return 0
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return int(found[1] + "1") * (HOUR * int(found[2]) + 60 * int(found[3] or 0))
    return HOUR if SUMMER_TIME.fullmatch(zone) else 0


def day_numbers(dates: Sequence[str]) -> Array | None:
    """The days since 2000 of some dates; None if one is no date.

    Where 01/02 may be either of two dates, the reading that spans less time is taken.
    """
    if all("day" in text.lower() and text[0].isdigit() for text in dates):
        return np.array([int(text.split()[0]) for text in dates])
    readings = []
    for order in ("ymd", "dmy", "mdy"):
        with suppress(ValueError):
            readings.append(np.array([(_date(text, order) - date(2000, 1, 1)).days for text in dates]))
    return min(readings, key=np.ptp) if readings else None


def _date(text: str, order: str) -> date:
    """The date whose year, month and day stand in this order, less a month that is given by its name."""
    text = re.sub(f"(?i)^{WEEKDAY}", "", text)
    digits = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    parts = {}
    if name := re.search(r"[^\W\d_]+", text):
        parts["m"] = next((k + 1 for k, month in enumerate(MONTHS) if re.match(month, name[0].lower())), 0)
        order = order.replace("m", "") if len(digits) > 1 else "d"
    parts |= dict(zip(order, map(int, digits), strict=True))
    year = parts.get("y", 0)
    return date(year + 2000 if year < 100 else year, parts["m"], parts["d"])
