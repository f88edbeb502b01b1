"""What a model's poles say, and what to do about the unstable ones."""

from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from .._host import checks, systems
from .._host.doubts import listed, warn
from .._numerics import stability
from .._numerics.arrays import EPS, TINY, Array
from .._numerics.modal import unit_directions
from .._numerics.plane import Plane
from .._numerics.realization import Realization
from .._reports.models import ModeTable, ProjectionReport

#: Poles with a condition number above `DEFECTIVE` are one if rounding could have parted them, by at most `SCATTER`.
DEFECTIVE, SCATTER = 1e5, 0.01


def stabilize(sys: Any, *, method: str = "hinf") -> ct.StateSpace:
    """The stable model nearest to `sys` in frequency response. Integrators and other poles on the boundary stay.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        Continuous or discrete.
    method : {"hinf", "h2"}, optional
        "hinf" makes the largest error least, which may change ``D``; "h2" makes the mean square error least.

    Returns
    -------
    StateSpace
        With no more states than `sys`. ``report.error`` is the distance between the two.

    Examples
    --------
    >>> nearest = cl.stabilize(ct.tf(1, [1, 2]) + ct.tf(1, [1, -1]))
    >>> nearest.poles().real.round(6), round(nearest.report.error, 6)
    (array([-2.]), 0.5)
    """
    sys, method = systems.as_system("sys", sys), checks.choice("method", method, ("hinf", "h2"))
    model, plane = systems.matrices("sys", sys), Plane(checks.period(sys.dt))
    parts, shift = stability.split(plane.adopt(model), plane), bool(sys.dt)
    replacement, error = stability.nearest_stable(parts.unstable, plane, method)
    if parts.unstable.order:
        model = plane.restore(parts.stable.plus(replacement).plus(parts.marginal))
    kept = parts.marginal.poles()
    undamped = kept[kept != 0] + shift
    report = ProjectionReport(
        method=method,
        order=model.order,
        error=float(error),
        removed=parts.unstable.poles() + shift,
        kept=kept + shift,
        poles=model.poles(),
        dt=sys.dt,
        warnings=(
            f"the poles {listed(undamped)} lie on the stability boundary, where no stable model is near; they are kept",
        )
        if len(undamped)
        else (),
    )
    warn(*report.warnings)
    return systems.state_space(model, sys.dt, sys.input_labels, sys.output_labels, report)


def modes(sys: Any) -> ModeTable:
    """The natural frequency, damping and shape of each mode.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        A discrete pole counts as the continuous one of which it is the sample.

    Returns
    -------
    ModeTable
        Printable, with arrays `frequency` (rad/s), `damping` and `shape` (outputs, modes).

    Examples
    --------
    >>> table = cl.modes(ct.tf(1, [1, 0.4, 4]))
    >>> table.frequency.round(6), table.damping.round(6)
    (array([2.]), array([0.1]))
    """
    sys = systems.as_system("sys", sys)
    plane = Plane(checks.period(sys.dt))
    poles, shapes, peak = _modal(plane.adopt(systems.matrices("sys", sys)).balanced(), plane)
    poles = poles + bool(sys.dt)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.log(np.abs(poles)) / plane.period + 1j * np.angle(poles) / plane.period if sys.dt else poles
        frequency = np.abs(rates)
        damping = np.where(np.isfinite(frequency), -rates.real / np.maximum(frequency, TINY), 1.0) + 0.0
    keep = np.flatnonzero(poles.imag >= 0)
    keep = keep[np.argsort(frequency[keep], kind="stable")]
    shape = unit_directions(shapes.T[keep]).T
    return ModeTable(
        frequency=frequency[keep],
        damping=damping[keep],
        shape=shape / np.abs(shape).max(axis=0) * shapes[:, keep].any(axis=0),
        poles=poles[keep],
        peak=peak[keep],
        outputs=tuple(sys.output_labels),
    )


def _modal(model: Realization, plane: Plane) -> tuple[Array, Array, Array]:
    """The poles, how the outputs move in each, and the gain of each alone at the nearest point of the boundary."""
    rounding = 10 * model.order * EPS * (np.linalg.norm(model.A) + bool(plane.period))
    model = model._replace(D=0 * model.D)
    deflated, count = stability.deflate_integrators(model, rounding)
    # A graded matrix looks singular without being so. Scattered integrators still add up to 0; true poles do not.
    if count and abs(sum(sorted(model.poles(), key=abs)[:count])) <= DEFECTIVE * rounding:
        model = deflated
    found = []
    # A repeated pole has no residue of its own, and rounding scatters it; it is taken out whole, at its mean.
    for _ in range(model.order):
        if (part := _repeated(model, rounding)) is None:
            break
        (A, B, C, D), model = part
        poles, vectors = np.linalg.eig(A)
        upper = poles[poles.imag > 0]
        paired = 2 * len(upper) == len(poles) and upper.imag.min() > SCATTER * np.abs(upper).max()
        pole = complex(upper.mean() if paired else poles.real.mean())
        pole = 0j if abs(pole) <= rounding else -1 + 0j if plane.period and abs(pole + 1) <= rounding else pole
        foot = plane.with_margin(np.array([pole]), np.zeros(1))
        gain = np.linalg.norm(Realization(A, B, C, D).response(foot)) if foot[0] != pole else np.inf
        found.append((np.where(paired & (poles.imag < 0), pole.conjugate(), pole), C @ vectors, np.full(len(A), gain)))
    poles, vectors = np.linalg.eig(model.A)
    residues = np.linalg.norm(model.C @ vectors, axis=0) * np.linalg.norm(np.linalg.pinv(vectors) @ model.B, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        peak = np.where(residues > 0, residues / np.abs(plane.margin(poles)), 0.0)
    found.append((poles.astype(complex), model.C @ vectors, peak))
    poles, shapes, peak = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    return poles, shapes, peak


def _repeated(model: Realization, rounding: float) -> tuple[Realization, Realization] | None:
    """The part that holds one defective pole, and the rest; None if there is no such pole."""
    if model.order < 2:
        return None
    poles, left, right = scipy.linalg.eig(model.A, left=True)
    condition = 1 / np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), EPS)
    doubt = np.where(condition > DEFECTIVE, np.minimum(rounding * condition, SCATTER * np.abs(poles) + rounding), -1)
    near = np.abs(poles[:, None] - poles) <= np.minimum(doubt[:, None], doubt)
    k = int(np.argmax(near.sum(axis=1)))
    if near[k].sum() < 2:
        return None
    members = near[k] | near[np.argmin(np.abs(poles - poles[k].conj()))]
    return stability.separate(model, lambda pole: bool(members[np.argmin(np.abs(poles - pole))]))
