"""Design and analysis with a DelaySystem, against known stability limits."""

import control as ct
import numpy as np
import pytest
import scipy.optimize

import control_loewner as cl

s = ct.tf("s")
late = cl.DelaySystem.from_system
LAG = 2 / (10 * s + 1)
#: Wood and Berry's distillation column.
COLUMN = late(
    ct.tf([[[12.8], [-18.9]], [[6.6], [-19.4]]], [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]), [[1, 3], [7, 3]]
)


def verdicts(plant, controller, factors=(0.999, 1.001), **options):
    return [cl.check_stability(plant, factor * controller, **options).verdict for factor in factors]


def ultimate_gain(pole, delay):
    """The largest gain that stabilises ``exp(-delay s) / (s - pole)``."""
    phase = scipy.optimize.brentq(lambda x: x + np.arctan2(x / delay, -pole) - np.pi, 1e-9, np.pi)
    return np.hypot(phase / delay, pole)


@pytest.mark.parametrize(
    ("pole", "delay"), [(-0.1, 3), (0, 1), (0, 1e-7), (0, 1e6), (1, 0.2), (1, 0.9), (-1, 1e-5), (-1, 20), (-1e6, 1e-6)]
)
def test_the_ultimate_gain_of_a_first_order_plant(pole, delay):
    plant, limit = late(1 / (s - pole), delay), ultimate_gain(pole, delay)
    assert verdicts(plant, limit) == ["stable", "unstable"]
    assert cl.compare(plant, {"P": limit / 1.05})["P"].gain_margin == pytest.approx(1.05, rel=1e-3)


def test_an_unstable_plant_needs_gain_and_a_short_delay():
    assert verdicts(late(1 / (s - 1), 0.5), 1) == ["unstable", "stable"]
    assert set(verdicts(late(1 / (s - 1), 1.01), 1, (0.5, 1.001, 1.1, 3, 1e4))) == {"unstable"}


def test_a_delay_that_stabilises_and_destabilises_in_turn():
    # x'' + x = -0.1 x(t - delay) has poles on the axis where delay sqrt(1.1) is an even, or delay sqrt(0.9) an odd,
    # multiple of pi.
    edges = np.pi * np.arange(1, 7) / np.sqrt([0.9, 1.1] * 3)
    for k, edge in enumerate(edges):
        found = [cl.check_stability(late(1 / (s**2 + 1), edge * factor), 0.1).verdict for factor in (0.999, 1.001)]
        assert found == (["stable", "unstable"] if k % 2 else ["unstable", "stable"])


def test_a_delay_far_longer_than_the_lag():
    assert verdicts(late(1 / (1e-6 * s + 1), 1), 1, (0.99, 1.01, 1e6)) == ["stable", "unstable", "unstable"]


def test_loops_with_feedthrough():
    assert verdicts(late(1, 1), 1, (0.999, 1, 1.001)) == ["stable", "unstable", "unstable"]
    assert verdicts(late(1, 2), np.pi / 4 / s) == ["stable", "unstable"]
    # An ideal derivative leaves the loop a gain of kd / 5 at infinity.
    assert [cl.check_stability(late(LAG, 3), 0.5 + kd * s).verdict for kd in (4, 5.001)] == ["stable", "unstable"]
    turning = late(0.6 * np.array([[1, 1], [-1, 1]]), 1)
    assert verdicts(turning, 1 / 0.6 / np.sqrt(2)) == ["stable", "unstable"]
    row = cl.compare(late(1, 1), {"P": 0.5})["P"]
    assert (row.gain_margin, row.modulus_margin, row.overshoot) == pytest.approx((2, 0.5, 0.5), rel=1e-3)


def test_a_resonance_after_many_turns():
    plant = late(1e4 / (s**2 + 0.2 * s + 1e4), 1.02)
    assert verdicts(plant, 1.9e-3, (1, 3)) == ["stable", "unstable"]
    # The delay undamps the mode if the sine of its lag there is positive. If not, no approximant can prove it.
    far = 1e8 / (s**2 + 0.2 * s + 1e8)
    assert verdicts(late(far, 1.0004), 1.9e-5, (1, 3)) == ["stable", "unstable"]
    assert verdicts(late(far, 1), 1.9e-5, (1, 3)) == ["stable", "inconclusive"]


