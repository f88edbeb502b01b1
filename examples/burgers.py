"""Burgers' equation, from 4970 bilinear states to 32.

Reduces the Carleman model of the viscous Burgers equation, and compares the two outputs for the paper's input.
Usage: python examples/burgers.py [figure folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)


def inflow(t):
    return (np.cos(2 * np.pi * t) + np.sin(20 * np.pi * t) * np.exp(-t / 5)) / 5


full = cl.plants.burgers()
model = cl.fit_bilinear(full, np.logspace(-3, 3, 200), order=32)
print(model.report)
model.report.plot().savefig(folder / "burgers_fit.png", dpi=120)

timepts = np.linspace(0, 10, 2001)
true, found = (system.simulate(timepts, inflow).outputs for system in (full, model))
print(f"\n{full.nstates} states to {model.nstates}: the output peaks at {np.abs(true).max():.4g}")
print(f"and its error at {np.abs(found - true).max():.2g}")

fig, (drive, output, error) = plt.subplots(3, sharex=True, figsize=(9, 8), layout="constrained")
drive.plot(timepts, inflow(timepts), linewidth=0.8)
drive.set(ylabel="Inflow", title="Burgers' equation, driven at its left end")
output.plot(timepts, true, label=f"{full.nstates} states")
output.plot(timepts, found, "--", label=f"{model.nstates} states")
output.set_ylabel("Mean velocity")
output.legend()
error.plot(timepts, found - true, "C3", linewidth=0.8)
error.set(xlabel="Time [s]", ylabel="Error")
fig.savefig(folder / "burgers_response.png", dpi=120)
print(f"Saved burgers_fit.png and burgers_response.png in {folder}")
