"""How the excess loss of each rule grows with n and with the number of candidates.

The noise is Gaussian with variance one. Each cell is a mean, with its standard error.
"""

import numpy as np

from skaffine import aggregate, theory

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


def heading(title, label, extra=""):
    print(f"\n{title}\n{label:>7}" + "".join(f"{p:>20}" for p in PENALTIES) + extra)


def show(label, cells, extra=""):
    texts = (f"{mean:.2f} ({error:.2f})" for mean, error in cells)
    print(f"{label:>7}" + "".join(f"{text:>20}" for text in texts) + extra, flush=True)


def keep_or_drop(y):
    return np.column_stack([np.zeros(len(y)), y])


def two_candidates():
    """A = 0 against A = I. They tie when the signal's energy is n."""
    heading("Two candidates: the worst of 12 signals, 400 draws each", "n")
    ties = {}
    for n in (64, 256, 1024, 4096, 16384):
        energies = [n + c * np.sqrt(n) for c in (0, -4, -2, -1, 1, 2, 4)]
        energies += [c * n for c in (0, 0.1, 0.3, 3, 10)]
        signals = (np.full(n, np.sqrt(energy / n)) for energy in energies)
        runs = [excess(keep_or_drop, [0, n], signal, 400) for signal in signals]
        ties[n] = runs[0]
        show(n, worst(runs))
    heading("Two candidates: the signal at which they tie", "n")
    for n, cells in ties.items():
        show(n, cells)


def decoys():
    """The truth, and sqrt(n) orthogonal vectors at distance sqrt(n) from it."""
    heading("The truth among sqrt(n) distant decoys, 200 draws", "n")
    for n in (64, 256, 1024, 4096):
        vectors = np.sqrt(n) * np.eye(n, round(np.sqrt(n)) + 1, k=1)
        show(n, fixed_excess(vectors, 200))


def many_candidates(n=100):
    """The truth, and M - 1 vectors in random directions at one distance from it."""
    title = f"M candidates, n = {n}: the worst of 5 distances, 100 draws each"
    heading(title, "M", "   95% bound")
    for m in (10, 100, 1000, 10_000):
        directions = np.random.default_rng(1).normal(size=(m, n)).T
        directions /= np.linalg.norm(directions, axis=0)
        directions[:, 0] = 0
        distances = np.sqrt(np.log(m) * np.array([1, 2, 4, 6, 16]))
        runs = [fixed_excess(d * directions, 100) for d in distances]
        show(m, worst(runs), f"{theory.gaussian_bound(m, 1.0):12.0f}")


if __name__ == "__main__":
    two_candidates()
    decoys()
    many_candidates()
