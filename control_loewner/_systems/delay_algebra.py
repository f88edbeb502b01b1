"""Connections of a `DelaySystem` with systems and gains, in the shapes that `connectable` gives them.

One of two factors may be improper, as an ideal PID controller is, if their product is not.
"""

from typing import Any, TypeAlias

import numpy as np

from .._host import systems
from .._numerics.delay.lft import Delayed, ImproperError
from .._numerics.lti.descriptor import Parts
from .._numerics.lti.realization import Realization
from .connectable import copies_in_loop, copies_in_product, require_square, spreaders

#: A model with delays, or a rational one that may be improper.
Operand: TypeAlias = Delayed | Parts


def rational(name: str, value: Any) -> Parts:
    """A checked continuous system or gain."""
    if hasattr(value, "mcmillan_degree"):
        sys, D, polynomial = value.split()
        parts = Parts(systems.matrices(name, sys)._replace(D=D), tuple(polynomial))
    else:
        sys = systems.as_system(name, value, 1)
        parts = systems.parts(name, sys)
    if sys.dt:
        raise ValueError(
            f"a DelaySystem is continuous, and {name} has dt={sys.dt}; "
            "see the former through a hold with its sample method, or convert the latter with d2c"
        )
    return parts


def proper(model: Operand) -> Delayed:
    """The model, unless it differentiates its input."""
    if isinstance(model, Delayed):
        return model
    if model.polynomial:
        raise _improper()
    return Delayed.rational(model.proper)


def added(first: Operand, second: Operand) -> Delayed:
    """``first + second``"""
    terms = [proper(first), proper(second)]
    column, row = map(Delayed.static, spreaders(_shape(first), _shape(second)))
    left, right = (column.times(term).times(row) if term.shape == (1, 1) else term for term in terms)
    return left.plus(right)


def multiplied(first: Operand, second: Operand) -> Delayed:
    """``first second``, of which at least one is `Delayed`."""
    copies = copies_in_product(_shape(first), _shape(second))
    first, second = map(_repeated, (first, second), copies)
    try:
        if isinstance(first, Parts):
            return proper(second).followed_by(first)
        if isinstance(second, Parts):
            dual = Parts(second.proper.transpose(), tuple(term.T for term in second.polynomial))
            return first.transpose().followed_by(dual).transpose()
    except ImproperError:
        raise _improper() from None
    return first.times(second)


def fed_back(forward: Delayed, back: Operand, sign: float) -> Delayed:
    """From ``r`` to ``y = forward u``, with ``u = r + sign back y``."""
    outputs, inputs = forward.shape
    back = _repeated(back, copies_in_loop(forward.shape, _shape(back)))
    # The loop is closed round [y; back y], so that the states of `forward` are there once.
    direct, returned = np.hsplit(np.eye(outputs + inputs), [outputs])
    if isinstance(back, Parts):
        model = Realization.static(returned).times(back.proper).plus(Realization.static(direct))
        both: Operand = Parts(model, tuple(returned @ term for term in back.polynomial))
    else:
        both = Delayed.static(returned).times(back).plus(Delayed.static(direct))
    try:
        return Delayed.static(direct.T).times(multiplied(both, forward).closed(sign * returned.T))
    except np.linalg.LinAlgError:
        raise ValueError("the loop has no solution: its gain without any lag or delay is exactly 1") from None


def inverted(model: Operand) -> Delayed:
    """The inverse of a square model."""
    require_square(_shape(model))
    try:
        return proper(model).inverse()
    except np.linalg.LinAlgError:
        raise ValueError(
            "the inverse would differentiate or predict its input, which a DelaySystem cannot do; "
            "close a loop with feedback, or invert a rational model from pade"
        ) from None


def _improper() -> ValueError:
    return ValueError(
        "the result would be improper, which a DelaySystem cannot be; "
        "multiply the rational factors first, give the derivative a filter, or work with a rational model from pade"
    )


def _shape(model: Operand) -> tuple[int, ...]:
    return model.shape if isinstance(model, Delayed) else model.proper.D.shape


def _repeated(model: Operand, count: int) -> Operand:
    """`count` copies of a SISO model, side by side."""
    if count == 1:
        return model
    if isinstance(model, Delayed):
        return model.repeated(count)
    return Parts(model.proper.repeated(count), tuple(term * np.eye(count) for term in model.polynomial))
