"""fit_parametric, and the model and report that it returns."""

import itertools
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import both_time_bases, distance, in_time_base, is_stable, measure, resonant, s

import control_loewner as cl

OMEGA, VALUES = np.geomspace(0.1, 100, 40), np.linspace(0.2, 2, 9)
BETWEEN = np.sqrt(OMEGA[1:] * OMEGA[:-1])
BAND, FEW = np.geomspace(0.1, 10, 40), VALUES[::2]


def damped(p):
    return (s + p) / (s**2 + p * s + 1 + p)


def spring(p):
    return 1 / (s**2 + 0.4 * s + p**2)


def flutter(p):
    return 1 / (s**2 + p * s + 4)


def worst(model, family, values, omega=BETWEEN):
    return max(distance(model.at(p), family(p), omega) for p in np.linspace(values[0], values[-1], 24))


def ported(outputs, inputs, seed=0):
    base = resonant(2, outputs, inputs, seed=seed)
    return lambda p: ct.ss(base.A - p * np.diag([1.0, 0, 1, 0]), base.B, base.C, base.D)


def measured(family, values=VALUES, omega=OMEGA, **noise):
    return [measure(family(p), omega, seed=k, **noise) for k, p in enumerate(values)]


def fitted(family, values=VALUES, omega=OMEGA, **options):
    return cl.fit_parametric(measured(family, values, omega), values, **options)


@pytest.fixture(scope="module")
def model():
    return fitted(damped)


def test_a_rational_family_is_recovered(model):
    assert (model.order, model.parameter_order, model.at(0.77).nstates) == (2, 1, 2)
    assert distance(model.at(0.77), damped(0.77), BETWEEN) < 1e-10
    assert model.report.held_out_error < 1e-10
    assert "stable across the range" in str(model.report)


@both_time_bases
@pytest.mark.parametrize("ports", [(1, 1), (3, 1), (2, 3)])
def test_descriptor_barycentric_form_and_state_space_agree(dt, ports):
    def family(p):
        sys = ported(*ports)(p)
        return ct.ss(np.eye(4) + dt * sys.A / 4, sys.B, sys.C, sys.D, dt) if dt else sys

    model, x = fitted(family), np.exp(0.1j) if dt else 0.3 + 2j
    true = family(0.77)(x)
    assert (model.at(0.77).nstates, model.at(0.77).dt) == (4, dt)
    for found in (model(x, 0.77), model.descriptor(0.77)(x), model.at(0.77)(x)):
        np.testing.assert_allclose(found, true, rtol=1e-6)


def test_the_parameter_enters_the_descriptor_in_A_alone_and_affinely(model):
    low, middle, high = (model.descriptor(p) for p in (0.5, 1.0, 1.5))
    np.testing.assert_allclose(low.A + high.A, 2 * middle.A, atol=1e-12)
    assert all(np.array_equal(getattr(low, name), getattr(high, name)) for name in "EBC")


def test_two_parameters_in_any_row_order():
    def family(p):
        return 1 / (s**2 + p[0] * s + p[1])

    grid = np.array(list(itertools.product(np.linspace(0.2, 1, 4), np.linspace(1, 9, 5))))
    model = fitted(family, np.random.default_rng(0).permutation(grid))
    assert model.parameter_order == (1, 1)
    assert model.descriptor([0.45, 3.3])(2j) == pytest.approx(family([0.45, 3.3])(2j))
    assert len(model.report.plot().axes) == 5


@settings(max_examples=3)
@given(*[st.integers(-9, 9).map(lambda k: 10.0**k)] * 3)
def test_units_do_not_matter(rate, gain, unit):
    data = [ct.frd(gain * damped(p)(1j * OMEGA), rate * OMEGA) for p in VALUES]
    model = cl.fit_parametric(data, unit * VALUES)
    assert (model.order, model.parameter_order) == (2, 1)
    assert model(2j * rate, 0.77 * unit) / gain == pytest.approx(damped(0.77)(2j))


@pytest.mark.parametrize(("dt", "kind"), [(0, "proportional"), (0.02, "additive")])
def test_noise_does_not_raise_the_orders(dt, kind):
    def family(p):
        return ct.tf([1, p / 4], [1, -p / 2, 0.7], dt) if dt else damped(p)

    omega = np.linspace(1, 150, 40) if dt else OMEGA
    model = cl.fit_parametric(measured(family, FEW, omega, **{kind: 0.01}), FEW)
    assert (model.order, model.parameter_order) == (2, 1)
    assert worst(model, family, FEW, omega) < 0.01
    assert not model.at(1).D.any()


