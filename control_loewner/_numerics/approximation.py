"""From samples to a rational model: the one path that every frequency-domain fit takes."""

from dataclasses import replace

import numpy as np

from . import noise, stability
from .arrays import Array, power, power_of_two, relative_error
from .goal import Goal, Ground, Outcome
from .matching import MATCHED, Match, match
from .modal import Modes
from .outliers import narrow_modes
from .plane import Plane
from .projection import Problem
from .realization import Realization
from .refinement import admissible
from .regression import HOLD_OUT, held_out, regress
from .reweighting import first_weights
from .rivals import rivals
from .search import Search, price
from .selection import Sketch, is_rough
from .starts import lowest_truncation, measure, sketch_for, truncation
from .weights import Weights

#: With this few samples, an error above `UNEXPLAINED` is taken for dynamics and not for noise.
FEW, UNEXPLAINED = 8, 0.05


def approximate(omega: Array, values: Array, period: float, goal: Goal) -> Outcome:
    """Fit (outputs, inputs, frequency) `values` at the sorted, distinct, non-negative `omega`.

    The model is in ``s`` or, with a sampling `period`, in ``z``.
    """
    if values.shape[1] > len(values):
        # The inputs carry the nonlinear unknowns, so they should be the fewer.
        dual = replace(goal, weights=None if goal.weights is None else goal.weights.transpose())
        found = approximate(omega, values.transpose(1, 0, 2), period, dual)
        fitted, weights = found.fitted.transpose(1, 0, 2), found.weights.transpose()
        rivals = tuple(rival.transpose() for rival in found.rivals)
        return replace(found, model=found.model.transpose(), fitted=fitted, weights=weights, rivals=rivals)
    plane, unit = Plane.around(omega, period), float(power_of_two(np.abs(values).max()))
    problem = Problem(plane, plane.points(omega), values / unit, goal.weights or Weights.uniform(values.shape))
    if not values.any():
        return Outcome(Realization.static(np.zeros(values.shape[:2])), "rank", np.zeros(1), values, problem.weights)
    found = _choose_route(problem, goal)

    def restored(model: Realization) -> Realization:
        return plane.restore(model.scaled(np.full(len(values), np.sqrt(unit)), np.full(values.shape[1], np.sqrt(unit))))

    unstable = stability.unstable_poles(found.model, plane)
    return replace(
        found,
        model=restored(found.model),
        rivals=tuple(map(restored, found.rivals)),
        fitted=found.fitted * unit,
        unstable=unstable + 1 if period else unstable * plane.scale,
        unresolved=np.interp(found.unresolved, np.abs(problem.points), omega),
    )


def _choose_route(problem: Problem, goal: Goal) -> Outcome:
    rough = is_rough(problem.points, problem.values)
    found = None if rough else match(problem, goal)
    if found is not None and found.degree and goal.farthest:
        found = None
    if found is not None and _is_final(problem, goal, found):
        return _matched(problem, goal, found)
    problem = replace(problem, noisy=rough is not False)
    problem = replace(problem, weights=first_weights(problem, goal))
    if goal.refine is False:
        return _plain(problem, goal, found)
    outcome = _refined(problem, goal, None if found is None else found.model)
    chosen = goal.order is None and goal.tol is None
    if found is None and chosen and len(problem.points) <= FEW and outcome.error > UNEXPLAINED:
        return _without_evidence(problem, goal)
    if found is None or goal.stable or not _has_integrators(found.model, goal):
        return outcome
    # Least squares must not leave clean data worse off than the pencil did.
    if goal.tol is not None and goal.order is None:
        return outcome if outcome.error <= goal.tol else _plain(problem, goal, found)
    exact = _matched(problem, goal, found)
    steadier = len(stability.unstable_poles(outcome.model, problem.plane)) < len(exact.unstable)
    return outcome if steadier or outcome.error <= exact.error else replace(exact, other_error=outcome.other_error)


