"""The named structures: P, PI and PID, with a filter, decentralised, or with a notch.

In discrete time ``s = (z - 1) / (z dt)``, except in the notch: that map would fill it in, so it goes through the Tustin
map that is exact at its frequency. The shapes of the starts are empirical: they only have to spread the starts.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._host import checks, systems
from ...._numerics.linalg.arrays import TINY, Array
from ...._numerics.lti.realization import Realization
from .base import Guess, Layout, Start, Structure

GAINS = {"p": ("kp",), "pi": ("kp", "ki"), "pid": ("kp", "ki", "kd"), "filtered-pi": ("kp", "ki")}
FILTERS = {"pid": "tf", "filtered-pi": "a"}
NOTCH = ("notch_frequency", "notch_width", "notch_depth")


class PidShape(NamedTuple):
    """``kp + ki / s + kd s``, with the crossover as the unit of ``s``."""

    kp: float
    ki: float
    kd: float


MOSTLY_PROPORTIONAL = PidShape(kp=1, ki=0.1, kd=0)
EVEN_PI = PidShape(kp=0.7, ki=0.7, kd=0)
MOSTLY_INTEGRAL = PidShape(kp=0.05, ki=1, kd=0)
PHASE_LEAD = PidShape(kp=0.6, ki=0.1, kd=0.8)
SHAPES = {
    "p": (MOSTLY_PROPORTIONAL,),
    "pi": (MOSTLY_PROPORTIONAL, EVEN_PI, MOSTLY_INTEGRAL),
    "filtered-pi": (MOSTLY_PROPORTIONAL, EVEN_PI, MOSTLY_INTEGRAL),
    "pid": (MOSTLY_PROPORTIONAL, EVEN_PI, MOSTLY_INTEGRAL, PHASE_LEAD),
}
#: The first pole of a filter, in units of the crossover.
FILTER_POLE = 20
#: The slowest pole of a low-pass filter or a notch, relative to the fastest allowed.
SLOWEST_FILTER = 1e-12
#: The least, the first and the greatest damping ratio of a notch's poles.
NARROWEST, FIRST_WIDTH, WIDEST = 1e-3, 0.5, 2.0
#: A notch starts on so many resonances or, if the plant has none, at this multiple of the crossover.
NOTCH_STARTS, FIRST_NOTCH = 2, 5.0
#: The highest frequency of a digital notch, as a share of the Nyquist frequency, at which its poles reach the circle.
HIGHEST_NOTCH = 0.98


@dataclass(frozen=True, eq=False)
class Classical(Structure):
    """``kp + ki / s + kd s / (tf s + 1)``, or ``(kp + ki / s) / (s / a + 1)``, with matrix gains and one filter."""

    kind: str

    @property
    def name(self) -> str:
        """For the report."""
        return self.kind

    @cached_property
    def layout(self) -> Layout:
        """The shape of each named parameter."""
        shape = () if self.shape == (1, 1) else self.shape
        return dict.fromkeys(GAINS[self.kind], shape) | ({FILTERS[self.kind]: ()} if self.kind in FILTERS else {})

    @property
    def integrates(self) -> bool:
        """Whether every channel has integral action."""
        return "ki" in self.layout

    def model(self, x: Array) -> Realization:
        """The controller."""
        values = self.unpack(x)
        gains = {name: np.reshape(values[name], self.shape) for name in GAINS[self.kind]}
        model = Realization.static(gains["kp"])
        if "ki" in values:
            model = model.plus(self._first_order(gains["ki"], (0, 1), (1, 0)))
        if "kd" in values:
            model = model.plus(self._first_order(gains["kd"], (1, 0), (values["tf"], 1)))
        if "a" in values:
            model = self._first_order(np.eye(self.shape[0]), (0, values["a"]), (1, values["a"])).times(model)
        return model

    def _first_order(self, gain: Array, top: tuple[float, float], bottom: tuple[float, float]) -> Realization:
        """``gain (top[0] s + top[1]) / (bottom[0] s + bottom[1])``, with as few states as the ports allow."""
        period = checks.period(self.dt)
        # In discrete time, a s + b is ((a + b dt) z - a) / (z dt).
        polynomials = [np.array([a + b * period, -a] if period else [a, b]) for a, b in (top, bottom)]
        a, b, c, d = (entry.item() for entry in systems.companion(*polynomials))
        identity = np.eye(min(gain.shape))
        B, C = (gain, identity) if len(gain) < gain.shape[1] else (identity, gain)
        return Realization(a * identity, b * B, c * C, d * gain)

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        values = self.unpack(x)
        s = ((points - 1) / (points * checks.period(self.dt)) if self.dt else points)[:, None, None]
        gain = values["kp"] + values.get("ki", 0) / s + values.get("kd", 0) * s / (values.get("tf", 0) * s + 1)
        return gain / (s / values.get("a", np.inf) + 1)

    def starts(self, guess: Guess) -> Iterator[Start]:
        """Slow and fast integral action, with and without derivative action."""
        rate = guess.crossover
        count = len(GAINS[self.kind])
        corner = min(FILTER_POLE * rate, self.top)
        filters = {"pid": [1 / corner], "filtered-pi": [corner]}.get(self.kind, [])
        sizes = np.outer([1, rate, 1 / rate][:count], guess.sizes).ravel()
        for shape in SHAPES[self.kind]:
            gains = np.outer([shape.kp, shape.ki * rate, shape.kd / rate][:count], guess.gain).ravel()
            yield Start(np.r_[gains, filters], np.r_[sizes, filters])

    def own_bounds(self) -> tuple[Array, Array]:
        """The filter's pole stays stable and finite."""
        low, high = super().own_bounds()
        if self.kind == "pid":
            low[-1] = 1 / self.top
            high[-1] = 1 / min(self.slowest_filter, self.top) if self.slowest_filter else np.inf
        elif self.kind == "filtered-pi":
            low[-1] = SLOWEST_FILTER * self.top
            high[-1] = self.top
        return low, high

    def faster(self, x: Array) -> Array | None:
        """The same controller with its filter a decade faster; None if it has no filter."""
        if self.kind not in FILTERS:
            return None
        return np.r_[x[:-1], x[-1] * (0.1 if self.kind == "pid" else 10)]


