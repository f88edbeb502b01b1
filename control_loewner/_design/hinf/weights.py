"""Frequency weights: a rational model, or a table of values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._host import checks, systems
from ..._host.checks import Timebase
from ..._host.formatting import listed
from ..._host.samples import as_samples
from ..._numerics.hinf.factored import factored
from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti.decompose import deflate_integrators, split_by_stability
from ..._numerics.lti.domain import Domain, to_s_plane
from ..._numerics.lti.feedback import spectral_norms, stacked
from ..._numerics.lti.realization import Realization
from ..._numerics.lti.time_scales import ROUNDED_POLE
from ..plant import is_data

#: Corners are looked for from ``10^-DECADES`` to ``10^DECADES`` rad/s, at two points a decade.
DECADES = 13
#: A gain has a corner where its logarithmic slope changes by this much between such points. One pole gives 0.56.
BEND = 0.2


@dataclass(frozen=True, eq=False)
class Rational:
    """A weight that is a model in its own time base. It is applied frequency by frequency, so it may integrate."""

    model: Realization
    dt: Timebase

    @classmethod
    def static(cls, gain: Array) -> "Rational":
        """The same at every frequency."""
        return cls(Realization.static(gain), None)

    @property
    def shape(self) -> tuple[int, ...]:
        """Outputs and inputs."""
        return self.model.D.shape

    @cached_property
    def poles(self) -> Array:
        """In the ``s`` plane."""
        return to_s_plane(self.model.poles(), checks.period(self.dt))

    @property
    def frequencies(self) -> Array:
        """Those that a sweep needs besides the ones that follow from the `poles`."""
        return np.zeros(0)

    @property
    def integrators(self) -> int:
        """The number of poles at DC."""
        domain = Domain(checks.period(self.dt))
        return int(np.sum(split_by_stability(domain.adopt(self.model), domain).marginal.poles() == 0))

    def at(self, omega: Array) -> Array:
        """The values, stacked by frequency."""
        return self._response(systems.points_of(omega, self.dt))

    @cached_property
    def _response(self) -> Callable[[Array], Array]:
        return factored(self.model)

    def corners(self) -> Array:
        """Roughly the frequencies at which the gain bends, or passes 1."""
        period = checks.period(self.dt)
        omega = np.logspace(-DECADES, DECADES, 4 * DECADES + 1)
        if period:
            # Lower still, the rounding of z = 1 would show as bends.
            omega = np.pi / period * np.logspace(-DECADES / 2, 0, DECADES + 1)
        gains = np.log10(spectral_norms(self.at(omega)) + TINY)
        with np.errstate(invalid="ignore"):
            bends = 2 * np.abs(np.diff(gains, 2)) > BEND
            passes = gains[:-2] * gains[1:-1] < 0
        return omega[1:-1][bends | passes]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A weight known by its `values` at some `frequencies`.

    Between them its gain and phase run straight on a Bode plot, and beyond them it keeps its end values.
    """

    frequencies: Array
    values: Array
    dt: Timebase
    integrators = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """Outputs and inputs."""
        return self.values.shape[1:]

    @property
    def poles(self) -> Array:
        """Real ones at the ends of the table, so that a sweep reaches past them."""
        return -self.corners().astype(complex)

    @cached_property
    def _logarithms(self) -> Array:
        entries = self.values.reshape(len(self.values), -1).T
        return np.log(np.abs(entries) + TINY) + 1j * np.unwrap(np.angle(entries))

    def at(self, omega: Array) -> Array:
        """The values, stacked by frequency."""
        entries = [np.interp(np.log(omega), np.log(self.frequencies), entry) for entry in self._logarithms]
        return np.exp(entries).T.reshape(len(omega), *self.shape)

    def corners(self) -> Array:
        """The ends of the table."""
        return self.frequencies[[0, -1]]


Weight: TypeAlias = Rational | Tabulated


def as_weight(name: str, weight: Any, size: int) -> Weight:
    """A checked system, number or FRD. A SISO one serves for `size` channels."""
    if is_data(weight):
        samples = as_samples(weight, name=name)
        samples = samples.take(samples.omega > 0)
        values = stacked(samples.values)
        return Tabulated(samples.omega, values * np.eye(size) if values[0].size == 1 else values, samples.dt or None)
    sys = systems.as_system(name, weight, size)
    model = systems.matrices(name, sys)
    return Rational(model, sys.dt if model.order else None)


def stable_but_for_integrators(name: str, weight: Rational) -> Rational:
    """The weight with exact integrators. Poles beyond the boundary are refused.

    With no other pole, a rounded double integrator looks just like a very slow pair, which no weight is meant to have.
    """
    domain = Domain(checks.period(weight.dt))
    model = domain.adopt(weight.model)
    chain, count = deflate_integrators(model, ROUNDED_POLE * float(np.linalg.norm(weight.model.A)))
    if count == model.order:
        return replace(weight, model=domain.restore(chain))
    unstable = domain.restore(split_by_stability(model, domain).unstable).poles()
    if len(unstable):
        raise ValueError(f"{name} has unstable poles ({listed(unstable)}); only its gain matters, so mirror them")
    return weight
