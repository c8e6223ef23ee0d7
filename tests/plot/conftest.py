import numpy as np
import pytest


@pytest.fixture(autouse=True)
def pyplot():
    """Draw off screen, and leave no figure open."""
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    yield plt
    plt.close("all")


@pytest.fixture(scope="session")
def curve():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(40, 1))
    return X, np.sin(7 * X[:, 0]) + 0.3 * rng.normal(size=40)


@pytest.fixture(scope="session")
def two_curves(curve):
    X, y = curve
    return X, np.column_stack([y, np.random.default_rng(1).normal(size=len(y))])
