"""The report and the warnings of a parametric fit.

The errors at the rows, the poles and the verdict on stability are all taken from the models that `at` returns.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._host import checks
from ..._host.formatting import counted, listed, percent
from ..._host.samples import Samples
from ..._numerics.linalg.arrays import Array, abs2, relative_error
from ..._numerics.lti.domain import classify_poles
from ..._numerics.parametric.fit import FamilyFit, Request
from ..._numerics.parametric.frozen import Frozen
from ..._numerics.parametric.validation import HARMLESS, SIGNIFICANT
from ..._numerics.varpro.gain_faults import ORDINARY_FAULT
from ..._reports.parametric import ParametricReport
from ..._systems.parametric import ParametricSystem
from .. import messages
from ..diagnostics import ABOVE_NOISE, NOTICEABLE, POOR, REASONS

#: About so many parameter rows are scanned for their poles, beside those of the data; or fewer, if each takes a fit.
SCAN = 81
COARSE_SCAN = 17
#: A relative error of the whole fit below this is rounding (empirical).
ROUNDING = 1e-8


def describe(
    model: ParametricSystem, result: FamilyFit, request: Request, data: list[Samples], places: Array
) -> ParametricReport:
    """The report, with its warnings not yet raised. `places` are those of `data` in the user's list."""
    family = result.family
    domain = family.domain
    own = model._frozen(family.rows)
    # Unstable poles that only serve the approximation are mirrored at every row, and there is no boundary to locate.
    coarse = any(one.mirrored for one in own) and not any(one.is_unstable for one in own)
    grid = family.scales.grid(COARSE_SCAN if coarse else SCAN)
    scan, first = np.unique(np.vstack([family.rows, grid]), axis=0, return_index=True)
    others = iter(model._frozen(scan[first >= len(own)]))
    frozen = [own[k] if k < len(own) else next(others) for k in first]
    scaled = np.array([one.model.response(points) for one, points in zip(own, family.points, strict=True)])
    fitted = [model._unscaled(values[..., used]) for values, used in zip(scaled, family.used, strict=True)]
    scaled = scaled.transpose(0, 3, 1, 2)

    outliers = _outliers(result, scaled)
    kept = (~outliers & (np.arange(len(data)) != result.stray)[:, None])[family.used]
    measured = np.concatenate([samples.values for samples in data], axis=2)
    error = relative_error(np.concatenate(fitted, axis=2)[..., kept], measured[..., kept])
    checked = result.choice.held_out
    errors = tuple(None if check is None else check.error for check in checked)
    i, j = np.unravel_index(np.argmax(np.abs(measured).sum(axis=2)), measured.shape[:2])
    shared = all(np.array_equal(samples.omega, model.omega) for samples in data)
    singular_values = [along.values for along in result.spectra]
    report = ParametricReport(
        order=model.order,
        parameter_order=model.parameter_order,
        order_reason=_reason(result, request, error),
        error=error,
        held_out_error=None if None in errors else max(check.error for check in checked if check),
        held_out_errors=errors,
        singular_values=singular_values[0] if singular_values else result.fits[len(data) - 1].singular_values,
        parameter_singular_values=tuple(singular_values[1:]),
        scan=scan,
        unstable=np.array([one.is_unstable for one in frozen]),
        poles=_padded([domain.to_plane(one.poles) for one in frozen], model.order),
        parameters=family.rows,
        omega=model.omega if shared else _padded([samples.omega for samples in data]),
        data=_padded([samples.values[i, j] for samples in data]),
        fitted=_padded([values[i, j] for values in fitted]),
        dt=model.dt,
        logarithmic=tuple(kind == "log" for kind in family.scales.kinds),
    )
    warnings = (
        *_order_warnings(result, request),
        *_outlier_warnings(outliers, data, places),
        *_misfit_warnings(report, result, request, scaled, own, places),
        *_stability_warnings(report, result, request),
        *_between_warnings(result),
    )
    return replace(report, warnings=warnings)


def _padded(rows: list[Array], length: int | None = None) -> Array:
    """As one array, with NaN after the shorter ones."""
    length = max(map(len, rows)) if length is None else length
    return np.array([np.r_[row, np.full(length - len(row), np.nan)] for row in rows])


def _outliers(result: FamilyFit, fitted: Array) -> Array:
    """The samples that were left out, unless the family's model explains them after all."""
    family = result.family
    ours, theirs = (abs2(family.values - values).sum(axis=(2, 3)) for values in (fitted, family.smooth))
    return family.outliers & (SIGNIFICANT * ours > theirs)


def _reason(result: FamilyFit, request: Request, error: float) -> str:
    if None not in (request.order, *request.degrees):
        return REASONS["given"]
    if request.tol is not None and error <= request.tol:
        return "the lowest found that meet tol"
    if error < ROUNDING:
        return "higher ones would only fit rounding errors"
    if result.choice.search.cut_short:
        return REASONS["effort"]
    if result.family.noisy:
        return "higher ones would only fit noise"
    return "higher ones would only fit a little better, or need more data"


