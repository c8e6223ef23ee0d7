"""
Selection against aggregation
=============================

When two candidates are almost equally good and far apart, noise decides which one
scores better, and selection pays for each wrong pick. Aggregation hedges.

We measure the *regret*: the squared distance of an estimate from the truth, minus that
of the best candidate, in units of the noise variance.
"""

# %%
# A hard case
# -----------
# The candidates are the two simplest smoothers: zero, and the observations themselves.
# Under noise of variance one, their errors tie for a signal of mean square one. We put
# the signal just past the tie, by about as much as the noise can hide.

import matplotlib.pyplot as plt
import numpy as np

from skaffine import aggregate

rng = np.random.default_rng(0)
rules = {"selection (penalty=1)": 1.0, "Q-aggregation (penalty=0.5)": 0.5}


def regrets(signal, gains):
    """The regret of each rule in one draw. Candidate j is ``gains[:, j] * y``."""
    y = signal + rng.normal(size=len(signal))
    fitted = gains * y[:, None]
    best = ((fitted - signal[:, None]) ** 2).sum(axis=0).min()
    results = (
        aggregate(fitted, y, gains.sum(axis=0), noise_variance=1, penalty=penalty)
        for penalty in rules.values()
    )
    return [np.sum((fitted @ r.weights - signal) ** 2) - best for r in results]


def near_tie(n):
    signal = np.full(n, np.sqrt(1 + 2 / np.sqrt(n)))
    return regrets(signal, np.tile([0.0, 1.0], (n, 1)))


sizes = [10, 30, 100, 300, 1000]
draws = np.array([[near_tie(n) for _ in range(200)] for n in sizes])

_, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, name, values in zip(axes, rules, draws.transpose(2, 1, 0)):
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    ax.plot(sizes, values.mean(axis=0), "o-", label="mean")
    ax.fill_between(sizes, low, high, alpha=0.2, label="5% to 95% of the draws")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(title=name, xscale="log", xlabel="Number of observations", ylabel="Regret")
_ = axes[0].legend(loc="upper left")

# %%
# The two scales differ. The regret of selection grows like the square root of the
# sample size. That of aggregation is bounded above, whatever the size; here it is
# negative, because a mixture is better than either candidate.
#
# An easy case
# ------------
# Along a fine path of ridge-like filters, neighbours hardly differ. A wrong pick costs
# little, and there is little to gain by hedging.

k = np.arange(1, 301)
gains = 1 / (1 + np.outer(k**2, np.logspace(-5, 0, 30)))
path = np.array([regrets(20 / k, gains) for _ in range(200)])

for case, values in ("near tie, n=300", draws[3]), ("ridge path, n=300", path):
    print(case)
    for name, column in zip(rules, values.T):
        error = column.std(ddof=1) / np.sqrt(len(column))
        print(f"  {name:28} mean regret {column.mean():6.2f} ± {error:.2f}")
