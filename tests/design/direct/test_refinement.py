"""The derivatives on which the refinement of an L-DDC controller rests."""

import numpy as np
import pytest
from support import both_time_bases, resonant

from control_loewner._design.direct.pole_margins import PoleMargins
from control_loewner._design.direct.refinement import GainLimit, Refinement, Target
from control_loewner._numerics.lti.domain import Domain
from control_loewner._numerics.lti.feedback import stacked
from control_loewner._numerics.lti.realization import Realization


@both_time_bases
def test_the_linearisation_has_the_gradient_of_the_cost(dt):
    domain, rng = Domain(dt), np.random.default_rng(0)
    plant, controller = (
        domain.adopt(Realization(sys.A, sys.B, gain * sys.C, gain * sys.D))
        for gain, seed in ((1.0, 0), (0.3, 1))
        for sys in [resonant(2, 2, 2, seed=seed, dt=dt, damping=0.005, feedthrough=True)]
    )
    points = domain.points(np.geomspace(0.1, 100, 15))
    H = stacked(plant.response(points))
    nothing = Realization.static(np.zeros((2, 2)))
    problem = Refinement(
        targets=[Target(points, H, rng.normal(size=H.shape))],
        limits=[GainLimit(points, H, 3 * rng.normal(size=(2, *H.shape)), rng.normal(size=(2, *H.shape[1:])))],
        margins=[PoleMargins(plant, np.zeros(0), 1e3 * (dt or 1), domain)],
        own_poles=PoleMargins(nothing, np.zeros(0), 1e3 * (dt or 1), domain),
        integrators=0,
        domain=domain,
        strictness=0.1,
        power=6,
        floor=1.0,
    )
    change = 1e-7 * rng.normal(size=(6, 6))
    parts = change[:4, :4], change[:4, 4:], change[4:, :4], change[4:, 4:]
    up, down = (
        Realization(*(own + sign * part for own, part in zip(controller, parts, strict=True))) for sign in (1, -1)
    )
    blocks = list(problem._linearised(controller, np.nonzero(change)))
    assert all(len(residual) for residual, _ in blocks)
    slope = sum(residual @ rows @ change.ravel() for residual, rows in blocks)
    assert slope == pytest.approx((problem._cost(up) - problem._cost(down)) / 2, rel=1e-4)
