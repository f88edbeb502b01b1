"""A delay model against Pade's approximation

A stand-in for the paper's business jet in a gust, whose matrices are not public: 501 states, three delays and a
singular E. Pade approximants add states and still bend the phase. A Loewner model needs a fraction of the states.

    python examples/gust_load.py [folder for the figures]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

plant, band = cl.plants.gust_load(), (0.5, 200)
models = {
    "Loewner": cl.fit_adaptive(plant, band, tol=1e-5),
    "Pade, order 2": plant.pade(2),
    "Pade, order 6": plant.pade(6),
}
print(models["Loewner"].report)

omega = np.geomspace(*band, 250)
channel = (4, 3)  # from the gust to a load that is measured late: all three delays are in it
true = cl.sample(plant, omega).frdata[channel]
fig, (gain, gain_error, phase_error) = plt.subplots(3, sharex=True, figsize=(9, 9), layout="constrained")
gain.semilogx(
    omega, 20 * np.log10(abs(true)), "k", linewidth=4, alpha=0.25, label=f"delay model, {plant.nstates} states"
)
print(f"\n{'model':15} {'states':>6} {'gain error [dB]':>16} {'phase error [deg]':>18}")
for name, model in models.items():
    found = cl.sample(model, omega).frdata[channel]
    decibels, degrees = abs(20 * np.log10(abs(found / true))), abs(np.angle(found / true, deg=True))
    print(f"{name:15} {model.nstates:6} {decibels.max():16.3g} {degrees.max():18.3g}")
    gain.semilogx(omega, 20 * np.log10(abs(found)), linewidth=1, label=f"{name}, {model.nstates} states")
    gain_error.loglog(omega, decibels)
    phase_error.loglog(omega, degrees)
gain.set(ylabel="Magnitude [dB]", title="Gust to load, on a stand-in aircraft")
gain_error.set(ylabel="Gain error [dB]", ylim=(1e-7, 1e2))
phase_error.set(xlabel="Frequency [rad/s]", ylabel="Phase error [deg]", ylim=(1e-6, 1e3))
gain.legend()
fig.savefig(folder / "gust_load_comparison.png")
