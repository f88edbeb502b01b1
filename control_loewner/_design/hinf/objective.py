"""The mixed-sensitivity cost ``gamma = max over omega of |[w1 S; w2 K S; w3 T]|``, in the spectral norm.

Here ``S = (I + H K)^-1`` and ``T = I - S`` (Skogestad and Postlethwaite 2005, "Multivariable Feedback Control"), and
a weight ``wd`` adds a column for a load at the plant's input. The maximum is taken on a grid built from the poles and
refined round its peaks. Unlike a Hamiltonian test, that serves for data, for delays and for weights with integrators.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._host import checks, systems
from ..._host.checks import Timebase
from ..._host.warnings import warn
from ..._numerics.linalg.arrays import Array
from ..._numerics.lti.feedback import spectral_norms
from ..._numerics.lti.realization import Realization
from ..._reports.design import SynthesisReport
from ..controller import error_labels
from ..loop import Loop, close_loop
from ..plant import Plant
from ..stability import assess_all
from .envelope import Envelope
from .goals import Mixed
from .weights import Rational, Weight, as_weight, stable_but_for_integrators

TERMS = {"w1": "w1 S", "w2": "w2 K S", "w3": "w3 T"}
LOADED_TERMS = {"w1": "w1 S [I, H wd]", "w2": "w2 K S [I, H wd]", "w3": "w3 [T, S H wd]"}


@dataclass(frozen=True, eq=False)
class Objective:
    """The weights that were `given`, by name, and the time base of the loop."""

    given: dict[str, Weight]
    dt: Timebase

    @classmethod
    def of(cls, plant: Plant, *, hold: bool = False, **given: Any) -> "Objective":
        """Check the weights against the plant. If that is continuous behind a `hold`, they may be continuous too."""
        weights = {name: _checked(name, weight, plant) for name, weight in given.items() if weight is not None}
        if not weights.keys() & TERMS:
            raise ValueError("give at least one of the weights w1 (on S), w2 (on K S) and w3 (on T)")
        bound = {name: weight for name, weight in weights.items() if weight.dt or not hold}
        dt = plant.dt
        for name, weight in bound.items():
            dt = checks.common_timebase(**{"the plant": dt, name: weight.dt})
        weights |= {name: replace(weight, dt=dt) for name, weight in bound.items()}
        for name, weight in weights.items():
            if isinstance(weight, Rational):
                weights[name] = stable_but_for_integrators(name, weight)
        return cls(weights, dt)

    @cached_property
    def weights(self) -> dict[str, Realization]:
        """The weights as models, which a synthesis needs."""
        for name, weight in self.given.items():
            if not isinstance(weight, Rational):
                raise TypeError(f"{name} must be a model, not a FrequencyResponseData; make one with fit, or use tune")
        return {name: weight.model for name, weight in self.given.items() if isinstance(weight, Rational)}

    @cached_property
    def poles(self) -> Array:
        """Of all the `weights`."""
        return np.concatenate([weight.poles() for weight in self.weights.values()])

    def goal(self, envelope: Envelope) -> Mixed:
        """The cost on one plant."""
        return Mixed(envelope, self.given)

    def sweep(self, plant: Plant, controller: Realization) -> Array:
        """Frequencies that resolve the cost of this loop."""
        return self.goal(Envelope(plant)).sweep(close_loop(plant, controller))

    def gamma(self, plant: Plant, controller: Realization) -> float:
        """The cost. It is infinite if the loop has no zero that cancels an integrator of a weight."""
        return self.goal(Envelope(plant)).peaks(close_loop(plant, controller))[1]

    def result(self, plants: list[Plant], controller: Realization, messages: tuple[str, ...], **facts: Any) -> Any:
        """The controller with its report, which also gets the `facts`. The warnings are raised."""
        loops = [close_loop(plant, controller) for plant in plants]
        goals = [self.goal(Envelope(plant)) for plant in plants]
        gammas = [goal.peaks(loop)[1] for goal, loop in zip(goals, loops, strict=True)]
        worst = int(np.argmax(gammas))
        omega = goals[worst].sweep(loops[worst])
        rows = goals[worst].rows(loops[worst], omega)
        K = loops[worst].controller.response(omega)
        with np.errstate(invalid="ignore", over="ignore"):
            terms = rows.terms(rows.plants(K)[:1], K)
        names = LOADED_TERMS if "wd" in self.given else TERMS
        gains = {names[name]: spectral_norms(term[0]) for name, term in terms.items()}
        if len(terms) > 1:
            gains["all"] = np.exp(rows.gains(K))
        return reported(loops, messages, gamma=gammas[worst], omega=omega, gains=gains, **facts)


def _checked(name: str, given: Any, plant: Plant) -> Weight:
    """A weight of the right size."""
    size, ports = (plant.shape[1], "inputs") if name in ("w2", "wd") else (plant.shape[0], "outputs")
    weight = as_weight(name, given, size)
    found, own = (weight.shape[0], "outputs") if name == "wd" else (weight.shape[1], "inputs")
    if found != size:
        raise ValueError(
            f"{name} has {found} {own}, but must be SISO or have {size}, one for each of the plant's {ports}"
        )
    return weight


def reported(loops: list[Loop], messages: tuple[str, ...], **facts: Any) -> Any:
    """The controller of these loops with a report of their verdict and the `facts`. The warnings are raised."""
    plant = loops[0].plant
    controller = loops[0].controller.model
    stability = assess_all(loops)
    if stability.verdict != "stable":
        messages = (*messages, f"the loop is not known to be stable ({stability.verdict}): {stability.reason}")
    report = SynthesisReport(order=controller.order, stability=stability, dt=plant.dt, warnings=messages, **facts)
    warn(*messages)
    return systems.state_space(controller, plant.dt, error_labels(plant.outputs), plant.inputs, report)
