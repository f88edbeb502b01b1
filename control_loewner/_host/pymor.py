"""pyMOR's linear models as functions of ``s`` or ``z``. They are known by their methods, so pyMOR is never imported.

A `TransferFunction` has `eval_tf`. `LTIModel`, `SecondOrderModel`, `LinearDelayModel` and their kin hold one as
`transfer_function`, which solves with the model's own operators, so that no matrix is taken out or made dense.
"""

from typing import Any

import numpy as np

from .._numerics.linalg.arrays import Array
from . import checks


class PymorModel:
    """The transfer function of a pyMOR model, with its time base as python-control spells it."""

    def __init__(self, model: Any) -> None:
        self._transfer = _transfer_function(model)
        self.dt = checks.timebase(getattr(self._transfer, "sampling_time", getattr(model, "sampling_time", 0)))
        # Not the model's own parameters: those of its initial state have no part in its transfer function.
        parameters = getattr(self._transfer, "parameters", getattr(model, "parameters", None))
        if parameters:
            function = "model" if self._transfer is model else "model.transfer_function"
            raise ValueError(
                f"the pyMOR model is parametric, and has no values for {', '.join(map(str, parameters))}; "
                f"pass lambda s: {function}.eval_tf(s, mu=values){f' with dt={self.dt}' if self.dt else ''}, "
                "or give such samples at several values to fit_parametric"
            )

    def __call__(self, point: complex) -> Array:
        """The (outputs, inputs) value at one point."""
        return np.asarray(self._transfer.eval_tf(complex(point)))


def from_pymor(value: Any) -> Any:
    """A linear pyMOR model as a `PymorModel`, and anything else as it is."""
    return PymorModel(value) if hasattr(_transfer_function(value), "eval_tf") else value


def _transfer_function(model: Any) -> Any:
    return getattr(model, "transfer_function", model)
