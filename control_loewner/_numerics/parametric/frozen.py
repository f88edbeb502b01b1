"""The state-space model of a barycentric form at one parameter value.

The form has a realisation of its own. Where that has surplus states, a pole near infinity or an integrator, the Loewner
pencil of the frozen response takes its place. A form can also have unstable poles that only help it to approximate
something stable. Those are mirrored, and the model is fitted to the frozen response again.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.frequency_data import spread_indices
from ..data.weights import Weights
from ..frequency.fit import fit_frequency_data
from ..frequency.interpolation import DYNAMIC_RANGE, EXACT, INTEGRATOR_LIMITS, MATCHED
from ..frequency.options import FitOptions
from ..frequency.stability_choice import GOOD_ENOUGH, NOT_EXACT
from ..linalg.arrays import TINY, Array, abs2, power_of_two, relative_error
from ..lti.decompose import unstable_poles
from ..lti.domain import Domain
from ..lti.modal import Modes
from ..lti.realization import Realization
from ..varpro.levenberg_marquardt import admissible
from ..varpro.linear import VarproProblem
from ..varpro.order_selection import solve_and_refine
from ..varpro.stepwise import removal_costs
from .barycentric import Barycentric
from .family import MAX_POINTS

#: The frequencies at which a realisation is compared with its form (empirical).
PROBES = 8
#: Moving the poles of a mirrored model does not lower its error by this factor (empirical).
HOPELESS = 1e3


@dataclass(frozen=True)
class Freezing:
    """How closely a frozen model follows its form, and what becomes of its unstable poles.

    A realisation may err by `tol`. If `stable` is True no unstable pole stays, and if it is False all do. Otherwise
    they are mirrored where that changes the response by no more than `leeway`. A change is relative to the response,
    down to the fraction `floor` of its peak. If it can be more than clean data allows, a mirrored model `overrules` the
    form in every use.
    """

    tol: float = MATCHED
    stable: bool | None = None
    leeway: float = NOT_EXACT
    floor: float = DYNAMIC_RANGE
    overrules: bool = False


@dataclass(frozen=True, eq=False)
class Frozen:
    """A `model` in the variable of the `domain`, and whether poles of the form were `mirrored` for it."""

    model: Realization
    domain: Domain
    mirrored: bool = False

    @cached_property
    def poles(self) -> Array:
        """Those of the model."""
        return self.model.poles()

    @cached_property
    def is_stable(self) -> bool:
        """Whether every pole lies strictly on the stable side."""
        return bool(np.all(self.domain.classify(self.poles) > 0))

    @cached_property
    def is_unstable(self) -> bool:
        """Whether a pole lies beyond the boundary by more than rounding."""
        if self.is_stable:
            return False
        plain = np.any(self.domain.classify(self.poles, error=NOT_EXACT * np.abs(self.poles).max()) < 0)
        return bool(plain or len(unstable_poles(self.model, self.domain)))


@dataclass(frozen=True, eq=False)
class Freezer:
    """Gives models of at most `order` states that follow the `form` over the `band` of frequencies."""

    form: Barycentric
    domain: Domain
    band: Array
    order: int
    rule: Freezing

    @cached_property
    def omega(self) -> Array:
        """Frequencies of the band and their midpoints, so that no model follows the form at its samples alone."""
        omega = self.band[spread_indices(self.band, MAX_POINTS)]
        return np.interp(np.arange(2 * len(omega) - 1) / 2, np.arange(len(omega)), omega)

    @cached_property
    def points(self) -> Array:
        """Those of `omega`."""
        return self.domain.points(self.omega)

    @cached_property
    def probes(self) -> Array:
        """A few of the `points`."""
        return self.points[spread_indices(self.points, PROBES)]

    def __call__(self, rows: Array) -> list[Frozen]:
        """The models at these rows of the parameters' variables."""
        probed = self.form(self.probes, rows).transpose(1, 2, 3, 0)
        return [self._frozen(variables, values) for variables, values in zip(rows, probed, strict=True)]

    def _frozen(self, variables: Array, probed: Array) -> Frozen:
        frozen = self._realized(variables, probed) or self._interpolated(variables)
        if self.rule.stable is False or frozen.is_stable or (self.rule.stable is None and not frozen.is_unstable):
            return frozen
        return self._stabilised(frozen, self._values(variables))

    def _values(self, variables: Array) -> Array:
        return self.form(self.points, variables[None])[:, 0].transpose(1, 2, 0)

    def _weights(self, values: Array) -> Array:
        size = abs2(values).sum(axis=(0, 1), keepdims=True)
        return (size / (size.max() + TINY) + self.rule.floor**2) ** -0.5

    def _realized(self, variables: Array, values: Array) -> Frozen | None:
        """The form's own model, if it has the order, the `values` at the probes, and no pole like an integrator."""
        if self.form.degree * self.form.denominator.shape[2] != self.order:
            return None
        try:
            A, B, C, D = self.form.realization(variables).balanced()
            states = np.linalg.solve(self.probes[:, None, None] * np.eye(len(A)) - A, B[None])
        except (np.linalg.LinAlgError, ValueError):
            return None
        # A feedthrough at the level of rounding would show as a far zero.
        if np.abs(D).max() < 10 * EXACT * np.linalg.norm(values, axis=(0, 1)).min():
            D = np.zeros_like(D)
        if relative_error((C @ states + D).transpose(1, 2, 0), values, self._weights(values)) > self.rule.tol:
            return None
        frozen = Frozen(Realization(A, B, C, D), self.domain)
        slowest = np.abs(frozen.poles).min(initial=np.inf)
        return frozen if slowest > INTEGRATOR_LIMITS[1] * np.abs(self.points[1]) else None

    def _interpolated(self, variables: Array) -> Frozen:
        options = FitOptions(order=self.order, stable=False, refine=False, validate=False, measured=False)
        found = fit_frequency_data(self.omega, self._values(variables), self.domain.period, options)
        return Frozen(self.domain.adopt(found.model), self.domain)

    def _stabilised(self, frozen: Frozen, values: Array) -> Frozen:
        """With as many unstable modes mirrored as the rule allows, the weakest first."""
        domain = self.domain
        unit = float(power_of_two(np.abs(values).max()))
        weights = replace(Weights.uniform(values.shape), local=self._weights(values))
        problem = VarproProblem(domain, self.points, values / unit, weights, noisy=False)
        modes = Modes.of(frozen.model, feedthrough=bool(frozen.model.D.any()))
        unstable = np.flatnonzero(domain.margin(modes.poles) < 0)
        if len(unstable) > 1:
            unstable = unstable[np.argsort(removal_costs(problem.solve(modes))[0][unstable])]
        for count in range(max(len(unstable), 1), 0, -1):
            poles = modes.poles.copy()
            poles[unstable[:count]] = domain.mirrored(poles[unstable[:count]])
            capped = replace(problem, max_unstable=int(modes.sizes[unstable[count:]].sum()))
            solution = capped.solve(admissible(capped, replace(modes, poles=poles)))
            # The poles move only if that could matter: the leeway is to this as `NOT_EXACT` is to `GOOD_ENOUGH`.
            harmless = solution.error < self.rule.leeway * GOOD_ENOUGH / NOT_EXACT
            hopeless = not self.rule.stable and solution.error > HOPELESS * self.rule.leeway
            if not harmless and not hopeless:
                solution = solve_and_refine(capped, solution.modes)
            if self.rule.stable or solution.error <= self.rule.leeway:
                model = solution.realization().scaled(np.full(len(values), unit), np.ones(values.shape[1]))
                return Frozen(model, domain, mirrored=True)
        return frozen
