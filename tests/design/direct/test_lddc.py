"""The ideal controller, achievable references, and controllers from data."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import both_time_bases, distance, in_time_base, is_stable, measure, resonant, s, values

import control_loewner as cl

OMEGA = np.geomspace(0.01, 150, 150)
DESIRED = 1 / (s / 2 + 1) ** 2
LIMITED = {"zero": (4 - s) / (s + 1) / (s + 4), "pole": 5 / (s - 1) / (s + 5), "roll-off": 1 / (s + 1) ** 3}


def loop(plant, controller):
    return ct.feedback(ct.ss(plant) * controller, np.eye(plant.noutputs))


@both_time_bases
@given(seed=st.integers(0, 1000), size=st.integers(1, 3))
def test_the_ideal_controller_gives_the_reference(dt, seed, size):
    plant, reference = resonant(3, size, size, seed=seed, dt=dt), 0.1 * resonant(2, size, size, seed=seed + 1, dt=dt)
    ideal = cl.ideal_controller(measure(plant, OMEGA), reference)
    L = values(plant, OMEGA).transpose(2, 0, 1) @ ideal.frdata.transpose(2, 0, 1)
    assert ideal.dt == dt
    np.testing.assert_allclose(
        np.linalg.solve(np.eye(size) + L, L).transpose(1, 2, 0), values(reference, OMEGA), atol=1e-7
    )


def test_a_sample_where_the_reference_is_one_is_named_and_left_out():
    with pytest.warns(cl.LoewnerWarning, match="sample 0"):
        assert len(cl.ideal_controller(measure(1 / (s + 1), np.r_[0, OMEGA]), DESIRED).omega) == len(OMEGA)


@both_time_bases
@settings(max_examples=6)
@given(zero=st.floats(8, 20), pole=st.floats(0.1, 1))
def test_a_reference_meets_the_interpolation_conditions(dt, zero, pole):
    plant = in_time_base((zero - s) / (s - pole) / (s + 2), dt)
    reference = cl.achievable_reference(plant, in_time_base(DESIRED, dt))
    at_zero, at_pole = plant.zeros().real.max(), plant.poles().real.max()
    assert is_stable(reference)
    assert [reference(at_zero), reference(at_pole), reference.dcgain()] == pytest.approx([0, 1, 1], abs=1e-6)


def test_an_achievable_response_is_left_alone():
    reference = cl.achievable_reference(measure(1 / (s + 1), OMEGA, proportional=0.01), DESIRED)
    assert not reference.report.changes
    assert distance(reference, DESIRED, OMEGA) < 1e-12


@pytest.mark.parametrize("noise", [0, 0.01])
def test_both_poles_of_a_double_integrator_are_respected(noise):
    data = measure(1 / s**2, OMEGA, proportional=noise)
    reference = cl.achievable_reference(data, DESIRED)
    assert abs(1 - reference(1e-4j)) < 1e-6
    assert loop(1 / s**2, cl.lddc(data, reference)).poles().real.max() < -0.05
    with pytest.warns(cl.LoewnerWarning) as caught:
        cl.lddc(data, DESIRED, order=1)
    assert "not achievable" in str(caught[0].message)


@both_time_bases
def test_clean_data_gives_back_the_controller_behind_the_reference(dt):
    plant, true = in_time_base(1 / (s + 1) ** 2, dt), in_time_base((2 + 1 / s) / (s / 20 + 1), dt)
    controller = cl.lddc(measure(plant, OMEGA), loop(plant, true))
    assert (controller.nstates, controller.dt) == (2, dt)
    assert distance(controller, true, OMEGA) < 1e-7


@both_time_bases
@pytest.mark.parametrize("limit", ["zero", "pole"])
def test_noisy_data_gives_a_stable_loop_without_steady_error(limit, dt):
    plant = in_time_base(LIMITED[limit], dt)
    data = measure(plant, OMEGA, proportional=0.01)
    reference = cl.achievable_reference(data, in_time_base(DESIRED, dt))
    controller = cl.lddc(data, reference)
    assert controller.report.stability
    assert is_stable(loop(plant, controller))
    assert loop(plant, controller).dcgain() == pytest.approx(1, abs=1e-6)
    assert distance(loop(plant, controller), reference, OMEGA) < 0.02


@pytest.mark.parametrize("limit", LIMITED)
def test_the_limit_at_fault_is_named(limit):
    with pytest.warns(cl.LoewnerWarning) as caught:
        cl.lddc(measure(LIMITED[limit], OMEGA, proportional=0.01), DESIRED, order=2)
    assert "not achievable" in str(caught[0].message)
    assert limit in str(caught[0].message)


def test_large_units_and_additive_noise():
    plant, reference, omega = 1e6 / (s / 1e4 + 1) ** 2, 1 / (s / 1e4 + 1) ** 2, 1e4 * OMEGA
    controller = cl.lddc(measure(plant, omega, additive=0.003), reference)
    assert controller.report.stability
    assert distance(ct.feedback(plant * ct.tf(controller)), reference, omega) < 0.02


@pytest.mark.slow
def test_a_coupled_plant_with_awkward_labels():
    plant = ct.append(ct.ss(LIMITED["zero"]), ct.ss(2 / (s - 0.5))) * np.array([[1, 0.4], [-0.3, 1]])
    data = measure(plant, OMEGA, proportional=0.01, inputs=["$x$", "_a"], outputs=["<b>", r"$\q$"])
    reference = cl.achievable_reference(data, DESIRED)
    controller = cl.lddc(data, reference)
    assert is_stable(loop(plant, controller))
    assert distance(loop(plant, controller), reference, OMEGA) < 0.02
    assert controller.output_labels == ["$x$", "_a"]
    for report in (reference.report, controller.report, controller.report.stability):
        figure = report.plot()
        figure.canvas.draw()
        assert all(axes.lines for axes in figure.axes)


def test_a_digital_controller_accounts_for_its_hold():
    plant, reference = ct.ss(1 / (s + 1) ** 2), 1 / (s / 2 + 1) ** 3
    controller = cl.lddc(measure(plant, OMEGA), reference, dt=0.2)
    assert distance(loop(plant.sample(0.2), controller), reference, OMEGA[OMEGA < 8]) < 0.01
    assert cl.check_stability(plant, controller)


def test_the_desired_phase_is_drawn_without_jumps():
    reference = cl.achievable_reference(cl.plants.flexible_transmission(), ct.tf(0.04, [1, -1.6, 0.64], 0.05))
    assert all(np.abs(np.diff(line.get_ydata())).max() < 90 for line in reference.report.plot().axes[1].lines)


@pytest.mark.parametrize("function", [cl.ideal_controller, cl.lddc, cl.achievable_reference])
@pytest.mark.parametrize(
    ("plant", "reference", "message"),
    [
        (resonant(1, 2, 1), DESIRED, "square"),
        (1 / (s + 1), ct.tf(0.5, [1, -0.5], 0.1), "time bases"),
        (1 / (s + 1), resonant(1, 2, 2), "2 x 2"),
        (1 / (s + 1), 0 * s, "is zero"),
    ],
)
def test_bad_input(function, plant, reference, message):
    with pytest.raises(ValueError, match=message):
        function(measure(plant, OMEGA), reference)


def test_a_model_is_no_data_and_an_unstable_response_no_aim():
    with pytest.raises(TypeError, match="ct.frd"):
        cl.lddc(1 / (s + 1), DESIRED)
    with pytest.raises(ValueError, match="must be stable"):
        cl.achievable_reference(1 / (s + 1), 1 / (s - 1))
