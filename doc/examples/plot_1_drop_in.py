"""
The one-word swap
=================

The two searches take the same arguments and report the same scores. One predicts with
the best candidate, the other with a weighted mean of a few good ones.
"""

# %%
# One word changes
# ----------------

from time import perf_counter

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, train_test_split

from skaffine import QAggregatedSearchCV
from skaffine.plot import CriterionDisplay, GridDisplay, WeightsDisplay

X, y = load_diabetes(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
model = KernelRidge(kernel="rbf")
grid = {"alpha": np.logspace(-4, 1, 16), "gamma": [0.1, 0.3, 1, 3, 10]}

usual = GridSearchCV(model, grid)
search = QAggregatedSearchCV(model, grid)

for each in usual, search:
    start = perf_counter()
    each.fit(X_train, y_train)
    seconds = perf_counter() - start
    score = each.score(X_test, y_test)
    print(f"{type(each).__name__:20} fit in {seconds:.2f} s, test R² {score:.3f}")

# %%
# The time is saved by sharing one decomposition among all the values of ``alpha``.
# A single split says little about accuracy, so here are ten. ``best_estimator_`` is
# the model that ``GridSearchCV`` predicts with.

gains = []
for seed in range(10):
    X_fit, X_new, y_fit, y_new = train_test_split(X, y, random_state=seed)
    again = QAggregatedSearchCV(model, grid).fit(X_fit, y_fit)
    gains.append(again.score(X_new, y_new) - again.best_estimator_.score(X_new, y_new))
error = np.std(gains, ddof=1) / np.sqrt(len(gains))
print(f"gain in test R² from aggregating: {np.mean(gains):+.4f} ± {error:.4f}")

# %%
# The candidates of one smooth grid are much alike, so expect little change in either
# direction. :doc:`plot_5_selection` shows when aggregation gains more.
#
# What stays the same
# -------------------

scores = [each.cv_results_["mean_test_score"] for each in (usual, search)]
print("same best_params_:", usual.best_params_ == search.best_params_)
print(f"largest difference in mean_test_score: {np.ptp(scores, axis=0).max():.1e}")

# %%
# What is new
# -----------
# The *support* is the set of candidates with positive weight.

search.summary()
_ = WeightsDisplay.from_estimator(search)

# %%
# Many candidates score almost alike, so which of them comes first is largely luck.

_ = CriterionDisplay.from_estimator(search, "alpha")

# %%
# The same scores, over both parameters.

# sphinx_gallery_thumbnail_number = 3
_ = GridDisplay.from_estimator(search)
