import pickle

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import both_time_bases, distance, resonant, s

import control_loewner as cl

seeds = st.integers(0, 10_000)


def descriptor(sys):
    sys = ct.ss(sys)
    return cl.DescriptorSystem(None, sys.A, sys.B, sys.C, sys.D, sys.dt)


def chain(index, seed, *, unit=1.0, decades=0, driven=True):
    """Poles at -1 and -3 beside a Jordan block at infinity, in random and badly scaled coordinates."""
    rng, size = np.random.default_rng(seed), index + 2
    E, A = scipy.linalg.block_diag(np.eye(index, k=1), np.eye(2)) / unit, np.diag([1.0] * index + [-1, -3])
    B, C = rng.uniform(0.5, 2, (size, 1)), rng.uniform(0.5, 2, (1, size))
    B[:index] *= driven
    Q, Z = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    Q, Z = 10 ** rng.uniform(-decades, decades, (size, 1)) * Q, Z * 10 ** rng.uniform(-decades, decades, size)
    return cl.DescriptorSystem(Q @ E @ Z, Q @ A @ Z, Q @ B, C @ Z)


@given(st.integers(1, 4), seeds, st.sampled_from([1e-6, 1, 1e9]), st.sampled_from([0, 6]))
def test_structure_survives_coordinates_and_units(index, seed, unit, decades):
    sys = chain(index, seed, unit=unit, decades=decades)
    assert_allclose(np.sort(sys.poles()) / unit, [-3, -1], rtol=1e-6)
    assert sys.mcmillan_degree == len(sys.zeros()) == index + 1


@given(st.integers(1, 4), seeds)
def test_parts_add_up(index, seed):
    sys, x = chain(index, seed), 0.3 + 2j
    strict, D, polynomial = sys.split()
    assert polynomial.shape == (index - 1, 1, 1)
    assert_allclose(strict(x) + np.polyval([*polynomial.ravel()[::-1], D.item()], x), sys(x), rtol=1e-8)
    assert_allclose(sys.to_tf()(x), sys(x), rtol=1e-7)


@given(st.integers(2, 3), seeds)
def test_an_undriven_infinite_part_leaves_a_proper_model(index, seed):
    sys = chain(index, seed, driven=False)
    assert sys.mcmillan_degree == 2
    assert_allclose(sys.to_ss()(2j), sys(2j), rtol=1e-8)


@pytest.mark.parametrize("mass", [1e-13, 1e-20])
def test_a_resonator_in_si_units(mass):
    damping = 0.01 * np.sqrt(mass)
    for E, A in [(np.diag([1, mass]), [[0, 1], [-1, -damping]]), ([[damping, mass], [mass, 0]], np.diag([-1, mass]))]:
        poles = cl.DescriptorSystem(E, A, [1, 0], [1, 0]).poles()
        assert_allclose(np.sort(poles), np.sort(np.roots([mass, damping, 1])))


def test_a_constrained_mass_has_index_three():
    """The first of two masses is moved, and the output is the force that this takes."""
    first, second, k = 2e-15, 1e-12, 40.0
    A = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-k, k, 0, 0, 1], [k, -k, 0, 0, 0], [-1, 0, 0, 0, 0]]
    sys = cl.DescriptorSystem(np.diag([1, 1, first, second, 0]), A, np.eye(5)[4], np.eye(5)[4])
    assert_allclose(sys.split()[2].ravel(), [0, first])
    assert_allclose(np.abs(sys.poles()), [np.sqrt(k / second)] * 2)
    assert_allclose(np.sort(np.abs(sys.zeros())), np.sqrt([0, 0, 1, 1]) * np.sqrt(k / first + k / second), atol=1)


def test_an_entry_that_is_only_rounding_gives_no_pole():
    assert cl.DescriptorSystem(np.diag([1, 1e-17]), -np.eye(2), [1, 1], [1, 1]).poles() == [-1]


def test_a_large_circuit(public_data):
    E, A, B = (scipy.io.loadmat(public_data / "slicot/mna1.mat")[name] for name in "EAB")
    sys = cl.DescriptorSystem(E, A, B, B.T)
    strict, D, (slope,) = sys.split()
    assert (strict.nstates, strict.poles().real.max() < 0) == (256, True)
    for x in 1j * np.geomspace(1e4, 1e13, 4):
        assert np.linalg.norm(strict(x) + D + x * slope - sys(x)) < 1e-6 * np.linalg.norm(sys(x))


def test_parts_that_do_not_add_up_are_reported():
    """As a state space this is 1e13 less a term of that size, which leaves three digits near the slow pole."""
    sys = descriptor(1 / (s + 1)) + descriptor(1 / (s + 3)) ** -1 * descriptor(1 / (1e-13 * s + 0.7))
    with pytest.warns(cl.LoewnerWarning, match="differ from the system"):
        sys.to_ss()


