"""The bias and spread of each noise estimator, where the true variance is known.

Each design and signal is drawn once; only the Gaussian noise changes between draws.
"Within 1/8" is the share of draws that meet the condition of Theorem 6.2.
"""

from functools import partial

import numpy as np

from benchmarks import stored
from skaffine import noise

DRAWS = 500


def wave(rng, n, cycles=2, levels=None):
    """A sine of amplitude 5 at random points, or at a few repeated levels."""
    x = rng.uniform(size=n) if levels is None else np.arange(n) % levels / levels
    return x, 5 * np.sin(2 * np.pi * cycles * x)


def hills(rng, n, d):
    """A sum of sines in d dimensions, of variance 4.5."""
    X = rng.uniform(size=(n, d))
    return X, 3 * np.sin(2 * np.pi * X).sum(axis=1) / np.sqrt(d)


def disc(rng, height):
    """A 64 x 64 image: a smooth ripple, and a disc with a sharp edge."""
    X = np.indices((64, 64)).reshape(2, -1).T
    inside = np.linalg.norm(X - 31.5, axis=1) < 20
    return X, 5 * np.sin(X.sum(axis=1) / 8) + height * inside


def linear(rng, n, p, active, bend=0.0):
    """Unit effects of the first few Gaussian columns, and perhaps one square."""
    X = rng.normal(size=(n, p))
    return X, X[:, :active].sum(axis=1) + bend * X[:, 0] ** 2


SECOND = partial(noise.differences, order=2)
THIRD = partial(noise.differences, order=3)
UNREFITTED = partial(noise.scaled_lasso, refit=False)
LIGHT = partial(noise.scaled_lasso, alpha=0.16)
CASES = [
    ("replicates", noise.replicates, wave, {"n": 500, "levels": 100}),
    ("differences", noise.differences, wave, {"n": 500}),
    ("differences", noise.differences, wave, {"n": 500, "cycles": 20}),
    ("differences, order=2", SECOND, wave, {"n": 500, "cycles": 20}),
    ("differences, order=3", THIRD, wave, {"n": 500, "cycles": 20}),
    ("neighbors", noise.neighbors, hills, {"n": 1000, "d": 2}),
    ("neighbors", noise.neighbors, hills, {"n": 1000, "d": 5}),
    ("neighbors", noise.neighbors, hills, {"n": 1000, "d": 10}),
    ("image", noise.image, disc, {"height": 0}),
    ("image", noise.image, disc, {"height": 20}),
    ("image, robust", partial(noise.image, robust=True), disc, {"height": 20}),
    ("projection", noise.projection, linear, {"n": 500, "p": 50, "active": 50}),
    ("projection", noise.projection, linear, {"n": 500, "p": 450, "active": 50}),
    (
        "projection",
        noise.projection,
        linear,
        {"n": 500, "p": 50, "active": 50, "bend": 0.5},
    ),
    ("scaled_lasso", noise.scaled_lasso, linear, {"n": 200, "p": 500, "active": 5}),
    ("scaled_lasso, no refit", UNREFITTED, linear, {"n": 200, "p": 500, "active": 5}),
    ("scaled_lasso", noise.scaled_lasso, linear, {"n": 200, "p": 500, "active": 30}),
    ("scaled_lasso, alpha=0.16", LIGHT, linear, {"n": 200, "p": 500, "active": 30}),
    ("scaled_lasso, alpha=0.16", LIGHT, linear, {"n": 200, "p": 500, "active": 5}),
]


def row(name, problem, ratios):
    """Summarise estimates divided by the truth."""
    return {
        "estimator": name,
        "bias": ratios.mean() - 1,
        "spread": np.sqrt(ratios.var(axis=-1, ddof=1).mean()),
        "within 1/8": np.mean(np.abs(ratios - 1) <= 1 / 8),
        "problem": problem,
    }


def rows():
    for name, estimator, problem, options in CASES:
        rng = np.random.default_rng(0)
        X, signal = problem(rng, **options)
        Y = signal[:, None] + rng.normal(size=(len(X), DRAWS))
        settings = ", ".join(f"{key}={value}" for key, value in options.items())
        yield row(name, f"{problem.__name__}({settings})", estimator(X, Y))
    for d in (1, 2):
        rng = np.random.default_rng(0)
        X, signal = hills(rng, 1000, d)
        deviation = 0.5 + 1.5 * X[:, :1]
        Y = signal[:, None] + deviation * rng.normal(size=(len(X), DRAWS))
        problem = f"hills(n=1000, d={d}), sigma from 0.5 to 2"
        yield row("per_row", problem, noise.per_row(X, Y) / deviation**2)


if __name__ == "__main__":
    stored.save("noise", stored.show(rows()))
