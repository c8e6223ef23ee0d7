"""The experiment of Salmon and Dalalyan (COLT 2011), with Q-aggregation added.

10,000 Pinsker filters in the sine basis denoise six signals of unit mean square.
Each figure is the mean of the squared loss of a rule minus that of the best filter for
the same draw. The last column has the largest standard error of its row.
"""

import argparse

import numpy as np
import pywt
from scipy.special import softmax

from benchmarks import stored
from skaffine.procedures import denoise

SIGNALS = [
    "Blocks",
    "Doppler",
    "HeaviSine",
    "Piece-Regular",
    "Ramp",
    "Piece-Polynomial",
]
SIGMA = 0.33
SMOOTHNESS = np.geomspace(0.1, 100, 100)
PENALTIES = {"selection": 1.0, "penalty 1/2": 0.5, "penalty 0": 0.0}
# In units of the noise variance. The authors do not state theirs.
TEMPERATURES = {"exponential, 8": 8.0, "exponential, 2": 2.0}


class Experiment:
    """The filters for one length, written out in full without the package's help."""

    def __init__(self, n):
        k = np.arange(1, n + 1)
        self.sines = np.sin(np.pi * np.outer(k - 0.5, k) / n)
        self.sines /= np.linalg.norm(self.sines, axis=0)
        self.widths = np.geomspace(1, n, 100)
        powers = np.exp(np.minimum(np.outer(SMOOTHNESS, np.log(k)), np.log(n)))
        gains = 1 - powers[:, None] / self.widths[:, None]
        self.gains = gains.reshape(-1, n).clip(min=0)

    def distances(self, Z, target):
        """``|gains * z - target|^2``, for each draw z and each filter."""
        cross = Z**2 @ self.gains.T**2 - 2 * (Z * target) @ self.gains.T
        return cross + (target**2).sum(axis=-1, keepdims=True)

    def excess(self, signal, n_draws, rng):
        """For each rule, its excess loss in each draw."""
        Y = signal + SIGMA * rng.normal(size=(n_draws, len(signal)))
        grid = {"basis": "sine", "smoothness": SMOOTHNESS, "width": self.widths}
        estimates = {
            rule: [denoise(y, SIGMA**2, penalty=penalty, **grid).estimate for y in Y]
            for rule, penalty in PENALTIES.items()
        }
        Z = Y @ self.sines
        cp = self.distances(Z, Z) + 2 * SIGMA**2 * self.gains.sum(axis=1)
        for rule, temperature in TEMPERATURES.items():
            weights = softmax(-cp / (temperature * SIGMA**2), axis=1)
            weights[weights < 1e-30] = 0  # subnormal numbers are slow to multiply
            estimates[rule] = (weights @ self.gains * Z) @ self.sines.T
        best = self.distances(Z, signal @ self.sines).min(axis=1)
        return {
            rule: ((np.array(values) - signal) ** 2).sum(axis=1) - best
            for rule, values in estimates.items()
        }


def unit_signal(name, n):
    signal = pywt.data.demo_signal(name, n)[:n]
    return signal / np.sqrt(np.mean(signal**2))


def rows(n, n_draws):
    experiment, rng = Experiment(n), np.random.default_rng(n)
    runs = [experiment.excess(unit_signal(name, n), n_draws, rng) for name in SIGNALS]
    for rule in runs[0]:
        table = np.array([run[rule] for run in runs])
        error = table.std(axis=1, ddof=1).max() / np.sqrt(n_draws)
        yield {"rule": rule, **dict(zip(SIGNALS, table.mean(axis=1))), "s.e.": error}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--size", type=int, default=256, help="the signals' length")
    given = parser.parse_args()
    found = stored.show(rows(given.size, given.draws))
    if given == parser.parse_args([]):
        stored.save("salmon_dalalyan", found)


if __name__ == "__main__":
    main()
