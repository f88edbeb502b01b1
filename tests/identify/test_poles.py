import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import both_time_bases, distance, in_time_base, is_stable, resonant, s, values

import control_loewner as cl

OMEGA = np.geomspace(0.01, 150, 60)
ports, seeds = st.integers(1, 3), st.integers(0, 10_000)


def mixed(outputs, inputs, seed, dt):
    unstable = resonant(2, outputs, inputs, damping=-0.3, seed=seed, band=(5, 30))
    return in_time_base(unstable + resonant(1, outputs, inputs, band=(8, 8), damping=0.5, feedthrough=True), dt)


def turned(sys):
    sys = ct.ss(sys)
    return ct.similarity_transform(sys, np.linalg.qr(np.random.default_rng(0).normal(size=sys.A.shape))[0])


def gap_on_circle(found, sys, count=4096):
    """The difference round the unit circle, as (points, outputs, inputs); continuous time is mapped there."""
    z = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    x, gap = z if sys.dt else 12 * (z - 1) / (z + 1), ct.ss(sys) - found
    return x, gap.C @ np.linalg.solve(x[:, None, None] * np.eye(gap.nstates) - gap.A, gap.B[None]) + gap.D


@both_time_bases
@settings(max_examples=8)
@given(outputs=ports, inputs=ports, seed=seeds)
def test_hinf_error_is_flat_and_meets_neharis_bound(dt, outputs, inputs, seed):
    sys = mixed(outputs, inputs, seed, dt)
    nearest = cl.stabilize(sys)
    assert is_stable(nearest)
    assert (nearest.dt, nearest.nstates) == (dt, sys.nstates - 1)
    gap = gap_on_circle(nearest, sys, 1024)[1]
    assert_allclose(np.linalg.norm(gap, 2, axis=(1, 2)), nearest.report.error, rtol=1e-6)
    # No stable model comes nearer than the norm of the Hankel matrix of the anticausal coefficients.
    lags = np.arange(1, 1025)[:, None, None]
    terms = (np.fft.fft(gap, axis=0)[1:] * np.exp(-1j * np.pi * lags[:-1] / 1024)).real / 1024
    hankel = terms[np.add.outer(np.arange(100), np.arange(100))].transpose(0, 2, 1, 3).reshape(100 * outputs, -1)
    assert np.linalg.norm(hankel, 2) == pytest.approx(nearest.report.error, rel=0.01)


@both_time_bases
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
def test_h2_error_is_orthogonal_to_stable_models(dt, shape):
    sys = mixed(*shape, 1, dt)
    nearest = cl.stabilize(sys, method="h2")
    x, gap = gap_on_circle(nearest, sys)
    step = (np.ones(len(x)) if dt else (144 + np.abs(x) ** 2) / 24)[:, None, None] / len(x)
    assert is_stable(nearest)
    assert np.sqrt(np.sum(step * np.abs(gap) ** 2)) == pytest.approx(nearest.report.error, rel=1e-6)
    for stable in (x**0, 1 / (x - 0.5)) if dt else (1 / (x + 3), 1 / (x + 20)):
        assert_allclose(np.sum(step * gap * stable.conj()[:, None, None], axis=0), 0, atol=1e-8)


@both_time_bases
@pytest.mark.parametrize("method", ["hinf", "h2"])
def test_integrators_stay(dt, method):
    nearest = cl.stabilize(in_time_base(turned(1 / s**2 / (s - 1)), dt), method=method)
    assert nearest.poles().tolist() == nearest.report.kept.tolist() == [bool(dt)] * 2


def test_a_stable_model_and_its_labels_are_untouched():
    sys = ct.ss(resonant(2), inputs="force", outputs="speed")
    nearest = cl.stabilize(sys)
    assert distance(nearest, sys, OMEGA) == nearest.report.error == 0
    assert (nearest.input_labels, nearest.output_labels) == (["force"], ["speed"])


@pytest.mark.parametrize("power", [1, 2])
def test_undamped_poles_are_kept_with_a_warning(power):
    with pytest.warns(cl.LoewnerWarning, match="boundary"):
        nearest = cl.stabilize(1 / (s**2 + 4) ** power / (s + 1))
    assert len(nearest.report.kept) == 2 * power


def test_a_transfer_function_in_odd_units_is_stabilised():
    nearest = cl.stabilize(ct.zpk([-2e9], 1e9 * np.array([3, -4, -5, -6]), 1e27), method="h2")
    assert_allclose(np.sort(nearest.poles()), [-6e9, -5e9, -4e9])


@both_time_bases
def test_modes_of_a_known_structure(dt):
    stiffness = np.array([[2.0, -1], [-1, 2]])
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -0.02 * stiffness]])
    table = cl.modes(in_time_base(ct.ss(A, np.eye(4)[:, [2]], np.eye(2, 4), 0), dt))
    assert_allclose(table.frequency, [1, np.sqrt(3)])
    assert_allclose(table.damping, 0.01 * table.frequency)
    assert_allclose(table.shape / table.shape[0], [[1, 1], [1, -1]], atol=1e-9)
    assert_allclose(table.peak, np.sqrt(0.5) / (0.02 * table.frequency**3), rtol=1e-3)


def test_modes_at_the_extremes():
    assert len(cl.modes(ct.tf(2, 1))) == 0
    assert_allclose(cl.modes(1 / (s**2 - s + 4)).damping, [-0.25])
    assert cl.modes(ct.tf(1, [1, 0, 0], 0.1)).frequency.tolist() == [np.inf] * 2
    assert cl.modes(ct.ss(np.diag([0, -1]), [[0], [1]], [[1, 1]], 0)).peak.tolist() == [0, 1]


@both_time_bases
def test_a_double_integrator_is_no_slow_oscillation(dt):
    table = cl.modes(in_time_base(turned(1 / s**2 / (s + 1)), dt))
    assert_allclose(table.frequency, [0, 0, 1])
    assert_allclose(table.peak, [np.inf, np.inf, 1], rtol=1e-6)


@pytest.mark.parametrize(("sys", "count"), [(1 / (s + 1) ** 3, 3), (1 / (s**2 + 0.2 * s + 1) ** 2, 2)])
def test_a_repeated_pole_is_not_scattered(sys, count):
    table = cl.modes(sys)
    assert_allclose(table.frequency, np.ones(count), rtol=1e-10)
    assert_allclose(table.peak, np.abs(values(sys, table.poles.imag)).ravel())


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e9])
def test_modes_in_odd_units(unit):
    rates = unit * np.arange(3, 7)
    assert_allclose(cl.modes(ct.zpk([-2 * unit], -rates, unit**3)).frequency, rates)


@pytest.mark.parametrize("function", [cl.modes, cl.stabilize])
def test_bad_input(function):
    with pytest.raises(ValueError, match="improper"):
        function(s + 1)
    with pytest.raises(TypeError, match="make one with fit"):
        function(ct.frd([1, 2], [1, 2]))
