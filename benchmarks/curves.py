"""Held-out error of aggregated smoothers on curves, beside scipy's GCV spline.

Each CSV file has a header, then x and y as its two columns. Without a folder, the
curves are simulated. Figures are ratios of mean squared errors to scipy's, over
repeated 5-fold cross-validation: below one is better.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.interpolate import make_smoothing_spline
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import KFold, cross_val_predict

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import LocalRegressor, SmoothingSpline

# scipy looks for its penalty between 0 and n, so it depends on the units of x. On
# this span, the penalties that it can reach are the useful ones.
SPAN = 10.0
BANDWIDTHS = SPAN * np.geomspace(0.005, 0.5, 20)


class ScipySpline(RegressorMixin, BaseEstimator):
    """scipy's spline, with ties pooled as it requires, and straight at both ends."""

    def fit(self, X, y):
        x, index, counts = np.unique(X[:, 0], return_inverse=True, return_counts=True)
        self.spline_ = make_smoothing_spline(x, np.bincount(index, y) / counts, counts)
        self.ends_ = x[0], x[-1]
        return self

    def predict(self, X):
        edge = X[:, 0].clip(*self.ends_)
        return self.spline_(edge) + self.spline_(edge, 1) * (X[:, 0] - edge)


def rules(n):
    alphas = n * BANDWIDTHS**4 / SPAN
    splines = [SmoothingSpline(alpha) for alpha in alphas]
    local = [LocalRegressor(h, degree=d) for d in (0, 1) for h in BANDWIDTHS]
    folds = KFold(5, shuffle=True, random_state=0)
    return {
        "splines, selection by Cp": QAggregatedRegressor(splines, penalty=1.0),
        "splines, Cp": QAggregatedRegressor(splines),
        "splines, leave-one-out": QAggregatedRegressor(splines, criterion="loo"),
        "splines, 5 folds": QAggregatedSearchCV(
            SmoothingSpline(), {"alpha": alphas}, cv=folds
        ),
        "local, leave-one-out": QAggregatedRegressor(local, criterion="loo"),
        "both, Cp": QAggregatedRegressor(splines + local),
        "both, leave-one-out": QAggregatedRegressor(splines + local, criterion="loo"),
    }


def curves(folder):
    """The name, x and y of each curve."""
    if folder is not None:
        for path in sorted(folder.glob("*.csv")):
            yield path.stem, *np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        return
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200)
    signals = {"sine": np.sin(6 * x), "chirp": np.sin(20 * x**2), "step": x > 0.5}
    for name, signal in signals.items():
        yield name, x, signal + 0.3 * rng.normal(size=len(x))


def errors(model, X, y, repeats):
    """The held-out mean squared error in each repeat."""
    splits = (KFold(5, shuffle=True, random_state=seed) for seed in range(repeats))
    predictions = np.array([cross_val_predict(model, X, y, cv=cv) for cv in splits])
    return ((predictions - y) ** 2).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--repeats", type=int, default=10)
    arguments = parser.parse_args()
    data = list(curves(arguments.folder))
    if not data:
        parser.error(f"{arguments.folder} holds no CSV file")
    for name, x, y in data:
        X, y = SPAN * (x[:, None] - x.min()) / np.ptp(x), (y - y.mean()) / y.std()
        peer = errors(ScipySpline(), X, y, arguments.repeats)
        print(f"{name}: {len(y)} rows; scipy leaves {peer.mean():.3f} of the variance")
        for label, model in rules(len(y)).items():
            ours = errors(model, X, y, arguments.repeats)
            spread = f"{min(ours / peer):.3f} to {max(ours / peer):.3f} over repeats"
            print(f"  {label:<26}{ours.mean() / peer.mean():.3f}  ({spread})")


if __name__ == "__main__":
    main()
