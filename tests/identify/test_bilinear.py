"""fit_bilinear, from systems, functions and tables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import resonant

import control_loewner as cl

OMEGA, PROBE = np.geomspace(0.1, 30, 8), np.array([0.3j, 2j, 1 + 1j, 5j, 0.7])


def bilinear(pairs=2, seed=0, *, rate=1.0, coupling=1.0):
    linear, rng = resonant(pairs, seed=seed, damping=0.3, band=(1, 10)), np.random.default_rng(seed)
    N, E = rng.normal(size=linear.A.shape), np.eye(2 * pairs) + 0.1 * rng.normal(size=linear.A.shape)
    return cl.BilinearSystem(rate * E @ linear.A, coupling * E @ N, E @ linear.B, linear.C, E)


def mismatch(model, true, points=PROBE):
    return max(abs(model.transfer(*points[:k]) / true.transfer(*points[:k]) - 1) for k in range(1, len(points) + 1))


def recorded(sys, *args, **options):
    """Every value that a fit asks of a function."""
    table = {}
    cl.fit_bilinear(lambda *points: table.setdefault(points, sys.transfer(*points)), *args, **options)
    return table


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("route", ["system", "function", "table"])
def test_every_route_recovers_the_system(route, depth):
    true = bilinear()
    if route == "table":
        model = cl.fit_bilinear(recorded(true, OMEGA, depth=depth), depth=depth)
    else:
        model = cl.fit_bilinear(true if route == "system" else true.transfer, OMEGA, depth=depth)
    assert (model.nstates, model.report.depth, model.report.held_out) == (4, depth, route != "table")
    assert np.isrealobj(model.N)
    assert mismatch(model, true) < 1e-9


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
@pytest.mark.parametrize(
    ("left", "right"),
    [([(1.0, 2.0)], [(3.0, 4.0)]), ([(1.0, 2.0, 0.5)], [(3.0, 4.0, 6.0)]), ([(1j, 4j)], [(2j, 7j)])],
)
def test_a_model_of_size_k_matches_2k_plus_k_squared_values(left, right):
    true = bilinear(5)
    model = cl.fit_bilinear(true.transfer, points=(left, right))
    rows, columns = (
        {tuple(turn(chain[: k + 1])) for chain in side for k in range(len(chain)) for turn in (np.array, np.conj)}
        for side in (left, right)
    )
    columns = {column[::-1] for column in columns}
    matched, k = [*rows, *columns, *(row + column for row in rows for column in columns)], model.nstates
    assert len(matched) == 2 * k + k**2
    assert k < true.nstates
    for points in matched:
        assert model.transfer(*points) == pytest.approx(true.transfer(*points), rel=1e-6)


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
def test_values_and_matrices_give_one_truncated_model():
    true = bilinear(4)
    first, second = (cl.fit_bilinear(source, OMEGA, order=6) for source in (true, true.transfer))
    np.testing.assert_allclose(first.report.singular_values, second.report.singular_values, atol=1e-11)
    assert mismatch(first, second) < 1e-8 < mismatch(first, true)


@pytest.mark.parametrize(
    "options", [{"omega": OMEGA, "depth": 3}, {"points": ([(1j, 2j), (2j, 1j)], [(5j, 6j), (7j, 5j)])}]
)
def test_each_shift_is_factored_once(options):
    true, shifts = bilinear(), []
    factored = true.factored
    true.factored = lambda point: shifts.append(point) or factored(point)
    cl.fit_bilinear(true, **options)
    assert len(shifts) == len(set(shifts)) >= 5


@given(st.integers(0, 999), st.integers(-8, 8), st.integers(-8, 8))
def test_units_do_not_matter(seed, rate, coupling):
    true = bilinear(seed=seed, rate=10.0**rate, coupling=10.0**coupling)
    model = cl.fit_bilinear(true, 10.0**rate * OMEGA)
    assert model.nstates == 4
    assert mismatch(model, true, 10.0**rate * PROBE) < 1e-7


def test_a_sample_at_dc():
    assert mismatch(cl.fit_bilinear(bilinear().transfer, [0, 1, 3, 10]), bilinear()) < 1e-9


def test_an_integrator_does_not_hide_the_other_states():
    true = cl.BilinearSystem([[0, 1], [0, -1]], np.eye(2), [0, 1], [1, 0])
    assert mismatch(cl.fit_bilinear(true), true) < 1e-5


def test_a_linear_system_gives_no_coupling():
    model = cl.fit_bilinear(bilinear(coupling=0), OMEGA)
    assert model.nstates == 4
    assert not model.N.any()


def test_states_beyond_the_depth_are_noticed():
    chain = cl.BilinearSystem(-np.diag([1.0, 2, 3]), np.eye(3, k=-1), [1, 0, 0], [1, 1, 1])
    with pytest.warns(cl.LoewnerWarning, match="function of depth 3 errs.*raise the depth"):
        cl.fit_bilinear(chain, OMEGA, depth=2)
    assert mismatch(cl.fit_bilinear(chain, OMEGA), chain, PROBE[:3]) < 1e-9


def power_law(power, size=1.0):
    """x' = -x - size x^power + u"""
    return cl.carleman([[[-1]], *[[[0]]] * (power - 2), [[-size]]], [[[1]]], [[1]], degree=power)


