"""BilinearSystem: transfer functions, simulation and conversions."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import control_loewner as cl
from control_loewner._systems import simulation

TIMES, LAG = np.linspace(0, 1, 11), cl.BilinearSystem(-1, 0, 1, 1)
dense_and_sparse = pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array], ids=["dense", "sparse"])


def matrices(seed=0):
    """A, two couplings, B, C and E, for two inputs and three outputs."""
    rng = np.random.default_rng(seed)
    A, first, second, E = rng.normal(size=(4, 4, 4))
    return A - 3 * np.eye(4), [first, second], rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), np.eye(4) + E / 10


@dense_and_sparse
def test_transfer_follows_its_definition(form):
    A, N, B, C, E = matrices()
    sys, (F1, F2) = (
        cl.BilinearSystem(form(A), list(map(form, N)), B, C, form(E)),
        np.linalg.inv([1j * E - A, 2 * E - A]),
    )
    np.testing.assert_allclose(sys.transfer(1j), C @ F1 @ B)
    np.testing.assert_allclose(sys.transfer(1j, 2), np.hstack([C @ F1 @ coupling @ F2 @ B for coupling in N]))
    np.testing.assert_allclose(sys.linear_part()(1j), sys.transfer(1j))


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-1, 1), st.floats(0.1, 1))
def test_a_constant_input_gives_the_matrix_exponential(seed, first, second):
    A, N, B, C, E = matrices(seed)
    whole = np.zeros((5, 5))
    whole[:4] = np.linalg.solve(E, np.column_stack([A + first * N[0] + second * N[1], B @ [first, second]]))
    true = np.array([C @ (scipy.linalg.expm(t * whole) @ [1, 0, 0, 0, 1])[:4] for t in TIMES]).T
    found = cl.BilinearSystem(A, N, B, C, E).simulate(TIMES, np.outer([first, second], np.ones(11)), [1, 0, 0, 0])
    np.testing.assert_allclose(found.outputs, true, atol=1e-5 * np.abs(true).max())


def test_arrays_functions_and_python_control_agree():
    sys, inputs = cl.BilinearSystem(*matrices()), np.array([TIMES, 1 - 2 * TIMES])
    true = ct.input_output_response(sys.to_nlsys(), TIMES, inputs, solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-12})
    for given_as in (inputs, lambda t: [t, 1 - 2 * t]):
        found = sys.simulate(TIMES, given_as)
        np.testing.assert_allclose(found.outputs, true.outputs, atol=1e-5)
        np.testing.assert_allclose(found.inputs, inputs)


@pytest.mark.parametrize(
    ("pulse", "final"),
    [
        (lambda t: 1e4 * (0.53 < t < 0.5301), 1e4 * (np.exp(-0.4699) - np.exp(-0.47))),
        (lambda t: np.exp(-(((t - 0.53) / 1e-3) ** 2)), 1e-3 * np.sqrt(np.pi) * np.exp(-0.47)),
        (
            lambda t: (t > 0.999) + 0.01 * (np.abs(t - 0.535) < 0.005),
            1 - np.exp(-0.001) + 0.01 * (np.exp(-0.46) - np.exp(-0.47)),
        ),
    ],
    ids=["square", "smooth", "small beside a large one"],
)
def test_no_pulse_is_stepped_over(pulse, final):
    assert LAG.simulate([0, 1], pulse).outputs[-1] == pytest.approx(final, rel=3e-6)


def test_a_function_that_means_something_else_by_an_array():
    sys = cl.BilinearSystem(-1, [[[0]], [[0]]], [[1, 0]], 1)
    found = sys.simulate([0, 1], lambda t: np.array([abs(t - 0.53) < 5e-4, 0 * t]).T)
    assert found.outputs[0, -1] == pytest.approx(1e-3 * np.exp(-0.47), rel=1e-5)


@dense_and_sparse
def test_a_stiff_model(form):
    sys = cl.BilinearSystem(form(np.diag([-1, -1e8])), form(np.diag([0.5, 0])), [1, 1e8], [1, 1])
    assert sys.simulate(TIMES, 1).outputs[1:] == pytest.approx(3 - 2 * np.exp(-TIMES[1:] / 2))


def test_a_large_stiff_model_with_a_mass_matrix():
    n = 400
    E = scipy.sparse.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(n, n))
    rates = np.r_[1, np.full(n - 1, 1e8)]
    sys = cl.BilinearSystem(-E @ scipy.sparse.diags_array(rates), E / 2, E @ rates, np.eye(1, n) + np.eye(1, n, 1), E)
    assert sys.simulate(TIMES, 1).outputs[1:] == pytest.approx(3 - 2 * np.exp(-TIMES[1:] / 2))


def test_states_in_very_different_units():
    sys = cl.BilinearSystem(np.diag([-1, -30]), np.zeros((2, 2)), [1e6, 1e-6], [0, 3e7])
    assert sys.simulate(TIMES, 1).outputs == pytest.approx(1 - np.exp(-30 * TIMES), abs=1e-5)


def test_a_state_that_is_only_rounding():
    A = [[-1, 0, 0], [0, -1, 0], [3, -1, -1]]
    sys = cl.BilinearSystem(A, np.zeros((3, 3)), [0.1, 0.3, 0], [10, 0, 1])
    assert sys.simulate(TIMES, 1).outputs == pytest.approx(1 - np.exp(-TIMES), abs=1e-6)


def test_no_input_gives_no_output():
    assert not LAG.simulate(TIMES, 0).outputs.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.BilinearSystem(np.eye(2), np.eye(3), [1, 1], [1, 1]), "N must have shape"),
        (lambda: cl.BilinearSystem(-1, 1, [[1, 1]], 1), "list of as many"),
        (lambda: cl.BilinearSystem(1j, 1, 1, 1), "must be real"),
        (lambda: LAG.transfer(-1), "is a pole"),
        (lambda: LAG.simulate([1, 0], 1), "later than the last"),
        (lambda: LAG.simulate(TIMES, [1, 2]), "inputs by time"),
        (lambda: LAG.simulate(TIMES, lambda t: [t, t]), "returns 2 values"),
        (lambda: LAG.simulate(TIMES, lambda t: np.emath.sqrt(0.5 - t)), "must be real"),
        (lambda: LAG.simulate(TIMES, 1, [0, 0]), "initial_state has 2"),
        (lambda: cl.BilinearSystem(-1, 1, 1, 1, 0).simulate(TIMES, 1), "E is singular"),
        (lambda: cl.BilinearSystem(-1, 1, 1, 1).simulate(TIMES, 1e3), "diverges"),
        (lambda: cl.BilinearSystem(-1, 1, 1, 1).simulate(TIMES, 1e14, [1e145]), "diverges"),
        (lambda: cl.BilinearSystem(-1, 1, 1, 1).simulate(TIMES, 1e300), "too large"),
        (lambda: LAG.simulate(TIMES, lambda t: np.sin(1e9 * t)), "pass its samples"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_fast_input_function_is_accepted_while_the_search_sees_its_periods():
    drive = simulation.from_function(np.array([0.0, 1]), lambda t: np.sin(2e5 * t), 1)
    assert np.diff(drive.stops).max() < 2 * np.pi / 2e5


@pytest.mark.parametrize(("start", "rate", "level"), [(100, 1e13, 1), (1.7e9, 1e8, 1), (1e6, 1, 1e11)])
def test_a_mode_may_be_faster_than_the_rounding_of_the_time(start, rate, level):
    response = cl.BilinearSystem(-rate, -1, rate, 1).simulate(start + np.arange(3.0), level)
    np.testing.assert_allclose(response.outputs[1:], rate * level / (rate + level), rtol=1e-6)
