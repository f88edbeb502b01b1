"""The verdict on a loop that is known from data, by the generalised Nyquist criterion.

The closed loop has ``Z = P - W / pi`` unstable poles, where the open loop has ``P`` and the phase of ``det(I + H K)``
grows by ``W`` from DC to infinity (MacFarlane and Postlethwaite 1977, "The generalized Nyquist stability criterion and
multivariable root loci"). A fit gives ``P``, and ``W`` inside the band. Above the band the loop gain has to stay below
1, so that the determinant cannot wind any more. The verdict stands only if the fit is close to the data where that
matters, and if all the models that the noise allows give the same one. Either of ``H`` and ``K`` may be the
data, or both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._host import systems
from .._host.formatting import counted, percent
from .._identify.diagnostics import POOR
from .._numerics.data.variance import MIN_SAMPLES
from .._numerics.linalg.arrays import EPS, Array, running_mean
from .._numerics.lti.domain import BOUNDARY, Domain, to_s_plane
from .._numerics.lti.feedback import closed_loop, eigenvalue_moduli, spectral_norms
from .._numerics.lti.grid import OVERHANG, frequency_grid
from .._numerics.lti.hold import MAX_LAG
from .._numerics.lti.realization import Realization
from .._reports.stability import Verdict
from .loop import HIGH_GAIN, LOW_GAIN, MeasuredLoop
from .plant import LEVEL, MeasuredPlant, ModelPlant, Plant, delayed

#: The error of a fitted pole, relative to the bottom of the band: about the root of eps, as for a double pole.
POLE_ERROR = 1e-7
#: The most that the misfit may move the loop towards the critical point, as a fraction of the way (empirical).
MAX_MISFIT = 0.7
#: A pole this many times below the band acts as an integrator in it (empirical).
FAR_BELOW = 100.0
#: The data determines a pole if the models that the noise allows move it by less than this share of its size.
DETERMINED = 0.1


class PoleCount(NamedTuple):
    """Numbers of unstable poles."""

    closed: int
    closed_below_band: int
    #: Without those well below the band, which are integrators that the noise has moved.
    plant: int
    #: Above the band of the part's own data; 0 for a model.
    plant_above_band: int
    controller_above_band: int


def data_verdict(loop: MeasuredLoop, unstable_poles: int | None) -> tuple[Verdict, str, list[str]]:
    """The verdict, its reason, and the warnings that are due. `unstable_poles` is the user's count for the plant."""
    if gap := gap_above(loop):
        return "inconclusive", gap, []
    for part in loop.measured:
        if problem := _poor_fit(loop, part):
            return "inconclusive", problem, []
    try:
        counts = [count_unstable_poles(loop, loop.plant.model, loop.controller.model)]
        counts += [_without_strays(loop, *models) for models in _drawn_models(loop)]
        others = {part: _less_stable_count(loop, part) for part in loop.measured}
    except np.linalg.LinAlgError:
        reason = "the loop round the fitted model has no solution; measure up to where the loop gain is well below 1"
        return "inconclusive", reason, []
    for part, other in others.items():
        if other is None or bool(other.closed) == bool(counts[0].closed):
            continue
        if part is loop.controller:
            return (
                "inconclusive",
                "a stable and an unstable controller both come close to the data; give it as a model",
                [],
            )
        if unstable_poles is None:
            return "inconclusive", "a stable and an unstable plant both come close to the data; pass unstable_poles", []
    if unstable_poles is None:
        return *_from_counts(loop, counts), []
    # What acts as an integrator in the band may be a slow unstable pole. The winding is the same.
    slow = loop.plant.integrators.sum()
    allowed = [*counts, *filter(None, others.values())]
    if agreeing := [count for count in allowed if count.plant <= unstable_poles <= count.plant + slow]:
        return *_from_counts(loop, agreeing), []
    message = (
        f"unstable_poles={unstable_poles}, but the data shows {counts[0].plant}; the verdict takes your word for it"
    )
    counts = [
        count._replace(closed=count.closed + unstable_poles - count.plant, plant=unstable_poles, plant_above_band=0)
        for count in counts
    ]
    return *_from_counts(loop, counts), [message]


def _less_stable_count(loop: MeasuredLoop, part: MeasuredPlant) -> PoleCount | None:
    """The count if this `part` is in truth the model with more unstable poles that came close, if there is one."""
    if part.less_stable is None:
        return None
    plant, controller = (part.less_stable if block is part else block.model for block in (loop.plant, loop.controller))
    return count_unstable_poles(loop, plant, controller)


