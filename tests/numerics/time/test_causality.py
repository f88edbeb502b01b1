"""What a record shows of feedback and skew, without a model."""

import numpy as np
import pytest
import scipy.signal

from control_loewner._numerics.time.causality import Causality, predict_each_other
from control_loewner._numerics.time.record import Record

K = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=(3, len(K)))
BINARY = np.repeat(np.sign(NOISE[2]), 5)[: len(K)]


def record(u, numerator=(0, 0.2), noise=0.05):
    return [Record(scipy.signal.lfilter(numerator, [1, -0.9], u)[None] + noise * NOISE[0], u[None])]


def in_loop(reference):
    """The plant 0.2 / (z - 0.9) under the gain 1.5, with white noise at its input."""
    y = scipy.signal.lfilter([1], [1, -0.6], 0.3 * np.r_[0, reference[:-1]] + 0.1 * NOISE[0])
    return [Record(y[None], 1.5 * (reference - y)[None])]


@pytest.mark.parametrize("numerator", [(0, 0.2), (1, -0.5)], ids=["strictly proper", "feedthrough"])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "u", [NOISE[1], BINARY, BINARY + 0.02 * NOISE[1], np.sin(1e-4 * K**2)], ids=["white", "binary", "measured", "chirp"]
)
def test_an_open_loop_shows_no_feedback(u, numerator, noise):
    records = record(u, numerator, noise)
    assert not Causality(records).feeds_back()
    assert not Causality(records).could_be_regulation()


@pytest.mark.parametrize("reference", [BINARY, NOISE[1], 1.0 * (K > 700)], ids=["binary", "white", "one step"])
def test_a_closed_loop_does(reference):
    assert Causality(in_loop(reference)).feeds_back()


def test_regulation_cannot_be_told_from_a_feedthrough():
    assert Causality(in_loop(0 * K)).could_be_regulation()
    assert not Causality(in_loop(0 * K)).feeds_back()


def test_outputs_that_were_logged_early_anticipate_a_designed_input():
    ((y, u),) = record(BINARY)
    early = [Record(y[:, 4:], u[:, :-4])]
    assert Causality(early).anticipation() == 3
    assert not Causality(early).feeds_back()


def test_signals_predict_each_other_only_with_a_common_past():
    assert not predict_each_other(scipy.signal.lfilter([1], [1, -0.9], NOISE[:2]))
    assert predict_each_other(np.array([NOISE[0], NOISE[1] + 0.5 * np.roll(NOISE[0], 1)]))
