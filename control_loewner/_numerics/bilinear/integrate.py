"""Time integration that misses no feature of the input.

An adaptive Runge-Kutta method sees the input only at its stages, so from a state of rest it can step over a pulse, and
its error estimate fails across a jump. So the input is first sampled finely, its jumps and rough stretches are located,
and the integration stops at each. The methods are scipy's: Dormand-Prince 5(4) and, for stiff models, Radau IIA
(Hairer and Wanner 1996, "Solving ordinary differential equations II").

Steps are earned as time advances. A run that falls too far behind that pace is refused, long before all are spent.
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
#: Steps allowed at once, over the whole span, and for each stop. The first are some seconds of work (empirical).
FREE_STEPS = 20_000
MAX_STEPS = 200_000
MAX_STEPS_EACH = 100
#: The operations that a step's fixed costs are worth. A costlier step gets fewer of the first two, down to this
#: share (empirical).
STEP_OVERHEAD = 5e5
LEAST_SHARE = 0.02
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
    """``x' = rate(t, x)``, of which one step takes about `cost` operations.

    With a `jacobian` the method is implicit. With a `mass` matrix too, that is the Jacobian of ``mass rate``.
    """

    rate: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Any] | None = None
    mass: Any = None
    cost: float = 0.0


def integrate(equation: Equation, state: Array, stops: Array, size: Array, first_steps: Array) -> Iterator[Array]:
    """Yield the state at each of the `stops`. No step crosses one, so a kink or a pulse there cannot be stepped over.

    `size` is that of each state, for the absolute tolerance. Each stretch has a solver of its own, which starts with
    the step size that the last one reached, or with its entry of `first_steps` if that is less.
    """
    share = max(1 / (1 + equation.cost / STEP_OVERHEAD), LEAST_SHARE)
    pace = share * MAX_STEPS / (stops[-1] - stops[0])
    credit = share * FREE_STEPS
    step = (stops[1] - stops[0]) / 100
    yield state
    for (start, stop), longest in zip(pairwise(stops), first_steps, strict=True):
        credit += MAX_STEPS_EACH
        solver = _solver(equation, start, state, stop, RTOL * size, min(STEP_GROWTH * step, stop - start, longest))
        while solver.status == "running":
            _advance(solver)
            credit += pace * solver.step_size - 1
            if credit < 0:
                raise ValueError(
                    f"at t = {solver.t:.6g} the simulation needs too many steps, each of {solver.step_size:.2g} s: the "
                    "input or the state varies that fast; shorten the time span, or use a smoother or smaller input"
                )
            # A step that was cut short by the stop says nothing against the one before it.
            step = solver.step_size if solver.status == "running" else max(step, solver.step_size)
        state = solver.y
        yield state


def _solver(equation: Equation, start: float, state: Array, stop: float, atol: Array, first_step: float) -> Any:
    rate, jacobian, mass, _ = equation
    options = {"rtol": RTOL, "atol": atol, "first_step": first_step}
    if jacobian is None:
        return scipy.integrate.RK45(rate, start, state, stop, **options)
    solver = scipy.integrate.Radau(rate, start, state, stop, jac=jacobian, **options)
    if mass is not None:
        # scipy has no mass matrix, but (c I - E^-1 J)^-1 b = (c E - J)^-1 E b, and these three are all its algebra.
        solver.I = mass
        solver.lu = LUFactors
        solver.solve_lu = lambda factors, right: factors.solve(mass @ right)
    return solver


def _advance(solver: Any) -> None:
    """One step, or an error that says why there is none."""
    with np.errstate(over="ignore", invalid="ignore"):
        solver.step()
    if not np.abs(solver.y).max(initial=0.0) < DIVERGED:
        raise ValueError(
            f"at t = {solver.t:.6g} the simulation diverges: the state passes {DIVERGED:g}, as it does if the model "
            "is unstable for this input; use a smaller one"
        )
    if solver.status == "failed":
        raise ValueError(
            f"at t = {solver.t:.6g} the simulation needs a step below the rounding of the time; start the times "
            "at 0, or use a smoother or smaller input"
        )
