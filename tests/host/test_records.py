"""Time records at the door."""

import control as ct
import numpy as np
import pytest
from support import resonant

from control_loewner._host.records import as_records

Y, U = np.random.default_rng(0).normal(size=(2, 2, 30))
TIME = 0.02 * np.arange(30)


def shapes(records):
    return [(y.shape, u.shape) for y, u in records.experiments]


@pytest.mark.parametrize(
    ("outputs", "inputs", "expected"),
    [
        (Y[0], U[0], [((1, 30), (1, 30))]),
        (Y.tolist(), list(range(30)), [((2, 30), (1, 30))]),
        (list(Y), U > 0, [((2, 30), (2, 30))]),
        (Y[None], U[None], [((1, 30), (1, 30))] * 2),
        ([Y, Y[:, :20]], [U, U[:, :20]], [((2, 30), (2, 30)), ((2, 20), (2, 20))]),
        ([Y[0], Y[1, :20]], [U[0], U[1, :20]], [((1, 30), (1, 30)), ((1, 20), (1, 20))]),
    ],
    ids=["vectors", "lists", "booleans", "three axes", "list of experiments", "ragged vectors"],
)
def test_layouts(outputs, inputs, expected):
    records = as_records(outputs, inputs)
    assert shapes(records) == expected
    assert all(y.dtype == u.dtype == float for y, u in records.experiments)
    assert records.dt is True


def test_response_gives_its_period_and_labels():
    sys = ct.ss(resonant(1, dt=0.02), inputs="volt", outputs="angle")
    records = as_records(ct.forced_response(sys, TIME, U[0]), None)
    assert (records.dt, records.inputs, records.outputs, records.at_rest) == (0.02, ("volt",), ("angle",), False)


@pytest.mark.parametrize("dt", [0, 0.02])
@pytest.mark.parametrize("experiment", [ct.step_response, ct.impulse_response])
def test_each_trace_is_an_experiment_from_rest(experiment, dt):
    records = as_records(experiment(resonant(1, 3, 2, dt=dt), TIME), None)
    assert records.at_rest
    assert shapes(records) == [((3, 30), (2, 30))] * 2


@pytest.mark.parametrize(
    ("outputs", "inputs", "message"),
    [
        (Y.T, U.T, "transpose"),
        (Y, U[:, 1:], "unequal lengths.*30 and 29"),
        ([Y[0], Y[1, 1:]], U, "unequal lengths"),
        (np.where(np.arange(30) == 7, np.nan, Y[0]), U, r"outputs\[7\] is nan"),
        ([Y, Y], [U], "pair up"),
        ([Y, Y[:1]], [U, U], "same signals"),
        (Y[None, None], U, "must be"),
        (Y, U * [[1], [0]], "input 1 is zero"),
    ],
)
def test_bad_arrays(outputs, inputs, message):
    with pytest.raises(ValueError, match=message):
        as_records(outputs, inputs)


def test_bad_arguments():
    response = ct.forced_response(resonant(1, dt=0.02), TIME, U[0])
    with pytest.raises(TypeError, match="pass the inputs"):
        as_records(Y, None)
    with pytest.raises(ValueError, match="d2c"):
        as_records(Y, U, 0)
    with pytest.raises(ValueError, match="its own inputs"):
        as_records(response, U)
    with pytest.raises(ValueError, match=r"0\.5"):
        as_records(response, None, 0.5)


def test_uneven_sampling_names_the_gap():
    time = TIME + 0.02 * (np.arange(30) > 11)
    with pytest.raises(ValueError, match="uneven.*sample 11.*resample"):
        as_records(ct.TimeResponseData(time, Y[0], inputs=U[0], issiso=True), None)


def test_free_response_is_refused():
    with pytest.raises(ValueError, match="no inputs"):
        as_records(ct.initial_response(resonant(1), TIME, [1, 0]), None)


def test_step_response_from_a_moving_state_is_refused():
    with pytest.raises(ValueError, match="does not start at rest"):
        as_records(ct.step_response(resonant(1), TIME, [1, 0]), None)
