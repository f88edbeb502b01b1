"""Records with disturbances, feedback, steps and gaps."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from imperfect_records import EXPERIMENTS, filtered, is_right, pendulum, tanks, trial

import control_loewner as cl

z = ct.tf([1, 0], 1, 1)
K = np.arange(1500)
LAG = 0.2 / (z - 0.9)
SWING = ct.tf(0.04, [1, 0.08, 0.04]).sample(1)
OVEN = ct.tf(0.7, np.polymul([100, 1], [15, 1])).sample(1)
PI = (1.5 * z - 1.3) / (z - 1)
NOISE = np.random.default_rng(5).normal(size=(3, len(K)))
U = np.repeat(np.sign(NOISE[2]), 6)[: len(K)]
STEP = 1.0 * (K[:500] >= 30)


def coloured(pole, row=0, length=None):
    return scipy.signal.lfilter([1], [1, -pole], NOISE[row, :length])


def error(model, plant):
    points = np.exp(1j * np.geomspace(0.01, 1, 60))
    return np.linalg.norm(model(points) - plant(points)) / np.linalg.norm(plant(points))


def in_loop(plant, controller, reference, disturbance):
    y = filtered(ct.feedback(plant * controller), reference) + filtered(ct.feedback(1, plant * controller), disturbance)
    return y, filtered(controller, reference - y)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if name != "spikes"])
def test_the_faults_of_the_benchmark(name):
    model, surplus, miss, ratio = trial(tanks if "step" in name else pendulum, EXPERIMENTS[name], 1)
    assert is_right(model, surplus, miss)
    assert ratio < 4 or "input measured" in name


def test_the_noise_model_has_the_spectrum_of_the_noise():
    report = cl.fit_time(filtered(SWING, U) + 0.03 * coloured(0.9), U, dt=1).report
    points = np.exp(1j * np.geomspace(0.02, 3, 10))
    np.testing.assert_allclose(np.abs(report.noise_model(points)), 0.03 / np.abs(points - 0.9), rtol=0.2)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("angle", [0.15, 0.9])
def test_hum_goes_to_the_noise_model(angle, order):
    model = cl.fit_time(filtered(SWING, U) + 2 * np.sin(angle * K) + 0.05 * NOISE[0], U, dt=0.5, order=order)
    A, B, C, D = ct.ssdata(model.report.noise_model)
    assert model.report.hum == pytest.approx([angle / 0.5], rel=1e-3)
    assert C @ scipy.linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T + D**2 == pytest.approx(2, rel=0.05)
    assert (model.nstates, model.dcgain()) == (2, pytest.approx(1, rel=0.02))
    assert "hum at" in str(model.report)


def test_weak_hum_is_found_in_the_residual():
    report = cl.fit_time(filtered(SWING, U) + 0.02 * np.sin(2.5 * K) + 0.05 * coloured(0.95), U, dt=1).report
    assert report.hum == pytest.approx([2.5], rel=1e-3)


def test_slow_noise_leaves_no_undamped_modes():
    noise = scipy.signal.lfilter([0.015], [1, -0.99], np.random.default_rng(0).normal(size=(4, len(K))))
    assert [cl.fit_time(filtered(SWING, U) + row, U).nstates for row in noise] == [2] * 4


def test_experiments_may_have_offsets_of_their_own():
    inputs = [U[None, k : k + 400] for k in (0, 400, 800)]
    outputs = [filtered(SWING, u) + k + 0.05 * NOISE[k, :400] for k, u in enumerate(inputs)]
    model = cl.fit_time(outputs, inputs)
    assert model.nstates == 2
    assert error(model, SWING) < 0.01


def test_too_low_an_order_gives_the_model_that_simulates_best():
    plant = 0.05 / (z - 0.95) * 0.5 / (z - 0.5)
    y = filtered(plant, U)
    best = cl.fit_time(y, U, order=1)
    assert error(cl.fit_time(y + 0.3 * np.sin(K) + 0.002 * coloured(0.98), U, order=1), best) < 0.03


@pytest.mark.parametrize("controller", [PI, 1.5 + 0 * z, (3 * z - 2) / z], ids=["PI", "P", "PD"])
@pytest.mark.parametrize("reference", [U, NOISE[1], 2.0 * (K // 300 % 2)], ids=["binary", "white", "steps"])
def test_feedback_leaves_no_bias(controller, reference):
    model = cl.fit_time(*in_loop(LAG, controller, reference, 0.1 * coloured(0.9)))
    assert model.report.closed_loop
    assert (model.nstates, model.D[0, 0]) == (1, 0)
    assert abs(model.dcgain() - 2) < 3 * model.report.response_std(0)[0, 0, 0] < 0.6


def test_an_unstable_plant_in_a_noisy_loop():
    plant = 0.2 / (z - 1.3)
    y, u = in_loop(plant, 3 + 0 * z, 0.3 * NOISE[1], 0.2 * NOISE[0])
    with pytest.warns(cl.LoewnerWarning, match="1 unstable pole"):
        model = cl.fit_time(y, u)
    assert model.poles() == pytest.approx([1.3], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("controller", [PI, 1.5 + 0 * z, 0.6 * PI / z], ids=["PI", "P", "late"])
@pytest.mark.parametrize("load", [0.1 * NOISE[0], 0.2 * (K // 300 % 2)], ids=["noise", "load steps"])
def test_regulation_alone_cannot_tell_the_plant(controller, load):
    with pytest.warns(cl.LoewnerWarning, match="cannot tell the plant from a controller"):
        cl.fit_time(*in_loop(LAG, controller, 0 * K, filtered(z / (z - 0.9), load)), stable=True)


@pytest.mark.parametrize(
    ("u", "options"),
    [(U, {}), (NOISE[1], {}), (coloured(0.8, 1), {"feedthrough": True})],
    ids=["binary", "white", "said"],
)
def test_a_feedthrough_is_no_feedback(u, options):
    plant = (z - 0.5) / (z - 0.8)
    model = cl.fit_time(filtered(plant, u) + 0.05 * NOISE[0], u, **options)
    assert not model.report.closed_loop
    assert error(model, plant) < 0.01


@pytest.mark.parametrize("skew", [3, 12])
def test_a_skew_is_named_and_undone(skew):
    y = filtered(LAG, U) + 0.02 * NOISE[0]
    with pytest.warns(cl.LoewnerWarning, match=f"{skew} samples ahead of the inputs"):
        model = cl.fit_time(y[skew:], U[:-skew])
    assert error(model, LAG) < 0.01


def test_a_fraction_of_a_sample_of_skew_leaves_the_model_stable():
    u = np.fft.irfft(np.exp(2j * np.pi * np.random.default_rng(0).random(751)), 1500)
    points = np.exp(1j * np.linspace(0, np.pi, 751))
    y = np.fft.irfft(np.fft.rfft(u) * ((z - 0.5) / (z - 0.8))(points) * points**0.02, 1500)
    model = cl.fit_time(y + 0.01 * y.std() * NOISE[0], u, order=2)
    assert model.report.is_stable
    assert model.report.skew == 1


def test_a_step_from_a_moving_plant_has_its_initial_state_fitted():
    y = 21 + filtered(OVEN, STEP) + 0.2 * np.exp(-K[:500] / 100) + 0.001 * NOISE[0, :500]
    model = cl.fit_time(y, STEP)
    assert model.report.start == "in a state that was fitted"
    assert model.dcgain() == pytest.approx(0.7, rel=0.05)


def test_a_heater_that_is_switched_on_with_the_logger():
    u = 1 - 0.6 * (K[:300] >= 60)
    model = cl.fit_time(21 + filtered(OVEN, u) + 0.003 * NOISE[1, :300], u)
    assert "inputs zero until" in model.report.start
    assert model.dcgain() == pytest.approx(0.7, rel=0.02)
    assert model.report.output_offset == pytest.approx([21], abs=0.01)


@pytest.mark.filterwarnings("ignore:the gain is poorly determined")
@pytest.mark.parametrize("row", range(3))
def test_the_time_before_a_step_is_no_dead_time_of_an_earlier_one(row):
    u = 30 + 20.0 * (K[:400] >= 20)
    model = cl.fit_time(filtered(0.02 / (z - 1) / z**8, u - 30) + 0.75 * NOISE[row, :400], u)
    assert abs(model(np.exp(0.01j))) == pytest.approx(2, rel=0.05)


def test_a_step_at_the_first_sample_has_an_offset_if_there_is_no_feedthrough():
    y = 21 + filtered(OVEN, np.ones(500)) + 0.002 * NOISE[0, :500]
    with pytest.warns(cl.LoewnerWarning, match="pass feedthrough=False"):
        cl.fit_time(y, np.ones(500))
    assert cl.fit_time(y, np.ones(500), feedthrough=False).dcgain() == pytest.approx(0.7, rel=0.02)


def test_a_large_creep_is_left_out_and_named():
    y = filtered(OVEN, STEP) + 0.15 * K[:500] / 500 + 0.0005 * NOISE[0, :500]
    with pytest.warns(cl.LoewnerWarning, match="drift by 1[5-9]"):
        assert cl.fit_time(y, STEP).dcgain() == pytest.approx(0.7, rel=0.02)


def test_a_creep_that_the_steps_cause_does_not_run_away_with_the_gain():
    u = STEP - 0.7 * (K[:500] >= 280)
    y = filtered(0.07 / (z - 0.9) + 1e-4 / (z - 0.99999), u) + 0.0001 * NOISE[0, :500]
    with pytest.warns(cl.LoewnerWarning, match="does not settle"):
        model = cl.fit_time(y, u)
    assert model.dcgain() == pytest.approx(0.8, rel=0.05)


@pytest.mark.parametrize("u", [STEP, K[:500] // 110 / 4], ids=["step", "stairs"])
def test_a_small_resonance_that_steps_ring_belongs_to_the_plant(u):
    plant = 0.1 / (z - 0.9) + ct.tf(0.02, [1, 0.002, 0.25]).sample(1)
    model = cl.fit_time(filtered(plant, u) + 0.005 * NOISE[0, :500], u)
    assert cl.modes(model).frequency[-1] == pytest.approx(0.5, rel=0.01)


def test_a_step_on_an_integrating_plant():
    model = cl.fit_time(3 + filtered(0.01 / (z - 1) / (z - 0.9), STEP) + 0.01 * NOISE[0, :500], STEP)
    assert np.sort(model.poles()) == pytest.approx([0.9, 1], abs=0.002)
    assert model.poles().max() == 1


def test_a_step_that_has_not_settled_leaves_the_gain_open():
    with pytest.warns(cl.LoewnerWarning, match="gain is poorly determined"):
        cl.fit_time(filtered(OVEN, STEP[:85]) + 0.005 * NOISE[0, :85], STEP[:85])


@pytest.mark.parametrize("missing", [(K % 4 > 0), (K > 300) & (K < 400)], ids=["three in four", "a gap"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_missing_outputs(missing, noise):
    model = cl.fit_time(np.where(missing, np.nan, filtered(SWING, U) + noise * NOISE[0]), U)
    assert (model.nstates, model.report.skew) == (2, 0)
    assert error(model, SWING) < 1e-6 + noise / 4


def test_a_gap_where_a_step_says_most_shows_in_the_uncertainty():
    y = filtered(LAG, STEP) + 0.01 * NOISE[0, :500]
    whole, gapped = (cl.fit_time(np.where((K[:500] > 31) & (K[:500] < end), np.nan, y), STEP) for end in (0, 60))
    assert gapped.report.response_std(0.1) > 2 * whole.report.response_std(0.1)


def test_spikes_do_not_bend_the_model():
    y = filtered(SWING, U) + 0.01 * NOISE[0] + 30 * np.isin(K, [100, 101, 900])
    with pytest.warns(cl.LoewnerWarning, match="spikes at samples 100, 101, 900, which were left out"):
        assert error(cl.fit_time(y, U), SWING) < 0.002


def test_a_flickering_last_digit_is_no_spike():
    y = np.round(50 * (filtered(LAG, STEP) + 0.004 * NOISE[0, :500]))
    assert cl.fit_time(y, STEP).dcgain() == pytest.approx(100, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_dead_time_under_feedback(seed):
    rng = np.random.default_rng(seed)
    reference = np.repeat(rng.choice([-1.0, 1.0], 51), 40)[:2000]
    disturbance = scipy.signal.lfilter([0.05], [1, -0.9], rng.normal(size=2000))
    model = cl.fit_time(*in_loop(0.5 * LAG / z**12, 0.15 * PI, reference, disturbance))
    assert (model.nstates, model.report.delays) == (13, (12,))


def test_slow_noise_is_no_dead_time():
    y = filtered(ct.tf(0.01, [1, 0.06, 0.01]).sample(1), U[:150]) + 0.02 * coloured(0.9, 1, 150)
    assert cl.fit_time(y, U[:150], stable=True).report.delays == (0,)


def test_a_coarse_and_quiet_sensor_adds_no_states():
    y = np.round(6 * (filtered(0.1 / (z - 0.95), STEP[:300]) + 21.3 + 0.002 * NOISE[0, :300])) / 6
    assert cl.fit_time(y, STEP[:300]).nstates == 1


def test_an_output_that_was_smoothed_is_not_taken_for_noise():
    y = scipy.signal.filtfilt(*scipy.signal.butter(4, 0.3), filtered(SWING, U[:600]) + 0.02 * NOISE[0, :600])
    assert error(cl.fit_time(y, U[:600]), SWING) < 0.03


@pytest.mark.filterwarnings("ignore:the model does far worse", "ignore:the outputs drift")
@pytest.mark.parametrize("row", [0, 1])
def test_a_mild_nonlinearity_leaves_the_gain_of_a_staircase(row):
    u = K[:600] // 100 / 5
    model = cl.fit_time(filtered(0.5 * LAG, 0.9 * u + 0.1 * u**2) + 0.003 * NOISE[row, :600], u)
    assert 0.9 < model.dcgain() < 1.1  # the range of the local gain


def test_steps_from_different_operating_points():
    outputs = [size * filtered(LAG / z**2, STEP[None, :200]) + 2 * level for size, level in ((1, 0), (-1, 5), (2, 9))]
    inputs = [size * STEP[None, :200] + level for size, level in ((1, 0), (-1, 5), (2, 9))]
    model = cl.fit_time([y + 0.01 * noise for y, noise in zip(outputs, NOISE[:, :200], strict=True)], inputs)
    assert error(model, LAG / z**2) < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_short_binary_record_from_rest(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], 151), 4)[:40]
    assert error(cl.fit_time(filtered(SWING, u) + 0.02 * rng.normal(size=40), u), SWING) < 0.05


def test_the_offset_of_a_drifting_output_is_its_mean():
    model = cl.fit_time(filtered(SWING, U) + 7 + K / 1500 + 0.02 * NOISE[0], U)
    assert model.report.output_offset == pytest.approx([7.5 + U.mean()], abs=0.01)


def test_a_disturbance_common_to_the_outputs_of_a_loop_is_warned_of():
    plant = ct.ss(np.diag([0.9, 0.8]), [[0.1, 0.05], [0.1, -0.2]], [[1, 1], [0.5, -0.5]], 0, 1)
    noise = np.random.default_rng(0).normal(size=(2, len(K)))
    reference = np.array([U, U[::-1]])
    disturbance = np.outer([1, 0.7], 0.1 * coloured(0.95)) + 0.1 * noise
    y = disturbance + ct.forced_response(ct.feedback(plant, np.eye(2)), K, reference - disturbance).outputs
    with pytest.warns(cl.LoewnerWarning, match="reaches several outputs"):
        cl.fit_time(y, reference - y)


def test_an_output_that_never_moves_has_a_report_and_a_plot():
    report = cl.fit_time(np.full(200, 3.0), U[:200]).report
    report.plot().canvas.draw()
    assert (report.order, report.output_offset[0]) == (0, pytest.approx(3))


def test_a_free_decay():
    y = 2 + np.exp(-0.01 * K[:400]) * np.cos(0.3 * K[:400] + 1)
    model = cl.fit_time(y + 0.01 * NOISE[0, :400], dt=1)
    table = cl.modes(model)
    assert abs(table.frequency[0] - np.hypot(0.3, 0.01)) < 3 * table.frequency_std[0] < 1e-3
    np.testing.assert_allclose(model.B[:, 0], model.report.initial_state)
    assert np.abs(ct.initial_response(model, K[:400], model.B[:, 0]).outputs + 2 - y).max() < 0.01


def test_outputs_with_a_common_disturbance_do_not_count_it_many_times():
    gains = np.linspace(1, 2, 12)[:, None]
    y = gains * (filtered(SWING, U[:500]) + 0.2 * NOISE[0, :500])
    assert cl.fit_time(y + 0.01 * np.random.default_rng(0).normal(size=y.shape), U[:500]).nstates == 2


def test_the_report_says_where_the_record_starts():
    y = ct.forced_response(ct.ss(SWING / z**4), K, U, np.ones(6)).outputs + 20
    model = cl.fit_time(y, U + 5, dt=1)
    report = model.report
    again = ct.forced_response(model, K, U + 5 - report.input_offset, report.initial_state).outputs
    np.testing.assert_allclose(again + report.output_offset, y, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("closed", [False, True])
def test_the_uncertainty_is_calibrated(closed):
    omega = np.array([0, 0.1, 0.5])
    scores = []
    for seed in range(12):
        disturbance = scipy.signal.lfilter([0.1], [1, -0.9], np.random.default_rng(seed).normal(size=600))
        record = in_loop(LAG, PI, U[:600], disturbance) if closed else (filtered(LAG, U[:600]) + disturbance, U[:600])
        model = cl.fit_time(*record, order=1)
        points = np.exp(1j * omega)
        scores.append(np.abs(model(points) - LAG(points)) / model.report.response_std(omega)[0, 0])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_draws_and_orders_survive_saving(tmp_path):
    model = cl.fit_time(1e3 * (filtered(SWING / z**5, U) + 0.03 * coloured(0.9)), 1e-2 * U, dt=0.1)
    cl.save(tmp_path / "model.npz", model)
    report = cl.load(tmp_path / "model.npz").report
    values = np.array([draw(np.exp(0.2j)) for draw in report.draw(200)])
    assert values.std() == pytest.approx(model.report.response_std(2.0)[0, 0, 0], rel=0.15)
    assert report.orders.max() > model.nstates == 7
    errors = dict(zip(report.orders, report.order_errors, strict=True))
    assert errors[6] > 2 * errors[7] > 1.9 * errors[8]
    np.testing.assert_array_equal(report.noise_model.A, model.report.noise_model.A)
