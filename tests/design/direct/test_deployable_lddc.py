"""L-DDC controllers that can go on the plant: bounded gain, damped modes, a hold, several plants."""

import control as ct
import numpy as np
import pytest
from support import both_time_bases, distance, in_time_base, is_stable, measure, s, values

import control_loewner as cl
from control_loewner._design.direct.search import Search

OMEGA = np.geomspace(0.02, 10, 60)
LAGS = ct.ss(1 / (s + 1) ** 4)
DESIRED = 1 / (s / 0.4 + 1)


def noisy(plant, omega=OMEGA, seed=1):
    return measure(plant, omega, proportional=0.01, seed=seed)


def loop(plant, controller):
    return ct.feedback(ct.ss(plant) * controller, np.eye(plant.noutputs))


def peak_effort(plant, controller):
    omega = np.geomspace(1e-4, np.pi / plant.dt if plant.dt else 1e7, 2000)
    K = values(controller, omega)
    return np.abs(K / (1 + values(plant, omega) * K)).max()


def test_a_digital_controller_does_not_ring_to_make_up_for_its_hold():
    reference = cl.achievable_reference(noisy(LAGS), DESIRED)
    with pytest.warns(cl.LoewnerWarning, match="hold.*dt=0.6"):
        controller = cl.lddc(noisy(LAGS), reference, dt=0.6, tol=0.04)
    assert controller.report.noise_gain == pytest.approx(peak_effort(LAGS.sample(0.6), controller), rel=0.02)
    assert controller.report.noise_gain < 31


def test_a_reference_for_a_hold_is_met():
    plant = ct.ss(1 / (10 * s + 1) * ct.tf(*ct.pade(1, 10)))
    data = ct.frd(noisy(1 / (10 * s + 1)).frdata * np.exp(-1j * OMEGA), OMEGA)
    reference = cl.achievable_reference(data, DESIRED, dt=0.5)
    controller = cl.lddc(data, reference, dt=0.5)
    assert reference.dt == controller.dt == 0.5
    assert distance(loop(plant.sample(0.5), controller), reference, OMEGA[OMEGA < 6]) < 0.01
    assert peak_effort(plant.sample(0.5), controller) < 6


@pytest.mark.parametrize("desired", [1 / (s / 3 + 1), ct.tf(0.25, [1, -0.75], 0.1)], ids=["continuous", "discrete"])
def test_a_reference_for_a_hold_is_one_at_the_sampled_poles(desired):
    reference = cl.achievable_reference(1 / s**2 / (s - 0.5), desired, dt=0.1)
    assert is_stable(reference)
    assert reference(np.exp([0.05, 1e-5j])) == pytest.approx([1, 1], abs=1e-7)


@both_time_bases
def test_the_roll_off_of_a_reference_keeps_the_effort_moderate(dt):
    plant = in_time_base(LAGS, 5 * dt)
    reference = cl.achievable_reference(plant, in_time_base(1 / (s + 1), 5 * dt))
    omega = np.geomspace(1, np.pi / plant.dt if dt else 1e3, 200)
    effort = np.abs(values(reference, omega) / values(plant, omega)).ravel()
    assert effort.max() < 30 * effort[0]


def test_a_reference_keeps_the_zero_that_sampling_puts_near_nyquist():
    plant = ct.ss(1 / (s + 1) ** 2).sample(0.1)
    reference = cl.achievable_reference(plant, ct.ss(1 / (s + 1)).sample(0.1))
    assert reference.zeros() == pytest.approx(plant.zeros())


def test_max_gain_is_a_hard_limit():
    reference = cl.achievable_reference(noisy(LAGS), DESIRED)
    with pytest.warns(cl.LoewnerWarning, match="more gain than max_gain"):
        controller = cl.lddc(noisy(LAGS), reference, max_gain=3, tol=0.05)
    assert controller.report.stability
    assert 2.6 < peak_effort(LAGS, controller) <= 3


def test_a_gain_limit_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="integral action"):
        cl.lddc(noisy(LAGS), DESIRED, max_gain=0.5)
    # No controller stabilises 1 / (s - 1) with a peak of K S below 2.
    with pytest.raises(ValueError, match=r"reached is 2\."):
        cl.lddc(measure(1 / (s - 1), OMEGA), 3 / (s + 2), max_gain=1.5, order=0)
    with pytest.raises(ValueError, match="max_gain"):
        cl.lddc(noisy(LAGS), DESIRED, max_gain=0)


