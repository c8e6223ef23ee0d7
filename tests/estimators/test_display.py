"""The text and HTML views of both estimators, and ``summary()``."""

import html

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils import estimator_html_repr

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

MARKUP = "<b>x</b>"
rng = np.random.default_rng(0)
X = rng.uniform(size=(40, 1))
y = np.sin(7 * X[:, 0]) + 0.3 * rng.normal(size=40)
NEIGHBORS = KNeighborsRegressor(), {"n_neighbors": [2, 4, 8, 30]}

FORMS = {
    "list": lambda alphas: QAggregatedRegressor([Ridge(a) for a in alphas]),
    "named": lambda alphas: QAggregatedRegressor(
        [(f"{MARKUP}{j}", Ridge(a)) for j, a in enumerate(alphas)]
    ),
    "grid": lambda alphas: QAggregatedRegressor(Ridge(), {"alpha": alphas}),
    "search": lambda alphas: QAggregatedSearchCV(Ridge(), {"alpha": alphas}),
    "search of dicts": lambda alphas: QAggregatedSearchCV(
        Ridge(), [{"alpha": [a]} for a in alphas]
    ),
}


def build(form, n_candidates, fitted):
    model = FORMS[form](np.geomspace(0.01, 100, n_candidates).tolist())
    return model.fit(X, y) if fitted else model


@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_hundreds_of_candidates_take_little_more_room_than_three(form, fitted):
    few, many = build(form, 3, fitted), build(form, 200, fitted)
    assert len(repr(many)) < 2500
    assert len(many._repr_html_()) < len(few._repr_html_()) + 10_000
    assert len(estimator_html_repr(many)) < len(estimator_html_repr(few)) + 10_000


@pytest.mark.parametrize("fitted", [False, True])
def test_a_name_stays_text(fitted):
    model = build("named", 3, fitted)
    assert MARKUP in repr(model)
    bundle = model._repr_mimebundle_()
    for page in model._repr_html_(), estimator_html_repr(model), bundle["text/html"]:
        assert MARKUP not in page
        assert html.escape(MARKUP) in page


def test_the_name_of_a_metric_or_a_column_stays_text():
    frame = pytest.importorskip("pandas").DataFrame({MARKUP: X[:, 0]})
    search = QAggregatedSearchCV(*NEIGHBORS, scoring={MARKUP: "r2"}, refit=MARKUP)
    page = search.fit(frame, y)._repr_html_()
    assert MARKUP not in page
    assert html.escape(MARKUP) in page


def read_summary(model, capsys):
    """The title, the rows of the table by heading, and the figures below it."""
    model.summary()
    title, header, *lines = capsys.readouterr().out.splitlines()
    headings, count = header.split(), len(model.support_)
    rows = [
        dict(zip(headings, s.split(None, len(headings) - 1))) for s in lines[:count]
    ]
    return title, rows, dict(line.split(": ") for line in lines[count:])


def close(value):
    return pytest.approx(value, rel=1e-3, abs=0)


@pytest.mark.parametrize("criterion", ["cp", "loo"])
def test_the_regressors_summary_lists_the_support_heaviest_first(criterion, capsys):
    model = QAggregatedRegressor(*NEIGHBORS, criterion=criterion, penalty=0).fit(X, y)
    title, rows, figures = read_summary(model, capsys)
    order = sorted(model.support_, key=lambda j: -model.weights_[j])
    assert len(order) > 1
    assert title == f"QAggregatedRegressor: {len(order)} of 4 candidates have weight"
    assert [int(row["index"]) for row in rows] == order
    for j, row in zip(order, rows):
        k = NEIGHBORS[1]["n_neighbors"][j]
        assert row["candidate"] == f"KNeighborsRegressor(n_neighbors={k})"
        assert float(row["weight"]) == close(model.weights_[j])
        assert float(row["df"]) == close(len(y) / k)
        assert float(row[criterion]) == close(model.results_["criterion"][j])
    assert float(figures["degrees of freedom"]) == close(model.degrees_of_freedom_)
    assert float(figures["noise variance"]) == close(model.noise_variance_)
    assert float(figures["dual gap"]) == close(model.dual_gap_)


@pytest.mark.parametrize("refit", [False, "r2"])
def test_the_searchs_summary_has_a_column_for_each_metric(refit, capsys):
    metrics = ["r2", "neg_mean_absolute_error"]
    search = QAggregatedSearchCV(*NEIGHBORS, scoring=metrics, refit=refit).fit(X, y)
    _, rows, figures = read_summary(search, capsys)
    assert sorted(int(row["index"]) for row in rows) == search.support_.tolist()
    for row in rows:
        for key in "weight", *(f"mean_test_{metric}" for metric in metrics):
            assert float(row[key]) == close(search.cv_results_[key][int(row["index"])])
    best = str(search.best_index_) if refit else None
    assert figures.get("best single candidate", "").split(" ")[0] == (best or "")


def test_the_summary_of_hundreds_is_short_and_keeps_names(capsys):
    model = build("named", 200, fitted=True)
    _, rows, figures = read_summary(model, capsys)
    assert len(rows) + len(figures) < 10
    assert rows[0]["candidate"].startswith(f"{MARKUP}{model.weights_.argmax()}(alpha=")


def test_the_summary_gives_a_figure_for_each_target(capsys):
    model = QAggregatedRegressor(*NEIGHBORS, per_target=True)
    model.fit(X, np.column_stack([y, X[:, 0] + 5 * np.roll(y, 1)]))
    _, rows, figures = read_summary(model, capsys)
    assert sum(float(row["weight"]) for row in rows) == close(1)
    variances = [float(text) for text in figures["noise variance"].split(", ")]
    assert variances == close(model.noise_variance_)


def test_the_summary_gives_a_range_for_a_variance_in_each_row(capsys):
    model = QAggregatedRegressor(*NEIGHBORS, noise_variance=np.linspace(0.1, 0.2, 40))
    assert read_summary(model.fit(X, y), capsys)[2]["noise variance"] == "0.1 to 0.2"


def test_the_summary_leaves_out_a_failed_candidate(capsys):
    with pytest.warns(FitFailedWarning):
        model = QAggregatedRegressor(Ridge(), {"alpha": [-1, 1]}).fit(X, y)
    title, rows, _ = read_summary(model, capsys)
    assert "1 of 2" in title
    assert [row["index"] for row in rows] == ["1"]


@pytest.mark.parametrize("form", ["grid", "search"])
def test_a_summary_needs_a_fit(form):
    with pytest.raises(NotFittedError):
        clone(build(form, 3, fitted=True)).summary()
