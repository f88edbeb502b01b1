import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import s

import control_loewner as cl
from control_loewner._host.samples import as_samples


def test_samples_are_folded_sorted_and_merged():
    omega = np.array([3.0, -1, 0, 1, -2])
    samples = as_samples(1 / (1j * omega + 1), omega)
    assert (samples.omega.tolist(), samples.source.tolist()) == ([0, 1, 2, 3], [2, 1, 4, 0])
    assert_allclose(samples.values.ravel(), 1 / (samples.points + 1))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_matrix_function_is_read_the_right_way_round(count):
    omega, gain = np.arange(1.0, count + 1), np.array([[1, 2], [3, 4]])
    assert_allclose(as_samples(lambda x: gain / (x + 1), omega).values, gain[..., None] / (1j * omega + 1))


def test_a_complex_dc_value_is_reported():
    with pytest.warns(cl.LoewnerWarning, match="complex at sample 0"):
        assert as_samples([1 + 1j, 1], [0, 1]).values[0, 0, 0] == 1


@pytest.mark.parametrize(
    ("data", "omega", "dt", "message"),
    [
        ([1, np.nan, 1], [1, 2, 3], None, "not finite .* sample 1"),
        (np.ma.array([1, 2, 3], mask=[0, 0, 1]), [1, 2, 3], None, "not finite .* sample 2"),
        (1 / s, [0, 1, 2], None, "no value at DC"),
        ([1, 2, 3], [1, 2, -1], None, "conflicting duplicates"),
        ([1, 2, 3], [1, 2, 4], 1, "sample 2 .* Nyquist"),
        ([1, 2, 3], [1j, 2j, 3j], None, "omega must be real"),
        (np.ones((3, 2, 2)), [1, 2, 3], None, "outputs, inputs, 3"),
        ([1], [1], None, "at least 2"),
        (1 / (s + 1), [1, 2], 0.1, "time bases differ"),
        (1 / (s + 1), None, None, "pass the frequencies"),
        (ct.frd([1, 2], [1, 2]), [1, 2], None, "leave omega out"),
        (ct.frd([1, 2], [1, 2]), None, 0.1, "contradicts"),
    ],
)
def test_bad_data(data, omega, dt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cl.fit(data, omega, dt=dt)


def test_readings_at_one_frequency_are_averaged():
    data = ct.frd([1, 2, 1.02], [1, 2, 1])
    data.variance = np.full((1, 1, 3), 4.0)
    samples = as_samples(data)
    assert samples.values.ravel() == pytest.approx([1.01, 2])
    assert samples.variance.ravel().tolist() == [2, 4]
    with pytest.raises(ValueError, match="weights differ"):
        cl.fit(data, weights=[1, 1, 0])


def test_repeats_may_differ_by_noise_but_not_by_more():
    omega = np.tile(np.geomspace(0.1, 10, 40), 2)
    values = 1 / (1 + 1j * omega)
    noise = 0.2 * np.random.default_rng(0).normal(size=(80, 2)) @ [1, 1j]
    assert len(as_samples(values * (1 + noise), omega).omega) == 40
    with pytest.warns(cl.LoewnerWarning, match="more than noise"):
        as_samples(values * np.repeat([1, 1.2], 40), omega)
