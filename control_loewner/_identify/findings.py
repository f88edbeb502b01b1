"""The outcome of a frequency-domain fit, put into words: its report and its warnings."""

from collections.abc import Iterator

import numpy as np

from .._host.doubts import counted, listed
from .._host.samples import Samples
from .._numerics.goal import Goal, Outcome
from .._numerics.plane import Plane
from .._numerics.realization import Realization
from .._numerics.stability import unstable_poles
from .._reports.base import percent
from .._reports.fit import FitReport

#: A fit with a larger relative error than this explains too little to pass without a warning.
POOR = 0.3

REASONS = {
    "given": "as asked",
    "rank": "the rank of the Loewner matrix, which a gap in its singular values marks",
    "rounding": "more states would only fit rounding errors",
    "accurate": "enough for an error below 1e-6; tol can ask for more",
    "tol": "the lowest found that meets tol",
    "noise": "more states would gain no more than noise does",
    "few": "the lowest that comes near the samples, which are too few to tell noise from dynamics",
    "limit": 'the limit set by "loewner.max_order"',
    "effort": "the highest reached within the limit on effort",
}


def describe(samples: Samples, goal: Goal, outcome: Outcome, method: str, weights: str) -> FitReport:
    """The report, with the warnings that are due but not yet raised."""
    return FitReport(
        method=method,
        order=outcome.model.order,
        order_reason=REASONS[outcome.ground],
        singular_values=outcome.singular_values,
        error=outcome.error,
        held_out_error=outcome.held_out,
        noise_level=outcome.noise,
        stability=stability_of(outcome.model, samples.period, outcome.other_error),
        weights=weights if outcome.refined else None,
        refined=outcome.refined,
        wild=samples.omega[outcome.wild],
        unresolved=outcome.unresolved,
        omega=samples.omega,
        data=samples.values,
        fitted=outcome.fitted,
        poles=outcome.model.poles(),
        dt=samples.dt,
        inputs=samples.inputs,
        outputs=samples.outputs,
        warnings=(*order_doubts(goal, outcome), *data_doubts(samples, outcome), *_model_doubts(samples, goal, outcome)),
    )


def stability_of(model: Realization, period: float, other_error: float | None = None) -> str:
    """Whether a model in ``s`` or ``z`` is stable. `other_error` is that of the best model on the other side."""
    plane = Plane(period)
    model = plane.adopt(model)
    unstable, poles = len(unstable_poles(model, plane)), model.poles()
    other = (
        ""
        if other_error is None
        else f"; the best {'stable' if unstable else 'unstable'} model found has error {percent(other_error)}"
    )
    if unstable:
        return f"{counted(unstable, 'unstable pole')}{other}"
    marginal = int(np.sum(plane.margin(poles) <= 1e-12 * np.abs(poles)))
    return f"{counted(marginal, 'pole')} on the stability boundary, none beyond" if marginal else f"stable{other}"


def order_doubts(goal: Goal, outcome: Outcome) -> Iterator[str]:
    """Warnings that the order or the tolerance asked for was not to be had."""
    order = outcome.model.order
    if goal.order is not None and order < goal.order:
        cause = (
            "that matches the data"
            if outcome.error < 1e-6
            else "without refinement, a pair of poles cannot be split"
            + ", and unstable ones are projected away" * (goal.stable is not False)
        )
        yield f"order={goal.order} is more than the data carries, and the model has order {order}: {cause}"
    elif outcome.supported is not None and outcome.supported < order:
        yield (
            f"order={order} is more than the data carries: beyond about {outcome.supported} states the model fits "
            "noise, and those poles mean nothing; lower order or leave it out"
        )
    if goal.tol is not None and outcome.error > goal.tol:
        cause = {
            "given": f"order={order} does not allow it; raise order or leave it out",
            "noise": (
                f"the noise (about {percent(outcome.noise or outcome.error)}) does not allow it, and more states "
                "would only fit the noise; raise tol"
            ),
        }.get(outcome.ground, f"the order is {order}: {REASONS[outcome.ground]}; raise tol")
        yield f"the error is {percent(outcome.error)}, above tol={goal.tol:g}: {cause}"
    elif outcome.ground in ("limit", "effort"):
        yield (
            f"order {order} is {REASONS[outcome.ground]}, and more states might fit better; pass order or tol to "
            "settle it"
        )


def data_doubts(samples: Samples, outcome: Outcome) -> Iterator[str]:
    """Warnings about the samples themselves."""
    if len(outcome.wild):
        yield (
            f"left out {counted(len(outcome.wild), 'wild sample')} at {listed(samples.omega[outcome.wild])} rad/s; "
            "if a resonance is there, measure more finely round it"
        )
    if len(outcome.unresolved):
        yield (
            f"the grid is too coarse for the resonances at {listed(outcome.unresolved)} rad/s, which are narrower "
            "than the spacing of the samples, so their peaks and damping are uncertain; measure more finely there"
        )


def _model_doubts(samples: Samples, goal: Goal, outcome: Outcome) -> Iterator[str]:
    size = np.linalg.norm(samples.values, axis=(0, 1))
    if outcome.improper and (
        samples.dt or size[-1] > 1.15 * np.interp(0.7 * samples.omega[-1], samples.omega, size) or not outcome.refined
    ):
        yield (
            "the data is improper: it still grows at the top of the band. The model levels off through poles far "
            "above the band and holds only inside it; LoewnerPencil gives the improper model itself"
        )
    elif outcome.improper:
        yield (
            "the model's gain grows steeply above the band, so it holds only inside; before using it in a loop or a "
            "simulation, lower the order or measure further"
        )
    if len(outcome.unstable) and goal.stable is None:
        yield (
            f"the model keeps {counted(len(outcome.unstable), 'unstable pole')} ({listed(outcome.unstable)}), since "
            "no stable one explains the data as well; if the plant is known to be stable, pass stable=True, and if "
            "this is expected, stable=False"
        )
    elif (
        outcome.other_error is not None and 1e-6 < 2 * outcome.other_error < outcome.error and not len(outcome.unstable)
    ):
        yield (
            f"the model is stable, but an unstable one fits better (error {percent(outcome.other_error)} against "
            f"{percent(outcome.error)}). That is usually an error of measurement that is not causal; if the plant "
            "may be unstable, pass stable=False"
        )
    if goal.order is None and goal.tol is None and outcome.error > POOR:
        yield (
            f"the model explains little of the data (error {percent(outcome.error)}); look at report.plot() for "
            "noise, a delay, or phase in the wrong unit"
        )
    elif (
        goal.stable
        and outcome.noise is not None
        and goal.order is None
        and outcome.error > max(5 * outcome.noise, 0.01, goal.tol or 0)
    ):
        yield (
            f"the stable model errs by {percent(outcome.error)}, far more than the noise; the plant may be unstable, "
            'so try stable="auto"'
        )
    unchecked = outcome.held_out is None and outcome.model.order and not outcome.improper and outcome.ground != "rank"
    if unchecked or outcome.ground == "few":
        yield "there are too few samples to check a model of this order; measure more, or lower the order"
