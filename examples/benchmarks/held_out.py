"""Errors on held-out samples of every public frequency data set, beside the peers. Takes about ten minutes.

    CONTROL_LOEWNER_DATA=... python examples/benchmarks/held_out.py [name ...]

The even samples are fitted and the odd ones scored. The best figure of each row is in bold.
"""

import sys

import common
import control as ct
import numpy as np
import scipy.io
from common import DATA, error, row, table

import control_loewner as cl


def from_model(name, low, high):
    return lambda: cl.sample(common.slicot(name), np.geomspace(low, high, 800))


def from_file(path, **options):
    return lambda: cl.read_frd(DATA / path, **options)


def circuit():
    E, A, B = (scipy.io.loadmat(DATA / "slicot" / "mna1.mat")[key].astype(float) for key in "EAB")
    return cl.sample(cl.DescriptorSystem(E, A, B, B.T), np.geomspace(1e8, 1e12, 200))


def accelerance(point):
    def load():
        values = np.loadtxt(DATA / "frf" / f"meas_point_{point}.txt", dtype=complex)
        return ct.frd(values[1:], 2 * np.pi * np.linspace(0, 1000, len(values))[1:])

    return load


def mirror():
    u, y = (
        np.load(DATA / "time" / f"fsm_{name}_100mV_train.npy").transpose(2, 1, 3, 0).reshape(6, 3, -1) for name in "uy"
    )
    data = cl.estimate_frd(list(y), list(u), dt=1 / 6400, period=8192)
    return ct.frd(data.frdata[..., ::3], data.omega[::3])


CASES = {
    "building": (from_model("building", 1, 100), 20),
    "cdplayer": (from_model("cdplayer", 0.1, 1e5), 20),
    "iss": (from_model("iss", 0.1, 100), 30),
    "mna1": (circuit, 54),
    "aircraft": (common.aircraft, 60),
    **{f"accelerance-{point}": (accelerance(point), 12) for point in (1, 2, 3)},
    "impedance": (from_file("impedance/exampleData.csv", columns=["Hz", "real", "imag"]), 8),
    "ring-slot": (from_file("touchstone/ring slot measured.s1p"), 4),
    "amplifier": (from_file("touchstone/190ghz_tx_measured.S2P"), 14),
    "bode-100": (from_file("instrument/bode100_bodeExport1.csv"), 4),
    "siglent": (from_file("instrument/siglent_data.csv"), 6),
    "moku-go": (from_file("instrument/MokuGo_47R_100R_shunt.csv"), 6),
    "ltspice": (from_file("instrument/Simulation_DM.txt"), 6),
    "band-pass": (from_file("instrument/Network_BP_FILTER_2.csv", columns=["Hz", "dB", "deg"]), 4),
    "mirror": (mirror, 28),
}


def score(data, fitter, *arguments, **options):
    """The held-out error and the state count; infinite if the fitter fails."""
    try:
        states, response = fitter(data.omega[::2], data.frdata[..., ::2], *arguments, **options)
        return np.nan_to_num(error(response(data.omega[1::2]), data.frdata[..., 1::2]), nan=np.inf), states
    except (ValueError, RuntimeError, IndexError):
        return np.inf, 0


def balanced(name, order):
    model = ct.balanced_reduction(common.slicot(name), order)
    return lambda *data: (order, lambda omega: common.values_of(model, omega))


def cells(scores, *, states=False):
    best = min(found[0] for found in scores if found)
    for found in scores:
        text = "-" if not found else "fails" if np.isinf(found[0]) else f"{found[0]:.3g}"
        text = f"**{text}**" if found and found[0] <= 1.005 * best else text
        yield f"{text} ({found[1]})" if states and found[1] else text


def main(names):
    common.begin("pymor", "scikit-rf")
    print(
        "Same number of states. Vector fitting gets the better of its two starts; balanced truncation gets the full "
        "model."
    )
    print("With the order left to the method, the states are in brackets.")
    table("data", "states", "fit", "pyMOR", "vector fitting", "balanced truncation", "fit, no options", "auto_fit")
    for name in names or CASES:
        load, order = CASES[name]
        data = load()
        poles = order // min(data.noutputs, data.ninputs)
        given = [
            score(data, common.ours, order=order, stable=True, weights="uniform"),
            score(data, common.pymor, order),
            min(score(data, common.vector_fitting, poles, spacing) for spacing in ("lin", "log")),
            score(data, balanced(name, order)) if name in ("building", "cdplayer", "iss") else None,
        ]
        chosen = [score(data, common.ours), score(data, common.vector_fitting)]
        row(name, order, *cells(given), *cells(chosen, states=True))


if __name__ == "__main__":
    main(sys.argv[1:])
