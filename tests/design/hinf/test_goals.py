"""`tune` from an engineer's goals: the limits hold on the true plant, and nothing within them does better."""

import re

import control as ct
import numpy as np
import pytest
from support import is_stable, measure, s, values

import control_loewner as cl

LAG, W1 = 1 / (s + 1) ** 3, (s / 2 + 0.5) / s
OMEGA, WIDE = np.geomspace(0.03, 30, 60), np.geomspace(1e-4, 1e5, 3000)


def maps(plant, controller):
    """Frequencies, and there H, K and S of a stable SISO loop."""
    plant = ct.ss(plant).sample(controller.dt) if controller.dt else ct.ss(plant)
    assert is_stable(ct.feedback(plant * controller))
    omega = WIDE[WIDE * controller.dt < np.pi]
    H, K = values(plant, omega).ravel(), values(controller, omega).ravel()
    return omega, H, K, 1 / (1 + H * K)


@pytest.fixture(scope="module")
def pi():
    return cl.tune(LAG, "pi", max_sensitivity=1.4)


def test_a_pi_has_the_largest_integral_gain_that_the_limit_allows(pi):
    omega, H, _, S = maps(LAG, pi)
    kp, ki = pi.report.parameters.values()
    assert 1.399 < np.abs(S).max() <= 1.4
    assert pi.report.max_sensitivity == pytest.approx(np.abs(S).max(), rel=1e-4)
    assert pi.report.gamma == pytest.approx(1 / ki)
    for other in kp * np.geomspace(0.3, 3, 41):
        assert np.abs(1 + H * (other + 1.005 * ki / (1j * omega))).min() < 1 / 1.4


def test_the_report_shows_and_keeps_what_was_achieved(pi, tmp_path):
    cl.save(tmp_path / "pi.npz", pi)
    report = cl.load(tmp_path / "pi.npz").report
    assert str(report) == str(pi.report)
    assert re.search(r"peak of S +1\.4\n", str(report))
    assert [line.get_label() for line in report.plot().axes[0].lines][:3] == ["S", "K S", "S H / s"]


@pytest.mark.slow
def test_a_limit_holds_within_the_uncertainty_of_data(pi):
    data = measure(LAG, OMEGA, proportional=0.05)
    controller = cl.tune(data, "pi", max_sensitivity=1.4)
    assert np.abs(maps(LAG, controller)[3]).max() < 1.4
    assert np.abs(maps(cl.fit(data), controller)[3]).max() < 1.398
    assert controller.report.parameters["ki"] > 0.9 * pi.report.parameters["ki"]


def test_a_digital_pid_meets_its_bandwidth_gain_and_bounds():
    controller = cl.tune(LAG, "pid", bandwidth=0.5, max_gain=4, dt=0.2, bounds={"tf": (0.3, 0.3)})
    omega, H, K, S = maps(LAG, controller)
    assert omega[np.flatnonzero(np.abs(H * K) > 1).max()] == pytest.approx(0.5, rel=0.01)
    assert np.abs(K * S).max() <= 4
    assert np.abs(S).max() <= 1.6
    assert controller.report.parameters["tf"] == 0.3
    assert cl.check_stability(LAG, controller).verdict == "stable"


@pytest.mark.slow
def test_by_default_a_pid_has_a_bounded_gain_and_does_not_ring():
    controller = cl.tune(1 / (s + 1) ** 4, "pid", bandwidth=0.35)
    kp, ki, kd, tf = controller.report.parameters.values()
    assert controller.D.item() < 21 * abs(controller(0.35j))
    assert (kp + ki * tf) / (2 * np.sqrt(ki * (kd + kp * tf))) > 0.34


@pytest.mark.slow
def test_the_filter_of_a_pid_stays_above_the_crossover_and_a_notch_finds_the_resonance():
    plant = 100 / (s * (s + 1) * (s**2 + 0.1 * s + 100))
    pid, notched = (cl.tune(plant, structure).report for structure in ("pid", "pid-notch"))
    assert pid.parameters["tf"] * pid.bandwidth < 1.2
    assert notched.parameters["notch_frequency"] == pytest.approx(10, rel=0.02)
    assert notched.parameters["ki"] > 10 * pid.parameters["ki"]


@pytest.mark.slow
def test_decentralised_loops_do_not_depend_on_units(pi):
    plant = ct.append(ct.ss(1e3 * LAG), ct.ss(-1 / (10 * s + 1) ** 3))
    found = cl.tune(plant, "decentralised-pi", max_sensitivity=1.4).report.parameters
    assert found["ki"] == pytest.approx(pi.report.parameters["ki"] * np.array([1e-3, -0.1]), rel=0.02)


