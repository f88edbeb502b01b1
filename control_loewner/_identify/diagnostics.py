"""The report and the warnings of a frequency-domain fit.

The numerics return facts in a `FitResult`. Here they are compared with what was asked and put into words. Nothing here
changes a model, and no decision is ever read back from the words.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from .._host.formatting import counted, listed, percent
from .._host.samples import Samples
from .._numerics.data.variance import MIN_SAMPLES, difference_variance
from .._numerics.frequency.options import FitOptions
from .._numerics.frequency.result import FitResult
from .._numerics.linalg.arrays import Array, abs2, relative_error, running_mean
from .._numerics.lti.decompose import unstable_poles
from .._numerics.lti.domain import Domain, classify_poles, to_s_plane
from .._numerics.lti.realization import Realization
from .._reports.fit import FitReport
from . import messages

AnyFitReport = TypeVar("AnyFitReport", bound=FitReport)

# These thresholds are empirical. They decide only which warnings are given.
#: A fit with a larger relative error than this explains too little to pass without a warning.
POOR = 0.3
#: A relative error below this counts as an exact match.
NEGLIGIBLE = 1e-6
#: Data still rises if its last sample is `RISE` times its size at the fraction `BELOW_TOP` of the last frequency.
#: That is a slope of 8 dB a decade, where a polynomial part has at least 20.
RISE = 1.15
BELOW_TOP = 0.7
#: A model forced to be stable is suspect if its error exceeds both this multiple of the noise and `NOTICEABLE`.
ABOVE_NOISE = 5
NOTICEABLE = 0.01
#: A slow pole passes for an integrator if it changes the data by less than this many times the noise.
INTEGRATOR_DEVIATIONS = 3
#: Noise, even smoothed over many lines, is not this many times the scatter of the magnitude, in mean square.
NOT_NOISE = 300.0

#: Each `StopReason` in words.
REASONS = {
    "given": "as asked",
    "rank": "the rank of the Loewner matrix, which a gap in its singular values marks",
    "rounding": "more states would only fit rounding errors",
    "accurate": "enough for an error below 1e-6; tol can ask for more",
    "tol": "the lowest found that meets tol",
    "noise": "more states would gain no more than noise does",
    "few": "the lowest that comes near the samples, which are too few to tell noise from dynamics",
    "limit": 'the limit set by "loewner.max_order"',
    "effort": "the highest reached within the limit on effort",
}


def report_on(
    kind: type[AnyFitReport],
    samples: Samples,
    model: Realization,
    *,
    fitted: Array | None = None,
    error: float | None = None,
    other_error: float | None = None,
    **fields: Any,
) -> AnyFitReport:
    """A report of this `kind`, with all that follows from the samples and a model in ``s`` or ``z``.

    `fitted` (outputs, inputs, frequency) and `error` default to the model's response and its unweighted error.
    `other_error` is as for `stability_of`. `fields` are those that only the method knows.
    """
    if fitted is None:
        fitted = model.response(samples.points)
    if error is None:
        error = relative_error(fitted, samples.values)
    # A pole at the frequency p turns the phase at the bottom of the band by p / omega.
    slowest = samples.omega[0] * min(INTEGRATOR_DEVIATIONS * (fields.get("noise_level") or 0.0), 0.1)
    return kind(
        order=model.order,
        error=error,
        stability=stability_of(model, samples.period, other_error, slowest),
        omega=samples.omega,
        data=samples.values,
        fitted=fitted,
        poles=model.poles(),
        dt=samples.dt,
        inputs=samples.inputs,
        outputs=samples.outputs,
        **fields,
    )


def describe(samples: Samples, options: FitOptions, result: FitResult, method: str, weights: str) -> FitReport:
    """The report on `result`, with the warnings that are due but not yet raised."""
    return report_on(
        FitReport,
        samples,
        result.model,
        fitted=result.fitted,
        error=result.error,
        other_error=result.other_error,
        method=method,
        order_reason=REASONS[result.stop_reason],
        singular_values=result.singular_values,
        held_out_error=result.held_out,
        noise_level=result.noise,
        weights=weights if result.refined else None,
        refined=result.refined,
        wild=samples.omega[result.outliers],
        unresolved=result.unresolved,
        gain_fault=result.gain_fault,
        estimate=result.estimate,
        warnings=(
            *_order_warnings(options, result),
            *_accuracy_warnings(options, result),
            *_degree_warnings(result),
            *_data_warnings(samples, result),
            *_growth_warnings(samples, result),
            *_stability_warnings(options, result),
            *_misfit_warnings(samples, options, result),
            *_validation_warnings(result),
        ),
    )


def unstable_poles_of(model: Realization, period: float) -> Array:
    """The poles of a model in ``s`` or ``z`` that lie beyond the stability boundary, in that variable."""
    domain = Domain(period)
    poles = unstable_poles(domain.adopt(model), domain)
    return poles + 1 if period else poles


def stability_of(model: Realization, period: float, other_error: float | None = None, slowest: float = 0.0) -> str:
    """The stability of a model in ``s`` or ``z``, in words.

    `other_error` is that of the best stable model if this one is unstable, and the other way round. Poles below
    the frequency `slowest` may be integrators.
    """
    unstable = len(unstable_poles_of(model, period))
    if unstable:
        verdict = counted(unstable, "unstable pole")
        other = "stable"
    else:
        # Rounding may move a repeated pole on the boundary to either side, so those that seem unstable count too.
        marginal = int(np.sum(classify_poles(model.poles(), period) <= 0))
        if marginal:
            return f"{counted(marginal, 'pole')} on the stability boundary, none beyond"
        verdict = "stable"
        other = "unstable"
        slow = int(np.sum(np.abs(to_s_plane(model.poles(), period)) < slowest))
        if slow:
            return f"stable, but the data cannot tell {counted(slow, 'pole')} far below the band from an integrator"
    if other_error is None:
        return verdict
    return f"{verdict}; the best {other} model found has error {percent(other_error)}"


def _order_warnings(options: FitOptions, result: FitResult) -> Iterator[str]:
    """The order that was asked for is too high."""
    order = result.model.order
    if options.order is not None and order < options.order:
        if result.error < NEGLIGIBLE:
            cause = "that matches the data"
        else:
            cause = "without refinement, a pair of poles cannot be split"
            if options.stable is not False:
                cause += ", and unstable ones are projected away"
        yield messages.order_not_reached(options.order, order, cause)
    elif result.supported is not None and result.supported < order:
        yield messages.order_fits_noise(order, result.supported)


def _accuracy_warnings(options: FitOptions, result: FitResult) -> Iterator[str]:
    """The search ended before it met `tol`, or before it reached the noise."""
    order = result.model.order
    reason = REASONS[result.stop_reason]
    if options.tol is not None and result.error > options.tol:
        if result.stop_reason == "given":
            cause = f"order={order} does not allow it; raise order or leave it out"
        elif result.stop_reason == "noise":
            cause = (
                f"the noise (about {percent(result.noise or result.error)}) does not allow it, and more states "
                "would only fit the noise; raise tol"
            )
        else:
            cause = f"the order is {order}: {reason}; raise tol"
        yield messages.above_tolerance(result.error, options.tol, cause)
    elif result.stop_reason in ("limit", "effort"):
        yield messages.search_cut_short(order, reason, "order or tol")


def _degree_warnings(result: FitResult) -> Iterator[str]:
    """The data contradicts the relative degree that was given."""
    if result.free_error is not None:
        yield (
            f"the data contradicts relative_degree: the error is {percent(result.error)} with it and "
            f"{percent(result.free_error)} without; lower it, raise order, or leave it out"
        )


def _data_warnings(samples: Samples, result: FitResult) -> Iterator[str]:
    """Outliers, and resonances that the grid does not resolve."""
    if len(result.outliers):
        omega = samples.omega[result.outliers]
        # Users filter on the words "wild sample".
        yield (
            f"left out {counted(len(omega), 'wild sample')} at {listed(omega)} rad/s; "
            "if that is a resonance and not an outlier, measure more finely round it"
        )
    if len(result.unresolved):
        yield (
            f"the grid is too coarse for the resonances at {listed(result.unresolved)} rad/s, which are narrower "
            "than the spacing of the samples, so their peaks and damping are uncertain; measure more finely there"
        )


def _growth_warnings(samples: Samples, result: FitResult) -> Iterator[str]:
    """The model's gain grows above the band: because the data's does, or else as an artefact of the refinement."""
    if not result.improper:
        return
    if samples.dt or not result.refined or _rises_at_top(samples):
        yield (
            "the data is improper: it still grows at the top of the band. The model levels off through poles far "
            "above the band and holds only inside it; LoewnerPencil gives the improper model itself"
        )
    else:
        yield (
            "the model's gain grows steeply above the band, so it holds only inside; before using it in a loop or a "
            "simulation, lower the order or measure further"
        )


def _rises_at_top(samples: Samples) -> bool:
    size = np.linalg.norm(samples.values, axis=(0, 1))
    return bool(size[-1] > RISE * np.interp(BELOW_TOP * samples.omega[-1], samples.omega, size))


def _stability_warnings(options: FitOptions, result: FitResult) -> Iterator[str]:
    """The data chose an unstable model, or a stable one was preferred to an unstable one that fits better."""
    if len(result.unstable):
        if options.stable is None:
            yield messages.keeps_unstable(result.unstable)
    elif result.undecided:
        yield messages.MAY_BE_UNSTABLE


def _misfit_warnings(samples: Samples, options: FitOptions, result: FitResult) -> Iterator[str]:
    """The error is large although the order was free."""
    if options.order is not None:
        return
    if options.tol is None and result.error > POOR:
        yield messages.explains_little(
            result.error, "look at report.plot() for noise, a delay, or phase in the wrong unit"
        )
    elif options.tol is None and len(missed := _missed_frequencies(samples, result)):
        yield (
            f"the model does not follow the data between {missed[0]:.4g} and {missed[-1]:.4g} rad/s, though that is "
            "not noise; if a delay turns the phase there, take it out with estimate_delay and remove_delay, or "
            "measure more finely"
        )
    elif options.stable and result.noise is not None:
        expected = max(ABOVE_NOISE * result.noise, NOTICEABLE, options.tol or 0)
        if result.error > expected:
            yield (
                f"the stable model errs by {percent(result.error)}, far more than the noise; the plant may be "
                'unstable, so try stable="auto"'
            )


def _missed_frequencies(samples: Samples, result: FitResult) -> Array:
    """Where the model errs by half the data over a stretch, and the magnitude is too smooth for that to be noise."""
    if len(samples.omega) < 2 * MIN_SAMPLES or not result.refined:
        return np.zeros(0)
    unit = np.abs(samples.values).max()
    magnitude = np.abs(samples.values) / unit
    error = abs2((samples.values - result.fitted) / unit).sum(axis=(0, 1))
    scatter = difference_variance(samples.omega, magnitude, 2).sum(axis=(0, 1))
    missed = (error > abs2(magnitude).sum(axis=(0, 1)) / 4) & (error > NOT_NOISE * running_mean(scatter, MIN_SAMPLES))
    return samples.omega[running_mean(missed.astype(float), MIN_SAMPLES) > 0.8]


def _validation_warnings(result: FitResult) -> Iterator[str]:
    """Neither held-out samples nor a gap in the singular values confirm the order."""
    needs_check = result.model.order > 0 and not result.improper and result.stop_reason != "rank"
    if (needs_check and result.held_out is None) or result.stop_reason == "few":
        yield "there are too few samples to check a model of this order; measure more, or lower the order"
