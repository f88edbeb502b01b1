"""`tune`: the loop is stable and gamma is true."""

import control as ct
import numpy as np
import pytest
from support import both_time_bases, in_time_base, measure, resonant, s, true_gamma

import control_loewner as cl

LAG, W1 = 1 / (s + 1) ** 3, (s / 2 + 0.5) / (s + 0.005)
OMEGA = np.geomspace(0.01, 100, 100)


@both_time_bases
def test_a_tuned_pi_is_a_local_optimum(dt):
    plant, w1 = in_time_base(LAG, dt), in_time_base(W1, dt)
    report = cl.tune(plant, "pi", w1=w1, w2=0.1).report
    (kp, ki), integrator = report.parameters.values(), ct.tf([dt, 0], [1, -1], dt) if dt else 1 / s
    assert report.gamma == pytest.approx(true_gamma(plant, kp + ki * integrator, w1, 0.1), rel=1e-3)
    for p, i in ((1.03, 1), (0.97, 1), (1, 1.03), (1, 0.97)):
        assert true_gamma(plant, p * kp + i * ki * integrator, w1, 0.1) > 0.9999 * report.gamma


def test_tuning_reaches_the_published_transport_design():
    omega = 2 * np.pi * np.geomspace(0.01, 1, 200)
    data = ct.frd(cl.plants.transport(1)(1j * omega), omega)
    report = cl.tune(data, "filtered-pi", w1=10 * (s + 1) / s, w2=(s + 10) / (s + 1000)).report
    assert 66.95 < report.gamma <= 66.9558
    assert (report.parameters["kp"], report.parameters["ki"]) == pytest.approx((0.1914, 0.0251), rel=0.005)


def test_the_worst_of_several_plants_counts():
    plants = [LAG, 2 * LAG]
    controller = cl.tune([measure(plant, OMEGA, proportional=0.01) for plant in plants], "pi", w1=W1, w2=0.1)
    worst = max(true_gamma(plant, controller, W1, 0.1) for plant in plants)
    assert controller.report.gamma == pytest.approx(worst, rel=0.02)


@pytest.mark.parametrize(
    ("plant", "structure"),
    [
        (1 / (s - 1) / (s / 10 + 1), 1),
        (ct.append(ct.ss(1 / (s + 1)), ct.ss(1 / (s + 2))) * np.array([[1, 2], [-1, 1]]), "p"),
        (1 / (s + 1) ** 2, lambda gain, zero: gain * (s + zero) / s),
    ],
    ids=["an order, unstable plant", "MIMO", "a function"],
)
def test_structures(plant, structure):
    controller = cl.tune(plant, structure, w1=W1, w2=0.1)
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller, W1, 0.1), rel=0.01)
    assert all(axes.lines for axes in controller.report.plot().axes)


@pytest.mark.parametrize("plant", [LAG, measure(LAG, OMEGA, proportional=0.01)], ids=["model", "data"])
def test_a_p_controller_under_an_integrating_weight_is_refused(plant):
    with pytest.raises(ValueError, match="integral action"):
        cl.tune(plant, "p", w1=1 / s)


def test_the_plants_own_integrator_answers_the_weight():
    plant, w1 = 1 / s / (s + 1), (s / 2 + 0.5) / s
    controller = cl.tune(measure(plant, OMEGA, proportional=0.01), "p", w1=w1, w2=0.1)
    assert controller.report.gamma == pytest.approx(true_gamma(plant, controller, w1, 0.1), rel=0.02)


@pytest.mark.parametrize(
    ("plant", "structure", "options", "message"),
    [
        (LAG, "pi", {"wd": 1}, "at least one of the weights"),
        (LAG, "lead", {"w1": W1}, "filtered-pi"),
        (LAG, 1.5, {"w1": W1}, "an order or a function"),
        (LAG, "pi", {"w1": 1 / (s - 1)}, "mirror"),
        (LAG, "pi", {"w1": s + 1}, "improper"),
        (LAG, "pi", {"w1": W1, "initial": {"kp": 1}}, "kp, ki"),
        (in_time_base(LAG, 0.1), "pi", {"w1": W1}, "time bases"),
        ([], "pi", {"w1": W1}, "empty"),
        ([LAG, resonant(1, 2, 2)], "pi", {"w1": W1}, "alike"),
        (1 / (s - 1) / (s - 2), "p", {"w1": W1}, "no stabilising controller"),
    ],
)
def test_bad_input(plant, structure, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.tune(plant, structure, **options)
