"""The everyday grids beside GridSearchCV: five folds of 1,000 rows, refit included.

Both sides get the same number of jobs, and no more threads than that. With one job,
each search runs in a new process, and its memory is how far that process grew.
"""

import csv
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from time import process_time

import numpy as np
from joblib import Parallel, delayed
from numpy.testing import assert_allclose
from sklearn.datasets import make_friedman1
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from skaffine import QAggregatedSearchCV

from .grids import GRIDS
from .tables import load_tables
from .timing import process_growth, timed

N_ROWS = 1000
LINE = (
    "{label:26}{table:12}{jobs:>5}{seconds:>9}{peer_seconds:>9}{ratio:>7}{floor:>7}"
    "{cpu_ratio:>7}{megabytes:>7}{peer_megabytes:>8}{score_gap:>11}"
)
HEADER = (
    f"{'grid':26}{'table':12} jobs  seconds     peer  ratio  floor by CPU     MB"
    " peer MB  score gap"
)


@dataclass
class Measured:
    """One search. CPU time and memory are known only if it had one job."""

    seconds: float
    scores: np.ndarray
    cpu_seconds: float | None = None
    megabytes: float | None = None


def standardised_rows(X, y):
    rows = np.random.default_rng(0).permutation(len(y))[:N_ROWS]
    return scale(X[rows]), scale(y[rows])


def make_search(grid, values, n_jobs, is_peer):
    if is_peer:
        return GridSearchCV(grid.make(), values, n_jobs=n_jobs)
    return QAggregatedSearchCV(grid.make(), values, n_jobs=n_jobs, exact=grid.exact)


def load_libraries(grid):
    grid.make()
    return os.getpid()


def start_workers(grid, n_jobs):
    """Return once every worker has imported what either side needs."""
    ready = set()
    while len(ready) < n_jobs:
        tasks = [delayed(load_libraries)(grid) for _ in range(n_jobs)]
        ready.update(Parallel(n_jobs)(tasks))


def measure_here(grid, X, y, n_jobs, is_peer):
    start_workers(grid, n_jobs)
    # One small search first, so that neither side pays for what is loaded lazily.
    point = {name: [value] for name, value in ParameterGrid(grid.values)[0].items()}
    warm_up = make_search(grid, point, n_jobs, is_peer)
    search = make_search(grid, grid.values, n_jobs, is_peer)
    cpu_times = []

    def fit():
        start = process_time()
        search.fit(X, y)
        cpu_times.append(process_time() - start)

    with threadpool_limits(n_jobs), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warm_up.fit(X[:25], y[:25])
        megabytes, (seconds, _) = process_growth(partial(timed, fit, 1.5, most=15))
    found = Measured(seconds, search.cv_results_["mean_test_score"])
    if n_jobs == 1:
        found.cpu_seconds, found.megabytes = float(np.median(cpu_times)), megabytes
    return found


def measure(grid, X, y, n_jobs, is_peer):
    if n_jobs > 1:
        return measure_here(grid, X, y, n_jobs, is_peer)
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        return process.submit(measure_here, grid, X, y, n_jobs, is_peer).result()


def tolerance_for(grid):
    """How far a candidate's mean R² may be from GridSearchCV's."""
    if not grid.exact:
        return 0.03  # The scores are those of another seed.
    return 1e-7


def compare(grid, ours, peer):
    """Check that the scores agree, and return the figures of one line."""
    assert_allclose(ours.scores, peer.scores, rtol=0, atol=tolerance_for(grid))
    figures = {
        "seconds": f"{ours.seconds:.3f}",
        "peer_seconds": f"{peer.seconds:.3f}",
        "ratio": f"{peer.seconds / ours.seconds:.2f}",
        "floor": grid.floor,
        "score_gap": f"{np.abs(ours.scores - peer.scores).max():.0e}",
        "cpu_ratio": "",
        "megabytes": "",
        "peer_megabytes": "",
    }
    if ours.cpu_seconds is not None:
        figures["cpu_ratio"] = f"{peer.cpu_seconds / ours.cpu_seconds:.2f}"
        figures["megabytes"] = f"{ours.megabytes:.1f}"
        figures["peer_megabytes"] = f"{peer.megabytes:.1f}"
    return figures


def save(row, path):
    """Put a row in the file, in place of any for the same case, table and jobs."""
    rows = []
    if path.exists():
        with path.open(newline="") as file:
            rows = list(csv.DictReader(file))
    latest = {(r["case"], r["table"], int(r["jobs"])): r for r in [*rows, row]}
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(row), lineterminator="\n")
        writer.writeheader()
        writer.writerows(latest.values())


def plan(names, folder, table_names):
    """The name of each grid, with the name and the rows of a table to run it on."""
    if folder is None:
        data = standardised_rows(*make_friedman1(N_ROWS, 8, noise=1, random_state=0))
        return [(name, "synthetic", data) for name in names]
    tables, runs = load_tables(folder), []
    for name in names:
        for table in table_names or GRIDS[name].tables:
            if table not in tables:
                raise SystemExit(f"{folder} has no {table}.csv. Name one with --table.")
            runs.append((name, table, standardised_rows(*tables[table])))
    return runs


def run(names, folder, table_names, jobs, output):
    runs = plan(names, folder, table_names)
    peers = {}  # Grids that differ only in ``exact`` have the same peer.
    print(HEADER)
    for name, table, (X, y) in runs:
        grid = GRIDS[name]
        for n_jobs in jobs:
            ours = measure(grid, X, y, n_jobs, is_peer=False)
            key = grid.make, repr(grid.values), table, n_jobs
            if key not in peers:
                peers[key] = measure(grid, X, y, n_jobs, is_peer=True)
            row = {"case": name, "label": grid.label, "table": table}
            row |= {"rows": len(X), "columns": X.shape[1], "jobs": n_jobs}
            row |= compare(grid, ours, peers[key])
            missed = " missed" if float(row["ratio"]) < grid.floor else ""
            print(LINE.format(**row) + missed, flush=True)
            save(row, output)
