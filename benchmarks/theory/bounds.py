"""The excess loss of Q-aggregation, against the bound of each theorem.

The noise has variance one. Each case is run at several strengths of signal, and the
one with the largest 95% quantile of the excess is shown. Breaches count them all.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from benchmarks import stored
from skaffine import aggregate, theory

N, DRAWS, CONFIDENCE = 256, 1000, 0.95
STRENGTHS = (0, 3, 10, 30, 100)
COSINES = dct(np.eye(N), norm="ortho", axis=0)
NOISES = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "signs": lambda rng, shape: rng.choice([-1.0, 1.0], size=shape),
    "uniform": lambda rng, shape: np.sqrt(3) * rng.uniform(-1, 1, size=shape),
}


class Case(NamedTuple):
    theorem: str
    family: str = "projections"
    noise: str = "Gaussian"
    variance: float = 1.0  # what aggregate is told


CASES = [
    Case("2.1"),
    Case("2.1", family="trailing means"),
    Case("5.1"),
    Case("6.1", noise="signs"),
    Case("6.1", noise="uniform"),
    Case("6.2", variance=7 / 8),
    Case("6.2", variance=9 / 8),
]


def candidates(family):
    """32 matrices: nested projections on cosines, or means of the last k rows."""
    if family == "projections":
        return np.array([COSINES[:k].T @ COSINES[:k] for k in range(0, 128, 4)])
    bands = np.array([np.tri(N) - np.tri(N, k=-k) for k in range(1, 33)])
    return bands / bands.sum(axis=2, keepdims=True)


def exact_phi(matrices):
    """Equation (2.7)."""
    pairs = (A - B for j, A in enumerate(matrices) for B in matrices[:j])
    return max(1.0, max(np.linalg.norm(D, 2) for D in pairs) / 2)


def bound(theorem, prior, phi):
    """The allowed excess over each candidate."""
    if theorem == "2.1":
        return theory.gaussian_bound(len(prior), 1.0, CONFIDENCE, phi=phi)
    if theorem == "5.1":
        return theory.prior_bound(prior, 1.0, CONFIDENCE, phi=phi)
    if theorem == "6.1":
        return theory.subgaussian_bound(len(prior), 1.0, CONFIDENCE)
    return theory.estimated_variance_bound(len(prior), 1.0, CONFIDENCE)


def simulate(case, matrices, phi, strength):
    """For each draw, the excess loss and the most that the theorem allows."""
    rng = np.random.default_rng(0)
    signal = strength / np.arange(1, N + 1) @ COSINES
    draws = signal + NOISES[case.noise](rng, (DRAWS, N))
    traces = np.trace(matrices, axis1=1, axis2=2)
    prior = 1 / np.arange(1, len(matrices) + 1) ** 2
    options = {"prior": prior, "phi": phi} if case.theorem == "5.1" else {}
    price = bound(case.theorem, prior, phi)
    results = []
    for y, fitted in zip(draws, (matrices @ draws.T).T):
        fit = aggregate(fitted, y, traces, case.variance, **options)
        losses = ((fitted - signal[:, None]) ** 2).sum(axis=0)
        loss = ((fitted @ fit.weights - signal) ** 2).sum()
        results.append(np.array([loss, np.min(losses + price)]) - losses.min())
    return np.transpose(results)


def rows():
    families = {name: candidates(name) for name in {case.family for case in CASES}}
    phis = {name: exact_phi(matrices) for name, matrices in families.items()}
    for case in CASES:
        matrices, phi = families[case.family], phis[case.family]
        runs = {s: simulate(case, matrices, phi, s) for s in STRENGTHS}
        tails = {s: np.quantile(run[0], CONFIDENCE) for s, run in runs.items()}
        worst = max(tails, key=tails.get)
        excess, allowed = runs[worst]
        yield {
            **case._asdict(),
            "phi": phi,
            "strength": worst,
            "mean": excess.mean(),
            "95%": tails[worst],
            "largest": excess.max(),
            "bound": np.median(allowed),
            "breaches": sum((run[0] > run[1]).sum() for run in runs.values()),
        }


if __name__ == "__main__":
    stored.save("bounds", stored.show(rows()))
