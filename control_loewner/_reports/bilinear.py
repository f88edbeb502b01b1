"""The report of a bilinear fit."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._host.formatting import percent
from .._numerics.linalg.arrays import Array
from .base import Report, all_stable
from .plots import layout, panels, plane


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BilinearReport(Report):
    """What a bilinear fit chose, and how well its transfer functions match.

    Attributes
    ----------
    error : float
        The largest of `errors`, up to one depth beyond the tuples or to a deeper function that is missed.
    errors : ndarray
        Those of the transfer functions of depth 1, 2, ..., each for the worst output or input. Up to one depth beyond
        the tuples they are relative. Deeper ones, and those of a function that is zero, are relative to the linear
        term, at half the input at which a higher term first equals it. None in a file of an older release.
    held_out : bool
        Whether `omega` lies between the frequencies fitted. A table has no values there.
    data, fitted : ndarray
        ``H(s)`` and ``H(s, s)`` of the source and of the model, as (2, frequency); of several channels, the largest.
    """

    order: int
    order_reason: str
    depth: int
    singular_values: Array
    error: float
    held_out: bool
    stability: str
    omega: Array
    data: Array
    fitted: Array
    poles: Array
    errors: Array | None = None

    @property
    def is_stable(self) -> bool:
        """Whether the linear part is asymptotically stable: an integrator or an undamped mode makes this False."""
        return all_stable(self.poles, 0)

    def _title(self) -> str:
        return f"Bilinear model of order {self.order}, from tuples of depth {self.depth}"

    def _rows(self) -> list[tuple[str, str | None]]:
        return [
            ("order", f"{self.order}: {self.order_reason}"),
            ("held-out error" if self.held_out else "error", percent(self.error)),
            ("linear part", self.stability),
        ]

    def plot(self, *, Hz: bool | None = None) -> Figure:
        """The first two transfer functions, the error at each depth, the singular values and the poles.

        Parameters
        ----------
        Hz : bool, optional
            Frequencies in Hz, not rad/s. By default as python-control's setting ``freqplot.Hz`` says.
        """
        unit = layout.frequency_unit(Hz)
        fig, axes = layout.figure("aaabbb;eesszz", self._title())
        labels = (("y",), ("u",))
        for name, title, data, fitted in zip("ab", ("H(s)", "H(s, s)"), self.data, self.fitted, strict=False):
            if not np.nan_to_num(data).any():
                panels.nothing(axes[name], title, "zero" if np.isfinite(data).any() else "not given")
                continue
            panels.bode(
                axes[name], None, self.omega, data[None, None], fitted[None, None], ("source", "model"), labels, unit
            )
            axes[name].set_title(title)
        _depth_errors(axes["e"], self.errors)
        panels.singular_values(axes["s"], self.singular_values, self.order)
        plane.pole_map(axes["z"], self.poles, unit, discrete=False, top=self.omega.max())
        return layout.finish(fig)


def _depth_errors(axes: Axes, errors: Array | None) -> None:
    title = "Error of each function"
    if errors is None:
        panels.nothing(axes, title, "not recorded")
        return
    depths = np.arange(1, len(errors) + 1)
    # Up to 100 %, so that errors at rounding level look as small as they are.
    axes.update_datalim([(1, 1)])
    axes.semilogy(depths, np.maximum(errors, panels.LOWEST), "o")
    axes.set(xlabel="Depth", xticks=depths, ylabel="Relative error", title=title)
