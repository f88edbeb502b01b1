"""The variable in which a model is rational, for each parameter ``p``.

- "linear": the range of ``p`` mapped to [-1, 1], with Chebyshev polynomials.
- "ratio": ``p`` over its geometric middle, with powers. This is for values that span decades, of which the small ones
  would lose their digits in a shift, and no sum of Chebyshev polynomials is small on them without cancellation.
- "log": the range of ``log |p|`` mapped to [-1, 1]. Roots and logarithms of ``p`` need far lower degrees in that.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..linalg.arrays import Array

#: Values can count as spanning decades from this ratio of the largest to the smallest (empirical).
DECADE = 10.0
#: A row that so many steps do not place is on the border of those near the hull (empirical).
HULL_STEPS = 200


@dataclass(frozen=True, eq=False)
class Scales:
    """The `bounds` (2, parameters) of the parameters, and the kind of each one's variable."""

    bounds: Array
    kinds: tuple[str, ...]

    @classmethod
    def choices(cls, rows: Array) -> list["Scales"]:
        """Those worth trying for these parameter rows. The first is rational in the parameters themselves."""
        bounds = np.array([rows.min(axis=0), rows.max(axis=0)])
        kinds = [("ratio", "log") if _is_geometric(np.unique(column)) else ("linear",) for column in rows.T]
        return [cls(bounds, choice) for choice in product(*kinds)]

    def variables(self, rows: Array) -> Array:
        """Of (rows, parameters) values."""
        columns = zip(rows.T, self.bounds.T, self.kinds, strict=True)
        return np.column_stack([_variable(column, low, high, kind) for column, (low, high), kind in columns])

    def spaced(self, axis: int, low: Array | float, high: Array | float, count: int) -> Array:
        """`count` values of one parameter from `low` to `high`, along the last axis, spaced as its data is."""
        space = np.linspace if self.kinds[axis] == "linear" else np.geomspace
        return space(low, high, count, axis=-1)

    def levels(self, count: int) -> list[Array]:
        """For each parameter, `count` values across its range."""
        return [self.spaced(axis, low, high, count) for axis, (low, high) in enumerate(self.bounds.T)]

    def grid(self, size: int) -> Array:
        """About `size` rows across the range, with an odd number of values of each parameter, so its centre too."""
        count = max(round(size ** (1 / len(self.kinds))), 3) | 1
        return np.array(list(product(*self.levels(count))))

    def is_near(self, rows: Array, row: Array, distance: float) -> bool:
        """Whether a `row` is within this `distance` of the convex hull of the `rows`, with each range of length 1.

        A point of the hull moves towards the row, by the method of Frank and Wolfe, until it is near enough or a plane
        keeps all the rows away.
        """
        spread = Scales(self.bounds, tuple("log" if kind == "ratio" else kind for kind in self.kinds))
        offsets = (spread.variables(rows) - spread.variables(row[None])) / 2
        point = offsets[np.argmin(np.linalg.norm(offsets, axis=1))]
        for _ in range(HULL_STEPS):
            length = np.linalg.norm(point)
            if length <= distance:
                break
            vertex = offsets[np.argmin(offsets @ point)]
            if vertex @ point >= distance * length:
                return False
            step = point - vertex
            point = point - min(point @ step / (step @ step), 1) * step
        return True

    def polynomials(self, variables: Array, exponents: Array) -> Array:
        """The products of polynomials with these `exponents` (terms, parameters), as (rows, terms)."""
        terms = np.ones((len(variables), len(exponents)))
        for column, powers, kind in zip(variables.T, exponents.T, self.kinds, strict=True):
            basis = np.polynomial.polynomial.polyvander if kind == "ratio" else np.polynomial.chebyshev.chebvander
            terms *= basis(column, powers.max())[:, powers]
        return terms

    def knots(self, axis: int, degree: int) -> Array:
        """Values of one variable on which a polynomial of this degree is interpolated stably."""
        chebyshev = -np.cos(np.linspace(0, np.pi, degree + 1))
        if self.kinds[axis] != "ratio":
            return chebyshev
        low, high = self.bounds[:, axis]
        return np.sqrt(high / low) ** np.linspace(-1, 1, degree + 1)


def _variable(values: Array, low: float, high: float, kind: str) -> Array:
    if kind == "ratio":
        return values / low / np.sqrt(high / low)
    if kind == "log":
        return 2 * np.log(values / low) / np.log(high / low) - 1
    return 2 * (values - low) / (high - low) - 1


def _is_geometric(values: Array) -> bool:
    """Whether sorted values of one sign span decades, and leave a smaller gap on a logarithmic axis."""
    if np.sign(values[0]) * np.sign(values[-1]) <= 0:
        return False
    logarithms = np.log(np.abs(values))
    if np.ptp(logarithms) < np.log(DECADE):
        return False
    return bool(np.abs(np.diff(logarithms)).max() / np.ptp(logarithms) < np.diff(values).max() / np.ptp(values))
