"""The cost of a large kernel ridge search, counted in plain fits.

Usage: python -m benchmarks.kernels [--rows N] [--check {none,corners,all}]

The grid is 8 alphas by 3 gammas on ten standard normal columns, with five folds and
the refit. GridSearchCV takes 121 fits for it, so by default only the scores at the
smallest and the largest alpha are compared with its own.
"""

import argparse
from functools import partial

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, KFold

from skaffine import QAggregatedSearchCV

from .timing import peak_megabytes, timed

GRID = {"alpha": np.logspace(-3, 1, 8), "gamma": [0.01, 0.1, 1.0]}
MOST_FITS = 24  # The target at 6,000 rows.
TOLERANCE = 1e-7


def draw(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 10))
    signal = X @ rng.normal(size=10) / np.sqrt(10) + np.sin(2 * X[:, 0])
    return X, signal + rng.normal(size=n)


def largest_gap(search, alphas, X, y):
    """The largest difference from GridSearchCV's score, on any split."""
    peer = GridSearchCV(search.estimator, {**GRID, "alpha": alphas}, refit=False)
    theirs, ours = peer.fit(X, y).cv_results_, search.cv_results_
    rows = [ours["params"].index(point) for point in theirs["params"]]
    keys = [f"split{k}_test_score" for k in range(search.n_splits_)]
    return max(np.abs(ours[key][rows] - theirs[key]).max() for key in keys)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=6000)
    parser.add_argument(
        "--check", choices=["none", "corners", "all"], default="corners"
    )
    arguments = parser.parse_args()
    X, y = draw(arguments.rows)

    plain = KernelRidge(0.1, kernel="rbf", gamma=0.1)
    one_fit = timed(partial(plain.fit, X, y), budget=8)[0]
    fit = partial(QAggregatedSearchCV(plain, GRID).fit, X, y)
    seconds, search = timed(fit)
    print(f"{len(y):,} rows: one plain fit {one_fit:.2f} s, the search {seconds:.1f} s")
    print(f"{seconds / one_fit:.1f} plain fits; at most {MOST_FITS} at 6,000 rows")

    # GridSearchCV fits one candidate at a time, so one shows its peak.
    single = GridSearchCV(plain, {}, cv=[next(iter(KFold().split(X)))])
    theirs, matrix = peak_megabytes(partial(single.fit, X, y)), 8e-6 * len(y) ** 2
    print(
        f"peak {peak_megabytes(fit):.0f} MB; GridSearchCV {theirs:.0f} MB; "
        f"one kernel or distance matrix {matrix:.0f} MB"
    )

    if arguments.check != "none":
        alphas = GRID["alpha"] if arguments.check == "all" else GRID["alpha"][[0, -1]]
        gap = largest_gap(search, alphas, X, y)
        print(f"largest difference in a score: {gap:.1e}")
        if gap > TOLERANCE:
            raise SystemExit(f"The scores differ by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
