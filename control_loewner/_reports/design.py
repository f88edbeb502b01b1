"""Reports on reference models and controllers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._host.checks import Timebase
from .._host.formatting import listed, percent
from .._numerics.linalg.arrays import Array
from .base import Report, time_base
from .plots import layout, panels
from .stability import StabilityReport


def _loop_labels(count: int) -> tuple[list[str], list[str]]:
    """The outputs and the inputs of a closed loop."""
    return [f"y[{k}]" for k in range(count)], [f"r[{k}]" for k in range(count)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReferenceReport(Report):
    """The limits of a plant, and what they did to the desired response.

    Attributes
    ----------
    zeros, poles : ndarray
        The plant's zeros and poles on or beyond the stability boundary.
    delay : float
        In seconds; the longest if the outputs differ. A discrete plant's delay is its `relative_degree`, in samples.
    unstable_poles : int or None
        Their number, if it was given.
    changes : tuple of str
    peak : float
        The largest gain of the reference.
    """

    order: int
    zeros: Array
    poles: Array
    delay: float
    relative_degree: int
    unstable_poles: int | None = None
    changes: tuple[str, ...]
    peak: float
    omega: Array
    desired: Array
    reference: Array

    def _title(self) -> str:
        return f"Achievable reference of order {self.order}"

    def _rows(self) -> list[tuple[str, str | None]]:
        return [
            ("unstable zeros", listed(self.zeros) or "none"),
            ("unstable poles", listed(self.poles) or "none"),
            ("delay", f"{self.delay:.4g} s" if self.delay else None),
            ("relative degree", str(self.relative_degree)),
            ("changes", "; ".join(self.changes) or "none: the desired response is achievable"),
            ("peak gain", f"{self.peak:.3g}"),
        ]

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The desired response against the achievable one.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("g;p", self._title(), (8, 6.5))
        size = np.abs(self.reference).max(axis=(0, 1))
        # Down to 60 dB below the peak.
        keep = size > 1e-3 * size.max()
        labels = _loop_labels(len(self.desired))
        omega = self.omega[keep]
        desired = self.desired[..., keep]
        reference = self.reference[..., keep]
        panels.bode(axes["g"], None, omega, desired, reference, ("desired", "achievable"), labels, unit)
        # The two phases may part by many turns, so each is unwrapped by itself.
        drawn = panels.channels(desired, *labels)
        for k, (i, j, _) in enumerate(drawn):
            dots, line = panels.colours(k, len(drawn))
            if desired[i, j].any():
                axes["p"].plot(
                    omega / unit.size, np.degrees(np.unwrap(np.angle(desired[i, j]))), color=dots, **panels.DATA
                )
                axes["p"].plot(
                    omega / unit.size, np.degrees(np.unwrap(np.angle(reference[i, j]))), color=line, linewidth=1.2
                )
        axes["p"].set_ylabel("Phase [deg]")
        panels.frequency_axis(axes["p"], omega, unit)
        return layout.finish(fig)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LddcReport(Report):
    """A controller from data, and the loop that it is predicted to close.

    Attributes
    ----------
    stability : StabilityReport
    closed_loop_error : float
        The largest distance of the closed loop from the reference, relative to the latter's peak.
    noise_gain : float
        The peak of ``K S``. Above the band of data the plant is taken to go on as it does at the edge.
    singular_values : ndarray
        Of the Loewner matrix of the ideal controller, the first being 1.
    hold : bool
        Whether the controller is digital and the plant continuous.
    omega, ideal, controller, reference, closed_loop : ndarray
        The frequencies, and the four responses there as (outputs, inputs, frequency). For a list of plants they are
        those of the one with the largest error.
    """

    order: int
    order_reason: str
    stability: StabilityReport
    closed_loop_error: float
    noise_gain: float | None = None
    singular_values: Array
    hold: bool
    omega: Array
    ideal: Array
    controller: Array
    reference: Array
    closed_loop: Array
    dt: Timebase
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def _title(self) -> str:
        return (
            f"Controller of order {self.order} from data ({time_base(self.dt)}{', behind a hold' if self.hold else ''})"
        )

    def _rows(self) -> list[tuple[str, str | None]]:
        return [
            ("order", f"{self.order}: {self.order_reason}"),
            ("closed-loop error", percent(self.closed_loop_error)),
            ("noise gain", None if self.noise_gain is None else f"{self.noise_gain:.3g}: the peak of K S"),
            *self.stability._summary(),
        ]

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The ideal against the fitted controller, the reference against the closed loop, and the singular values.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("kts;lue", self._title(), (14, 7))
        loop = _loop_labels(len(self.reference))
        panels.bode(
            axes["k"],
            axes["l"],
            self.omega,
            self.ideal,
            self.controller,
            ("ideal", "fitted controller"),
            (self.outputs, self.inputs),
            unit,
        )
        panels.bode(
            axes["t"], axes["u"], self.omega, self.reference, self.closed_loop, ("reference", "closed loop"), loop, unit
        )
        panels.singular_values(axes["s"], self.singular_values, self.order)
        keep = panels.shown(self.omega)
        error = np.linalg.norm(self.closed_loop - self.reference, axis=(0, 1))
        axes["e"].plot(self.omega[keep] / unit.size, panels.decibels(error[keep]), "C3")
        axes["e"].set(ylabel="Magnitude [dB]", title="Closed-loop error")
        panels.frequency_axis(axes["e"], self.omega, unit)
        return layout.finish(fig)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SynthesisReport(Report):
    """An H-infinity controller.

    Attributes
    ----------
    gamma : float
        The cost, recomputed from the controller; the worst, for several plants and within the uncertainty of data.
        It is the peak gain of ``[w1 S; w2 K S; w3 T]``, or of a generalised plant's closed loop.
    cost : str or None
        What `gamma` is instead, for a design without weights.
    bandwidth, max_sensitivity, max_gain : float or None
        From `tune`: the gain crossover in rad/s, NaN if there is none, and the peaks of ``S`` and of ``K S``.
    hold : bool
        Whether the controller is digital and the plant continuous.
    parameters : dict
        The tuned values by name; empty for a full-order controller.
    stability : StabilityReport
        For several plants, that of the least certain.
    notes : tuple of str
        How the problem had to be changed to be solved.
    omega, gains : ndarray, dict
        Frequencies, and there the gain of each weighted term and of all together, for the worst plant.
    """

    structure: str
    order: int
    gamma: float
    parameters: dict[str, Any] = field(default_factory=dict)
    stability: StabilityReport
    notes: tuple[str, ...] = ()
    omega: Array
    gains: dict[str, Array]
    dt: Timebase
    cost: str | None = None
    bandwidth: float | None = None
    max_sensitivity: float | None = None
    max_gain: float | None = None
    hold: bool = False

    def _title(self) -> str:
        kind = "H-infinity controller" if self.cost is None else "Tuned controller"
        hold = ", behind a hold" if self.hold else ""
        return f"{kind} of order {self.order} ({self.structure}, {time_base(self.dt)}{hold})"

    def _rows(self) -> list[tuple[str, str | None]]:
        values = [
            (name, " ".join(np.array2string(np.asarray(value), precision=5).split()))
            for name, value in self.parameters.items()
            if np.size(value)
        ]
        has_crossover = self.bandwidth is not None and np.isfinite(self.bandwidth)
        return [
            ("gamma", f"{self.gamma:.6g}" + ("" if self.cost is None else f" ({self.cost})")),
            *values,
            ("crossover", f"{self.bandwidth:.4g} rad/s" if has_crossover else None),
            ("peak of S", None if self.max_sensitivity is None else f"{self.max_sensitivity:.4g}"),
            ("peak of K S", None if self.max_gain is None else f"{self.max_gain:.4g}"),
            *self.stability._summary(),
            *(("note", note) for note in self.notes),
        ]

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The weighted gains against gamma or, for a design without weights, those of the loop's own maps.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("g", self._title(), (8, 5))
        keep = panels.shown(self.omega)
        for name, gain in self.gains.items():
            style: dict[str, Any] = {"color": "k", "linewidth": 3, "alpha": 0.3} if name == "all" else {}
            axes["g"].plot(self.omega[keep] / unit.size, panels.decibels(gain[keep]), label=name, **style)
        if np.isfinite(self.gamma) and self.gamma > 0:
            level = 20 * np.log10(self.gamma)
            axes["g"].axhline(level, color="C3", linestyle="--", linewidth=0.8, label=f"gamma = {self.gamma:.5g}")
            peaks = [panels.decibels(gain[keep]).max() for gain in self.gains.values()] if self.cost else []
            axes["g"].set_ylim(min([level, *peaks]) - (40 if self.cost else 70), max([level, *peaks]) + 5)
        axes["g"].set_ylabel("Largest singular value [dB]")
        panels.frequency_axis(axes["g"], self.omega, unit)
        return layout.finish(fig)
