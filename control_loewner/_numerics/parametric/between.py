"""What a model does between the rows: poles in a parameter, and poles in frequency that near the boundary.

Where a pole of the system moves with a parameter, ``det D`` changes fast at the few frequencies that it passes. A
factor ``p - p0`` of ``D`` changes it at all of them. For three close and evenly spaced values, the ratio
``det D(a) det D(c) / det D(b)^2`` is near 1 unless such a root is within about two steps, on or beside the real axis.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..data.frequency_data import spread_indices
from ..linalg.arrays import TINY, Array
from .barycentric import Barycentric
from .family import Family

#: The steps into which a gap is cut, the most gaps of one parameter, and the frequencies that are looked at.
STEPS = 8
MAX_GAPS = 24
PROBES = 12
#: A root is near if the ratio is this far from 1 at every frequency, and on the axis if it is negative (empirical).
BENT = 0.5
#: A root is bracketed by so many halvings of a step. It is a pole of the response, and no cancelled one, if that jumps
#: by the share `JUMP` across the bracket (both empirical).
HALVINGS = 10
JUMP = 0.01
#: About so many rows are searched for resonances, which may be this much narrower than any seen (both empirical).
SCAN = 49
NARROWER = 0.5


class ParameterPole(NamedTuple):
    """The response is infinite, at all frequencies, where parameter `axis` has this `value`."""

    axis: int
    value: float


def has_near_root(form: Barycentric, family: Family) -> bool:
    """Whether ``D`` nearly vanishes at all frequencies somewhere in the range of the parameters."""
    for _, rows in _paths(family):
        D = _determinants(form, family, rows)
        ratios = D[..., :-2] / D[..., 1:-1] * D[..., 2:] / D[..., 1:-1]
        if np.any(np.abs(ratios - 1).min(axis=0) > BENT):
            return True
    return False


def resonance_widths(poles: Array, family: Family) -> Array:
    """Of the resonances in the band: their distance from the boundary, negative beyond it, in spacings of the band."""
    sizes = np.abs(family.band)
    margins = family.domain.margin(poles)
    resonant = (np.abs(margins) < poles.imag) & (sizes[0] < np.abs(poles)) & (np.abs(poles) < sizes[-1])
    return margins[resonant] / np.interp(np.abs(poles[resonant]), sizes, np.abs(np.gradient(family.band)))


def has_sharp_resonance(form: Barycentric, family: Family, sharpest: float) -> bool:
    """Whether one is unstable somewhere, or well below both the spacing and the `sharpest` width of the responses.

    A surplus pole is nearly cancelled at the rows. Between them it can come near the boundary, and is then a spike.
    """
    least = NARROWER * min(sharpest, 1.0)
    rows = family.scales.variables(family.scales.grid(SCAN))
    return bool(np.any(resonance_widths(np.concatenate([form.poles(row) for row in rows]), family) < least))


def parameter_pole(form: Barycentric, family: Family) -> ParameterPole | None:
    """The first place where ``D`` changes sign at all frequencies and the response jumps; None if there is none."""
    for axis, rows in _paths(family):
        flips = _flips(_determinants(form, family, rows))
        for path, step in np.argwhere(flips):
            ends = rows[path, step : step + 2]
            for _ in range(HALVINGS):
                three = np.array([ends[0], ends.mean(axis=0), ends[1]])
                D = _determinants(form, family, three)
                ends = three[:2] if np.median((D[:, 1] / D[:, 0]).real) < 0 else three[1:]
            before, after = form(_probes(family), family.scales.variables(ends)).transpose(1, 0, 2, 3)
            if np.linalg.norm(after - before) > JUMP * np.linalg.norm(before):
                return ParameterPole(axis, float(ends[0, axis]))
    return None


def _flips(D: Array) -> Array:
    return np.all((D[..., 1:] / D[..., :-1]).real < 0, axis=0)


def _paths(family: Family) -> Iterator[tuple[int, Array]]:
    """For each parameter, rows (paths, steps, parameters) across its gaps, at the ends and middle of the others."""
    scales = family.scales
    levels = scales.levels(3)
    for axis, column in enumerate(family.rows.T):
        values = np.unique(column)
        values = values[np.unique(np.linspace(0, len(values) - 1, MAX_GAPS + 1).round().astype(int))]
        steps = scales.spaced(axis, values[:-1], values[1:], STEPS + 1)
        others = np.array(list(product(*levels[:axis], [0.0], *levels[axis + 1 :])))
        rows = np.tile(others[:, None, None], (1, *steps.shape, 1))
        rows[..., axis] = steps
        yield axis, rows.reshape(-1, *rows.shape[2:])


def _probes(family: Family) -> Array:
    return family.band[spread_indices(family.band, PROBES)]


def _determinants(form: Barycentric, family: Family, rows: Array) -> Array:
    """Of ``D`` as a polynomial in the parameters, up to a factor for each frequency, as (frequencies, ...)."""
    variables = family.scales.variables(rows.reshape(-1, rows.shape[-1]))
    D = np.linalg.det(form.polynomial_denominator(_probes(family), variables))
    return np.where(D == 0, TINY, D).reshape(-1, *rows.shape[:-1])
