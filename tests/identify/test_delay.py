import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_time_bases, measure, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 100)


def delayed(sys, delay, noise=0.0, omega=OMEGA):
    return ct.frd(measure(sys, omega, proportional=noise).frdata * np.exp(-1j * omega * delay), omega, dt=sys.dt)


@pytest.mark.parametrize("delay", [0, 0.2])
@pytest.mark.parametrize(
    "sys",
    [1 / (s + 1), 1 / s, (1 - s) / (s + 1) ** 2, resonant(2, 2, 2), resonant(2, dt=0.02)],
    ids=["lag", "integrator", "unstable zero", "mimo", "discrete"],
)
def test_dynamics_are_not_taken_for_delay(sys, delay):
    assert cl.estimate_delay(delayed(sys, delay, 0.01)) == pytest.approx(delay, rel=0.003)


@pytest.mark.parametrize("zero", [-500, -2000, 2000])
def test_zeros_far_above_the_band_do_not_bias_it(zero):
    # A zero that the data cannot show is worth 1 / zero of delay, and no estimate can do better.
    error = cl.estimate_delay(delayed((1 - s / zero) / (s + 1), 0.2, 0.01)) - 0.2
    assert abs(error) < 1.2 / abs(zero)


def test_the_unit_of_time_does_not_matter():
    assert cl.estimate_delay(delayed(1 / (s / 1e9 + 1), 2e-10, 0.01, 1e9 * OMEGA)) == pytest.approx(2e-10, 0.003, 0)


def test_far_poles_do_not_stand_in_for_part_of_the_delay():
    assert cl.estimate_delay(delayed(1 / (s + 1), 0.1, omega=np.linspace(0, 50, 100))) == pytest.approx(0.1, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("delay", [0, 0.2])
@pytest.mark.parametrize("sys", [1 / (s + 1) ** 4, 1 / (s * (s + 1) * (s / 5 + 1))], ids=["equal lags", "motor"])
def test_spare_zeros_do_not_stand_in_for_a_short_delay(sys, delay, noise):
    data = delayed(sys, delay, noise, np.geomspace(0.03, 10, 60))
    assert cl.estimate_delay(data) == pytest.approx(delay, rel=0.03 if noise else 1e-6)


def test_the_mirror_image_of_a_zero_does_not_stand_in_for_delay():
    omega = np.linspace(0.1, 4, 200)
    modes = np.prod([(s**2 + 0.1 * s + (k + 0.4) ** 2) / (s**2 + 0.1 * s + k**2) for k in (1, 2, 3)])
    sys = modes * (s**2 + 0.1 * s + 0.2) * (1 - s / 5) / (s**2 + 0.1 * s + 0.4) / (s / 3 + 1)
    assert cl.estimate_delay(delayed(sys, 0.5, 0.003, omega)) == pytest.approx(0.5, rel=0.02)


def test_one_sample_of_a_clean_discrete_lag_is_its_own():
    sys = (9 / (s**2 + s + 9) / (s + 1)).sample(0.1)
    assert cl.estimate_delay(delayed(sys, 0.1, omega=np.linspace(0.05, 31, 100))) == pytest.approx(0.1)


def test_a_lag_far_above_the_band_is_no_delay():
    assert cl.estimate_delay(delayed(1 / (s + 1) / (s / 1500 + 1), 0, 0.01)) == 0


@pytest.mark.slow
def test_warns_when_noise_hides_the_faster_lags():
    data = delayed(30 / (s + 1) / (s + 3) / (s + 10), 0.3)
    noise = 0.005 * np.random.default_rng(0).normal(size=(len(OMEGA), 2)) @ [1, 1j]
    with pytest.warns(cl.LoewnerWarning, match="cannot be told from dead time"):
        assert cl.estimate_delay(ct.frd(data.frdata + noise, OMEGA)) == pytest.approx(0.3, abs=0.25)


def test_channels_share_the_shortest_delay():
    rows = [delayed(1 / (s + 1), 0.1, 0.01).frdata[0], delayed(1 / (s + 2), 0.3, 0.01).frdata[0]]
    assert cl.estimate_delay(ct.frd(np.array(rows), OMEGA)) == pytest.approx(0.1, rel=0.01)


def test_data_without_a_delay_to_find():
    assert cl.estimate_delay(ct.frd(0 * OMEGA, OMEGA)) == 0
    with pytest.warns(cl.LoewnerWarning, match="doubtful"):
        cl.estimate_delay(delayed(ct.tf(1, 1), 0, noise=30))
    with pytest.raises(ValueError, match="at least"):
        cl.estimate_delay(ct.frd([1, 1, 1], [1, 2, 3]))


@both_time_bases
def test_removal_undoes_a_delay(dt):
    sys = resonant(2, 2, 1, dt=dt)
    data = measure(sys, OMEGA, inputs="force", outputs=["left", "right"])
    later = cl.remove_delay(data, -0.1)
    assert_allclose(later.frdata, delayed(sys, 0.1).frdata)
    assert_allclose(cl.remove_delay(later, 0.1).frdata, data.frdata)
    assert (later.dt, later.input_labels, later.output_labels) == (dt, ["force"], ["left", "right"])
    with pytest.raises(ValueError, match="delay must be finite"):
        cl.remove_delay(data, np.nan)
