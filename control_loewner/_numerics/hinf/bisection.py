"""The search for a full-order controller that is near the least gamma, and no faster than that needs.

The least gamma is found by bisection, for a singular problem with ever smaller regularising terms. The optimum itself
is of no use: towards it a pole of the central controller goes to infinity, and as the terms vanish its gain does. So a
few per cent of gamma are given up, and spent on the largest terms that they pay for.

A gamma counts as reached only if the closed loop shows it, and every search has a fixed number of steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array
from ..linalg.scaling import spectral_radius
from ..lti.domain import Domain
from ..lti.feedback import eigenvalue_moduli
from ..lti.grid import frequency_grid
from ..lti.realization import Realization
from .central import central_controller
from .norm import gains_at, response_at
from .partition import Partition
from .regularisation import Problem, Terms, typical_frequency
from .tustin import Tustin

# All the constants are empirical.
#: The bisection starts from the first of these multiples of the problem's level that is reached, and from `LOWEST`.
UPPER_BOUNDS, LOWEST = np.logspace(0, 16, 9), 1e-12
#: The bisection ends when its bounds are in this ratio.
BRACKET = 1.002
#: The sizes of the regularising terms that are tried. The last ones serve where the plant's gains mislead.
SIZES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1.0, 1e2, 1e4)
#: Margins above the least gamma, tried in turn while a pole is `FAST` times faster than those of the plant. A wider
#: one is taken if it makes that pole `SLOWER` by this factor.
SLACKS, FAST, SLOWER = (1.005, 1.015, 1.03), 30.0, 1.5
#: Wider margins, tried only while no controller has met the gamma that it was made for, to within `CONFIRMED`.
WIDE_SLACKS, CONFIRMED = (1.1, 1.3, 2.0, 10.0, 100.0), 1.01
#: The share of a margin that goes to the terms. The rest keeps the controller away from their optimum.
TERMS_SHARE = 0.75
#: The terms grow by each of these factors, at most so many times.
GROWTH = ((10.0, 16), (10**0.5, 1))
#: Effort and noise make a controller slower. The other two terms make it faster, so they stay below the plant's gains.
LARGEST = Terms(effort=np.inf, noise=np.inf, output=1.0, disturbance=1.0)
#: Gamma has settled if terms ten times as large raise it by less than this factor.
SETTLED = 1.1
#: It vanishes with them if they raise it by more than this factor. They then get the size `MODERATE`.
VANISHING, MODERATE = 2.0, 1e-3
#: It has vanished below this fraction of the problem's level.
ROUNDING = 1e-10
#: How often the frequency unit may follow the crossover, and the factor within which it need not.
MAX_MOVES, NEAR = 6, 4.0


class Design(NamedTuple):
    """A controller and its true `gamma`, the `least` that was reached, and whether that has `settled`.

    `terms` regularised the problem. Their effort is the `control_weights` on the plant's own ``u``.
    """

    controller: Realization
    gamma: float
    least: float
    settled: bool
    terms: Terms
    control_weights: Array


class _Optimum(NamedTuple):
    """The `least` gamma that was reached on a problem, and the terms with which."""

    problem: Problem
    terms: Terms
    least: float
    settled: bool = False


def synthesise(plant: Partition, cost: Callable[[Realization], float], *, discrete: bool) -> Design | None:
    """The controller for ``u = K y``, or None. `cost` gives the true gamma of one, infinite for an unstable loop."""
    try:
        tustin = Tustin.of(plant) if discrete else None
    except np.linalg.LinAlgError:
        return None
    continuous = tustin.plant if tustin else plant
    optimum = _recentred_optimum(continuous)
    if optimum is None:
        return None
    problem, terms, least, settled = optimum
    fast = FAST * max(spectral_radius(continuous.A), typical_frequency(continuous)) / problem.domain.scale
    # The terms that reach an undamped pole also set its damping, which is worth more than the narrowest margin.
    slacks = SLACKS[1:] if terms.output or terms.disturbance else SLACKS
    best = None
    speed = np.inf  # of the fastest pole of the best controller, once that is confirmed
    for slack in (*slacks, *WIDE_SLACKS):
        if speed < fast or (np.isfinite(speed) and slack in WIDE_SLACKS):
            break
        terms = _largest_terms(problem, terms, least * slack**TERMS_SHARE)
        central = _reaching(problem, terms, least * slack)
        if central is None or SLOWER * spectral_radius(central.A) > speed:
            continue
        try:
            controller = tustin.restored(problem.restored(central)) if tustin else problem.restored(central)
        except np.linalg.LinAlgError:
            continue
        controller = controller.balanced()
        gamma = cost(controller)
        confirmed = gamma <= CONFIRMED * slack * least
        if gamma < (best.gamma if best else np.inf) or (confirmed and np.isfinite(speed)):
            best = Design(controller, gamma, least, settled, terms, terms.effort / problem.controls)
        if confirmed:
            speed = spectral_radius(central.A)
    return best


def _recentred_optimum(plant: Partition) -> _Optimum | None:
    """The optimum, with the frequency unit moved to the crossover: only near the unit are the terms known to be small.

    If gamma vanishes with the terms there is no optimum, and terms of a `MODERATE` size stand in for it.
    """
    first = Problem.of(plant)
    best = _optimum(first, _trials(first))
    for _ in range(MAX_MOVES):
        if best is None or not any(best.terms) or (unit := _crossover(best)) is None:
            break
        moved = Problem.of(plant, unit)
        other = _optimum(moved, _trials(moved))
        if other is None or other.least > SLACKS[0] * best.least:
            break
        improved = SLACKS[0] * other.least < best.least
        best = other
        # A vanishing gamma would draw the unit after it, until nothing is left but rounding.
        if not improved or (best.least < ROUNDING * first.level and _vanishes(best)):
            break
    if best is None:
        return None
    if any(best.terms) and _vanishes(best):
        moderate = _optimum(first, [best.terms.times(MODERATE / max(best.terms))])
        return (moderate or best)._replace(settled=False)
    return best._replace(settled=_has_settled(best))


def _vanishes(optimum: _Optimum) -> bool:
    """Whether gamma tends to zero with the terms."""
    problem, terms, least, _ = optimum
    if least < ROUNDING * problem.level:
        return True
    return not _has_settled(optimum) and not _reaching(problem, terms.times(10), VANISHING * least)


def _crossover(optimum: _Optimum) -> float | None:
    """The last frequency with a loop gain above 1; None if there is none, or if that is near the unit already."""
    problem, terms, least, _ = optimum
    controller = _reaching(problem, terms, 2 * least)
    if controller is None:
        return None
    P = problem.plant
    loop = Realization(P.A, P.B2, P.C2, P.D22).times(controller)
    omega = frequency_grid(np.r_[loop.poles(), P.closed(controller).poles()], 0.0)
    active = omega[eigenvalue_moduli(response_at(loop, omega, 0.0))[:, 0] > 1]
    if not len(active) or active[-1] == omega[-1] or 1 / NEAR < active[-1] < NEAR:
        return None
    return float(active[-1] * problem.domain.scale)


def _trials(problem: Problem) -> list[Terms]:
    """The terms to try. A problem that is regular, but barely, may be solved better with effort and noise too."""
    trials = [problem.needed.times(size) for size in SIZES]
    trials += [problem.needed._replace(effort=1.0, noise=1.0).times(size) for size in SIZES[:3]]
    return list(dict.fromkeys(trials))


def _optimum(problem: Problem, trials: list[Terms]) -> _Optimum | None:
    """The least gamma that is reached with any of these terms; the earlier ones, unless later ones are better.

    With tiny terms rounding can pass an unstable loop. That shows when a larger gamma, which is easier, is not reached.
    """
    best = None
    for terms in trials:
        bounds = [best.least / SLACKS[0]] if best else problem.level * UPPER_BOUNDS
        high = next((gamma for gamma in bounds if _reaching(problem, terms, gamma)), None)
        if high is None or high <= LOWEST * problem.level:
            continue
        least = _bisect(problem, terms, high)
        if best is None or all(_reaching(problem, terms, slack * least) for slack in WIDE_SLACKS[:3]):
            best = _Optimum(problem, terms, least)
    return best


def _bisect(problem: Problem, terms: Terms, high: float) -> float:
    """The least gamma that is reached, given that `high` is."""
    low = LOWEST * problem.level
    # Smaller terms mostly gain little, so a narrow bracket is tried first.
    if not _reaching(problem, terms, high / SETTLED):
        low = high / SETTLED
    while high > BRACKET * low:
        middle = np.sqrt(low * high)
        if _reaching(problem, terms, middle):
            high = middle
        else:
            low = middle
    return float(high)


def _has_settled(optimum: _Optimum) -> bool:
    """Whether vanishing terms would gain little: larger ones lose little, or smaller ones work and gain little."""
    problem, terms, least, _ = optimum
    if not any(terms) or _reaching(problem, terms.times(10), SETTLED * least):
        return True
    smaller = terms.times(0.1)
    return bool(_reaching(problem, smaller, CONFIRMED * least)) and not _reaching(problem, smaller, least / SETTLED)


def _largest_terms(problem: Problem, terms: Terms, gamma: float) -> Terms:
    """The terms, raised in turn for as long as `gamma` is reached."""
    for factor, rounds in GROWTH:
        rising = [name for name, size in terms._asdict().items() if size]
        for _ in range(rounds):
            for name in tuple(rising):
                larger = terms._replace(**{name: factor * getattr(terms, name)})
                if getattr(larger, name) <= getattr(LARGEST, name) and _reaching(problem, larger, gamma):
                    terms = larger
                else:
                    rising.remove(name)
    return terms


def _reaching(problem: Problem, terms: Terms, gamma: float) -> Realization | None:
    """The central controller, if it makes the regularised loop stable and keeps its gain below `gamma`."""
    plant = problem.regularised(terms)
    with np.errstate(all="ignore"):
        try:
            controller = central_controller(plant, gamma)
            closed = plant.closed(controller)
            poles = closed.poles()
            if np.any(Domain().classify(poles) <= 0):
                return None
            gains = gains_at(closed, np.r_[0, frequency_grid(poles, 0.0), np.inf], 0.0)
        except np.linalg.LinAlgError:
            return None
    return controller if gains.max() <= BRACKET * gamma else None