def test_a_fast_loop_beside_a_long_delay():
    plant = late(ct.ss(np.zeros((2, 2)), np.eye(2), [[1, 0], [1, 1]], 0), [1e-3, 100])
    for gains, verdict in [((1500, 0.015), "stable"), ((1600, 0.015), "unstable"), ((1500, 0.016), "unstable")]:
        assert cl.check_stability(plant, np.diag(gains)).verdict == verdict


def test_a_column_loses_stability_where_its_determinant_is_zero():
    controller = ct.append(ct.ss(0.375 * (1 + 1 / (8.29 * s))), ct.ss(-0.075 * (1 + 1 / (23.6 * s))))
    omega = np.geomspace(0.01, 10, 20_000)
    roots = np.linalg.eigvals(
        np.moveaxis(COLUMN.pade(12).to_ss()(1j * omega), 2, 0) @ np.moveaxis(controller(1j * omega), 2, 0)
    )
    limit = -1 / roots.real[np.abs(roots.imag) < 1e-3 * np.abs(roots)].min()
    assert verdicts(COLUMN, limit * controller, (0.99, 1.01)) == ["stable", "unstable"]


def test_a_smith_predictor():
    pi = 5 + 0.5 / s
    smith = late(pi).feedback(LAG - late(LAG, 20))
    table = cl.compare(late(LAG, 20), {"Smith": smith, "PI": pi}, reference=late(1 / (s + 1), 20))
    assert [table[name].verdict for name in ("Smith", "PI")] == ["stable", "unstable"]
    row = table["Smith"]
    assert (row.overshoot, row.distance, row.order) == pytest.approx((0, 0, 3), abs=1e-4)
    assert (row.bandwidth, row.settling_time) == pytest.approx((1, 20 + np.log(50)), rel=5e-3)
    assert [cl.check_stability(late(LAG, delay), smith).verdict for delay in (20.5, 23)] == ["stable", "unstable"]
    assert cl.check_stability(late(LAG, 20).frequency_response(np.geomspace(1e-3, 3, 400)), smith).verdict == "stable"
    # The predictor's model cancels the plant's pole, so it cannot serve an unstable plant.
    unstable = 1 / (s - 0.1)
    assert not cl.check_stability(late(unstable, 1), late(pi).feedback(unstable - late(unstable, 1)))


@pytest.mark.parametrize(("delay", "dt"), [(1, 1), (0.25, 1), (30, 0.25), (30, 0.01)])
def test_a_digital_controller_behind_a_hold(delay, dt):
    # For an integrator and n whole samples the limit is 2 sin(pi / (4 n + 2)) / dt; for a quarter sample it is 4 / dt.
    limit = 4 / dt if delay < dt else 2 * np.sin(np.pi / (4 * delay / dt + 2)) / dt
    assert verdicts(late(1 / s, delay), ct.tf(limit, 1, dt), hold=True) == ["stable", "unstable"]


@pytest.mark.slow
def test_a_system_that_can_only_be_evaluated_is_sampled():
    # x2 = x1', so the undelayed equations differentiate the delayed signal.
    E, delayed = [[0, 0, 0], [1, 0, 0], [0, 0, 1]], np.outer([1, 0, 0], [0, 0, 1])
    plant = cl.DelaySystem(E, -np.diag([1, -1, 1]), [0, 0, 1], [1, 0.01, 0], state_delays={0.1: delayed})
    assert verdicts(plant, 1, (2, 30)) == ["stable", "unstable"]


PLANTS = {
    "lag": (late(LAG, 3), 5),
    "long": (late(1 / (s + 1), 20), 15),
    "integrating": (late(0.2 / s, 2), 6),
    "unstable": (late(1 / (s - 0.2), 0.5), 1.5),
    "inverse response": (late((1 - 2 * s) / (5 * s + 1) / (s + 1), 1), 6),
    "column": (COLUMN, 16),
}


@pytest.mark.parametrize("name", PLANTS)
def test_lddc_follows_an_achievable_reference(name):
    plant, time_constant = PLANTS[name]
    reference = cl.achievable_reference(plant, 1 / (time_constant * s / 2 + 1) ** 2)
    controller = cl.lddc(plant, reference, tol=0.03)
    assert controller.report.stability.verdict == "stable"
    time = np.linspace(0, 15 * time_constant, 300)
    found = (plant * controller).feedback().step_response(time)
    np.testing.assert_allclose(found.y, ct.step_response(reference, time).y, atol=0.05)


