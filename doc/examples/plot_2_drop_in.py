"""
Replace GridSearchCV
====================

The two searches take the same arguments and report the same scores. One predicts with
the best candidate, the other with a weighted mean of a few good ones.
"""

# %%
# One word changes
# ----------------

from time import process_time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GridSearchCV

from skaffine import QAggregatedSearchCV
from skaffine.plot import CriterionDisplay, GridDisplay, WeightsDisplay

X, y = load_diabetes(return_X_y=True)
forest = RandomForestRegressor(random_state=0)
grid = {"n_estimators": [10, 20, 40], "max_depth": [3, 6, 12, 24]}


def timed_fit(search):
    start = process_time()
    search.fit(X, y)
    print(f"{type(search).__name__}: {process_time() - start:.1f} s")
    return search


usual = timed_fit(GridSearchCV(forest, grid))
search = timed_fit(QAggregatedSearchCV(forest, grid))

# %%
# A smaller forest is the first trees of a larger one, and a tree that never reached a
# depth limit is the same tree without it. So the scores are unchanged.

scores = [each.cv_results_["mean_test_score"] for each in (usual, search)]
print("same best_params_:", usual.best_params_ == search.best_params_)
print(f"largest difference in mean_test_score: {np.ptp(scores, axis=0).max():.1e}")

# %%
# What is new
# -----------
# The summary lists the candidates that have weight, and counts the fits.

search.summary()
_ = WeightsDisplay.from_estimator(search)

# %%
# Many candidates score almost alike, so which of them comes first is largely luck.

_ = CriterionDisplay.from_estimator(search, "n_estimators")

# %%
# The same scores, over both hyperparameters.

# sphinx_gallery_thumbnail_number = 3
_ = GridDisplay.from_estimator(search)

# %%
# Faster still
# ------------
# Two options give up equal scores for more speed. With ``exact=False``, one deep forest
# is cut at each depth, so the scores are those of another ``random_state``. With
# ``race="halving"``, candidates that fall behind skip the remaining splits.

faster = timed_fit(QAggregatedSearchCV(forest, grid, race="halving", exact=False))
ranks = usual.cv_results_["rank_test_score"]
print(f"GridSearchCV ranks its choice {ranks[faster.best_index_]} of {len(ranks)}")
