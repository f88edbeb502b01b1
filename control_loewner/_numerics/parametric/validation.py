"""The error between the values of each parameter: at values that a refit of the same structure never saw.

The refit starts from the neutral denominator, so it knows nothing of the rows left out. With fewer rows, a high degree
can fit them exactly in many ways, and then errs far more than the model does. So lower degrees are tried too. One of
those vouches for the model if it predicts the rows left out, and agrees with the model halfway to their neighbours.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, abs2, relative_error
from ..varpro.gain_faults import ORDINARY_FAULT
from .barycentric import Barycentric
from .family import Family
from .interpolation import LEAST_GAIN
from .least_squares import MATCHED, Problem, Solution
from .structure import Structure

#: One value of a parameter in so many is left out at a time.
HOLD_OUT = 4
#: The most degrees below the model's that are tried, and the error below which none is (both empirical).
MAX_LOWER = 3
HARMLESS = 1e-3
#: The factor by which the error between the values has to exceed that at them, to stand out from it (empirical).
SIGNIFICANT = 4
#: The most refits of a cross-validation (empirical).
FOLDS = 6


class HeldOut(NamedTuple):
    """The relative `error`, the same in the `weighted` norm of the fit, and whether it is `in_keeping` with the fit."""

    error: float
    weighted: float
    in_keeping: bool


def held_out(problem: Problem, form: Barycentric, axis: int, tol: float) -> HeldOut | None:
    """For one parameter of the `form` that solves the `problem`. An error up to `tol` is always in keeping.

    None if no value can be spared, and no lower degree vouches for the model either.
    """
    family = problem.family
    fitted = values_of(form, family)
    goal = 0.0 if family.noisy else max(family.error(fitted) / LEAST_GAIN, MATCHED)
    # A misfit at the rows does not excuse more than an ordinary fault between them, unless it is noise.
    ceiling = np.inf
    if family.noisy and not family.short.any():
        ceiling = max(ORDINARY_FAULT / 2, SIGNIFICANT * relative_error(family.smooth, family.values, family.weights))

    def check(structure: Structure) -> HeldOut | None:
        # A measured sweep can be off as a whole, so no one of them speaks for the others.
        folds = list(islice(_spared(family, structure, axis), None if family.noisy else 1))
        if not folds:
            return None
        out = np.any(folds, axis=0)
        test = family.take(out)
        tests = [test] if structure == problem.structure else [test, *_beside(test, family, form, axis)]
        predicted = np.zeros((len(tests), *test.values.shape), complex)
        for fold in folds:
            refit = replace(problem, family=family.take(~fold), structure=structure).solve(goal=goal).form()
            predicted[:, fold[out]] = [values_of(refit, one.take(fold[out])) for one in tests]
        found = list(zip(predicted, tests, strict=True))
        weighted = max(relative_error(values, one.values, one.weights) for values, one in found)
        own = max(relative_error(fitted[rows], family.values[rows], family.weights[rows]) for rows in (out, ~out))
        in_keeping = weighted <= max(min(SIGNIFICANT * own, ceiling), HARMLESS, tol)
        return HeldOut(max(one.error(values) for values, one in found), weighted, in_keeping)

    structure = problem.structure
    first = best = check(structure)
    for _ in range(MAX_LOWER):
        if (best is not None and best.in_keeping) or not structure.total:
            break
        if structure.degrees[axis] and family.is_grid:
            structure = structure.with_degree(axis, structure.degrees[axis] - 1)
        else:
            structure = replace(structure, total=structure.total - 1).reduced()
        lower = check(structure)
        if lower is not None and (best is None or lower.weighted < best.weighted):
            best = lower
    return best if first is not None or (best is not None and best.in_keeping) else None


def _beside(test: Family, family: Family, form: Barycentric, axis: int) -> Iterator[Family]:
    """The responses of the `form` halfway from the `test` rows to the next values of one parameter, on either side."""
    values = np.unique(family.rows[:, axis])
    place = np.searchsorted(values, test.rows[:, axis])
    for side in (-1, 1):
        rows = test.rows.copy()
        rows[:, axis] = family.scales.spaced(axis, values[place], values[place + side], 3)[:, 1]
        moved = replace(test, rows=rows)
        yield replace(moved, values=values_of(form, moved))


def cross_validated(solution: Solution) -> float:
    """The cost with each row but the first and the last under a refit without it; infinite if one is needed."""
    problem = solution.problem
    family = problem.family
    inner = np.arange(1, len(family.rows) - 1)
    # Along one parameter, the rows of a fold lie far apart. Along several, a stride could leave out a whole value.
    if family.rows.shape[1] > 1:
        inner = np.random.default_rng(0).permutation(inner)
    predicted = solution.fitted.copy()
    for fold in range(min(FOLDS, len(inner))):
        out = np.isin(np.arange(len(family.rows)), inner[fold::FOLDS])
        rest = family.take(~out)
        if not rest.determines(problem.structure):
            return np.inf
        predicted[out] = values_of(replace(problem, family=rest).solve().form(), family.take(out))
    return float(abs2(family.weights * (family.values - predicted)).sum())


def _spared(family: Family, structure: Structure, axis: int) -> Iterator[Array]:
    """Disjoint sets of rows, each at as many inner values of a parameter as can be spared, up to one in `HOLD_OUT`."""
    column = family.rows[:, axis]
    inner = np.unique(column)[1:-1]
    for first in np.roll(np.arange(min(HOLD_OUT, len(inner))), -1):
        values = inner[first::HOLD_OUT]
        for count in range(len(values), 0, -1):
            out = np.isin(column, values[(len(values) - count) // 2 :][:count])
            if family.take(~out).determines(structure):
                yield out
                break


def values_of(form: Barycentric, family: Family) -> Array:
    """At the samples of each response, as (rows, samples, outputs, inputs)."""
    return np.array(
        [form(points, row[None])[:, 0] for points, row in zip(family.points, family.variables, strict=True)]
    )
