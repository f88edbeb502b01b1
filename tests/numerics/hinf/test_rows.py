"""The derivatives that tuning follows agree with differences."""

import numpy as np
import pytest

from control_loewner._numerics.hinf.poles import LoopPoles, Margin
from control_loewner._numerics.hinf.rows import GeneralisedRows, LoadRows, LoopGainRows, MixedRows
from control_loewner._numerics.lti.realization import Realization

STEP = 1e-6


@pytest.mark.parametrize(
    ("kind", "shapes", "variants", "powers"),
    [
        (MixedRows, {"w1": (3, 3), "w2": (2, 2), "w3": (1, 3), "wd": (2, 2)}, 4, (1.0,)),
        (LoadRows, {"w": (1, 1)}, 4, (1.0,)),
        (LoopGainRows, {"w": (1, 1)}, 1, (-0.5, -0.5)),
        (GeneralisedRows, {"P11": (4, 2), "P12": (4, 2), "P21": (3, 2), "K0": (2, 3)}, 1, (1.0,)),
    ],
)
def test_slopes_of_rows(kind, shapes, variants, powers):
    rng = np.random.default_rng(0)

    def random(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    weights = {name: random(5, *shape) for name, shape in shapes.items()}
    rows = kind(random(5), random(variants, 5, 3, 2), weights, powers, caution=1 / 3)
    K, change = random(2, 5, 2, 3)
    difference = (rows.gains(K + STEP * change) - rows.gains(K - STEP * change)) / (2 * STEP)
    assert (rows.slopes(K) * change).sum(axis=(1, 2)).real == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("period", [0, 0.1])
def test_slopes_of_poles(period):
    rng = np.random.default_rng(0)
    loop = LoopPoles(Realization(*(rng.normal(size=shape) for shape in ((3, 3), (3, 2), (1, 3), (1, 2)))), period)
    theta, change = rng.normal(size=(2, 4, 3))

    def controller(theta):
        return Realization(theta[:2, :2], theta[:2, 2:], theta[2:, :2], theta[2:, 2:])

    poles, slopes = loop.slopes(controller(theta), change[None])
    moved = loop.poles(controller(theta + STEP * change))
    moved = moved[np.abs(poles[:, None] - moved).argmin(axis=1)]
    assert slopes[:, 0] == pytest.approx((moved - poles) / STEP, rel=1e-3)


def test_a_pole_is_priced_unless_the_plant_has_one_as_slow():
    poles = np.array([-1e-4 + 2j, -3.0])
    margin = Margin(1.0, 1.0, np.array([2j]))
    assert margin.price(poles) > 1
    assert margin.price(poles[1:]) == 0
    assert Margin(1.0, 1.0, poles[:1]).price(poles) == 0
    assert margin.slopes(poles).sum().real == pytest.approx(
        (margin.price(poles + 1e-9) - margin.price(poles)) / 1e-9, rel=1e-3
    )
