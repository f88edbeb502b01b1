"""pyMOR models as sources: a mock with pyMOR's interface, and pyMOR itself where it is installed."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import both_time_bases, distance, resonant

import control_loewner as cl

OMEGA = np.geomspace(0.1, 100, 30)


def mock(sys, **parameters):
    def eval_tf(s, mu=None):
        return sys(s, squeeze=False)

    transfer = SimpleNamespace(eval_tf=eval_tf, sampling_time=float(sys.dt), parameters=parameters)
    return SimpleNamespace(transfer_function=transfer)


@both_time_bases
def test_a_model_or_its_transfer_function_is_a_source(dt):
    true = resonant(2, 3, 2, dt=dt)
    for source in (mock(true), mock(true).transfer_function):
        for found in (cl.fit(cl.sample(source, OMEGA)), cl.fit(source, OMEGA), cl.fit_adaptive(source, (0.1, 100))):
            assert found.dt == dt
            assert distance(found, true, OMEGA) < 1e-6


def test_parameters_need_values():
    with pytest.raises(ValueError, match=r"no values for diffusion.*eval_tf\(s, mu=values\) with dt=0.01"):
        cl.sample(mock(resonant(1, dt=0.01), diffusion=1), OMEGA)


def test_a_checkpoint_knows_its_model(tmp_path):
    path = tmp_path / "samples.txt"
    first, again = (cl.sample(mock(resonant(1)), OMEGA, resume=path) for _ in range(2))
    np.testing.assert_array_equal(first.frdata, again.frdata)
    with pytest.raises(ValueError, match="model"):
        cl.sample(mock(resonant(2)), OMEGA, resume=path)


def test_pymor_itself():
    iosys = pytest.importorskip("pymor.models.iosys")
    wrap = pytest.importorskip("pymor.operators.numpy").NumpyMatrixOperator
    one, s = np.eye(1), 1j * OMEGA
    cases = [
        (iosys.LTIModel.from_matrices(-one, one, one, one, 2 * one), 1 / (2 * s + 1) + 1),
        (iosys.LTIModel.from_matrices(one / 2, one, one, sampling_time=0.01), 1 / (np.exp(0.01 * s) - 0.5)),
        (iosys.SecondOrderModel.from_matrices(one, one, 4 * one, one, one), 1 / (s**2 + s + 4)),
        (
            iosys.LinearDelayModel(wrap(-one), (wrap(one / 2),), (2,), wrap(one), wrap(one)),
            1 / (s + 1 - np.exp(-2 * s) / 2),
        ),
    ]
    for model, true in cases:
        np.testing.assert_allclose(cl.sample(model, OMEGA).frdata[0, 0], true)
