"""The plants that a design has to hold for, at every frequency: one model, or all that the data allows.

In its band, data stands for its fit and the fit's draws. Below the band these are followed for two octaves, and then
go on as their integrators alone would. Above it only a bound on the gain is known, and the phase may be any; ``S`` then
tends to ``I`` and ``K S`` to ``K``, whatever the plant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._host import systems
from ..._numerics.hinf.factored import factored
from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti.domain import to_s_plane
from ..._numerics.lti.feedback import spectral_norms
from ..._numerics.lti.grid import frequency_grid
from ..loop import Loop
from ..plant import SPREAD, WHOLE_CIRCLE, DelayPlant, MeasuredPlant, Plant
from .weights import Weight

#: A sweep reaches this factor past the band of data, and past the poles of the loop and of the weights (empirical).
BEYOND = 100.0
#: A pole this far below the band is an integrator, and does not extend the sweep (empirical).
AT_DC = 1e-6
#: The first frequency above the band, as a multiple of its top.
JUST_ABOVE = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Envelope:
    """Round a `plant`."""

    plant: Plant

    @cached_property
    def top(self) -> float:
        """The frequency above which the phase of the plant is unknown."""
        plant = self.plant
        if not isinstance(plant, MeasuredPlant) or plant.band[1] * plant.period >= WHOLE_CIRCLE * np.pi:
            return np.inf
        return plant.band[1]

    def sweep(self, loop: Loop, weights: Sequence[Weight] = ()) -> Array:
        """Frequencies that resolve the maps of this loop, times these `weights`, from DC to infinity."""
        plant = self.plant
        period = plant.period
        poles = np.concatenate([np.zeros(0), *(weight.poles for weight in weights)])
        poles = np.r_[np.exp(period * poles) if period else poles, loop.controller.poles]
        tabulated = np.concatenate([np.zeros(0), *(weight.frequencies for weight in weights)])
        tabulated = tabulated[tabulated * period <= np.pi]
        if not isinstance(plant, MeasuredPlant):
            return np.union1d(loop.frequencies(poles), tabulated)
        low, high = plant.band
        poles = np.r_[poles, loop.poles]
        rates = np.abs(to_s_plane(poles, period))
        first = rates[rates > AT_DC * low].min(initial=low) / BEYOND
        last = np.pi / period if period else rates.max(initial=high) * BEYOND
        omega = frequency_grid(np.r_[poles, plant.poles], period, (first, last))
        return np.unique(np.r_[omega, tabulated, high, min(JUST_ABOVE * high, last)])

    def at(self, omega: Array) -> dict[str, Any]:
        """The fields of `Rows` that stand for the plant.

        The draws are magnified by `SPREAD`, so that share of their effect counts. The worst of them then lies about two
        standard deviations out.
        """
        plant = self.plant
        points = systems.points_of(omega, plant.dt)
        if not isinstance(plant, MeasuredPlant):
            H = plant.at(points) if isinstance(plant, DelayPlant) else self._responses[0](points)
            return {"points": points, "H": H[None]}
        known = np.clip(omega, plant.low_frequency, self.top)
        known_points = systems.points_of(known, plant.dt)
        H = np.array([response(known_points) for response in self._responses])
        H *= np.exp(-1j * plant.delay * known)[:, None, None]
        above = omega > known
        if above.any():
            fall = spectral_norms(plant.continued(omega[above])) / (spectral_norms(H[0, above]) + TINY)
            H[:, above] *= fall[:, None, None]
        below = omega < known
        if below.any() and plant.integrators.any():
            U = np.linalg.svd(H[0, np.argmax(below)], full_matrices=False)[0]
            growth = (known / omega)[below, None, None] ** plant.integrators
            H[:, below] += (U * (growth - 1)) @ U.conj().T @ H[:, below]
        return {"points": points, "H": H, "caution": 1 / SPREAD, "unknown_phase": above}

    @cached_property
    def _responses(self) -> list[Callable[[Array], Array]]:
        draws = self.plant.draws if isinstance(self.plant, MeasuredPlant) else ()
        return [factored(model) for model in (self.plant.model, *draws)]
