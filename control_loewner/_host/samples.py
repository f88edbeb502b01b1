"""Frequency data as the numerics need it: checked, copied, sorted and one-sided.

A real system has ``H(-jw) = conj(H(jw))``. So a negative frequency is folded onto the positive one, and the response at
DC and at the Nyquist frequency is real.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from scipy.ndimage import median_filter

from .._numerics.linalg.arrays import Array
from . import checks, systems
from .checks import Timebase
from .formatting import counted
from .functions import Function
from .pymor import from_pymor
from .warnings import warn

#: Frequencies this close, relatively, are the same: some thousand roundings. Empirical.
SAME = 1e-12
#: Values at the same frequency that differ by less than this, relatively, are one reading: about the root of eps.
AGREEMENT = 1e-8
#: Two readings conflict if they differ by more than this fraction, and by this many times the noise of that many
#: neighbours. Noise alone can do that to a few, so it takes this share of the repeats to be reported. All empirical.
REPEATABILITY = 0.05
NOISE_LEVELS = 6
NEIGHBOURS = 9
CONFLICTS = 0.2
#: A frequency may pass the Nyquist frequency by this fraction, as one printed to nine digits does.
NYQUIST_SLACK = 1e-9
#: Where the response must be real, an imaginary part passes for noise up to the sum of these fractions of the value
#: and of the peak response. Empirical.
IMAGINARY_OF_VALUE = 0.3
IMAGINARY_OF_PEAK = 0.01


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` (outputs, inputs, frequency) at distinct, rising, non-negative `omega`.

    `source` is each sample's place among the `given` ones, for messages and for arrays that go with them.
    `variance` is that of each value, where the data came with it. `merged` has the places of the given samples that
    were averaged, in pairs.
    """

    omega: Array
    values: Array
    dt: Timebase
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    source: Array
    given: int
    name: str | None = None
    variance: Array | None = None
    merged: tuple[Array, Array] | None = None

    @property
    def period(self) -> float:
        """The sampling period; 0 in continuous time."""
        return checks.period(self.dt)

    @property
    def points(self) -> Array:
        """The values of ``s`` or ``z``."""
        return systems.points_of(self.omega, self.dt)

    def place(self, k: int) -> str:
        """A sample as the user knows it."""
        return f"sample {self.source[k]} (omega = {self.omega[k]:.6g} rad/s)"

    def take(self, keep: Array) -> "Samples":
        """Some of the samples."""
        variance = None if self.variance is None else self.variance[..., keep]
        return replace(
            self, omega=self.omega[keep], values=self.values[..., keep], source=self.source[keep], variance=variance
        )

    def channel(self, i: int, j: int) -> "Samples":
        """Those from input `j` to output `i`."""
        place = np.s_[i : i + 1, j : j + 1]
        variance = None if self.variance is None else self.variance[place]
        return replace(
            self, values=self.values[place], inputs=(self.inputs[j],), outputs=(self.outputs[i],), variance=variance
        )

    def times(self, factor: Array) -> "Samples":
        """The values multiplied by one number for each frequency."""
        variance = None if self.variance is None else self.variance * np.abs(factor) ** 2
        return replace(self, values=self.values * factor, variance=variance)

    def to_frd(self) -> ct.FrequencyResponseData:
        """The data as python-control holds it. It always has a name, without which it cannot be plotted."""
        frd = ct.frd(
            self.values.copy(),
            self.omega.copy(),
            dt=self.dt,
            inputs=list(self.inputs),
            outputs=list(self.outputs),
            name=self.name or "data",
        )
        if self.variance is not None:
            frd.variance = self.variance.copy()
        return frd


def as_samples(data: Any, omega: Any = None, dt: Any = None, *, name: str = "data", least: int = 2) -> Samples:
    """Checked samples of an FRD or, with `omega`, of an array, a system or a function.

    Several readings at one frequency are replaced by their mean.
    """
    samples = _averaged(as_readings(data, omega, dt, name=name))
    if len(samples.omega) < least:
        raise ValueError(
            f"{name} has {counted(len(samples.omega), 'distinct sample')}, but at least {least} are needed"
        )
    return samples


def as_readings(data: Any, omega: Any = None, dt: Any = None, *, name: str = "data") -> Samples:
    """As `as_samples`, but a frequency that was measured more than once keeps each of its readings."""
    data = from_pymor(systems.native(data))
    dt = checks.timebase(dt)
    if isinstance(data, ct.FrequencyResponseList) and len(data) == 1:
        data = data[0]
    omega = _frequencies(name, data, omega)
    dt = _timebase(name, data, dt)
    check_band(omega, dt)
    values = _as_cube(name, _evaluate(name, data, systems.points_of(omega, dt)), len(omega))
    inputs, outputs = labels_of(data, values.shape)
    title = getattr(data, "name", None)
    samples = Samples(
        omega,
        values,
        dt,
        inputs,
        outputs,
        source=np.arange(len(omega)),
        given=len(omega),
        name=title if isinstance(title, str) and not systems.is_generic(title) else None,
        variance=_variance(name, data, values.shape),
    )
    _check_finite(name, samples)
    samples = _without_copies(_one_sided(samples))
    _check_repeats(name, samples, is_mirrored=omega[samples.source] < 0)
    _make_ends_real(name, samples)
    return samples


