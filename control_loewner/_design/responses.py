"""The time responses of a stable loop: to a step in the reference ``r``, and to a load ``d`` at the plant's input.

With ``u = K (r - y)`` and ``y = H (u + d)``, the reference gives ``y = T r`` and ``u = K S r``, and the load gives
``y = S H d``. Each is simulated on longer and longer horizons until it has settled. A horizon adds the times beyond
the last, so a fast rise and a slow tail are both resolved.

The step response of ``(A, B, C)`` is its final value plus ``C exp(A t) A^-1 B``, which has the integral ``-C A^-2 B``.
The same holds in discrete time, for ``A`` in ``z - 1``. That gives the area of a tail too slow to be simulated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.integrate import trapezoid

from .._numerics.delay import collocation
from .._numerics.delay.approximant import SHORT_LAG, approximant
from .._numerics.delay.lft import Delayed
from .._numerics.delay.piecewise import TooMuchWorkError
from .._numerics.linalg.arrays import Array
from .._numerics.lti.decompose import separate_in_block
from .._numerics.lti.domain import Domain
from .._numerics.lti.realization import Realization
from .loop import DelayLoop, Loop, ModelLoop
from .plant import DelayPlant, MeasuredPlant, delayed, time_scale_parts

#: The band round the final value within which a step response has settled.
SETTLED = 0.02

# The other constants are empirical.
#: A response is simulated on this many points, and on no fewer than `MIN_STEPS` samples of a discrete loop.
STEP_POINTS, MIN_STEPS = 1500, 12
#: With delays, it has this relative error.
STEP_TOL = 1e-5
#: Its first horizon in time constants, the factor by which that grows until it has settled, and the most horizons.
#: Those span 18 decades.
FIRST_HORIZON, HORIZON_GROWTH, MAX_HORIZONS = 8, 2.5, 45
#: A final value below this fraction of the peak is zero.
ZERO_FINAL_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Step:
    """After a step in each reference: its own output, and the control that moves most. The last time is infinite.

    Both are (references, time).
    """

    time: Array
    values: Array
    control: Array

    @classmethod
    def unknown(cls, outputs: int) -> "Step":
        """No response; its figures are NaN."""
        return cls(np.zeros(0), np.zeros((outputs, 0)), np.zeros((outputs, 0)))

    def _deviation(self) -> Array | None:
        """From the final value, relative to it; None if there is no response, or if it returns to zero."""
        if not len(self.time):
            return None
        final = self.values[:, -1:]
        if np.any(np.abs(final) <= ZERO_FINAL_VALUE * np.abs(self.values).max(axis=1, keepdims=True)):
            return None
        return self.values / final - 1

    @property
    def overshoot(self) -> float:
        """As a fraction of the final value."""
        deviation = self._deviation()
        return np.nan if deviation is None else float(deviation.max())

    @property
    def settling_time(self) -> float:
        """From when on every output stays within `SETTLED` of its final value."""
        deviation = self._deviation()
        if deviation is None:
            return np.nan
        outside = np.flatnonzero(np.any(np.abs(deviation) > SETTLED, axis=0))
        return float(self.time[outside[-1] + 1]) if len(outside) else 0.0


@dataclass(frozen=True, eq=False)
class Load:
    """After a step at the input where it does most harm: the outputs as (outputs, time), and their absolute area."""

    time: Array
    values: Array
    error: float

    @classmethod
    def unknown(cls, outputs: int) -> "Load":
        """No response."""
        return cls(np.zeros(0), np.zeros((outputs, 0)), np.nan)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Of a stable loop, whose reference response has its last corner at the frequency `rate`."""

    loop: Loop
    rate: float

    def step(self) -> Step:
        """The response to the references."""
        outputs = self.loop.plant.shape[0]
        references = np.arange(outputs)
        watched = np.eye(sum(self.loop.plant.shape), outputs, dtype=bool)
        if (run := self._until_settled(references, watched)) is None:
            return Step.unknown(outputs)
        time, signals = run
        controls = signals[outputs:]
        largest = np.abs(controls).max(axis=2).argmax(axis=0)
        return Step(time, signals[references, references], controls[largest, references])

    def load(self) -> Load:
        """The response to the loads. Its error is infinite if an offset stays."""
        outputs, inputs = self.loop.plant.shape
        loads = outputs + np.arange(inputs)
        watched = np.vstack([np.ones((outputs, inputs), bool), np.zeros((inputs, inputs), bool)])
        if (run := self._until_settled(loads, watched)) is None:
            return Load.unknown(outputs)
        time, signals = run
        y = signals[:outputs]
        transient = y[..., :-1] - y[..., -1:]
        area = -sum(part.C @ np.linalg.solve(part.A, np.linalg.solve(part.A, part.B)) for part in self._stable_parts)
        area = (np.zeros_like(self._model.D) + area)[:outputs, loads] * (self.loop.period or 1.0)
        tail = area - self._integral(transient, time[:-1])
        errors = (self._integral(np.abs(transient), time[:-1]) + np.abs(tail)).sum(axis=0)
        offsets = np.abs(self._offsets()[:outputs, loads]).max(axis=0)
        stays = offsets > ZERO_FINAL_VALUE * np.abs(y).max(axis=(0, 2))
        if stays.any():
            return Load(time, y[:, np.argmax(offsets * stays)], np.inf)
        return Load(time, y[:, np.argmax(errors)], float(errors.max()))

    def _integral(self, values: Array, time: Array) -> Array:
        """Along the last axis. In discrete time it is the sum of the samples, of which the first counts in full."""
        return np.asarray(trapezoid(values, time) + self.loop.period / 2 * values[..., 0])

    def _offsets(self) -> Array:
        """The DC gain, with the parts that the simulation leaves out."""
        controller = self.loop.controller
        # The fit of a measured integrator may leak.
        if isinstance(controller, MeasuredPlant) and np.sum(controller.integrators > 0) == self.loop.plant.shape[0]:
            return np.zeros_like(self._model.D)
        return _dc_gain(self._model.D, [part for part in self._parts if part.poles().all()])

    @cached_property
    def _exact(self) -> Delayed:
        """From ``(r, d)`` to ``(y, u)``, the plant's delays first. That of data is approximated."""
        loop = self.loop
        outputs, inputs = loop.plant.shape
        H, K = (
            part.exact if isinstance(part, DelayPlant) else Delayed.rational(part.model)
            for part in (loop.plant, loop.controller)
        )
        if loop.delay:
            H = Delayed.rational(delayed(H.core, loop.delay, max(loop.max_frequency, 10 * self.rate)))
        # Each of these matrices picks one signal from the vector of two.
        e, d = np.split(np.eye(outputs + inputs), [outputs])
        u, load = np.split(np.eye(2 * inputs), [inputs])
        before = Delayed.static(u.T).times(K).times(Delayed.static(e)).plus(Delayed.static(load.T @ d))
        after = Delayed.static(e.T).times(H).times(Delayed.static(u + load)).plus(Delayed.static(d.T @ u))
        return after.times(before).closed(-np.eye(outputs))

    @cached_property
    def _model(self) -> Realization:
        """Rational. With delays, it serves for the final values and areas only."""
        if isinstance(self.loop, DelayLoop):
            return approximant(self._exact, np.minimum(self.loop.lags, SHORT_LAG) / self._exact.delays)
        return self._exact.core

    @cached_property
    def _parts(self) -> list[Realization]:
        """One for each time scale. They are advanced apart, or the fast ones would round the slow ones away."""
        return time_scale_parts(self._model, Domain(self.loop.period))

    @cached_property
    def _stable_parts(self) -> list[Realization]:
        """A fit may close an unstable loop far outside its band, which says nothing of the plant."""
        domain = Domain(self.loop.period)
        parts = [
            separate_in_block(part, lambda pole: bool(domain.classify(np.asarray(pole)) > 0)) for part in self._parts
        ]
        return [stable for stable, _ in parts if stable.order]

    def _until_settled(self, columns: Array, watched: Array) -> tuple[Array, Array] | None:
        """The times, the last infinite, and all signals after steps in these `columns`, as (signals, columns, time).

        The `watched` signals have settled by then. None if the response cannot be had.
        """
        loop = self.loop
        if isinstance(loop, ModelLoop) and sum(part.order for part in self._stable_parts) < self._model.order:
            # Rounding has made an integrator of a slow pole, so the final value is unknown.
            return None
        final = _dc_gain(self._model.D, self._stable_parts)[:, columns, None]
        horizon = FIRST_HORIZON / self.rate + 2 * (self._exact.delays.sum() + loop.delay)
        time = np.zeros(0)
        values = final[..., :0]
        for _ in range(MAX_HORIZONS):
            try:
                new_time, new_values = self._simulate(columns, horizon)
            except TooMuchWorkError:
                return None
            later = new_time > time.max(initial=-1.0)
            time = np.r_[time, new_time[later]]
            values = np.dstack([values, new_values[..., later]])
            left = np.abs(new_values - final)[..., len(new_time) * 2 // 3 :].max(axis=2)
            peaks = np.abs(values).max(axis=2)
            if np.all((watched * left).max(axis=0) <= SETTLED / 2 * (watched * peaks).max(axis=0)):
                break
            horizon *= HORIZON_GROWTH
        return np.r_[time, np.inf], np.dstack([values, final])

    def _simulate(self, columns: Array, horizon: float) -> tuple[Array, Array]:
        """Equally spaced times up to the `horizon`, and the step responses as (signals, columns, time)."""
        if isinstance(self.loop, DelayLoop):
            time = np.linspace(0, horizon, STEP_POINTS + 1)
            steps = [collocation.step_response(self._exact, k, horizon, STEP_TOL) for k in columns]
            return time, np.stack([step.at(time) for step in steps], axis=1)
        period = self.loop.period
        stride = int(np.ceil(horizon / STEP_POINTS / period)) if period else 0
        interval = stride * period or horizon / STEP_POINTS
        count = max(int(horizon / interval), MIN_STEPS) + 1
        values = np.repeat(self._model.D[:, columns, None], count, axis=2)
        for A, B, C, _ in self._stable_parts:
            advance = np.linalg.matrix_power(A + np.eye(len(A)), stride) if period else scipy.linalg.expm(A * interval)
            transient = np.moveaxis(C @ _powers(advance, np.linalg.solve(A, B[:, columns]), count), 0, 2)
            values += transient - transient[..., :1]
        return interval * np.arange(count), values


def _dc_gain(D: Array, parts: list[Realization]) -> Array:
    return np.asarray(D - sum(part.C @ np.linalg.solve(part.A, part.B) for part in parts))


def _powers(A: Array, X: Array, count: int) -> Array:
    """``X, A X, A^2 X, ...`` along a new first axis, by doubling."""
    powers = X
    while powers.shape[1] < count * X.shape[1]:
        powers = np.hstack([powers, A @ powers])
        A = A @ A
    return powers.reshape(len(X), -1, X.shape[1]).transpose(1, 0, 2)[:count]
