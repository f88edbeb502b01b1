"""Sampling: every kind of model, every kind of executor, and runs that break off."""

import pickle
import threading
import warnings
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import control as ct
import numpy as np
import pytest
import scipy.sparse
from support import both_time_bases, resonant, values

import control_loewner as cl
from control_loewner._identify.sampling import parallel
from control_loewner._numerics.linalg import lu as resolvent

OMEGA = np.geomspace(0.1, 100, 12)


def lag(s):
    return 1 / (s + 1)


class Remote(Executor):
    """Three workers that share no memory with the caller. It counts the tasks that carried the model."""

    _max_workers = 3

    def __init__(self):
        self.memories, self.tasks, self.deliveries = [{}, {}, {}], 0, 0

    def submit(self, function, *arguments):
        arguments, future = pickle.loads(pickle.dumps(arguments)), Future()
        self.deliveries += arguments[1] is not None
        # A task with the model goes to a worker that is idle for want of it.
        lacking = [memory for memory in self.memories if not memory and arguments[1]]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(parallel, "_own", {})
            patch.setattr(parallel, "_received", lacking[0] if lacking else self.memories[self.tasks % 3])
            future.set_result(function(*arguments))
        self.tasks += 1
        return future


@both_time_bases
@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_a_sparse_model_agrees_with_its_dense_twin(shape, dt):
    true = resonant(3, *shape, dt=dt, feedthrough=True)
    sparse = cl.DescriptorSystem(None, *map(scipy.sparse.csr_array, (true.A, true.B, true.C)), true.D, dt)
    data = cl.sample(sparse, OMEGA[::-1])
    assert data.dt == dt
    np.testing.assert_array_equal(data.omega, OMEGA)
    np.testing.assert_allclose(data.frdata, values(true, OMEGA), rtol=1e-9)


def test_one_factorisation_a_frequency_from_the_side_with_fewer_ports(monkeypatch):
    solves, solve = [], resolvent.LUFactors.solve
    monkeypatch.setattr(
        resolvent.LUFactors, "solve", lambda self, right, **how: solves.append(right.shape) or solve(self, right, **how)
    )
    plate = cl.plants.heated_plate(10)
    cl.sample(cl.DescriptorSystem(None, plate.A, np.ones((100, 7)), plate.C), OMEGA)
    assert solves == [(100, 1)] * len(OMEGA)


@pytest.mark.parametrize(
    "function",
    [lag, lambda s: 1 / (complex(s) + 1), lambda s: 1 / (s[:] + 1), lambda s: np.linalg.inv([[s + 1]])],
    ids=["either", "numbers only", "arrays only", "matrix"],
)
def test_functions_of_every_habit(function):
    np.testing.assert_allclose(cl.sample(function, OMEGA).frdata.ravel(), lag(1j * OMEGA))


def test_a_system_keeps_its_labels():
    assert cl.sample(ct.tf(1, [1, 1], outputs="level"), OMEGA).output_labels == ["level"]


def test_threads_take_a_closure():
    asked = []
    with ThreadPoolExecutor(2) as pool:
        data = cl.sample(lambda s: asked.append(s) or lag(s), OMEGA, executor=pool)
    assert len(asked) == len(OMEGA)
    np.testing.assert_allclose(data.frdata.ravel(), lag(1j * OMEGA))


def test_the_model_goes_to_each_worker_once():
    remote, plate = Remote(), cl.plants.heated_plate(10)
    model = cl.fit_adaptive(plate, (1, 1e3), executor=remote)
    assert remote.tasks > model.report.evaluations > 3 * remote.deliveries
    assert remote.deliveries == 3


def test_worker_processes():
    plate = cl.plants.heated_plate(10)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        np.testing.assert_allclose(cl.sample(plate, OMEGA, executor=pool).frdata, plate(1j * OMEGA, squeeze=False))


@pytest.mark.slow
def test_a_dask_cluster_on_loopback():
    distributed, plate = pytest.importorskip("distributed"), cl.plants.heated_plate(10)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        model = cl.fit_adaptive(plate, (1, 1e3), executor=client.get_executor())
        with pytest.raises(ValueError, match="omega = 0 rad/s"):
            cl.sample(lambda s: 1 / complex(s), [0, 1], executor=client.get_executor())
        with pytest.raises(TypeError, match="get_executor"):
            cl.sample(plate, OMEGA, executor=client)
    np.testing.assert_allclose(model(1j * OMEGA[4:]), plate(1j * OMEGA[4:]), rtol=1e-4)


@pytest.mark.parametrize("fault", [RuntimeError("no licence"), KeyboardInterrupt()])
def test_a_run_goes_on_from_what_was_finished(fault):
    asked, broken = [], True

    def plant(s):
        asked.append(complex(s))
        if broken and len(asked) == 6:
            raise fault
        return lag(s)

    with pytest.raises((ValueError, KeyboardInterrupt)) as caught:
        cl.sample(plant, OMEGA)
    assert isinstance(fault, KeyboardInterrupt) or f"{OMEGA[5]:.8g} rad/s (RuntimeError: no licence" in str(
        caught.value
    )
    broken = False
    data = cl.sample(plant, OMEGA, resume=caught.value.finished)
    assert len(asked) == len(OMEGA) + 1
    np.testing.assert_allclose(data.frdata.ravel(), lag(1j * OMEGA))