def _drawn_models(loop: MeasuredLoop) -> Iterator[tuple[Realization, Realization]]:
    """The pairs of plant and controller that the noise allows."""
    if isinstance(loop.plant, MeasuredPlant):
        yield from ((model, loop.controller.model) for model in loop.plant.draws)
    if isinstance(loop.controller, MeasuredPlant):
        yield from ((loop.plant.model, model) for model in loop.controller.draws)


def _from_counts(loop: MeasuredLoop, counts: list[PoleCount]) -> tuple[Verdict, str]:
    """The verdict that all the counts support. The first is that of the best fit."""
    best = counts[0]
    if any(count.closed < 0 for count in counts):
        return (
            "inconclusive",
            "the winding needs more unstable plant poles than were counted; check unstable_poles, or widen the band",
        )
    if problem := _poles_above_band(loop, [best]):
        return "inconclusive", problem
    summary = f"with {counted(best.plant, 'unstable pole')} in the plant, the winding of det(I + H K) leaves"
    # Closed-loop poles below the band are evidence only if the data has levelled off, and so holds down to DC.
    levelled = all(np.all(np.abs(part.low_slopes) < LEVEL) for part in loop.measured)
    if all(count.closed > (0 if levelled else count.closed_below_band) for count in counts):
        return "unstable", f"{summary} {counted(best.closed, 'unstable closed-loop pole')}"
    for part in loop.measured:
        if gap := _gap_below(loop, part) or _resonance_above(loop, part):
            return "inconclusive", gap
    if any(count.closed for count in counts):
        return "inconclusive", _poles_above_band(loop, counts) or _disagreement(loop)
    noisy = any(part.draws for part in loop.measured)
    scope = ", for every model that the noise allows" if noisy else ""
    return "stable", f"{summary} none in the closed loop{scope}"


def _poles_above_band(loop: MeasuredLoop, counts: list[PoleCount]) -> str | None:
    """What to measure if any of these counts rests on unstable poles that the data does not reach."""
    if any(count.plant_above_band for count in counts):
        return (
            "the plant seems to have unstable poles above the band; "
            f"measure past {loop.measured[0].band[1]:.4g} rad/s, or pass unstable_poles"
        )
    if any(count.controller_above_band for count in counts):
        return (
            "the controller seems to have unstable poles above the band; "
            f"measure past {loop.measured[-1].band[1]:.4g} rad/s, or give it as a model"
        )
    return None


def _disagreement(loop: MeasuredLoop) -> str:
    """What to measure when the allowed models disagree: the frequency of the least damped closed-loop pole."""
    low = loop.band[0]
    poles = to_s_plane(loop.poles, loop.period)
    critical = abs(poles[np.argmax(poles.real / (np.abs(poles) + low))])
    if critical < low:
        return (
            "a closed-loop pole lies below the band, where the data cannot tell its side; "
            f"measure below {low:.4g} rad/s"
        )
    return (
        f"the noise leaves it open on which side the closed-loop poles near {critical:.4g} rad/s lie; "
        "measure there with less noise and more finely"
    )


def count_unstable_poles(loop: MeasuredLoop, plant: Realization, controller: Realization) -> PoleCount:
    """For these models of the loop's two parts, up to its `max_frequency`, and with a loop gain below 1 from there on.

    ``det(I + H K)`` is the ratio of the characteristic polynomials of the closed and the open loop. So its phase is a
    sum of angles seen from their poles, and needs no grid.
    """
    plant = delayed(plant, loop.delay, loop.max_frequency)
    low = _warped(loop.band[0], loop.period)
    top = _warped(loop.max_frequency, loop.period)
    # A pole on the boundary is unstable in the closed loop. In the open loop the contour goes round it.
    closed = _half_plane_poles(closed_loop(plant, controller), loop.period, low, boundary_is_stable=False)
    of_plant = _half_plane_poles(plant, loop.period, low, boundary_is_stable=True)
    of_controller = _half_plane_poles(controller, loop.period, low, boundary_is_stable=True)
    unstable_closed = np.abs(closed[closed.real > 0])
    plant_low = _warped(loop.plant.band[0], loop.period) if isinstance(loop.plant, MeasuredPlant) else 0.0
    count = PoleCount(
        closed=len(unstable_closed),
        closed_below_band=int(np.sum(unstable_closed < low)),
        plant=int(np.sum((of_plant.real > 0) & (np.abs(of_plant) > plant_low / 2))),
        plant_above_band=0,
        controller_above_band=0,
    )
    if loop.covers_circle:
        return count
    opened = np.r_[of_plant, of_controller]
    point = systems.points_of(np.array([loop.max_frequency]), loop.plant.dt)
    last_gains = np.linalg.eigvals(plant.response(point)[..., 0] @ controller.response(point)[..., 0])
    # Above `top`, each factor 1 + gain stays in the right half plane, and returns to the real axis without winding.
    winding = _phase_change(closed, top) - _phase_change(opened, top) - np.angle(1 + last_gains).sum()
    return count._replace(
        closed=int(np.sum(opened.real > 0) - round(winding / np.pi)),
        plant_above_band=_unstable_above_band(loop.plant, of_plant),
        controller_above_band=_unstable_above_band(loop.controller, of_controller),
    )


