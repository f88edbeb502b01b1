"""The controller structure that is given by a function of the user's."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...._host import checks, systems
from ...._host.checks import Timebase
from ...._numerics.linalg.arrays import Array
from ...._numerics.lti.feedback import stacked
from ...._numerics.lti.realization import Realization
from ..weights import Rational
from .base import Guess, Layout, NoControllerError, Start, Structure

#: The function takes its parameters as keyword arguments, as one dict, or as one array.
Call = Literal["names", "dict", "vector"]
#: Random starts for each guess, and the signs drawn for them: one parameter in four is negated (empirical).
RANDOM_STARTS, SIGNS = 2, (1, 1, 1, -1)
RESULT = "the structure's result"


@dataclass(frozen=True, eq=False)
class Custom(Structure):
    """The user's `function` of named numbers or arrays, starting from `first`. `call` says how it takes them."""

    function: Callable[..., Any]
    first: dict[str, Array]
    call: Call

    @classmethod
    def of(
        cls, shape: tuple[int, int], dt: Timebase, top: float, function: Callable[..., Any], initial: Any, bounds: Any
    ) -> "Custom":
        """Check the function at its start."""
        initial, call = _match_arguments(function, initial)
        if not initial:
            raise ValueError("the structure has no named parameters; pass their starting values as initial")
        first = {name: checks.array(f"initial[{name!r}]", value, real=True) for name, value in initial.items()}
        structure = cls(shape, dt, top, function, first, call, given_bounds=bounds)
        start = structure.start
        try:
            sys = structure.system(start)
        except (IndexError, KeyError, TypeError) as error:
            raise TypeError(
                f"the structure fails at its start ({error}); "
                "it must return a system, and initial must hold its parameters as a dict or a list"
            ) from error
        checks.common_timebase(**{"the plant": dt, "the structure": sys.dt})
        if (sys.noutputs, sys.ninputs) != shape:
            raise ValueError(
                f"the structure returns a {sys.noutputs} x {sys.ninputs} system, but the plant needs one of "
                f"{shape[0]} x {shape[1]}"
            )
        return structure

    @property
    def name(self) -> str:
        """For the report."""
        return "user's structure"

    @cached_property
    def layout(self) -> Layout:
        """The shape of each named parameter."""
        return {name: value.shape for name, value in self.first.items()}

    @property
    def start(self) -> Array:
        """The `first` parameters, within the bounds."""
        return np.clip(self.pack(self.first), *self.bounds)

    @cached_property
    def integrates(self) -> bool:
        """Whether every channel has integral action at the start."""
        return Rational(self.model(self.start), self.dt).integrators >= min(self.shape)

    def _evaluate(self, x: Array) -> Any:
        """What the function returns. Its own errors reach the user, with the parameters that caused them."""
        values = self.unpack(x)
        try:
            if self.call == "names":
                return self.function(**values)
            return self.function(values if self.call == "dict" else x.copy())
        except Exception as error:
            # The search may step exactly on 0, or far out. Dividing by that or overflowing is not the function's fault.
            if isinstance(error, OverflowError) or (isinstance(error, ZeroDivisionError | ValueError) and not x.all()):
                raise NoControllerError(f"the structure fails at {values}: {error}") from error
            error.add_note(
                f"The structure was called with {values}. The search tries values of either sign; "
                "to keep a parameter in a range, pass bounds"
            )
            raise

    def system(self, x: Array) -> Any:
        """What the function returns, checked."""
        result = self._evaluate(x)
        try:
            return systems.as_system(RESULT, result, self.shape[0] if self.shape[0] == self.shape[1] else 1)
        except ValueError as error:
            raise NoControllerError(str(error)) from error

    def model(self, x: Array) -> Realization:
        """The controller."""
        sys = self.system(x)
        try:
            return systems.matrices(RESULT, sys)
        except ValueError as error:
            raise NoControllerError(str(error)) from error

    def response(self, x: Array, points: Array) -> Array:
        """The controller, as (points, rows, columns)."""
        return stacked(systems.response(self.system(x), points))

    def starts(self, guess: Guess) -> Iterator[Start]:
        """Nothing is known of the parameters, so the first ones are scaled at random, by about a decade."""
        # The guess serves only as a seed, so that each gives other starts.
        rng = np.random.default_rng(int(1e3 * abs(np.log(guess.crossover * guess.sizes.max()))))
        first = np.where(self.start == 0, 1.0, self.start)
        low, high = self.bounds
        for _ in range(RANDOM_STARTS):
            x = first * 10 ** rng.normal(0, 1, len(first)) * rng.choice(SIGNS, len(first))
            # Bounds on one side of 0 settle the sign.
            x = np.where(low >= 0, np.abs(x), np.where(high <= 0, -np.abs(x), x))
            yield Start.at(np.clip(x, low, high))


def _match_arguments(function: Callable[..., Any], initial: Any) -> tuple[Mapping[str, Any], Call]:
    """The first parameters by name, and how the function takes them."""
    arguments = {
        name: entry
        for name, entry in inspect.signature(function).parameters.items()
        if entry.kind not in (entry.VAR_POSITIONAL, entry.VAR_KEYWORD)
    }
    if initial is None:
        initial = {name: 1.0 if entry.default is entry.empty else entry.default for name, entry in arguments.items()}
    if isinstance(initial, Mapping):
        takes_dict = len(arguments) == 1 and not set(initial) <= set(arguments)
        call: Call = "dict" if takes_dict else "names"
        # The report names a vector's entries x0, x1, ... A function that refuses those names wants the vector.
        numbered = list(initial) == [f"x{k}" for k in range(len(initial))] and not set(initial) <= set(arguments)
        if numbered and not _accepts(function, dict(initial), call):
            call = "vector"
        return initial, call
    values = checks.vector("initial", initial)
    if len(arguments) == len(values) > 1 or (len(arguments) == 1 and not np.ndim(initial)):
        return dict(zip(arguments, values, strict=True)), "names"
    return {f"x{k}": value for k, value in enumerate(values)}, "vector"


def _accepts(function: Callable[..., Any], values: dict[str, Any], call: Call) -> bool:
    try:
        if call == "dict":
            function(values)
        else:
            function(**values)
    except (LookupError, TypeError, ValueError, AttributeError):
        return False
    return True
