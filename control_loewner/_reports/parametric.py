"""The report of a parametric fit."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._host.checks import Timebase
from .._host.formatting import listed, percent
from .._numerics.linalg.arrays import Array, relative_error
from .base import Report, all_stable, time_base
from .plots import layout, panels, plane

#: Parameter values whose responses are drawn.
MAX_CURVES = 7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricReport(Report):
    """What a parametric fit chose, how well it holds between the parameter values, and where it is unstable.

    Attributes
    ----------
    error, held_out_error : float
        Relative and root-mean-square: on the data, and at parameter values that a refit never saw. The second is the
        largest of `held_out_errors`, which has one entry for each parameter; None if one has too few values.
    logarithmic : tuple of bool
        For each parameter, whether the model is rational in its logarithm.
    singular_values : ndarray
        Of the one-variable Loewner matrices along frequency; `parameter_singular_values` has one array a parameter
        if the data fills a grid.
    scan, unstable : ndarray
        Rows of parameter values across the range, and whether the model of `at` is unstable at each.
    poles : ndarray
        Of those models, as (scan, order), padded with NaN.
    parameters, omega, data, fitted : ndarray
        The rows and frequencies, and the largest channel of the data and of the model as (rows, frequency). If the
        responses have their own frequencies, `omega` has that shape too, and all three are padded with NaN.
    """

    order: int
    parameter_order: int | tuple[int, ...]
    order_reason: str
    error: float
    held_out_error: float | None
    singular_values: Array
    parameter_singular_values: tuple[Array, ...]
    scan: Array
    unstable: Array
    poles: Array
    parameters: Array
    omega: Array
    data: Array
    fitted: Array
    dt: Timebase
    held_out_errors: tuple[float | None, ...] = ()
    logarithmic: tuple[bool, ...] = ()

    @property
    def is_stable(self) -> bool:
        """Whether every pole lies strictly on the stable side, at every row of the `scan`."""
        return not self.unstable.any() and all_stable(self.poles[np.isfinite(self.poles)], self.dt)

    @property
    def stability(self) -> str:
        """Where in the range the model is unstable."""
        if self.is_stable:
            return "stable across the range"
        if not self.unstable.any():
            return "poles on the stability boundary, none beyond"
        if self.scan.shape[1] > 1:
            box = ", ".join(
                f"p[{k}] in {column.min():.4g} to {column.max():.4g}"
                for k, column in enumerate(self.scan[self.unstable].T)
            )
            return f"unstable on {percent(float(self.unstable.mean()))} of the range, within {box}"
        # The first index of each unstable stretch, and the one after its last.
        edges = np.flatnonzero(np.diff(np.r_[False, self.unstable, False])).reshape(-1, 2)
        return "unstable for p from " + " and from ".join(
            f"{self.scan[a, 0]:.4g} to {self.scan[b - 1, 0]:.4g}" for a, b in edges
        )

    def _title(self) -> str:
        count = len(self.omega) if self.omega.ndim == 1 else f"up to {self.omega.shape[1]}"
        return (
            f"Parametric model from {count} frequencies by {len(self.parameters)} parameter values "
            f"({time_base(self.dt)})"
        )

    def _rows(self) -> list[tuple[str, str | None]]:
        names = ["p"] if self.scan.shape[1] == 1 else [f"p[{k}]" for k in range(self.scan.shape[1])]
        logarithms = [name for name, logarithmic in zip(names, self.logarithmic, strict=False) if logarithmic]
        held_out = percent(self.held_out_error)
        if len(self.held_out_errors) > 1:
            errors = zip(self.held_out_errors, names, strict=True)
            held_out = ", ".join(f"{percent(error) or 'unknown'} in {name}" for error, name in errors)
        return [
            ("orders", f"{self.order} in frequency, {self.parameter_order} in the parameters: {self.order_reason}"),
            ("rational in", f"the logarithm of {' and '.join(logarithms)}" if logarithms else None),
            ("error", percent(self.error)),
            ("held-out error", held_out),
            ("stability", self.stability),
        ]

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """Responses across the range, the pole paths, and the singular values in frequency and in the parameters.

        If the data fills no grid, the error of each response takes the place of the last.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("gz;fp", self._title(), (12, 8))
        self._draw_responses(axes["g"], unit)
        self._draw_pole_paths(fig, axes["z"], unit)
        panels.singular_values(axes["f"], self.singular_values, self.order, "Singular values in frequency")
        if self.parameter_singular_values:
            self._draw_parameter_singular_values(axes["p"])
        else:
            self._draw_errors(axes["p"])
        return layout.finish(fig)

    def _draw_responses(self, axes: Axes, unit: layout.Unit) -> None:
        grids = np.broadcast_to(self.omega, self.data.shape)
        rows = np.unique(np.linspace(0, len(self.parameters) - 1, MAX_CURVES).astype(int))
        for k, colour in zip(rows, plt.colormaps["viridis"](np.linspace(0, 0.9, len(rows))), strict=True):
            keep = panels.shown(grids[k][np.isfinite(grids[k])])
            frequency = grids[k, keep] / unit.size
            label = f"p = {listed(self.parameters[k])}"
            axes.plot(frequency, panels.decibels(self.data[k, keep]), color=colour, **panels.DATA)
            axes.plot(frequency, panels.decibels(self.fitted[k, keep]), color=colour, linewidth=1, label=label)
        axes.set(ylabel="Magnitude [dB]", title="Data (dots) and model")
        panels.frequency_axis(axes, np.unique(grids[np.isfinite(grids)]), unit)

    def _draw_pole_paths(self, fig: Figure, axes: Axes, unit: layout.Unit) -> None:
        # This also drops the padding, which is NaN.
        inside = plane.within_reach(self.poles, np.nanmax(self.omega), discrete=bool(self.dt))
        poles = plane.in_unit(self.poles[inside], unit, discrete=bool(self.dt))
        first_parameter = np.broadcast_to(self.scan[:, :1], inside.shape)[inside]
        plane.boundary(axes, poles, unit, discrete=bool(self.dt))
        dots = axes.scatter(poles.real, poles.imag, c=first_parameter, s=8)
        fig.colorbar(dots, ax=axes, label="p" if self.scan.shape[1] == 1 else "p[0]")
        axes.set_title("Pole paths")

    def _draw_errors(self, axes: Axes) -> None:
        errors = [
            relative_error(fitted[np.isfinite(data)], data[np.isfinite(data)])
            for fitted, data in zip(self.fitted, self.data, strict=True)
        ]
        axes.semilogy(self.parameters[:, 0], np.maximum(errors, panels.LOWEST), "o", markersize=4)
        name = "p" if self.scan.shape[1] == 1 else "p[0]"
        axes.set(xlabel=name, ylabel="Relative error", title="Error of each response")

    def _draw_parameter_singular_values(self, axes: Axes) -> None:
        degrees = np.atleast_1d(self.parameter_order)
        first, *others = self.parameter_singular_values
        panels.singular_values(axes, first, int(degrees[0]), "Singular values in the parameter")
        for k, values in enumerate(others, 1):
            axes.semilogy(
                np.arange(1, len(values) + 1),
                np.maximum(values, panels.LOWEST),
                ".-",
                color=f"C{k + 1}",
                label=f"p[{k}], order {degrees[k]}",
            )
