"""Time integration that misses no feature of the input."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.integrate

from .arrays import Array

#: Both methods keep a solution of higher order than the one that they test, which gains a digit or more on this.
RTOL = 1e-6
#: An explicit method is used while it needs fewer than about this many steps for stability alone, over all and for each interval.
EXPLICIT_STEPS, EXPLICIT_EACH = 3000, 3
#: Instants at which an input function is searched for jumps.
SEARCH = 100_000


def is_stiff(speed: float, timepts: Array) -> bool:
    """Whether a model with eigenvalues up to `speed` calls for an implicit method."""
    return bool(speed * (timepts[-1] - timepts[0]) / 3 > EXPLICIT_STEPS + EXPLICIT_EACH * len(timepts))


def jumps(times: Array, values: Array) -> Array:
    """The instants on either side of which finely sampled inputs bend sharply."""
    bends = np.abs(np.diff(values, 2)) > 0.02 * np.ptp(values, axis=1, keepdims=True) + 1e-300
    found = times[1:-1][bends.any(axis=0)]
    return found if len(found) < len(times) // 10 else found[:0]


def integrate(
    rate: Callable[[float, Array], Array],
    jacobian: Callable[[float, Array], Any] | None,
    state: Array,
    stops: Array,
    size: float,
) -> Iterator[Array]:
    """Yield the state at each of the `stops`. No step crosses one, so a kink or a pulse there cannot be stepped over.

    With a `jacobian` the method is Radau's. `size` is that of a typical state, for the absolute tolerance.
    """
    method, options = (scipy.integrate.RK45, {}) if jacobian is None else (scipy.integrate.Radau, {"jac": jacobian})
    solver = method(
        rate, stops[0], state, stops[1], rtol=RTOL, atol=RTOL * size, first_step=(stops[1] - stops[0]) / 100, **options
    )
    budget = 200_000 + 100 * len(stops)
    yield state
    for stop in stops[1:]:
        solver.t_bound, solver.status = stop, "running"
        while solver.status == "running" and budget and np.abs(solver.y).max(initial=0.0) < 1e150:
            solver.step()
            budget -= 1
        if solver.status != "finished":
            cause = (
                "needs too many steps; shorten the time span or smooth the input"
                if not budget
                else "diverges, so the model is unstable for this input; use a smaller one"
            )
            raise ValueError(f"at t = {solver.t:.6g} the simulation {cause}")
        yield solver.y