def test_each_output_of_the_reference_gets_its_dead_time():
    reference = cl.achievable_reference(COLUMN, 1 / (4 * s + 1) ** 2)
    np.testing.assert_allclose(reference(0.3j), np.diag(np.exp([-0.3j, -0.9j])) / (1.2j + 1) ** 2, atol=2e-3)
    assert not len(reference.report.zeros)


def test_the_reference_reports_the_dead_time():
    report = cl.achievable_reference(late(1 / (s + 1), 2) * late(LAG, 1), 1 / (5 * s + 1) ** 2).report
    assert (report.delay, len(report.zeros), report.relative_degree) == (3, 0, 2)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_reference_with_the_exact_delay(dt):
    plant, reference = late(LAG, 3), late(1 / (5 * s + 1), 3.25)
    ideal = cl.ideal_controller(plant, reference)
    points = 1j * ideal.omega
    np.testing.assert_allclose(ideal.frdata[0, 0], 1 / plant(points) / (1 / reference(points) - 1))
    controller = cl.lddc(plant, reference, dt=dt, tol=0.02)
    assert cl.compare(plant, {"L-DDC": controller}, reference=reference)["L-DDC"].distance < 0.021


def test_lddc_says_that_the_reference_lacks_the_delay():
    with pytest.warns(cl.LoewnerWarning) as caught:
        cl.lddc(late(LAG, 3), 1 / (s + 1), order=1)
    assert "lacks the plant's delay of 3 s" in str(caught[0].message)


def peak(plant, controller, w1, w2):
    points = 1j * np.geomspace(1e-4, 100, 5000)
    S = 1 / (1 + plant(points) * controller(points))
    return np.hypot(np.abs(w1(points) * S), np.abs(w2 * controller(points) * S)).max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lag", "long", "unstable"])
def test_tuning_gives_the_gamma_of_the_exact_loop(name):
    plant, time_constant = PLANTS[name]
    w1 = 0.5 + 0.5 / time_constant / s
    controller = cl.tune(plant, "pi", w1=w1, w2=0.1)
    assert controller.report.stability.verdict == "stable"
    assert controller.report.gamma == pytest.approx(peak(plant, controller, w1, 0.1), rel=1e-3)
    assert controller.report.gamma == pytest.approx(
        cl.tune(plant.pade(8).to_ss(), "pi", w1=w1, w2=0.1).report.gamma, rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lag", "long", "unstable"])
def test_synthesis_is_as_good_as_on_a_long_approximant(name):
    plant, time_constant = PLANTS[name]
    w1 = (0.5 * s + 0.5 / time_constant) / (s + 1e-3)
    controller = cl.mixed_sensitivity(plant, w1=w1, w2=0.1)
    assert controller.report.stability.verdict == "stable"
    assert controller.report.gamma == pytest.approx(peak(plant, controller, w1, 0.1), rel=5e-3)
    assert controller.report.gamma < 1.05 * cl.mixed_sensitivity(plant.pade(12).to_ss(), w1=w1, w2=0.1).report.gamma


def test_what_needs_a_rational_model_points_to_pade():
    for call in (cl.modes, cl.d2c, cl.stabilize, lambda sys: cl.tune(LAG, "pi", w1=sys)):
        with pytest.raises(TypeError, match="pade"):
            call(late(LAG, 1))


def test_a_digital_smith_predictor_keeps_its_integrator():
    plant = late(LAG, 3)
    smith = late(2 + 0.2 / s).feedback(LAG - plant)
    digital = cl.discretize(smith, 0.25)
    assert np.abs(digital.poles() - 1).min() < 1e-14
    table = cl.compare(plant, {"analog": smith, "digital": digital}, hold=True)
    assert table["digital"].phase_margin == pytest.approx(table["analog"].phase_margin, abs=2)


def test_the_order_of_a_controller_leaves_out_its_delays_on_data_too():
    smith = late(5 + 0.5 / s).feedback(LAG - late(LAG, 3))
    data = late(LAG, 0).frequency_response(np.geomspace(0.01, 3, 30))
    assert cl.compare(data, {"Smith": smith})["Smith"].order == 3
