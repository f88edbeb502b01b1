"""Any controller of a given order, with the entries of its matrices as the parameters.

The shapes of the starts are empirical: they only have to spread the starts. One more start is the optimum of a lower
order, so that a higher order does no worse.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ...._host import checks
from ...._host.formatting import counted
from ...._numerics.hinf.poles import gain_matrix
from ...._numerics.linalg.arrays import Array
from ...._numerics.lti.decompose import separate_poles
from ...._numerics.lti.realization import Realization
from .base import Guess, Layout, Start, Structure, joined, read_bounds, split


class LeadLagShape(NamedTuple):
    """``direct + lag / (s + LAG_POLE) + lead s / (s + spread LEAD_POLE)``, with the crossover as the unit of ``s``."""

    direct: float
    lag: float
    lead: float
    spread: float


SHAPES = (
    LeadLagShape(direct=1, lag=0.1, lead=0, spread=1),
    LeadLagShape(direct=0.1, lag=1, lead=0, spread=0.3),
    LeadLagShape(direct=0.7, lag=0.7, lead=0, spread=3),
    LeadLagShape(direct=0.5, lag=0.1, lead=4, spread=1),
    LeadLagShape(direct=0.5, lag=0, lead=4, spread=1),
)
#: The first poles of a lag and of a lead, in units of the crossover.
LAG_POLE, LEAD_POLE = 0.03, 6.0
#: Each further state of a channel is slower than the last by this factor, and has this small gain.
FURTHER_POLE, FURTHER_GAIN = 0.4, 0.01
#: The least lag of a start whose structure has integrators.
MIN_LAG = 0.1
#: A large change in a pole is at least this fraction of the crossover.
MIN_POLE_CHANGE = 0.3
#: Static starts, as multiples of the guessed gain.
STATIC_STARTS = (1.0, 0.1)
#: Up to this order each one starts from the one below it, and above from this share of it.
EVERY_ORDER, LOWER_ORDER = 4, 2 / 3
#: The poles of spare states, in units of the crossover, and how strongly they see the inputs other than their own.
SPARE_POLES, SPARE_INPUT = (0.5, 5.0), 0.3


@dataclass(frozen=True, eq=False)
class FixedOrder(Structure):
    """Any controller with `order` states, the first `integrators` of them exact.

    The integrators' rows and columns of `A` are 0, and not parameters. In discrete time the parameters are those of the
    delta form, ``(A - I) / dt`` and ``B / dt``, whose sizes do not depend on the period.
    """

    order: int
    integrators: int

    @property
    def name(self) -> str:
        """For the report."""
        return "fixed order" if self.order else "static gain"

    @cached_property
    def layout(self) -> Layout:
        """The shape of each named parameter."""
        free = self.order - self.integrators
        return {"A": (free, free), "B": (self.order, self.shape[1]), "C": (self.shape[0], self.order), "D": self.shape}

    @property
    def integrates(self) -> bool:
        """Whether every channel has integral action."""
        return self.integrators >= min(self.shape)

    def model(self, x: Array) -> Realization:
        """The controller."""
        free, B, C, D = self.unpack(x).values()
        A = np.zeros((self.order, self.order))
        A[self.integrators :, self.integrators :] = free
        period = checks.period(self.dt)
        return Realization(np.eye(self.order) + period * A, period * B, C, D) if period else Realization(A, B, C, D)

    def parameters(self, x: Array) -> dict[str, Any]:
        """The controller's own matrices."""
        return self.model(x)._asdict()

    def pack(self, initial: Any) -> Array:
        """The inverse of `parameters`, for the matrices of any controller of this order."""
        return self._vector(*self._integrators_first(self._in_delta_form(joined(initial, self._reported))))

    def users_bounds(self) -> tuple[Array, Array]:
        """The `given_bounds`, which are on the reported matrices."""
        low, high = (
            self._vector(*self._in_delta_form(edge)) for edge in read_bounds(self.given_bounds, self._reported)
        )
        return low, high

    @property
    def _reported(self) -> Layout:
        return self.layout | {"A": (self.order, self.order)}

    def _in_delta_form(self, reported: Array) -> Realization:
        """The entries of the reported matrices; in continuous time, as they are."""
        A, B, C, D = split(reported, self._reported).values()
        period = checks.period(self.dt)
        return Realization((A - np.eye(self.order)) / period, B / period, C, D) if period else Realization(A, B, C, D)

    def _integrators_first(self, model: Realization) -> Realization:
        """The same model, with its slowest poles decoupled in the first states, which become the integrators."""
        count = self.integrators
        if not (model.A[:count].any() or model.A[:, :count].any()):
            return model
        # Halfway to the next pole, so that rounding cannot move one across.
        radius = np.r_[np.sort(np.abs(model.poles())), np.inf][count - 1 : count + 1].mean()
        slow, rest = separate_poles(model, lambda pole: abs(pole) < radius)
        if slow.order != count:
            raise ValueError(
                f"the goals call for {counted(count, 'integrator')} in the controller, but the slowest poles of "
                "initial cannot be parted from the others; give a start with integral action"
            )
        return slow.plus(rest)

    def _vector(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        """The free entries of matrices in continuous time or in delta form."""
        free = slice(self.integrators, None)
        return np.concatenate([part.ravel() for part in (A[free, free], B, C, D)])

    def starts(self, guess: Guess) -> Iterator[Start]:
        """A gain with a lag in each channel, then with a lead; further states begin with little effect."""
        if not self.order:
            for factor in STATIC_STARTS:
                yield Start(factor * guess.gain.ravel(), guess.sizes.ravel())
            return
        for shape in SHAPES:
            model = self._shaped(shape, guess)
            yield Start(self._vector(*model), self._vector(*self._scales(np.abs(np.diag(model.A)), guess)))

    def starts_at(self, controller: Realization, guess: Guess) -> Iterator[Start]:
        """Starts that give this controller, of no higher order and with a dense realisation."""
        own = replace(self, order=controller.order)
        start = Start.at(own.pack(controller._asdict()))
        yield from [start] if own.order == self.order else self.extended(own, start, guess)

    def _scales(self, rates: Array, guess: Guess) -> Realization:
        """A large change in each entry, if the states have these `rates` and are dealt to the inputs in layers."""
        rates = np.maximum(rates, MIN_POLE_CHANGE * guess.crossover)
        channel = np.arange(len(rates)) % self.shape[1]
        # A state has the unit of its own input.
        units = 1 / guess.sizes.max(axis=0)
        own = units[channel]
        A = np.sqrt(np.outer(rates, rates)) * own[:, None] / own
        return Realization(A, (rates * own)[:, None] / units, guess.sizes[:, channel], guess.sizes)

    def simpler(self) -> Structure | None:
        """A lower order with the same integrators, unless the user has bounded the states of this one."""
        bounds = self.given_bounds
        if self.order == self.integrators or (
            bounds is not None and not (isinstance(bounds, Mapping) and set(bounds) <= {"D"})
        ):
            return None
        order = self.order - 1 if self.order <= EVERY_ORDER else ceil(LOWER_ORDER * self.order)
        return replace(self, order=max(order, self.integrators))

    def extended(self, simpler: Structure, start: Start, guess: Guess) -> Iterator[Start]:
        """With spare states that the output does not see yet, slow ones and fast ones."""
        lower = simpler.unpack(start.x)
        scales = simpler.unpack(start.scale)
        kept = len(lower["B"])
        spare = np.arange(kept, self.order)
        for speed in SPARE_POLES:
            rates = np.full(self.order, guess.crossover)
            rates[spare] = np.minimum(speed * guess.crossover * FURTHER_POLE ** (spare - kept), self._fastest)
            scale = self.unpack(self._vector(*self._scales(rates, guess)))
            B = np.zeros((self.order, self.shape[1]))
            # Each spare state sees its own input, and a little of the others.
            B[spare] = scale["B"][spare] * np.where(
                spare[:, None] % B.shape[1] == np.arange(B.shape[1]), 1, SPARE_INPUT
            )
            x = self.unpack(self._vector(np.diag(-rates), B, np.zeros((self.shape[0], self.order)), lower["D"]))
            for name, value in lower.items():
                corner = tuple(map(slice, value.shape))
                x[name][corner] = value
                scale[name][corner] = scales[name]
            yield Start(*(np.concatenate([part.ravel() for part in named.values()]) for named in (x, scale)))

    @property
    def _fastest(self) -> float:
        """The fastest pole of a start."""
        return 1 / checks.period(self.dt) if self.dt else self.top

    def _shaped(self, shape: LeadLagShape, guess: Guess) -> Realization:
        """A diagonal realisation of the `shape`, in continuous time. The states are dealt to the inputs in layers."""
        ports = self.shape[1]
        rate = guess.crossover
        layer, channel = np.divmod(np.arange(self.order), ports)
        lag = max(shape.lag, MIN_LAG) if self.integrators else shape.lag
        poles = shape.spread * LEAD_POLE * FURTHER_POLE ** (layer - 1.0)
        poles[layer == 0] = LAG_POLE if lag else LEAD_POLE
        rates = np.minimum(rate * poles, self._fastest)
        # State k is the low-pass rates[k] / (s + rates[k]) of its input. A lead is a constant less such a low-pass.
        is_lead = layer == (1 if lag else 0)
        gains = np.where(layer == 0, lag * rate / rates, FURTHER_GAIN)
        gains[is_lead] = -shape.lead
        inputs = np.eye(ports)[channel]
        C = guess.gain[:, channel] * gains
        D = shape.direct * guess.gain - C[:, is_lead] @ inputs[is_lead]
        # Slow states get their size from the crossover, so that a step in C means the same for all.
        boost = np.maximum(rate / rates, 1)
        return Realization(np.diag(-rates), inputs * rates[:, None] * boost[:, None], C / boost, D)

    def own_bounds(self) -> tuple[Array, Array]:
        """No pole runs off to infinity."""
        low, high = super().own_bounds()
        count = (self.order - self.integrators) ** 2
        low[:count] = -self.top
        high[:count] = self.top
        return low, high

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        A, B, C, D = self.model(x)
        return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None]) + D

    def gradient(self, x: Array, scale: Array, points: Array, G: Array) -> Array:
        """The derivative of ``Re sum(G * K)`` at each point, as (points, parameters)."""
        A, B, C, _ = self.model(x)
        unit = checks.period(self.dt) or 1.0
        free = slice(self.integrators, None)
        # With R the resolvent, dK = C R dA R B + C R dB + dC R B + dD.
        resolvent = np.linalg.inv(points[:, None, None] * np.eye(len(A)) - A)
        of_B = unit * (C @ resolvent).swapaxes(1, 2) @ G
        after = (resolvent @ B).swapaxes(1, 2)
        parts = (of_B @ after)[:, free, free], of_B, G @ after, G
        return np.hstack([part.real.reshape(len(points), -1) for part in parts])

    def changes(self, x: Array, scale: Array) -> Array:
        """The derivative of the controller's `gain_matrix`, which is affine in the parameters."""
        return self._changes

    @cached_property
    def _changes(self) -> Array:
        base = gain_matrix(self.model(np.zeros(self.size)))
        return np.array([gain_matrix(self.model(unit)) - base for unit in np.eye(self.size)])
