"""The conditions under which a closed loop ``M`` is achievable: its ideal controller is proper and stabilises.

That controller, ``H^-1 M (I - M)^-1``, must cancel no unstable pole or zero of the plant ``H``. So for a stable ``M``

* ``w' M(z) = 0`` at each unstable zero ``z``, with the output direction ``w' H(z) = 0``;
* ``M(p) y = y`` at each unstable pole ``p``, with its output direction ``y``;
* ``M`` has at least the delay and the relative degree of ``H``.

These are the interpolation conditions of internal stability, as used for L-DDC by Kergus, Olivi, Poussot-Vassal and
Demourant 2019, "From reference model selection to controller validation". Here "unstable" includes the boundary,
and every resonance whose side the data leaves open.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from .._host.formatting import counted, listed
from .._numerics.linalg.arrays import TINY, Array, power_of_two
from .._numerics.lti.decompose import CLUSTER, deflate_integrators, separate_poles, split_by_stability
from .._numerics.lti.domain import Domain, classify_poles, to_s_plane
from .._numerics.lti.factors import CANCELLED, relative_degree
from .._numerics.lti.feedback import spectral_norms, stacked
from .._numerics.lti.grid import OVERHANG
from .._numerics.lti.realization import Realization
from .._numerics.lti.time_scales import ENTRY_ERROR
from .dead_times import output_lags, split_dead_times, without_dead_times
from .model_verdict import singularity_margin
from .plant import DelayPlant, MeasuredPlant, ModelPlant, Plant, dc_point, log_slopes, zeros_of

#: A zero with less damping than this is on the boundary: rounding moves a double one by about the root of eps.
ZERO_DAMPING = 1e-7

# The other constants are empirical.
#: An interpolation condition counts as met within `MET`, and a delay within the fraction `DELAY_MET`.
MET, DELAY_MET = 0.03, 0.2
#: A zero of a fit is the plant's own if every draw has one within this fraction of it.
SUPPORTED = 0.3
#: Poles and zeros of a fit count up to this many times the top of the band; in discrete time, up to this modulus.
ABOVE_BAND, MAX_MODULUS = 2, 1e3
#: A zero of a fit lies at DC if it is this many times below the band.
BELOW_BAND = 10
#: Noise changes the state matrix of a fit's integrators by up to this fraction of the bottom of the band.
INTEGRATOR_ERROR = 0.3
#: The ratio of the two frequencies between which the roll-off is measured.
SLOPE_RATIO = 1.2
#: The side of a pole or zero is open if its damping ratio is below `LIGHT_DAMPING`, and its distance from the boundary
#: below `OPEN_SIDE` times the most that a draw takes off it.
LIGHT_DAMPING, OPEN_SIDE = 0.02, 1.5
#: Two fits of the same data put such a root this close, relatively.
SAME_ROOT = 5e-3
#: A mode shows in a sample if it makes up this share of it.
VISIBLE = 0.3


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits of `plant`: its unstable `zeros`, and the `unstable_part` that has its unstable poles.

    `degree` is the relative degree of the channel that falls fastest: in discrete time, its delay in samples.
    `delays` has the dead time of each output. If they differ, `plant` is the true one `without_dead_times`.
    """

    plant: Plant
    zeros: Array
    unstable_part: Realization
    degree: int
    delays: Array

    @classmethod
    def of(cls, plant: Plant) -> "Limits":
        """The limits that the model has, or that the data supports."""
        if isinstance(plant, DelayPlant):
            return _limits_with_delays(plant)
        return _limits_of_model(plant) if isinstance(plant, ModelPlant) else _limits_of_data(plant)

    @property
    def has_dc_zero(self) -> bool:
        """Whether the plant blocks some constant input."""
        return bool(np.any(self.zeros == dc_point(self.plant.period)))

    def direction(self, zero: complex, earlier: Realization | None = None) -> Array:
        """The output direction ``w``, with ``w' H(zero) = 0``, with the `earlier` zeros' all-pass divided out."""
        # Just beside the zero, since a MIMO plant may have a pole at the same place.
        period = self.plant.period
        size = abs(zero - dc_point(period)) or self.plant.low_frequency * (period or 1.0)
        near = np.array([zero + ZERO_DAMPING * size])
        value = self.plant.at(near)[0]
        if earlier is not None:
            value = np.linalg.solve(earlier.response(near)[..., 0], value)
        # The columns are scaled by their size away from the zero, so that the units of the inputs do not matter.
        away = self.plant.at(1.5 * near + 0.5j * np.abs(near))[0]
        value = value / np.maximum(np.linalg.norm(away, axis=0), TINY)
        return np.linalg.svd(value if zero.imag else value.real)[0][:, -1].conj()

    def unmet_zeros(self, reference: Realization) -> Array:
        """The zeros, one of each pair, that the reference lacks."""
        available = list(zeros_of(reference))
        missing = []
        for zero in self.zeros[self.zeros.imag >= 0]:
            gaps = np.abs(np.array(available) - zero)
            direction = self.direction(zero) * np.exp((self.delays - self.delays.max()) * zero)
            direction /= max(np.linalg.norm(direction), TINY)
            blocked = np.linalg.norm(direction @ reference.response(np.array([zero]))[..., 0]) < MET
            if available and gaps.min() <= MET * abs(zero) + CANCELLED and blocked:
                del available[int(np.argmin(gaps))]
            else:
                missing.append(zero)
        return np.array(missing, complex)

    def unmet_delays(self, reference: Realization) -> Array:
        """The part of the `delays` that the all-pass factor of the reference does not make up."""
        delay = self.delays.mean()
        if not delay:
            return self.delays
        missing = min(delay, delay + self._all_pass_lag(self.zeros) - self._all_pass_lag(zeros_of(reference)))
        return self.delays * (missing / delay if missing > DELAY_MET * delay else 0.0)

    def _all_pass_lag(self, zeros: Array) -> float:
        """The mean delay of a channel at low frequency: ``(z - s) / (z + s)`` lags as a delay of ``2 / z`` does."""
        return 2 * np.sum(1 / zeros[zeros.real > 0]).real / self.plant.shape[0]

    def violations(self, reference: Realization) -> Iterator[str]:
        """What in the reference the plant does not allow."""
        if len(zeros := self.unmet_zeros(reference)):
            yield f"it lacks the plant's unstable zero at {listed(zeros)}"
        if pole_error(reference, self.unstable_part) > MET:
            yield f"it is not 1 at the plant's unstable or undamped pole at {listed(self.unstable_part.poles())}"
        if self.unmet_delays(reference).any():
            yield f"it lacks the plant's delay of {delays_in_words(self.delays)}"
        if (degree := relative_degree(reference)) < self.degree:
            if self.plant.period:
                yield f"its delay is {counted(degree, 'sample')}, and the plant's is {self.degree}"
            else:
                yield f"its roll-off (relative degree {degree}) is slower than the plant's ({self.degree})"


