"""The report on a fitted regressor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedRegressor, noise
from skaffine.theory import guarantee
from tests.reference import hat_matrix

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2))
Y = X + RNG.normal(size=(40, 2))
y = Y[:, 0]
PROJECTIONS = [DummyRegressor(), LinearRegression()]
ENTROPY = np.log(20) + 2 * np.log(2)


def fit(estimators=PROJECTIONS, target=y, **options):
    options = {"noise_variance": 2.0, **options}
    return QAggregatedRegressor(estimators, **options).fit(X, target)


def applying(report):
    return {name for name, bound in report.bounds.items() if bound.applies}


def test_every_theorem_covers_projections_with_a_given_variance():
    report = guarantee(fit())
    excess = [report.bounds[name].excess for name in ("2.1", "5.1", "6.1", "6.2")]
    entropy = ENTROPY + np.array([0, 0, np.log(2), 0])
    assert_allclose(excess, 2 * entropy * [30, 30, 46, 48 * 8 / 7])
    assert applying(report) == {"2.1", "5.1", "6.1", "6.2"}
    for bound in report.bounds.values():
        assert any("Gaussian" in text for text in bound.unchecked)
    assert "Theorem 2.1: at most 262.9" in str(report)


def test_options_reach_the_formulas():
    bounds = guarantee(fit(), 0.9, noise_scale=3, miss_probability=0.05).bounds
    assert bounds["6.1"].excess == pytest.approx(46 * 9 * ENTROPY)
    assert bounds["6.2"].excess == pytest.approx(48 * 16 / 7 * ENTROPY)


@pytest.mark.parametrize("estimator", ["auto", "projection", noise.projection])
def test_an_estimated_variance_leaves_only_theorem_6_2(estimator):
    model = fit(noise_variance=estimator)
    report = guarantee(model)
    assert applying(report) == {"6.2"}
    expected = 48 * 8 / 7 * model.noise_variance_ * (ENTROPY + np.log(2))
    assert report.bounds["6.2"].excess == pytest.approx(expected)
    assert "Theorem 2.1: gives no bound" in str(report)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"penalty": 1.0}, "penalty"),
        ({"criterion": "loo"}, "criterion"),
        ({"noise_variance": "per_row"}, "all rows"),
        ({"noise_variance": np.linspace(1, 2, 40)}, "all rows"),
        ({"noise_variance": [1.0, 2.0], "target": Y}, "equal variance"),
    ],
)
def test_fits_that_no_theorem_covers(options, word):
    report = guarantee(fit(**options))
    assert not applying(report)
    for bound in report.bounds.values():
        assert any(word in text for text in bound.fails)


def test_a_prior_leaves_only_theorem_5_1():
    report = guarantee(fit([*PROJECTIONS, Ridge()], prior=[3, 1, 0]))
    assert applying(report) == {"5.1"}
    expected = 2 * (60 * np.log(4) + 30 * np.log(20))
    assert report.bounds["5.1"].excess == pytest.approx(expected)


def test_excluded_and_failed_candidates_do_not_count():
    candidates = [*PROJECTIONS, Ridge(), KNeighborsRegressor(99)]
    with pytest.warns(FitFailedWarning):
        report = guarantee(fit(candidates, prior=[1, 1, 0, 5]))
    assert (report.n_candidates, len(applying(report))) == (2, 4)
    assert report.bounds["5.1"].excess == pytest.approx(60 * ENTROPY)


def test_targets():
    apart = guarantee(fit(target=Y, noise_variance=[1.0, 2.0], per_target=True))
    assert_allclose(apart.bounds["2.1"].excess, [30 * ENTROPY, 60 * ENTROPY])
    assert "at most 131.5, 262.9" in str(apart)
    together = guarantee(fit(target=Y)).bounds["2.1"]
    assert together.applies
    assert together.excess == pytest.approx(60 * ENTROPY)


def test_the_solver_gap_is_added():
    model = fit(noise_variance=8.0, tol=1e9)
    assert model.dual_gap_ > 1
    excess = guarantee(model).bounds["2.1"].excess
    assert excess == pytest.approx(240 * ENTROPY + model.dual_gap_)


class Tripled(Ridge):
    def predict(self, X):
        return 3 * super().predict(X)


def test_missing_norms_are_computed_from_the_data():
    candidates = [Ridge(), Tripled()]
    model = fit(candidates)
    assert np.isnan(model.phi_)
    assert "pass X and y" in str(guarantee(model))
    assert not applying(guarantee(model))
    report = guarantee(model, X=X, y=y)
    norms = [np.linalg.norm(hat_matrix(each, X)[0], 2) for each in candidates]
    assert report.phi == pytest.approx(np.mean(norms))
    assert report.bounds["2.1"].excess == pytest.approx(60 * report.phi**2 * ENTROPY)
    assert applying(report) == {"2.1", "5.1"}
    assert np.isnan(model.results_["norm"][1])


def test_refusals():
    with pytest.raises(NotFittedError):
        guarantee(QAggregatedRegressor())
    with pytest.raises(TypeError, match="needs a QAggregatedRegressor; got Ridge"):
        guarantee(Ridge())
    with pytest.raises(ValueError, match="confidence must be"):
        guarantee(fit(), 95)
    with pytest.raises(ValueError, match="miss_probability must be"):
        guarantee(fit(), miss_probability=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "loo"},
        {"penalty": 0.0},
        {"prior": [1, 9]},
        {"noise_variance": "auto"},
    ],
)
def test_reports_describe_the_fit_and_not_later_parameters(options, capsys):
    def reports():
        model.summary()
        return str(guarantee(model)), capsys.readouterr().out

    model = fit(**options)
    before = reports()
    assert "2.1" not in applying(guarantee(model))
    model.set_params(criterion="cp", penalty=0.5, prior=None, noise_variance=2.0)
    assert reports() == before
    assert "2.1" in applying(guarantee(model.fit(X, y)))
