"""Where the fit of a time record begins: the poles of the projected Hankel pencil, aimed at the data."""

from dataclasses import replace

import numpy as np

from .arrays import Array
from .driven import Driven
from .goal import Goal
from .hankel import Record, projected_pencil
from .modal import Modes
from .pencil import normalised
from .projection import Solution
from .refinement import admissible
from .regression import SEARCH_SAMPLES

#: Rows of the stacked Hankel matrix.
MOST_ROWS = 900


def pencil_starts(problem: Driven, records: list[Record], goal: Goal) -> tuple[list[Modes], Array]:
    """Modes from the pencil, at a long and a short horizon, and the singular values at the long one."""
    outputs, inputs = problem.ports[0], problem.inputs
    length = max(record.inputs.shape[1] for record in records)
    total = sum(record.inputs.shape[1] for record in records)
    longest = max(
        min(
            MOST_ROWS // (outputs + inputs),
            total // (3 * inputs + min(outputs, 3) + 2),
            length // 3,
            max(120, 3 * (goal.order or 0)),
        ),
        1,
    )
    few, starts, values = problem.take(problem.representative(SEARCH_SAMPLES // 2)), [], np.zeros(1)
    for depth in (max(longest // 4, 1), longest)[goal.order is None :]:
        pencil = projected_pencil(records, depth)
        values = normalised(pencil.loewner_values)
        above = int(np.sum(values > max(3 * np.median(values), 1e-6)))
        order = (
            min(above, 60 if outputs > 1 else 30, goal.max_order)
            if goal.order is None
            else goal.order + goal.order // 4 + 1
        )
        poles = np.linalg.eigvals(pencil.state_space(min(order, len(values)), feedthrough=False).A) - 1
        starts.append(
            _aimed(
                replace(few, stable=goal.stable is True),
                poles[poles.imag >= 0].astype(complex),
                goal.feedthrough is not False,
            )
        )
    return starts, values


def moved_to(problem: Driven, modes: Modes) -> Solution:
    """The modes on another cut of the records, whose ends leave other transients."""
    aimed = _aimed(problem.take(problem.representative(SEARCH_SAMPLES // 2)), modes.poles, modes.feedthrough)
    return min(problem.solve(modes), problem.solve(aimed), key=lambda found: found.cost)


def _aimed(problem: Driven, poles: Array, feedthrough: bool) -> Modes:
    """The poles with the input directions of their best residues of any rank."""
    ports = problem.ports[1]
    free = Modes(np.repeat(poles, ports), np.tile(np.eye(ports, dtype=complex), (len(poles), 1)), feedthrough)
    free = admissible(problem, free)
    residues = problem.solve(free).gains[:, : len(free.poles)].T.reshape(len(poles), ports, problem.ports[0])
    directions = (
        np.linalg.svd(residues, full_matrices=False)[0][:, :, 0] if len(poles) else np.zeros((0, ports), complex)
    )
    return replace(
        free, poles=free.poles[::ports], directions=np.where(poles.imag[:, None] != 0, directions, directions.real)
    )
