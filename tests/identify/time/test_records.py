"""Models from time records."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from support import distance, is_stable, resonant

import control_loewner as cl

DT, OMEGA = 0.05, np.geomspace(0.5, 60, 40)
SISO, MIMO = (resonant(2, *shape, dt=DT, band=(5, 30)) for shape in ((1, 1), (2, 2)))
U = np.random.default_rng(100).normal(size=(2, 400))
z = ct.tf([1, 0], 1, DT)


def simulate(sys, u, state=0, *, noise=0.0, seed=0):
    y = ct.forced_response(sys, DT * np.arange(u.shape[-1]), u, state).outputs
    return y + noise * y.std(axis=-1, keepdims=True) * np.random.default_rng(seed).normal(size=y.shape)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.integers(1, 2), st.integers(1, 2), st.booleans())
def test_clean_record_is_exact_from_any_state_and_offset(seed, outputs, inputs, feedthrough):
    true = resonant(2, outputs, inputs, seed=seed, dt=DT, band=(5, 30), feedthrough=feedthrough)
    model = cl.fit_time(simulate(true, U[:inputs], np.ones(4)) + 40, U[:inputs] - 3, dt=DT)
    assert (model.nstates, model.dt) == (4, DT)
    assert distance(model, true, OMEGA) < 1e-7


@pytest.mark.parametrize("true", [SISO, MIMO], ids=["siso", "mimo"])
def test_noisy_record(true):
    u = U[: true.ninputs]
    model = cl.fit_time(simulate(true, u, noise=0.1), u, dt=DT)
    assert model.nstates == 4
    assert distance(model, true, OMEGA) < 0.04
    assert model.report.error == pytest.approx(0.1, rel=0.2)
    assert model.report.held_out_error == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("trend", [np.linspace(0, 1, 400), np.exp(-np.linspace(0, 2, 400))], ids=["ramp", "warm-up"])
@pytest.mark.parametrize("order", [None, 4])
def test_drift_stays_out_of_the_model(trend, order):
    y = simulate(SISO, U[0], noise=0.03)
    model = cl.fit_time(y + 2 * y.std() * trend, U[0], dt=DT, order=order)
    assert model.nstates == 4
    assert model.report.drift == pytest.approx([2 * np.asarray(y).std() * trend.std()], rel=0.05)
    assert model.dcgain() == pytest.approx(SISO.dcgain(), rel=0.03)


@pytest.mark.parametrize("before", [3, 20])
def test_an_early_step_of_a_slow_plant_is_not_taken_for_its_initial_state(before):
    u = 10.0 * (np.arange(300) >= before)
    y = simulate(ct.ss(ct.tf(2, [5, 1])).sample(DT), u, noise=0.05)
    model = cl.fit_time(y + 21, u + 30, dt=DT)
    assert model.dcgain() == pytest.approx(2, rel=0.03)


def test_weak_slow_modes_are_not_taken_for_coloured_noise():
    natural = np.geomspace(0.2, 20, 10)
    true = sum(ct.ss(ct.tf(w**2, [1, 0.1 * w, w**2])) for w in natural).sample(DT)
    u = np.random.default_rng(2).normal(size=4000)
    assert cl.fit_time(simulate(true, u, noise=0.05), u, dt=DT).nstates == 20


def test_spikes_are_named():
    y = simulate(SISO, U[0], noise=0.02)
    y[[50, 201]] += 2 * y.std()
    with pytest.warns(cl.LoewnerWarning, match="spikes at samples 50, 201,"):
        cl.fit_time(y, U[0], dt=DT)


@pytest.mark.parametrize("experiment", [ct.step_response, ct.impulse_response])
def test_host_responses(experiment):
    assert distance(cl.fit_time(experiment(MIMO, DT * np.arange(150))), MIMO, OMEGA) < 1e-7


def test_experiments_of_unequal_length():
    inputs = [U[:, :150], U[:, 150:]]
    outputs = [simulate(MIMO, u, k * np.ones(4)) for k, u in enumerate(inputs)]
    assert distance(cl.fit_time(outputs, inputs, dt=DT), MIMO, OMEGA) < 1e-7


def test_signals_in_unlike_units():
    units = np.array([[1e-9], [1e7]])
    model = cl.fit_time(units * simulate(MIMO, U), units * U, dt=DT)
    assert distance(ct.ss(model.A, model.B * units.T, model.C / units, 0, DT), MIMO, OMEGA) < 1e-7


def test_signals_whose_squares_underflow():
    model = cl.fit_time(1e-170 * simulate(SISO, U[0]), 1e-170 * U[0], dt=DT)
    assert distance(model, SISO, OMEGA) < 1e-7


def test_twelve_clean_samples():
    model = cl.fit_time(simulate(1 / (z - 0.8), U[0, :12]), U[0, :12])
    np.testing.assert_allclose(model.poles(), [0.8])


def test_clean_integrator_with_offsets_simulates_exactly():
    true = 0.1 / (z - 1) / (z - 0.6)
    model = cl.fit_time(simulate(true, U[0]) + 5, U[0] + 2, dt=DT)
    assert model.report.error < 1e-7
    assert distance(model, true, OMEGA) < 1e-6


def test_triple_pole_holds_on_data_not_fitted():
    model = cl.fit_time(simulate(0.008 / (z - 0.8) ** 3, U[0]), U[0], dt=DT)
    assert model.nstates <= 4
    assert model.report.held_out_error < 1e-4


def test_dead_time():
    true = 0.2 / (z - 0.8) / z**15
    model = cl.fit_time(simulate(true, U[0], noise=0.05), U[0], dt=DT)
    assert (model.nstates, model.report.delays) == (16, (15,))
    assert distance(model, true, OMEGA) < 0.02


@pytest.mark.parametrize("seed", [1, 3])
def test_dead_time_of_a_noisy_step(seed):
    u = 1.0 * (np.arange(300) >= 30)
    model = cl.fit_time(simulate(0.05 / (z - 0.95) / z**25, u, noise=0.12, seed=seed), u, dt=DT)
    assert abs(model.report.delays[0] - 25) <= 1
    assert model.nstates == model.report.delays[0] + 1


@pytest.mark.parametrize("delay", [0, 12])
def test_fast_pole_of_a_clean_step_is_not_taken_for_dead_time(delay):
    u, true = 1.0 * (np.arange(150) >= 20), 0.02 / (z - 0.93) / (z - 0.7) / z**delay
    assert distance(cl.fit_time(simulate(true, u) + 20, u + 3, dt=DT), true, OMEGA) < 1e-7


def test_unstable_plant():
    true = 1 / (z - 1.02)
    y = simulate(true, U[0, :200])
    with pytest.warns(cl.LoewnerWarning, match="1 unstable pole"):
        assert distance(cl.fit_time(y, U[0, :200], dt=DT), true, OMEGA) < 1e-7
    assert cl.fit_time(y, U[0, :200], stable=False).report.warnings == ()


@pytest.mark.parametrize("noise", [0, 0.05])
def test_order_above_what_the_data_carries_warns(noise):
    with pytest.warns(cl.LoewnerWarning, match="order=8 is more than the data carries"):
        cl.fit_time(simulate(SISO, U[0], noise=noise), U[0], order=8)


def test_true_order_passes_without_a_warning():
    assert cl.fit_time(simulate(SISO, U[0], noise=0.05), U[0], order=4).report.warnings == ()


def test_identical_inputs_warn_and_stay_bounded():
    u = U[[0, 0]]
    with pytest.warns(cl.LoewnerWarning, match="move together"):
        model = cl.fit_time(simulate(MIMO, u, noise=0.01), u, dt=DT)
    assert distance(model, MIMO * np.full((2, 2), 0.5), OMEGA) < 0.02


def test_one_sinusoid_warns():
    u = np.sin(0.4 * np.arange(300))
    with pytest.warns(cl.LoewnerWarning, match="too poor"):
        cl.fit_time(simulate(SISO, u), u)


def test_unrelated_output_warns():
    with pytest.warns(cl.LoewnerWarning, match="explains little"):
        assert cl.fit_time(U[1, :120], U[0, :120]).nstates == 0


def test_report_is_printed_plotted_and_pickled():
    y, u = simulate(SISO, U[0], noise=0.05), U[0].copy()
    report = pickle.loads(pickle.dumps(cl.fit_time(y, u, dt=DT))).report
    np.testing.assert_array_equal(u, U[0])
    np.testing.assert_array_equal(report.measured[0], y)
    assert "held-out error" in str(report)
    assert report.split == pytest.approx(320 * DT)
    assert "not fitted" in report.plot().axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("u", "options", "message"),
    [
        (U[0, :9], {}, "too short"),
        (U[0, :20], {"order": 15}, "at most 5 states"),
        (np.ones(50), {"at_rest": False}, "never changes"),
        (U[0], {"stable": "yes"}, "stable"),
    ],
)
def test_bad_input(u, options, message):
    with pytest.raises(ValueError, match=message):
        cl.fit_time(U[1, : len(u)], u, **options)


def test_measured_hair_dryer(public_data):
    u, y = np.loadtxt(public_data / "daisy" / "dryer.dat").T
    model = cl.fit_time(y, u)
    assert is_stable(model)
    assert model.report.held_out_error < 0.15


def test_a_slow_unstable_pole_is_found_in_a_noisy_closed_loop():
    true, rng = ct.ss(ct.tf(2, np.poly([0.05, -3]))).sample(DT), np.random.default_rng(0)
    reference = rng.normal(size=3000)
    y = ct.forced_response(ct.feedback(true, 3), DT * np.arange(3000), reference).outputs
    with pytest.warns(cl.LoewnerWarning, match="1 unstable pole"):
        model = cl.fit_time(y + 0.1 * y.std() * rng.normal(size=3000), reference - 3 * y, dt=DT)
    assert np.log(np.abs(model.poles()).max()) / DT == pytest.approx(0.05, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
def test_the_distortions_of_a_measured_frame_leave_its_model_stable(public_data):
    table = scipy.io.loadmat(public_data / "daisy" / "flexible_structure_dat.mat")["flexible_structure_dat"]
    signals = (table - table.mean(axis=0))[: 2 * len(table) // 3].T
    assert is_stable(cl.fit_time(signals[2:], signals[:2], dt=1.0, order=40))


def test_an_order_too_low_for_the_dead_time_shortens_it():
    u = np.random.default_rng(0).normal(size=600)
    true = (0.1 * z + 0.08) / (z - 0.8) / (z - 0.7) / z**9
    y = ct.forced_response(true, inputs=u).outputs + 0.02 * np.random.default_rng(1).normal(size=600)
    model = cl.fit_time(y, u, dt=true.dt, order=10)
    assert model.nstates == 10
    assert model.report.error < 0.06
