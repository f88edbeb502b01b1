"""`compare`: its figures against python-control's and against closed forms."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import both_time_bases, in_time_base, measure, s

import control_loewner as cl

LAG, OMEGA = 1 / (s + 1) ** 3, np.geomspace(0.01, 100, 100)


def figures(plant, controller, **options):
    return cl.compare(plant, {"only": controller}, **options)["only"]


@settings(max_examples=8)
@given(kp=st.floats(0.3, 3), ki=st.floats(0.1, 0.5))
def test_margins_agree_with_python_control(kp, ki):
    row = figures(LAG, kp + ki / s)
    expected = ct.stability_margins(LAG * (kp + ki / s))[:3]
    assert (row.gain_margin, row.phase_margin, row.modulus_margin) == pytest.approx(expected, rel=2e-3)


@both_time_bases
@pytest.mark.parametrize(
    ("plant", "gain"),
    [(LAG, 2), (1 / (s - 1), 3), (-1 / (s + 1), 0.5), ((2 - s) / (s + 1), 0.5)],
    ids=["crossing", "lowering the gain", "at DC", "at the highest frequency"],
)
def test_the_gain_margin_leads_to_the_edge_of_stability(plant, gain, dt):
    plant = in_time_base(plant, dt)
    margin = figures(plant, gain).gain_margin
    assert cl.check_stability(plant, gain * margin**0.99).verdict == "stable"
    assert cl.check_stability(plant, gain * margin**1.01).verdict == "unstable"


def test_a_second_order_loop_has_its_textbook_figures():
    reference = 1 / (s**2 + s + 1)
    row = figures(1 / s / (s + 1), 1, reference=reference)
    assert row.overshoot == pytest.approx(np.exp(-np.pi / np.sqrt(3)), rel=1e-3)
    assert row.settling_time == pytest.approx(8.08, rel=0.01)
    assert row.bandwidth == pytest.approx(ct.bandwidth(reference), rel=1e-3)
    assert row.distance < 1e-9


def test_noisy_data_gives_the_figures_of_the_model():
    found, true = (figures(plant, 1 + 0.5 / s) for plant in (measure(LAG, OMEGA, proportional=0.01), LAG))
    assert true.std is None
    for name in found.std.keys() - {"distance"}:
        assert abs(getattr(found, name) - getattr(true, name)) < 4 * found.std[name] < 0.03 * getattr(true, name)
    low, high = found.bands["sensitivity"]
    exact = np.interp(found.omega, true.omega, true.sensitivity)
    assert np.mean((low < exact) & (exact < high)) > 0.6
    assert np.max(high / low) < 1.02


def test_bandwidth_is_measured_from_dc_and_not_from_the_bottom_of_the_band():
    found = figures(measure(LAG, np.geomspace(0.5, 100, 100)), 1 + 0.8 / s)
    assert found.bandwidth == pytest.approx(ct.bandwidth(ct.feedback(LAG * (1 + 0.8 / s))), rel=0.01)


@pytest.mark.parametrize(
    ("band", "controller", "unknown"),
    [
        ((0.01, 0.5), 12, ["gain_margin", "phase_margin", "modulus_margin", "overshoot"]),
        ((0.5, 100), 0.1 / s, ["phase_margin", "bandwidth"]),
        ((0.01, 1.2), 1, ["gain_margin"]),
    ],
)
def test_figures_outside_the_band_are_unknown_and_not_infinite(band, controller, unknown):
    row = figures(measure(LAG, np.geomspace(*band, 60)), controller)
    assert np.isnan([getattr(row, name) for name in unknown]).all()


def test_a_loop_that_may_be_unstable_gets_no_calm_step_response():
    data = measure(LAG, OMEGA, proportional=0.01)
    edge = 4 * figures(data, 4).gain_margin
    row = figures(data, 1.002 * edge)
    assert row.verdict == "inconclusive"
    assert np.isnan(row.settling_time)


def test_names_are_shown_as_they_are():
    table = cl.compare(LAG, {"<b>": 1, r"$\q$": 2, "_a": 7.99, "wild": 20})
    figure = table.plot()
    figure.canvas.draw()
    assert all(name in str(table) for name in ("<b>", r"$\q$", "_a", "unstable"))
    assert "&lt;b&gt;" in table._repr_html_()
    assert len(figure.axes[0].get_legend().get_texts()) == 4
    # The peak of the loop at its edge must not push the others out of the picture.
    assert figure.axes[0].get_ylim()[0] < -20


@pytest.mark.parametrize(
    ("plant", "controllers", "message"),
    [(LAG, [1], "dict"), (LAG, {}, "dict"), (LAG, {"big": np.eye(2)}, "'big'"), (np.exp, {"p": 1}, "ct.frd")],
)
def test_bad_input(plant, controllers, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.compare(plant, controllers)


@both_time_bases
@pytest.mark.parametrize("omega", [np.geomspace(0.01, 0.5, 30), np.geomspace(0.01, 100, 9), np.array([0, 1e-6])])
def test_the_grid_of_a_reference_decides_only_the_distance(omega, dt):
    plant, reference = in_time_base(LAG, dt), measure(in_time_base(1 / (s + 1), dt), omega)
    table = cl.compare(plant, {"only": 6}, reference=reference)
    row, alone = table["only"], figures(plant, 6)
    for name in ("gain_margin", "phase_margin", "modulus_margin", "bandwidth", "overshoot", "settling_time"):
        assert getattr(row, name) == getattr(alone, name)
    error = measure(ct.feedback(6 * plant), omega).frdata - reference.frdata
    assert row.distance == pytest.approx(np.abs(error).max() / np.abs(reference.frdata).max())
    assert np.isnan(row.reference[row.omega > omega[-1]]).all()


def test_a_reference_outside_the_band_of_the_data_gives_no_distance():
    with pytest.warns(cl.LoewnerWarning, match="no sample between"):
        table = cl.compare(measure(LAG, OMEGA), {"only": 2}, reference=measure(LAG, np.array([200.0, 300.0])))
    row = table["only"]
    table.plot().canvas.draw()
    assert np.isnan(row.distance)
    assert row.gain_margin == pytest.approx(4, rel=1e-3)


@both_time_bases
def test_load_error_noise_gain_and_control_signal(dt):
    plant, controller = ct.ss(in_time_base(LAG, dt)), ct.ss(in_time_base(1 + 0.7 / s, dt))
    row = figures(plant, controller)
    time = 0.02 * np.arange(4000)
    load = ct.step_response(ct.feedback(plant, controller), time).outputs
    control = ct.feedback(controller, plant)
    assert row.load_error == pytest.approx(0.02 * np.abs(load).sum(), rel=1e-3)
    assert row.noise_gain == pytest.approx(measure(control, np.linspace(0.3, 2, 200)).magnitude.max(), rel=1e-3)
    expected = ct.step_response(control, time[:500]).outputs
    np.testing.assert_allclose(np.interp(time[:500], row.time, row.control[0]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("plant", "controller", "error"),
    [
        (LAG, 2, np.inf),
        (1 / s / (s + 1), 0.5, np.inf),
        (s / (s + 1) ** 2, 2, 1),
        (1 / (s + 1) + 0.005 / (1e5 * s + 1), (s + 1) / s, 1),
        (1 / (1e4 * s + 1), (1e4 * s + 1) / s, 1),
        (ct.tf(1, [1, 0], 0.5), ct.tf([1, 0], [1, -1], 0.5), 0.5),
        (cl.DelaySystem(None, [[-1]], [[0]], [[1]], input_delays={2: [[1]]}), 0.1 + 0.1 / s, 10),
    ],
    ids=["P", "the plant integrates", "a zero at DC", "creep", "a cancelled lag", "deadbeat", "delay"],
)
def test_load_errors_in_closed_form(plant, controller, error):
    """Without overshoot it is 1 / ki."""
    assert figures(plant, controller).load_error == pytest.approx(error, rel=1e-3)


def test_noise_gain_counts_above_the_band():
    assert figures(measure(LAG, OMEGA), 2 + 1 / s + s / (1e-4 * s + 1)).noise_gain == pytest.approx(10002, rel=1e-3)
    assert figures(LAG, 2 + 1 / s + s).noise_gain == np.inf


def test_the_disk_margin_of_a_mimo_loop_does_not_depend_on_its_units():
    """The spinning satellite: each loop alone has any gain margin, but both together have a disk margin of 0.0998."""
    units = np.diag([1, 1e3])
    plant = ct.ss([[0, 10], [-10, 0]], np.eye(2), units @ [[1, 10], [-10, 1]], 0)
    assert figures(plant, np.linalg.inv(units)).disk_margin == pytest.approx(0.0998, rel=2e-3)


def test_a_list_gets_the_worst_of_each_figure():
    plants = [0.5 * LAG, measure(1.5 * LAG, OMEGA)]
    slow, fast = (figures(plant, 1 + 0.5 / s) for plant in plants)
    table = cl.compare(plants, {"both": 1 + 0.5 / s, "one": 8})
    row = table["both"]
    for name in ("gain_margin", "phase_margin", "disk_margin", "overshoot", "load_error", "noise_gain"):
        assert getattr(row, name) == getattr(fast, name)
    assert row.bandwidth == slow.bandwidth
    assert 1 / row.sensitivity.max() == pytest.approx(fast.modulus_margin)
    assert row.bands["step"][0].max() < 1.01 < 1 + 0.99 * fast.overshoot < row.bands["step"][1].max()
    assert table["one"].reason.startswith("for plant[1]")
    assert np.isnan([table["one"].gain_margin, table["one"].load_error]).all()
    assert all(axes.lines and axes.collections for axes in table.plot().axes)


def test_a_derivative_kick_does_not_flatten_the_control_signal():
    table = cl.compare(LAG, {"PID": 2 + 1 / s + s / (0.002 * s + 1), "unstable": 2 + 0.1 / (s - 0.01)})
    axes = next(axes for axes in table.plot().axes if axes.get_ylabel() == "Control")
    assert axes.get_ylim()[1] < 10
    assert "502" in axes.texts[0].get_text()
    assert "unstable by itself, with poles at 0.01" in str(table)


def test_a_known_number_of_unstable_poles_reaches_the_verdict():
    with pytest.warns(cl.LoewnerWarning, match="unstable_poles=1"):
        assert figures(measure(LAG, OMEGA), 2, unstable_poles=1).verdict != "stable"
