"""What every structure has: named parameters within bounds, the controller that they give, and starts.

A start is shaped round a `Guess`, a gain that puts the crossover at some frequency.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...._host import checks
from ...._host.checks import Timebase
from ...._numerics.hinf.poles import DIFFERENCE_STEP, gain_matrix
from ...._numerics.linalg.arrays import Array
from ...._numerics.lti.feedback import stacked
from ...._numerics.lti.realization import Realization

Layout: TypeAlias = dict[str, tuple[int, ...]]


class NoControllerError(ValueError):
    """The structure has no proper, finite controller at these parameters."""


class Start(NamedTuple):
    """Parameters to start from, and the size of a large change in each."""

    x: Array
    scale: Array

    @classmethod
    def at(cls, x: Array) -> "Start":
        """With the parameters' own sizes as the scale, and 1 for those that are 0."""
        return cls(x, np.where(x == 0, 1.0, np.abs(x)))


@dataclass(frozen=True, eq=False)
class Guess:
    """A `gain` that brings the loop near 1 at the `crossover` frequency."""

    gain: Array
    crossover: float
    #: The size of a large change in each entry of the gain.
    sizes: Array
    #: The plant at the crossover.
    response: Array
    #: The plant's lightly damped poles above the crossover, in the ``s`` plane, those of the highest peaks first.
    resonances: Array


@dataclass(frozen=True, eq=False)
class Structure:
    """Controllers of this (inputs, outputs) `shape`, seen from the plant. No filter is faster than `top`."""

    shape: tuple[int, int]
    dt: Timebase
    top: float
    #: The user's pairs of least and greatest values, by name.
    given_bounds: Any = field(default=None, kw_only=True)
    #: The slowest pole allowed to the filter of a derivative. Below the crossover it would be a lag, and no filter.
    slowest_filter: float = field(default=0.0, kw_only=True)

    @property
    def name(self) -> str:
        """For the report."""
        raise NotImplementedError

    @property
    def layout(self) -> Layout:
        """The shape of each named parameter."""
        raise NotImplementedError

    @property
    def integrates(self) -> bool:
        """Whether every channel has integral action."""
        raise NotImplementedError

    def model(self, x: Array) -> Realization:
        """The controller."""
        raise NotImplementedError

    def starts(self, guess: Guess) -> Iterator[Start]:
        """Starts that have the guessed gain near the guessed crossover."""
        raise NotImplementedError

    def simpler(self) -> "Structure | None":
        """A structure whose controllers are all among these, and whose optimum is therefore a start."""
        return None

    def extended(self, simpler: "Structure", start: Start, guess: Guess) -> Iterator[Start]:
        """Starts that give the same controller as a `start` of the `simpler` structure."""
        raise NotImplementedError

    def faster(self, x: Array) -> Array | None:
        """The same controller with its filter a decade faster; None if it has no filter."""
        return None

    def own_bounds(self) -> tuple[Array, Array]:
        """The least and greatest values, where the user gives none."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def users_bounds(self) -> tuple[Array, Array]:
        """The `given_bounds`, checked."""
        return read_bounds(self.given_bounds, self.layout)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and greatest values. Where the structure's own and the user's have none in common, the user's."""
        low, high = self.users_bounds()
        own_low, own_high = self.own_bounds()
        return np.clip(own_low, low, high), np.clip(own_high, low, high)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(prod, self.layout.values()))

    def unpack(self, x: Array) -> dict[str, Any]:
        """The parameters by name."""
        return split(x, self.layout)

    def parameters(self, x: Array) -> dict[str, Any]:
        """The parameters as the report shows them."""
        return self.unpack(x)

    def pack(self, initial: Any) -> Array:
        """The user's start as a vector."""
        return joined(initial, self.layout)

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        return stacked(self.model(x).response(points))

    def gradient(self, x: Array, scale: Array, points: Array, G: Array) -> Array:
        """The derivative of ``Re sum(G * K)`` at each point, as (points, parameters)."""
        base = self.response(x, points)
        slopes = np.zeros((len(points), len(x)))
        for k, moved, step in self._steps(x, scale):
            slopes[:, k] = (G * (self.response(moved, points) - base)).sum(axis=(1, 2)).real / step
        return slopes

    def changes(self, x: Array, scale: Array) -> Array:
        """The derivative of the controller's `gain_matrix` for each parameter; 0 for one that changes its order."""
        base = gain_matrix(self.model(x))
        changes = np.zeros((len(x), *base.shape))
        for k, moved, step in self._steps(x, scale):
            if (matrix := gain_matrix(self.model(moved))).shape == base.shape:
                changes[k] = (matrix - base) / step
        return changes

    def _steps(self, x: Array, scale: Array) -> Iterator[tuple[int, Array, float]]:
        """For each parameter that is free, the point and the step of a difference that stays within the bounds."""
        low, high = self.bounds
        steps = DIFFERENCE_STEP * scale
        steps = np.where(x + steps <= high, steps, -steps)
        for k in np.flatnonzero(x + steps >= low):
            moved = x.copy()
            moved[k] += steps[k]
            yield int(k), moved, float(steps[k])


def split(x: Array, layout: Layout) -> dict[str, Any]:
    """A vector as named numbers and arrays."""
    values = {}
    first = 0
    for name, shape in layout.items():
        values[name] = x[first : first + prod(shape)].reshape(shape).copy() if shape else float(x[first])
        first += prod(shape)
    return values


def joined(initial: Any, layout: Layout) -> Array:
    """The user's dict or list of parameters as a checked vector."""
    names = ", ".join(layout)
    if isinstance(initial, Mapping):
        if set(initial) != set(layout):
            raise ValueError(f"initial must have exactly the keys {names}, not {', '.join(map(str, initial))}")
        initial = np.concatenate(
            [checks.array(f"initial[{name!r}]", initial[name], real=True).ravel() for name in layout]
        )
    x = checks.array("initial", initial, real=True).ravel()
    size = sum(map(prod, layout.values()))
    if len(x) != size:
        raise ValueError(f"initial has {len(x)} values, but the structure has {size} ({names})")
    return x


def read_bounds(bounds: Any, layout: Layout) -> tuple[Array, Array]:
    """The user's dict of pairs, or list of a pair for each name, as checked vectors of least and greatest values."""
    names = ", ".join(layout)
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == len(layout):
        bounds = dict(zip(layout, bounds, strict=True))
    if bounds is not None and not isinstance(bounds, Mapping):
        raise TypeError(f"bounds must be a dict of pairs (least, greatest) for any of the parameters {names}")
    bounds = bounds or {}
    if unknown := [str(name) for name in bounds if name not in layout]:
        raise ValueError(f"bounds names {', '.join(unknown)}, but the structure's parameters are {names}")
    pairs = [_read_pair(f"bounds[{name!r}]", bounds.get(name, (None, None)), shape) for name, shape in layout.items()]
    low, high = np.hstack(pairs)
    return low, high


def _read_pair(name: str, pair: Any, shape: tuple[int, ...]) -> Array:
    """The least and the greatest values of one parameter, as two rows."""
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (least, greatest), with None for no bound and equal values to fix it")
    edges = []
    for given, default in zip(pair, (-np.inf, np.inf), strict=True):
        edge = checks.floats(name, default if given is None else given)
        if edge.size > 1 and edge.shape != shape:
            raise ValueError(f"{name} has values of shape {edge.shape}, but the parameter has the shape {shape}")
        edges.append(np.resize(edge, prod(shape)))
    low, high = edges
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise ValueError(f"{name} allows no value; give the least first, then the greatest, and None for no bound")
    return np.array(edges)
