# %% [markdown]
# # Lab 3: control from a model, and straight from data
#
# The plant first moves the wrong way: it has a zero in the right half plane. You have only its noisy frequency
# response.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

s = ct.tf("s")
plant = (4 - s) / (s + 1) / (s + 4)
omega, rng = np.geomspace(0.01, 300, 200), np.random.default_rng(0)
data = ct.frd(plant(1j * omega) * (1 + 0.007 * (rng.normal(size=200) + 1j * rng.normal(size=200))), omega)
desired = 1 / (s + 1)

# %% [markdown]
# ## 1. A design that fails
#
# The ideal controller K = M / (H (1 - M)) gives the desired closed loop M exactly. Fit it, and close the loop.

# %%
naive = cl.fit(cl.ideal_controller(data, desired), stable=False)
loop = data.frdata.ravel() * naive(1j * omega)
print("distance from the desired response:", abs(loop / (1 + loop) - desired(1j * omega)).max())
print("its poles:", naive.poles())
print(cl.check_stability(data, naive))

# %% [markdown]
# **Question 1.** The frequency response is as desired, and the loop is unstable. Write down K from the true plant.
# Which pole of K cancels which zero of H? Which of the maps r to y and r to u shows it?
#
# **Question 2.** Show that T(4) = 0 for every controller that stabilises this plant. What is M(4)?
#
# ## 2. Ask for what the plant allows

# %%
reference = cl.achievable_reference(data, desired)
print(reference.report)
direct = cl.lddc(data, reference)
print(direct.report)

# %% [markdown]
# **Question 3.** Compare `reference` with `desired` in gain, in phase and in step response. What has been given up?
#
# ## 3. The model-based route
#
# Fit a model, and tune a PI so that the weighted sensitivity and control effort peak as little as possible.

# %%
model = cl.fit(data)
tuned = cl.tune(model, "pi", w1=(s / 2 + 0.6) / s, w2=0.2)
print(tuned.report)

# %% [markdown]
# ## 4. Side by side

# %%
table = cl.compare(data, {"naive": naive, "L-DDC": direct, "tuned PI": tuned}, reference=reference)
print(table)
table.plot()
plt.show()

# %% [markdown]
# **Question 4.** One route asks you for a closed loop, and the other for weights. Which of them told you in advance
# what the step response would be? Which bounds the peak of the sensitivity?
#
# **Question 5.** Make `desired` ten times as fast, and repeat part 2. What happens to the undershoot and to the modulus
# margin? Find the rule of thumb that ties the bandwidth to the zero.
#
# **Question 6.** Keep only the samples below 0.3 rad/s, and check the stability of `direct` again. Why is that verdict
# the right one?
