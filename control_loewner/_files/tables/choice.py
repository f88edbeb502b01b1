"""Which of the tables in a file is meant."""

from collections.abc import Callable

import numpy as np

from ..._host.warnings import warn
from . import units
from .header import Header
from .layout import FEW
from .table import Table

#: A table with under this share of the rows of another, such as a list of markers, is not the data. Empirical.
MINOR = 0.2


def choose(name: str, tables: list[Table], fits: Callable[[Table], bool], sheet: str | int | None) -> Table:
    """The first table that `fits` the request, or the one that `sheet` picks among those.

    If none fits, it is the largest, of which the caller's error then says what it lacks.
    """
    if not tables:
        raise ValueError(
            f"{name} holds no table of numbers; check that it is the exported data, with one row for each sample"
        )
    largest = max(tables, key=_weight)
    fitting = [table for table in tables if len(tables) > 1 and fits(table)] or [largest]
    # A few lines of numbers with no unit of time or frequency over them are settings.
    fitting = [table for table in fitting if len(table) > FEW or _has_axis(table)] or [max(fitting, key=_weight)]
    chosen = next(table for table in fitting if len(table) >= MINOR * max(map(len, fitting)))
    if sheet is not None and len(fitting) > 1 and chosen.sheet is None:
        if not isinstance(sheet, int | np.integer) or not 0 <= sheet < len(fitting):
            raise ValueError(f"{name} has no table {sheet!r}; choose with sheet among {_listed(fitting)}")
        chosen = fitting[int(sheet)]
    elif len(fitting) > 1:
        warn(_rivals(name, fitting, chosen))
    if chosen.fault:
        raise ValueError(chosen.fault)
    for table in tables:
        if table not in fitting and table.sheet == chosen.sheet and len(table) > FEW and not any(table.headings):
            warn(f"{name}: skipped the {len(table)} rows of numbers from {table.where}, which have no header")
    warn(*chosen.notes)
    return chosen


def _has_axis(table: Table) -> bool:
    axis = Header(table.headings).axis
    return axis is not None and units.bracketed(table.headings[axis]) is not None


def _weight(table: Table) -> tuple[bool, int]:
    return len(table) > FEW or Header(table.headings).axis is not None, len(table) * len(table.cells)


def _listed(tables: list[Table]) -> str:
    places = [f"{k} (from {table.where})" for k, table in enumerate(tables[:6])]
    more = f", and on to {len(tables) - 1}" if len(tables) > len(places) else ""
    return ", ".join(places) + more


def _rivals(name: str, tables: list[Table], chosen: Table) -> str:
    """The warning that one of several tables was read."""
    if chosen.sheet is None:
        return (
            f"{name} has {len(tables)} tables that could be meant: {_listed(tables)}. Table {tables.index(chosen)} is "
            f"read; choose with sheet, as in sheet={len(tables) - 1}"
        )
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    if len(sheets) == len(tables):
        return f"{name} has numbers on the sheets {sheets}; {chosen.sheet!r} is read, and sheet chooses another"
    return (
        f"{name} has {len(tables)} tables on the sheets {sheets}; the one from {chosen.where} of {chosen.sheet!r} is "
        "read. To read another, give it a sheet of its own, and choose that with sheet"
    )
