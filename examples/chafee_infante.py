"""The Chafee-Infante equation, whose cubic term needs deeper tuples.

Reduces its Carleman model from 1884 states to 10, and compares the output with those of the nonlinear equation and of
its linearisation. The fit finds the depth itself.
Usage: python examples/chafee_infante.py [figure folder]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import scipy.integrate

import control_loewner as cl

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)
POINTS = 12


def left_end(t):
    return 0.15 * (1 - np.cos(np.pi * t))


def rate(t, v):
    return POINTS**2 * np.diff(np.r_[left_end(t), v, v[-2]], 2) + v - v**3


full = cl.plants.chafee_infante(POINTS)
model = cl.fit_bilinear(full, np.logspace(-1, 3, 30), order=10)
print(model.report)
model.report.plot().savefig(folder / "chafee_infante_fit.png", dpi=120)

timepts = np.linspace(0, 6, 301)
true = scipy.integrate.solve_ivp(rate, (0, 6), np.zeros(POINTS), "LSODA", timepts, rtol=1e-9, atol=1e-12).y[-1]
outputs = {
    "linearised": ct.forced_response(model.linear_part(), timepts, left_end(timepts)).outputs,
    f"Carleman, {full.nstates} states": full.simulate(timepts, left_end).outputs,
    f"reduced, {model.nstates} states": model.simulate(timepts, left_end).outputs,
}
print(f"\nThe output peaks at {true.max():.3g}. Peak errors against the nonlinear equation:")

fig, (output, error) = plt.subplots(2, sharex=True, figsize=(9, 7), layout="constrained")
output.plot(timepts, true, "k", linewidth=3, alpha=0.3, label="nonlinear equation")
for (name, found), style in zip(outputs.items(), (":", "-", "--"), strict=True):
    print(f"  {name:24}{np.abs(found - true).max():.2g}")
    output.plot(timepts, found, style, label=name)
    error.plot(timepts, found - true, style)
output.set(ylabel="Value at the right end", title="The Chafee-Infante equation, driven at its left end")
output.legend()
error.set(xlabel="Time [s]", ylabel="Error")
fig.savefig(folder / "chafee_infante_response.png", dpi=120)
print(f"Saved chafee_infante_fit.png and chafee_infante_response.png in {folder}")
