"""A flexible transmission at three loads, controlled from noisy data.

The benchmark of Landau et al. has two sharp resonances that move with the load, a delay and a zero outside the unit
circle. Its response is simulated here with 1 % noise. Usage: python examples/flexible_transmission.py [figure folder]
"""

import sys
import warnings
from pathlib import Path

import control as ct
import numpy as np

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)


def save(report, name):
    path = folder / f"flexible_transmission_{name}.png"
    report.plot().savefig(path, dpi=120)
    print(f"Saved {path}\n")


dt, rng = 0.05, np.random.default_rng(0)
omega = np.linspace(0.1, 0.99 * np.pi / dt, 400)
data = {}
for load in ("none", "half", "full"):
    true = cl.plants.flexible_transmission(load)(np.exp(1j * omega * dt))
    noise = (rng.normal(size=len(omega)) + 1j * rng.normal(size=len(omega))) / np.sqrt(2)
    data[load] = ct.frd(true * (1 + 0.01 * noise), omega, dt=dt, inputs="motor", outputs="angle")

z = ct.tf([1, 0], 1, dt)
pole = np.exp(-5 * dt)
desired = (1 - pole) ** 2 / (z - pole) ** 2

print("A reference that ignores the plant's limits is flagged:")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", cl.LoewnerWarning)
    cl.lddc(data["none"], desired)
print(*(f"  {warning.message}" for warning in caught), sep="\n", end="\n\n")

references = {load: cl.achievable_reference(plant, desired) for load, plant in data.items()}
print(references["none"].report)
save(references["none"].report, "reference")

direct = {load: cl.lddc(plant, references[load]) for load, plant in data.items()}
print(direct["none"].report)
save(direct["none"].report, "lddc")

# One controller for all loads: integral action up to about 1 rad/s, and a sensitivity that stays near 2 at most.
robust = cl.tune(list(data.values()), 4, w1=0.5 + dt * z / (z - 1), w2=0.3)
print(robust.report)
save(robust.report, "tuning")

# L-DDC takes the list too. The loads differ so much that they share only a slow reference, and that roughly.
slow = cl.achievable_reference(data["half"], 0.05 / (z - 0.95))
shared = cl.lddc(list(data.values()), slow, tol=0.3)
print(shared.report, end="\n\n")

controllers = {f"L-DDC for {load}": controller for load, controller in direct.items()}
controllers |= {"L-DDC on all": shared, "tuned on all": robust}
for load, plant in data.items():
    comparison = cl.compare(plant, controllers, reference=references[load])
    print(f"Load: {load}\n{comparison}")
    save(comparison, load)
