"""`save` and `load`. The files in fixtures/ are of format version 1, and must never be written again."""

import copy
import dataclasses
import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import measure, s

import control_loewner as cl

FIXTURES = Path(__file__).parent / "fixtures"
OMEGA, LAG = np.geomspace(0.02, 50, 24), ct.ss([[-2.0]], [[1.0]], [[2.0]], 0)
ONE, DRIVE = np.eye(1), np.random.default_rng(0).normal(size=64)
BILINEAR = cl.BilinearSystem(-2 * ONE, 0.5 * ONE, ONE, 2 * ONE)
REFERENCE = 1 / (s / 2 + 1)


def echo():
    return ct.forced_response(ct.ss(0.5, 1, 0.5, 0, 0.1), inputs=DRIVE)


#: How each is made, and the value at 1j of what the fixture holds.
MODELS = {
    "state_space": (lambda: ct.ss(LAG, inputs="débit", outputs="温度", states="θ", name="tank"), 2 / (2 + 1j)),
    "static": (lambda: ct.ss([], [], [], [[3.0, 4.0]], None), 3),
    "transfer": (lambda: ct.tf([[[1], [1, 2]]], [[[1, -0.5], [1, 0]]], True), 1 / (1j - 0.5)),
    "frd": (lambda: ct.frd([1j, 2], [1, 2], dt=0.1, outputs="Ω"), 1j),
    "descriptor": (lambda: cl.DescriptorSystem(ONE, (-2 + 1j) * ONE, ONE, ONE), 0.5),
    "sparse": (lambda: cl.DescriptorSystem(scipy.sparse.eye(2), -scipy.sparse.eye(2), [[1], [1]], [[1, 1]]), 1 - 1j),
    "delay": (
        lambda: cl.DelaySystem(ONE, -2 * ONE, ONE, ONE, state_delays=[(1.0, -ONE)]),
        1 / (2 + 1j + np.exp(-1j)),
    ),
    "bilinear": (lambda: BILINEAR, 2 / (2 + 1j)),
    "fit": (lambda: cl.fit(measure(LAG, OMEGA)), 2 / (2 + 1j)),
    "fit_adaptive": (lambda: cl.fit_adaptive(LAG, (0.1, 10)), 2 / (2 + 1j)),
    "fit_time": (lambda: cl.fit_time(echo()), 0.5 / (1j - 0.5)),
    "fit_impulse": (lambda: cl.fit_impulse(np.r_[0, 0.5 ** np.arange(1, 20)]), 0.5 / (1j - 0.5)),
    "fit_bilinear": (lambda: cl.fit_bilinear(BILINEAR, OMEGA[::4]), 2 / (2 + 1j)),
    "fit_parametric": (
        lambda: cl.fit_parametric([measure(p / (s + p), OMEGA[::2]) for p in range(1, 7)], np.arange(1.0, 7)),
        2 / (2 + 1j),
    ),
    "estimate_frd": (lambda: cl.estimate_frd(np.tile(3 * DRIVE[:16], 4), np.tile(DRIVE[:16], 4), dt=1, period=16), 3),
    "stabilize": (lambda: cl.stabilize(LAG + 1 / (s - 1), method="h2"), 2 / (2 + 1j)),
    "achievable_reference": (lambda: cl.achievable_reference(LAG, REFERENCE), 2 / (2 + 1j)),
    "lddc": (lambda: cl.lddc(measure(LAG, OMEGA), REFERENCE), 1 - 2j),
    "tune": (lambda: cl.tune(LAG, "pi", w1=(s / 2 + 1) / (s + 0.01), w2=0.5), None),
}