def _name(axis: int, result: FamilyFit) -> str:
    return "the parameter" if len(result.family.scales.kinds) == 1 else f"parameter {axis}"


def _order_warnings(result: FamilyFit, request: Request) -> Iterator[str]:
    if request.order is not None and result.choice.supported is not None:
        yield messages.order_fits_noise(request.order, result.choice.supported)
    if result.choice.search.cut_short and result.choice.error > (request.tol or HARMLESS):
        yield messages.search_cut_short(result.order, REASONS["effort"], "fewer ports, or tol")


def _outlier_warnings(outliers: Array, data: list[Samples], places: Array) -> Iterator[str]:
    rows, samples = np.nonzero(outliers)
    if len(rows):
        yield (
            f"left out {counted(len(rows), 'wild sample')}, such as that of data[{places[rows[0]]}] at "
            f"{data[rows[0]].omega[samples[0]]:.4g} rad/s; if that is a resonance and not an outlier, measure more "
            "finely round it"
        )


def _misfit_warnings(
    report: ParametricReport, result: FamilyFit, request: Request, fitted: Array, frozen: list[Frozen], places: Array
) -> Iterator[str]:
    """The model misses `tol`, the data as a whole, or one response by far more than its own errors."""
    family = result.family
    if result.stray is not None:
        yield (
            f"left out data[{places[result.stray]}], at p = {listed(family.rows[result.stray])}, which does not "
            "fit with the others; check it and its parameters or, if the change is real, take values closer together"
        )
    ours = family.row_errors(fitted)
    own = family.row_errors(family.smooth)
    # A short response has no error of its own to compare with, so the typical one of the family stands in.
    own = np.where(family.short & family.noisy, np.median(ours), own)
    # Sweeps can differ among themselves by more than their noise, up to an ordinary fault.
    usual = min(ABOVE_NOISE * float(np.median(ours)), ORDINARY_FAULT / 2) if family.noisy else 0.0
    excess = ours / np.maximum(ABOVE_NOISE * own, max(NOTICEABLE, usual, request.tol or 0))
    if result.stray is not None:
        excess[result.stray] = 0
    worst = int(np.argmax(excess))
    if request.stable and frozen[worst].mirrored and excess[worst] > 1:
        yield (
            f"the stable model errs by {percent(ours[worst])} on data[{places[worst]}], far more than the noise; the "
            'plant may be unstable, so try stable="auto"'
        )
    elif request.tol is not None and report.error > request.tol:
        cause = "the noise, the given orders or the number of parameter values do not allow it"
        yield messages.above_tolerance(report.error, request.tol, cause)
    elif report.error > POOR:
        yield messages.explains_little(report.error, "raise the orders, or take parameter values closer together")
    elif (
        excess[worst] > 1
        and request.tol is None
        and (request.order is None or request.order >= result.choice.search.own_order)
    ):
        yield (
            f"the model misses data[{places[worst]}], at p = {listed(family.rows[worst])}, by {percent(ours[worst])}, "
            "far more than its noise; check that response and its parameters, raise any parameter_order given, or "
            "take values closer together there"
        )


def _stability_warnings(report: ParametricReport, result: FamilyFit, request: Request) -> Iterator[str]:
    if request.stable is not None:
        return
    if report.unstable.any():
        poles = report.poles[np.flatnonzero(report.unstable)[report.unstable.sum() // 2]]
        beyond = classify_poles(poles[np.isfinite(poles)], checks.period(report.dt)) < 0
        cause = f"no stable one explains the data as well: it is {report.stability}"
        yield messages.keeps_unstable(poles[np.isfinite(poles)][beyond], cause)
    elif sum(fit.undecided for fit in result.fits.values()) > 1:
        # Among many responses, one may be undecided by chance.
        yield messages.MAY_BE_UNSTABLE


def _between_warnings(result: FamilyFit) -> Iterator[str]:
    if result.pole is not None:
        yield (
            f"the response grows without bound where {_name(result.pole.axis, result)} is {result.pole.value:.4g}, "
            "since no model without such a pole explains the data; if the plant has none, measure at more values there"
        )
    for i, j in result.family.hidden_products()[:1]:
        yield (
            f"the rows cannot show how parameters {i} and {j} act together, so the model may be far off where both "
            "change; add rows in which they do"
        )
    for axis, check in enumerate(result.choice.held_out):
        if check is None:
            # An exact fit proves nothing here: a ratio of two straight lines passes through any three values.
            yield (
                f"there are too few parameter values to check the model between those of {_name(axis, result)}; "
                "measure at more, or lower parameter_order"
            )
        elif not check.in_keeping:
            yield (
                f"at values of {_name(axis, result)} that it was not fitted to, the model errs by "
                f"{percent(max(check.error, check.weighted))}; take the values closer together or, if the responses "
                "were measured, check that each has the right gain and parameter value"
            )
