"""Random families against standalone fits.

``python -m tests.differential.run 10000`` runs that many seeds; a second number is
the first seed.
"""

import sys
import warnings
from collections import Counter
from functools import cache

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    ParameterGrid,
    ShuffleSplit,
)
from sklearn.pipeline import Pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV, affine_form
from skaffine.models import DiagonalFilter, PinskerFilter
from tests.differential.cases import draw, pick
from tests.differential.judge import WRONG, Standalone

# From the best outcome to the worst. A case counts as its worst comparison.
VERDICTS = (
    "agree",
    "agree in dense float64",
    "judged: we are closer",
    "judged: only scikit-learn fails",
    "judged: rank unclear",
    "judged: scikit-learn is closer",
    WRONG,
)


def candidates(case):
    return [clone(case.estimator).set_params(**p) for p in ParameterGrid(case.grid)]


def rows_of(weights, rows):
    return None if weights is None else weights[rows]


def is_filter(case):
    return isinstance(case.estimator, PinskerFilter | DiagonalFilter)


def as_columns(values):
    return values.reshape(len(values), -1)


@cache
def scores_are_weighted():
    """Whether the installed GridSearchCV hands sample weights to its scorers."""
    rows, y = np.arange(2), np.array([0.0, 1.0])
    search = GridSearchCV(
        DummyRegressor(), {}, scoring="neg_mean_absolute_error", cv=[(rows, rows)]
    )
    return search.fit(y[:, None], y, sample_weight=1 + 2 * y).best_score_ > -0.4


def fitted(model, case):
    """The fitted model, or None if every candidate failed."""
    try:
        with config_context(working_memory=case.working_memory):
            return model.fit(case.X, case.y, sample_weight=case.weights)
    except ValueError as error:
        if "fits failed" not in str(error):
            raise
    return None


def regressor_claims(case, rng):
    """Yield (what, standalone fit, our value, the same value from predictions)."""
    noise = pick(rng, "auto", np.var(case.y))
    model = QAggregatedRegressor(case.estimator, case.grid, noise_variance=noise)
    try:
        model = fitted(model, case)
    except np.linalg.LinAlgError:  # A refit in float32. Right only if all fits fail.
        model = None
    X, y, w = case.X, case.y, case.weights
    if w is not None and isinstance(case.estimator, Pipeline):
        X, y, w = X[w > 0], y[w > 0], w[w > 0]  # The steps never see the other rows.
    n, Y, new = len(y), as_columns(y), X if is_filter(case) else case.X_new

    def rms(values):
        return np.sqrt(np.average((Y - values[:n]) ** 2, axis=0, weights=w).sum())

    each = candidates(case)
    for j, candidate in enumerate(each):
        fit = Standalone(candidate, X, y, w, X, new)
        rss = model.results_["rss"][j] if model else np.nan
        yield f"rss {j}", fit, np.sqrt(rss / (n if w is None else w.sum())), rms
        if model and j in model.support_:
            kept = model.estimators_[list(model.support_).index(j)]
            ours = np.vstack([as_columns(kept.predict(rows)) for rows in (X, new)])
            yield f"predictions {j}", fit, ours, lambda values: values
    j = rng.integers(len(each))
    if model and n <= 40 and np.isfinite(df := model.results_["df"][j]):
        fit = Standalone(each[j], X, np.eye(n), w, X)
        yield f"trace {j}", fit, df / n, lambda A: A.trace() / n


def form_claims(case, rng):
    candidate, X, y, w = pick(rng, *candidates(case)), case.X, case.y, case.weights
    try:
        form = affine_form(candidate, X, y, w)
        ours = as_columns(form.operator @ y + form.offset)
    except np.linalg.LinAlgError:
        ours = np.nan
    yield "affine form", Standalone(candidate, X, y, w, X), ours, lambda values: values


def search_claims(case, rng):
    X, y, w, each = case.X, case.y, case.weights, candidates(case)
    cv = pick(
        rng,
        KFold(3, shuffle=True, random_state=0),
        ShuffleSplit(2, test_size=0.25, random_state=0),
        LeaveOneOut() if len(y) <= 12 else KFold(4),
    )
    metric = {"error": "neg_mean_absolute_error"}
    search = QAggregatedSearchCV(
        case.estimator, case.grid, cv=cv, scoring=metric, refit="error"
    )
    try:
        search = fitted(search, case)
    except np.linalg.LinAlgError:  # A kernel may be definite on the folds alone.
        if all(Standalone(c, X, y, w, X).as_given is not None for c in each):
            raise
        search = fitted(search.set_params(refit=False), case)
    k = pick(rng, 1, rng.integers(cv.get_n_splits(X)))
    train, test = list(cv.split(y))[k]
    pairwise = getattr(case.estimator, "kernel", None) == "precomputed"
    columns = train if pairwise else slice(None)
    data = X[train][:, columns], y[train], rows_of(w, train), X[test][:, columns]
    weights = rows_of(w, test) if scores_are_weighted() else None
    if weights is not None and not weights.any():
        return

    def error(values):
        gaps = np.abs(as_columns(y)[test] - values).mean(axis=1)
        return np.average(gaps, weights=weights)

    for j, candidate in enumerate(each):
        score = search.cv_results_[f"split{k}_test_error"][j] if search else np.nan
        yield f"split {k} of {cv}, {j}", Standalone(candidate, *data), -score, error
    if search and search.refit:
        fit = Standalone(each[search.support_[0]], X, y, w, case.X_new)
        ours = as_columns(search.estimators_[0].predict(case.X_new))
        if fit.X.dtype == np.float32 and fit.as_given is not None:
            fit.in_float64 = fit.as_given  # As the kept member is in float32.
        yield "refit", fit, ours, lambda values: values


def judge(seed):
    """Return one case's worst verdict, and a description of anything wrong."""
    case, rng = draw(seed), np.random.default_rng([seed, 1])
    claims = [regressor_claims, form_claims]
    if seed % 2 and not is_filter(case):
        claims = [search_claims]
    verdicts, notes = ["agree"], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # These data earn warnings on both sides.
        for what, fit, ours, measure in (c for f in claims for c in f(case, rng)):
            verdict, note = fit.verdict(ours, measure)
            verdicts.append(verdict)
            if verdict == WRONG:
                notes.append(f"  {what}: {note}")
    if notes:
        notes.insert(0, f"seed {seed}: {case.label}: {case.estimator} {case.grid}")
    return max(verdicts, key=VERDICTS.index), "\n".join(notes)


def main(count=10_000, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        try:
            verdict, report = judge(seed)
        except Exception as error:
            verdict, report = WRONG, f"seed {seed}: {error!r}"
        tally[verdict] += 1
        if report:
            print(report, flush=True)
    for verdict in VERDICTS:
        print(f"{tally[verdict]:6} {verdict}")
    return int(tally[WRONG] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
