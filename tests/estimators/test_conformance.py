"""scikit-learn's own estimator checks."""

import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import InterceptKernelRidge

GRID = {"alpha": [0.01, 1.0]}
REPEATED_ROWS = (
    "Weights are precisions. Leaving out a row of weight 2 leaves out all of it, "
    "while leaving out one of two copies does not."
)


def expected_failures(estimator):
    if (
        not isinstance(estimator, QAggregatedRegressor)
        or estimator.noise_variance != "auto"
    ):
        return {}
    names = (
        f"check_sample_weight_equivalence_on_{kind}_data"
        for kind in ("dense", "sparse")
    )
    return dict.fromkeys(names, REPEATED_ROWS)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        QAggregatedRegressor(),
        QAggregatedRegressor(noise_variance=0.5),
        QAggregatedRegressor(Ridge(), GRID, criterion="loo", per_target=True),
        QAggregatedRegressor(
            [("a", Ridge()), ("b", KernelRidge())], noise_variance=0.5
        ),
        QAggregatedSearchCV(Ridge(), GRID, cv=2),
        QAggregatedSearchCV(Lasso(), GRID, cv=2, error_score="raise"),
        QAggregatedSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 2]}, cv=2),
        InterceptKernelRidge(),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)
