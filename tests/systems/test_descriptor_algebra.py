"""Connections of a DescriptorSystem, against the same arithmetic on its values."""

import control as ct
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import inv
from numpy.testing import assert_allclose
from support import both_time_bases, resonant, s

import control_loewner as cl

X, GAIN = 0.9 + 0.3j, np.array([[1.0, 2], [0, -3]])
LAG = cl.DescriptorSystem(None, [[-1]], [1], [1], inputs="power", outputs="heat")


def descriptor(sys, form=np.array):
    return cl.DescriptorSystem(None, form(sys.A), form(sys.B), sys.C, sys.D, sys.dt)


@both_time_bases
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array], ids=["dense", "sparse"])
def test_connections_follow_their_values(dt, form):
    first, H, k = resonant(2, 2, 2, dt=dt), resonant(1, 2, 2, seed=1, dt=dt, feedthrough=True), ct.tf([2, 1], 1, dt)
    G, g, h, one = descriptor(first, form), first(X), H(X), np.eye(2)
    cases = [
        (G + H, g + h),
        (H - G, h - g),
        (2 - G + k, 2 - g + k(X)),
        (H * G * GAIN, h @ g @ GAIN),
        (GAIN * G * k, GAIN @ g * k(X)),
        (k * G / 4, k(X) * g / 4),
        (G**-2, inv(g @ g)),
        (H / G, h @ inv(g)),
        (G.feedback(), g @ inv(one + g)),
        ((G**-1).feedback(H, 1), inv(g - h)),
        (ct.feedback(G, k), g @ inv(one + k(X) * g)),
    ]
    for found, true in cases:
        assert (found.dt, scipy.sparse.issparse(found.A)) == (dt, form is not np.array)
        assert_allclose(found(X), true, rtol=1e-8)
    assert_allclose((G**-1 * G).to_ss()(X), one, atol=1e-8)
    omega = [1.0, 10.0, 30.0]
    assert_allclose(G.frequency_response(omega).frdata, first.frequency_response(omega).frdata)


def test_a_loop_round_a_tall_system():
    forward, back = resonant(1, 3, 2, feedthrough=True), resonant(1, 2, 3, seed=1, feedthrough=True)
    assert_allclose(descriptor(forward).feedback(back)(X), forward.feedback(back)(X))


def test_a_loop_may_be_improper():
    closed = (LAG - 1).feedback()
    assert_allclose(closed.split()[2], [[[-1]]])


def test_a_sparse_product_stays_small():
    ones = np.ones(2000)
    sys = cl.DescriptorSystem(None, scipy.sparse.diags_array(-np.arange(1.0, 2001)), ones, ones)
    assert (sys * sys).A.nnz < 10_000


def test_labels_are_kept(tmp_path):
    cl.save(tmp_path / "loop.npz", (2 * LAG + 1).feedback())
    loop = cl.load(tmp_path / "loop.npz")
    for sys in (loop, loop.to_ss(), loop.to_tf(), loop.frequency_response()):
        assert (sys.input_labels, sys.output_labels) == (["power"], ["heat"])


def test_with_a_delay_the_result_has_one():
    late = cl.DelaySystem.from_system(1 / (s + 2), 1)
    a, b = LAG(X), late(X)
    for found, true in [
        (LAG * late, a * b),
        (LAG - late, a - b),
        (late / LAG, b / a),
        (LAG.feedback(late), a / (1 + a * b)),
    ]:
        assert isinstance(found, cl.DelaySystem)
        assert found(X) == pytest.approx(true)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: (0.3 * LAG - LAG * 0.1 * 3) ** -1, "singular at every frequency"),
        (lambda: (LAG * np.ones((2, 2))) ** -1, "singular at every frequency"),
        (lambda: (LAG * np.ones((2, 1))) ** -1, "must be square"),
        (lambda: LAG.feedback(s + 1, 1), "no solution"),
        (lambda: LAG * GAIN * np.ones((3, 3)), "cannot be multiplied"),
        (lambda: LAG * GAIN + np.ones((3, 3)), "cannot be added"),
        (lambda: LAG + ct.tf(1, [1, 0], 0.1), "time bases differ"),
        (lambda: LAG * np.nan, "not a finite number"),
        (lambda: descriptor(resonant(1, dt=0.01)).frequency_response([400]), "Nyquist"),
    ],
)
def test_bad_connections(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_feedforward_of_a_slow_plant_is_a_state_space_that_python_control_can_evaluate():
    rate, plant = 1e-4, ct.ss(ct.tf(1, np.poly(-np.arange(1, 8))))
    slow = cl.DescriptorSystem(None, rate * plant.A, rate * plant.B, plant.C)
    feedforward = slow**-1 * ct.tf(1, [0.1 / rate, 1]) ** 7
    x = rate * np.array([0.3j, 2j])
    assert_allclose(feedforward.to_ss()(x), feedforward(x), rtol=1e-8)


def test_the_polynomials_keep_their_digits_beside_a_far_pole():
    admittance = 3e-6 + 2 / (s + 12) + 0.1 / (s + 0.08) + 0.01 / (s**2 + 0.03 * s + 0.05)
    x = 1j * np.geomspace(0.01, 100, 5)
    assert_allclose(((LAG**0 * admittance) ** -1).to_tf()(x), 1 / admittance(x), rtol=1e-8)
