"""An open channel, as a black box and as a grey one

A stand-in for the paper's hydroelectric channel: the linearised Saint-Venant equations, from inflow and outflow to
depth. It is fitted as it stands, and again with its integrator and the delay that both inputs share taken out.

    python examples/open_channel.py [folder for the figures]
"""

import sys
from pathlib import Path

import control as ct
import numpy as np

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)

plant, omega = cl.plants.open_channel(position=2000.0), np.geomspace(1e-6, 0.05, 500)
data, between = cl.sample(plant, omega), np.sqrt(omega[1:] * omega[:-1])
delay = 1000 / 3.43  # the wave from the outflow arrives first

integrator = ct.tf([1, 1e-3], [1, 0])  # its zero keeps the rest from growing with frequency

models = {
    "black box": (cl.fit(data, tol=1e-4, weights="relative"), 0.0),
    "grey box": (cl.fit(cl.remove_delay(data, delay), known=integrator, tol=1e-4, weights="relative"), delay),
}
print(f"{'model':10} {'states':>6} {'largest error between samples':>30} {'slowest pole [1/s]':>20}")
for name, (model, lag) in models.items():
    error = abs(model(1j * between) * np.exp(-1j * lag * between) / plant(1j * between) - 1).max()
    slowest = min(model.poles(), key=abs).real + 0.0
    print(f"{name:10} {model.nstates:6} {error:30.2g} {slowest:20.2g}")
    model.report.plot().savefig(folder / f"open_channel_{name.replace(' ', '_')}.png")
