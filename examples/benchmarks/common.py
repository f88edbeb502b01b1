"""What the benchmarks share: timing, test systems, the peers behind one interface, and the public data sets."""

import logging
import os
import platform
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import control as ct
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse

import control_loewner as cl

DATA = Path(os.environ.get("CONTROL_LOEWNER_DATA", "../shared/data"))


def begin(*packages):
    """Silence the libraries, and say what the figures were measured on."""
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "control", *packages))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}\n")


def timed(work, budget=3.0, most=7):
    """The result of `work` and its median time, over as many runs as fit in `budget` seconds."""
    times = []
    while len(times) < most and sum(times) < budget:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return result, float(np.median(times))


def peak_memory():
    """The most memory that this process has held, in MB (Linux)."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def table(*header):
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def error(found, true):
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def resonant(natural, damping, ports=1, seed=0):
    """A seeded system with one resonance of about the same height at each natural frequency."""
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag(*([[-damping * w, w], [-w, -damping * w]] for w in natural))
    B = rng.normal(size=(len(A), ports)) * np.repeat(natural, 2)[:, None]
    return ct.ss(A, B, rng.normal(size=(ports, len(A))), 0)


def values_of(sys, omega):
    return cl.sample(sys, omega).frdata


def noisy(values, level, seed=0):
    """With white noise of this size relative to the root mean square."""
    draw = np.random.default_rng(seed).normal(size=(*values.shape, 2)).view(complex)[..., 0]
    return values + level * np.sqrt(np.mean(np.abs(values) ** 2) / 2) * draw


# Each fitter returns its state count and its response as a function of frequency.


def ours(omega, values, **options):
    model = cl.fit(ct.frd(values, omega), **options)
    return model.nstates, lambda w: values_of(model, w)


def pymor(omega, values, order=None):
    from pymor.reductors.loewner import LoewnerReductor

    # pyMOR does not scale frequency itself, and fails at gigahertz without it.
    unit = np.median(omega)
    samples = values.transpose(2, 0, 1)
    reductor = LoewnerReductor(1j * omega / unit, samples[:, 0, 0] if samples[0].size == 1 else samples)
    model = reductor.reduce(r=order)
    return model.order, lambda w: model.transfer_function.freq_resp(w / unit).transpose(1, 2, 0)


def scipy_aaa(omega, values):
    """On the samples and their conjugates, as a real model needs."""
    from scipy.interpolate import AAA

    model = AAA(np.r_[1j * omega, -1j * omega], np.r_[values.ravel(), values.ravel().conj()])
    return len(model.support_points) - 1, lambda w: model(1j * w)[None, None]


def vector_fitting(omega, values, poles=None, spacing="log"):
    """scikit-rf with this many poles, or its `auto_fit`. It takes square networks, so others are padded with zeros."""
    import skrf
    from skrf.vectorFitting import VectorFitting

    outputs, inputs, count = values.shape
    side = int(np.ceil(np.sqrt(outputs * inputs)))
    square = np.zeros((side * side, count), complex)
    square[: outputs * inputs] = values.reshape(-1, count)
    grid = skrf.Frequency.from_f(omega / 2 / np.pi, unit="hz")
    fitter = VectorFitting(skrf.Network(frequency=grid, s=square.T.reshape(count, side, side)))
    if poles is None:
        fitter.auto_fit(enforce_dc=False)
    else:
        fitter.vector_fit(poles % 2, poles // 2, init_pole_spacing=spacing, enforce_dc=False)

    def response(w):
        entries = [fitter.get_model_response(*divmod(k, side), w / 2 / np.pi) for k in range(outputs * inputs)]
        return np.reshape(entries, (outputs, inputs, -1))

    return fitter.get_model_order(fitter.poles) * min(outputs, inputs), response


def slicot(name):
    stored = scipy.io.loadmat(DATA / "slicot" / f"{name}.mat")
    return ct.ss(*(scipy.sparse.coo_array(stored[key]).toarray().astype(float) for key in "ABC"), 0)


def aircraft():
    stored = scipy.io.loadmat(DATA / "morwiki" / "dataONERA_FlexibleAircraft.mat")
    return ct.frd(stored["H"], stored["W"].ravel())
