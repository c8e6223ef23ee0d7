"""TabularRegressor beside a tuned search and CatBoost: held-out error, and time.

Usage: python -m benchmarks.tabular [FOLDER] [--parts small medium ...] [--ames CSV]

small   At most 400 training rows, beside the best of the 128 candidates of
        benchmarks.accuracy, and beside CatBoost's defaults.
medium  The tables of over 1,000 rows, with at most 3,000 training rows.
large   The same tables, with three quarters of their rows.
ames    The raw Ames house prices, as in benchmarks.ames. It needs --ames.
forest  The time at 1,000 rows, beside GridSearchCV on nine random forests, on the
        tables of up to ten columns, where forests are cheapest.
reading The seconds to read a million cells of text, in a few spellings.
scale   The time and memory at 100,000 x 30. Run it alone to measure the memory.

The recipe was chosen on the second, fourth, ... tables in alphabetical order. The
others are reported apart. Times are seconds of processor time for one fit.
"""

import argparse
import json
import resource
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from skaffine import QAggregatedSearchCV, TabularRegressor
from skaffine._estimators.tabular.encoding import TableEncoder

from .accuracy import mixed_grid
from .tables import load_tables, split

PARTS = ["small", "medium", "large", "ames", "forest", "reading", "scale"]
MOST_ROWS = {"small": 400, "medium": 3000, "large": 10**9}
HALVES = ["chosen on", "held apart"]


def fit_tabular(X, y):
    return TabularRegressor().fit(X, y)