def _without_strays(loop: MeasuredLoop, plant: Realization, controller: Realization) -> PoleCount:
    """The count for a drawn pair, less their `_stray_poles`."""
    count = count_unstable_poles(loop, plant, controller)
    in_plant = _stray_poles(loop.plant, plant)
    in_controller = _stray_poles(loop.controller, controller)
    return count._replace(
        closed=max(count.closed - in_plant - in_controller, min(count.closed, 0)),
        plant=count.plant - in_plant,
        plant_above_band=max(count.plant_above_band - in_plant, 0),
        controller_above_band=max(count.controller_above_band - in_controller, 0),
    )


def _stray_poles(part: Plant, drawn: Realization) -> int:
    """How many poles of a model that the noise allows are unstable only by being undetermined.

    A pole that is nearly cancelled, or above the band, can change sides and leave the response as it was. Any data
    allows such a pole, so it does not count. One that is slow, or crosses the boundary near where it was fitted, does.
    """
    if isinstance(part, ModelPlant):
        return 0
    low, top = (_warped(edge, part.period) for edge in part.band)
    fitted = _half_plane_poles(part.model, part.period, low, boundary_is_stable=True)
    poles = _half_plane_poles(drawn, part.period, low, boundary_is_stable=True)
    stable = fitted[(fitted.real < 0) & (np.abs(fitted) <= top)]
    unstable = poles[(poles.real > 0) & (np.abs(poles) > 2 * low)]
    crossed = np.any(np.abs(unstable[:, None] - stable) < DETERMINED * np.abs(stable), axis=1)
    return max(int(np.sum(~crossed) - np.sum((fitted.real > 0) & (np.abs(fitted) > low / 2))), 0)


def _unstable_above_band(part: Plant, poles: Array) -> int:
    """How many of the `_half_plane_poles` are unstable, and too fast for the data of this `part` to vouch for."""
    if isinstance(part, ModelPlant):
        return 0
    return int(np.sum((poles.real > 0) & (np.abs(poles) > _warped(part.band[1], part.period))))


def _warped(omega: float, period: float) -> float:
    """A frequency in the plane of `_half_plane_poles`."""
    return float(np.tan(min(omega * period, np.pi) / 2 * (1 - EPS))) if period else omega


def _half_plane_poles(model: Realization, period: float, low: float, *, boundary_is_stable: bool) -> Array:
    """The poles in ``s`` or in ``(z - 1) / (z + 1)``, those on the imaginary axis moved just off it."""
    poles = model.balanced().poles()
    if period:
        poles = (poles - 1) / np.where(poles == -1, -EPS, poles + 1)
    error = POLE_ERROR * low
    step = BOUNDARY * np.abs(poles) + error
    moved = Domain().with_margin(poles, step if boundary_is_stable else -step)
    return np.where(Domain().classify(poles, error=error) == 0, moved, poles)


def _phase_change(roots: Array, top: float) -> float:
    """By how much the phase of the polynomial with these roots grows from DC to the frequency `top`."""
    return float(np.angle((1j * top - roots) / -roots).sum())


def gap_above(loop: MeasuredLoop) -> str | None:
    """Why the band ends too early, if it does."""
    if loop.covers_circle:
        return None
    top = loop.band[1]
    poles = np.r_[loop.plant.poles, loop.controller.poles]
    end = np.pi / loop.period if loop.period else max(10**OVERHANG * top, 2 * poles.imag.max(initial=0.0))
    above = frequency_grid(poles, loop.period, (top, end))
    with np.errstate(invalid="ignore"):
        gain = eigenvalue_moduli(loop.plant.continued(above) @ loop.controller.continued(above, may_rise=True)).max()
    if gain >= LOW_GAIN:
        return (
            f"the loop gain may still reach {gain:.2g} at or above the top of the band, {top:.4g} rad/s; "
            "measure up to where it is well below 1"
        )
    if loop.max_frequency * loop.delay > MAX_LAG:
        return "the delay turns the phase too many times before the loop gain falls; lower the gain at high frequency"
    return None


