"""The mixed-sensitivity cost ``gamma = max over omega of |[w1 S; w2 K S; w3 T]|``, in the spectral norm.

Here ``S = (I + H K)^-1`` and ``T = I - S`` (Skogestad and Postlethwaite 2005, "Multivariable Feedback Control"). The
maximum is taken on a grid built from the poles and refined round its peaks. Unlike a Hamiltonian test, that serves for
data, for delays and for weights with integrators.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._host import checks, systems
from ..._host.checks import Timebase
from ..._host.formatting import listed
from ..._host.warnings import warn
from ..._numerics.linalg.arrays import Array
from ..._numerics.lti.decompose import split_by_stability
from ..._numerics.lti.domain import Domain
from ..._numerics.lti.feedback import sensitivity, spectral_norms, stacked
from ..._numerics.lti.grid import find_peaks
from ..._numerics.lti.realization import Realization
from ..._reports.design import SynthesisReport
from ..controller import error_labels
from ..loop import close_loop
from ..plant import ModelPlant, Plant
from ..stability import assess_all

TERMS = {"w1": "w1 S", "w2": "w2 K S", "w3": "w3 T"}
#: A cost that grows by this factor over two decades towards DC is unbounded. A pole there gives 100, a limit gives 1.
UNBOUNDED = 10
#: Growth is rounding while the cost stays below this fraction of its peak (empirical).
NEGLIGIBLE_COST = 1e-3


@dataclass(frozen=True, eq=False)
class Objective:
    """The weights that were given, by name. They are applied frequency by frequency, so they may have integrators."""

    weights: dict[str, Realization]
    dt: Timebase

    @classmethod
    def of(cls, plant: Plant, **given: Any) -> "Objective":
        """Check the weights against the plant."""
        weights = {}
        dt = plant.dt
        for name, weight in given.items():
            if weight is None:
                continue
            size, ports = (plant.shape[1], "inputs") if name == "w2" else (plant.shape[0], "outputs")
            sys = systems.as_system(name, weight, size)
            weights[name] = systems.matrices(name, sys)
            dt = checks.common_timebase(**{"the plant": dt, name: sys.dt if weights[name].order else None})
            if sys.ninputs != size:
                raise ValueError(
                    f"{name} has {sys.ninputs} inputs, but must be SISO or have {size}, one for each of the plant's "
                    f"{ports}"
                )
            domain = Domain(checks.period(dt))
            unstable = domain.restore(split_by_stability(domain.adopt(weights[name]), domain).unstable).poles()
            if len(unstable):
                raise ValueError(
                    f"{name} has unstable poles ({listed(unstable)}); only its gain matters, so mirror them"
                )
        if not weights:
            raise ValueError("give at least one of the weights w1 (on S), w2 (on K S) and w3 (on T)")
        return cls(weights, dt)

    @cached_property
    def poles(self) -> Array:
        """Of all the weights."""
        return np.concatenate([weight.poles() for weight in self.weights.values()])

    def at(self, omega: Array) -> dict[str, Array]:
        """The weights, stacked by frequency."""
        return {
            name: stacked(weight.response(systems.points_of(omega, self.dt))) for name, weight in self.weights.items()
        }

    def sweep(self, plant: Plant, controller: Realization) -> Array:
        """Frequencies that resolve the cost of this loop; for data, inside its band."""
        return close_loop(plant, controller).frequencies(self.poles)

    def terms_at(self, plant: Plant, controller: Realization, omega: Array) -> dict[str, Array]:
        """The weighted maps of the loop round the plant's model."""
        K = stacked(controller.response(systems.points_of(omega, self.dt)))
        return terms(self.at(omega), plant.response(omega), K)[0]

    def peaks(self, plant: Plant, controller: Realization) -> tuple[Array, Array]:
        """The frequencies and heights of the highest peaks of the cost."""
        return find_peaks(lambda omega: total(self.terms_at(plant, controller, omega)), self.sweep(plant, controller))

    def gamma(self, plant: Plant, controller: Realization) -> float:
        """The cost. It is infinite if the loop has no zero that cancels an integrator of a weight."""
        highest = float(self.peaks(plant, controller)[1].max())
        if not isinstance(plant, ModelPlant):
            return highest if self.is_bounded(plant, controller) else np.inf
        omega = self.sweep(plant, controller)[0] * np.array([1, 0.01])
        edge, below = total(self.terms_at(plant, controller, omega))
        if below > UNBOUNDED * edge and below > NEGLIGIBLE_COST * highest:
            return np.inf
        return max(highest, float(below))

    def is_bounded(self, plant: Plant, controller: Realization) -> bool:
        """Whether the cost stays finite towards DC. Below its band, data goes on as its integrators alone would."""
        if isinstance(plant, ModelPlant):
            return bool(np.isfinite(self.gamma(plant, controller)))
        fractions = np.array([1, 1e-3, 1e-5])
        omega = plant.band[0] * fractions
        H = plant.response(omega[:1]) / (1j * fractions[:, None, None]) ** plant.integrators.max()
        K = stacked(controller.response(systems.points_of(omega, self.dt)))
        edge, far, farther = total(terms(self.at(omega), H, K)[0])
        return bool(farther <= UNBOUNDED * max(far, edge))

    def result(self, plants: list[Plant], controller: Realization, messages: tuple[str, ...], **facts: Any) -> Any:
        """The controller with its report, which also gets the `facts`. The warnings are raised."""
        gammas = [self.gamma(plant, controller) for plant in plants]
        worst = plants[int(np.argmax(gammas))]
        stability = assess_all([close_loop(plant, controller) for plant in plants])
        if stability.verdict != "stable":
            messages = (*messages, f"the loop is not known to be stable ({stability.verdict}): {stability.reason}")
        omega = self.sweep(worst, controller)
        parts = self.terms_at(worst, controller, omega)
        gains = {TERMS[name]: spectral_norms(part) for name, part in parts.items()}
        if len(parts) > 1:
            gains["all"] = total(parts)
        report = SynthesisReport(
            order=controller.order,
            gamma=max(gammas),
            stability=stability,
            omega=omega,
            gains=gains,
            dt=self.dt,
            warnings=messages,
            **facts,
        )
        warn(*messages)
        return systems.state_space(controller, self.dt, error_labels(plants[0].outputs), plants[0].inputs, report)


def terms(weights: dict[str, Array], H: Array, K: Array) -> tuple[dict[str, Array], Array]:
    """The weighted maps by name, and ``S``, all stacked by frequency."""
    with np.errstate(invalid="ignore", over="ignore"):
        S = sensitivity(H, K)
        maps = {"w1": S, "w2": K @ S, "w3": H @ K @ S}
        return {name: weight @ maps[name] for name, weight in weights.items()}, S


def total(parts: dict[str, Array]) -> Array:
    """The gain of the terms one above the other."""
    return spectral_norms(np.concatenate(list(parts.values()), axis=1))
