"""The bound on the structured singular value against closed forms."""

import numpy as np
import pytest

from control_loewner._numerics.hinf.mu import peak_mu


def test_a_triangular_matrix_has_its_largest_diagonal_entry():
    assert peak_mu(np.array([[[1, 1e6, 5], [0, 2j, 1e3], [0, 0, 0.5]]])) == pytest.approx(2, rel=1e-3)


def test_three_channels_have_the_largest_spectral_radius_under_any_phases():
    matrices = np.random.default_rng(0).normal(size=(4, 3, 3, 2)) @ [1, 1j]
    turns = np.exp(2j * np.pi * np.arange(48) / 48)
    phases = np.stack(np.meshgrid([1], turns, turns), axis=-1).reshape(-1, 1, 1, 3)
    assert peak_mu(matrices) == pytest.approx(np.abs(np.linalg.eigvals(matrices * phases)).max(), rel=2e-3)