def delays_in_words(delays: Array) -> str:
    """Those of the outputs."""
    return f"{listed(delays)} s at the outputs" if np.ptp(delays) else f"{delays[0]:.4g} s"


def cancellable_roots(plant: Plant) -> Array:
    """The poles and zeros that a closed loop may keep: the surely stable ones."""
    poles = plant.poles
    zeros = zeros_of(plant.model)
    kept_poles = classify_poles(poles, plant.period, ZERO_DAMPING) > 0
    kept_zeros = classify_poles(zeros, plant.period, ZERO_DAMPING) > 0
    if isinstance(plant, MeasuredPlant):
        kept_poles &= ~np.isin(poles, _undamped_poles(plant))
        kept_zeros &= ~np.isin(zeros, _undamped_zeros(plant))
        # The slowest poles may be integrators that the noise has moved.
        kept_poles[np.argsort(np.abs(poles - dc_point(plant.period)))[: plant.integrators.sum()]] = False
    return np.r_[poles[kept_poles], zeros[kept_zeros]]


def within_reach(plant: MeasuredPlant) -> Realization:
    """The fit, with a constant for its unstable and barely damped poles above the band, for which no data vouches."""
    gap = 0.0 if plant.covers_circle else min(np.abs(np.exp(1j * plant.band[1] * plant.period) + 1), 1.0)

    def is_doubtful(pole: complex) -> bool:
        is_above = abs(pole + 1) < gap if plant.period else abs(pole) >= ABOVE_BAND * plant.band[1]
        return bool(is_above and classify_poles(np.asarray(pole), plant.period, LIGHT_DAMPING) <= 0)

    doubtful, rest = separate_poles(plant.model, is_doubtful)
    return rest._replace(D=rest.D + doubtful.response(np.array([dc_point(plant.period)]))[..., 0].real)


