"""The verdict on a loop."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from .._host.checks import Timebase
from .._host.formatting import listed
from .._numerics.linalg.arrays import Array
from .base import Report
from .plots import layout, panels, plane

Verdict = Literal["stable", "unstable", "inconclusive"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StabilityReport(Report):
    """Whether a loop is internally stable.

    Attributes
    ----------
    verdict : {"stable", "unstable", "inconclusive"}
    reason : str
        The evidence or, if there is not enough, what to measure.
    omega, determinant : ndarray
        Frequencies, and ``det(I + H K)`` at them.
    poles : ndarray
        Of the closed loop. For data they are those round the fitted model, and mean little outside the band. With
        delays they are those of an approximant, which is exact as far as the loop gain reaches 1.
    unstable_controller_poles : ndarray or None
        The controller's own, integrators not counted; None if it is data. With any, a stable loop turns unstable when
        its gain drops, as it does when an actuator saturates.
    """

    verdict: Verdict
    reason: str
    omega: Array
    determinant: Array
    poles: Array
    unstable_controller_poles: Array | None = None
    dt: Timebase

    def __bool__(self) -> bool:
        # Otherwise "if check_stability(...)" would pass for every loop.
        return self.verdict == "stable"

    def _title(self) -> str:
        return f"Stability of the loop: {self.verdict}"

    def _rows(self) -> list[tuple[str, str | None]]:
        return [("reason", self.reason), self._controller_row()]

    def _summary(self) -> list[tuple[str, str | None]]:
        """The rows that the report of a design shows."""
        return [("stability", f"{self.verdict}: {self.reason}"), self._controller_row()]

    def _controller_row(self) -> tuple[str, str | None]:
        poles = self.unstable_controller_poles
        if poles is None or not len(poles):
            return "controller", None
        return "controller", f"unstable by itself, with poles at {listed(poles)}; do not run it with the loop open"

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The size and the winding of ``det(I + H K)``, and the closed-loop poles.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("gz;pz", self._title(), (11, 5.5))
        keep = panels.shown(self.omega)
        keep = keep[np.isfinite(self.determinant[keep])]
        axes["g"].plot(self.omega[keep] / unit.size, panels.decibels(self.determinant[keep]))
        axes["g"].set(ylabel="Magnitude [dB]", title="det(I + H K)")
        axes["p"].plot(self.omega[keep] / unit.size, np.degrees(np.unwrap(np.angle(self.determinant[keep]))))
        axes["p"].set_ylabel("Phase [deg]")
        for name in "gp":
            panels.frequency_axis(axes[name], self.omega, unit)
            panels.widen(axes[name])
        plane.pole_map(axes["z"], self.poles, unit, discrete=bool(self.dt), top=self.omega.max(initial=0.0))
        axes["z"].set_title("Closed-loop poles")
        return layout.finish(fig)
