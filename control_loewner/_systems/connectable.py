"""What `DescriptorSystem` and `DelaySystem` share: labels, the derived operators, and the shapes of connections.

The shapes follow python-control: a SISO factor serves for each channel, and a SISO term is added to each entry.
"""

import operator
from functools import reduce
from typing import Any, Self

import control as ct
import numpy as np

from .._host import checks, systems
from .._host.samples import check_band, labels_of
from .._numerics.linalg.arrays import Array
from .linear import LinearModel

#: Each factor of a power adds its states, so a mistyped one is refused.
MAX_POWER = 100

Shape = tuple[int, ...]
SISO = (1, 1)


class Connectable(LinearModel):
    """A linear model with labels. From its ``+``, ``*``, negation and inverse, the other operators follow."""

    #: The word for this kind of system, in titles and in the name of one that was given none.
    _kind: str
    # An array on the left of an operator then leaves the operation to this class.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Self:
        raise NotImplementedError

    def __rmul__(self, other: Any) -> Self:
        raise NotImplementedError

    def __neg__(self) -> Self:
        raise NotImplementedError

    def _inverse(self) -> Self:
        raise NotImplementedError

    def _identity(self) -> Self:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __sub__(self, other: Any) -> Self:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __rtruediv__(self, other: Any) -> Self:
        return self._inverse().__rmul__(other)

    def __pow__(self, power: int) -> Self:
        if checks.integer("the power", power, -MAX_POWER) > MAX_POWER:
            raise ValueError(f"the power must be at most {MAX_POWER}, not {power}")
        base = self if power >= 0 else self._inverse()
        return reduce(operator.mul, [base] * abs(power), self._identity())

    def issiso(self) -> bool:
        """Whether there is one input and one output."""
        return self.ninputs == self.noutputs == 1

    def isctime(self, strict: bool = False) -> bool:
        """Whether the system is continuous. Unless `strict`, one with ``dt=None`` is."""
        return not strict if self.dt is None else not self.dt

    def isdtime(self, strict: bool = False) -> bool:
        """Whether the system is discrete. Unless `strict`, one with ``dt=None`` is."""
        return not strict if self.dt is None else bool(self.dt)

    def update_names(self, *, inputs: Any = None, outputs: Any = None, name: str | None = None) -> None:
        """Change those of the labels `inputs` and `outputs`, and of the `name`, that are given."""
        self._label(
            self.input_labels if inputs is None else inputs,
            self.output_labels if outputs is None else outputs,
            self.name if name is None else name,
        )

    def _label(self, inputs: Any, outputs: Any, name: str | None) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}")
        inputs = checks.labels("inputs", inputs, "u", self.ninputs)
        self.output_labels = checks.labels("outputs", outputs, "y", self.noutputs)
        self.input_labels: list[str] = inputs
        # In the form that python-control makes up.
        self.name = name or f"sys[{self._kind}]"

    @property
    def _title(self) -> str:
        """For python-control's plots."""
        return f"{self._kind} system" if systems.is_generic(self.name) else self.name

    def _frd(self, omega: Any, squeeze: bool | None) -> ct.FrequencyResponseData:
        """The response, as python-control's own `frequency_response` returns it."""
        omega = np.sort(checks.vector("omega", omega))
        check_band(omega, self.dt)
        return ct.FrequencyResponseData(
            self.response_at(systems.points_of(omega, self.dt)),
            omega,
            dt=self.dt,
            return_magphase=True,
            squeeze=squeeze,
            plot_type="bode",
            name=self._title,
            sysname=self._title,
            inputs=self.input_labels,
            outputs=self.output_labels,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no labels.
        vars(self).update(state)
        self._label(state.get("input_labels"), state.get("output_labels"), state.get("name"))


def labels_between(source: Any, target: Any, shape: Shape) -> dict[str, Any]:
    """The input labels of `source` and the output labels of `target`, where those fit a system of this shape."""
    return {"inputs": labels_of(source, shape)[0], "outputs": labels_of(target, shape)[1]}


def ends_of_product(first: Any, second: Any) -> tuple[Any, Any]:
    """The factors that label the inputs and the outputs. A number leaves the labels on its side as they are."""
    return first if np.isscalar(second) else second, second if np.isscalar(first) else first


def spreaders(first: Shape, second: Shape) -> tuple[Array, Array]:
    """The column and the row of ones between which a SISO term takes the shape of the sum."""
    shapes = {first, second} - {SISO}
    if len(shapes) > 1:
        raise ValueError(f"systems of {_size(first)} and {_size(second)} cannot be added; their shapes must agree")
    outputs, inputs = next(iter(shapes), SISO)
    return np.ones((outputs, 1)), np.ones((1, inputs))


def copies_in_product(first: Shape, second: Shape) -> tuple[int, int]:
    """How many copies of each factor stand side by side."""
    if SISO not in (first, second) and first[1] != second[0]:
        raise ValueError(
            f"systems of {_size(first)} and {_size(second)} cannot be multiplied; "
            "the first needs an input for each output of the second"
        )
    return second[0] if first == SISO else 1, first[1] if second == SISO else 1


def copies_in_loop(forward: Shape, back: Shape) -> int:
    """How many copies of the return path stand side by side."""
    outputs, inputs = forward
    if back == SISO and outputs == inputs:
        return outputs
    if back != (inputs, outputs):
        raise ValueError(f"other is {_size(back)}, but a loop round {_size(forward)} needs {inputs} x {outputs}")
    return 1


def require_square(shape: Shape) -> None:
    """Refuse to invert a system that is not square."""
    if len(set(shape)) > 1:
        raise ValueError(f"a system of {_size(shape)} has no inverse; it must be square")


def _size(shape: Shape) -> str:
    return " x ".join(map(str, shape))
