"""The response of a bilinear system to an input: ``x' = (A + sum u_j N_j) x + B u``, integrated with error control.

The integrator in `_numerics.bilinear.integrate` needs an absolute tolerance for each state, and so the states' sizes.
A first run guesses one size for all. If some states come out much smaller, a second run uses the sizes found.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._host import checks
from .._host.functions import in_one_call
from .._host.progress import Progress
from .._numerics.bilinear import integrate as integration
from .._numerics.linalg.arrays import EPS, TINY, Array
from .._numerics.linalg.lu import LUFactors, dense

#: Up to this many states, eigenvalues are computed and each state's accuracy is looked at.
SMALL = 300
#: A run is repeated if the states came out this many times smaller than its tolerance assumed. Empirical.
SLACK = 30
#: A state's size is at least this fraction of what the terms of its rate add over one interval. Empirical.
CANCELLATION = 1e-7
#: A stop within this fraction of a search step of a time point is that time point.
SAME_TIME = 1e-3
#: Times at which an input function is checked: many, since an input is often zero at both ends.
PROBES = 24
#: A function is not resolved if it typically misses its chords by this fraction of its peak, as a sine does with 13
#: chords a period. They span this fraction of a search step, so that sine has two samples a period.
UNRESOLVED = 0.02
CHORD = 2 / 13


class Drive(NamedTuple):
    """An input: its value `at` a time, the `stops` that no step may cross, and the `largest` size of each signal."""

    at: Callable[[float], Array]
    stops: Array
    largest: Array


class Dynamics(NamedTuple):
    """The state equation with ``E`` divided out or, if that would fill a large matrix, as a `mass` to `solve` for."""

    A: Any
    B: Array
    couplings: list[Any]
    mass: Any = None
    solve: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, E: Any, A: Any, B: Array, couplings: list[Any]) -> "Dynamics":
        """From the matrices of a system."""
        matrices = [A, B, *couplings]
        diagonal = E.diagonal()
        if (E != 0).sum() == len(diagonal) and diagonal.all():
            A, B, *couplings = (scipy.sparse.diags_array(1 / diagonal, format="csr") @ matrix for matrix in matrices)
            return cls(A, B, couplings)
        try:
            factored = LUFactors(E)
        except np.linalg.LinAlgError:
            raise ValueError(
                "E is singular, so the model cannot be simulated; eliminate its algebraic equations first"
            ) from None
        if scipy.sparse.issparse(E) and len(diagonal) > SMALL:
            return cls(A, B, couplings, E, factored.solve)
        A, B, *couplings = (factored.solve(dense(matrix)) for matrix in matrices)
        return cls(A, B, couplings)

    def rate(self, x: Array, u: Array) -> Array:
        """The derivative of the state."""
        change = self.A @ x + self.B @ u
        for N, level in zip(self.couplings, u, strict=True):
            change += level * (N @ x)
        return change if self.solve is None else self.solve(change)

    def jacobian(self, u: Array) -> Any:
        """The derivative of `rate` by the state, times the `mass` if there is one."""
        return self.A + sum(level * N for N, level in zip(self.couplings, u, strict=True))

    def speed(self, matrix: Any) -> float:
        """The size of the largest eigenvalue that `matrix` gives the state equation or, if that is costly, a bound."""
        if self.mass is not None:
            # Gershgorin's bound, with the mass matrix lumped.
            return float((abs(matrix).sum(axis=1) / abs(self.mass).sum(axis=1)).max())
        if scipy.sparse.issparse(matrix) or len(matrix) > SMALL:
            return float(abs(matrix).sum(axis=1).max())
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def equation(self, drive: Drive, *, stiff: bool) -> integration.Equation:
        """What the integrator needs, under this input."""
        explicit = integration.Equation(lambda t, x: self.rate(x, drive.at(t)))
        if not stiff:
            return explicit
        return explicit._replace(jacobian=lambda t, x: self.jacobian(drive.at(t)), mass=self.mass)


def respond(dynamics: Dynamics, C: Array, state: Array, timepts: Array, drive: Drive) -> Array:
    """The outputs at `timepts`, as (outputs, time)."""
    A, B, couplings, _, solve = dynamics
    loads = list(zip(drive.largest, couplings, strict=True))
    speeds = np.array([dynamics.speed(N) for N in couplings])
    resolution = np.spacing(np.diff(timepts).max())
    if speeds @ drive.largest * resolution > 1 or drive.largest.max() > integration.DIVERGED:
        raise ValueError(
            f"an input of {drive.largest.max():.3g} is too large to simulate: it changes the state faster than the "
            "times can resolve, or overflows; use a smaller one, or other units"
        )
    # A bound on the eigenvalues of the Jacobian.
    speed = dynamics.speed(A) + speeds @ drive.largest
    equation = dynamics.equation(drive, stiff=integration.is_stiff(speed, timepts))
    shifts = np.r_[speed, np.abs(np.diff([drive.at(time) for time in drive.stops], axis=0)) @ speeds]

    def run(size: Array) -> tuple[Array, Array]:
        """The outputs, and the peak of each state, with tolerances for states of this `size`."""
        outputs = []
        peaks = np.zeros(len(state))
        with Progress("simulate") as progress:
            for x in integration.integrate(equation, state, drive.stops, size, shifts):
                outputs.append(C @ x)
                peaks = np.maximum(peaks, np.abs(x))
                progress.update(len(outputs) / len(drive.stops))
        return np.array(outputs)[np.searchsorted(drive.stops, timepts)].T, peaks

    forcing = np.abs(B if solve is None else solve(B)) @ drive.largest
    interval = np.diff(timepts).mean()
    # The input acts for one interval or for the fastest time constant, whichever is shorter.
    duration = min(interval, 1 / speed) if speed else interval
    # The floor keeps the tolerances above underflow when there is no input and no initial state.
    guess = max(forcing.max() * duration, np.abs(state).max(), TINY / EPS)
    outputs, peaks = run(np.full(len(state), guess))
    # One tolerance does not suit states in different units. Yet none can be known better than the rounding of its rate.
    terms = forcing + abs(A) @ peaks + sum(level * (abs(N) @ peaks) for level, N in loads)
    size = np.minimum(np.maximum(peaks, CANCELLATION * interval * terms), guess)
    size = np.where(size > 0, size, guess)
    if len(state) <= SMALL:
        too_loose = np.any(guess > SLACK * size)
    else:
        # In a large model, only the states' effect on the outputs has to be accurate.
        too_loose = np.any(guess * np.abs(C).sum(axis=1) > SLACK * np.abs(C) @ size)
    return run(size)[0] if too_loose else outputs


def from_samples(timepts: Array, inputs: Any, count: int) -> Drive:
    """`count` signals, joined by straight lines."""
    values = np.atleast_2d(checks.array("inputs", inputs, real=True))
    if values.size == 1:
        values = np.full((count, len(timepts)), values.item())
    if values.shape != (count, len(timepts)):
        raise ValueError(f"inputs has shape {values.shape}, but must be ({count}, {len(timepts)}): inputs by time")
    values = np.ascontiguousarray(values)
    return Drive(
        lambda time: np.array([np.interp(time, timepts, row) for row in values]), timepts, np.abs(values).max(axis=1)
    )


def from_function(timepts: Array, inputs: Callable[[Any], Any], count: int) -> Drive:
    """A function of time that gives `count` signals, with stops at its pulses and jumps."""
    first = checks.array("the input function's value", inputs(timepts[0]), real=True)
    if first.size != count:
        raise ValueError(f"the input function returns {first.size} values, but the system has {count} inputs")
    fine = np.linspace(timepts[0], timepts[-1], integration.SEARCH + 1)
    values = checks.array("the input function's values", _sampled(inputs, fine, count), real=True)
    _require_resolved(inputs, fine, values)
    extra = fine[integration.features(values)]
    near = SAME_TIME * (fine[1] - fine[0])
    apart = np.abs(extra - timepts[np.searchsorted(timepts, extra - near)]) > near

    def at(time: float) -> Array:
        return np.ravel(inputs(time)).real

    stops = np.unique(np.r_[timepts, extra[apart], integration.jumps(at, fine, values)])
    return Drive(at, stops, np.abs(values).max(axis=1))


def _require_resolved(inputs: Callable[[Any], Any], times: Array, values: Array) -> None:
    """Refuse a function that is random, or mostly varies between its `values` at `times`. No step could follow it."""
    starts = np.random.default_rng(0).choice(times[:-1], PROBES)
    chords = starts + CHORD * (times[1] - times[0]) * np.array([[0], [0.5], [1]])
    first, middle, last = (np.array([np.ravel(inputs(time)) for time in row], complex).T for row in chords)
    misses = np.abs(middle - (first + last) / 2)
    if np.any(np.median(misses, axis=1) > UNRESOLVED * np.abs(values).max(axis=1)):
        raise ValueError(
            f"the input function is random, or varies within {times[1] - times[0]:.2g} s all the time; pass its "
            "samples, which are joined by straight lines, or shorten the time span"
        )


def _sampled(inputs: Callable[[Any], Any], times: Array, count: int) -> Array:
    """As (signals, time); in one call if the function takes an array and means the same by it."""

    def value_at(time: float) -> Array:
        return np.ravel(inputs(time))

    values = in_one_call(inputs, times, value_at, PROBES)
    return np.array([inputs(time) for time in times]).reshape(len(times), count).T if values is None else values
