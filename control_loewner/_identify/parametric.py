"""`fit_parametric`: frequency responses at several parameter values to one model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._host import checks
from .._host.doubts import counted, listed, warn
from .._host.progress import Progress
from .._host.samples import Samples, as_samples
from .._numerics import parametric
from .._numerics.arrays import TINY, Array, relative_error
from .._numerics.barycentric import Table
from .._numerics.goal import Goal
from .._numerics.loops import margins
from .._numerics.parametric import Builder, Spectrum
from .._numerics.plane import Plane
from .._numerics.selection import is_rough
from .._numerics.weights import Weights
from .._reports.base import percent
from .._reports.parametric import ParametricReport
from .._systems.parametric import ParametricSystem, to_unit
from .findings import POOR
from .fit import fit_samples

FEWEST = 3
#: Parameter values at which the poles are computed, and unstable stretches that are looked at twice.
SCAN, MOST_CHECKS = 81, 6


def fit_parametric(
    data: Any, parameters: Any, *, order: int | None = None, parameter_order: Any = None, tol: float | None = None
) -> ParametricSystem:
    """Fit one model, rational in frequency and in the parameters, to a family of frequency responses.

    The ranks of the one-variable Loewner matrices give the first orders, and the null space of the two-variable one
    the model. Nodes are then added where the error is largest. Noisy data is fitted by least squares instead.

    Parameters
    ----------
    data : list of FrequencyResponseData
        One for each row of `parameters`, all on the same frequencies.
    parameters : array_like
        Of shape (values,), or (values, parameters) with the rows of a full grid in any order. Each parameter needs at
        least three values.
    order : int, optional
        The number of states.
    parameter_order : int or tuple of int, optional
        The degree in each parameter, at most its number of values less two.
    tol : float, optional
        The relative root-mean-square error wanted; by default rounding level, or that of the noise.

    Returns
    -------
    ParametricSystem
        With a `report`.

    Examples
    --------
    >>> omega, damping = np.logspace(-1, 1, 40), [0.2, 0.4, 0.6, 0.8, 1.0]
    >>> model = cl.fit_parametric([ct.frd(ct.tf(1, [1, d, 4]), omega) for d in damping], damping)
    >>> model.order, model.parameter_order, model.at(0.5).poles().real.round(6)
    (2, 1, array([-0.25, -0.25]))
    """
    family, grid, axes = _on_a_grid(data, parameters)
    first, order, tol = family[0], checks.optional_integer("order", order), checks.tolerance(tol)
    degrees = _parameter_degrees(parameter_order, axes)
    values = np.array([samples.values for samples in family]).transpose(3, 0, 1, 2)
    if not values.any():
        raise ValueError("data is zero throughout; there is nothing to fit")
    units = Weights.common_units(values.reshape(-1, *values.shape[2:]).transpose(1, 2, 0))
    gains = np.abs(values * units.channels[..., 0]).max() / units.outputs, 1 / units.inputs
    transposed, ports = values.shape[3] > values.shape[2], min(values.shape[2:])
    scaled, bounds, plane = (
        values / np.outer(*gains),
        np.array([grid.min(axis=0), grid.max(axis=0)]),
        Plane.around(first.omega, first.period),
    )
    table = parametric.thinned(
        Table(
            plane.points(first.omega),
            to_unit(grid, bounds),
            scaled.transpose(0, 1, 3, 2) if transposed else scaled,
            np.ones((*scaled.shape[:2], 1, 1)),
        )
    )
    unit_axes = tuple(np.unique(column) for column in table.parameters.T)
    spectra = parametric.spectra(table, unit_axes)
    states, noisy = _states(family, table, spectra[0], tol) if order is None else (order, _is_noisy(table, spectra[0]))
    builder = Builder(
        parametric.whitened(table) if noisy and tol is None else table, unit_axes, noisy or order is not None
    )
    begin = (
        -(-states // ports),
        *(
            _first_degree(found, len(axis), ports, tol, noisy) if degree is None else degree
            for degree, found, axis in zip(degrees, spectra[1:], axes, strict=True)
        ),
    )
    if not builder.affordable(begin):
        raise ValueError(
            f"order {states} with parameter order {listed(begin[1:])} is more than {len(table.points)} frequencies determine or than fits in memory; lower the orders, raise tol, or fit fewer ports at once"
        )
    free = [k for k, given in enumerate((order, *degrees)) if given is None]
    with Progress("fit_parametric") as progress:
        begin = begin if builder.noisy else (begin[0] | 1, *begin[1:])
        best = builder.trim(
            builder.grow(builder.fit(begin, tuple(found.order for found in spectra)), free, tol, progress.update),
            free,
            tol,
        )
    most = best.model.degree * ports
    states = (
        order
        if order is not None
        else most
        if noisy and ports == 1
        else min(most, states if noisy or tol is None else spectra[0].rank(tol / 100))
    )
    model = ParametricSystem(
        best.model, transposed, gains, first.omega, bounds, states, first.dt, first.inputs, first.outputs
    )
    fitted = np.array([model(first.points, row, squeeze=False) for row in grid]).transpose(3, 0, 1, 2)
    error, (i, j) = (
        relative_error(fitted, values),
        np.unravel_index(np.argmax(np.abs(values).sum(axis=(0, 1))), values.shape[2:]),
    )
    scan, unstable, poles = _scan(model, plane, error)
    report = ParametricReport(
        order=states,
        parameter_order=model.parameter_order,
        order_reason="as asked"
        if not free
        else "the lowest found that meet tol"
        if error <= (tol or 0)
        else "higher ones would only fit "
        + ("noise" if noisy else "rounding errors" if error < 1e-8 else "a little better, or need more data"),
        error=error,
        held_out_error=builder.held_out(best),
        singular_values=spectra[0].values,
        parameter_singular_values=tuple(found.values for found in spectra[1:]),
        scan=scan,
        unstable=unstable,
        poles=poles,
        parameters=grid,
        omega=first.omega,
        data=values[:, :, i, j].T,
        fitted=fitted[:, :, i, j].T,
        dt=first.dt,
    )
    report = replace(report, warnings=tuple(_doubts(report, tol)))
    warn(*report.warnings)
    return replace(model, report=report)


def _on_a_grid(data: Any, parameters: Any) -> tuple[list[Samples], Array, list[Array]]:
    """The checked responses and their parameter rows, both in the grid's own order, and the values of each parameter."""
    if not isinstance(data, Sequence) or isinstance(data, str):
        raise TypeError(
            f"data must be a list of FrequencyResponseData, one for each parameter value, not {type(data).__name__}"
        )
    grid = checks.array("parameters", parameters, real=True)
    grid = grid[:, None] if grid.ndim == 1 else grid
    if grid.ndim != 2 or len(grid) != len(data) or not grid.size:
        raise ValueError(
            f"parameters has shape {np.shape(parameters)}, but needs one row for each of the {len(data)} responses"
        )
    order = np.lexsort(grid.T[::-1])
    for k in np.flatnonzero(np.all(np.diff(grid[order], axis=0) == 0, axis=1))[:1]:
        raise ValueError(
            f"the parameter value {listed(grid[order[k]])} is repeated, at data[{order[k]}] and data[{order[k + 1]}]; average the two or drop one"
        )
    axes = [np.unique(column) for column in grid.T]
    for k, axis in enumerate(axes):
        if len(axis) < FEWEST:
            raise ValueError(
                f"parameter {k} takes {counted(len(axis), 'value')}, too few to show how the response depends on it; at least {FEWEST} are needed"
            )
    if (full := np.prod([float(len(axis)) for axis in axes])) != len(grid):
        raise ValueError(
            f"the {len(grid)} rows of parameters are not a full grid of {' x '.join(str(len(axis)) for axis in axes)} = {full:.0f}; give every combination of the values"
        )
    family = [as_samples(entry, name=f"data[{k}]", least=4) for k, entry in enumerate(data)]
    for k, other in enumerate(family):
        checks.common_timebase(**{"data[0]": family[0].dt, f"data[{k}] ": other.dt})
        if other.values.shape[:2] != family[0].values.shape[:2]:
            raise ValueError(
                f"data[{k}] has shape {other.values.shape[:2]} and data[0] has {family[0].values.shape[:2]}; all need the same outputs and inputs"
            )
        if len(other.omega) != len(family[0].omega) or not np.allclose(other.omega, family[0].omega, rtol=1e-9, atol=0):
            raise ValueError(
                f"the frequency grid of data[{k}] differs from that of data[0]; measure on one grid, or fit each and sample the models on one"
            )
    return [family[k] for k in order], grid[order], axes


