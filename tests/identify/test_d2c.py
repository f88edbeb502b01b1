"""d2c undoes sampling."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from support import distance, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 30)
METHODS = [(name, {}) for name in ("zoh", "foh", "impulse", "tustin", "bilinear", "euler", "backward_diff")]
METHODS += [("forward_diff", {}), ("gbt", {"alpha": 0.3}), ("tustin", {"prewarp_frequency": 20.0})]
PLANTS = {
    "mimo": resonant(3, 2, 3),
    "integrator": ct.ss((s + 3) / s / (s + 1)),
    "double integrator": ct.ss(1 / s**2),
    "unstable": ct.ss(1 / (s - 2) / (s + 5)),
}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("method", "options"), METHODS)
def test_undoes_sample(plant, method, options):
    found = cl.d2c(PLANTS[plant].sample(0.02, method, **options), method, **options)
    assert found.dt == 0
    assert distance(found, PLANTS[plant], OMEGA) < 1e-9
    assert not found.D.any()


@given(st.integers(0, 1000), st.sampled_from(["zoh", "foh", "tustin"]), st.floats(1e-4, 0.05))
def test_any_period_and_feedthrough(seed, method, period):
    true = resonant(2, 2, 2, seed=seed, feedthrough=True)
    assert distance(cl.d2c(true.sample(period, method), method), true, OMEGA) < 1e-8


def test_keeps_labels_and_static_gains():
    found = cl.d2c(ct.tf(2, 1, 0.1, inputs="volt", outputs="angle"))
    assert (found.input_labels, found.output_labels, found.nstates, found.D.item()) == (["volt"], ["angle"], 0, 2)


@pytest.mark.parametrize("poles", [[-0.5], [-0.7, -0.7, 0.9], [0, 0, 0, -0.5]])
def test_no_real_model_behind_a_hold(poles):
    with pytest.raises(ValueError, match=r"no real continuous model.*tustin"):
        cl.d2c(ct.tf(1, np.poly(poles), 0.1))


@pytest.mark.parametrize(
    ("sys", "options", "message"),
    [
        (1 / (s + 1), {}, "continuous already"),
        (ct.tf(1, [1, 1], 0.1), {"method": "tustin"}, "improper"),
        (ct.tf(1, [1, -0.5], 0.1), {"method": "matched"}, "method must be"),
        (ct.tf(1, [1, -0.5], 0.1), {"method": "gbt"}, "alpha"),
        (ct.tf(1, [1, -0.5], 0.1), {"alpha": 0.5}, "alpha"),
        (ct.tf(1, [1, -0.5], 0.1), {"method": "tustin", "prewarp_frequency": 40}, "Nyquist"),
    ],
)
def test_bad_input(sys, options, message):
    with pytest.raises(ValueError, match=message):
        cl.d2c(sys, **options)


def assert_same_response(found, true):
    points = np.array([0.01j, 1j, 7j, 100j])
    np.testing.assert_allclose(found(points), true(points), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("form", [ct.ss, lambda sys: ct.ss(sys.A.T, sys.C.T, sys.B.T, sys.D.T, sys.dt)])
@pytest.mark.parametrize("delay", [0.03, 0.1, 0.7, 0.701, 0.799, 12.34])
@pytest.mark.parametrize("poles", [[-0.5], [0], [0.4], [-60], [-1, -25], [-1, -1, -2], [0, -1 + 9j, -1 - 9j]])
def test_a_dead_time_comes_back_exactly(poles, delay, form):
    true = cl.DelaySystem.from_system(ct.tf(2, np.poly(poles)), delay)
    found = cl.d2c(form(true.sample(0.1)))
    assert found.nstates == len(poles)
    assert_same_response(found, true)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["zoh", "foh", "impulse"])
@pytest.mark.parametrize("samples", [1, 8, 200])
def test_a_transfer_function_with_whole_samples_of_delay(method, samples):
    lag = ct.tf([1, 3], [1, 22, 40])
    found = cl.d2c(lag.sample(0.1, method) * ct.tf(1, np.eye(samples + 1)[0], 0.1), method)
    assert_same_response(found, cl.DelaySystem.from_system(lag, 0.1 * samples))


def test_a_dead_time_in_any_basis():
    true = cl.DelaySystem.from_system(ct.tf(2, [1, 3, 2]), 0.53)
    sampled = true.sample(0.1)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=sampled.A.shape))[0]
    assert_same_response(cl.d2c(ct.similarity_transform(sampled, turn)), true)


@pytest.mark.parametrize(("delays", "states"), [([[1, 3.2], [7.5, 0]], 6), ([0.4, 2.5], 3)])
def test_a_dead_time_in_each_channel(delays, states):
    rational = ct.ss(np.diag([0, -0.1, -1]), [[1, 2], [3, 1], [1, 1]], [[1, 1, 1], [1, 2, 3]], 0, inputs=["R", "S"])
    true = cl.DelaySystem.from_system(rational, delays)
    found = cl.d2c(true.sample(0.5))
    assert (found.nstates, found.input_labels) == (states, ["R", "S"])
    assert_same_response(found, true)


@pytest.mark.parametrize("numerator", [[1], [1, -0.5], [0.01, 0.02, -0.005], [0.01, 0.005, 0.02]])
def test_any_dead_time_samples_to_the_same_model(numerator):
    sys = ct.tf(numerator, np.poly([0, 0, 0, 0.8, 0.5]), 0.1)
    points = np.exp([0.1j, 1j, 3j])
    np.testing.assert_allclose(cl.d2c(sys).sample(0.1)(points), sys(points))


def test_a_pure_delay_and_an_echo():
    assert cl.d2c(ct.tf(2, [1, 0, 0], 0.1))(1j) == pytest.approx(2 * np.exp(-0.2j))
    echo = ct.tf([1, 0, 0, 1], np.poly([0, 0, 0, 0, 0.5]), 0.1)
    with pytest.warns(cl.LoewnerWarning, match="not one dead time"):
        found = cl.d2c(echo)
    assert found.sample(0.1)(1j) == pytest.approx(echo(1j))


@pytest.mark.parametrize("delay", [2, 3.6, 7])
def test_a_ring_of_poles_that_stands_for_a_delay(delay):
    true = cl.DelaySystem.from_system(ct.tf(2, [10, 1]), delay)
    exact = ct.tf(true.sample(1))
    count = int(np.ceil(delay))
    ring = ct.tf(exact.num_array[0, 0], np.polymul([1, -np.exp(-0.1)], np.r_[1, np.zeros(count - 1), -1e-7]), 1)
    np.testing.assert_allclose(cl.d2c(ring)([0.1j, 10j]), true([0.1j, 10j]), rtol=1e-3)


def test_a_fast_negative_pole_becomes_a_fraction_of_the_dead_time():
    sys = ct.tf([0.1, 0.09], np.poly([0.9, -0.05, 0, 0]), 1)
    found = cl.d2c(sys)
    time = np.arange(40)
    assert found.nstates == 1
    np.testing.assert_allclose(found.step_response(time).outputs, ct.step_response(sys, time).outputs, atol=0.01)


def test_a_visible_change_of_the_samples_is_announced():
    with pytest.warns(cl.LoewnerWarning, match="part of the dead time"):
        cl.d2c(ct.tf([0.3, 0.1], np.poly([0.6, -0.2, 0, 0]), 1))


@pytest.mark.parametrize(("delay", "fast"), [(1, [1, -0.004]), (1.5, [1, -0.024, 0.003]), (2, [1, -0.042, 0.015])])
def test_fast_poles_that_would_swing_between_the_samples_are_dead_time(delay, fast):
    true = cl.DelaySystem.from_system(2 / (10 * s + 1), delay)
    numerator = ct.tf(true.sample(1)).num_array[0, 0]
    # As in a fit, the first samples are nearly at rest.
    numerator = np.polyadd(numerator * np.sum(fast), 0.002 * np.r_[1, -1, np.zeros(len(fast) - 2)])
    found = cl.d2c(ct.tf(numerator, np.polymul([1, -np.exp(-0.1)], fast), 1))
    np.testing.assert_allclose(found([0.1j, 0.6j]), true([0.1j, 0.6j]), rtol=0.03)


@pytest.mark.parametrize(
    "fast",
    [
        1 / (0.4 * s + 1) ** 3,
        8 / (s**2 + 3 * s + 8),
        (1 - s) / (0.3 * s + 1),
        (s - 0.6) ** 2 / (s + 0.63) / (s / 8 + 1) ** 4,
    ],
)
def test_true_fast_poles_are_kept(fast):
    true = fast / (10 * s + 1)
    assert distance(cl.d2c(ct.ss(true).sample(1)), true, OMEGA) < 1e-5


@pytest.mark.parametrize("delay", [2.5, 45.5, 80])
def test_rounding_in_the_coefficients_is_no_ring_of_poles(delay):
    if delay > 40:
        pytest.importorskip("slycot", reason="without it, ct.tf rounds a long delay past mending, and d2c warns")
    true = cl.DelaySystem.from_system(ct.tf(2, [20, 12, 1]), delay)
    sampled = ct.tf(true.sample(1))
    denominator = sampled.den_array[0, 0]
    rounded = denominator + 1e-15 * np.random.default_rng(0).normal(size=len(denominator))
    assert_same_response(cl.d2c(ct.tf(sampled.num_array[0, 0], rounded, 1)), true)


@pytest.mark.parametrize("samples", [50, 80])
def test_a_result_that_does_not_sample_back_is_refused(samples):
    denominator = np.polymul([1, -0.9], np.r_[1, np.zeros(samples - 1), 1e-15])
    sys = ct.ss(scipy.linalg.companion(denominator), np.eye(samples + 1, 1), np.eye(samples + 1)[-1], 0, 1)
    with pytest.raises(ValueError, match="samples back"):
        cl.d2c(sys)


def test_a_zero_that_was_cancelled_against_the_delay():
    sys = ct.tf([0.1, 0.05], np.r_[1, -0.9, np.zeros(60)], 1)
    cancelled = ct.tf(0.1, np.polydiv(sys.den_array[0, 0], [1, 0.5])[0], 1)
    assert_same_response(cl.d2c(cancelled), cl.d2c(sys))


def test_an_inverse_response_that_crosses_zero_at_a_sample_is_no_dead_time():
    true = ct.tf(np.poly([7.07, 3.35]), np.poly([-18.5, -17.9, -12.3, -4.53, -0.96, -0.81]))
    assert distance(cl.d2c(ct.ss(true).sample(1)), true, OMEGA) < 1e-3


def test_a_transfer_function_with_an_integrator_and_a_long_delay():
    lag = 0.1 / s / (s + 1)
    sampled = lag.sample(1)
    denominator = np.r_[sampled.den_array[0, 0] + [0, 0, 2e-16], np.zeros(50)]
    assert_same_response(cl.d2c(ct.tf(sampled.num_array[0, 0], denominator, 1)), cl.DelaySystem.from_system(lag, 50))
