"""Time responses of delay systems, against exact solutions."""

import math

import control as ct
import numpy as np
import pytest
import scipy.special

import control_loewner as cl
from control_loewner._numerics.delay import collocation, piecewise

s = ct.tf("s")
late = cl.DelaySystem.from_system
ACCURACY = 1e-6


def assert_accurate(found, exact):
    np.testing.assert_allclose(found, exact, rtol=0, atol=ACCURACY * np.abs(exact).max())


def uneven(end, count=300):
    return np.r_[0, np.sort(np.random.default_rng(0).uniform(0, end, count))]


def lag_loop(t, gain, lag, delay, rounds):
    """The step response of the loop round ``gain exp(-delay s) / (lag s + 1)``, as the sum over its round trips."""
    k = np.arange(1, rounds + 1)[:, None]
    return -np.sum((-gain) ** k * scipy.special.gammainc(k, np.maximum(t - k * delay, 0) / lag), axis=0)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
@pytest.mark.parametrize(("lag", "delay"), [(1, 1), (1e-4, 1), (1e-9, 1), (1, 1e-3), (1, 1e-10), (1, 12), (1, 100)])
def test_a_loop_round_a_lag(lag, delay, unit):
    t = uneven(30)
    found = late(0.8 / (lag * unit * s + 1), delay * unit).feedback().step_response(t * unit)
    assert_accurate(found.outputs, lag_loop(t, 0.8, lag, delay, 200))


@pytest.mark.parametrize("gain", [0.3, 1.5, 2.5])
def test_a_loop_round_an_integrator(gain):
    t = np.linspace(0, 12, 121)
    closed = late(gain / s, 1).feedback()
    terms = {k: (-1) ** (k + 1) * (gain * np.maximum(t - k, 0)) ** k / math.factorial(k) for k in range(1, 13)}
    assert_accurate(closed.step_response(t).outputs, sum(terms.values()))
    # The impulse response is gain (1 - y(t - 1)) from t = 1 on.
    assert_accurate(closed.impulse_response(t).outputs, np.r_[np.zeros(10), gain * (1 - sum(terms.values())[:-10])])


@pytest.mark.parametrize(("gain", "delay"), [(0.5, 0.1), (-0.9, 0.3), (1, 0.1), (1.1, 0.7), (0.9, 1e-7)])
def test_jumps_go_round_a_loop_without_states(gain, delay):
    t = np.linspace(0, 21, 211)
    rounds = np.floor(t / delay + 1e-6)
    found = late(gain, delay).feedback().step_response(t).outputs
    assert_accurate(found, gain / (1 + gain) * (1 - (-gain) ** rounds))


@pytest.mark.parametrize("lag", [0, 1e-3, 0.3])
def test_incommensurate_delays(lag):
    t = uneven(15)
    closed = ((late(0.5, 1) - late(0.4, np.sqrt(2))) * (1 / (lag * s + 1))).feedback()
    exact = 0.0
    for i, j in list(np.ndindex(16, 12))[1:]:
        since = np.maximum(t - i - j * np.sqrt(2), 0)
        shape = scipy.special.gammainc(i + j, since / lag) if lag else since > 0
        exact = exact - math.comb(i + j, i) * (-0.5) ** i * 0.4**j * shape
    assert_accurate(closed.step_response(t).outputs, exact)


def test_a_neutral_loop_with_a_state():
    t = uneven(8)
    # A round trip is exp(-s) (0.6 + 0.3 / s).
    exact = sum(
        (-1) ** (k + 1) * math.comb(k, j) * 0.6 ** (k - j) * (0.3 * (t - k)) ** j / math.factorial(j) * (t > k)
        for k in range(1, 9)
        for j in range(k + 1)
    )
    assert_accurate((late(1, 1) * (0.6 + 0.3 / s)).feedback().step_response(t).outputs, exact)


@pytest.mark.parametrize("damping", [0, 1e-3])
def test_hundreds_of_oscillations(damping):
    t, natural = uneven(10), 200
    pole = natural * complex(-damping, np.sqrt(1 - damping**2))
    found = late(natural**2 / (s**2 + 2 * damping * natural * s + natural**2), 0.7).impulse_response(t)
    assert_accurate(found.outputs, natural**2 / pole.imag * np.exp(pole * np.maximum(t - 0.7, 0)).imag)


@pytest.mark.parametrize("fast", [1e4, 1e8, 1e12])
def test_a_stiff_polynomial(fast):
    t = uneven(8)
    since = np.maximum(t - 0.5, 0)
    sys = late(fast / (s + 1) / (s + fast), 0.5)
    assert_accurate(sys.step_response(t).outputs, 1 - (fast * np.exp(-since) - np.exp(-fast * since)) / (fast - 1))
    assert_accurate(sys.impulse_response(t).outputs, fast * (np.exp(-since) - np.exp(-fast * since)) / (fast - 1))


def test_a_short_pulse_survives_a_long_delay():
    t = np.array([0, 1, 500, 1000.0005, 1000.002, 2000])
    pulse = late(1e3, 0) - late(1e3, 1e-3)
    found = (late(1 / s, 1000) * pulse).step_response(t)
    assert_accurate(found.outputs, [0, 0, 0, 0.5, 1, 1])


def test_a_long_chain_of_lags():
    t = uneven(80)
    chain = ct.ss(np.eye(30, k=-1) - np.eye(30), np.eye(30, 1), np.eye(30)[-1:], 0)
    assert_accurate(late(chain, 2).step_response(t).outputs, scipy.special.gammainc(30, np.maximum(t - 2, 0)))


