"""Seeded systems, noisy measurements and error measures for the tests."""

import control as ct
import numpy as np
import pytest
import scipy.linalg

s = ct.tf("s")
both_time_bases = pytest.mark.parametrize("dt", [0, 0.02], ids=["continuous", "discrete"])
needs_slycot = pytest.mark.skipif(not ct.slycot_check(), reason="needs slycot")


def resonant(pairs, outputs=1, inputs=1, *, seed=0, dt=0, damping=0.1, band=(1, 30), feedthrough=False):
    """A stable system with this many resonances of like height, spread over the band."""
    rng = np.random.default_rng(seed)
    natural = np.geomspace(*band, pairs) * rng.uniform(0.92, 1.08, pairs)
    A = scipy.linalg.block_diag(*([[-damping * w, w], [-w, -damping * w]] for w in natural))
    B, C = np.repeat(natural, 2)[:, None] * rng.normal(size=(2 * pairs, inputs)), rng.normal(size=(outputs, 2 * pairs))
    return in_time_base(ct.ss(A, B, C, feedthrough * rng.normal(size=(outputs, inputs))), dt)


def in_time_base(sys, dt):
    return ct.ss(sys).sample(dt) if dt else sys


def values(sys, omega):
    """(outputs, inputs, frequency), by python-control's own evaluation."""
    return np.array(sys(np.exp(1j * omega * sys.dt) if sys.dt else 1j * omega, squeeze=False))


def measure(sys, omega, *, proportional=0.0, additive=0.0, seed=0, **labels):
    """An FRD with seeded noise, relative to each value and to their root mean square."""
    true = values(sys, omega)
    draws = np.random.default_rng(seed).normal(size=(2, *true.shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    noise = proportional * true * draws[0] + additive * np.sqrt(np.mean(np.abs(true) ** 2)) * draws[1]
    return ct.frd(true + noise, omega, dt=sys.dt, **labels)


def distance(found, true, omega):
    """The relative root-mean-square distance between two systems."""
    return np.linalg.norm(values(found, omega) - values(true, omega)) / np.linalg.norm(values(true, omega))


def is_stable(sys):
    return bool(np.all(np.abs(sys.poles()) < 1 if sys.dt else sys.poles().real < 0))


def true_gamma(plant, controller, w1, w2):
    """On a dense grid, by python-control's evaluation; infinite for an unstable loop."""
    plant = ct.ss(plant)
    if not is_stable(ct.feedback(plant * controller, np.eye(plant.noutputs))):
        return np.inf
    omega = np.geomspace(1e-5, np.pi / plant.dt if plant.dt else 1e7, 3000)
    H, K, W = (values(part, omega).transpose(2, 0, 1) for part in (plant, controller, w1))
    S = np.linalg.inv(np.eye(plant.noutputs) + H @ K)
    return np.linalg.norm(np.concatenate([W * S, w2 * K @ S], axis=1), 2, axis=(1, 2)).max()
