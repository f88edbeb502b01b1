"""A desired closed loop, amended until it meets the conditions of `achievability`.

The result is ``M = exp(-delays s) B F M0 + E`` for the desired ``M0``. ``F`` is a low-pass that adds roll-off. ``B`` is
the Blaschke-Potapov product of the plant's unstable zeros, an all-pass of one rank-one factor for each (Potapov 1955,
"The multiplicative structure of J-contractive matrix functions"). ``E`` is a stable correction that has the same zeros,
delay and roll-off, and solves the tangential interpolation problem ``M(p) y = y`` at the unstable poles. Building the
reference from such products follows Kergus, Olivi, Poussot-Vassal and Demourant 2019, "From reference model selection
to controller validation".
"""

from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from ..._host import checks, systems
from ..._host.formatting import counted, listed
from ..._host.warnings import warn
from ..._identify.diagnostics import POOR
from ..._numerics.linalg.arrays import EPS, TINY, Array, power_of_two
from ..._numerics.lti.domain import Domain, classify_poles, to_s_plane, tustin_map
from ..._numerics.lti.factors import relative_degree
from ..._numerics.lti.feedback import spectral_norms, stacked
from ..._numerics.lti.grid import frequency_grid
from ..._numerics.lti.hold import pade
from ..._numerics.lti.modal import state_pair
from ..._numerics.lti.realization import Realization
from ..._numerics.lti.time_scales import ENTRY_ERROR
from ..._reports.design import ReferenceReport
from ..achievability import ZERO_DAMPING, Limits, delays_in_words, tangential_value
from ..ideal import check_square
from ..plant import MeasuredPlant, as_plant, dc_point

# All the constants are empirical.
#: A closed loop that peaks above this is too fragile to pass without a warning.
FRAGILE = 3.0
#: Extra roll-off begins this many times above the bandwidth.
ROLL_OFF = 10.0
#: The delay is matched to this fraction of the response, with at most this many states a channel.
DELAY_ERROR, MAX_DELAY_STATES = 2e-3, 12
#: The width of the notch for a zero on the boundary, relative to its frequency.
NOTCH_WIDTH = 0.1
#: A zero this close to ``z = -1`` is taken to lie there.
AT_NYQUIST = 1e-6
#: The speeds tried for the correction, relative to the bandwidth or to the fastest unstable pole.
CORRECTION_RATES = (0.25, 0.5, 1, 2, 4)
#: If none of them meets the conditions, all are divided by this.
SLOWDOWN = 30
#: In discrete time the correction decays by no more than ``exp(-MAX_DECAY)`` a sample.
MAX_DECAY = 3
#: Relative sizes: of rounding in the interpolation conditions, and of a residual that shows them to be inconsistent.
ROUNDING, INCONSISTENT = 1e-9, 1e-6
#: The relative singular value below which the equations for the correction are dependent.
DEPENDENT = 1e-13


def achievable_reference(plant: Any, desired: Any) -> ct.StateSpace:
    """The desired closed loop, changed only as far as the plant demands.

    A stable loop keeps the plant's unstable zeros and its delay, rolls off at least as fast, and equals 1 at the
    plant's unstable poles. Zeros and delay enter as all-pass factors, so they leave the gain as it is.
    The DC gain stays. If the channels differ in their delays, each output gets the least that lets it be decoupled.

    Parameters
    ----------
    plant : FrequencyResponseData, system or DelaySystem
        Square. From data, only the poles and zeros that stand above the noise count.
    desired : system
        Stable, in the plant's time base. A SISO system serves for each channel.

    Returns
    -------
    StateSpace
        Its `report` lists the limits, the changes and the peak gain.

    Examples
    --------
    >>> reference = cl.achievable_reference(ct.tf([-1, 4], [1, 5, 4]), ct.tf(1, [1, 1]))
    >>> reference.zeros().real.round(6), round(float(reference.dcgain()), 6)
    (array([4.]), 1.0)
    """
    known = as_plant(plant)
    check_square(known.shape)
    sys = systems.as_system("desired", desired, known.shape[0])
    dt = checks.common_timebase(plant=known.dt, desired=sys.dt)
    wanted = _checked_desired(sys, known.shape[0], checks.period(dt))
    limits = Limits.of(known.in_timebase(dt))
    model, changes = _amended(limits, wanted)
    omega = frequency_grid(np.r_[model.poles(), wanted.poles()], checks.period(dt))
    before = wanted.response(systems.points_of(omega, dt))
    after = model.response(systems.points_of(omega, dt))
    peak = float(spectral_norms(stacked(after)).max())
    report = ReferenceReport(
        order=model.order,
        zeros=limits.zeros,
        poles=limits.unstable_part.poles(),
        delay=float(limits.delays.max()),
        relative_degree=limits.degree,
        changes=tuple(changes),
        peak=peak,
        omega=omega,
        desired=before,
        reference=after,
        warnings=tuple(_warnings(limits, peak, spectral_norms(stacked(before)).max())),
    )
    warn(*report.warnings)
    return systems.state_space(model, dt, None, known.outputs, report)


