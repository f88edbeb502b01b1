"""The stand-ins are what their docstrings say."""

import numpy as np
import pytest
import scipy.sparse

import control_loewner as cl


def test_the_gust_model():
    sys = cl.plants.gust_load()
    assert np.count_nonzero(sys.E.diagonal()) == sys.nstates - 2
    assert [delay for delay, _ in sys.state_delays + sys.output_delays] == [0.05, 0.12, 0.04]
    assert np.linalg.eigvals(sys.A.toarray()[:499, :499]).real.max() < 0


def test_the_channel_agrees_with_its_discretised_equations():
    """Depths at the centres of cells and flows at their edges, with the constants of the docstring."""
    cells, step, alpha = 600, 5.0, 9.81 * 2 - 1
    friction, lift = 2 * 9.81 * 4e-4, 9.81 * 4e-4 * (10 / 3 - 16 / 42)

    def band(entries, offsets, shape):
        return scipy.sparse.diags_array(entries, offsets=offsets, shape=shape).tocsc()

    flows = scipy.sparse.vstack(
        [
            band([1 / 10 / step, -1 / 10 / step], [0, 1], (cells, cells + 1)),
            band([1 / step, -friction, -1 / step], [0, 1, 2], (cells - 1, cells + 1)),
        ]
    ).tocsc()
    push = 10 * band([alpha / step + lift / 2, -alpha / step + lift / 2], [0, 1], (cells - 1, cells))
    A = scipy.sparse.hstack([scipy.sparse.vstack([scipy.sparse.csc_array((cells, cells)), push]), flows[:, 1:-1]])
    gauge = np.isin(np.arange(2 * cells - 1), [399, 400]) / 2
    points = 1j * np.geomspace(1e-6, 0.02, 15)
    expected = cl.DescriptorSystem(None, A, flows[:, [0, cells]], gauge)(points)
    np.testing.assert_allclose(cl.plants.open_channel()(points), expected, rtol=5e-3)


def test_the_channel_stores_what_flows_in():
    assert 1e-9j * cl.plants.open_channel(1500.0)(1e-9j).sum() == pytest.approx(0, abs=1e-9)


def test_the_plate_converges_with_its_mesh():
    coarse, fine = (cl.plants.heated_plate(side)(10j) for side in (49, 99))
    assert coarse == pytest.approx(fine, rel=0.25)