@dataclass(frozen=True, eq=False)
class Decentralised(Structure):
    """A SISO controller of this `kind` from each output to the input of the same index."""

    kind: str

    @property
    def name(self) -> str:
        """For the report."""
        return f"decentralised-{self.kind}"

    @cached_property
    def _single(self) -> Classical:
        return Classical((1, 1), self.dt, self.top, self.kind, slowest_filter=self.slowest_filter)

    @cached_property
    def layout(self) -> Layout:
        """Each parameter has an entry for each loop."""
        return dict.fromkeys(self._single.layout, self.shape[:1])

    @property
    def integrates(self) -> bool:
        """Whether every channel has integral action."""
        return self._single.integrates

    def _by_loop(self, x: Array) -> Array:
        return x.reshape(-1, self.shape[0]).T

    def model(self, x: Array) -> Realization:
        """The controller."""
        loops = [self._single.model(own) for own in self._by_loop(x)]
        return Realization(*(scipy.linalg.block_diag(*matrices) for matrices in zip(*loops, strict=True)))

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        return np.hstack([self._single.response(own, points) for own in self._by_loop(x)]) * np.eye(self.shape[0])

    def starts(self, guess: Guess) -> Iterator[Start]:
        """Those of each loop alone, with the signs of the inverse of the plant."""
        direct = np.abs(np.diag(guess.response))
        sizes = np.where(direct > TINY, 1 / (direct + TINY), np.diag(guess.sizes))
        gains = np.copysign(sizes, np.diag(guess.gain))
        each = [self._single.starts(replace(guess, gain=gain, sizes=abs(gain))) for gain in gains]
        for starts in zip(*each, strict=True):
            yield Start(*(np.transpose(vectors).ravel() for vectors in zip(*starts, strict=True)))

    def own_bounds(self) -> tuple[Array, Array]:
        """Those of each loop."""
        low, high = self._single.own_bounds()
        return np.repeat(low, self.shape[0]), np.repeat(high, self.shape[0])


