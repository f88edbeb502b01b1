"""`hinfstruct`: the optimum where it is known, and a gamma that is true."""

import control as ct
import numpy as np
import pytest
from compleib import generalised
from support import is_stable, values

import control_loewner as cl

# An undamped mass with its position as the error, and its velocity measured with noise. The control is free: singular.
MASS = ct.ss([[0, 1], [-1, 0]], [[0, 0, 0], [1, 0, 1]], np.eye(2), [[0, 0, 0], [0, 1, 0]])


def peak(plant, controller):
    closed = plant.lft(controller)
    if not is_stable(closed):
        return np.inf
    omega = np.geomspace(1e-3, np.pi / plant.dt if plant.dt else 1e4, 2000)
    return np.linalg.norm(values(closed, omega), 2, axis=(0, 1)).max()


@pytest.mark.parametrize(("dt", "direct"), [(0, 0), (0.2, -0.3)], ids=["continuous", "discrete with D22"])
def test_a_static_gain_is_optimal(dt, direct):
    plant = ct.ss(MASS.A, MASS.B, MASS.C, MASS.D + np.outer([0, 1], [0, 0, direct]))
    plant = plant.sample(dt) if dt else plant
    controller = cl.hinfstruct(plant, 1, 1, 0)
    assert (controller.dt, controller.nstates) == (dt, 0)
    assert controller.report.gamma == pytest.approx(peak(plant, controller), rel=1e-4)
    assert min(peak(plant, 0.98 * controller), peak(plant, 1.02 * controller)) > controller.report.gamma


def test_an_estimator_has_no_loop():
    # z = x - u and y = x + n: with K = 1/2 the error at DC is as small as any filter makes it.
    plant = ct.ss(-1, [[1, 0, 0]], [[1], [1]], [[0, 0, -1], [0, 1, 0]])
    assert cl.hinfstruct(plant, 1, 1, 0).report.gamma == pytest.approx(0.5**0.5, rel=1e-4)


def chain(length):
    """Integrators in a row, with noise on the last one's measurement."""
    B, C = np.eye(length)[:, -1:], np.eye(length)[:1]
    B, C = np.hstack([B, 0 * B, B]), np.vstack([C, 0 * C, C])
    return ct.ss(np.eye(length, k=1), B, C, [[0, 0, 0], [0, 0, 1], [0, 1, 0]])


def test_the_error_blames_the_structure_or_the_plant():
    with pytest.raises(ValueError, match="choose a richer one"):
        cl.hinfstruct(chain(2), 1, 1, 0)
    with pytest.raises(ValueError, match="not stabilisable"):
        cl.hinfstruct(ct.ss(np.diag([1, -1]), [[1, 0], [1, 1]], [[1, 1], [1, 1]], 0), 1, 1, 0)


@pytest.mark.slow
def test_one_state_fewer_than_the_plant_has_reaches_the_full_order_optimum():
    controller = cl.hinfstruct(chain(4), 1, 1, 3)
    assert controller.report.gamma == pytest.approx(peak(chain(4), controller), rel=1e-3)
    assert controller.report.gamma < cl.hinfsyn(chain(4), 1, 1).report.gamma


@pytest.mark.slow
@pytest.mark.parametrize("name", ["AC15", "DLR2"])
def test_the_published_values_are_met(name, public_data):
    stored = np.load(public_data / "compleib" / "plants.npz")
    assert cl.hinfstruct(*generalised(stored, name), 0).report.gamma < 1.005 * stored[f"{name}_published"].min()
