import control as ct
import numpy as np
import pytest
from support import measure, resonant

import control_loewner as cl

DATA = measure(resonant(3), np.geomspace(0.1, 100, 100), proportional=0.01)


def test_a_setting_is_the_default_and_an_argument_overrules_it():
    ct.set_defaults("loewner", weights="relative", tol=0.5)
    assert cl.fit(DATA).nstates < 6
    assert cl.fit(DATA, order=6).report.weights == "relative"
    assert cl.fit(DATA, weights="uniform", tol=0.02).report.weights == "uniform"


def test_the_limit_on_the_order():
    ct.set_defaults("loewner", max_order=4)
    with pytest.warns(cl.LoewnerWarning, match="max_order") as caught:
        assert cl.fit(DATA).nstates <= 4
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="max_order"):
        cl.fit(DATA, order=6)


@pytest.mark.parametrize("name", ["progress", "max_order", "stable"])
def test_a_bad_setting_is_named(name):
    ct.set_defaults("loewner", **{name: "often"})
    with pytest.raises((TypeError, ValueError), match=name):
        cl.fit(DATA)
