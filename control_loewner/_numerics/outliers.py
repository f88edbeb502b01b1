"""Wild samples, such as mains hum. A resonance, however narrow, shows in its neighbours; a wild sample stands alone."""

from dataclasses import replace

import numpy as np

from .arrays import TINY, Array, local_maxima, power
from .modal import Modes
from .noise import FEWEST, scatter, typical
from .projection import Problem, Solution
from .search import price, start
from .weights import Weights

#: The longest run of neighbouring samples that can be wild, and the largest share of all samples.
WILD_RUN, WILD_SHARE = 3, 0.1
#: Samples on either side that show the level of the noise, and whether it is noise at all.
NEAR, WIDE = 8, 24
#: A squared residual this many times its neighbours' is wild even where those are misfit and not noise.
GROSS = 1e4
#: A sample can be judged only if the others predict it to within this multiple of the noise variance.
PREDICTABLE = 1.0
HARMLESS = 1e-6


def screen(solution: Solution, weights: Weights) -> tuple[Solution, Array]:
    """The solution without the wild samples and the modes that only served them, and which samples those are.

    `weights` are the solution's own, before any sample was left out. If nothing changes, `solution` itself comes back.
    """
    problem = solution.problem
    before = weights.used & ~problem.weights.used
    if len(before) < 2 * FEWEST:
        return solution, before
    modes, residual, protected = _without_spikes(solution, weights)
    # Where the model is this close, whatever is left cannot have bent it.
    matters = power(residual).sum(axis=(0, 1)) > HARMLESS**2 * problem.energy
    suspects = _stand_alone(residual) & matters & ~protected
    wild = suspects if suspects.sum() <= WILD_SHARE * len(suspects) else np.zeros_like(suspects)
    for _ in range(4):
        # A wild sample bends the model, which hides the noise round it. So it is judged by a fit without it.
        trial = solution
        if (wild != before).any() or (wild.any() and modes.order < solution.modes.order):
            trial = start(
                replace(problem, weights=weights.masked(~wild)), modes if wild.any() else solution.modes, iterations=6
            )
        confirmed = _confirmed(trial, weights, wild) if wild.any() else wild
        if (confirmed == wild).all():
            return trial, wild
        wild = confirmed
    return solution, before


def first_suspects(problem: Problem) -> Array:
    """Before any fit: the samples without which the data round them is as smooth as elsewhere."""
    count = len(problem.points)
    keep, peaks = np.ones(count, bool), np.zeros(0, int)
    if count < 2 * FEWEST:
        return ~keep
    for attempt in range(WILD_RUN + 1):
        index = np.flatnonzero(keep)
        rough = scatter(problem.points[keep], problem.values[..., keep]) * problem.weights.local[..., keep] ** 2
        rough = np.max(rough / (typical(rough) + TINY**0.5), axis=(0, 1))
        peaks = local_maxima(np.where(rough > 2 * _limit(problem.values), rough, 0))
        around = np.clip(peaks[:, None] + np.arange(-NEAR, NEAR + 1), 0, len(index) - 1)
        peaks = index[peaks[rough[peaks] > 2 * _limit(problem.values) * np.quantile(rough[around], 0.3, axis=1)]]
        if not len(peaks) or attempt == WILD_RUN or (~keep).sum() + len(peaks) > 2 * WILD_SHARE * count:
            break
        keep[peaks] = False
    # Where it is still rough, something is going on that more than a few samples show.
    keep[np.clip(peaks[:, None] + np.arange(-2 * WILD_RUN, 2 * WILD_RUN + 1), 0, count - 1)] = True
    return ~keep


def _confirmed(trial: Solution, weights: Weights, suspects: Array) -> Array:
    wild = _stand_alone(weights.local * trial.residual, suspects, noisy=trial.problem.noisy)
    # A sample is not wild if it only is as noisy as the response there is large, or if the others cannot predict it.
    wild = _stand_alone(trial.residual / (np.abs(trial.problem.target - trial.residual) + TINY**0.25), wild, share=0.5)
    if wild.any() and trial.modes.order:
        wild[wild] = (
            np.einsum("gkii->gki", trial.leverage(weights.local, np.flatnonzero(wild))).max(axis=(0, 2)) < PREDICTABLE
        )
    return wild


