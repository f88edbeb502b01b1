"""The loops that a structure closes round the plants, and whether they are stable.

There is one test of stability, the verdict of `check_stability`: tuning keeps no parameters that have not passed it.
Between two verdicts the poles of a rational stand-in for each plant `Guide` the search, since they have derivatives.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.delay.approximant import SHORT_LAG
from ..._numerics.hinf.poles import LoopPoles
from ..._numerics.linalg.arrays import Array
from ..._numerics.lti.realization import Realization
from ..data_verdict import count_unstable_poles, gap_above
from ..loop import DelayLoop, Loop, MeasuredLoop, close_loop
from ..plant import delayed
from ..stability import assess
from .envelope import Envelope
from .structures import NoControllerError, Structure

#: The degrees of doubt. Only data can leave a loop `OPEN`.
STABLE, OPEN, REFUSED = range(3)


@dataclass(frozen=True, eq=False)
class Feedback:
    """One `structure` against several plants."""

    envelopes: list[Envelope]
    structure: Structure

    def controller(self, x: Array) -> Realization | None:
        """None if the structure has none at these parameters."""
        try:
            with np.errstate(all="ignore"):
                return self.structure.model(x)
        except NoControllerError:
            return None

    def loops(self, x: Array) -> list[Loop] | None:
        """Round each plant; None if there is no such controller, or a loop has no solution."""
        if (controller := self.controller(x)) is None:
            return None
        try:
            with np.errstate(all="ignore"):
                loops = [close_loop(envelope.plant, controller) for envelope in self.envelopes]
                return loops if all(np.isfinite(loop.closed().A).all() for loop in loops) else None
        except np.linalg.LinAlgError:
            return None

    @staticmethod
    def is_out_of_reach(loops: list[Loop]) -> bool:
        """Whether a loop gain is still high above the band of data, or past the lags that a `Guide` follows."""
        return any(
            gap_above(loop)
            if isinstance(loop, MeasuredLoop)
            else isinstance(loop, DelayLoop) and loop.lags.max(initial=0) > SHORT_LAG
            for loop in loops
        )

    def doubt(self, loops: list[Loop]) -> int:
        """The worst over the loops."""
        if self.is_out_of_reach(loops):
            return REFUSED
        worst = STABLE
        for loop in loops:
            verdict = assess(loop).verdict
            if verdict == "stable":
                continue
            if verdict == "unstable" or not isinstance(loop, MeasuredLoop):
                return REFUSED
            # Data may leave the verdict open whatever the controller. The loop round its best fit must then be stable.
            if count_unstable_poles(loop, loop.plant.model, loop.controller.model).closed:
                return REFUSED
            worst = OPEN
        return worst


class Guide:
    """The closed-loop poles in the ``s`` plane, for controllers near that of these `loops`."""

    def __init__(self, loops: list[Loop]) -> None:
        self._plants = [LoopPoles(_stand_in(loop), loop.period) for loop in loops]
        self._tops = [_reach(loop) for loop in loops]

    def poles(self, controller: Realization) -> list[Array]:
        """For each plant; `LinAlgError` if a loop has no solution."""
        with np.errstate(all="ignore"):
            found = [plant.poles(controller) for plant in self._plants]
        return [poles[np.abs(poles) <= top] for poles, top in zip(found, self._tops, strict=True)]

    def stable_poles(self, controller: Realization) -> list[Array] | None:
        """The `poles` if they are all stable, and otherwise None."""
        try:
            found = self.poles(controller)
        except np.linalg.LinAlgError:
            return None
        return found if all(np.all(poles.real < 0) for poles in found) else None

    def slopes(self, controller: Realization, changes: Array) -> list[tuple[Array, Array]]:
        """For each plant the `poles`, and their derivatives along these `changes` of the controller's matrices."""
        kept = []
        for plant, top in zip(self._plants, self._tops, strict=True):
            with np.errstate(all="ignore"):
                poles, slopes = plant.slopes(controller, changes)
            kept.append((poles[np.abs(poles) <= top], slopes[np.abs(poles) <= top]))
        return kept


def _stand_in(loop: Loop) -> Realization:
    """The plant, with approximants of its delays that are exact as far as the gain of this loop matters."""
    if isinstance(loop, DelayLoop):
        return loop.rational(SHORT_LAG).plant.model
    return delayed(loop.plant.model, loop.delay, loop.max_frequency)


def _reach(loop: Loop) -> float:
    """The speed up to which closed-loop poles mean something: near the top of its band, a fit decides none."""
    return loop.band[1] / 2 if isinstance(loop, MeasuredLoop) and not loop.covers_circle else np.inf
