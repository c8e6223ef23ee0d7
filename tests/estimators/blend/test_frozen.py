"""A frozen member that has seen the training samples gives a warning."""

import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.naive_bayes import GaussianNB

from skaffine import QAggregatedBlend
from skaffine.exceptions import CandidateWarning

X, y = make_classification(400, 5, flip_y=0.2, random_state=0)


def blend_with_a_forest_of(rows):
    forest = RandomForestClassifier(20, random_state=0).fit(X[rows], y[rows])
    blend = QAggregatedBlend([FrozenEstimator(forest), GaussianNB()], cv=2)
    return blend.fit(X[:200], y[:200])


def test_only_a_classifier_that_saw_these_samples_gives_a_warning():
    assert blend_with_a_forest_of(slice(200, 400)).weights_[0] > 0
    with pytest.warns(CandidateWarning, match="fitted on these samples"):
        blend_with_a_forest_of(slice(200))
