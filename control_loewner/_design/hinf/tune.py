"""Fixed-structure H-infinity tuning, by local descents from several starts.

The problem is that of Apkarian and Noll 2006, "Nonsmooth H-infinity synthesis"; `minimax` has the descent. It is not
convex, so the starts matter. Each inverts the plant at a guessed crossover frequency. The best stabilising ones are
followed for a few rounds, and the best of those to the end.
"""

from collections.abc import Iterator
from typing import Any

import control as ct
import numpy as np

from ..._host import checks, systems
from ..._host.progress import Progress
from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti.decompose import split_by_stability
from ..._numerics.lti.domain import Domain
from ..._numerics.lti.feedback import spectral_norms
from ..._numerics.lti.grid import OVERHANG, frequency_grid
from ..loop import close_loop
from ..plant import MeasuredPlant, Plant, as_plants
from .custom import Custom
from .minimax import MIN_PROGRESS, Tuning
from .objective import Objective
from .structures import GAINS, Classical, FixedOrder, Guess, Start, Structure

# All the constants are empirical.
#: Crossover frequencies guessed at, starts that are followed for a few rounds, and rounds for the best of them.
GUESSES, STARTS, FIRST_ROUNDS, ROUNDS = 14, 4, 2, 25
#: The guesses are spaced from the plant's poles, and one could fall on an undamped pole, where the plant is infinite.
#: They are moved by this factor; any that is near 1 and not a round number would do.
OFF_POLES = 1.0123
#: A guess does not invert the directions in which the plant's gain is below this fraction of its largest.
WEAK_DIRECTION = 1e-6
#: No pole of the controller is faster than this many times the fastest of the problem.
FASTEST = 100.0
#: SLSQP is dense, and its work grows as the cube of the number of parameters.
MAX_PARAMETERS = 400
#: A larger loop gain at the top of the band shows that the band limits the design.
GAIN_AT_TOP = 0.5
#: The search has not converged if one more round takes gamma below this fraction of it.
STILL_FALLING = 0.98


def tune(
    plant: Any, structure: Any, *, w1: Any = None, w2: Any = None, w3: Any = None, initial: Any = None
) -> ct.StateSpace:
    """The stabilising controller of a given structure that makes the peak gain of ``[w1 S; w2 K S; w3 T]`` least.

    The search starts from several controllers of its own finding. It ends at a local optimum, which need not be global.

    Parameters
    ----------
    plant : system, DelaySystem, FrequencyResponseData, or a list of them
        For a list, the worst counts. For data, the peak is taken over its band, with the noise smoothed out.
    structure : str, int or callable
        "p", "pi", "pid" (``kp + ki / s + kd s / (tf s + 1)``) or "filtered-pi" (``(kp + ki / s) / (s / a + 1)``), with
        matrix gains for a MIMO plant and ``s = (z - 1) / (z dt)`` for a discrete one. An integer is any controller of
        that order. A function takes named parameters, or one array of them, and returns a system. It is called with
        values of either sign, and an error that it raises ends the search.
    w1, w2, w3 : system or number, optional
        Proper weights, stable but for integrators. A SISO weight serves for each channel.
    initial : dict or array_like, optional
        One more start, such as an earlier ``report.parameters``. A function's parameters get their names and sizes from
        it; by default they are the function's arguments, starting at their defaults or at 1.

    Returns
    -------
    StateSpace
        ``K`` in ``u = K (r - y)``. Its `report` has `gamma`, `parameters` and `stability`.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> controller = cl.tune(1 / (s + 1) ** 2, "pi", w1=(s / 2 + 0.5) / s, w2=0.2)
    >>> sorted(controller.report.parameters), controller.report.gamma < 1
    (['ki', 'kp'], True)
    """
    plants = as_plants(plant)
    objective = Objective.of(plants[0], w1=w1, w2=w2, w3=w3)
    plants = [known.in_timebase(objective.dt) for known in plants]
    band = _band(plants[0], objective)
    family = _structure(structure, plants, objective, initial, band[1])
    if family.size > MAX_PARAMETERS:
        raise ValueError(
            f"the structure has {family.size} parameters, past the limit of {MAX_PARAMETERS}; "
            "lower its order, or use mixed_sensitivity"
        )
    tuning = Tuning(plants, objective, family)
    if isinstance(family, Custom):
        initial = family.first
    with Progress("tune") as progress:
        starts = _stabilising_starts(tuning, band, None if initial is None else family.pack(initial))
        x = _optimise(tuning, starts, progress)
    messages = tuple(_warnings(tuning, x))
    return objective.result(plants, family.model(x), messages, structure=family.name, parameters=family.parameters(x))