@dataclass(frozen=True, eq=False)
class Notched(Structure):
    """A PID times ``(s^2 + 2 depth width w s + w^2) / (s^2 + 2 width w s + w^2)``, whose gain at ``w`` is ``depth``."""

    @property
    def name(self) -> str:
        """For the report."""
        return "pid-notch"

    @cached_property
    def _pid(self) -> Classical:
        bounds = self.given_bounds
        if bounds is not None:
            named = bounds if isinstance(bounds, Mapping) else dict(zip((*GAINS["pid"], "tf"), bounds, strict=False))
            bounds = {name: pair for name, pair in named.items() if name not in NOTCH}
        return Classical(self.shape, self.dt, self.top, "pid", given_bounds=bounds, slowest_filter=self.slowest_filter)

    @cached_property
    def layout(self) -> Layout:
        """The shape of each named parameter."""
        return Classical(self.shape, self.dt, self.top, "pid").layout | dict.fromkeys(NOTCH, ())

    @property
    def integrates(self) -> bool:
        """Whether every channel has integral action."""
        return True

    def model(self, x: Array) -> Realization:
        """The controller."""
        frequency, width, depth = x[-3:]
        # In the variable s / w.
        notch = Realization(
            np.array([[0, 1], [-1, -2 * width]]), np.eye(2)[:, 1:], np.array([[0, 2 * width * (depth - 1)]]), np.eye(1)
        )
        A, B, C, D = notch
        if period := checks.period(self.dt):
            step = np.tan(frequency * period / 2)
            inverse = np.linalg.inv(np.eye(2) - step * A)
            notch = Realization(
                2 * inverse - np.eye(2), 2 * step * inverse @ B, C @ inverse, D + step * C @ inverse @ B
            )
        else:
            notch = Realization(frequency * A, frequency * B, C, D)
        return notch.repeated(self.shape[0]).times(self._pid.model(x[:-3]))

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        frequency, width, depth = x[-3:]
        if period := checks.period(self.dt):
            s, w = points - 1, (points + 1) * np.tan(frequency * period / 2)
        else:
            s, w = points, frequency
        notch = (s**2 + 2 * depth * width * w * s + w**2) / (s**2 + 2 * width * w * s + w**2)
        return notch[:, None, None] * self._pid.response(x[:-3], points)

    def starts(self, guess: Guess) -> Iterator[Start]:
        """Those of a PID, with a notch that levels a resonance."""
        for start in self._pid.starts(guess):
            for pole in guess.resonances[:NOTCH_STARTS]:
                yield _with_notch(start, abs(pole), abs(pole.real / pole) / FIRST_WIDTH)
            if not len(guess.resonances):
                yield _with_notch(start, FIRST_NOTCH * guess.crossover, 1.0)

    def simpler(self) -> Structure:
        """The PID."""
        return self._pid

    def extended(self, simpler: Structure, start: Start, guess: Guess) -> Iterator[Start]:
        """With a notch of no depth."""
        for frequency in np.abs(guess.resonances[:NOTCH_STARTS]).tolist() or [FIRST_NOTCH * guess.crossover]:
            yield _with_notch(start, frequency, 1.0)

    def own_bounds(self) -> tuple[Array, Array]:
        """The notch stays stable, and is no peak."""
        low, high = self._pid.own_bounds()
        highest = HIGHEST_NOTCH * np.pi / checks.period(self.dt) if self.dt else self.top
        return np.r_[low, SLOWEST_FILTER * self.top, NARROWEST, 0], np.r_[high, highest, WIDEST, 1]

    def faster(self, x: Array) -> Array:
        """The same controller with the filter of its derivative a decade faster."""
        return np.r_[self._pid.faster(x[:-3]), x[-3:]]


def _with_notch(start: Start, frequency: float, depth: float) -> Start:
    return Start(np.r_[start.x, frequency, FIRST_WIDTH, depth], np.r_[start.scale, frequency, FIRST_WIDTH, 1])
