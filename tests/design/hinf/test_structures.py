"""The parameters of a structure: what the report gives is a start, and the user's errors stay the user's."""

import control as ct
import numpy as np
import pytest
from support import both_time_bases, in_time_base, s

import control_loewner as cl
from control_loewner._design.hinf.envelope import Envelope
from control_loewner._design.hinf.feedback import Feedback
from control_loewner._design.hinf.structures.custom import Custom
from control_loewner._design.hinf.structures.fixed_order import FixedOrder
from control_loewner._design.plant import as_plant

PLANT = 1 / (s + 1) ** 2
WEIGHTS = {"w1": (s / 2 + 0.5) / (s + 0.005), "w2": 0.2}


@both_time_bases
@pytest.mark.parametrize("integrators", [0, 1, 2])
def test_the_reported_matrices_are_read_back(dt, integrators):
    structure = FixedOrder((2, 3), dt, 1e3, 3, integrators)
    x = np.random.default_rng(0).normal(size=structure.size)
    assert structure.pack(structure.parameters(x)) == pytest.approx(x)


@both_time_bases
def test_a_start_may_have_its_integrator_in_any_basis(dt):
    controller = in_time_base(ct.ss((s + 1) * (s + 2) / s / (s + 5)), dt)
    controller = ct.similarity_transform(controller, [[1, 2], [-1, 1]])
    structure, points = FixedOrder((1, 1), dt, 1e3, 2, 1), np.array([0.5j, 2 + 1j])
    x = structure.pack({name: getattr(controller, name) for name in "ABCD"})
    assert structure.response(x, points).ravel() == pytest.approx(controller(points))


@pytest.mark.parametrize("dt", [0, 0.2], ids=["continuous", "discrete"])
@pytest.mark.parametrize("pole", [0, 0.05], ids=["integrator", "none"])
def test_tuning_goes_on_from_its_own_parameters(dt, pole):
    plant, w1 = in_time_base(PLANT, dt), in_time_base((s / 2 + 0.5) / (s + pole), dt)
    first = cl.tune(plant, 1, w1=w1, w2=0.2).report
    assert cl.tune(plant, 1, w1=w1, w2=0.2, initial=first.parameters).report.gamma <= first.gamma * (1 + 1e-9)


def test_a_function_of_a_vector_goes_on_from_its_own_parameters():
    def structure(p):
        return ct.tf(p[0], 1)

    first = cl.tune(PLANT, structure, initial=[1.0], w1=1 / (s + 1), w2=0.2).report
    again = cl.tune(PLANT, structure, initial=first.parameters, w1=1 / (s + 1), w2=0.2).report
    assert again.gamma <= first.gamma * (1 + 1e-9)


@pytest.mark.parametrize("kind", [ValueError, np.linalg.LinAlgError, ZeroDivisionError])
def test_an_error_in_the_function_reaches_the_user(kind):
    def structure(gain=1.0):
        if gain > 30:
            raise kind("not in the table")
        return ct.tf(gain, 1)

    with pytest.raises(kind, match="not in the table") as caught:
        cl.tune(PLANT, structure, **WEIGHTS)
    assert "'gain'" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("function", "value"),
    [(lambda tau: 1 / tau, 0.0), (lambda tau: (s + 1) / tau / s, 0.0), (lambda tau: np.sqrt(tau), -1.0)],
    ids=["division", "zero denominator", "not finite"],
)
def test_a_point_without_a_controller_is_passed_over(function, value):
    feedback = Feedback([Envelope(as_plant(PLANT))], Custom.of((1, 1), 0, function, None, None))
    assert feedback.loops(np.array([1.0]))
    assert feedback.loops(np.array([value])) is None
