"""scikit-learn's own estimator checks."""

import pytest
from scipy.stats import loguniform
from sklearn.base import is_classifier
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge, RidgeClassifier
from sklearn.neighbors import KernelDensity, KNeighborsRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from skaffine import (
    QAggregatedBlend,
    QAggregatedRandomizedSearchCV,
    QAggregatedRegressor,
    QAggregatedSearchCV,
)
from skaffine.models import InterceptKernelRidge

GRID = {"alpha": [0.01, 1.0]}
REPEATED_ROWS = (
    "Weights are precisions. Leaving out a row of weight 2 leaves out all of it, "
    "while leaving out one of two copies does not."
)


NEED_FIT_TRANSFORM = (
    "check_transformer_data_not_an_array",
    "check_transformer_general",
    "check_transformer_preserve_dtypes",
)


def expected_failures(estimator):
    if hasattr(estimator, "transform"):
        return dict.fromkeys(NEED_FIT_TRANSFORM, "GridSearchCV has no fit_transform.")
    if is_classifier(estimator) and not isinstance(estimator, QAggregatedBlend):
        reason = "As in GridSearchCV, the classifier's own error is reported."
        return {"check_requires_y_none": reason}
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
        QAggregatedSearchCV(
            DecisionTreeClassifier(random_state=0), {"max_depth": [1, None]}, cv=2
        ),
        QAggregatedSearchCV(
            KMeans(n_init=1, random_state=0), {"n_clusters": [1, 2]}, cv=2
        ),
        QAggregatedSearchCV(PCA(), {"n_components": [1, None]}, cv=2),
        QAggregatedSearchCV(KernelDensity(), {"bandwidth": [0.5, 1.0]}, cv=2),
        QAggregatedRandomizedSearchCV(
            Ridge(), {"alpha": loguniform(0.01, 1)}, n_iter=2, cv=2, random_state=0
        ),
        QAggregatedBlend(
            [Ridge(), ("tree", DecisionTreeRegressor(random_state=0))], cv=2
        ),
        QAggregatedBlend(
            [RidgeClassifier(), DecisionTreeClassifier(random_state=0)], cv=2
        ),
        InterceptKernelRidge(),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)
