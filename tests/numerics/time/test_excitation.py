"""The kinds of input."""

import numpy as np
import pytest

from control_loewner._numerics.time.excitation import excited_lines, first_move, is_stepped
from control_loewner._numerics.time.record import Record

K = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=2000)


@pytest.mark.parametrize("u", [1.0 * (K >= 50), (K >= 50) + 0.01 * NOISE, np.clip((K - 49) / 5, 0, 1)])
def test_a_step_shows_through_noise_and_a_valves_travel(u):
    assert is_stepped(u[None])
    assert first_move(u[None]) == 50


def test_rich_inputs_are_no_steps():
    assert not is_stepped(NOISE[None])
    assert not is_stepped(np.repeat(np.sign(NOISE[:200]), 10)[None])


@pytest.mark.parametrize(
    ("u", "lines"), [(np.sin(0.02 * K), 1), (np.sin(0.02 * K) + np.cos(0.05 * K), 2), (np.sin(2e-5 * K**2), None)]
)
def test_an_oversampled_input_is_judged_in_its_own_band(u, lines):
    assert excited_lines([Record(u[None], u[None])], 6) == lines