def _checked_desired(sys: Any, size: int, period: float) -> Realization:
    wanted = systems.matrices("desired", sys)
    if wanted.D.shape != (size, size):
        raise ValueError(
            f"desired is {sys.noutputs} x {sys.ninputs}, but must be {size} x {size} like the plant's outputs, or SISO"
        )
    if np.any(classify_poles(wanted.poles(), period) <= 0):
        raise ValueError("desired must be stable: it is the closed loop wanted, from reference to output")
    if not (wanted.D.any() or (wanted.B.any() and wanted.C.any())):
        raise ValueError("desired is zero; give the closed loop wanted, from reference to output")
    return wanted


def _warnings(limits: Limits, peak: float, desired_peak: float) -> Iterator[str]:
    if peak > FRAGILE * max(desired_peak, 1):
        yield (
            f"the reference peaks at {peak:.3g}, so the loop will be fragile; "
            "ask for a bandwidth above the plant's unstable poles and below its unstable zeros"
        )
    if limits.has_dc_zero:
        yield "the plant has a zero at DC, so no controller can hold a constant reference"
    if isinstance(limits.plant, MeasuredPlant) and limits.plant.error > POOR:
        yield "no model comes near the plant's data, so its limits are doubtful; measure with less noise"


def _amended(limits: Limits, wanted: Realization) -> tuple[Realization, list[str]]:
    """The achievable reference, and what was changed."""
    period = limits.plant.period
    size = limits.plant.shape[0]
    omega = frequency_grid(wanted.poles(), period)
    gain = spectral_norms(stacked(wanted.response(systems.points_of(omega, period))))
    bandwidth = _bandwidth(omega, gain, period)
    model = wanted
    changes = []
    if (missing := limits.degree - relative_degree(wanted)) > 0:
        model = _lags(ROLL_OFF * bandwidth, missing, period).repeated(size).times(model)
        if period:
            changes.append(f"delayed by {counted(missing, 'sample')}")
        else:
            changes.append(f"{counted(missing, 'pole')} at {ROLL_OFF * bandwidth:.3g} rad/s added for roll-off")
    if len(zeros := limits.unmet_zeros(wanted)):
        model = _blaschke_product(limits, zeros, bandwidth).times(model)
        changes.append(f"zeros at {listed(zeros)} added")
    if (delays := limits.unmet_delays(wanted)).any():
        model = _output_delays(delays, omega, gain).times(model)
        changes.append(f"a delay of {delays_in_words(delays)} added, as an all-pass")
    if limits.pole_error(model) > ROUNDING:
        # The correction has to respect the other limits in full, whatever the desired response had of them.
        factor = _blaschke_product(limits, limits.zeros[limits.zeros.imag >= 0], bandwidth)
        if limits.delays.any():
            factor = _output_delays(limits.delays, omega, gain).times(factor)
        model = _corrected(limits, model, factor, wanted, bandwidth)
        changes.append(f"made 1 at {listed(limits.unstable_part.poles())}")
    return model, changes


