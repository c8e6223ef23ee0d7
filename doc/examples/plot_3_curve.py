"""
Smooth a curve
==============

Which smoother, and how much smoothing? :class:`~skaffine.QAggregatedRegressor` fits
every candidate once, to all the rows, and weighs them with no data held out.
"""

# %%
# The curve is simulated, so that we can measure each fit against the truth.

import numpy as np
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedRegressor
from skaffine.models import LocalRegressor, SmoothingSpline
from skaffine.plot import AggregateDisplay, CriterionDisplay

rng = np.random.default_rng(0)
x = np.sort(rng.uniform(size=200))
truth = np.sin(9 * x**2) + (x > 0.3)
X, y = x[:, None], truth + rng.normal(scale=0.3, size=len(x))

# %%
# The candidates may be of different kinds. The noise variance is estimated from the
# differences between neighbouring rows, which needs no model.

candidates = [
    *(SmoothingSpline(alpha) for alpha in np.logspace(-7, -1, 25)),
    *(LocalRegressor(bandwidth) for bandwidth in np.geomspace(0.005, 0.2, 15)),
    *(KNeighborsRegressor(k) for k in (3, 5, 8, 12, 18, 27, 40)),
]
model = QAggregatedRegressor(candidates, noise_variance="differences").fit(X, y)
model.summary()
_ = AggregateDisplay.from_estimator(model, X, y)

# %%
# Degrees of freedom put all three kinds on one axis. Cp estimates a candidate's error,
# up to a constant: too few degrees miss the curve, and too many follow the noise.

_ = CriterionDisplay.from_estimator(model, "df")

# %%
# The mean squared distance from the true curve, for this one draw of the noise:

fits = {
    "observations": y,
    "best single candidate": model.best_estimator_.predict(X),
    "aggregate": model.predict(X),
}
for name, values in fits.items():
    print(f"{name:22} {np.mean((values - truth) ** 2):.4f}")