def _side_is_open(plant: MeasuredPlant, roots: Array, drawn: Iterable[Array]) -> Array:
    """Which `roots` of the fit are resonances in the band, with a damping that those of the draws come near to 0."""
    in_s = to_s_plane(roots, plant.period)
    is_resonance = (np.abs(in_s.real) < LIGHT_DAMPING * np.abs(in_s.imag)) & (np.abs(in_s.imag) <= plant.band[1])
    if not is_resonance.any():
        return is_resonance
    spread = np.zeros(len(roots))
    for others in filter(len, drawn):
        nearest = others[np.abs(roots[:, None] - others).argmin(axis=1)]
        spread = np.maximum(spread, (in_s.real - to_s_plane(nearest, plant.period).real) * np.sign(in_s.real))
    return is_resonance & (np.abs(in_s.real) < OPEN_SIDE * spread)


def _undamped_zeros(plant: MeasuredPlant) -> Array:
    """The zeros of the fit whose side is open."""
    zeros = zeros_of(plant.model)
    return zeros[_side_is_open(plant, zeros, map(zeros_of, plant.draws))]


def _undamped_poles(plant: MeasuredPlant) -> Array:
    """The modes of the fit whose side is open.

    Samples across a resonance show its side, however loosely they fix its place. A spike such as hum is no mode.
    """
    poles = plant.poles
    undamped = _side_is_open(plant, poles, (model.poles() for model in plant.draws))
    in_s = to_s_plane(poles, plant.period)
    undamped &= np.abs(in_s.real) < np.interp(np.abs(in_s.imag), plant.samples.omega, np.gradient(plant.samples.omega))
    whole = spectral_norms(plant.at_samples)
    for k in np.flatnonzero(undamped):
        mode = separate_poles(plant.model, partial(_is_among, poles[[k]], CLUSTER))[0]
        term = spectral_norms(stacked(mode.response(plant.samples.points)))
        undamped[k] = np.sum(term > VISIBLE * whole) > 1
    return poles[undamped]


def _is_among(roots: Array, tolerance: float, root: complex) -> bool:
    """Whether `root` or its conjugate is one of the `roots`, within a relative `tolerance`."""
    return bool(np.any(np.abs(np.r_[roots, roots.conj()] - root) <= tolerance * abs(root)))


def pole_error(reference: Realization, unstable_part: Realization) -> float:
    """How far the reference is from 1 at the poles of the `unstable_part`, in their directions."""
    A, _, C, _ = unstable_part
    return float(np.linalg.norm(tangential_value(reference, A, C) - C) / np.linalg.norm(C)) if len(A) else 0.0


def tangential_value(model: Realization, A: Array, C: Array) -> Array:
    """The model at the eigenvalues of `A`, applied to their directions in `C`; with derivatives, for a Jordan block.

    That is ``D C + Cm X``, where ``X A - Am X = Bm C``.
    """
    if not model.order or not A.size:
        return model.D @ C
    return model.D @ C + model.C @ scipy.linalg.solve_sylvester(-model.A, A, model.B @ C)


def _limits_of_model(plant: ModelPlant) -> Limits:
    zeros = zeros_of(plant.model)
    domain = Domain(plant.period)
    parts = split_by_stability(domain.adopt(plant.model).balanced(), domain)
    slowest_pole = plant.low_frequency * 10**OVERHANG
    unstable_part = _unit_directions(parts.marginal.plus(parts.unstable), slowest_pole * (plant.period or 1.0))
    degree = _degree(plant, plant.poles, zeros, beyond=30)
    unstable_zeros = _unstable_zeros(zeros, plant.period, _dc_radius(plant, zeros, slowest_pole))
    return Limits(plant, unstable_zeros, domain.restore(unstable_part), degree, np.zeros(plant.shape[0]))


