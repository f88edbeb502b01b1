"""The hard limits of `tune`: their goals, the figures that they bound, and how near one can come if they conflict."""

from dataclasses import asdict, dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from ..._host import checks
from ..loop import Loop
from ..plant import MeasuredPlant, Plant
from .envelope import Envelope
from .goals import CROSSOVER_SPAN, Crossover, Goal, Mixed, crossover
from .minimax import Design, Minimax
from .search import ROUNDS
from .weights import Rational

#: A value that can be met is quoted with this share to spare, so that a search for it has room (empirical).
SPARE = 0.005


@dataclass(frozen=True)
class Limits:
    """On the gain crossover and on the peaks of ``S`` and ``K S``; None or infinity for no limit."""

    bandwidth: float | None
    max_sensitivity: float | None
    max_gain: float | None

    @classmethod
    def of(cls, bandwidth: Any, max_sensitivity: Any, max_gain: Any) -> "Limits":
        """Check the user's."""
        limits = cls(
            None if bandwidth is None else checks.positive("bandwidth", bandwidth),
            _peak("max_sensitivity", max_sensitivity),
            _peak("max_gain", max_gain),
        )
        if limits.max_sensitivity is not None and limits.max_sensitivity <= 1:
            raise ValueError(
                f"max_sensitivity must be above 1, the value of S where the loop has no gain, not {max_sensitivity}; "
                "it is a ratio and not in dB, and 1.2 to 2 is usual"
            )
        return limits

    def check_reach(self, plant: Plant) -> None:
        """Refuse a bandwidth at which nothing is known of the plant."""
        if self.bandwidth is None:
            return
        if self.bandwidth * CROSSOVER_SPAN * plant.period > np.pi:
            raise ValueError(
                f"bandwidth={self.bandwidth:.4g} rad/s must be well below the Nyquist frequency, "
                f"{np.pi / plant.period:.4g} rad/s; lower it, or sample faster"
            )
        if isinstance(plant, MeasuredPlant) and not plant.band[0] <= self.bandwidth < plant.band[1]:
            raise ValueError(
                f"bandwidth={self.bandwidth:.4g} rad/s lies outside the data, which runs from {plant.band[0]:.4g} to "
                f"{plant.band[1]:.4g} rad/s; measure on both sides of the crossover"
            )

    def goals(self, envelopes: list[Envelope]) -> list[Goal]:
        """On each plant. Their crossovers differ, so all must reach the bandwidth, and the slowest crosses there."""
        outputs, inputs = envelopes[0].plant.shape
        goals: list[Goal] = []
        for name, weight, size in (("max_sensitivity", "w1", outputs), ("max_gain", "w2", inputs)):
            if (peak := getattr(self, name)) is not None and peak < np.inf:
                weights = {weight: Rational.static(np.eye(size) / peak)}
                goals += [Mixed(envelope, dict(weights), limit=name) for envelope in envelopes]
        if self.bandwidth is not None:
            omega = np.array([self.bandwidth])
            slowest = min(envelopes, key=lambda envelope: np.linalg.norm(envelope.plant.response(omega)[0], -2))
            goals += [Crossover(envelope, self.bandwidth, upper=False, limit="bandwidth") for envelope in envelopes]
            goals.append(Crossover(slowest, self.bandwidth, upper=True, limit="bandwidth"))
        return goals


def _peak(name: str, value: Any) -> float | None:
    if value is None or (isinstance(value, float) and value == np.inf):
        return value
    return checks.positive(name, value)


def achieved(envelopes: list[Envelope], loops: list[Loop]) -> dict[str, float]:
    """The figures that `Limits` bound, by the same names: the worst over the plants, and NaN for no crossover."""
    figures = {"bandwidth": float(np.min([crossover(*pair) for pair in zip(envelopes, loops, strict=True)]))}
    for goal in Limits(None, 1.0, 1.0).goals(envelopes):
        height = goal.peaks(loops[envelopes.index(goal.envelope)])[1]
        figures[str(goal.limit)] = max(height, figures.get(str(goal.limit), 0.0))
    return figures


def conflict(limits: Limits, defaults: list[str], minimax: Minimax, nearest: Design) -> ValueError:
    """The error for `limits` that the `nearest` design still breaks. Those named in `defaults` were not the user's."""
    asked = {name: value for name, value in asdict(limits).items() if value is not None and value < np.inf}
    stated = [f"{name}={value:.4g}{' (the default)' * (name in defaults)}" for name, value in asked.items()]
    options = []
    for name, value in asked.items():
        if (design := _least_broken(minimax, nearest, name)) is None:
            continue
        figure = achieved(minimax.feedback.envelopes, design.loops)[name]
        if np.isfinite(figure):
            options.append(_quoted(name, figure, value))
    if options:
        remedy = "with the rest kept, the nearest is " if len(asked) > 1 else "the nearest is "
        remedy += ", or ".join(options)
    else:
        figures = achieved(minimax.feedback.envelopes, nearest.loops)
        quoted = [_quoted(name, figures[name], value) for name, value in asked.items()]
        remedy = f"the nearest has {' and '.join(quoted)}"
    structure = minimax.feedback.structure
    bounded = "" if structure.given_bounds is None else " within the bounds"
    return ValueError(
        f"found no controller of this structure ({structure.name}){bounded} that meets {' and '.join(stated)}; "
        f"{remedy}. Ask for that, or choose a richer structure"
    )


def _least_broken(minimax: Minimax, nearest: Design, name: str) -> Design | None:
    """The design that comes nearest to the limit of this `name` and meets the others, if one does."""
    goals = [replace(goal, limit=None) if goal.limit == name else goal for goal in minimax.goals if goal.limit]
    problem = replace(minimax, goals=goals)
    if (design := problem.evaluate(nearest.start)) is None:
        return None
    design = problem.descend(design, ROUNDS)
    return design if design.excess <= 0 else None


def _quoted(name: str, figure: float, asked: float) -> str:
    """An argument that can be met, to three digits, rounded away from what was `asked`."""
    if np.isnan(figure):
        return "no crossover"
    upward = figure > asked or name != "bandwidth"
    context = Context(prec=3, rounding=ROUND_CEILING if upward else ROUND_FLOOR)
    return f"{name}={float(context.create_decimal(figure * (1 + SPARE if upward else 1 - SPARE))):g}"
