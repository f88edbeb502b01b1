"""The user's generalised plant, and the cost ``gamma`` of a controller ``u = K y`` on it.

The plant maps ``(w, u)`` to ``(z, y)``, and ``gamma`` is the H-infinity norm of the closed loop from ``w`` to ``z``.
The loop is stable if that of ``P22``, with all the plant's states, and ``-K`` is, so the verdict is that of any loop.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..._host import checks, systems
from ..._host.checks import Timebase
from ..._host.samples import labels_of
from ..._host.warnings import warn
from ..._numerics.hinf.norm import gains_at, peak_gains
from ..._numerics.hinf.partition import Partition
from ..._numerics.linalg.arrays import Array
from ..._numerics.lti.realization import Realization
from ..._reports.design import SynthesisReport
from ..loop import Loop, close_loop
from ..plant import ModelPlant
from ..stability import assess


@dataclass(frozen=True, eq=False)
class GeneralisedPlant:
    """The matrices, the time base, and the labels of ``y`` and ``u``. Controllers are matrices in that time base."""

    matrices: Partition
    dt: Timebase
    measurements: tuple[str, ...]
    controls: tuple[str, ...]

    @classmethod
    def of(cls, plant: Any, nmeas: Any, ncon: Any) -> "GeneralisedPlant":
        """Check a system whose last `nmeas` outputs are measured, and whose last `ncon` inputs are the controls."""
        sys = systems.as_system("plant", plant)
        nmeas = checks.integer("nmeas", nmeas, 1)
        ncon = checks.integer("ncon", ncon, 1)
        if nmeas >= sys.noutputs:
            raise ValueError(
                f"nmeas={nmeas} leaves none of the plant's {sys.noutputs} outputs to be kept small; "
                "its outputs must be the errors z and then the nmeas measurements y, as ct.augw gives them"
            )
        if ncon >= sys.ninputs:
            raise ValueError(
                f"ncon={ncon} leaves none of the plant's {sys.ninputs} inputs as a disturbance; "
                "its inputs must be the disturbances w and then the ncon controls u, as ct.augw gives them"
            )
        model = systems.matrices("plant", sys)
        inputs, outputs = labels_of(sys, model.D.shape)
        return cls(Partition.of(model, nmeas, ncon), sys.dt, outputs[-nmeas:], inputs[-ncon:])

    @property
    def period(self) -> float:
        """The sampling period; 0 in continuous time."""
        return checks.period(self.dt)

    @cached_property
    def inner(self) -> ModelPlant:
        """``P22``, from ``u`` to ``y``, with all the states."""
        P = self.matrices
        return ModelPlant(Realization(P.A, P.B2, P.C2, P.D22), self.dt, self.controls, self.measurements)

    def loop(self, controller: Realization) -> Loop:
        """The loop as the verdicts take it, with negative feedback."""
        return close_loop(self.inner, controller._replace(C=-controller.C, D=-controller.D))

    def closed(self, controller: Realization) -> Realization:
        """From ``w`` to ``z``. A loop without a solution raises `LinAlgError`."""
        return self.matrices.closed(controller)

    def peaks(self, controller: Realization, most: int = 6) -> tuple[Array, Array]:
        """The frequencies and heights of the highest peaks of a stable loop, highest first; see `peak_gains`."""
        return peak_gains(self.closed(controller), self.period, most)

    def gamma(self, controller: Realization) -> float:
        """The cost; infinite unless the loop is stable."""
        if assess(self.loop(controller)).verdict != "stable":
            return np.inf
        return float(self.peaks(controller)[1][0])

    def result(self, controller: Realization, messages: tuple[str, ...] = (), **facts: Any) -> ct.StateSpace:
        """The controller of a stable loop with its report, which also gets the `facts`. The warnings are raised."""
        loop = self.loop(controller)
        peaks, heights = self.peaks(controller)
        omega = np.union1d(loop.frequencies(), peaks[(peaks > 0) & np.isfinite(peaks)])
        report = SynthesisReport(
            order=controller.order,
            gamma=float(heights[0]),
            stability=assess(loop),
            omega=omega,
            gains={"w to z": gains_at(self.closed(controller), omega, self.period)},
            dt=self.dt,
            warnings=messages,
            **facts,
        )
        warn(*messages)
        return systems.state_space(controller, self.dt, self.measurements, self.controls, report)
