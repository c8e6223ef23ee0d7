"""
The penalty over the convex hull
================================

Q-aggregation minimises Mallows' Cp plus half of a penalty. For weights θ on
candidates with fitted values μ₁, μ₂, …, the penalty is the weighted spread of the
candidates around their mixture::

    mixture = Σ θⱼ μⱼ
    pen(θ)  = Σ θⱼ ‖μⱼ - mixture‖²

This example redraws Figure 1 of Bellec (2018), with points of our own. With two
observations, each candidate is a point in the plane and the mixtures fill a polygon.
"""

# %%
# Expanding the square gives ``pen(θ) = Σ θⱼ ‖μⱼ‖² - ‖mixture‖²``. With more than three
# candidates, many weights give the same mixture. We put the candidates on a circle,
# so that all such weights have one penalty: the squared radius less ``‖mixture‖²``.

import matplotlib.pyplot as plt
import numpy as np

from skaffine import aggregate

rng = np.random.default_rng(0)
layouts = [[90, 200, 325], [40, 130, 215, 300], [10, 75, 120, 185, 235, 310]]


def on_circle(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def penalty(theta, candidates):
    """For each row of weights, the mixture and its penalty."""
    mixtures = theta @ candidates.T
    distances = ((mixtures[:, :, None] - candidates) ** 2).sum(axis=1)
    return mixtures, (theta * distances).sum(axis=1)


figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, degrees in zip(axes, layouts):
    candidates, count = on_circle(degrees), len(degrees)
    theta = np.vstack([np.eye(count), rng.dirichlet(np.full(count, 0.3), 4000)])
    mixtures, values = penalty(theta, candidates)
    levels = np.linspace(0, 1, 21)
    colours = ax.tricontourf(*mixtures.T, values, levels, cmap="coolwarm")
    ax.plot(*candidates, "ko")
    ax.set(title=f"{count} candidates", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect=1)
    ax.set_axis_off()
_ = figure.colorbar(colours, ax=axes, label="Penalty", ticks=[0, 0.5, 1], shrink=0.8)

# %%
# The penalty is zero at each candidate and largest far from all of them, so it pulls
# the aggregate towards the corners. Below, the observation y lies inside the triangle,
# and the candidates are fixed, so their traces are zero. With ``penalty=0`` the
# aggregate is y itself; with 1 it is the nearest candidate; the default of 0.5 lies
# between.

candidates, y = on_circle(layouts[0]), np.array([0.2, 0.15])
strengths = np.linspace(0, 1, 101)
weights = np.array(
    [aggregate(candidates, y, np.zeros(3), 1.0, penalty=p).weights for p in strengths]
)
path = weights @ candidates.T

_, ax = plt.subplots(figsize=(5.5, 4.2), layout="constrained")
ax.fill(*candidates, color="0.92")
ax.plot(*candidates, "ko")
ax.plot(*path.T, "o-", color="#d55e00", markevery=50)
for index in 0, 50, 100:
    label = f"penalty={strengths[index]:g}"
    offset = (-62, -3) if index == 0 else (9, 0)
    ax.annotate(label, path[index], offset, textcoords="offset points")
    print(f"{label:12} weights {weights[index].round(2)}")
ax.set_aspect(1)
ax.set_axis_off()
