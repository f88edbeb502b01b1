# %% [markdown]
# # Lab 1: interpolation and rank, by hand
#
# A few values of a transfer function are enough to tell its order and to realise it. In this lab you build the
# Loewner matrices yourself, and then check them against the library.

# %%
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_loewner as cl

s = ct.tf("s")
plant = (s + 3) / (s**2 + 2 * s + 5)

# %% [markdown]
# ## 1. Divided differences
#
# Split the points into left ones, mu, and right ones, lambda. The Loewner matrix holds the divided differences of
# H between them, and the shifted one those of s H.

# %%
left, right = np.array([2.0, 4, 6, 8]), np.array([1.0, 3, 5, 7])
v, w = plant(left).real, plant(right).real
gaps = left[:, None] - right
loewner = (v[:, None] - w) / gaps
shifted = ((left * v)[:, None] - right * w) / gaps
print("singular values:", np.linalg.svd(loewner, compute_uv=False))

# %% [markdown]
# **Question 1.** For H = 1 / (s + a), show on paper that the entry is -1 / ((mu + a)(lambda + a)). What is the rank of
# that matrix? What, then, is the rank for a sum of n such terms?
#
# **Question 2.** Add a constant to the plant. Which of the two matrices changes, and what happens to its rank?
#
# ## 2. A model without solving anything
#
# With as many points on each side as the rank, E = -L, A = -Ls, B = v and C = w already are a realisation.

# %%
E, A, B, C = -loewner[:2, :2], -shifted[:2, :2], v[:2], w[:2]
print("poles:", np.linalg.eigvals(np.linalg.solve(E, A)))
print("at 10j, far from the data:", C @ np.linalg.solve(10j * E - A, B), "against", plant(10j))

# %% [markdown]
# **Question 3.** Show that lambda_i E - A has v as its i-th column, and hence that the model gives w_i at lambda_i.
#
# **Question 4.** Try the same with three points a side. What goes wrong, and what does the determinant of s E - A say?
#
# ## 3. Redundant data
#
# With more points than the rank, the pencil is projected on its leading singular vectors.

# %%
points = np.arange(1.0, 9.0)
pencil = cl.LoewnerPencil(points, plant(points))
print("same matrix:", np.allclose(pencil.loewner, loewner), "| rank:", pencil.rank())
print("poles:", pencil.realize().poles())

# %% [markdown]
# ## 4. Where the points lie, and what noise does

# %%
rng = np.random.default_rng(0)
fig, axes = plt.subplots(figsize=(7, 4.5), layout="constrained")
for name, points in (("real points 1 to 16", np.arange(1.0, 17.0)), ("imaginary axis", 1j * np.geomspace(0.3, 30, 8))):
    for noise in (0, 1e-3):
        values = plant(points) * (1 + noise * rng.normal(size=len(points)))
        decay = cl.LoewnerPencil(points, values).singular_values
        axes.semilogy(
            np.arange(1, len(decay) + 1), decay + 1e-18, "o--" if noise else "o-", label=f"{name}, noise {noise:g}"
        )
axes.set(xlabel="Index", ylabel="Singular value, relative to the largest")
axes.legend()
plt.show()

# %% [markdown]
# **Question 5.** Which choice of points still shows the order under noise? Relate that to the distance between the
# points and the poles.
#
# **Question 6.** Realise the noisy pencil on the imaginary axis at its full rank, and at order 2. Compare the poles.
# Both models come close to the data; which would you control with?
