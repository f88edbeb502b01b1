"""Time integration that misses no feature of the input.

An adaptive Runge-Kutta method sees the input only at its stages, so from a state of rest it can step over a pulse, and
its error estimate fails across a jump. So the input is first sampled finely, its jumps and rough stretches are located,
and the integration stops at each. The methods are scipy's: Dormand-Prince 5(4) and, for stiff models, Radau IIA
(Hairer and Wanner 1996, "Solving ordinary differential equations II").

The steps are limited. Short ones alone do not show that a run will need too many, since ringing dies and pulses end.
It is refused early only if its fast motion does not slow down, and the input will not change that in time.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.integrate

from ..linalg.arrays import TINY, Array
from ..linalg.lu import LUFactors

#: Both methods keep a solution of higher order than the one that they test, which gains a digit or more on this.
RTOL = 1e-6
#: An explicit method is used while stability alone takes fewer steps than this, over all and for each interval
#: (empirical). It is stable up to about this step times the fastest eigenvalue.
EXPLICIT_STEPS = 3000
EXPLICIT_EACH = 3
EXPLICIT_STABILITY = 3
#: Intervals in which an input function is sampled, and the fewest of them that are tested for smoothness together.
SEARCH = 2**17
SHORTEST = 16
#: A piece is smooth if a polynomial of this degree follows it to `RTOL` (empirical).
SMOOTH_DEGREE = 7
#: A rough piece is marked where its second difference exceeds this share of the largest. A kink between two samples
#: puts at least half on one of them.
BEND_SHARE = 0.4
#: A difference this many times that of a neighbour is a jump (empirical).
JUMP_RATIO = 10
#: Jumps that are located exactly; the rest are left to error control.
MAX_JUMPS = 2000
BISECTIONS = 20
#: Steps allowed over the whole span, and for each stop. For a small model the first are about a minute of work.
MAX_STEPS = 200_000
MAX_STEPS_EACH = 100
#: The speed of the state is averaged over this many steps: some seconds of work, and many beats of its ringing
#: (empirical).
WINDOW = 10_000
#: A run is hopeless if its pace needs this many times the steps left. An input that ramps down saves half of them.
HOPELESS = 2
#: A stretch starts with the last step times this, so that steps can grow to the spacing of the stops. It is no more
#: than the margin that scipy's step control leaves, whose safety factor is 0.9.
STEP_GROWTH = 1 / 0.9
#: A state beyond this has diverged: its square would soon overflow.
DIVERGED = 1e150


def is_stiff(speed: float, timepts: Array) -> bool:
    """Whether a model with eigenvalues up to `speed` calls for an implicit method."""
    return bool(speed * (timepts[-1] - timepts[0]) / EXPLICIT_STABILITY > EXPLICIT_STEPS + EXPLICIT_EACH * len(timepts))


def features(values: Array) -> Array:
    """Indices into inputs, sampled at ``SEARCH + 1`` instants, between which they hold nothing a step could miss.

    The span is halved until a polynomial follows the inputs on each piece. What stays rough is marked where it bends.
    """
    values = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), TINY)
    starts = np.zeros(1, int)
    length = SEARCH
    found = []
    while True:
        pieces = values[:, starts[:, None] + np.arange(length + 1)]
        basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length + 1), SMOOTH_DEGREE)).Q
        rough = np.abs(pieces - pieces @ basis @ basis.T).max(axis=(0, 2)) > RTOL
        starts = starts[rough]
        found += [starts, starts + length]
        if length == SHORTEST or not len(starts):
            break
        length //= 2
        starts = np.r_[starts, starts + length]
        found.append(starts)
    bends = np.abs(np.diff(pieces[:, rough], 2))
    sharp = bends > np.maximum(BEND_SHARE * bends.max(axis=2, keepdims=True), RTOL)
    piece, place = np.nonzero(sharp.any(axis=0))
    return np.unique(np.concatenate([*found, starts[piece] + place + 1]))


def jumps(function: Callable[[float], Array], times: Array, values: Array) -> Array:
    """Instants just before and after each jump of a sampled function, since error control is poor across one."""
    sizes = np.maximum(np.abs(values).max(axis=1), TINY)
    steps = np.abs(np.diff(values) / sizes[:, None])
    around = np.pad(steps, ((0, 0), (1, 1)))
    places = np.flatnonzero(np.any(steps > JUMP_RATIO * np.minimum(around[:, :-2], around[:, 2:]) + RTOL, axis=0))
    found = []
    for k in places[:MAX_JUMPS]:
        early, late = times[k : k + 2]
        for _ in range(BISECTIONS):
            middle = (early + late) / 2
            before, after = (np.abs(function(middle) - values[:, k : k + 2].T) / sizes).max(axis=1)
            if before < after:
                early = middle
            else:
                late = middle
        found += [early, late]
    return np.array(found)


class Equation(NamedTuple):
    """``x' = rate(t, x)``.

    With a `jacobian` the method is implicit. With a `mass` matrix too, that is the Jacobian of ``mass rate``.
    """

    rate: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Any] | None = None
    mass: Any = None


def integrate(equation: Equation, state: Array, stops: Array, size: Array, shifts: Array) -> Iterator[Array]:
    """Yield the state at each of the `stops`. No step crosses one, so a kink or a pulse there cannot be stepped over.

    `size` is that of each state, for the absolute tolerance. `shifts` bound how far the eigenvalues have moved at each
    stop since the one before, or from zero at the first. Each stretch has a solver of its own, whose clock starts at 0:
    its first steps may be below the rounding of the time.
    """
    left = MAX_STEPS + MAX_STEPS_EACH * len(stops)
    step = (stops[1] - stops[0]) / 100
    yield state
    for k, (start, stop) in enumerate(pairwise(stops)):
        # A long implicit step damps a growing mode too, so the first resolves those that have moved.
        first_step = min(STEP_GROWTH * step, stop - start, 1 / max(shifts[k], TINY))
        solver = _solver(equation, start, state, stop, RTOL * size, first_step)
        for lasting_step in _steps(solver, start):
            time = start + solver.t
            left -= 1
            if left < 0 or (lasting_step and _is_hopeless(time, lasting_step * left, stops, shifts)):
                raise ValueError(
                    f"at t = {time:.6g} the simulation needs too many steps, each of {solver.step_size:.2g} s: the "
                    "input or the state varies that fast; shorten the time span, or use a smoother or smaller input"
                )
            # A step that was cut short by the stop says nothing against the one before it.
            step = solver.step_size if solver.status == "running" else max(step, solver.step_size)
        state = solver.y
        yield state


def _steps(solver: Any, origin: float) -> Iterator[float | None]:
    """Take each step. After a `WINDOW` in which the state has not slowed down, yield the mean step, and else None."""
    last_speed = np.inf
    while True:
        start = solver.t
        path = 0.0
        for count in range(1, WINDOW + 1):
            if solver.status != "running":
                return
            before = solver.y
            _advance(solver, origin)
            path += np.abs(solver.y - before).sum()
            if count < WINDOW:
                yield None
        speed = path / (solver.t - start)
        # Any slower, and it would not fall by a factor e in all the steps allowed.
        settling = speed < last_speed * (1 - WINDOW / MAX_STEPS)
        yield None if settling else (solver.t - start) / WINDOW
        last_speed = speed


def _is_hopeless(time: float, reach: float, stops: Array, shifts: Array) -> bool:
    """Whether a motion that does not decay by itself outlasts the time `reach`, which the steps left would cover."""
    ahead = stops >= time
    # The input can end it, once that has moved the eigenvalues enough to matter within this time.
    ends = stops[ahead][np.cumsum(shifts[ahead]) * reach > 1]
    return bool(ends.min(initial=stops[-1]) - time > HOPELESS * reach)


def _solver(equation: Equation, start: float, state: Array, stop: float, atol: Array, first_step: float) -> Any:
    rate, jacobian, mass = equation
    options = {"t0": 0.0, "y0": state, "t_bound": stop - start, "rtol": RTOL, "atol": atol, "first_step": first_step}
    if jacobian is None:
        return scipy.integrate.RK45(lambda t, x: rate(start + t, x), **options)
    solver = scipy.integrate.Radau(lambda t, x: rate(start + t, x), jac=lambda t, x: jacobian(start + t, x), **options)
    if mass is not None:
        # scipy has no mass matrix, but (c I - E^-1 J)^-1 b = (c E - J)^-1 E b, and these three are all its algebra.
        solver.I = mass
        solver.lu = LUFactors
        solver.solve_lu = lambda factors, right: factors.solve(mass @ right)
    return solver


def _advance(solver: Any, origin: float) -> None:
    """One step, or an error that says why there is none. The solver's clock starts at the time `origin`."""
    with np.errstate(over="ignore", invalid="ignore"):
        solver.step()
    time = origin + solver.t
    if not np.abs(solver.y).max(initial=0.0) < DIVERGED:
        raise ValueError(
            f"at t = {time:.6g} the simulation diverges: the state passes {DIVERGED:g}, as it does if the model "
            "is unstable for this input; use a smaller one"
        )
    if solver.status == "failed":
        raise ValueError(
            f"at t = {time:.6g} the simulation needs a step below the rounding of the time; use a smoother or smaller "
            "input"
        )
