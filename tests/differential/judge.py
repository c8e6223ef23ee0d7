"""One candidate's standalone fit, and the verdict on a number that we claim for it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from tests.differential import exact

# Agreement, as a share of the size of the target or of the predictions.
TOLERANCE = 1e-7
# Steps that work in float32 round differently for each batch of rows.
SINGLE_TOLERANCE = 1e-5
WRONG = "WRONG"


def dense(X):
    return np.array(X.toarray() if sparse.issparse(X) else X, dtype=np.float64)


class Standalone:
    """Predictions at some sets of rows, stacked, by ever more careful means."""

    def __init__(self, estimator, X, y, weights, *others):
        self.final, self.tolerance, self.rounding = estimator, TOLERANCE, exact.EPS
        self.y, self.weights = y, weights
        if isinstance(estimator, Pipeline):
            steps, self.final = clone(estimator[:-1]), estimator[-1]
            X, others = steps.fit_transform(X), [steps.transform(o) for o in others]
            if X.dtype == np.float32:
                self.tolerance, self.rounding = SINGLE_TOLERANCE, np.finfo("f").eps
            if isinstance(scaler := steps[0], StandardScaler):
                # Centring magnifies the rounding of the columns that went in.
                self.rounding *= max(1, np.abs(scaler.mean_ / scaler.scale_).max())
        self.X, self.others = X, others
        self.has_exact = exact.covers(self.final)

    def _predictions(self, X, others):
        params = {} if self.weights is None else {"sample_weight": self.weights}
        try:
            model = clone(self.final).fit(X, self.y, **params)
            each = [model.predict(other) for other in others]
        except (ValueError, np.linalg.LinAlgError):
            return None
        return np.vstack([values.reshape(len(values), -1) for values in each])

    @cached_property
    def as_given(self):
        return self._predictions(self.X, self.others)

    @cached_property
    def in_float64(self):
        """Without the error of float32 arithmetic, or of an iterative solver."""
        if not self.has_exact or (type(self.X) is np.ndarray and self.X.dtype == "d"):
            return self.as_given
        return self._predictions(dense(self.X), [dense(o) for o in self.others])

    def _exact(self, jitter):
        n = len(self.y)
        return exact.predictions(
            self.final,
            dense(self.X),
            self.y.reshape(n, -1),
            np.ones(n) if self.weights is None else self.weights,
            np.vstack([dense(other) for other in self.others]),
            np.float32 if self.X.dtype == np.float32 else np.float64,
            sparse.issparse(self.X),
            jitter,
        )

    @cached_property
    def truth(self):
        return self._exact(0.0)

    @cached_property
    def nearby(self):
        return self._exact(self.rounding)

    def verdict(self, ours, measure):
        """Judge our value of ``measure(predictions)``. Return a verdict and a note.

        We are wrong if we miss the exact answer by more than the tolerance, by over
        ten times scikit-learn's error, and by over a hundred times the effect of
        rounding the inputs once.
        """

        def value(predictions):
            return np.nan if predictions is None else measure(predictions)

        def distance(one, other):
            gaps = np.where(np.isnan(one) & np.isnan(other), 0, np.abs(one - other))
            size = max(np.abs(self.y).max(), np.nan_to_num(np.abs(other)).max())
            return np.inf if np.isnan(gaps).any() else gaps.max() / size

        if (gap := distance(ours, value(self.as_given))) <= self.tolerance:
            return "agree", ""
        if distance(ours, value(self.in_float64)) <= self.tolerance:
            return "agree in dense float64", ""
        if not self.has_exact:
            return WRONG, f"differs by {gap:.1e}"
        if self.in_float64 is None:
            return "judged: only scikit-learn fails", ""
        try:
            truth = value(self.truth)
        except exact.RankUnclear:
            return "judged: rank unclear", ""
        error, theirs = distance(ours, truth), distance(value(self.in_float64), truth)
        if error <= theirs:
            return "judged: we are closer", ""
        # Errors may cancel in a mean by luck, so the margins use single predictions.
        theirs = distance(self.in_float64, self.truth)
        if error <= max(self.tolerance, 10 * theirs):
            return "judged: scikit-learn is closer", ""
        if error <= 100 * (allowed := distance(self.nearby, self.truth)):
            return "judged: scikit-learn is closer", ""
        return WRONG, f"we {error:.1e}, they {theirs:.1e}, rounding {allowed:.1e}"
