"""Regression tables for the benchmarks, and how they are split."""

from pathlib import Path

import numpy as np
from sklearn.preprocessing import StandardScaler

from benchmarks import public_tables


def load_tables(folder=None):
    """(X, y) by name: the public regression tables, or a folder's CSV files.

    Each CSV file has a header, numbers only, and the target last.
    """
    if folder is None:
        names = sorted(public_tables.TABLES["regression"], key=str.lower)
        return {name: public_tables.arrays(name) for name in names}
    paths = sorted(Path(folder).glob("*.csv"))
    if not paths:
        raise SystemExit(f"{folder} holds no .csv files.")
    tables = {p.stem: np.loadtxt(p, delimiter=",", skiprows=1) for p in paths}
    return {name: (table[:, :-1], table[:, -1]) for name, table in tables.items()}


def split(X, y, seed, most, scale_y=True):
    """Training and test rows, standardised on the training rows."""
    order = np.random.default_rng(seed).permutation(len(y))
    size = min(most, 3 * len(y) // 4)
    train, test = order[:size], order[size : size + 2000]
    scaler = StandardScaler().fit(X[train])
    if scale_y:
        y = (y - y[train].mean()) / y[train].std()
    return scaler.transform(X[train]), y[train], scaler.transform(X[test]), y[test]


def linear_data(n, p):
    """Standard normal columns, and a linear target that is half noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)
