"""The tables and the figure of `compare`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._host.formatting import listed
from .._numerics.linalg.arrays import Array
from .base import Report
from .plots import layout, panels
from .stability import Verdict

TITLE = "Controllers compared"
#: The figures in the two tables, and their headings.
MARGINS = {
    "gain_margin": "gain margin",
    "phase_margin": "phase margin [deg]",
    "modulus_margin": "modulus margin",
    "disk_margin": "disk margin",
}
RESPONSES = {
    "bandwidth": "bandwidth [rad/s]",
    "distance": "distance [%]",
    "overshoot": "overshoot [%]",
    "settling_time": "settling time [s]",
    "load_error": "load error",
    "noise_gain": "noise gain",
}
#: The curves of a row, and the field that holds the frequencies or times of each.
CURVES = {
    "closed_loop": "omega",
    "sensitivity": "omega",
    "load_sensitivity": "omega",
    "noise_sensitivity": "noise_omega",
    "step": "time",
    "control": "time",
    "load": "load_time",
}
#: The panels by their letters: the curve, the title and, in time, the label.
GAIN_PANELS = {
    "t": ("closed_loop", "Closed loop T"),
    "s": ("sensitivity", "Sensitivity S"),
    "p": ("load_sensitivity", "Load to output P S"),
    "k": ("noise_sensitivity", "Noise to control K S"),
}
TIME_PANELS = {
    "y": ("step", "Step response", "Output"),
    "u": ("control", "Control signal for that step", "Control"),
    "l": ("load", "Load step at the plant's input", "Output"),
}
# The other constants are empirical.
#: A standard deviation below this fraction of its figure does not show in three digits.
LEAST_STD = 5e-4
#: A panel reaches this many dB below the lowest peak.
DEPTH = 50
#: A response within this fraction of its peak from its final value is not worth drawing.
STILL = 0.02
FEW_SAMPLES = 4
#: A control signal kicks if, in this first fraction of its panel, it is so many times larger than later.
BRIEF, KICK = 0.02, 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Performance:
    """One controller's figures. Those that an unstable loop lacks, or that lie outside the data's band, are NaN.

    Attributes
    ----------
    gain_margin : float
        The factor nearest to 1 that makes the loop unstable; below 1 if lowering the gain does that first.
    phase_margin : float
        In degrees.
    modulus_margin : float
        One over the peak of the sensitivity.
    disk_margin : float
        The balanced disk margin ``a``, for all outputs at once: the loop stays stable if the gain of each is multiplied
        by any ``(2 + d) / (2 - d)`` with a complex ``|d| < a``.
    bandwidth : float
        In rad/s, where the closed loop has fallen by 3 dB.
    distance, overshoot : float
        The largest distance from the reference as a fraction of its peak, and the overshoot as one of the final value.
    settling_time : float
        In seconds, to within 2 %.
    load_error : float
        The integrated absolute error after a unit step at the plant's input; infinite if an offset stays. For a MIMO
        plant, the sum over the outputs for the worst input.
    noise_gain : float
        The peak of ``K S``, from measurement noise to the control. For a measured plant it counts above the band too.
    std : dict or None
        For noisy data, the standard deviation of each of those figures, by name.
    """

    name: str
    order: int
    verdict: Verdict
    reason: str
    gain_margin: float
    phase_margin: float
    modulus_margin: float
    bandwidth: float
    distance: float
    overshoot: float
    settling_time: float
    disk_margin: float = np.nan
    load_error: float = np.nan
    noise_gain: float = np.nan
    std: dict[str, float] | None = field(default=None, repr=False)
    unstable_controller_poles: Array | None = field(default=None, repr=False)
    period: float = field(default=0.0, repr=False)
    omega: Array = field(repr=False)
    sensitivity: Array = field(repr=False)
    closed_loop: Array = field(repr=False)
    reference: Array | None = field(repr=False)
    time: Array = field(repr=False)
    step: Array = field(repr=False)
    # Rows that were pickled by release 0.1.0 lack these.
    load_sensitivity: Array | None = field(default=None, repr=False)
    noise_omega: Array | None = field(default=None, repr=False)
    noise_sensitivity: Array | None = field(default=None, repr=False)
    control: Array | None = field(default=None, repr=False)
    load_time: Array | None = field(default=None, repr=False)
    load: Array | None = field(default=None, repr=False)
    #: For each of the `CURVES`, its lower and its upper edge.
    bands: dict[str, Array] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Report):
    """One `Performance` for each controller, in `rows` and by name."""

    rows: tuple[Performance, ...]

    def __getitem__(self, name: str) -> Performance:
        return {row.name: row for row in self.rows}[name]

    def _parts(self) -> list[Report]:
        margins = [(row.name, str(row.order), row.verdict, *_cells(row, MARGINS)) for row in self.rows]
        responses = [(row.name, *_cells(row, RESPONSES)) for row in self.rows]
        notes = [(row.name, note) for row in self.rows for note in _notes(row)]
        tables: list[Report] = [
            _Table(title=TITLE, header=("controller", "order", "verdict", *MARGINS.values()), cells=margins),
            _Table(title="Their responses", header=("controller", *RESPONSES.values()), cells=responses),
        ]
        return [*tables, _Table(title="Notes", header=(), cells=notes)] if notes else tables

    def __str__(self) -> str:
        return "\n".join(map(str, self._parts()))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return "".join(part._repr_html_() for part in self._parts())

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The gains of the four closed-loop maps, and the responses to a step in the reference and in the load.

        A band spans two standard deviations either way for data, and all the plants of a list.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("tsy;tsy;tsu;pku;pkl;pkl", TITLE, (14, 8))
        first = self.rows[0]
        if first.reference is not None:
            gain = panels.decibels(first.reference)
            axes["t"].plot(first.omega / unit.size, gain, color="k", linewidth=4, alpha=0.2, label="reference")
        for key, (name, title) in GAIN_PANELS.items():
            _gain_panel(axes[key], self.rows, name, unit)
            axes[key].set(title=title, ylabel="Magnitude [dB]")
            panels.frequency_axis(axes[key], first.omega, unit)
        for key, (name, title, label) in TIME_PANELS.items():
            _time_panel(axes[key], self.rows, name, _end(self.rows, "load" if name == "load" else "step"))
            axes[key].set(title=title, xlabel="Time [s]", ylabel=label)
        _clip_kicks(axes["u"])
        return layout.finish(fig)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Table(Report):
    """One of the tables of a comparison."""

    title: str
    header: tuple[str, ...]
    cells: Sequence[Sequence[str]]

    def _title(self) -> str:
        return self.title

    def _header(self) -> tuple[str, ...]:
        return self.header

    def _rows(self) -> Sequence[Sequence[str]]:
        return self.cells


def _cells(row: Performance, columns: dict[str, str]) -> list[str]:
    """The figures, each with its standard deviation if that shows in three digits."""
    cells = []
    for name, heading in columns.items():
        scale = 100 if heading.endswith("[%]") else 1
        value = scale * getattr(row, name)
        std = scale * row.std[name] if row.std else np.nan
        if name == "overshoot":
            value, std = np.round([value, std], 2)
        text = "-" if np.isnan(value) else f"{value:.3g}"
        cells.append(f"{text} ± {float(f'{std:.1g}'):.3g}" if std > LEAST_STD * abs(value) else text)
    return cells


def _notes(row: Performance) -> list[str]:
    notes = [] if row.verdict == "stable" else [f"{row.verdict}: {row.reason}"]
    if row.unstable_controller_poles is not None and len(row.unstable_controller_poles):
        notes.append(f"the controller is unstable by itself, with poles at {listed(row.unstable_controller_poles)}")
    return notes


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", "-.", ":")[index % 4]}


def _gain_panel(axes: Axes, rows: Sequence[Performance], name: str, unit: layout.Unit) -> None:
    """The curve of this `name` for each row. That of the closed loop has the legend."""
    peaks = []
    for k, row in enumerate(rows):
        if (gain := getattr(row, name)) is None:
            continue
        place = getattr(row, CURVES[name]) / unit.size
        label = layout.plain(row.name) + ("" if row.verdict == "stable" else f" ({row.verdict})")
        axes.plot(place, panels.decibels(gain), label=label if name == "closed_loop" else None, **_style(k))
        if row.bands:
            low, high = row.bands[name]
            edges = panels.decibels(np.array([np.maximum(low, gain / 10 ** (DEPTH / 20)), high]))
            axes.fill_between(place, *edges, color=_style(k)["color"], **panels.BAND)
        peaks.append(gain[np.isfinite(gain)].max(initial=0.0))
    if any(peaks):
        # A high peak must not push the other rows out of the picture.
        lowest = panels.decibels(np.array(min(filter(None, peaks))))
        axes.set_ylim(max(axes.get_ylim()[0], float(lowest) - DEPTH), axes.dataLim.y1 + 3)


def _end(rows: Sequence[Performance], name: str) -> float:
    """A time by which the responses of this `name` have come to rest; 1 if none moves."""
    last = 0.0
    for row in rows:
        if (values := getattr(row, name)) is not None and values.size:
            moving = np.abs(values - values[:, -1:]).max(axis=0) > STILL * np.abs(values).max()
            last = max(last, getattr(row, CURVES[name])[moving].max(initial=0.0))
            # A response that is over after one sample still gets a few.
            last = max(last, FEW_SAMPLES * row.period)
    return 1.4 * last or 1.0


def _time_panel(axes: Axes, rows: Sequence[Performance], name: str, end: float) -> None:
    """The responses of this `name`, up to the time `end`."""
    for k, row in enumerate(rows):
        if (values := getattr(row, name)) is None or not values.size:
            continue
        time = getattr(row, CURVES[name])
        time = np.r_[time[:-1], max(end, time[-2])]
        held = name == "control" and bool(row.period)
        axes.plot(time, values.T, drawstyle="steps-post" if held else "default", **_style(k))
        for low, high in zip(*row.bands[name], strict=True) if row.bands else ():
            axes.fill_between(time, low, high, step="post" if held else None, color=_style(k)["color"], **panels.BAND)
    axes.set_xlim(0, end)


def _clip_kicks(axes: Axes) -> None:
    """Cut off the brief kick of derivative action if it would flatten all else, and say how high it is."""
    if not axes.lines:
        return
    time, values = np.vstack([line.get_xydata() for line in axes.lines]).T
    later = values[time > BRIEF * axes.get_xlim()[1]]
    if np.abs(values).max() > KICK * np.abs(later).max():
        axes.set_ylim(KICK / 2 * later.min(initial=0.0), KICK / 2 * later.max(initial=0.0))
        peak = values[np.argmax(np.abs(values))]
        axes.text(0.98, 0.95, f"the first kick reaches {peak:.3g}", transform=axes.transAxes, ha="right", va="top")