@pytest.mark.parametrize(("power", "size"), [(3, 1), (3, 1e20), (3, 1e-20), (6, 1)])
def test_the_depth_rises_to_the_nonlinearity(power, size):
    true = power_law(power, size)
    model, points = cl.fit_bilinear(true, OMEGA), np.resize(PROBE, power)
    assert (model.report.depth, model.nstates) == (power, power)
    assert model.transfer(*points) == pytest.approx(true.transfer(*points), rel=1e-9, abs=0)
    assert np.abs(model.A).max() < 100


def test_values_give_the_depth_that_they_can():
    true, omega = power_law(3), OMEGA[::2]

    def up_to_four(*points):
        if len(points) > 4:
            raise NotImplementedError
        return true.transfer(*points)

    for source in (true.transfer, recorded(true, omega)):
        assert cl.fit_bilinear(source, omega).report.depth == 3
    with pytest.warns(cl.LoewnerWarning, match="function of depth 3 errs"):
        shallow = recorded(true, omega, depth=2)
    for source in (up_to_four, shallow):
        with pytest.warns(cl.LoewnerWarning, match="function of depth 3 errs"):
            report = cl.fit_bilinear(source, omega).report
        assert report.errors[0] < 1e-12 < 0.01 < report.error


def test_an_odd_nonlinearity_gives_a_sound_model_at_every_order():
    true = cl.plants.chafee_infante(4)
    for order in range(12, 20):
        assert cl.fit_bilinear(true, np.geomspace(0.1, 300, 16), order=order, depth=3).report.errors.max() < 0.01


def test_crowded_poles_need_mixed_frequencies():
    rng = np.random.default_rng(0)
    true = cl.BilinearSystem(-np.diag(np.geomspace(1, 10, 30)), rng.normal(size=(30, 30)), np.ones(30), np.ones(30))
    model = cl.fit_bilinear(true, np.geomspace(0.1, 30, 30))
    assert (model.report.depth, mismatch(model, true) < 1e-5) == (2, True)


def test_states_that_fit_rounding_are_dropped_if_unstable():
    with pytest.warns(cl.LoewnerWarning, match="depth 3"):
        assert cl.fit_bilinear(cl.plants.burgers(14), np.geomspace(0.1, 1e3, 16), depth=2).report.is_stable


def test_a_weak_unstable_pole_is_kept():
    rates, ones = np.r_[np.geomspace(0.1, 30, 60), -3], np.ones(61)
    true = cl.BilinearSystem(-np.diag(rates), np.zeros((61, 61)), ones, np.r_[ones[1:], 1e-6])
    with pytest.warns(cl.LoewnerWarning, match="1 unstable pole"):
        cl.fit_bilinear(true, np.geomspace(0.1, 30, 40))


def test_a_low_order_is_not_blamed_on_the_depth():
    """Deeper tuples do no better with so few states. The error is on the report, and no warning is raised."""
    rng = np.random.default_rng(1)
    true = cl.BilinearSystem(-np.diag(np.geomspace(1, 10, 30)), rng.normal(size=(30, 30)), np.ones(30), np.ones(30))
    assert 0.01 < cl.fit_bilinear(true, np.geomspace(0.1, 30, 12), order=8).report.error < 0.3


def test_the_default_band_does_not_follow_the_units_of_the_states():
    A, N = np.array([[-1, 1e12], [-1e-12, -2]]), [[0, 0], [1e-12, 0]]
    omega = cl.fit_bilinear(cl.BilinearSystem(A, N, [1, 0], [1, 0])).report.omega
    assert 0.01 < omega[0] < 1 < omega[-1] < 100


def several(inputs, outputs, unit=1.0):
    """Five states. The last input and the first output are in another `unit`."""
    rng = np.random.default_rng(0)
    units = np.r_[np.ones(inputs - 1), unit]
    N, B, C = rng.normal(size=(inputs, 5, 5)), rng.normal(size=(5, inputs)), rng.normal(size=(outputs, 5))
    C[0] *= unit
    return cl.BilinearSystem(rng.normal(size=(5, 5)) - 4 * np.eye(5), units[:, None, None] * N, B * units, C)


@pytest.mark.parametrize("route", ["system", "function", "table"])
@pytest.mark.parametrize(("inputs", "outputs", "unit"), [(2, 3, 1), (1, 2, 1), (2, 1, 1e-9)])
def test_several_inputs_and_outputs(route, inputs, outputs, unit, tmp_path):
    true, omega = several(inputs, outputs, unit), OMEGA[2:6]
    source = recorded(true, omega) if route == "table" else true if route == "system" else true.transfer
    cl.save(tmp_path / "model.npz", cl.fit_bilinear(source, omega))
    model = cl.load(tmp_path / "model.npz")
    assert (model.nstates, model.report.errors.max() < 1e-8) == (5, True)
    for depth in (1, 2, 4):
        np.testing.assert_allclose(model.transfer(*PROBE[:depth]), true.transfer(*PROBE[:depth]), rtol=1e-7)