def test_the_unit_of_one_port_does_not_hide_its_polynomial():
    E, B = np.kron(np.eye(2), np.eye(2, k=1)), np.kron(np.eye(2), [[0], [1]])
    sys = cl.DescriptorSystem(E, np.eye(4), B, [[1, 0, 0, 0], [0, 0, 1e-12, 0]])
    assert sys.mcmillan_degree == 2
    assert_allclose(sys.split()[2][0], -np.diag([1, 1e-12]))


@both_time_bases
def test_a_state_space_comes_back(dt):
    true = resonant(2, 2, 2, dt=dt, feedthrough=True)
    sys = pickle.loads(pickle.dumps(descriptor(true)))
    for found in (sys, sys.to_ss(), sys.to_tf()):
        assert found.dt == dt
        assert distance(found, true, np.geomspace(0.1, 100, 20)) < 1e-8
    assert len(sys.zeros()) == 4
    assert max(1 / np.linalg.cond(true(zero)) for zero in sys.zeros()) < 1e-8


@pytest.mark.parametrize("ports", [(1, 1), (2, 1), (2, 3)])
@pytest.mark.parametrize("squeeze", [None, True, False])
@pytest.mark.parametrize("x", [2j, [1j], [1j, 2j]])
def test_calls_are_shaped_as_python_control_shapes_them(ports, squeeze, x):
    true = resonant(1, *ports)
    assert np.shape(descriptor(true)(x, squeeze=squeeze)) == np.shape(true(x, squeeze=squeeze))


def test_a_tall_system_has_only_the_zeros_that_its_outputs_share():
    sys = ct.ss((s + 2) / (s + 1) / (s + 3) / (s + 4))
    tall = cl.DescriptorSystem(None, sys.A, sys.B, np.vstack([sys.C, sys.C @ sys.A]))
    assert_allclose(tall.zeros(), [-2])


def test_degree_of_a_companion_form_in_odd_units():
    A = scipy.linalg.companion(np.poly(-1e6 * np.arange(3, 7)))
    assert cl.DescriptorSystem(None, A, [1, 0, 0, 0], [0, 0, 1, 2e6]).mcmillan_degree == 4


def test_a_large_sparse_model_is_evaluated_but_not_made_dense():
    rates, ones = np.arange(1.0, 4001), np.ones(4000)
    sys = cl.DescriptorSystem(None, scipy.sparse.diags(-rates), ones, ones)
    assert_allclose(sys(1j), np.sum(1 / (1j + rates)))
    with pytest.raises(ValueError, match="dense"):
        sys.poles()


def test_a_complex_model():
    sys = cl.DescriptorSystem(None, [[-1 + 2j]], [1], [1], 1)
    assert_allclose([sys.poles(), sys.zeros()], [[-1 + 2j], [-2 + 2j]])
    with pytest.raises(ValueError, match="complex"):
        sys.to_ss()


def test_a_model_without_states():
    sys = cl.DescriptorSystem(None, np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2)
    assert (sys(1), sys.mcmillan_degree, len(sys.poles()), len(sys.zeros())) == (2, 0, 0, 0)


@pytest.mark.parametrize("method", ["poles", "zeros", "split", "to_ss", "to_tf"])
def test_a_singular_pencil_is_named(method):
    with pytest.raises(ValueError, match="singular for every s"):
        getattr(cl.DescriptorSystem(np.diag([1, 0]), np.diag([1, 0]), [1, 1], [1, 1]), method)()


def test_conversions_that_cannot_hold_the_model():
    with pytest.raises(ValueError, match="improper"):
        chain(2, 0).to_ss()
    with pytest.raises(ValueError, match="overflow"):
        descriptor(resonant(25, band=(1e8, 1e9))).to_tf()
    with pytest.warns(cl.LoewnerWarning, match="lose accuracy"):
        descriptor(resonant(3, dt=1e-4)).to_tf()


def test_poles_cannot_go_stale():
    A = np.array([[-1.0]])
    sys = cl.DescriptorSystem(None, A, [1], [1])
    A[0, 0] = sys.to_ss().A[0, 0] = -5
    with pytest.raises(ValueError, match="read-only"):
        sys.A[0, 0] = -5
    assert sys.poles() == [-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"E": np.eye(3)}, "E must have shape"),
        ({"B": [1, 2, 3]}, "B must have shape"),
        ({"C": [1, np.nan]}, r"C\[1\]"),
        ({"D": np.eye(2)}, "D must have shape"),
        ({"dt": -1}, "dt must be"),
    ],
)
def test_bad_matrices(change, message):
    with pytest.raises(ValueError, match=message):
        cl.DescriptorSystem(**{"E": None, "A": -np.eye(2), "B": [1, 1], "C": [1, 1]} | change)


def test_polynomials_that_lose_the_gain_of_slow_discrete_lags_say_so():
    lags = cl.DescriptorSystem(None, np.diag(1 - 1e-4 * np.arange(1, 5)), np.full(4, 1e-4), np.ones(4), dt=1)
    with pytest.warns(cl.LoewnerWarning, match="lose accuracy"):
        lags.to_tf()
