"""What a model's poles say, and what to do about the unstable ones."""

from typing import Any

import control as ct
import numpy as np

from .._host import checks, systems
from .._host.doubts import listed, warn
from .._numerics import stability
from .._numerics.arrays import TINY
from .._numerics.modal import unit_directions
from .._numerics.plane import Plane
from .._reports.models import ModeTable, ProjectionReport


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
        error=error,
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
    A, B, C, _ = systems.matrices("sys", sys).balanced()
    poles, vectors = np.linalg.eig(A)
    poles, shapes, drives = poles.astype(complex), C @ vectors, np.linalg.pinv(vectors) @ B
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = (
            np.log(np.abs(poles)) / checks.period(sys.dt) + 1j * np.angle(poles) / checks.period(sys.dt)
            if sys.dt
            else poles
        )
        frequency = np.abs(rates)
        damping = np.where(np.isfinite(frequency), -rates.real / np.maximum(frequency, TINY), 1.0)
        margin = np.abs(1 - np.abs(poles)) if sys.dt else np.abs(poles.real)
        peak = np.linalg.norm(shapes, axis=0) * np.linalg.norm(drives, axis=1) / margin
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
