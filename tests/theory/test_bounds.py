"""The formula of each bound, against the paper's statement of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skaffine import theory


def test_theorem_2_1():
    bound = theory.gaussian_bound(7, 3.0, 1 - np.exp(-2), phi=1.5)
    assert bound == pytest.approx(30 * 2.25 * 3 * (2 + 2 * np.log(7)))


def test_theorem_5_1():
    bounds = theory.prior_bound([1, 3, 0], 3.0, 1 - np.exp(-2), phi=2)
    assert_allclose(bounds, 60 * 4 * 3 * np.log([4, 4 / 3, np.inf]) + 30 * 4 * 3 * 2)


def test_a_uniform_prior_gives_theorem_2_1():
    assert_allclose(theory.prior_bound(np.ones(9), 2.0), theory.gaussian_bound(9, 2.0))


def test_theorem_6_1():
    bound = theory.subgaussian_bound(7, 3.0, 1 - 2 * np.exp(-2))
    assert bound == pytest.approx(46 * 9 * (2 * np.log(7) + 2))


def test_theorem_6_2():
    confidence = 1 - 0.1 - np.exp(-2)
    bound = theory.estimated_variance_bound(7, 3.0, confidence, miss_probability=0.1)
    assert bound == pytest.approx(48 * 3 * (2 + 2 * np.log(7)))


@pytest.mark.parametrize(
    ("function", "arguments", "options", "name"),
    [
        (theory.gaussian_bound, (0, 1.0), {}, "n_candidates"),
        (theory.gaussian_bound, (2, -1.0), {}, "noise_variance"),
        (theory.gaussian_bound, (2, 1.0, 95), {}, "confidence"),
        (theory.gaussian_bound, (2, 1.0), {"phi": 0.5}, "phi"),
        (theory.prior_bound, ([0, 0], 1.0), {}, "prior"),
        (theory.subgaussian_bound, (2, -1.0), {}, "noise_scale"),
        (
            theory.estimated_variance_bound,
            (2, 1.0),
            {"miss_probability": 0.05},
            "miss_probability",
        ),
    ],
)
def test_bad_arguments_are_named(function, arguments, options, name):
    with pytest.raises(ValueError, match=f"{name} must"):
        function(*arguments, **options)