@pytest.mark.slow
def test_sweeps_that_differ_in_gain_do_not_raise_the_degree():
    values, gains = np.linspace(1, 3, 7), 1 + 0.015 * np.random.default_rng(0).normal(size=7)
    data = [
        measure(gain * spring(p), BAND, proportional=0.002, seed=k)
        for k, (p, gain) in enumerate(zip(values, gains, strict=True))
    ]
    model = cl.fit_parametric(data, values)
    assert model.parameter_order == 2
    assert worst(model, spring, values, BAND) < 0.015


def test_sweeps_at_slightly_wrong_values_are_not_trusted_in_silence():
    values = np.linspace(1, 3, 5)
    data = measured(spring, values * [1, 1, 1, 1.02, 0.99], BAND, proportional=0.003)
    with pytest.warns(cl.LoewnerWarning, match="the right gain and parameter value"):
        assert cl.fit_parametric(data, values).report.held_out_error > 0.04


@pytest.mark.slow
def test_a_drift_without_noise_gives_stable_models():
    values, drift = np.linspace(1, 3, 6), np.linspace(0.98, 1.02, len(BAND))
    model = cl.fit_parametric([ct.frd(drift * spring(p)(1j * BAND), BAND) for p in values], values)
    assert model.report.is_stable
    assert distance(model.at(1.7), spring(1.7), BAND) < 0.02


def test_five_noisy_values_reach_the_true_degree():
    values = np.linspace(1, 3, 5)
    model = cl.fit_parametric(measured(spring, values, BAND, proportional=0.03), values)
    assert model.parameter_order == 2
    assert worst(model, spring, values, BAND) < 0.03


def test_an_outlier_is_left_out_and_named():
    data = measured(damped, FEW, proportional=0.005)
    data[1].frdata[0, 0, 20] *= 3
    with pytest.warns(cl.LoewnerWarning, match=r"1 wild sample, such as that of data\[3\]"):
        model = cl.fit_parametric(data[::-1], FEW[::-1])
    assert max(model.report.error, model.report.held_out_error, worst(model, damped, FEW)) < 0.008


def test_a_response_that_does_not_belong_is_left_out():
    data = measured(damped)
    data[4] = measure(damped(0.3), OMEGA)
    with pytest.warns(cl.LoewnerWarning, match=r"left out data\[4\]"):
        model = cl.fit_parametric(data, VALUES)
    assert distance(model.at(VALUES[4]), damped(VALUES[4]), BETWEEN) < 1e-10


def test_scattered_rows_with_their_own_frequencies(tmp_path):
    def family(p):
        return 1 / (p[0] * s**2 + p[1] * s + p[2])

    rng = np.random.default_rng(0)
    rows = rng.uniform([0.5, 0.2, 1], [2, 1, 4], (9, 3))
    model = cl.fit_parametric([measure(family(p), 10 ** rng.uniform(-1, 1, 30 + k)) for k, p in enumerate(rows)], rows)
    assert distance(model.at([1, 0.5, 2]), family([1, 0.5, 2]), BAND) < 1e-10
    assert max(model.report.held_out_errors) < 1e-10
    assert model.report.omega.shape == model.report.data.shape == (9, 38)
    cl.save(tmp_path / "model.npz", model)
    assert cl.load(tmp_path / "model.npz").report.plot().axes


@pytest.mark.slow
def test_responses_too_short_to_be_fitted_alone():
    values = np.linspace(1, 3, 10)
    data = [
        measure(spring(p), np.geomspace(0.3, 6, 5) * (1 + k / 20), proportional=0.003, seed=k)
        for k, p in enumerate(values)
    ]
    assert worst(cl.fit_parametric(data, values), spring, values, BAND) < 0.03


def test_inputs_that_drive_separate_parts_add_no_states():
    def family(p):
        return ct.append(ct.ss(1 / (s + p)), ct.ss(spring(1 + p) / (s + 3)))

    model = cl.fit_parametric([measure(family(p), (1 + p / 9) * BAND) for p in FEW], FEW, stable=False)
    assert model.order == 4
    assert distance(model.at(0.77), family(0.77), BAND) < 1e-9


def test_a_grid_with_gaps_checks_each_parameter():
    grid = np.delete(list(itertools.product([1.0, 2, 3], np.linspace(0.2, 1, 5))), [4, 7], axis=0)
    with pytest.warns(cl.LoewnerWarning, match="too few parameter values .* parameter 0"):
        report = fitted(lambda p: 1 / (s**2 + p[1] * s + p[0] ** 2), grid).report
    assert report.held_out_error is report.held_out_errors[0] is None
    assert report.held_out_errors[1] < 1e-6