def _bandwidth(omega: Array, gain: Array, period: float) -> float:
    """The last frequency within 3 dB of the DC gain; the middle of the grid if the gain does not fall off."""
    if period or gain[-1] < gain[0] / 2:
        return omega[np.flatnonzero(gain >= gain[0] / np.sqrt(2))[-1]]
    return omega[len(omega) // 2]


def _lags(rate: float, count: int, period: float) -> Realization:
    """``(rate / (s + rate))^count`` or, in discrete time, ``z^-count``."""
    if not count:
        return Realization.static(np.eye(1))
    gain = 1.0 if period else rate
    pole = 0.0 if period else -rate
    A = pole * np.eye(count) + gain * np.eye(count, k=-1)
    return Realization(A, gain * np.eye(count, 1), np.eye(count)[-1:], np.zeros((1, 1)))


def _output_delays(delays: Array, omega: Array, gain: Array) -> Realization:
    """The `_shortest_pade` of each of the `delays`, side by side."""
    lines = [_shortest_pade(delay, omega, gain) if delay else Realization.static(np.eye(1)) for delay in delays]
    return Realization(*(scipy.linalg.block_diag(*parts) for parts in zip(*lines, strict=True)))


def _shortest_pade(delay: float, omega: Array, gain: Array) -> Realization:
    """The approximant of least order that is accurate where a response with this `gain` is large."""
    for order in range(1, MAX_DELAY_STATES + 1):
        model = pade(delay, order)
        error = np.abs(model.response(1j * omega)[0, 0] - np.exp(-1j * omega * delay))
        if np.max(gain * error) < DELAY_ERROR * gain.max():
            break
    return model


def _blaschke_product(limits: Limits, zeros: Array, bandwidth: float) -> Realization:
    """The all-pass with these `zeros`, one of each conjugate pair, in the plant's directions; the identity at DC."""
    period = limits.plant.period
    product = Realization.static(np.eye(limits.plant.shape[0]))
    for zero in zeros:
        direction = limits.direction(zero, product)
        if not period:
            factor = _blaschke_factor(zero, direction, bandwidth)
        elif abs(zero + 1) < AT_NYQUIST:
            factor = _nyquist_notch(direction)
        else:
            factor = _blaschke_factor((zero - 1) / (zero + 1), direction, bandwidth * (period / 2))
            factor = Domain(period).restore(tustin_map(factor, inverse=True))
        product = product.times(factor)
    return product


def _blaschke_factor(zero: complex, direction: Array, bandwidth: float) -> Realization:
    """``I - W' (s I + A')^-1 X^-1 W`` with ``A X + X A' = W W'``, where ``(A, W)`` holds the zero and its direction.

    No all-pass has a zero on the axis. For such a zero the poles are moved to the left, which gives a notch.
    """
    on_axis = classify_poles(np.asarray(zero), 0.0, ZERO_DAMPING) >= 0
    width = NOTCH_WIDTH * (abs(zero) or bandwidth) if on_axis else 0.0
    A, W = state_pair(np.array([zero], complex), direction[None].astype(complex))
    identity = np.eye(len(A))
    X = scipy.linalg.solve_continuous_lyapunov(A + width / 2 * identity, W @ W.T)
    factor = Realization(-A.T - width * identity, np.linalg.solve(X, W), -W.T, np.eye(len(direction)))
    if zero == 0:
        return factor
    dc_gain = factor.response(np.zeros(1))[..., 0].real
    return factor.times(Realization.static(np.linalg.inv(dc_gain)))


def _nyquist_notch(direction: Array) -> Realization:
    """``(1 + 1 / z) / 2`` in this direction. The Tustin map sends its zero, ``z = -1``, to infinity."""
    D = np.eye(len(direction)) - np.outer(direction, direction).real / 2
    return Realization(np.zeros((1, 1)), direction.real[None] / 2, direction.real[:, None], D)


def _corrected(
    limits: Limits, model: Realization, factor: Realization, wanted: Realization, bandwidth: float
) -> Realization:
    """Of the `_interpolating` models of several speeds, the one nearest to `wanted`.

    Seen from a much faster correction, slow poles and DC are almost one point, and their conditions cannot be told
    apart. So it is slowed down until they are met, as far as the slowest pole.
    """
    period = limits.plant.period
    rates = np.abs(to_s_plane(limits.unstable_part.poles(), period))
    fastest = max(bandwidth, rates.max())
    speeds = [fastest]
    while speeds[-1] / SLOWDOWN > rates[rates > ENTRY_ERROR * fastest].min(initial=np.inf) / np.sqrt(SLOWDOWN):
        speeds.append(speeds[-1] / SLOWDOWN)
    tried: list[tuple[Realization, float]] = []
    for speed in speeds:
        # The roll-off must not hide the fastest pole from a slow correction.
        top = max(speed, rates.max())
        tried += [_interpolating(limits, model, factor, rate * speed, 2 * rate * top) for rate in CORRECTION_RATES]
        if any(residual <= ROUNDING for _, residual in tried):
            break
    least = min(residual for _, residual in tried)
    if least > INCONSISTENT:
        raise ValueError(
            "the plant has an unstable pole on top of an unstable zero, so no controller can stabilise it; "
            "move a sensor or an actuator"
        )
    allowed = ROUNDING if least <= ROUNDING else INCONSISTENT
    candidates = [found for found, residual in tried if residual <= allowed]
    return min(candidates, key=lambda found: _squared_distance(found, wanted, period))


def _interpolating(
    limits: Limits, model: Realization, factor: Realization, rate: float, roll_off: float
) -> tuple[Realization, float]:
    """`model` plus the correction ``factor lags Q`` that makes it 1 at the unstable poles and keeps its DC gain.

    ``Q`` has the mirror images of those poles, moved in by `rate`, as the interpolant of least mean square would.
    The conditions are linear in its output matrix; their relative residual is returned too.
    """
    period = limits.plant.period
    size = limits.plant.shape[0]
    A, C, target = _interpolation_conditions(limits, model)
    decay = np.exp(-min(rate * period, MAX_DECAY))
    mirrored = decay * np.linalg.inv(A).T if period else -A.T - rate * np.eye(len(A))
    # Q is strictly proper, and so brings one order of the roll-off itself.
    factor = factor.times(_lags(roll_off, max(limits.degree - 1, 0), period).repeated(size))

    def correction(gains: Array) -> Realization:
        return factor.times(Realization(mirrored, C.T, gains.reshape(C.shape), np.zeros((size, size))))

    effects = np.array([tangential_value(correction(unit), A, C).ravel() for unit in np.eye(C.size)]).T
    missing = (target - tangential_value(model, A, C)).ravel()
    sizes = power_of_two(np.abs(effects).max(axis=0))
    gains = np.linalg.lstsq(effects / sizes, missing, rcond=DEPENDENT)[0] / sizes
    # Large gains that cancel meet the conditions only to their rounding.
    residual = np.abs(effects @ gains - missing) + EPS * np.abs(effects) @ np.abs(gains)
    return model.plus(correction(gains)), float(np.linalg.norm(residual) / np.linalg.norm(target))


def _interpolation_conditions(limits: Limits, model: Realization) -> tuple[Array, Array, Array]:
    """``A``, ``C`` and the `tangential_value` that the reference must have there.

    That is ``C`` at the unstable poles, and the value of `model` at DC in the directions that no integrator fixes.
    """
    size = limits.plant.shape[0]
    dc = dc_point(limits.plant.period)
    A, _, C, _ = limits.unstable_part
    shifted = A - dc * np.eye(len(A))
    # With rows of one size, a slow pole beside a fast one does not pass for an integrator.
    shifted /= np.maximum(np.abs(shifted).max(axis=1, keepdims=True), TINY)
    integrating = C @ scipy.linalg.null_space(shifted, ROUNDING) if shifted.any() else C
    if limits.has_dc_zero:
        free = np.zeros((size, 0))
    elif integrating.size:
        free = scipy.linalg.null_space(integrating.T)
    else:
        free = np.eye(size)
    at_dc = dc * np.eye(free.shape[1])
    target = np.hstack([C, tangential_value(model, at_dc, free)])
    return scipy.linalg.block_diag(A, at_dc), np.hstack([C, free]), target


def _squared_distance(model: Realization, wanted: Realization, period: float) -> float:
    """The squared H2 norm of the difference, by quadrature and up to a constant factor."""
    omega = frequency_grid(model.poles(), period)
    points = systems.points_of(omega, period)
    return float(np.sum(np.abs(model.response(points) - wanted.response(points)) ** 2 * np.gradient(omega)))