def _without_evidence(problem: Problem, goal: Goal) -> Outcome:
    """The lowest order that comes near the samples, when they are too few to show that a state is worth its price."""
    for order in range(1, problem.count // sum(problem.values.shape[:2]) + 1):
        outcome = _choose_route(problem, replace(goal, order=order))
        if outcome.error <= UNEXPLAINED:
            break
    return replace(outcome, ground="few", supported=None)


def _is_final(problem: Problem, goal: Goal, found: Match) -> bool:
    """Whether the match is all that was asked."""
    if found.degree:
        return not (goal.stable and problem.plane.period) and goal.feedthrough is not False
    if goal.refine or not _has_integrators(found.model, goal):
        return False
    if goal.tol is not None and goal.order is None and found.model.order and goal.tol > MATCHED / 1e3:
        return False
    if goal.stable:
        poles = found.model.poles()
        free = poles[np.argsort(np.abs(poles))[goal.integrators :]]
        return bool(np.all(problem.plane.margin(free) > stability.BOUNDARY * np.abs(free)))
    # The unstable poles of a clear rank are the system's own.
    return goal.stable is False or found.gap or not len(stability.unstable_poles(found.model, problem.plane))


def _has_integrators(model: Realization, goal: Goal) -> bool:
    return not goal.integrators or np.sum(model.poles() == 0) >= goal.integrators


def _matched(problem: Problem, goal: Goal, found: Match) -> Outcome:
    order = found.model.order
    outcome = Outcome(
        found.model,
        "given" if order == goal.order else "rank" if found.gap else "rounding",
        found.sketch.values,
        found.fitted,
        problem.weights,
        error=measure(problem, goal, found.fitted),
        improper=bool(found.degree),
        unstable=stability.unstable_poles(found.model, problem.plane),
    )
    if not goal.validate:
        return outcome
    return replace(outcome, held_out=_held_out_of_pencil(problem, goal, found.sketch, outcome))


def _held_out_of_pencil(problem: Problem, goal: Goal, sketch: Sketch, outcome: Outcome) -> float | None:
    """The error on the samples outside the pencil; if there are too few, the pencil is rebuilt without some."""
    total, order = len(problem.points), outcome.model.order
    out = np.ones(total, bool)
    out[sketch.chosen] = False
    if out.sum() >= total / HOLD_OUT and goal.source is None:
        return measure(problem.take(out), goal, outcome.fitted[..., out])
    out = np.arange(total) % HOLD_OUT == HOLD_OUT // 2
    if not out.any() or total < 3 or outcome.improper:
        return None
    rest = replace(problem, weights=sketch.weights).take(~out)
    smaller = Sketch.spread(rest, max(sketch.size, 2 * order + 8))
    if order > smaller.size - bool(outcome.model.D.any()):
        return None
    model = truncation(rest, replace(goal, feedthrough=bool(outcome.model.D.any())), smaller, order)
    return measure(problem.take(out), goal, model.response(problem.points[out]))


def _refined(problem: Problem, goal: Goal, known: Realization | None) -> Outcome:
    result = regress(problem, goal, known)
    solution = result.solution
    problem, modes, misfit = solution.problem, solution.modes, solution.misfit()
    good, model = problem.weights.used, solution.realization()
    narrow = narrow_modes(solution)[1]
    return Outcome(
        model,
        result.ground,
        result.singular_values,
        problem.values - misfit,
        problem.weights,
        error=measure(problem, goal, problem.values - misfit),
        held_out=held_out(solution, goal) if goal.validate else None,
        noise=_noise_level(problem, goal, misfit),
        refined=True,
        rivals=rivals(solution) if goal.rivals else (),
        improper=_still_rising(problem, model),
        supported=None if goal.order is None else Search(None, goal.order).worthwhile(solution).order,
        other_error=None if result.other is None else measure(problem, goal, problem.values - result.other.misfit()),
        wild=np.flatnonzero(~good & (True if goal.weights is None else goal.weights.used)),
        unresolved=np.sort(np.abs(modes.poles[narrow])),
    )


def _plain(problem: Problem, goal: Goal, found: Match | None) -> Outcome:
    """The truncated pencil as it is, at the order that does best on all the samples."""
    sketch = sketch_for(problem, goal) if found is None else found.sketch
    highest = min(sketch.above_noise() + 2, sketch.size, goal.max_order) if found is None else found.model.order

    def score(model: Realization) -> float:
        error = relative_error(model.response(problem.points), problem.values, problem.weights.full())
        return 2 * problem.count * np.log(max(error, MATCHED)) + price(problem, model.order)

    if goal.order is None and goal.tol is not None:
        model = truncation(problem, goal, sketch, lowest_truncation(problem, goal, sketch, highest))
    elif found is not None:
        model = found.model
    else:
        orders = np.linspace(0, highest, 64).round().astype(int) if goal.order is None else [goal.order]
        model = min((truncation(problem, goal, sketch, order) for order in np.unique(orders)), key=score)
    if goal.stable is not False:
        stable = _projected(problem, model, marginal=bool(goal.stable))
        as_good = (
            measure(problem, goal, stable.response(problem.points))
            <= 2 * measure(problem, goal, model.response(problem.points)) + MATCHED
        )
        model = stable if goal.stable or as_good else model
    fitted = model.response(problem.points)
    error = measure(problem, goal, fitted)
    ground: Ground = (
        "given"
        if goal.order is not None
        else "tol"
        if error <= (goal.tol or 0)
        else "noise"
        if found is None
        else "rounding"
    )
    outcome = Outcome(
        model, ground, sketch.values, fitted, problem.weights, error, improper=_still_rising(problem, model)
    )
    return replace(
        outcome,
        held_out=_held_out_of_pencil(problem, goal, sketch, outcome) if goal.validate else None,
        noise=_noise_level(problem, goal, problem.values - fitted) if found is None else None,
    )


def _projected(problem: Problem, model: Realization, *, marginal: bool) -> Realization:
    """The model with its unstable part projected away, and its `marginal` poles just damped if that is asked."""
    parts = stability.split(model, problem.plane)
    if not (parts.unstable.order or (marginal and parts.marginal.order)):
        return model
    replacement = stability.nearest_stable(parts.unstable, problem.plane, "hinf")[0]
    model = parts.stable.plus(replacement if model.D.any() else replacement._replace(D=0 * model.D))
    if not marginal or not parts.marginal.order:
        return model.plus(parts.marginal)
    strict = replace(problem, stable=True)
    poles = admissible(strict, Modes(parts.marginal.poles(), np.ones((parts.marginal.order, 1)))).poles
    A, shift = parts.marginal.A, 100 * problem.plane.margin(poles).max()
    identity = np.eye(len(A))
    return model.plus(parts.marginal._replace(A=A - shift * (A + identity if problem.plane.period else identity)))


def _noise_level(problem: Problem, goal: Goal, misfit: Array) -> float | None:
    """The part of the residual that differs from one sample to the next, relative to the data."""
    good = problem.weights.used
    if good.sum() < noise.FEWEST:
        return None
    kept = problem.take(good)
    return measure(kept, goal, kept.values + np.sqrt(noise.scatter(kept.points, misfit[..., good], 2)))


def _still_rising(problem: Problem, model: Realization) -> bool:
    """Whether the model goes on growing far above the band, as that of improper data has to."""
    top = problem.points[-1]
    if problem.plane.period or not model.order or np.abs(model.poles()).max() < 10 * abs(top):
        return False
    edge, near, far = power(model.response(top * np.array([1, 3, 30]))).sum(axis=(0, 1))
    return bool(near > 4 * edge and far > 100 * edge)