def _limits_with_delays(plant: DelayPlant) -> Limits:
    rest, delays = split_dead_times(plant)
    # The delays turn the output directions of the poles, so those come from the whole plant.
    return replace(_limits_of_model(rest), unstable_part=_limits_of_model(plant).unstable_part, delays=delays)


def _dc_radius(plant: ModelPlant, zeros: Array, slowest_pole: float) -> float:
    """The frequency up to which zeros lie at DC.

    A zero that is merely slow has to be told from one at DC that an error has moved. With the latter, a small relative
    change of its entries makes the system matrix singular at DC.
    """
    A, B, C, D = plant.model.balanced()
    dc = dc_point(plant.period) * np.eye(len(A))
    margin = singularity_margin(np.block([[A - dc, B], [C, D]]), np.abs(np.block([[np.abs(A) + dc, B], [C, D]])))
    if margin > CANCELLED:
        return ENTRY_ERROR * slowest_pole
    if margin > ENTRY_ERROR:
        return CANCELLED * slowest_pole
    # The slowest zero is at DC, and so are those that rounding has scattered with it.
    slowest_zero = np.abs(to_s_plane(zeros, plant.period)).min(initial=np.inf)
    fastest_pole = np.abs(to_s_plane(plant.poles, plant.period)).max(initial=0.0)
    return max(CANCELLED * slowest_pole, min(2 * slowest_zero, CANCELLED * fastest_pole))


@lru_cache(maxsize=8)
def _limits_of_data(plant: MeasuredPlant) -> Limits:
    measured = plant
    delays = np.full(plant.shape[0], plant.delay)
    if plant.may_have_delay:
        plant, delays = without_dead_times(plant)
    zeros = _on_boundary(_supported_zeros(plant), _undamped_zeros(measured), plant.period)
    low, high = plant.band
    poles = plant.poles if plant.period else plant.poles[np.abs(plant.poles) < ABOVE_BAND * high]
    degree = _degree(plant, poles, zeros, beyond=4, top=high)
    unstable_part = _fitted_unstable_part(plant, _undamped_poles(measured))
    if plant.samples is not measured.samples:
        # The delays that remain between the channels leave poles and zeros that say nothing of the roll-off.
        degree = int(output_lags(_channel_degrees(plant)).max())
        A, _, C, _ = unstable_part
        rows = [row @ scipy.linalg.expm(-delay * A) for row, delay in zip(C, delays, strict=True)] if len(A) else C
        unstable_part = unstable_part._replace(C=np.array(rows))
    return Limits(plant, _unstable_zeros(zeros, plant.period, low / BELOW_BAND), unstable_part, degree, delays)


def _channel_degrees(plant: MeasuredPlant) -> Array:
    """The power with which each channel falls over the last octave of the band; infinite for one that is zero."""
    lower, upper = np.abs(plant.response(plant.band[1] * np.array([0.5, 1]))) + TINY
    return np.where(plant.samples.values.any(axis=2), np.round(np.log2(lower / upper)).clip(0), np.inf)


def _unstable_zeros(zeros: Array, period: float, slowest: float) -> Array:
    """The zeros on or beyond the boundary. Those below the frequency `slowest` are put exactly at DC."""
    at_dc = np.abs(to_s_plane(zeros, period)) < slowest
    unstable = classify_poles(zeros, period, ZERO_DAMPING) <= 0
    return np.where(at_dc, dc_point(period), zeros)[unstable | at_dc]


def _supported_zeros(plant: MeasuredPlant) -> Array:
    """The zeros of the fit that lie within reach of the band, and that the noise does not explain."""
    zeros = zeros_of(plant.model)
    zeros = zeros[np.abs(zeros) < (MAX_MODULUS if plant.period else ABOVE_BAND * plant.band[1])]
    floor = 1.0 if plant.period else plant.band[0]
    for model in plant.draws:
        gaps = np.abs(zeros[:, None] - zeros_of(model)).min(axis=1, initial=np.inf)
        zeros = zeros[gaps < SUPPORTED * (np.abs(zeros) + floor)]
    return zeros