def assert_same(found, true):
    if isinstance(true, np.ndarray) and true.dtype == object:
        assert_same(found.tolist(), true.tolist())
    elif isinstance(true, np.ndarray):
        assert (found.shape, found.dtype) == (true.shape, true.dtype)
        np.testing.assert_array_equal(found, true)
    elif scipy.sparse.issparse(true):
        assert_same(found.toarray(), true.toarray())
    elif isinstance(true, list | tuple):
        assert isinstance(found, list) == isinstance(true, list)
        for pair in zip(found, true, strict=True):
            assert_same(*pair)
    elif isinstance(true, dict):
        assert_same(list(found.items()), list(true.items()))
    elif dataclasses.is_dataclass(true):
        assert type(found) is type(true)
        for field in dataclasses.fields(true):
            assert_same(getattr(found, field.name), getattr(true, field.name))
    elif hasattr(true, "noutputs"):
        assert isinstance(found, type(true))
        names = [*"ABCDEN", "num_list", "den_list", "frdata", "omega", "dt", "report", "variance", "coherence"]
        for name in (*names, "input_labels", "output_labels", "state_labels", "state_delays"):
            assert_same(getattr(found, name, None), getattr(true, name, None))
    else:
        np.testing.assert_equal(found, true)
        assert isinstance(found, bool) == isinstance(true, bool | np.bool_)


def value_of(model):
    if isinstance(model, ct.FrequencyResponseData):
        return model.frdata.flat[0]
    if isinstance(model, cl.BilinearSystem):
        return np.ravel(model.transfer(1j))[0]
    return np.ravel(model(1j, 2.0) if hasattr(model, "parameter_order") else model(1j))[0]


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
@pytest.mark.parametrize("name", MODELS)
def test_round_trip(tmp_path, name):
    model = MODELS[name][0]()
    for path in (tmp_path / "model.npz", tmp_path / "model.mat"):
        cl.save(path, model)
        loaded = cl.load(path)
        assert_same(loaded, model)
        assert str(getattr(loaded, "report", None)) == str(getattr(model, "report", None))


def attached(model, **attributes):
    vars(model).update(attributes)
    return model


NOTES = {
    "gain": 1 - 2j,
    (1, "a"): [None, np.float32(0.1), np.nan],
    2: (np.array([complex(1, np.nan), complex(0, np.inf)]), np.zeros((0, 3), bool), np.array(2**63, np.uint64)),
}
ODD = {
    "twin labels": lambda: ct.ss(-np.eye(2), np.ones((2, 3)), [[1, 2]], 0, inputs=["f", "f", "g"], states=["x", "x"]),
    "odd labels": lambda: ct.tf([[[1], [2], [3]]], [[[1, 1]] * 3], inputs=["", "a\0\n", "\U0001f321 '"]),
    "derived name": lambda: ct.tf(1, [1, 1], display_format="zpk").sample(0.1),
    "params": lambda: ct.ss(*ct.ssdata(LAG), params=NOTES),
    "response": lambda: ct.frequency_response(LAG, OMEGA, squeeze=False),
    "singular values": lambda: ct.singular_values_response(LAG, OMEGA),
    "smooth": lambda: ct.frd(LAG, OMEGA, smooth=True),
    "own attributes": lambda: attached(cl.DescriptorSystem(None, -1, 1, 1), rig="B", notes=NOTES, source=LAG),
    "moved report": lambda: attached(ct.tf(1, [1, 1]), report=cl.load(FIXTURES / "fit.npz").report),
}


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_every_attribute_comes_back(tmp_path, name, ending):
    model = ODD[name]()
    cl.save(path := tmp_path / f"odd.{ending}", model)
    for loaded in (cl.load(path), copy.deepcopy(cl.load(path))):
        for key, value in vars(model).items():
            is_serial_number = key == "name" and value.endswith("]")
            if key not in ("updfcn", "outfcn", "_ifunc", "_current_params") and not is_serial_number:
                assert_same(vars(loaded)[key], value)
        if name == "smooth":
            assert loaded.eval(1.234) == model.eval(1.234)


def test_an_interconnection_is_saved_as_its_system(tmp_path):
    joined = ct.interconnect([ct.ss(LAG, inputs="u", outputs="y", name="lag")], inputs="u", outputs="y")
    cl.save(tmp_path / "joined.npz", joined)
    loaded = pickle.loads(pickle.dumps(cl.load(tmp_path / "joined.npz")))
    assert (loaded(1j), loaded.state_labels, hasattr(loaded, "syslist")) == (LAG(1j), ["lag_x[0]"], False)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"params": {"law": abs}}, "cannot be saved, in params"),
        ({"weights": np.ma.masked_equal([1, 2], 2)}, "MaskedArray"),
        ({"B": np.ones((2, 1))}, "could not be loaded"),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, attributes, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        cl.save(tmp_path / "lag.npz", attached(LAG.copy(), **attributes))
    assert not list(tmp_path.iterdir())