@pytest.mark.slow
def test_a_corner_that_the_rows_leave_empty_warns():
    rows = np.array([(a, b) for a in np.linspace(1, 2, 5) for b in np.linspace(1, 2, 5) if a + b < 3.3])
    data = measured(lambda p: 1 / (s + p[0] + 2 * p[1]), rows, BAND[::4], proportional=0.001)
    model = cl.fit_parametric(data, rows)
    assert distance(model.at([1.7, 1.7]), 1 / (s + 5.1), BAND) < 0.01
    with pytest.warns(cl.LoewnerWarning, match="corner of the range"):
        model.at([2, 2])


def test_parameters_changed_one_at_a_time_warn():
    rows = [(a, b) for a in range(1, 6) for b in range(1, 6) if 3 in (a, b)]
    with pytest.warns(cl.LoewnerWarning, match="how parameters 0 and 1 act together"):
        fitted(lambda p: 1 / (s + p[0] * p[1]), rows, stable=False)


def test_a_logarithm_is_taken_where_it_helps(tmp_path):
    def family(p):
        return 1 / (s + 10 + np.log(-p))

    cl.save(tmp_path / "model.npz", fitted(family, -np.geomspace(1e-3, 1e3, 6)))
    model = cl.load(tmp_path / "model.npz")
    assert model.report.logarithmic == (True,)
    assert distance(model.at(-0.02), family(-0.02), BETWEEN) < 1e-10
    with pytest.raises(ValueError, match="logarithm"):
        model.at(1)


def test_a_true_pole_in_the_parameter_is_kept_and_named():
    with pytest.warns(cl.LoewnerWarning, match="without bound where the parameter is 1,"):
        model = fitted(lambda p: 1 / (s + 1) / (p - 1))
    assert model(1j, 0.99) == pytest.approx(-100 / (1j + 1))


@both_time_bases
def test_samples_at_dc_and_nyquist(dt):
    def family(p):
        return in_time_base(damped(p), dt)

    assert distance(fitted(family, omega=np.r_[0, OMEGA, np.pi / 0.02]).at(0.77), family(0.77), BETWEEN) < 1e-7


def test_parameter_values_over_eight_decades():
    model = fitted(lambda p: 1 / (s + p) + 1 / (s + 2), np.geomspace(1e-4, 1e4, 9))
    assert model(1j, 0.3) == pytest.approx(1 / (1j + 0.3) + 1 / (1j + 2))


def test_given_orders_and_labels_are_kept():
    data = [ct.frd(damped(p)(1j * OMEGA), OMEGA, inputs="force", outputs="travel") for p in VALUES]
    model = cl.fit_parametric(data, VALUES, order=4, parameter_order=2)
    frozen = model.at(1.0)
    assert (model.order, model.parameter_order, model.report.order_reason) == (4, 2, "as asked")
    assert distance(frozen, damped(1.0), BETWEEN) < 1e-9
    assert (frozen.input_labels, frozen.output_labels) == (["force"], ["travel"])


@pytest.mark.parametrize("noise", [0, 0.003])
def test_the_report_finds_the_unstable_stretch(noise):
    values = np.linspace(-0.5, 1, 5)
    with pytest.warns(cl.LoewnerWarning, match="keeps 2 unstable poles .* unstable for p from -0.5"):
        model = cl.fit_parametric(measured(flutter, values, proportional=noise), values)
    report = model.report
    assert report.scan[report.unstable].max() == pytest.approx(0, abs=0.03)
    assert model.at(-0.3).poles().real == pytest.approx(0.15, abs=0.01)
    for k in range(0, len(report.scan), 9):
        np.testing.assert_allclose(np.sort(model.at(report.scan[k]).poles()), np.sort(report.poles[k]))


@both_time_bases
def test_forced_stability_holds_in_every_use(dt):
    def family(p):
        return ct.tf(1, [1, -1, 1 - p], dt) if dt else flutter(p)

    values, x = np.linspace(-0.1, 0.6, 5), np.exp(0.5j)
    with pytest.warns(cl.LoewnerWarning, match="the plant may be unstable"):
        model = fitted(family, values, stable=True)
    assert model.report.is_stable
    assert is_stable(model.at(-0.07))
    assert model(x, -0.07) == pytest.approx(model.at(-0.07)(x)) == model.descriptor(-0.07)(x)
    assert distance(model.at(0.5), family(0.5), BETWEEN) < 1e-9