def _parameter_degrees(given: Any, axes: list[Array]) -> list[int | None]:
    degrees = list(given) if np.ndim(given) else [given] * len(axes)
    if len(degrees) != len(axes):
        raise ValueError(f"parameter_order has {len(degrees)} entries, but there are {len(axes)} parameters")
    degrees = [checks.optional_integer("parameter_order", degree) for degree in degrees]
    for degree, axis in zip(degrees, axes, strict=True):
        if degree is not None and degree > len(axis) - 2:
            raise ValueError(
                f"parameter_order={degree} needs at least {degree + 2} parameter values, and there are too few, {len(axis)}; lower it or measure more"
            )
    return degrees


def _is_noisy(table: Table, along: Spectrum) -> bool:
    rough = is_rough(table.points, table.values[:, len(table.parameters) // 2].transpose(1, 2, 0))
    return along.values[-1] > 1e-10 if rough is None else rough


def _states(family: list[Samples], table: Table, along: Spectrum, tol: float | None) -> tuple[int, bool]:
    """The order of the responses one by one, and whether they are noisy."""
    if not _is_noisy(table, along):
        return along.rank(tol), False
    goal = Goal(stable=False, validate=False, patient=False)
    return max(fit_samples(family[k], goal).model.order for k in (0, len(family) // 2, -1)), True


def _first_degree(along: Spectrum, count: int, ports: int, tol: float | None, noisy: bool) -> int:
    return 1 if noisy else min(-(-along.rank(tol) // ports), count - 2)


def _scan(model: ParametricSystem, plane: Plane, error: float) -> tuple[Array, Array, Array]:
    """Parameter rows across the range, whether the model is unstable there, and its poles."""
    count = max(round(SCAN ** (1 / model.bounds.shape[1])), 3) | 1
    scan = np.array(list(product(*np.linspace(*model.bounds, count).T)))
    points, poles = plane.points(model.omega), np.full((len(scan), model.order), np.nan, complex)
    unstable = np.zeros(len(scan), bool)
    for k, row in enumerate(scan):
        unit = to_unit(row, model.bounds)[None]
        own = model.form.poles(unit[0])
        step = 1e-7 * (np.abs(own) + np.abs(points[1]))
        residues = np.linalg.norm(model.form(own + step, unit), axis=(2, 3))[:, 0] * step
        # A pole counts only if the band sees it above the fit's own error.
        seen = np.abs(own) <= 2 * np.abs(points[-1])
        share = (
            residues
            * np.sqrt(np.sum(1 / (np.abs(points[:, None] - own) ** 2 + 1e-100), axis=0))
            / (np.linalg.norm(model.form(points, unit)) + TINY)
        )
        keep = np.argsort(-share)[: model.order]
        unstable[k] = np.any(
            (seen & (share > 10 * error + 1e-10) & (plane.margin(own) < -(1e-8 + error / 10) * np.abs(own) - 1e-8))[
                keep
            ]
        )
        poles[k, : len(keep)] = own[keep] + 1 if plane.period else own[keep] * plane.scale
    # The form may have unstable poles that only approximate something stable. `at` does without them, and decides.
    stretches = (
        np.cumsum(np.diff(np.r_[False, unstable].astype(int)) == 1) * unstable
        if scan.shape[1] == 1
        else unstable.astype(int)
    )
    for label in range(1, min(stretches.max(), MOST_CHECKS) + 1):
        inside = np.flatnonzero(stretches == label)
        unstable[inside] = np.any(margins(model.at(scan[inside[len(inside) // 2]]).poles(), plane.period) < 0)
    return scan, unstable, poles


def _doubts(report: ParametricReport, tol: float | None) -> Iterator[str]:
    if tol is not None and report.error > tol:
        yield f"the error is {percent(report.error)}, above tol={tol:g}: the noise, the given orders or the number of parameter values do not allow it"
    elif report.error > POOR:
        yield f"the model explains little of the data (error {percent(report.error)}); raise the orders, or take parameter values closer together"
    if report.held_out_error is None:
        if report.error > 1e-9:
            yield "there are too few parameter values to check the model between them; measure at more, or lower parameter_order"
    elif report.held_out_error > max(10 * report.error, 1e-3, tol or 0):
        yield f"at parameter values that it was not fitted to, the model errs by {percent(report.held_out_error)}; take the values closer together"
