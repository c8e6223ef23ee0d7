"""Digits of NIST's certified residual standard deviations that are reproduced.

Usage: python -m benchmarks.accuracy.nist FOLDER

FOLDER holds the 11 files of the linear regression section of NIST's Statistical
Reference Datasets: https://www.itl.nist.gov/div898/strd/lls/data/LINKS/DATA/NAME.dat,
for Filip, Longley, NoInt1, NoInt2, Norris, Pontius, and Wampler1 to Wampler5.

Where the certified value is zero, the error is measured against the standard deviation
of y. Exits with status 1 if any file has under 7 digits.
"""

import argparse
import re
from pathlib import Path

import numpy as np

from benchmarks import stored
from skaffine.models import ProjectionRegressor
from skaffine.smoothers._projection import ProjectionSmoother

HEADER_LINES = 60
TARGET_DIGITS = 7
CERTIFIED_DIGITS = 15


def read(path):
    """X, y, the model that the header describes, and its certified deviation."""
    lines = path.read_text().splitlines()
    header = "\n".join(lines[:HEADER_LINES])
    data = np.loadtxt(lines[HEADER_LINES:])
    X, y = data[:, 1:], data[:, 0]
    terms = [int(j) for j in re.findall(r"^\s*B(\d+)\s", header, re.MULTILINE)]
    basis = "polynomial" if X.shape[1] == 1 else "columns"
    model = ProjectionRegressor(max(terms), basis=basis, fit_intercept=0 in terms)
    certified = re.search(r"Residual\s+Standard Deviation\s+(\S+)", header)[1]
    return X, y, model, float(certified)


def digits(residuals, rank, certified, y):
    deviation = np.sqrt(residuals @ residuals / (len(y) - rank))
    error = abs(deviation - certified) / (certified or y.std())
    return -np.log10(max(error, 10.0**-CERTIFIED_DIGITS))


def measure(path):
    """Digits through the model, and through a family that also has smaller models."""
    X, y, model, certified = read(path)
    alone = digits(y - model.fit(X, y).predict(X), model.rank_, certified, y)
    sizes = range(model.n_components + 1)
    settings = [{**model.get_params(), "n_components": k} for k in sizes]
    family = ProjectionSmoother(settings, "traces")
    family.fit(X, y[:, None], None)
    residuals = family.in_sample(X, y[:, None], None).residuals[:, -1, 0]
    return alone, digits(residuals, family.traces()[-1], certified, y)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the .dat files are")
    folder = parser.parse_args().folder
    results = {path.stem: measure(path) for path in sorted(folder.glob("*.dat"))}
    if not results:
        parser.error(f"{folder} has no .dat files")
    rows = [
        {"data set": name, "model": alone, "smoother": shared}
        for name, (alone, shared) in results.items()
    ]
    stored.save("nist", stored.show(rows))
    return int(not np.min(list(results.values())) >= TARGET_DIGITS)


if __name__ == "__main__":
    raise SystemExit(main())