def test_a_smith_predictor_takes_the_delay_out_of_the_loop():
    t, lag, pi = uneven(60), 2 / (10 * s + 1), 2 + 0.2 / s
    smith = late(pi).feedback(lag - late(lag, 7))
    found = (late(lag, 7) * smith).feedback().step_response(t)
    assert_accurate(found.outputs, -np.expm1(-0.4 * np.maximum(t - 7, 0)))


def test_each_channel_has_its_delay_and_its_unit():
    gains, lags = np.array([[1e6, -18.9], [6.6, 1e-9]]), np.array([[16.7, 21], [10.9, 14.4]])
    delays = np.array([[1, 3], [7, 0]])
    rational = ct.tf(gains[..., None].tolist(), [[[lag, 1] for lag in row] for row in lags], inputs=["R", "S"])
    t = uneven(60)
    found = late(rational, delays).step_response(5 + t)
    shapes = -np.expm1(-np.maximum(t - delays[..., None], 0) / lags[..., None])
    assert_accurate(found.outputs / gains[..., None], shapes)
    assert found.trace_labels == ["From R", "From S"]
    assert found.plot().axes.shape == (2, 2)


@pytest.mark.parametrize(
    "t",
    [np.linspace(0, 20, 201), uneven(20), np.delete(np.arange(201) / 10, [5, 6, 90]), np.r_[0, 3, 3 + 1e-13, 9, 20]],
)
def test_an_input_is_linear_between_its_samples(t):
    u = np.random.default_rng(1).normal(size=len(t))
    fine = np.unique(np.r_[t, np.maximum(t - 1.234, 0)])
    x = [0.0]
    for h, first, last in zip(np.diff(fine), np.interp(fine[:-1], t, u), np.interp(fine[1:], t, u), strict=True):
        x.append(x[-1] * np.exp(-h) - first * np.expm1(-h) + (last - first) * (1 + np.expm1(-h) / h))
    exact = np.interp(t - 1.234, fine, x) + 0.5 * np.interp(t - 1.234, t, u, left=0)
    found = late(0.5 + 1 / (s + 1), 1.234).simulate(t, u)
    assert_accurate(found.outputs, exact)
    np.testing.assert_array_equal(found.inputs, u)


def test_a_long_record_in_a_mimo_loop_reaches_its_frequency_response():
    rng = np.random.default_rng(2)
    plant = late(
        ct.ss(np.diag([-1, -2, -3]), rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), 0.2 * np.eye(2)), [1, 0.3]
    )
    closed = plant.feedback(0.5)
    t = np.linspace(0, 100, 100_001)
    found = closed.simulate(t, [np.cos(t), 2 * np.cos(t)]).outputs
    assert_accurate(found[:, -9000:], (closed(1j) @ [[1], [2]] * np.exp(1j * t[-9000:])).real)


def test_a_singular_e_in_any_basis():
    t = uneven(10)
    Q, Z = np.random.default_rng(0).normal(size=(2, 2, 2))
    E, A, delayed = Q @ np.array([np.diag([1, 0]), [[-1, 0], [0, -1]], [[0, -0.8], [0, 0]]]) @ Z
    A += Q @ [[0, 0], [1, 0]] @ Z
    sys = cl.DelaySystem(E, A, None, [[1, 0]] @ Z, state_delays={1: delayed}, input_delays={1: Q @ [[0.8], [0]]})
    assert_accurate(sys.step_response(t).outputs, lag_loop(t, 0.8, 1, 1, 10))


def test_impulses_in_the_output_are_left_out():
    with pytest.warns(cl.LoewnerWarning, match="holds impulses"):
        found = late(2 + 1 / (s + 1), 1).impulse_response([0, 0.5, 1, 2])
    assert_accurate(found.outputs, [0, 0, 1, np.exp(-1)])


def test_a_final_time_and_a_constant_input():
    sys = late(1 / (s + 1), 1)
    step = sys.step_response(5)
    assert step.time[-1] == 5
    assert_accurate(sys.simulate(step.time, 2).outputs, 2 * step.outputs)


@pytest.mark.parametrize(
    ("timepts", "inputs", "message"),
    [
        ([0, 2, 1], 1, "each later"),
        ([0, np.nan], 1, "not a finite"),
        ([0, 1, 2], [1, 2], "inputs by time"),
        ([0, 1], np.sin, "not a function"),
        ([0, 1e4], 1, "overflows after 6"),
    ],
)
def test_what_cannot_be_simulated(timepts, inputs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        late(1 / (s - 1), 1).simulate(timepts, inputs)


def test_the_work_is_limited(monkeypatch):
    monkeypatch.setattr(collocation, "MAX_WORK", 1e8)
    monkeypatch.setattr(piecewise, "MAX_PAIRS", 1e4)
    with pytest.raises(ValueError, match=r"limit of work.*pade"):
        late(1 / (s**2 + 1), 1).step_response(1e9)
    with pytest.raises(ValueError, match="resample"):
        late(1 / (s + 1), 1).simulate(uneven(5), uneven(5))


@pytest.mark.slow
def test_too_many_jumps_lower_the_accuracy(monkeypatch):
    closed = (late(0.2, 1) + late(0.2, np.sqrt(2)) + late(0.2, np.pi / 2)).feedback()
    exact = closed.step_response(uneven(30)).outputs
    monkeypatch.setattr(collocation, "MAX_WORK", 1e9)
    with pytest.warns(cl.LoewnerWarning, match="may err by 0.001"):
        np.testing.assert_allclose(closed.step_response(uneven(30)).outputs, exact, atol=1e-3 * exact.max())


def test_stamps_from_a_distant_origin_are_even():
    t, sys = 0.1 * np.arange(20_000), late(1 / (s + 1), 1)
    assert_accurate(sys.simulate(1.7e9 + t, np.sin(t / 100)).outputs, sys.simulate(t, np.sin(t / 100)).outputs)