@pytest.mark.parametrize("plant", [1 / (s**2 + 1), (s**2 + 4) / (s + 1) ** 3], ids=["mode", "zero"])
def test_what_the_noise_leaves_undamped_is_not_cancelled(plant):
    data = noisy(plant, 1.5 * OMEGA)
    controller = cl.lddc(data, cl.achievable_reference(data, 1 / (s / 2 + 1) ** 2), tol=0.02)
    assert controller.report.stability
    assert loop(plant, controller).poles().real.max() < -0.05


def test_a_reference_that_would_cancel_a_mode_is_not_followed():
    plant = 1 / (s**2 + 1)
    with pytest.warns(cl.LoewnerWarning) as caught:
        controller = cl.lddc(noisy(plant, 1.5 * OMEGA), 1 / (s / 2 + 1) ** 2, order=2)
    assert "undamped pole" in str(caught[0].message)
    assert loop(plant, controller).poles().real.max() < -0.005


def test_one_controller_for_the_loads_of_the_flexible_transmission():
    plants = [cl.plants.flexible_transmission(load) for load in ("none", "half", "full")]
    data = [measure(plant, np.geomspace(0.1, np.pi / 0.05, 80 + k)) for k, plant in enumerate(plants)]
    reference = cl.achievable_reference(data[1], ct.tf(0.05, [1, -0.95], 0.05))
    controller = cl.lddc(data, reference, tol=0.35)
    errors = [
        np.abs(values(loop(plant, controller), own.omega) - values(reference, own.omega)).max()
        for plant, own in zip(plants, data, strict=True)
    ]
    assert all(is_stable(loop(plant, controller)) for plant in plants)
    assert controller.report.stability
    assert controller.report.closed_loop_error == pytest.approx(max(errors), rel=0.01)
    with pytest.raises(TypeError, match="one plant"):
        cl.achievable_reference(data, reference)


def test_the_number_of_unstable_poles_is_used_and_checked():
    # A zero so nearly cancels the pole that a drift of the gain would explain as much.
    data = noisy((s - 1) / (s - 1.03) / (s + 1))
    assert not len(cl.achievable_reference(data, DESIRED).report.poles)
    with pytest.warns(cl.LoewnerWarning, match="fragile"):
        assert cl.achievable_reference(data, DESIRED, unstable_poles=1).report.poles == pytest.approx([1.03], rel=0.2)
    with pytest.warns(cl.LoewnerWarning, match="unstable_poles=1, but the plant shows 0"):
        cl.achievable_reference(LAGS, DESIRED, unstable_poles=1)


def test_a_slow_unstable_pole_may_pass_for_an_integrator():
    data = measure(1 / (s - 1e-3), OMEGA)
    controller = cl.lddc(data, cl.achievable_reference(data, DESIRED, unstable_poles=1))
    assert controller.report.stability


def test_the_reference_follows_a_long_delay():
    plant = cl.DelaySystem.from_system(1 / (s + 1), delay=20)
    reference = cl.achievable_reference(plant, 1 / (s + 1) ** 2)
    omega = np.linspace(0, 6, 200)
    assert reference(1j * omega) == pytest.approx(np.exp(-20j * omega) / (1j * omega + 1) ** 2, abs=1e-3)


def test_the_zeros_of_the_hold_are_not_blamed_for_a_miss():
    data = measure(LAGS, OMEGA)
    reference = cl.achievable_reference(data, DESIRED, dt=0.5)
    with pytest.warns(cl.LoewnerWarning, match="raise order") as caught:
        cl.lddc(data, reference, dt=0.5, order=1)
    assert len(caught) == 1


def test_outputs_in_unlike_units_do_not_hold_the_gain_down():
    plant = ct.ss([[-1, 0], [0, -2]], [[1, 0.3], [0.5, 1]], [[1, 1], [60, 300]], 0)
    with pytest.warns(cl.LoewnerWarning, match="noise.*units"):
        controller = cl.lddc(noisy(plant, 2 * OMEGA), 1 / (s + 1))
    assert controller.report.stability
    assert np.abs(values(loop(plant, controller), OMEGA)[0, 0] - 1 / (1j * OMEGA + 1)).max() < 0.05


def test_no_closer_fit_is_made_once_only_the_limits_cause_the_miss(monkeypatch):
    orders = []
    fit = Search._fit
    monkeypatch.setattr(Search, "_fit", lambda self, order, **more: orders.append(order) or fit(self, order, **more))
    with pytest.warns(cl.LoewnerWarning, match="max_gain"):
        cl.lddc(noisy(1 / (s + 1)), 3 / (s + 3), max_gain=2)
    assert max(orders) == 1