def _resonance_above(loop: MeasuredLoop, part: MeasuredPlant) -> str | None:
    """What to measure if the band holds the flank of a resonance of this `part` that lifts the loop gain above it."""
    # An exact fit has the phase of the resonance too, which may keep the loop stable.
    if part.is_exact and np.all(to_s_plane(loop.poles, loop.period).real < 0):
        return None
    poles = to_s_plane(part.poles[part.poles.imag > 0], loop.period)
    poles = poles[poles.imag > np.maximum(part.band[1], np.abs(poles.real))]
    for model in part.draws:
        gaps = np.abs(poles[:, None] - to_s_plane(model.poles(), loop.period)).min(axis=1, initial=np.inf)
        poles = poles[gaps < DETERMINED * np.abs(poles)]
    if not len(poles):
        return None
    gains = loop.gains(poles.imag)[:, 0]
    if gains.max() < LOW_GAIN:
        return None
    return (
        f"the {_names(loop, part)[0]}'s data rises towards a resonance near {poles.imag[np.argmax(gains)]:.4g} rad/s, "
        "above the band, that may lift the loop gain past 1; measure past it"
    )


def _gap_below(loop: MeasuredLoop, part: MeasuredPlant) -> str | None:
    """Why the band of this `part` of the loop begins too late, if it does."""
    if part.samples.omega[0] == 0:
        return None
    low = part.band[0]
    name, other_name = _names(loop, part)
    other = loop.controller if part is loop.plant else loop.plant
    gains = loop.gains(np.array([low]))[0]
    growing = np.sum(part.low_slopes > LEVEL)
    if np.sum(gains > HIGH_GAIN) < growing:
        return (
            f"the {name} is still growing towards DC at the bottom of the band, {low:.4g} rad/s, and the loop gain "
            "there is not well above 1; measure at lower frequencies"
        )
    if growing and other.has_dc_zero:
        return f"the {name} has a pole below the band, which the {other_name} may cancel; measure below {low:.4g} rad/s"
    integrating = np.any(np.abs(to_s_plane(other.poles, loop.period)) < low / FAR_BELOW)
    if np.any(part.low_slopes < -LEVEL) and (integrating or gains[-1] > LOW_GAIN):
        return f"the {name} has a zero below the band, which the {other_name} may cancel; measure below {low:.4g} rad/s"
    return None


def _names(loop: MeasuredLoop, part: MeasuredPlant) -> tuple[str, str]:
    """What messages call this `part` of the loop, and the other one."""
    return ("plant", "controller") if part is loop.plant else ("controller", "plant")


def _poor_fit(loop: MeasuredLoop, part: MeasuredPlant) -> str | None:
    """Why the fit of this `part` cannot stand for its data in the loop, if it cannot."""
    name, _ = _names(loop, part)
    omega = part.samples.omega
    if len(omega) < MIN_SAMPLES and not part.is_exact:
        return f"{counted(len(omega), 'sample')} of the {name} cannot show the winding; measure at more frequencies"
    fitted = loop.response(omega)
    measured = loop.measured_response(part)
    known = loop.is_known_at(omega) & np.isfinite(fitted).all(axis=(1, 2))
    is_outlier = np.isin(np.arange(len(omega)), part.outliers)
    used = known & ~is_outlier
    if not used.any():
        return f"no sample of the {name} in the common band is fitted; measure there with less noise and more finely"
    # det(I + L + t dL) = det(I + L) det(I + t S dL) is not 0 for t in [0, 1] if S dL has a spectral radius below 1.
    radius = eigenvalue_moduli(loop.sensitivity(omega[used]) @ (measured[used] - fitted[used]))[:, 0]
    radius = running_mean(radius, 3)
    if radius.max() > MAX_MISFIT:
        return (
            f"near {omega[used][np.argmax(radius)]:.4g} rad/s the {name}'s data scatters as far as the loop is from "
            "the critical point; measure there with less noise and more finely"
        )
    if part.error > POOR:
        return (
            f"no model comes closer to the {name}'s data than {percent(part.error)}; "
            "measure with less noise and more finely"
        )
    suspect = known & is_outlier & (spectral_norms(measured) > LOW_GAIN) & (eigenvalue_moduli(fitted)[:, 0] < LOW_GAIN)
    if suspect.any():
        return (
            f"the {name}'s sample at {omega[np.argmax(suspect)]:.4g} rad/s is either an outlier or a resonance that "
            "lifts the loop gain past 1; measure more finely there"
        )
    return None
