"""The complex plane in which a fit works, and its stability boundary.

Fits use ``x = s / scale`` in continuous time and ``x = z - 1`` in discrete time. Either way an integrator sits at
``x = 0``, and fast sampling does not crowd the points round 1, where their differences would lose digits.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import TINY, Array, power, power_of_two
from .realization import Realization


@dataclass(frozen=True)
class Plane:
    """A sampling `period` (0 for continuous time) and, in continuous time, the frequency that maps to 1."""

    period: float = 0.0
    scale: float = 1.0

    @classmethod
    def around(cls, omega: Array, period: float) -> "Plane":
        """The plane that centres these frequencies."""
        positive = omega[omega > 0]
        if period or not len(positive):
            return cls(period)
        return cls(0.0, float(power_of_two(np.sqrt(positive.min()) * np.sqrt(positive.max()))))

    def points(self, omega: Array) -> Array:
        """The boundary points of these frequencies; exactly real at DC and at the Nyquist frequency."""
        if not self.period:
            return 1j * omega / self.scale
        angle = omega * self.period
        return np.where(np.abs(angle - np.pi) < 1e-12, -2.0, np.expm1(1j * angle))

    def between(self, points: Array, place: Array) -> Array:
        """The boundary points at fractional indices into `points`."""
        along = np.interp(place, np.arange(len(points)), np.angle(1 + points) if self.period else points.imag)
        return np.expm1(1j * along) if self.period else 1j * along

    def margin(self, poles: Array) -> Array:
        """Distance from the boundary, positive on the stable side."""
        if self.period:
            return -(2 * poles.real + power(poles)) / (1 + np.abs(1 + poles))
        return -poles.real

    def outward(self, poles: Array) -> Array:
        """The unit step that leads straight towards instability."""
        if self.period:
            return np.where(poles == -1, 1.0, (1 + poles) / np.maximum(np.abs(1 + poles), TINY))
        return np.ones_like(poles)

    def with_margin(self, poles: Array, margin: Array) -> Array:
        """The poles moved straight in or out to this distance from the boundary."""
        if self.period:
            margin = np.minimum(margin, 1.0)
        return poles + (self.margin(poles) - margin) * self.outward(poles)

    def mirrored(self, poles: Array) -> Array:
        """The poles, with the unstable ones reflected in the boundary."""
        margin = self.margin(poles)
        image = -margin / (1 + np.abs(margin)) if self.period else -margin
        return np.where(margin < 0, self.with_margin(poles, image), poles)

    def restore(self, model: Realization) -> Realization:
        """A model in ``x`` as a model in ``s`` or ``z``."""
        if self.period:
            return model._replace(A=model.A + np.eye(model.order))
        root = np.sqrt(self.scale)
        return Realization(model.A * self.scale, model.B * root, model.C * root, model.D)

    def adopt(self, model: Realization) -> Realization:
        """A model in ``s`` or ``z`` as a model in ``x``."""
        if self.period:
            return model._replace(A=model.A - np.eye(model.order))
        return Plane(0.0, 1 / self.scale).restore(model)


def reach(poles: Array, points: Array) -> Array:
    """Distance from each pole of the upper half plane to the nearest of the sorted boundary `points`."""
    # Both boundaries are traced with growing |x|, so the nearest point is found by bisection on that.
    on_circle = bool(points.real.any())
    foot = 2 * np.sin(np.abs(np.angle(1 + poles)) / 2) if on_circle else np.abs(poles.imag)
    upper = np.clip(np.searchsorted(np.abs(points), foot), 0, len(points) - 1)
    poles = poles.real + 1j * np.abs(poles.imag)
    return np.minimum(np.abs(poles - points[upper]), np.abs(poles - points[np.maximum(upper - 1, 0)]))


def spread(points: Array, count: int) -> Array:
    """`count` indices, as dense as the samples are for the most part, but leaving no decade out."""
    total = len(points)
    if count >= total:
        return np.arange(total)
    size = np.abs(points)
    decades = np.log(np.maximum(size, size[1] / 2))
    place = np.linspace(0, 0.7, total) + 0.3 * (decades - decades[0]) / max(decades[-1] - decades[0], TINY)
    steps = np.arange(count)
    # Less its own rank, an index that never falls makes a set without repeats.
    slack = np.searchsorted(place, np.linspace(0, place[-1], count)) - steps
    return np.clip(np.maximum.accumulate(slack), 0, total - count) + steps