def test_conflicting_goals_say_what_can_be_met():
    with pytest.raises(ValueError, match=r"max_sensitivity=1\.6 \(the default\)") as caught:
        cl.tune(LAG, "pi", bandwidth=1)
    bandwidth, peak = map(
        float, re.search(r"is bandwidth=(.*), or max_sensitivity=(.*?)\. ", str(caught.value)).groups()
    )
    # At this crossover a PI can do no better than the proportional gain alone.
    assert peak == pytest.approx(np.abs(1 / (1 + 8**0.5 * LAG(1j * WIDE))).max(), rel=0.03)
    gain = 1 / abs(LAG(1j * bandwidth))
    assert np.abs(1 / (1 + gain * LAG(1j * WIDE))).max() == pytest.approx(1.6, rel=0.03)


@pytest.mark.slow
def test_a_plant_that_sets_no_limit_is_named():
    with pytest.warns(cl.LoewnerWarning, match="gain is arbitrary"):
        cl.tune(1 / (s + 1), "p")
    with pytest.raises(ValueError, match="no best controller"):
        cl.tune(ct.tf(2, 1), "p")


def test_above_the_band_the_phase_may_be_any():
    with pytest.warns(cl.LoewnerWarning, match="top of the band"):
        controller = cl.tune(measure(1 / (s + 1), OMEGA), "p")
    assert abs(controller.D.item() / (1 + 30j)) == pytest.approx(1 - 1 / 1.6, rel=0.01)


@pytest.mark.parametrize("band", [(0.01, 3), (0.3, 30)], ids=["above", "below"])
def test_gamma_from_data_holds_beyond_the_band(band):
    controller = cl.tune(measure(LAG, np.geomspace(*band, 40)), "pid", w1=W1, w2=0.05)
    omega, _, K, S = maps(LAG, controller)
    true = (np.hypot(np.abs(W1(1j * omega)), 0.05 * np.abs(K)) * np.abs(S)).max()
    assert controller.report.gamma == pytest.approx(true, rel=0.02)


def test_a_load_weight_is_a_second_column_and_a_weight_may_be_data():
    controller = cl.tune(LAG, "pi", w1=measure(W1, np.geomspace(1e-3, 100, 80)), w2=0.1, w3=0.5, wd=2 / (s + 1))
    omega, H, K, S = maps(LAG, controller)
    w1, load = W1(1j * omega), 2 * H / (1j * omega + 1)
    cost = [[w1 * S, -w1 * S * load], [0.1 * K * S, -0.1 * K * S * load], [0.5 * (1 - S), 0.5 * S * load]]
    assert controller.report.gamma == pytest.approx(np.linalg.norm(cost, 2, axis=(0, 1)).max(), rel=2e-3)


@pytest.mark.parametrize(
    ("plant", "structure", "w2"), [(1 / s / (s + 1), "pi", 0.1), (1 / (s**2 + 1), "pid", 0.001)], ids=["ki", "undamped"]
)
def test_closed_loop_poles_stay_off_the_boundary(plant, structure, w2):
    assert ct.feedback(plant * cl.tune(plant, structure, w1=W1, w2=w2)).poles().real.max() < -2e-3


@pytest.mark.parametrize(
    ("structure", "options", "message"),
    [
        ("pi", {"max_sensitivity": 1}, "above 1"),
        ("pi", {"max_gain": 0}, "max_gain"),
        ("pi", {"bandwidth": 20, "dt": 0.2}, "Nyquist"),
        ("pi", {"dt": -1}, "dt"),
        ("pi", {"bounds": {"kd": (0, 1)}}, "parameters are kp, ki"),
        ("pi", {"bounds": {"kp": (2, 1)}}, "allows no value"),
        ("pi", {"bounds": {"kp": 1}}, "must be a pair"),
        ("pid", {"bounds": {"tf": (None, 0)}}, "no value above 0"),
        ("pi", {"w1": 1, "wd": np.ones((2, 1))}, "wd has 2 outputs"),
    ],
)
def test_bad_goals(structure, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.tune(LAG, structure, **options)


def test_a_function_is_tuned_from_goals_as_a_named_structure_is(pi):
    controller = cl.tune(LAG, lambda kp, ki: ct.ss(0, 1, ki, kp), max_sensitivity=1.4)
    assert controller.report.parameters == pytest.approx(pi.report.parameters, rel=0.03)


def test_a_zero_at_dc_is_named_as_what_rules_out_integral_action():
    with pytest.raises(ValueError, match="zero at DC"):
        cl.tune(s * LAG, "pi")


def test_data_that_nearly_reaches_the_nyquist_frequency_does_not_limit_the_design():
    """Even if the fit has a pole between the last sample and that frequency."""
    plant = ct.tf(0.1, [1, -0.9, 0], 1) + ct.tf(0.01, [1, 0.95], 1)
    data = measure(plant, np.linspace(0.01, 0.93 * np.pi, 100), proportional=0.002)
    assert cl.tune(data, "pi").report.stability.verdict == "stable"
