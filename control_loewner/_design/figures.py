"""The classical figures of a stable loop: margins, bandwidth and noise gain.

python-control has them for SISO models. Here they come from a frequency response, so they serve for data and for MIMO
loops too. A figure is infinite if the loop has no such crossing, and NaN if there may be one outside the data's band.

The balanced disk margin is ``1 / max mu(S - I / 2)`` (Seiler, Packard and Gahinet 2020, "An introduction to disk
margins").
"""

from typing import NamedTuple

import numpy as np

from .._numerics.hinf.mu import peak_mu
from .._numerics.linalg.arrays import TINY, Array
from .._numerics.lti.feedback import sensitivity, spectral_norms
from .._numerics.lti.grid import OVERHANG, frequency_grid
from .loop import Loop, MeasuredLoop, ModelLoop
from .plant import LEVEL, MeasuredPlant

#: The gain at the bandwidth, relative to that at DC: -3 dB, as in python-control.
BANDWIDTH_GAIN = 10 ** (-3 / 20)

# The other constants are empirical.
#: At an end of the grid, a response has reached its limit if its logarithm changes by less than this in one step.
CONSTANT = 1e-4
#: There it lies on the negative real axis if the cosine of its phase is below this.
NEGATIVE_COSINE = -0.99
#: Phase crossings at a smaller logarithm of the gain come from rounding, or from poles that stand for infinite ones.
MIN_LOG_GAIN = -12
#: This far above its fastest pole, a controller's gain has reached its limit to 1e-4.
BEYOND = 100.0


class Margins(NamedTuple):
    """As in `Performance`."""

    gain: float = np.nan
    phase: float = np.nan
    modulus: float = np.nan
    disk: float = np.nan


def margins(loop: Loop, S: Array, omega: Array) -> Margins:
    """From `S` as (frequency, outputs, outputs). For gain and phase, the worst with one loop broken at a time."""
    # With the other loops closed, output i sees the loop gain 1 / S_ii - 1.
    diagonal = np.diagonal(S, axis1=1, axis2=2).T
    channels = (1 - diagonal) / (diagonal + TINY)
    gains = np.array([_gain_margin(loop, channel, omega) for channel in channels])
    phases = np.array([_phase_margin(loop, channel, omega) for channel in channels])
    # Above the band of data, S tends to I.
    mu = max(peak_mu(S - np.eye(len(channels)) / 2), TINY if _sees_all_high_frequencies(loop) else 0.5)
    return Margins(float(gains[nearest_to_one(gains)]), float(phases.min()), float(1 / spectral_norms(S).max()), 1 / mu)


def nearest_to_one(gains: Array) -> int:
    """The index of the worst gain margin. One that lies outside the band must not hide one that is known."""
    distances = np.abs(np.log(gains))
    return int(np.nanargmin(distances) if np.isfinite(distances).any() else np.argmax(distances))


def _gain_margin(loop: Loop, channel: Array, omega: Array) -> float:
    """The factor nearest to 1 that puts the scalar loop gain `channel` on -1."""
    size = np.log(np.abs(channel) + TINY)
    phase = np.unwrap(np.angle(channel))
    on_negative_axis = np.cos(_crossings(np.sin(phase), phase)) < 0
    sizes = list(_crossings(np.sin(phase), size)[on_negative_axis])
    # At DC, at the Nyquist frequency and at infinity the response is real without crossing the axis.
    reaches_dc = abs(size[1] - size[0]) < CONSTANT
    reaches_nyquist = np.isclose(omega[-1] * loop.period, np.pi, rtol=1e-3)
    reaches_infinity = isinstance(loop, ModelLoop) and abs(size[-1] - size[-2]) < CONSTANT
    for end, is_real in ((0, reaches_dc), (-1, reaches_nyquist or reaches_infinity)):
        if is_real and np.cos(phase[end]) < NEGATIVE_COSINE:
            sizes.append(size[end])
    sizes = [found for found in sizes if found > MIN_LOG_GAIN]
    if sizes:
        return float(np.exp(-min(sizes, key=abs)))
    return np.inf if _sees_all_high_frequencies(loop) else np.nan


def _phase_margin(loop: Loop, channel: Array, omega: Array) -> float:
    """The least phase shift, in degrees, that puts the scalar loop gain `channel` on -1."""
    size = np.log(np.abs(channel) + TINY)
    phases = _crossings(size, np.unwrap(np.angle(channel)))
    if len(phases):
        return float(np.degrees(np.abs(np.angle(-np.exp(1j * phases)))).min())
    levelled = abs(size[1] - size[0]) < LEVEL * np.log(omega[1] / omega[0])
    return np.inf if isinstance(loop, ModelLoop) or levelled else np.nan


def bandwidth(loop: Loop, gain: Array, omega: Array) -> float:
    """Where the closed loop's `gain` first falls 3 dB below its value at low frequency."""
    level = gain[0]
    if isinstance(loop, MeasuredLoop):
        # At the bottom of the band the closed loop may be on its way up to a peak, or down already.
        S = loop.sensitivity(omega[:1] / 10**OVERHANG)
        level = spectral_norms(np.eye(loop.plant.shape[0]) - S)[0]
    with np.errstate(over="ignore"):
        excess = gain / (level + TINY) - BANDWIDTH_GAIN
    if excess[0] <= 0:
        return np.inf if isinstance(loop, ModelLoop) else np.nan
    if len(found := _crossings(excess, omega)):
        return float(found[0])
    return np.inf if _sees_all_high_frequencies(loop) else np.nan


def _sees_all_high_frequencies(loop: Loop) -> bool:
    return isinstance(loop, ModelLoop) or loop.covers_circle


def _crossings(level: Array, values: Array) -> Array:
    """`values` where `level` passes through zero, by linear interpolation."""
    k = np.flatnonzero(np.diff(level > 0))
    return values[k] + (values[k + 1] - values[k]) * level[k] / (level[k] - level[k + 1])


def fastest_rate(gain: Array, omega: Array) -> float:
    """The last frequency at which the `gain` is 3 dB below its first value; the middle of the grid if there is none."""
    found = _crossings(gain - BANDWIDTH_GAIN * gain[0], omega)
    return float(found[-1] if len(found) else omega[len(omega) // 2])


def above_band(loop: Loop) -> tuple[Array, Array]:
    """Frequencies above the band of a measured plant, and the gain of ``K S`` there; none for a measured controller.

    The loop gain has fallen off there, so ``K S`` is near ``K`` whatever the plant does.
    """
    if not isinstance(loop, MeasuredLoop) or isinstance(loop.controller, MeasuredPlant):
        return np.zeros(0), np.zeros(0)
    top = loop.band[1]
    poles = loop.controller.poles
    end = np.pi / loop.period if loop.period else BEYOND * np.abs(poles).max(initial=top)
    omega = frequency_grid(poles, loop.period, (top, max(end, top)))[1:]
    if not len(omega):
        return omega, omega
    K = loop.controller.response(omega)
    return omega, spectral_norms(K @ sensitivity(loop.plant.continued(omega), K))
