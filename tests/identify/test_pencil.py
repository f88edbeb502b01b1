import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import both_time_bases, distance, measure, resonant, s

import control_loewner as cl

OMEGA = np.geomspace(0.3, 50, 24)
POINTS = 1j * np.arange(1.0, 9)


def test_the_improper_example_of_the_paper():
    points = np.arange(1.0, 9)
    pencil = cl.LoewnerPencil(points, points + 1 / (points + 1))
    assert_allclose(pencil.singular_values, [1, 5.59e-2, 6.8804e-4, 0], rtol=2e-3, atol=1e-14)
    sys = pencil.realize()
    assert (sys.nstates, sys.mcmillan_degree) == (3, 2)
    assert_allclose(sys.poles(), [-1])
    assert_allclose(sys.split()[2].ravel(), [1])


def test_the_sampled_example_of_the_paper():
    z = np.exp(1j * np.array([-0.1, 0.1, -2, 2, -1, 1, -3, 3]))
    pencil = cl.LoewnerPencil(z, z / (z - 0.5), partition=([4, 5, 6, 7], [0, 1, 2, 3]), dt=1)
    assert (pencil.loewner.shape, pencil.rank(), np.linalg.matrix_rank(pencil.loewner, 1e-12)) == ((4, 4), 2, 1)
    sys = pencil.realize().to_ss()
    assert_allclose([sys.A.item(), sys.D.item(), sys.dt], [0.5, 1, 1])


@given(st.integers(0, 10_000), st.integers(1, 3), st.integers(1, 3))
def test_sylvester_identities_and_tangential_interpolation(seed, outputs, inputs):
    rng = np.random.default_rng(seed)
    shapes = (8,), (outputs, inputs, 8), (outputs, 4), (inputs, 4)
    points, values, left, right = (rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes)
    pencil = cl.LoewnerPencil(points, values, partition="half", directions=(left, right), real=False)
    assert_allclose(pencil.shifted - pencil.loewner * pencil.right_points, pencil.V @ right, atol=1e-10)
    assert_allclose(pencil.shifted - pencil.left_points[:, None] * pencil.loewner, left.T @ pencil.W, atol=1e-10)
    miss = pencil.realize()(points, squeeze=False) - values
    assert_allclose(np.einsum("ijk,jk->ik", miss[..., :4], right), 0, atol=1e-8)
    assert_allclose(np.einsum("ijk,ik->jk", miss[..., 4:], left), 0, atol=1e-8)


@both_time_bases
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("directions", [None, "random"])
@pytest.mark.parametrize("partition", ["alternate", (range(1, 24, 2), range(0, 20, 2))])
def test_a_system_is_recovered(dt, real, directions, partition):
    true = resonant(2, 2, 3, dt=dt, feedthrough=True)
    pencil = cl.LoewnerPencil.from_frd(measure(true, OMEGA), partition=partition, directions=directions, real=real)
    sys = pencil.realize()
    assert (sys.nstates, sys.mcmillan_degree, sys.dt, np.isrealobj(sys.A)) == (6, 4, dt, real)
    assert distance(sys, true, 1.1 * OMEGA) < 1e-9


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_unit_of_frequency_does_not_matter(unit):
    x = 1j * np.geomspace(0.1, 10, 20)
    sys = cl.LoewnerPencil(unit * x, x**2 + 1 / (x + 1)).realize()
    assert sys.mcmillan_degree == 3
    assert_allclose(sys.poles(), [-unit])


def test_samples_at_dc_and_nyquist():
    data = measure(ct.tf(1, [1, -0.5], 1), np.linspace(0, np.pi, 6))
    assert_allclose(cl.LoewnerPencil.from_frd(data).realize().poles(), [0.5])


def test_a_list_of_one_response_serves_with_any_option():
    data = ct.frequency_response([1 / (s + 1)], OMEGA)
    assert cl.LoewnerPencil.from_frd(data, real=False).rank() == 1


def test_a_side_too_short_for_the_data_is_reported():
    partition = [0], range(1, 8)
    assert cl.LoewnerPencil(POINTS, 1 / (POINTS**2 + POINTS + 3), partition=partition).realize().nstates == 2
    with pytest.warns(cl.LoewnerWarning, match="misses the data"):
        cl.LoewnerPencil(POINTS, np.exp(-POINTS), partition=partition).realize()


def test_truncation():
    pencil = cl.LoewnerPencil.from_frd(measure(resonant(2), OMEGA, additive=1e-7))
    assert pencil.rank(1e-5) == 4 < pencil.rank()
    assert distance(pencil.realize(4), resonant(2), OMEGA) < 1e-5


def test_orders_out_of_reach():
    pencil = cl.LoewnerPencil(POINTS, 1 / (POINTS + 1))
    with pytest.warns(cl.LoewnerWarning, match="above the rank"):
        pencil.realize(3)
    with pytest.raises(ValueError, match="add points"):
        pencil.realize(9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": np.ones(7)}, "values has shape"),
        ({"values": np.ones((0, 1, 8))}, "values has shape"),
        ({"values": np.r_[np.ones(7), np.nan]}, r"values\[7\]"),
        ({"points": np.r_[POINTS[:7], 1j]}, "0 and 7 are duplicates"),
        ({"points": np.r_[POINTS[:7], -1j]}, "0 and 7 are conjugate"),
        ({"points": np.r_[POINTS[:7], 3]}, "point 7 is real"),
        ({"points": [1], "values": [1]}, "each side"),
        ({"partition": "odd"}, "partition must be"),
        ({"partition": ([0], [8])}, "partition must be"),
        ({"partition": ([0, 1], [1, 2])}, "both sides"),
        ({"directions": (np.ones(3), np.ones(4))}, "left directions have shape"),
        ({"directions": (np.ones(4), [1, 0, 1, 1])}, "right direction at point 2 is zero"),
        ({"real": "no"}, "True or False"),
        ({"points": 1j * np.arange(1, 6001), "values": np.ones(6000)}, "use fit"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.LoewnerPencil(**{"points": POINTS, "values": 1 / (POINTS + 1)} | change)