def _frequencies(name: str, data: Any, omega: Any) -> Array:
    """Those of an FRD, or else the argument."""
    if isinstance(data, ct.FrequencyResponseData):
        if omega is not None:
            raise ValueError(f"{name} is an FRD and has its own frequencies; leave omega out")
        omega = data.omega
    elif omega is None:
        kind = "a FrequencyResponseData; for an array, a system or a function, pass the frequencies as omega"
        hint = "; to read a file, use read_frd" if isinstance(data, str) or hasattr(data, "__fspath__") else ""
        raise TypeError(f"{name} is a {type(data).__name__}, but must be {kind}{hint}")
    return checks.vector("omega", omega)


def _timebase(name: str, data: Any, dt: Timebase) -> Timebase:
    """The time base that the data and the argument share. An array or a function is continuous by default."""
    if not hasattr(data, "dt"):
        return 0 if dt is None else dt
    both_stated = dt is not None and data.dt is not None
    if isinstance(data, ct.FrequencyResponseData) and both_stated and checks.period(dt) != checks.period(data.dt):
        raise ValueError(
            f"dt={dt} contradicts the time base of {name}, dt={data.dt}; "
            f"if the response is that of a system with dt={dt}, pass ct.frd({name}.frdata, {name}.omega, dt={dt})"
        )
    return checks.common_timebase(**{name: data.dt, "the argument": dt})


def _variance(name: str, data: Any, shape: tuple[int, ...]) -> Array | None:
    variance = getattr(data, "variance", None)
    if variance is None:
        return None
    if np.shape(variance) != shape:
        raise ValueError(f"{name}.variance has shape {np.shape(variance)}, but must have that of the response, {shape}")
    return checks.array(f"{name}.variance", variance, real=True)


