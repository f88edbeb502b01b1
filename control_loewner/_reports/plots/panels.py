"""The panels from which the reports' figures are put together.

Responses are (outputs, inputs, frequency). The constants here are empirical, and affect only how a figure looks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._numerics.data.frequency_data import spread_indices
from ..._numerics.linalg.arrays import TINY, Array
from . import ticks
from .layout import Unit, plain

#: Curves drawn in one panel, and points drawn of one curve.
MAX_CHANNELS = 4
MAX_POINTS = 4000
#: The ratio of the highest frequency to the lowest above which their axis is logarithmic.
WIDE_BAND = 5
#: Singular values and errors are drawn no lower than this, so that an exact zero shows on a logarithmic axis.
LOWEST = 1e-18
#: An axis of gain or phase spans at least this many dB or degrees, so that rounding does not look like dynamics.
LEAST_SPAN = 0.1
#: Bands and error bars reach this many standard deviations.
DEVIATIONS = 2
UNCERTAINTY = f"± {DEVIATIONS} std"
#: The style of bands, and of measured points.
BAND: dict[str, Any] = {"alpha": 0.3, "linewidth": 0}
DATA: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 4, "alpha": 0.45}


def decibels(values: Array) -> Array:
    """Magnitude in dB; a zero leaves a gap."""
    size = np.abs(values)
    return 20 * np.log10(np.where(size > 0, size, np.nan))


def _is_wide(omega: Array) -> bool:
    positive = omega[omega > 0]
    return len(positive) > 0 and positive.max() > WIDE_BAND * positive.min()


def shown(omega: Array) -> Array:
    """The indices of the samples to draw: at most `MAX_POINTS`, and no DC sample on a logarithmic axis."""
    drawable = np.flatnonzero(omega > 0) if _is_wide(omega) else np.arange(len(omega))
    return drawable[spread_indices(omega[drawable], MAX_POINTS)]


def frequency_axis(axes: Axes, omega: Array, unit: Unit) -> None:
    """Logarithmic, unless the band is narrow."""
    axes.set(xlabel=f"Frequency [{unit.name}]", xscale="log" if _is_wide(omega) else "linear")


def widen(axes: Axes) -> None:
    """Make the vertical axis span at least `LEAST_SPAN`."""
    low, high = axes.get_ylim()
    if high - low < LEAST_SPAN:
        axes.set_ylim((low + high - LEAST_SPAN) / 2, (low + high + LEAST_SPAN) / 2)


def channels(values: Array, outputs: Sequence[str], inputs: Sequence[str]) -> list[tuple[int, int, str]]:
    """The output and input index of the largest few channels, and the ending that tells their labels apart."""
    size = np.nan_to_num(np.abs(values)).sum(axis=2)
    largest = np.sort(np.argsort(-size, axis=None, kind="stable")[:MAX_CHANNELS])
    pairs = zip(*np.unravel_index(largest, size.shape), strict=True)
    return [(i, j, "" if size.size == 1 else plain(f", {inputs[j]} to {outputs[i]}")) for i, j in pairs]


def colours(k: int, count: int) -> tuple[str, str]:
    """The colours of data and model for channel `k` of `count`: one for each channel, or two if there is only one."""
    return (f"C{k}", f"C{k}") if count > 1 else ("C0", "C1")


def bode(
    gain: Axes,
    phase: Axes | None,
    omega: Array,
    data: Array,
    model: Array,
    names: tuple[str, str],
    labels: tuple[Sequence[str], Sequence[str]],
    unit: Unit,
    std: Array | None = None,
) -> None:
    """`data` as dots and `model` as lines, with the (outputs, inputs) `labels`.

    `std` is the deviation of the model at the samples that are `shown`, and is drawn as a band.
    """
    data_name, model_name = names
    keep = shown(omega)
    frequency = omega[keep] / unit.size
    drawn = channels(data, *labels)
    for k, (i, j, ending) in enumerate(drawn):
        dots, line = colours(k, len(drawn))
        gain.plot(frequency, decibels(data[i, j, keep]), color=dots, label=data_name if k == 0 else None, **DATA)
        gain.plot(frequency, decibels(model[i, j, keep]), color=line, linewidth=1.2, label=model_name + ending)
        if phase is not None:
            # The data's phase is unwrapped along the model's, which noise does not throw off.
            angle = _unwrapped(model[i, j, keep])
            offset = np.angle(data[i, j, keep] * np.exp(-1j * angle))
            phase.plot(frequency, np.degrees(angle + offset), color=dots, **DATA)
            phase.plot(frequency, np.degrees(angle), color=line, linewidth=1.2)
    total = data[..., 0].size
    title = f"{data_name.capitalize()} and {model_name}"
    if total > len(drawn):
        title += f": the largest {len(drawn)} of {total} channels"
    gain.set(ylabel="Magnitude [dB]", title=title)
    frequency_axis(gain, omega, unit)
    widen(gain)
    if phase is None:
        return
    phase.set_ylabel("Phase [deg]")
    frequency_axis(phase, omega, unit)
    widen(phase)
    if std is not None:
        for k, (i, j, _) in enumerate(drawn):
            _, colour = colours(k, len(drawn))
            label = UNCERTAINTY if k == 0 else None
            gain_band(gain, frequency, model[i, j, keep], DEVIATIONS * std[i, j], colour, label)
            _phase_band(phase, frequency, model[i, j, keep], DEVIATIONS * std[i, j], colour)


def _unwrapped(values: Array) -> Array:
    return np.unwrap(np.nan_to_num(np.angle(values)))


def gain_band(axes: Axes, frequency: Array, model: Array, radius: Array, colour: str, label: str | None) -> None:
    """The gains within `radius` of the `model`. A disc that holds 0 has no least gain, so the axes cut it off."""
    axes.set_ylim(axes.get_ylim())
    lowest = np.maximum(decibels(np.maximum(np.abs(model) - radius, TINY)), axes.get_ylim()[0])
    axes.fill_between(frequency, lowest, decibels(np.abs(model) + radius), label=label, color=colour, **BAND)


def _phase_band(axes: Axes, frequency: Array, model: Array, radius: Array, colour: str) -> None:
    """The phases within `radius` of the `model`, ``arg H ± arcsin(r / |H|)``. A disc that holds 0 has every phase."""
    size = np.abs(model)
    turn = np.where(radius < size, np.arcsin(np.minimum(radius, size) / np.maximum(size, TINY)), np.pi)
    angle = _unwrapped(model)
    axes.set_ylim(axes.get_ylim())
    axes.fill_between(frequency, np.degrees(angle - turn), np.degrees(angle + turn), color=colour, **BAND)


def error(axes: Axes, omega: Array, data: Array, model: Array, unit: Unit, std: Array | None) -> None:
    """The size of the data, of the error and of the band that `bode` draws for `std`, over all channels."""
    keep = shown(omega)
    frequency = omega[keep] / unit.size
    size = np.linalg.norm(data[..., keep], axis=(0, 1))
    misfit = np.linalg.norm(data[..., keep] - model[..., keep], axis=(0, 1))
    axes.plot(frequency, decibels(size), color="0.6", label="data")
    axes.plot(frequency, decibels(misfit), "C3", linewidth=0.8, label="error")
    if std is not None:
        level = DEVIATIONS * np.linalg.norm(std, axis=(0, 1))
        axes.plot(frequency, decibels(level), "k--", linewidth=1, label=f"{DEVIATIONS} std of the model")
    axes.set(ylabel="Magnitude [dB]", title="Error")
    frequency_axis(axes, omega, unit)


def singular_values(axes: Axes, values: Array, order: int, title: str = "Singular values") -> None:
    """The decay, with the order marked."""
    if not len(values):
        nothing(axes, title, "none")
        return
    values = values[: max(3 * order, 30)]
    axes.semilogy(np.arange(1, len(values) + 1), np.maximum(values, LOWEST), ".-", linewidth=0.8)
    axes.axvline(order + 0.5, color="C1", linestyle="--", label=f"order {order}")
    ticks.space(axes.xaxis, integer=True)
    axes.set(xlabel="Index", ylabel="Relative to the largest", title=title)


def nothing(axes: Axes, title: str, word: str) -> None:
    """A panel with one `word` in place of a plot."""
    axes.set(title=title, xticks=[], yticks=[])
    axes.text(0.5, 0.5, word, color="0.4", horizontalalignment="center", transform=axes.transAxes)


def order_errors(axes: Axes, orders: Array, errors: Array, order: int) -> None:
    """The error of a fit of each order, with the chosen `order` marked."""
    axes.semilogy(orders, np.maximum(errors, LOWEST), ".-", linewidth=0.8)
    axes.axvline(order, color="C1", linestyle="--", label=f"order {order}")
    ticks.space(axes.xaxis, integer=True)
    axes.set(xlabel="Order", ylabel="Weighted relative error", title="Error against order")