def test_a_file_of_samples_survives_a_torn_line_and_knows_its_model(tmp_path, monkeypatch):
    path, plate = tmp_path / "run.txt", cl.plants.heated_plate(10)
    first = cl.sample(plate, OMEGA, resume=path)
    path.write_text(path.read_text()[:-9])
    np.testing.assert_array_equal(cl.sample(plate, OMEGA, resume=path).frdata, first.frdata)
    monkeypatch.setattr(cl.DescriptorSystem, "value_at", lambda *arguments: pytest.fail("evaluated again"))
    np.testing.assert_array_equal(cl.sample(plate, OMEGA, resume=path).frdata, first.frdata)
    before = path.read_text()
    with pytest.raises(ValueError, match="another model"):
        cl.sample(cl.plants.heated_plate(11), OMEGA, resume=path)
    assert path.read_text() == before


def lag_of(pole):
    return lambda s: 1 / (s + pole)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        [cl.DelaySystem(None, -1, 1, 1, **{role: {0.5: -0.4}}) for role in ("state_delays", "input_delays")],
        (ct.tf([1, 2], [3, 4, 5]), ct.tf([1], [2, 3, 4, 5])),
        (ct.ss([], [], [], [[1, 2]]), ct.ss([], [], [], [[1], [2]])),
        (ct.tf(1, [1, 0.5], 0.01), ct.tf(1, [1, 0.5], 0.02)),
        (lag_of(1), lag_of(1.00001)),
        (lag, lambda s: [[lag(s), lag(s)]]),
        (lag, ct.tf(1, [1, 2])),
    ],
    ids=["role", "split", "shape", "period", "closure", "ports", "kind"],
)
def test_a_file_of_samples_answers_for_no_other_model(tmp_path, first, second):
    path = tmp_path / "run.txt"
    data = cl.sample(first, OMEGA, resume=path)
    with pytest.raises(ValueError, match="another model") as caught:
        cl.sample(second, OMEGA, resume=path)
    assert not hasattr(caught.value, "finished")
    np.testing.assert_array_equal(cl.sample(first, OMEGA, resume=path).frdata, data.frdata)


@pytest.mark.parametrize(("noise", "checks"), [(0, 3), (0.01, 6)])
def test_a_function_shows_that_the_file_is_its_own(tmp_path, noise, checks):
    path, asked, rng = tmp_path / "run.txt", [], np.random.default_rng(0)

    def rig(s, gain=1):
        asked.append(s)
        return gain * lag(s) * (1 + noise * rng.normal())

    cl.sample(rig, OMEGA[:8], resume=path)
    cl.sample(rig, OMEGA, resume=path)
    assert len(asked) == len(OMEGA) + checks
    with pytest.raises(ValueError, match="another model"):
        cl.sample(lambda s: rig(s, 2), OMEGA, resume=path)


def test_a_file_of_version_1_is_checked_by_its_values(tmp_path):
    path = tmp_path / "run.txt"
    path.write_text('{"control_loewner_samples": 1, "model": "0f, dt=0"}\n[1.0, [[0.5]], [[-0.5]]]\n')
    with pytest.raises(ValueError, match="another model"):
        cl.sample(ct.tf(1, [1, 2]), [1, 2], resume=path)
    cl.sample(ct.tf(1, [1, 1]), [1, 2], resume=path)
    assert len(path.read_text().splitlines()) == 3


@pytest.mark.parametrize("cancel", [True, False])
def test_an_executor_that_is_shut_down_ends_the_call(cancel):
    release = threading.Event()

    class Closing(ThreadPoolExecutor):
        """Its one thread is held up, so the second task is still in the queue when it shuts down."""

        num_workers, tasks = 3, 0

        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.tasks += 1
            if self.tasks == 2:
                self.shutdown(wait=False, cancel_futures=cancel)
                release.set()
            return future

    with pytest.raises(CancelledError, match="shut down") as caught:
        cl.sample(lambda s: release.wait(10) and lag(s), OMEGA, executor=Closing(1))
    assert cancel or list(caught.value.finished) == OMEGA[:2].tolist()


def test_evaluation_leaves_the_warning_filters_alone(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        with pytest.raises(ValueError, match="that is a pole"):
            cl.sample(cl.DescriptorSystem(None, [[0]], [[1]], [[1]]), [1, 0])


@pytest.mark.parametrize(
    ("model", "omega", "message"),
    [
        (cl.DescriptorSystem(None, [[0]], [[1]], [[1]]), [0, 1], "omega = 0 rad/s .that is a pole"),
        (lambda s: np.where(s == 2j, np.nan, s), [1, 2, 3], "omega = 2 rad/s .it is not finite"),
        (ct.tf(1, [1, 0.5], 0.1), [1, 40], "Nyquist"),
        ("plant.csv", [1], "linear system or a function"),
    ],
)
def test_failures_are_named(model, omega, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cl.sample(model, omega)