@pytest.mark.slow
def test_a_varying_delay_gives_stable_models():
    values = np.linspace(0.2, 0.8, 7)
    model = cl.fit_parametric(
        [ct.frd(np.exp(-1j * p * BAND) / (1j * BAND + 1), BAND) for p in values], values, tol=1e-4
    )
    assert model.report.is_stable
    assert len(model.report.scan) < 30
    for p in np.linspace(0.2, 0.8, 14):
        assert is_stable(model.at(p))
        np.testing.assert_allclose(model.at(p)(1j * BAND), np.exp(-1j * p * BAND) / (1j * BAND + 1), atol=1e-3)


def test_an_integrator_stays_on_the_boundary():
    model = fitted(lambda p: 1 / s / (p * s + 1), FEW)
    assert 0 in model.at(0.77).poles()
    assert "on the stability boundary" in model.report.stability


def test_the_held_out_error_does_not_flatter_an_interpolant():
    report = fitted(lambda p: 1 / (s + np.exp(p)) + 1 / (s + 3 * np.sqrt(p)), tol=1e-3).report
    assert report.error / 3 < report.held_out_error < 1e-2


def test_discrete_pole_paths_are_shown_close_up():
    panels = fitted(lambda p: damped(p).sample(0.02)).report.plot().axes
    assert next(axes for axes in panels if axes.get_title() == "Pole paths").get_xlim()[0] > 0.9


def test_extrapolation_warns(model):
    with pytest.warns(cl.LoewnerWarning, match="outside the fitted range"):
        assert model(1j, 3.0) == pytest.approx(damped(3.0)(1j))


def test_an_exact_fit_to_three_values_is_not_trusted():
    with pytest.warns(cl.LoewnerWarning, match="too few parameter values"):
        report = fitted(lambda p: damped(p * p), [0.2, 1, 2]).report
    assert report.error < 1e-10
    assert report.held_out_error is None


def test_a_jump_in_the_family_warns():
    with pytest.warns(cl.LoewnerWarning, match="not fitted to"):
        fitted(lambda p: damped(1 + (p > 1)), stable=False)


def test_too_low_an_order_warns():
    with pytest.warns(cl.LoewnerWarning, match="explains little"):
        fitted(damped, order=1)


def test_plot_and_pickle(model):
    assert "Pole paths" in [axes.get_title() for axes in model.report.plot().axes]
    assert pickle.loads(pickle.dumps(model))(1j, 0.5) == model(1j, 0.5)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 3], {}, "one row for each"),
        ([1, 2, 2, 3], {}, "repeated"),
        ([1, 2, np.nan, 3], {}, "not a finite number"),
        ([[1, 1], [1, 2], [2, 1], [2, 2]], {}, "at least 3"),
        ([[1, 1], [2, 2], [3, 3], [4, 4]], {}, "move together"),
        (np.arange(28).reshape(4, 7), {}, "limit of 6"),
        ([1, 2, 3, 4], {"stable": "yes"}, "stable must be"),
        ([1, 2, 3, 4], {"order": 500}, "past the limit"),
        ([1, 2, 3, 4], {"parameter_order": 3}, "at least 5 parameter values"),
        ([1, 2, 3, 4], {"parameter_order": (1, 1)}, "2 entries"),
        ([1, 2, 3, 4], {"order": 60}, "lower the orders"),
    ],
)
def test_bad_parameters(values, options, message):
    with pytest.raises(ValueError, match=message):
        cl.fit_parametric(measured(damped, VALUES[:4]), values, **options)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (measure(resonant(1, 2), OMEGA), "same outputs and inputs"),
        (measure(resonant(1, dt=0.02), OMEGA), "time bases differ"),
    ],
)
def test_responses_that_do_not_belong_together(last, message):
    with pytest.raises(ValueError, match=message):
        cl.fit_parametric([*measured(damped, VALUES[:3]), last], VALUES[:4])


def test_other_bad_input(model):
    with pytest.raises(TypeError, match="must be a list"):
        cl.fit_parametric(measure(damped(1), OMEGA), [1])
    with pytest.raises(ValueError, match="zero throughout"):
        cl.fit_parametric([ct.frd(0 * OMEGA, OMEGA)] * 4, VALUES[:4])
    with pytest.raises(ValueError, match="one value of each"):
        model.at([1, 2])