def _on_boundary(zeros: Array, undamped: Array, period: float) -> Array:
    """The `zeros`, with the `undamped` ones put on the boundary. Those may come from another fit of the same data."""
    dc = dc_point(period)
    chosen = [_is_among(undamped - dc, SAME_ROOT, zero - dc) for zero in zeros]
    return np.where(chosen, np.exp(1j * np.angle(zeros)) if period else 1j * zeros.imag, zeros)


def _fitted_unstable_part(plant: MeasuredPlant, undamped: Array) -> Realization:
    """The part of the fit with the unstable and the `undamped` poles. The slowest become its integrators, exactly."""
    domain = Domain(plant.period)
    model = domain.adopt(plant.model)
    radius = np.sort(np.abs(model.poles()))[: plant.integrators.sum()].max(initial=-np.inf) * (1 + CLUSTER)
    slow, rest = separate_poles(model.balanced(), lambda pole: abs(pole) <= radius)
    # They may come from another fit of the same data.
    modes, rest = separate_poles(rest, partial(_is_among, undamped - dc_point(plant.period), SAME_ROOT))
    parts = split_by_stability(rest, domain)
    low, high = plant.band
    unit = plant.period or 1.0
    # The coupling in a chain of integrators depends on the scaling of the states. In this one it is of the size of
    # the frequency, and so larger than the error.
    slow = deflate_integrators(_output_normal(slow, low * unit), INTEGRATOR_ERROR * low * unit)[0]
    centre = np.sqrt(low * high) * unit
    slow = _output_normal(slow, centre)
    return domain.restore(_unit_directions(slow.plus(modes).plus(parts.marginal).plus(parts.unstable), centre))


def _unit_directions(model: Realization, rate: float) -> Realization:
    """The same model, its states scaled so that the columns of the observability matrix have like sizes.

    So have the conditions at all the poles then, whatever the units and the residues. Each decoupled group of states
    has its fastest pole as the unit of frequency; integrators have `rate`.
    """
    count, labels = scipy.sparse.csgraph.connected_components(model.A != 0, directed=False)
    sizes = np.zeros(model.order)
    for group in range(count):
        states = labels == group
        A = model.A[np.ix_(states, states)]
        A = A / (np.abs(np.linalg.eigvals(A)).max() or rate)
        rows = np.vstack([model.C[:, states] @ np.linalg.matrix_power(A, k) for k in range(len(A))])
        sizes[states] = np.abs(rows).max(axis=0)
    scale = power_of_two(sizes)
    return Realization(model.A * scale[:, None] / scale, model.B * scale[:, None], model.C / scale, model.D)


def _output_normal(model: Realization, rate: float) -> Realization:
    """The same model, in the basis in which the observability matrix of ``(A / rate, C)`` has orthonormal columns."""
    if model.order < 2:
        return model
    A, B, C, D = model
    rows = C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), TINY)
    R = np.linalg.qr(np.vstack([rows @ np.linalg.matrix_power(A / rate, k) for k in range(len(A))]), mode="r")
    if not np.diag(R).all():
        return model
    inverse = scipy.linalg.solve_triangular(R, np.eye(len(A)))
    return Realization(R @ A @ inverse, R @ B, C @ inverse, D)


def _degree(plant: Plant, poles: Array, zeros: Array, *, beyond: float, top: float = np.inf) -> int:
    """The largest relative degree of a channel. Those of all the channels add up to the excess of poles over zeros.

    It is read from the slopes of the singular values, `beyond` times past all poles and zeros, but not past `top`.
    """
    excess = max(len(poles) - len(zeros), 0)
    if plant.shape[0] == 1:
        return excess
    fastest = np.abs(np.r_[poles, zeros]).max(initial=1.0 if plant.period else TINY)
    if plant.period:
        points = beyond * fastest * np.array([1.0, SLOPE_RATIO])
    else:
        points = 1j * min(beyond * fastest, top) * np.array([1 / SLOPE_RATIO, 1])
    steepest = log_slopes(plant.at(points), SLOPE_RATIO).max()
    return int(np.clip(round(steepest), math.ceil(excess / plant.shape[0]), excess))
