"""Processor seconds for TabularRegressor to read and encode a million cells of text.

Each figure is extrapolated from one column. Two lengths show if time is linear.
"""

from time import process_time

import numpy as np
import pandas as pd

from benchmarks import stored
from skaffine._estimators.tabular.encoding import TableEncoder

N_SAMPLES = 250_000


def rows():
    rng = np.random.default_rng(0)
    values, y = rng.integers(10**8, size=N_SAMPLES), rng.normal(size=N_SAMPLES)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(values, "s")
    columns = {
        "amounts": [f"${value / 100:,.2f}" for value in values],
        "dates": times.strftime("%d %b %Y %H:%M"),
        "3,000 labels": [f"store {value % 3000}" for value in values],
    }
    for name, texts in columns.items():
        X, row = pd.DataFrame({name: texts}), {"column": name}
        for size in (N_SAMPLES // 4, N_SAMPLES):
            start = process_time()
            TableEncoder().fit_transform(X[:size], y[:size])
            row[f"from {size} cells"] = (process_time() - start) * 1e6 / size
        yield row


if __name__ == "__main__":
    stored.save("reading", stored.show(rows()))
