# %% [markdown]
# # Lab 2: from a noisy sweep to a model
#
# A simulated analyser measures a motor that drives its load through a flexible shaft. You get the file that it writes,
# and are to find the order, the resonance and its damping.

# %%
import tempfile
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

s = ct.tf("s")
motor = 40 / (s / 8 + 1) * (s**2 + 6 * s + 110**2) / (s**2 + 12 * s + 160**2)

rng = np.random.default_rng(1)
hertz = np.geomspace(0.2, 200, 240)
response = motor(2j * np.pi * hertz) * (1 + 0.02 * (rng.normal(size=240) + 1j * rng.normal(size=240)))
response[np.argmin(abs(hertz - 50))] *= 1.8  # mains hum
rows = np.column_stack([hertz, 20 * np.log10(abs(response)), np.angle(response, deg=True)])

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "sweep.csv"
    np.savetxt(path, rows, delimiter=",", header="Frequency (Hz),Gain (dB),Phase (deg)", comments="")
    data = cl.read_frd(path)

# %% [markdown]
# **Question 1.** `data.omega` does not begin at 0.2. Why? By what factor would the poles be wrong if hertz were taken
# for rad/s, and would the fit look any worse?
#
# ## 1. Interpolation follows the noise

# %%
interpolant = cl.fit(data, order=40, refine=False, stable=False)
print(interpolant.report)

# %% [markdown]
# **Question 2.** The motor is stable. Where do the unstable poles come from? Look at `interpolant.zeros()` near them.
#
# ## 2. Least squares, with the order left to the data

# %%
model = cl.fit(data)
print(model.report)
print(cl.modes(model))
model.report.plot()
plt.show()

# %% [markdown]
# **Question 3.** The error is about 3 %, and yet the model is far closer than that to the motor. Compute how close.
# Compare with the noise times the square root of order / samples.
#
# **Question 4.** One sample was left out. How can a lone wild sample be told from a sharp resonance?
#
# ## 3. Choosing the order yourself

# %%
print("order   error   held out")
for order in range(1, 6):
    report = cl.fit(data, order=order, weights="relative", stable=True).report
    print(f"{order:5} {report.error:7.3f} {report.held_out_error:10.3f}")

# %% [markdown]
# **Question 5.** Which column shows that a further state is of no use? Why can the other never show it?
#
# **Question 6.** Fit again with `weights="uniform"`, and compare the two models above 30 Hz. What kind of noise would
# make uniform weights the right ones?
#
# **Question 7.** Keep every eighth sample. What does the report warn of, and what would you measure next?
