"""How the excess loss of each rule grows with n and with the number of candidates.

The noise is Gaussian with variance one. Each figure is a mean and its standard error.
"""

from itertools import chain

import numpy as np

from benchmarks import stored
from skaffine import aggregate

PENALTIES = {"selection": 1.0, "Q-aggregation": 0.5, "convex Cp": 0.0}


def excess(candidates, traces, signal, n_draws):
    """The mean excess loss of each rule and its standard error, on shared draws."""
    rng, table = np.random.default_rng(0), []
    for _ in range(n_draws):
        y = signal + rng.normal(size=len(signal))
        fitted = candidates(y)
        errors = fitted - signal[:, None]
        fits = (aggregate(fitted, y, traces, 1, penalty=p) for p in PENALTIES.values())
        losses = np.array([((errors @ fit.weights) ** 2).sum() for fit in fits])
        table.append(losses - (errors**2).sum(axis=0).min())
    error = np.std(table, axis=0, ddof=1) / np.sqrt(n_draws)
    return np.column_stack([np.mean(table, axis=0), error])


def fixed_excess(vectors, n_draws):
    """The same for fixed vectors, when the signal is zero."""
    n, m = vectors.shape
    return excess(lambda y: vectors, np.zeros(m), np.zeros(n), n_draws)


def worst(runs):
    """For each rule, the run in which its mean is largest."""
    runs = np.array(runs)
    return runs[runs[:, :, 0].argmax(axis=0), np.arange(len(PENALTIES))]


def row(problem, size, cells):
    """One line of results. ``size`` is the number of samples, or of candidates."""
    found = {"problem": problem, "size": size}
    for rule, (mean, error) in zip(PENALTIES, cells):
        found |= {rule: mean, f"{rule} s.e.": error}
    return found


def keep_or_drop(y):
    return np.column_stack([np.zeros(len(y)), y])


def two_candidates():
    """A = 0 against A = I. They tie when the signal's energy is n."""
    for n in (64, 256, 1024, 4096):
        energies = [n + c * np.sqrt(n) for c in (0, -4, -2, -1, 1, 2, 4)]
        energies += [c * n for c in (0, 0.1, 0.3, 3, 10)]
        signals = (np.full(n, np.sqrt(energy / n)) for energy in energies)
        runs = [excess(keep_or_drop, [0, n], signal, 400) for signal in signals]
        yield row("two candidates", n, worst(runs))


def decoys():
    """The truth, and sqrt(n) orthogonal vectors at distance sqrt(n) from it."""
    for n in (64, 256, 1024, 4096):
        vectors = np.sqrt(n) * np.eye(n, round(np.sqrt(n)) + 1, k=1)
        yield row("decoys", n, fixed_excess(vectors, 200))


def many_candidates(n=100):
    """The truth, and M - 1 vectors in random directions at one distance from it."""
    for m in (10, 100, 1000, 10_000):
        directions = np.random.default_rng(1).normal(size=(m, n)).T
        directions /= np.linalg.norm(directions, axis=0)
        directions[:, 0] = 0
        distances = np.sqrt(np.log(m) * np.array([1, 2, 4, 6, 16]))
        runs = [fixed_excess(d * directions, 100) for d in distances]
        yield row("many candidates", m, worst(runs))


if __name__ == "__main__":
    rows = chain(two_candidates(), decoys(), many_candidates())
    stored.save("rates", stored.show(rows))
