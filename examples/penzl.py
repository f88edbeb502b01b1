"""Penzl's model, with a resonance that moves.

Fits one small model to the responses of 1006 states at 21 positions of the resonance, and checks it between them.
Usage: python examples/penzl.py [figure folder]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

omega, positions = np.geomspace(0.1, 1000, 200), np.linspace(10, 100, 21)
model = cl.fit_parametric([cl.sample(cl.plants.penzl(p), omega) for p in positions], positions, tol=1e-8)
print(model.report, end="\n\n")
model.report.plot().savefig(folder / "penzl_fit.png", dpi=120)

fig, (gain, error) = plt.subplots(2, sharex=True, figsize=(8, 7), layout="constrained")
check = np.geomspace(0.11, 990, 600)
for p in (13.3, 47.1, 92.0):
    true, found = cl.plants.penzl(p)(1j * check), model.at(p)(1j * check)
    print(f"p = {p}: relative error {np.linalg.norm(found - true) / np.linalg.norm(true):.2g}")
    (line,) = gain.loglog(check, np.abs(found), label=f"p = {p}")
    gain.loglog(check, np.abs(true), "k:", linewidth=1)
    error.loglog(check, np.abs(found - true), color=line.get_color())
gain.set(ylabel="Magnitude", title=f"{model.order} states and 1006 (dotted), at values that were not fitted")
gain.legend()
error.set(xlabel="Frequency [rad/s]", ylabel="Error")
fig.savefig(folder / "penzl_between.png", dpi=120)
print(f"Saved penzl_fit.png and penzl_between.png in {folder}")
