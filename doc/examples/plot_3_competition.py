"""
From a raw frame to a submission file
=====================================

A Kaggle-style workflow: numbers with gaps, a category and free text go through one
pipeline. It gives out-of-fold predictions, an honest score, and a CSV file of
predictions for the unlabelled rows.
"""

# %%
# The data
# --------
# To run offline, we make a raw table out of scikit-learn's diabetes data. The text is
# not real: ``notes`` puts blood pressure and blood sugar into words, ``group`` spells
# out the ``sex`` code, and a tenth of the cells are blanked at random. In a
# competition, replace this cell with two calls of ``pd.read_csv``.

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

table = load_diabetes(as_frame=True, scaled=False).frame
rng = np.random.default_rng(0)

words = ["low", "normal", "raised", "high"]
pressure = pd.qcut(table.pop("bp"), 4, words).astype(str)
sugar = pd.qcut(table.pop("s6"), 4, words).astype(str)
table["notes"] = "Pressure " + pressure + ", sugar " + sugar + "."
table["group"] = table.pop("sex").map({1: "A", 2: "B"})
target = table.pop("target")
table = table.mask(rng.random(table.shape) < 0.1).rename_axis("id")

train, test, y, hidden = train_test_split(table, target, random_state=0)
train.head()

# %%
# The pipeline
# ------------
# Each kind of column gets its own preparation. The search fits these steps once for
# each fold, whatever the size of the grid, and never on the rows that it holds out.

from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
text = make_pipeline(
    FunctionTransformer(pd.Series.fillna, kw_args={"value": ""}),
    TfidfVectorizer(ngram_range=(2, 2)),
)
prepare = make_column_transformer(
    (numbers, train.select_dtypes("number").columns.tolist()),
    (OneHotEncoder(handle_unknown="ignore"), ["group"]),
    (text, "notes"),
    sparse_threshold=0,
)
pipeline = Pipeline([("prepare", prepare), ("model", Ridge())])

# %%
# The search
# ----------
# Three kinds of model compete in one grid. Unlike models tend to make unlike errors,
# and that is when a mixture helps most.

from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedSearchCV
from skaffine.plot import WeightsDisplay

grid = [
    {"model": [Ridge()], "model__alpha": np.logspace(-2, 3, 16)},
    {
        "model": [KernelRidge(kernel="rbf")],
        "model__alpha": np.logspace(-3, 1, 13),
        "model__gamma": [0.003, 0.01, 0.03, 0.1],
    },
    {"model": [KNeighborsRegressor()], "model__n_neighbors": [5, 10, 20, 40]},
]
search = QAggregatedSearchCV(
    pipeline,
    grid,
    scoring="neg_root_mean_squared_error",
    cv=KFold(5, shuffle=True, random_state=0),
    store_oof=True,
)
search.fit(train, y)
search.summary()
_ = WeightsDisplay.from_estimator(search)

# %%
# Out-of-fold predictions
# -----------------------
# Each training row is predicted by models that were fitted without it. These are what
# to stack or blend with other models, and they cost no further fit.

from sklearn.metrics import root_mean_squared_error

oof = pd.Series(search.oof_predictions_, index=train.index, name="oof")
print(f"out-of-fold RMSE {root_mean_squared_error(y, oof):.1f}")

# %%
# An honest score
# ---------------
# That figure is a little optimistic, as ``best_score_`` is, since the weights were
# chosen on the same rows. Nesting repeats the whole search inside each outer fold.

from sklearn.model_selection import cross_val_score

nested = -cross_val_score(search, train, y, cv=KFold(5, shuffle=True, random_state=1))
print(f"nested RMSE {nested.mean():.1f}, standard deviation {nested.std(ddof=1):.1f}")

# %%
# The submission
# --------------
# The file goes to a temporary folder here. In a competition, write it to the working
# directory.

submission = pd.DataFrame({"target": search.predict(test)}, index=test.index)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "submission.csv")
    submission.to_csv(path)
    submitted = pd.read_csv(path, index_col="id")
submitted.head()

# %%
# The leaderboard
# ---------------
# We kept the test targets, so we can score the file. With about a hundred test rows,
# a difference of a point or two between the models is within chance.

entries = {
    "mean of the training targets": np.full(len(test), y.mean()),
    "best single candidate": search.best_estimator_.predict(test),
    "submission": submitted["target"],
}
for name, predictions in entries.items():
    print(f"{name:30} RMSE {root_mean_squared_error(hidden, predictions):.1f}")
