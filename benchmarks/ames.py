"""A Kaggle-style run on the raw Ames house prices, beside GridSearchCV.

Usage: python -m benchmarks.ames TRAIN_CSV [--splits 5]

TRAIN_CSV is train.csv of Kaggle's House Prices competition (data by Dean De Cock).
The error is the competition's: the root mean squared error of the log price.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skaffine import QAggregatedSearchCV

from .timing import timed

GRID = [
    {"model": [Ridge()], "model__alpha": np.logspace(-1, 3, 20)},
    {
        "model": [KernelRidge(kernel="rbf")],
        "model__alpha": np.logspace(-3, 1, 10),
        "model__gamma": [3e-4, 1e-3, 3e-3],
    },
    {"model": [Lasso(max_iter=5000)], "model__alpha": [3e-4, 1e-3, 3e-3, 1e-2]},
    {
        "model": [
            GradientBoostingRegressor(
                n_estimators=300, max_features="sqrt", random_state=0
            )
        ],
        "model__max_depth": [2, 4],
    },
]


def model(kind):
    numbers = make_pipeline(
        SimpleImputer(strategy="median"),
        FunctionTransformer(np.log1p),
        StandardScaler(),
    )
    text = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (text, make_column_selector(dtype_exclude="number")),
    )
    pipeline = Pipeline([("columns", columns), ("model", Ridge())])
    search = kind(pipeline, GRID, scoring="neg_root_mean_squared_error")
    # The log goes outside, so that the weights too minimise the error of the log.
    target = make_pipeline(FunctionTransformer(np.log, np.exp), StandardScaler())
    return TransformedTargetRegressor(search, transformer=target, check_inverse=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("train_csv")
    parser.add_argument("--splits", type=int, default=5)
    arguments = parser.parse_args()
    X = pd.read_csv(arguments.train_csv, index_col="Id")
    y = X.pop("SalePrice")
    rows = []
    for train, test in ShuffleSplit(
        arguments.splits, test_size=0.25, random_state=0
    ).split(X):
        row, searches = [], []
        for kind in (QAggregatedSearchCV, GridSearchCV):
            seconds, fitted = timed(
                partial(model(kind).fit, X.iloc[train], y.iloc[train]), most=1
            )
            errors = np.log(fitted.predict(X.iloc[test]) / y.iloc[test])
            row += [np.sqrt(np.mean(errors**2)), seconds]
            searches.append(fitted.regressor_)
        ours, theirs = (search.cv_results_["mean_test_score"] for search in searches)
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
        rows.append(row)
        print("ours {:.4f} in {:.1f} s; GridSearchCV {:.4f} in {:.1f} s".format(*row))
    print(
        "mean {:.4f} in {:.1f} s; GridSearchCV {:.4f} in {:.1f} s".format(
            *np.mean(rows, axis=0)
        )
    )
    searches[0].summary()


if __name__ == "__main__":
    main()