def labels_of(source: Any, shape: Sequence[int]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The input and output labels of `source`, or python-control's defaults if it lacks a full set."""

    def labels(attribute: str, letter: str, count: int) -> tuple[str, ...]:
        own = tuple(getattr(source, attribute, None) or ())
        return own if len(own) == count else tuple(f"{letter}[{k}]" for k in range(count))

    return labels("input_labels", "u", shape[1]), labels("output_labels", "y", shape[0])


def safe_labels(found: Sequence[str] | None, default: tuple[str, ...]) -> tuple[str, ...]:
    """Names that python-control accepts: without dots, and all different."""
    names = [name.replace(".", "_").strip() or own for name, own in zip(found or default, default, strict=True)]
    labels = [name if names.count(name) == 1 else f"{name}_{k}" for k, name in enumerate(names)]
    if len(set(labels)) < len(labels):
        labels = [f"{name}_{k}" for k, name in enumerate(names)]
    return tuple(labels)


def check_band(omega: Array, dt: Timebase) -> None:
    """Refuse frequencies that a discrete system would alias."""
    beyond = np.abs(omega) * checks.period(dt) > np.pi * (1 + NYQUIST_SLACK)
    if beyond.any():
        k = int(np.argmax(beyond))
        raise ValueError(
            f"sample {k} (omega = {omega[k]:.6g} rad/s) is past the Nyquist frequency, "
            f"{np.pi / checks.period(dt):.6g} rad/s for dt={dt}; drop the samples above it, or check dt and the unit "
            "of omega"
        )


def _evaluate(name: str, data: Any, points: Array) -> Any:
    """The values of `data` at `points`, not yet checked."""
    if isinstance(data, ct.FrequencyResponseData):
        return data.frdata
    if systems.is_system(data):
        return systems.response(systems.as_system(name, data), points)
    if isinstance(data, ct.InputOutputSystem | ct.TimeResponseData):
        raise TypeError(
            f"{name} is a {type(data).__name__}, which has no frequency response; for time records use fit_time"
        )
    if hasattr(data, "response_at"):
        return data.response_at(points)
    return Function(data)(points) if callable(data) else data


def _as_cube(name: str, values: Any, count: int) -> Array:
    values = checks.numeric(name, values).astype(complex, copy=False)
    if values.ndim not in (1, 3) or values.shape[-1] != count or not values.size:
        raise ValueError(
            f"{name} has shape {values.shape}, but omega has {count} frequencies: "
            f"it must have shape ({count},) or (outputs, inputs, {count})"
        )
    return values if values.ndim == 3 else values[None, None]


def _check_finite(name: str, samples: Samples) -> None:
    bad = np.flatnonzero(~np.isfinite(samples.values).all(axis=(0, 1)))
    if len(bad):
        others = f", nor at {len(bad) - 1} more" if len(bad) > 1 else ""
        cause = "; an integrator has no value at DC" if samples.omega[bad[0]] == 0 else ""
        raise ValueError(
            f"{name} is not finite (NaN or infinite) at {samples.place(int(bad[0]))}{others}{cause}; leave such "
            "samples out"
        )


def _one_sided(samples: Samples) -> Samples:
    """Sorted, with negative frequencies folded over."""
    values = np.where(samples.omega < 0, samples.values.conj(), samples.values)
    nyquist = np.pi / samples.period if samples.period else np.inf
    omega = np.minimum(np.abs(samples.omega), nyquist)
    return replace(samples, omega=omega, values=values).take(np.argsort(omega, kind="stable"))


def _repeats(samples: Samples) -> tuple[Array, Array]:
    """The sorted samples whose frequency the next one has too, and by how much each entry differs from that."""
    repeats = np.flatnonzero(np.diff(samples.omega) <= SAME * samples.omega[1:])
    return repeats, np.abs(samples.values[..., repeats] - samples.values[..., repeats + 1])


def _without_copies(samples: Samples) -> Samples:
    """Without the samples that only say again what the one before them says."""
    size = np.abs(samples.values).max(axis=(0, 1))
    repeats, gaps = _repeats(samples)
    copies = repeats[gaps.max(axis=(0, 1)) <= AGREEMENT * size[repeats] + SAME * size.max()]
    return samples.take(np.delete(np.arange(len(samples.omega)), copies + 1))


def _check_repeats(name: str, samples: Samples, is_mirrored: Array) -> None:
    """Readings at one frequency may differ by noise. If they differ by more, they are not of one real system."""
    repeats, gaps = _repeats(samples)
    if not len(repeats):
        return
    once = np.delete(samples.values, repeats + 1, axis=2)
    noise = np.zeros(once.shape)
    if once.shape[2] > 4:
        # The fourth difference of white noise has 70 times its variance, and little of a smooth response.
        rough = np.pad(np.abs(np.diff(once, 4)) / np.sqrt(70), ((0, 0), (0, 0), (2, 2)), mode="reflect")
        noise = median_filter(rough, size=(1, 1, NEIGHBOURS), mode="mirror")
    size = np.abs(samples.values[..., repeats]).max(axis=(0, 1))
    allowed = np.maximum(NOISE_LEVELS * noise[..., repeats - np.arange(len(repeats))], REPEATABILITY * size)
    conflicts = repeats[(gaps > allowed).any(axis=(0, 1))]
    if len(conflicts) <= CONFLICTS * len(repeats):
        return
    k = conflicts[0]
    where = f"{samples.place(k)} and {samples.place(k + 1)} are at the same frequency but differ"
    if is_mirrored[k] != is_mirrored[k + 1]:
        raise ValueError(
            f"{name} has conflicting duplicates: {where}, and a negative frequency must hold the conjugate; drop one"
        )
    more = f", as do {len(conflicts) - 1} more" if len(conflicts) > 1 else ""
    warn(
        f"{name} has conflicting duplicates: {where} by more than noise{more}. A fit takes their mean; if they are "
        "of different plants or conditions, keep them apart"
    )


def _averaged(samples: Samples) -> Samples:
    """Sorted samples with each frequency once, at the mean of its readings, which is what least squares fits."""
    repeats, _ = _repeats(samples)
    if not len(repeats):
        return samples
    firsts = np.delete(np.arange(len(samples.omega)), repeats + 1)
    counts = np.diff(firsts, append=len(samples.omega))
    variance = None if samples.variance is None else np.add.reduceat(samples.variance, firsts, axis=2) / counts**2
    means = np.add.reduceat(samples.values, firsts, axis=2) / counts
    merged = (samples.source[repeats], samples.source[repeats + 1])
    return replace(samples.take(firsts), values=means, variance=variance, merged=merged)


def _make_ends_real(name: str, samples: Samples) -> None:
    """Drop the imaginary part at DC and at the Nyquist frequency, in place."""
    peak = np.abs(samples.values).max()
    at_nyquist = np.abs(samples.omega * samples.period - np.pi) < SAME
    for k in np.flatnonzero((samples.omega == 0) | at_nyquist).tolist():
        value = samples.values[..., k]
        if np.abs(value.imag).max() > IMAGINARY_OF_VALUE * np.abs(value).max() + IMAGINARY_OF_PEAK * peak:
            warn(f"{name} is complex at {samples.place(k)}, where a real system is real; its imaginary part is ignored")
        samples.values[..., k] = value.real
