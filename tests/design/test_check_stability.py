"""`check_stability`: it may not know, but it is never wrong."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stability_trials import trial
from support import both_time_bases, in_time_base, is_stable, measure, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.01, 100, 200)
#: Its gain margin is 8.
LAG = 1 / (s + 1) ** 3


@pytest.mark.slow
def test_random_noisy_loops_are_never_misjudged():
    # The benchmark counts its seeds from 0. These are others, so that its published rate is not one that is tested for.
    seeds = range(1_000_000, 1_000_024)
    results = [(seed, truth, report.verdict) for seed in seeds for truth, report in [trial(seed)]]
    assert not [result for result in results if result[2] not in (result[1], "inconclusive")]
    assert sum(verdict == "inconclusive" for *_, verdict in results) <= 2
    assert {truth for _, truth, _ in results} == {"stable", "unstable"}


@both_time_bases
@given(seed=st.integers(0, 1000), outputs=st.integers(1, 2), inputs=st.integers(1, 3))
def test_a_model_is_judged_by_its_closed_loop_poles(dt, seed, outputs, inputs):
    plant = resonant(2, outputs, inputs, seed=seed, dt=dt)
    controller = 0.05 * resonant(1, inputs, outputs, seed=seed + 1, dt=dt)
    truth = is_stable(ct.feedback(plant * controller, np.eye(outputs)))
    assert bool(cl.check_stability(plant, controller)) == truth


@pytest.mark.parametrize("seed", range(2))
def test_a_noise_floor_is_not_taken_for_a_delay_and_unstable_poles(seed):
    assert cl.check_stability(measure(LAG, OMEGA, additive=0.003, seed=seed), 2).verdict == "stable"


def test_clean_data_of_a_double_integrator():
    data = measure(ct.ss(1 / s**2), OMEGA)
    assert cl.check_stability(data, (s + 0.3) / (s / 10 + 1)).verdict == "stable"
    assert cl.check_stability(data, 1 / (s / 10 + 1)).verdict == "unstable"


@pytest.mark.parametrize("band", [(0.01, 0.5), (4, 100)], ids=["ends early", "begins late"])
@pytest.mark.parametrize("gain", [5, 12])
def test_a_band_that_misses_the_crossover_says_what_to_measure(band, gain):
    report = cl.check_stability(measure(LAG, np.geomspace(*band, 60), proportional=0.01), gain)
    assert report.verdict == "inconclusive"
    assert "measure" in report.reason
    assert not report


@pytest.mark.parametrize(("gain", "verdict"), [(7e-6, "stable"), (9e-6, "unstable")])
def test_units_and_a_dc_sample_do_not_matter(gain, verdict):
    data = measure(1e6 / (s / 1e4 + 1) ** 3, np.r_[0, 1e4 * OMEGA], proportional=0.01)
    assert cl.check_stability(data, gain).verdict == verdict


@pytest.mark.parametrize(("gain", "verdict"), [(0.9, "stable"), (1.2, "unstable")])
def test_a_long_delay(gain, verdict):
    omega = np.linspace(0.01, 5, 300)
    assert cl.check_stability(ct.frd(np.exp(-10j * omega) / (1j * omega + 1), omega), gain).verdict == verdict


@pytest.mark.parametrize(("gain", "verdict"), [(0.1, "unstable"), (0.6, "stable")])
def test_an_unstable_irrational_plant(gain, verdict):
    assert cl.check_stability(lambda x: np.exp(-x) / (x - 0.2), gain).verdict == verdict


@pytest.mark.parametrize(
    ("plant", "controller", "verdict"),
    [
        (LAG, 2 + 1 / s + s, "stable"),
        (1 / (s + 1), 10 * (s + 1) / (s - 1), "stable"),
        (1 / (s - 1), (s - 1) / (s + 1), "unstable"),
        (LAG, 1 - 1e-4 / s, "unstable"),
    ],
    ids=["improper controller", "unstable controller", "hidden cancellation", "slow integrator of the wrong sign"],
)
def test_awkward_controllers(plant, controller, verdict):
    assert cl.check_stability(plant, controller).verdict == verdict
    assert cl.check_stability(measure(plant, OMEGA, proportional=0.01), controller).verdict == verdict


def test_an_integrator_against_a_zero_at_the_origin_is_not_stable():
    plant = s / (s + 1) ** 2
    assert cl.check_stability(plant, 1 + 1 / s).verdict == "unstable"
    assert cl.check_stability(measure(plant, OMEGA, proportional=0.01), 1 + 1 / s).verdict != "stable"


def test_a_mode_below_the_noise_counts_once_it_is_declared():
    data = measure(1 / (s + 1) + 4e-4 / (s**2 - 0.06 * s + 9), OMEGA, proportional=0.01)
    with pytest.warns(cl.LoewnerWarning, match="takes your word"):
        assert cl.check_stability(data, 1, unstable_poles=2).verdict == "unstable"


@both_time_bases
def test_a_count_that_contradicts_a_model_is_reported(dt):
    with pytest.warns(cl.LoewnerWarning, match="the model has 1"):
        assert cl.check_stability(in_time_base(1 / (s - 1), dt), 3, unstable_poles=0)


def test_a_slow_pole_beside_a_very_fast_one_is_not_called_unstable():
    assert cl.check_stability(1 / (s + 1e-6) / (s / 1e9 + 1), 1e-7).verdict != "unstable"


def test_the_hold_can_destabilise():
    assert cl.check_stability(1 / s, ct.tf(19, 1, 0.1), hold=True).verdict == "stable"
    assert cl.check_stability(1 / s, ct.tf(21, 1, 0.1), hold=True).verdict == "unstable"


@pytest.mark.parametrize(
    ("plant", "controller", "options", "message"),
    [
        (LAG, np.ones((2, 1)), {}, "needs one of 1 x 1"),
        (LAG, ct.tf(1, [1, -1], 0.1), {}, "hold=True"),
        (LAG, np.nan, {}, "controller"),
        (LAG, "pid", {}, "controller"),
        (s + 1, 1, {}, "improper"),
        (LAG, 1, {"unstable_poles": -1}, "unstable_poles"),
    ],
)
def test_bad_input(plant, controller, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.check_stability(plant, controller, **options)


@pytest.mark.parametrize("seed", [32, 52, 143])
def test_poles_that_the_data_does_not_determine_leave_the_verdict_alone(seed):
    """Some of the models that the noise allows move a nearly cancelled pole, or one above the band, across."""
    truth, report = trial(seed)
    assert truth == report.verdict == "stable"


def test_a_list_of_plants_gets_the_worst_verdict_and_its_plant():
    report = cl.check_stability([LAG, ct.frd(3 * LAG, OMEGA), 2 * LAG], 3)
    assert report.verdict == "unstable"
    assert "plant[1]" in report.reason
    assert cl.check_stability(ct.frequency_response([LAG, 2 * LAG], OMEGA), 3).verdict == "stable"
    with pytest.raises(ValueError, match="empty"):
        cl.check_stability([], 3)
    with pytest.raises(ValueError, match=r"plant\[1\] has shape"):
        cl.check_stability([LAG, resonant(1, 2, 2)], 3)


@both_time_bases
def test_the_controllers_own_unstable_poles_are_reported(dt):
    plant = in_time_base(1 / (s + 1), dt)
    report = cl.check_stability(plant, in_time_base(2 / (s - 0.5), dt))
    assert report.verdict == "stable"
    assert report.unstable_controller_poles == pytest.approx([np.exp(0.5 * dt) if dt else 0.5], rel=1e-3)
    assert "unstable by itself" in str(report)
    assert "by itself" not in str(cl.check_stability(plant, in_time_base((s + 0.1) / s**2, dt)))


def test_a_stable_pole_between_the_band_and_the_nyquist_frequency_does_not_void_the_verdict():
    plant = ct.tf(0.5, [1, -0.5], 1) + ct.tf(0.02, [1, 0.99], 1)
    data = measure(plant, np.linspace(0.01, 0.92 * np.pi, 100), proportional=0.01)
    assert cl.check_stability(data, ct.tf([0.05, 0.05], [1, -1], 1)).verdict == "stable"


@pytest.mark.parametrize(("top", "pole"), [(0.6, -1.05), (0.92, -1.05), (0.8, -1.5)])
def test_stable_poles_that_imitate_an_unstable_one_near_nyquist_prove_nothing(top, pole):
    plant = ct.tf(0.2, [1, -0.8], 1) + ct.tf(0.03, [1, -pole], 1)
    data = measure(plant, np.linspace(0.01, top * np.pi, 60), proportional=0.01)
    assert not cl.check_stability(data, ct.tf([0.6, -0.4], [1, -1], 1))


@both_time_bases
def test_a_resonance_whose_flank_is_in_the_band_counts(dt):
    plant = in_time_base(1 / (s + 1) - 2.2 / (s**2 + 0.04 * s + 110) * (s + 3) / (s + 10), dt)
    controller = in_time_base(1 + 1 / s, dt)
    report = cl.check_stability(measure(plant, np.geomspace(0.05, 10, 80), proportional=0.005), controller)
    assert not is_stable(ct.feedback(plant * controller))
    assert report.verdict == "inconclusive"
    assert "resonance near 10." in report.reason


def test_exact_data_shows_that_a_resonance_above_the_band_is_harmless():
    plant = 1 / (s + 1) + 3 / (s**2 + 0.05 * s + 144) * (s + 3) / (s + 10)
    assert cl.check_stability(measure(plant, np.geomspace(0.05, 10, 80)), 1 + 1 / s)


def test_data_that_is_changed_in_place_is_fitted_anew():
    data = measure(LAG, OMEGA)
    assert cl.check_stability(data, 4)
    data.frdata[:] *= 3
    assert cl.check_stability(data, 4).verdict == "unstable"
