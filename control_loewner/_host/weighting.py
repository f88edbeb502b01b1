"""The `weights` argument as the ``w`` of the cost ``sum |w (model - data)|^2``.

The sum runs over outputs, inputs and samples. With independent Gaussian noise, ``w = 1 / standard deviation`` gives the
maximum-likelihood fit (Pintelon and Schoukens 2012, "System identification: a frequency domain approach").

If a known `factor` ``K`` is divided out of the data, ``w (model - data) = w K (rest - data / K)``. So the rest is
fitted with the weights ``w |K|``, and the cost is the same as if the factor had not been named.
"""

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._numerics.data.variance import regularised_variance
from .._numerics.data.weights import Weights
from .._numerics.linalg.arrays import Array, abs2
from . import checks, systems
from .samples import Samples, as_samples

#: Relative weights treat values below this fraction of the largest as if they had that size. Empirical.
SMALLEST = 1e-10
#: A measured variance is replaced by a product of output, input and frequency factors, which makes a MIMO fit much
#: cheaper, if that raises the variance of the estimate by no more than this fraction. Empirical.
SEPARABLE_LOSS = 0.15
#: Weights that come from the readings themselves vary with their noise; by more than this fraction, they were meant
#: to tell the readings apart. Empirical.
UNEQUAL = 0.5
#: Two grids share a frequency if they agree to this, relatively: nine digits, as a text file may keep.
SAME_GRID = 1e-9


def as_weights(weights: Any, samples: Samples, factor: Array | None = None) -> tuple[Weights | None, str]:
    """The weights, or None if they are to be estimated, and their description for the report.

    With a `factor` (frequency,), they are for the fit of ``samples.values / factor``.
    """
    weights = systems.native(weights)
    if not isinstance(weights, str):
        values = np.abs(_filter(weights, samples)) if callable(weights) else _array(weights, samples)
        return for_the_rest(Weights.of(_for_each_entry(values, samples)), factor), "given"
    kind = checks.choice("weights", weights, ("auto", "uniform", "relative"))
    if kind == "uniform":
        return for_the_rest(Weights.uniform(samples.values.shape), factor), "uniform"
    if kind == "relative":
        # |K| / |data| = 1 / |data / K|. Dividing first keeps the range of K from reaching the floor SMALLEST.
        return _relative(samples.values if factor is None else samples.values / factor), "relative"
    if samples.variance is None or not samples.variance.any():
        return None, "estimated from the noise"
    variance = regularised_variance(samples.variance, samples.values)
    return for_the_rest(Weights.of(variance**-0.5, loss=SEPARABLE_LOSS), factor), "from the variance of the data"


def for_the_rest(weights: Weights, factor: Array | None) -> Weights:
    """Weights on some data as weights on the data divided by `factor` (frequency,)."""
    if factor is None:
        return weights
    gain = np.abs(factor)
    return replace(weights, local=weights.local * (gain / gain.max()))


def _for_each_entry(values: Array, samples: Samples) -> Array:
    """Given weights as (outputs, inputs, frequency). They must leave something to fit for every output and input."""
    shape = samples.values.shape
    if values.ndim == 3 and not all(size in (1, wanted) for size, wanted in zip(values.shape, shape, strict=True)):
        raise ValueError(f"weights are {values.shape[0]} x {values.shape[1]}, but the data is {shape[0]} x {shape[1]}")
    values = np.broadcast_to(values, shape)
    if np.count_nonzero(values.any(axis=(0, 1))) < 2:
        raise ValueError("weights leave fewer than two samples to fit; make more of them positive")
    for kind, labels, other_axes in (("output", samples.outputs, (1, 2)), ("input", samples.inputs, (0, 2))):
        unweighted = np.flatnonzero(~values.any(axis=other_axes))
        if len(unweighted):
            raise ValueError(
                f"weights are zero throughout for {kind} {labels[unweighted[0]]}, so nothing would determine that "
                f"part of the model; give it some weight, or leave the {kind} out of the data"
            )
    return values


def _relative(values: Array) -> Weights:
    """``1 / |values|`` for (outputs, inputs, frequency) values."""
    size = np.sqrt(abs2(values))
    # An entry that is zero throughout is held to the scale of the others.
    size = np.where(size.any(axis=2, keepdims=True), size, size.max(axis=(0, 1)))
    peak = size.max(axis=2, keepdims=True) if size.any() else 1.0
    return Weights.of(1 / np.maximum(size, SMALLEST * peak))


def _filter(weights: Any, samples: Samples) -> Array:
    """The response of a system, a function or an FRD at the samples, as (rows, columns, frequency)."""
    if isinstance(weights, ct.FrequencyResponseData):
        return on_grid("weights", weights, samples)
    if getattr(weights, "dt", None):
        checks.common_timebase(**{"the data": samples.dt, "weights": weights.dt})
    # A continuous filter is a natural way to shape a discrete fit too, so it keeps its own time base.
    dt = weights.dt if systems.is_system(weights) and not weights.dt else samples.dt
    return as_samples(weights, samples.omega, dt, name="weights").values


def on_grid(name: str, frd: Any, samples: Samples) -> Array:
    """The values of an FRD that must have the frequencies of `samples`."""
    other = as_samples(frd, name=name, least=1)
    place = np.clip(np.searchsorted(other.omega, samples.omega * (1 - SAME_GRID)), 0, len(other.omega) - 1)
    missing = ~np.isclose(other.omega[place], samples.omega, rtol=SAME_GRID, atol=0)
    if missing.any():
        raise ValueError(
            f"{name} has no value at the data's {samples.place(int(np.argmax(missing)))}; "
            "give it on the same grid, or as a model"
        )
    return other.values[..., place]


def _array(weights: Any, samples: Samples) -> Array:
    """An array with one weight for each sample as given, checked and put in the order of `samples`."""
    if weights is None or np.isscalar(weights):
        raise TypeError(f'weights must be "auto", "uniform", "relative", an array or a filter, not {weights!r}')
    values = checks.array("weights", weights, real=True)
    if values.ndim not in (1, 3) or values.shape[-1] != samples.given:
        raise ValueError(
            f"weights have shape {values.shape}, but must have shape ({samples.given},) "
            f"or (outputs, inputs, {samples.given})"
        )
    if (values < 0).any():
        raise ValueError(f"weights must not be negative, as that of sample {np.argwhere(values < 0)[0, -1]} is")
    one, other = samples.merged or (samples.source, samples.source)
    if not np.allclose(values[..., one], values[..., other], rtol=UNEQUAL, atol=0):
        raise ValueError(
            "weights differ between readings at one frequency, which are fitted by their mean; give them the same "
            "weight, or leave a reading out of the data"
        )
    return values[..., samples.source]
