"""A controller's figures over many plants: the spread over those that data allows, and the worst over a list.

The draws of a fit are magnified by `SPREAD`. To first order a figure moves in proportion, so its standard deviation is
the root mean square of its changes over the draws, divided by `SPREAD`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics.linalg.arrays import Array
from .._reports.comparison import CURVES, Performance
from .._reports.plots.panels import DEVIATIONS
from .figures import nearest_to_one
from .loop import Loop, MeasuredLoop
from .plant import DRAWS, SPREAD, MeasuredPlant, Plant
from .stability import worst_verdict

#: For each figure, the index of the worst among several values. An unknown one is the worst, but for the gain margin.
WORST: dict[str, Any] = {
    "gain_margin": nearest_to_one,
    **dict.fromkeys(["phase_margin", "modulus_margin", "disk_margin", "bandwidth"], np.argmin),
    **dict.fromkeys(["distance", "overshoot", "settling_time", "load_error", "noise_gain"], np.argmax),
}
#: The figure by which a time response of a list is chosen.
CHOSEN_BY = {"time": "settling_time", "load_time": "load_error"}


def draws(loop: Loop) -> list[Loop]:
    """The loops of the models that its data allows; none for models and for exact data."""
    if not isinstance(loop, MeasuredLoop) or not any(part.draws for part in loop.measured):
        return []
    # Plant and controller err independently, so they take their draws in opposite orders.
    return [MeasuredLoop(_drawn(loop.plant, k), _drawn(loop.controller, -1 - k)) for k in range(DRAWS)]


def _drawn(part: Plant, index: int) -> Plant:
    return replace(part, model=part.draws[index]) if isinstance(part, MeasuredPlant) and part.draws else part


def with_spread(row: Performance, drawn: list[Performance]) -> Performance:
    """The row with the standard deviations and bands that the rows of its `draws` give."""
    if not drawn:
        return row
    std = {name: float(_std(getattr(row, name), [getattr(other, name) for other in drawn])) for name in WORST}
    bands = {}
    for name, axis in CURVES.items():
        curve = getattr(row, name)
        others = [_resampled(getattr(other, name), other, axis, getattr(row, axis)) for other in drawn]
        width = DEVIATIONS * _std(curve, others)
        bands[name] = np.array([curve - width, curve + width])
    return replace(row, std=std, bands=bands)


def _std(value: Any, drawn: list[Any]) -> Array:
    """Over the draws that have the value; NaN if none has, or if it is not finite itself."""
    with np.errstate(invalid="ignore", over="ignore"):
        squares = (np.array(drawn) - value) ** 2
        known = np.isfinite(squares)
        return np.asarray(np.sqrt(np.where(known, squares, 0).sum(axis=0) / known.sum(axis=0)) / SPREAD)


def worst(rows: list[Performance]) -> Performance:
    """One row for a list of plants. Its gains are the largest at each frequency, and its bands span all the plants."""
    if len(rows) == 1:
        return rows[0]
    index, reason = worst_verdict(rows)
    fields: dict[str, Any] = {"verdict": rows[index].verdict, "reason": reason}
    source = {name: rows[pick(np.array([getattr(row, name) for row in rows]))] for name, pick in WORST.items()}
    # A loop without any margin, such as an unstable one, leaves none for the list.
    if np.isnan(source["modulus_margin"].modulus_margin):
        source |= dict.fromkeys(WORST.keys() - {"distance"}, source["modulus_margin"])
    fields |= {name: getattr(row, name) for name, row in source.items()}
    if any(row.std for row in rows):
        fields["std"] = {name: row.std[name] if row.std else 0.0 for name, row in source.items()}

    fields["bands"] = {}
    for name, axis in CURVES.items():
        if axis in CHOSEN_BY:
            fields[axis] = getattr(source[CHOSEN_BY[axis]], axis)
            fields[name] = getattr(source[CHOSEN_BY[axis]], name)
        else:
            fields[axis] = np.unique(np.concatenate([getattr(row, axis) for row in rows]))
            fields[name] = np.fmax.reduce([_resampled(getattr(row, name), row, axis, fields[axis]) for row in rows])
        edges = np.concatenate([_resampled(_edges(row, name), row, axis, fields[axis]) for row in rows])
        fields["bands"][name] = np.array([np.fmin.reduce(edges), np.fmax.reduce(edges)])
    if rows[0].reference is not None:
        fields["reference"] = np.fmax.reduce([_resampled(row.reference, row, "omega", fields["omega"]) for row in rows])
    return replace(rows[0], **fields)


def _edges(row: Performance, name: str) -> Array:
    """A curve and the edges of its band, along a new first axis."""
    return np.array([getattr(row, name), *(row.bands[name] if row.bands else ())])


def _resampled(values: Any, row: Performance, axis: str, places: Array) -> Array:
    """`values` along this `axis` of the row, at other `places`; NaN where the row has none.

    The last time is infinite, so a time response stays at its last finite one.
    """
    own = getattr(row, axis)
    if np.array_equal(own, places):
        return np.asarray(values)
    shape = (*values.shape[:-1], len(places))
    if not len(own):
        return np.full(shape, np.nan)
    curves = [np.interp(places, own, curve, left=np.nan, right=np.nan) for curve in values.reshape(-1, len(own))]
    return np.reshape(curves, shape)
