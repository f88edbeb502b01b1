import sys

import control as ct
import numpy as np
import pytest
from support import measure, s

import control_loewner as cl
from control_loewner._identify import methods

DATA = measure(1 / (s + 1), np.geomspace(0.1, 10, 12), inputs="force")


@pytest.fixture(autouse=True)
def empty_table(monkeypatch):
    monkeypatch.setattr(methods, "_registered", {})


def test_a_method_gets_sorted_data_and_the_changed_options():
    seen = {}

    def mine(frd, **options):
        seen.update(options, omega=frd.omega.tolist())
        return ct.ss(-1, 1, 1, 0)

    cl.register_method("mine", mine)
    model = cl.fit(1 / (s + 1), [3, 1, 2], method="mine", order=1, weights=[30, 10, 20], colour="red")
    assert seen.pop("weights").tolist() == [10, 20, 30]
    assert seen == {"omega": [1, 2, 3], "order": 1, "colour": "red"}
    assert model.report.error < 1e-14
    assert model.report.method == "mine" in cl.fit_methods()


@pytest.mark.parametrize(
    ("result", "message"),
    [(None, "must return a StateSpace"), (ct.ss([], [], [], np.eye(2)), "shape"), (ct.ss(0, 1, 1, 0, 1), "time bases")],
)
def test_a_wrong_result_is_refused(result, message):
    cl.register_method("mine", lambda frd: result)
    with pytest.raises((TypeError, ValueError), match=message):
        cl.fit(DATA, method="mine")


def test_bad_registrations():
    with pytest.raises(ValueError, match="built-in"):
        cl.register_method("loewner", print)
    with pytest.raises(TypeError, match="a name and a function"):
        cl.register_method("mine", 3)
    with pytest.raises(ValueError, match="'loewner', 'aaa'"):
        cl.fit(DATA, method="vector")


def test_entry_points_load_only_when_asked_for(tmp_path, monkeypatch):
    (tmp_path / "lag_plugin.py").write_text("import control\ndef fit(frd):\n    return control.ss(-1, 1, 1, 0)\n")
    info = tmp_path / "lag_plugin-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: lag-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{methods.ENTRY_POINTS}]\nlag = lag_plugin:fit\nbroken = lag_plugin:no\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert {"lag", "broken"} <= set(cl.fit_methods())
    assert "lag_plugin" not in sys.modules
    assert cl.fit(DATA, method="lag").input_labels == ["force"]
    with pytest.raises(ValueError, match="does not load"):
        cl.fit(DATA, method="broken")
    del sys.modules["lag_plugin"]


def test_register_adds_the_method_and_importing_does_not():
    assert not hasattr(ct.FrequencyResponseData, "fit")
    cl.register()
    cl.register()
    assert DATA.fit(method="loewner").nstates == 1
    ct.FrequencyResponseData.fit = print
    with pytest.warns(cl.LoewnerWarning, match="another fit method"):
        cl.register()
