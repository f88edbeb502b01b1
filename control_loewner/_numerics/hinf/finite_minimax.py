"""The least maximum of finitely many smooth functions, under limits and inside a box, by SLSQP.

With rows ``g`` that are either costs or limits, the problem is

    minimise t + penalty v + price(x)   subject to   cost rows <= t,   limit rows <= v,   v >= 0.

The functions need not be defined everywhere. A point at which they are not counts as far worse than the start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..linalg.arrays import Array

# All the constants are empirical.
#: By how much every row counts as raised where it is not defined, to turn the line search back.
BARRIER = 10.0
#: Iterations of SLSQP, and its tolerance on the objective.
ITERATIONS, TOLERANCE = 30, 1e-7
#: A variable is measured by its own size, but by no less than this share of a large change in it.
LEAST_SIZE = 0.1


class Region(NamedTuple):
    """The box ``x + scale step`` with ``low <= step <= high``, which lies within `bounds`."""

    x: Array
    scale: Array
    low: Array
    high: Array
    bounds: tuple[Array, Array]

    @classmethod
    def around(cls, x: Array, large: Array, radius: float, bounds: tuple[Array, Array]) -> "Region":
        """A trust region. `large` is the size of a large change in each variable."""
        scale = np.maximum(np.abs(x), LEAST_SIZE * large)
        low = np.clip((bounds[0] - x) / scale, -radius, 0)
        high = np.clip((bounds[1] - x) / scale, 0, radius)
        return cls(x, scale, low, high, bounds)

    def at(self, step: Array) -> Array:
        """The point for a `step` of the variables that are not fixed, kept inside the bounds against rounding."""
        full = np.zeros(len(self.x))
        full[self.low < self.high] = step
        return np.clip(self.x + self.scale * np.clip(full, self.low, self.high), *self.bounds)


class Solution(NamedTuple):
    """A point with its largest cost, its largest limit and its price."""

    x: Array
    cost: float
    excess: float
    price: float


def minimise(
    values: Callable[[Array], tuple[Array, float] | None],
    slopes: Callable[[Array, float], tuple[Array, Array]],
    region: Region,
    is_limit: Array,
    penalty: float,
) -> Solution:
    """The best point that SLSQP visits, which need not be its last: that may be infeasible.

    `values` gives the rows and the price at a point, or None. `slopes` gives their derivatives, and is told the price.
    """
    free = region.low < region.high
    size = int(free.sum())
    first = values(region.x)
    if first is None:
        return Solution(region.x, np.inf, np.inf, 0.0)

    def solution(x: Array, rows: Array, price: float) -> Solution:
        return Solution(x, float(rows[~is_limit].max()), float(rows[is_limit].max(initial=0.0)), price)

    def merit(found: Solution) -> float:
        return found.cost + penalty * found.excess + found.price

    start = best = solution(region.x, *first)
    undefined = np.where(is_limit, start.excess, start.cost) + BARRIER, start.price
    # SLSQP asks for the objective and the constraints apart, so both are kept for the latest point.
    latest_values = {np.zeros(size).tobytes(): first}
    latest_slopes: dict[bytes, tuple[Array, Array]] = {}

    def values_at(z: Array) -> tuple[Array, float]:
        nonlocal best, latest_values
        key = z[:size].tobytes()
        if key not in latest_values:
            x = region.at(z[:size])
            found = values(x) if np.isfinite(x).all() else None
            if found is not None:
                best = min(best, solution(x, *found), key=merit)
            latest_values = {key: found or undefined}
        return latest_values[key]

    def slopes_at(z: Array) -> tuple[Array, Array]:
        nonlocal latest_slopes
        key = z[:size].tobytes()
        if key not in latest_slopes:
            found = values_at(z)
            of_rows, of_price = np.zeros((len(is_limit), len(free))), np.zeros(len(free))
            if found is not undefined:
                of_rows, of_price = slopes(region.at(z[:size]), found[1])
            of_rows = np.nan_to_num(of_rows * region.scale, posinf=0, neginf=0)
            latest_slopes = {key: (of_rows[:, free], (of_price * region.scale)[free])}
        return latest_slopes[key]

    # The unknowns z are the step, t and v.
    levels = np.column_stack([~is_limit, is_limit]).astype(float)
    weights = np.array([1.0, penalty if is_limit.any() else 0.0])
    # As bounds, these would make older scipy warn whenever rounding takes a step past one.
    identity = np.eye(size + 2)
    box = np.vstack([identity[:size], -identity[:size], identity[-1:]])
    edges = np.r_[region.low[free], -region.high[free], 0.0]
    scipy.optimize.minimize(
        lambda z: weights @ z[size:] + values_at(z)[1],
        np.r_[np.zeros(size), start.cost, start.excess],
        jac=lambda z: np.r_[slopes_at(z)[1], weights],
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda z: np.r_[levels @ z[size:] - values_at(z)[0], box @ z - edges],
            "jac": lambda z: np.vstack([np.hstack([-slopes_at(z)[0], levels]), box]),
        },
        options={"maxiter": ITERATIONS, "ftol": TOLERANCE},
    )
    return best