def test_many_ports_are_compressed():
    true = several(8, 8)
    model = cl.fit_bilinear(true, np.geomspace(0.1, 30, 30))
    assert len(model.report.singular_values) <= 600
    np.testing.assert_allclose(model.transfer(1j, 2j), true.transfer(1j, 2j), rtol=1e-7)


def test_a_small_output_is_checked_too():
    chain = cl.BilinearSystem(-np.diag([1.0, 2, 3]), np.eye(3, k=-1), [1, 0, 0], [[1, 1, 0], [1e-9, 0, 1e-9]])
    assert cl.fit_bilinear(chain, OMEGA).nstates == 3


def test_a_noisy_table_needs_an_order():
    rng = np.random.default_rng(0)
    table = {key: value * (1 + 1e-4 * rng.normal()) for key, value in recorded(bilinear(), OMEGA).items()}
    with pytest.warns(cl.LoewnerWarning) as caught:
        cl.fit_bilinear(table)
    assert not any("raise the depth" in str(warning.message) for warning in caught)
    assert any("pass order" in str(warning.message) for warning in caught)
    assert mismatch(cl.fit_bilinear(table, order=4), bilinear()) < 0.01


@pytest.mark.parametrize(("order", "message"), [(2, "raise the order"), (6, "more than the data carries")])
def test_an_unsuitable_order_warns(order, message):
    with pytest.warns(cl.LoewnerWarning, match=message):
        assert cl.fit_bilinear(bilinear(), OMEGA, order=order).nstates == min(order, 4)


def test_report():
    report = cl.fit_bilinear(bilinear()).report
    assert report.error < 1e-10
    assert "held-out error" in str(report)
    assert [axes.get_title() for axes in report.plot().axes][:2] == ["H(s)", "H(s, s)"]


H = bilinear().transfer


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (H, {}, "pass omega"),
        (H, {"omega": [1]}, "two distinct"),
        (H, {"omega": [1, 2], "order": 9}, "more than a pencil"),
        (H, {"omega": np.arange(1, 999)}, "past the limit"),
        (H, {"points": 3}, "two non-empty lists"),
        (H, {"points": ([(1j,)], [(-1j,)])}, "both sides"),
        (H, {"points": ([(1j,)], [(2j,)]), "omega": OMEGA}, "in place of omega"),
        (lambda *points: np.nan, {"omega": OMEGA}, "one finite number"),
        (lambda *points: 0, {"omega": OMEGA}, "nothing to fit"),
        (lambda *points: 1j * H(*points), {"omega": OMEGA}, "not a real system"),
        (lambda *points: H(*points) + (len(points) == 1), {"omega": OMEGA}, "feedthrough"),
        ({(1j,): 1.0, (2j,): 0.5}, {}, "no tuple of 4 points"),
        ({(1j,): 1.0, (2j,): 0.5}, {"omega": [1, 2]}, "no value at"),
        (lambda *points: H(*points) * np.eye(2), {"omega": OMEGA}, r"as \(outputs, inputs \*\* k\)"),
        (cl.BilinearSystem(-np.eye(2), np.eye(2), [1, 1], [1, 1], np.diag([1, 0])), {}, "E is singular"),
    ],
)
def test_bad_input(source, options, message):
    with pytest.raises(ValueError, match=message):
        cl.fit_bilinear(source, **options)


@pytest.mark.parametrize(
    ("source", "message"),
    [(resonant(1), "use fit"), ([1, 2], "must be a Bilinear"), (lambda s: 1 / s, "1 to 4 points")],
)
def test_a_source_of_the_wrong_kind(source, message):
    with pytest.raises(TypeError, match=message):
        cl.fit_bilinear(source, OMEGA)


DUFFING = cl.carleman([[[0, 1], [-1, -0.2]], np.zeros((2, 4)), [[0] * 8, [-0.5] + [0] * 7]], [[[0], [1]]], [[1, 0]], 3)


def test_an_order_between_the_ranks_of_two_depths():
    omega = np.logspace(-1, 1.5, 12)
    model = cl.fit_bilinear(DUFFING, omega, order=7)
    assert (model.nstates, model.report.depth) == (7, 3)
    assert model.report.error < 0.05
    with pytest.warns(cl.LoewnerWarning, match="raise the order, up to the 9"):
        cl.fit_bilinear(DUFFING, omega, order=6)


def test_a_function_may_return_nothing_beyond_the_depth_of_the_pencil():
    true = bilinear()
    model = cl.fit_bilinear(lambda *points: true.transfer(*points) if len(points) <= 4 else None, OMEGA)
    assert mismatch(model, true) < 1e-6