def fit_grid(X, y):
    """What GridSearchCV would pick, which the search finds much sooner."""
    grid = mixed_grid(X.shape[1])
    search = QAggregatedSearchCV(*grid, scoring="neg_mean_squared_error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return search.fit(X, y).best_estimator_


def fit_catboost(X, y):
    from catboost import CatBoostRegressor

    model = CatBoostRegressor(verbose=0, thread_count=1, allow_writing_files=False)
    return model.fit(X, y)


def fit_forests(X, y):
    grid = {"n_estimators": [50, 100, 200], "max_depth": [None, 10, 20]}
    return GridSearchCV(RandomForestRegressor(random_state=0), grid).fit(X, y)


def fit_boosting(X, y):
    return HistGradientBoostingRegressor(random_state=0).fit(X, y)


PEERS = {"grid": fit_grid, "catboost": fit_catboost}


def measure(fit, X, y, X_test, y_test):
    """The held-out mean squared error, and the seconds that the fit took."""
    start = time.process_time()
    model = fit(X, y)
    seconds = time.process_time() - start
    return [float(np.mean((model.predict(X_test) - y_test) ** 2)), seconds]


class Store:
    """A dict that is kept in a JSON file, if there is one."""

    def __init__(self, path):
        self.path, self.entries = path, {}
        if path and path.exists():
            self.entries = json.loads(path.read_text())

    def put(self, key, value):
        self.entries[key] = value
        if self.path:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.write_text(json.dumps(self.entries, indent=1) + "\n")


def compare(name, table, most, n_splits, cache):
    """One table's error over each peer's. ``n_splits`` has a count for each peer."""
    splits = [split(*table, seed, most) for seed in range(max(n_splits.values()))]
    ours = np.array([measure(fit_tabular, *data) for data in splits])
    n_rows, n_columns = splits[0][0].shape
    row = {"rows": n_rows, "columns": n_columns, "seconds": ours[:, 1].mean()}
    for peer, count in n_splits.items():
        keys = [f"{peer} {name} {n_rows} {seed}" for seed in range(count)]
        for key, data in zip(keys, splits):
            if key not in cache.entries:
                cache.put(key, measure(PEERS[peer], *data))
        error, seconds = np.mean([cache.entries[key] for key in keys], axis=0)
        row[f"over {peer}"] = ours[:count, 0].mean() / error
        if peer == "catboost":
            row["catboost secs"] = seconds
    return row


def accuracy(part, tables, n_splits, cache, done):
    """Compare on each table. ``done`` keeps rows that another part may repeat."""
    halves = {name: HALVES[j % 2 == 0] for j, name in enumerate(tables)}
    rows = {}
    for half in HALVES:
        for name, table in tables.items():
            if halves[name] == half and (part == "small" or len(table[1]) > 1000):
                most = min(MOST_ROWS[part], 3 * len(table[1]) // 4)
                if (name, most) not in done:
                    done[name, most] = compare(name, table, most, n_splits, cache)
                show(rows, f"{name} ({half})", done[name, most])
    summaries = {}
    for half in [*HALVES, ""]:
        own = [row for name, row in rows.items() if half in name]
        for peer in n_splits if own else ():
            ratios = [row[f"over {peer}"] for row in own]
            summary = {
                "geometric mean": np.exp(np.mean(np.log(ratios))),
                "median": np.median(ratios),
                "worst": max(ratios),
            }
            show(summaries, f"{half or 'all'}, over {peer}", summary)
    return {"splits": n_splits, "tables": rows, "summary": summaries}


def ames(path):
    import pandas as pd

    X = pd.read_csv(path)
    y = np.log(X.pop("SalePrice").to_numpy())
    rows = {}
    for train, test in ShuffleSplit(5, test_size=0.25, random_state=0).split(X):
        data = X.iloc[train], y[train], X.iloc[test], y[test]
        error, seconds = measure(fit_tabular, *data)
        show(rows, f"split {len(rows)}", {"rmse": error**0.5, "seconds": seconds})
    show(rows, "mean", pd.DataFrame(rows).mean(axis=1).to_dict())
    return rows


def forest(tables):
    rows = {}
    for name, table in tables.items():
        if len(table[1]) > 1333 and table[0].shape[1] <= 10:
            data = split(*table, 0, 1000)
            ours, theirs = measure(fit_tabular, *data), measure(fit_forests, *data)
            row = {
                "columns": table[0].shape[1],
                "seconds": ours[1],
                "forests secs": theirs[1],
                "over forests": ours[0] / theirs[0],
            }
            show(rows, name, row)
    return rows


def reading(n_rows=250_000):
    import pandas as pd

    rng = np.random.default_rng(0)
    values, y = rng.integers(10**8, size=n_rows), rng.normal(size=n_rows)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(values, "s")
    columns = {
        "amounts": [f"${value / 100:,.2f}" for value in values],
        "dates": times.strftime("%d %b %Y %H:%M"),
        "3,000 labels": [f"store {value % 3000}" for value in values],
    }
    rows = {}
    for name, texts in columns.items():
        X, row = pd.DataFrame({name: texts}), {}
        for size in (n_rows // 4, n_rows):
            start = time.process_time()
            TableEncoder().fit_transform(X[:size], y[:size])
            row[f"from {size}"] = (time.process_time() - start) * 1e6 / size
        show(rows, name, row)
    return rows


def scale():
    X, y = make_friedman1(110_000, 30, noise=1.0, random_state=0)
    data = X[:100_000], y[:100_000], X[100_000:], y[100_000:]
    start = time.perf_counter()
    error, seconds = measure(fit_tabular, *data)
    row = {
        "seconds": seconds,
        "wall seconds": time.perf_counter() - start,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "mse": error,
        "boosting mse": measure(fit_boosting, *data)[0],
    }
    rows = {}
    show(rows, "friedman1, 100,000 x 30", row)
    return rows


def show(rows, name, row):
    """Print a row, under headings if it is the first, and add it to ``rows``."""
    if not rows:
        print(" " * 32 + "".join(f"{heading:>15}" for heading in row))
    print(f"{name:32}" + "".join(f"{v:15.5g}" for v in row.values()), flush=True)
    rows[name] = {key: float(f"{value:.5g}") for key, value in row.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--ames", help="train.csv of Kaggle's House Prices")
    parser.add_argument("--splits", type=int, default=5, help="for the small part")
    parser.add_argument("--catboost-splits", type=int, default=3, help="the same")
    parser.add_argument("--cache", type=Path, help="a JSON file for the peers' errors")
    parser.add_argument("--output", type=Path, help="a JSON file for the figures")
    arguments = parser.parse_args()
    tables, cache = load_tables(arguments.folder), Store(arguments.cache)
    small = {"grid": arguments.splits, "catboost": arguments.catboost_splits}
    done = {}
    runs = {
        "small": lambda: accuracy("small", tables, small, cache, done),
        "medium": lambda: accuracy("medium", tables, {"catboost": 1}, cache, done),
        "large": lambda: accuracy("large", tables, {"catboost": 1}, cache, done),
        "ames": lambda: ames(arguments.ames),
        "forest": lambda: forest(tables),
        "reading": reading,
        "scale": scale,
    }
    for part in arguments.parts:
        if part == "ames" and not arguments.ames:
            print("\names: skipped, since --ames is not given")
            continue
        print(f"\n{part}")
        start = time.perf_counter()
        figures = runs[part]()
        print(f"{part} took {time.perf_counter() - start:.0f} s")
        if figures:
            Store(arguments.output).put(part, figures)


if __name__ == "__main__":
    main()