def _band(plant: Plant, objective: Objective) -> tuple[float, float]:
    """That of data; for a model, from a decade below the slowest pole of plant and weights to one above the fastest."""
    if isinstance(plant, MeasuredPlant):
        return plant.band
    omega = frequency_grid(np.r_[plant.poles, objective.poles], plant.period)
    trim = 10 ** (OVERHANG - 1)
    return omega[0] * trim, omega[-1] if plant.period else omega[-1] / trim


def _structure(structure: Any, plants: list[Plant], objective: Objective, initial: Any, top: float) -> Structure:
    shape = plants[0].shape[::-1]
    dt = objective.dt
    top = FASTEST * max(top, 0.0 if dt else np.abs(objective.poles).max(initial=0.0))
    if isinstance(structure, str):
        return Classical(shape, dt, top, checks.choice("structure", structure, GAINS))
    if callable(structure) and not systems.is_system(structure):
        return Custom.of(shape, dt, structure, initial)
    if isinstance(structure, bool) or not isinstance(structure, int | np.integer):
        raise TypeError(
            f"structure must be one of {', '.join(map(repr, GAINS))}, an order or a function, not "
            f"{type(structure).__name__}"
        )
    order = checks.integer("structure", structure)
    brought = min(plant.integrators.sum() for plant in plants)
    return FixedOrder(shape, dt, top, order, int(np.clip(_integrators_of_w1(objective) - brought, 0, order)))


def _integrators_of_w1(objective: Objective) -> int:
    if "w1" not in objective.weights:
        return 0
    domain = Domain(checks.period(objective.dt))
    return int(np.sum(split_by_stability(domain.adopt(objective.weights["w1"]), domain).marginal.poles() == 0))


def _guesses(plant: Plant, band: tuple[float, float]) -> Iterator[Guess]:
    """At each of several crossovers, the real gains that invert the plant there and, if MIMO, at the lowest one."""
    lowest = 2 * band[0] if isinstance(plant, MeasuredPlant) else band[0]
    crossovers = np.geomspace(lowest, band[1] / 2, GUESSES) * OFF_POLES
    values = plant.response(crossovers)
    for crossover, value in zip(crossovers, values, strict=True):
        for inverted in [value] if value.size == 1 else [value, values[0]]:
            # Turned so that its largest entry is real, the matrix loses least when its imaginary part is dropped.
            largest = inverted.flat[np.argmax(np.abs(inverted))]
            gain = np.linalg.pinv((inverted / np.exp(1j * np.angle(largest))).real, WEAK_DIRECTION)
            gain = gain / (np.linalg.norm(value @ gain, 2) or 1.0)
            if gain.any():
                yield Guess(gain, crossover)
                yield Guess(-gain, crossover)