def test_what_is_too_large_to_load_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("control_loewner._files.archive.store.MAX_BYTES", 50_000)
    with pytest.raises(ValueError, match="not written.*size limit"):
        cl.save(tmp_path / "large.mat", cl.DescriptorSystem(None, -np.eye(100), np.ones(100), np.ones(100)))


@pytest.mark.parametrize("name", [*(f"{name}.npz" for name in MODELS), "fit.mat"])
def test_version_1_still_loads(name):
    model, value = cl.load(FIXTURES / name), MODELS[name[:-4]][1]
    if value is None:
        value = model.report.parameters["kp"] + model.report.parameters["ki"] / 1j
    assert value_of(model) == pytest.approx(value, rel=1e-6)
    if name.startswith(("fit", "stabilize", "achievable", "lddc", "tune")):
        assert model.report.order == 1
        assert "order" in str(model.report) or "state" in str(model.report)


def test_matlab_finds_its_own_names(tmp_path):
    cl.save(tmp_path / "lag.mat", ct.ss(0.5, 1, 2, 0, True, outputs="level"))
    stored = scipy.io.loadmat(tmp_path / "lag.mat", simplify_cells=True)
    assert [stored[name] for name in ("A", "B", "C", "D", "Ts", "OutputName")] == [0.5, 1, 2, 0, -1, "level"]


@pytest.mark.parametrize("name", ["fit.npz", "fit.mat"])
def test_damage_is_noticed_or_harmless(tmp_path, name):
    whole, path, true = (FIXTURES / name).read_bytes(), tmp_path / name, cl.load(FIXTURES / name)
    refusals = []
    for k in range(1, len(whole), len(whole) // 25):
        for content in (whole[:k], whole[:k] + bytes([whole[k] ^ 0x55]) + whole[k + 1 :]):
            path.write_bytes(content)
            try:
                assert_same(cl.load(path), true)
            except ValueError as error:
                refusals.append(str(error))
    assert len(refusals) > 25
    assert all(name in refusal for refusal in refusals)


@pytest.mark.parametrize("name", ["new.npz", "new.mat"])
def test_a_newer_file(tmp_path, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr("control_loewner._files.archive.store.FORMAT_VERSION", 2)
        cl.save(tmp_path / name, LAG)
    with pytest.raises(ValueError, match="version 2.*newer"):
        cl.load(tmp_path / name)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("no space left")

    cl.save(path := tmp_path / "lag.npz", LAG)
    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="no space"):
        cl.save(path, 2 * LAG)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_saving_again_keeps_the_permissions(tmp_path):
    cl.save(path := tmp_path / "lag.npz", LAG)
    path.chmod(0o600)
    before = path.stat().st_mode
    cl.save(path, LAG)
    assert path.stat().st_mode == before


def test_each_reader_points_to_the_other(tmp_path):
    assert cl.read_frd(FIXTURES / "frd.npz").output_labels == ["Ω"]
    with pytest.raises(ValueError, match="use load"):
        cl.read_frd(FIXTURES / "fit.mat")
    np.savez(tmp_path / "plain.npz", omega=OMEGA)
    with pytest.raises(ValueError, match="use read_frd"):
        cl.load(tmp_path / "plain.npz")


def test_bad_arguments(tmp_path):
    with pytest.raises(TypeError, match="order is"):
        cl.save(LAG, "lag.npz")
    with pytest.raises(TypeError, match="ndarray"):
        cl.save(tmp_path / "lag.npz", ONE)
    with pytest.raises(ValueError, match="must end in"):
        cl.save(tmp_path / "lag.txt", LAG)
    with pytest.raises(FileNotFoundError, match="no folder"):
        cl.save(tmp_path / "absent" / "lag.npz", LAG)
