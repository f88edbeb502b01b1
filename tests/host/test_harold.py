"""harold's systems, in and out."""

import control as ct
import numpy as np
import pytest
from support import measure, resonant, s, values

import control_loewner as cl

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
OMEGA, PLANT, REFERENCE = np.geomspace(0.02, 25, 40), 2 / (s**2 + 3 * s + 2), 1 / (s + 1) ** 2
CONTROLLER, WEIGHT = (s + 1) / (2 * s), (s / 2 + 1) / (s + 0.01)
SYSTEMS = {
    "state": resonant(1, feedthrough=True),
    "state, MIMO, discrete": resonant(2, 2, 3, dt=0.1),
    "state, static": ct.ss([], [], [], [[1.0, 2.0], [3.0, 4.0]], 0),
    "state, static, discrete": ct.ss([], [], [], 2.0, 0.1),
    "transfer": PLANT,
    "transfer, discrete": ct.tf([1, 0], [1, -0.5], 0.1),
    "transfer, row": ct.tf([[[1], [2, 1]]], [[[1, 1], [1, 3]]]),
    "transfer, column": ct.tf([[[1]], [[2, 1]]], [[[1, 1]], [[1, 3]]]),
    "transfer, with a zero entry": ct.tf([[[1], [0]], [[2], [1, 0]]], [[[1, 1], [1]], [[1], [1, 2]]]),
    "transfer, static": ct.tf(3, 2, 0),
    "transfer, static, MIMO": ct.tf([[[1], [2]]], [[[2], [1]]], 0),
}
#: Each call, with `given` applied to every system in it, as numbers to compare.
CALLS = {
    "fit": lambda given: cl.fit(given(PLANT), OMEGA)(1j),
    "fit_adaptive": lambda given: cl.fit_adaptive(given(PLANT), (0.1, 10))(1j),
    "sample": lambda given: cl.sample(given(PLANT), OMEGA).frdata,
    "stabilize": lambda given: cl.stabilize(given(PLANT + 1 / (s - 1)))(1j),
    "modes": lambda given: cl.modes(given(PLANT)).frequency,
    "discretize": lambda given: cl.discretize(given(PLANT), 0.1, order=2)(1j),
    "d2c": lambda given: cl.d2c(given(PLANT.sample(0.1)))(1j),
    "ideal_controller": lambda given: cl.ideal_controller(measure(PLANT, OMEGA), given(REFERENCE)).frdata,
    "lddc": lambda given: cl.lddc(measure(PLANT, OMEGA), given(REFERENCE))(1j),
    "achievable_reference": lambda given: cl.achievable_reference(given(PLANT), given(REFERENCE))(1j),
    "check_stability": lambda given: float(cl.check_stability(given(PLANT), given(CONTROLLER)).verdict == "stable"),
    "tune": lambda given: cl.tune(given(PLANT), "pi", w1=given(WEIGHT), w2=given(ct.tf(1, 2, 0))).report.gamma,
    "compare": lambda given: (
        cl.compare(given(PLANT), {"PI": given(CONTROLLER)}, reference=given(REFERENCE)).rows[0].order
    ),
}


@pytest.fixture
def harold():
    return pytest.importorskip("harold", exc_type=ImportError)


@pytest.mark.parametrize("name", SYSTEMS)
def test_both_ways(harold, tmp_path, name):
    sys = SYSTEMS[name]
    theirs = cl.to_harold(sys)
    assert isinstance(theirs, harold.State if name.startswith("state") else harold.Transfer)
    assert (theirs.shape, theirs.SamplingPeriod or 0) == (sys.shape, sys.dt)
    cl.save(tmp_path / "theirs.npz", theirs)
    for back in (cl.from_harold(theirs), cl.load(tmp_path / "theirs.npz")):
        assert isinstance(back, type(sys))
        assert back.dt == sys.dt
        assert values(back, OMEGA) == pytest.approx(values(sys, OMEGA))


def test_harolds_own_shorthands(harold):
    common = harold.Transfer([[[1], [1, 2]]], np.array([1.0, 3.0]))
    assert np.ravel(cl.from_harold(common)(1.0)) == pytest.approx([0.25, 0.75])
    assert cl.from_harold(harold.State(5))(1.0) == 5


@pytest.mark.filterwarnings("ignore::control_loewner.LoewnerWarning")
@pytest.mark.parametrize("name", CALLS)
def test_accepted_wherever_a_system_is(harold, name):
    for form in (ct.tf, ct.ss):
        found = CALLS[name](lambda sys, form=form: cl.to_harold(form(sys)))
        assert found == pytest.approx(CALLS[name](form), rel=1e-4)


def test_what_harold_cannot_hold(harold):
    assert cl.to_harold(ct.tf(1, [1, 0], True)).SamplingPeriod == 1
    with pytest.raises(ValueError, match="improper"):
        cl.to_harold(s + 1)
    with pytest.raises(TypeError, match="fit"):
        cl.to_harold(measure(PLANT, OMEGA))


def test_from_harold_takes_nothing_else():
    with pytest.raises(TypeError, match="harold State or Transfer"):
        cl.from_harold(PLANT)