def narrow_modes(solution: Solution) -> tuple[Array, Array]:
    """For each mode its nearest sample, and whether it is a resonance in the band narrower than the spacing there."""
    poles, points = solution.modes.poles, solution.problem.points
    width = 2 * np.abs(solution.problem.plane.margin(poles))
    upper = np.clip(np.searchsorted(np.abs(points), np.abs(poles)), 1, len(points) - 1)
    place = upper - (np.abs(poles - points[upper - 1]) < np.abs(poles - points[upper]))
    spacing = np.abs(points[upper] - points[upper - 1])
    inside = (poles.imag > 0) & (np.abs(poles - points[place]) < spacing) & (width < np.abs(poles))
    return place, inside & (width < spacing)


def _limit(residual: Array) -> float:
    """The multiple of the variance that noise exceeds in about one data set in 100,000."""
    return float(np.log(residual.size) + 12)


def _without_spikes(solution: Solution, weights: Weights) -> tuple[Modes, Array, Array]:
    """The modes that more than one place supports, their weighted residual, and the samples on their narrow peaks."""
    problem, modes = solution.problem, solution.modes
    residual, unit = weights.local * solution.residual, 2 * solution.cost / problem.count + TINY
    used, samples = problem.weights.used, np.arange(len(problem.points))
    place, narrow = narrow_modes(solution)
    keep, protected = np.ones(len(place), bool), np.zeros(len(samples), bool)
    for k in np.flatnonzero(narrow):
        own = problem.predict(
            solution.functions, solution.unknowns, solution.gains * (np.arange(solution.gains.shape[1]) == k)
        )
        bare = residual + weights.local * own
        rise = np.sum(power(bare) - power(residual), axis=(0, 1)) * used / unit
        top = (np.abs(samples - place[k]) <= WILD_RUN // 2) & (rise > max(_limit(bare), 0.05 * rise.max()))
        if (
            top.any()
            and 2 * rise[~top].sum() < price(problem, 2)
            and _stand_alone(bare, noisy=problem.noisy)[top].all()
        ):
            keep[k], residual = False, bare
        else:
            protected[place[k]] = True
    return modes.take(keep), residual, protected


def _stand_alone(
    residual: Array, among: Array | bool = True, *, noisy: bool | None = None, share: float = 1.0
) -> Array:
    """The samples far above their neighbours in some channel: by this `share` of what noise would hardly reach.

    Those are only suspects. Given whether the data is `noisy`, the neighbours must also be mere noise, or far smaller.
    """
    confirm = noisy is not None
    squares, limit = power(residual), share * _limit(residual)
    floor = typical(squares) * (share == 1) + TINY
    i, j, k = np.nonzero((squares > limit * floor) & among)
    reach = WIDE if confirm else NEAR
    width = min(2 * reach + 1, squares.shape[2])
    window = np.clip(k - reach, 0, squares.shape[2] - width)[:, None] + np.arange(width)
    around = residual[i[:, None], j[:, None], window]
    level = np.median(power(around), axis=1)
    close = np.clip(k[:, None] + np.arange(-NEAR, NEAR + 1), 0, squares.shape[2] - 1) if confirm else window
    close = np.median(np.where(close == k[:, None], 0, squares[i[:, None], j[:, None], close]), axis=1)
    ratio = squares[i, j, k] / np.maximum(np.maximum(level, close) / np.log(2), floor[i, j, 0])
    white = np.median(power(np.diff(around)), axis=1) > 0.8 * level if noisy else not confirm
    wild = np.zeros(squares.shape[2], bool)
    wild[k[ratio > np.where(white, limit, GROSS)]] = True
    if confirm:
        # Misfit elsewhere, or in other channels, that is as large shows that the model is at fault and not the sample.
        total = squares.sum(axis=(0, 1))
        wild &= (
            total > np.quantile(total[~wild], 0.99) * (1 + 2 / np.sqrt(len(residual) * residual.shape[1]))
            if not wild.all()
            else False
        )
    runs = np.cumsum(np.diff(np.r_[False, wild].astype(int)) == 1) * wild
    return wild & (np.bincount(runs)[runs] <= WILD_RUN)