def _stabilising_starts(tuning: Tuning, band: tuple[float, float], initial: Array | None) -> list[Start]:
    """The user's start, the stabilising ones of least cost, and one of middling cost for variety."""
    low, high = tuning.structure.bounds()
    given = [] if initial is None else [Start.at(initial)]
    guessed = [start for guess in _guesses(tuning.plants[0], band) for start in tuning.structure.starts(guess)]
    starts = [Start(np.clip(x, low, high), scale) for x, scale in given + guessed]
    stable = _stabilised(tuning, starts, len(given))
    if not stable:
        hint = "; the data must also reach past the crossover" if isinstance(tuning.plants[0], MeasuredPlant) else ""
        raise ValueError(
            f"found no stabilising controller of this structure ({tuning.structure.name}); "
            f"choose a richer one, or pass a stabilising initial{hint}"
        )
    first = tuning.structure.model(stable[0].x)
    grid = tuning.grid([tuning.objective.sweep(plant, first) for plant in tuning.plants])
    ranked = np.argsort([tuning.gains(start.x, grid).max() for start in stable], kind="stable")
    middling = ranked[min(2 * STARTS, len(ranked) - 1)]
    return [stable[k] for k in dict.fromkeys([*range(len(given)), *ranked[: STARTS - 1], middling])]


def _stabilised(tuning: Tuning, starts: list[Start], given: int) -> list[Start]:
    """The starts that stabilise, after those that could be made to.

    That is tried for the first `given` ones and, if no start stabilises, for the nearest until there are two.
    """
    instability = np.array([tuning.instability(start.x) for start in starts])
    stable = [start for start, excess in zip(starts, instability, strict=True) if excess < 0]
    nearest = np.zeros(0, int) if stable else np.argsort(instability, kind="stable")[: 3 * STARTS]
    for k in [*range(given), *nearest]:
        if instability[k] < 0 or (k >= given and len(stable) >= 2):
            continue
        x = tuning.stabilise(*starts[k])
        if tuning.instability(x) < 0:
            stable.insert(0, Start(x, starts[k].scale))
    return stable


def _optimise(tuning: Tuning, starts: list[Start], progress: Progress) -> Array:
    """The parameters at the best local optimum found from these stabilising starts."""
    starts = [start for start in starts if tuning.is_finite(start.x)]
    if not starts:
        raise ValueError(
            "a weight has an integrator or an undamped pole that neither the plant nor this structure answers, "
            'so gamma is infinite; choose one with integral action, such as "pi", or move the weight\'s pole off '
            "the axis"
        )
    found = []
    for k, (x, scale) in enumerate(starts):
        progress.update(k / (len(starts) + 2), f"start {k + 1}")
        found.append((*tuning.descend(x, scale, FIRST_ROUNDS), scale))
    _, x, scale = min(found, key=lambda entry: entry[0])
    progress.update(0.8, "last descent")
    gamma, x = tuning.descend(x, scale, ROUNDS)
    # The cost hardly depends on a filter far above the crossover, so the descent stalls. So try a faster one.
    faster = tuning.structure.faster(x)
    if faster is not None and tuning.instability(faster) < 0:
        reached, faster = tuning.descend(faster, scale, 1)
        if reached < (1 - MIN_PROGRESS) * gamma:
            return tuning.descend(faster, scale, ROUNDS)[1]
    return x


def _warnings(tuning: Tuning, x: Array) -> Iterator[str]:
    controller = tuning.structure.model(x)
    for plant in tuning.plants:
        if not isinstance(plant, MeasuredPlant) or plant.period:
            continue
        gain = spectral_norms(close_loop(plant, controller).response(np.array([plant.band[1]])))[0]
        if gain > GAIN_AT_TOP:
            yield (
                f"the loop gain is still {gain:.2g} at the top of the band, which is what limits the design; "
                "measure further, or add a weight w2 or w3"
            )
            return
    gamma = max(tuning.objective.gamma(plant, controller) for plant in tuning.plants)
    # With this scale a parameter that is 0 stays there.
    if tuning.descend(x, np.abs(x) + np.sqrt(TINY), 1)[0] < STILL_FALLING * gamma:
        yield (
            "gamma was still falling when the search ended; "
            "pass report.parameters as initial to go on, or add a weight w2 if the gain grows without bound"
        )
