"""How often 95% confidence bands cover a simulated curve, beside mgcv's.

Each draw has 200 uniform points and Gaussian noise, whose variance is estimated. For
each curve there is the share of 50 points at which the band covers it, averaged over
the draws, and the band's mean width over mgcv's. mgcv needs R; without it, widths are
in the units of y. With --large, time one band at 200 points from 100,000 samples.
"""

import argparse
import shutil
import subprocess
import tempfile
import tracemalloc
from pathlib import Path
from time import process_time

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from benchmarks import stored
from skaffine import QAggregatedRegressor, confidence_band
from skaffine.models import (
    InterceptKernelRidge,
    LocalRegressor,
    ProjectionRegressor,
    SmoothingSpline,
)

N_ROWS, NOISE = 200, 0.3
POINTS = np.linspace(0.01, 0.99, 50)
CURVED = {
    "sine": lambda x: np.sin(2 * np.pi * x),
    "chirp": lambda x: np.sin(12 * x**2),
    "bump": lambda x: x + 2 * np.exp(-(((x - 0.5) / 0.08) ** 2)),
    "sigmoid": lambda x: np.tanh(12 * (x - 0.4)),
}
CURVES = {**CURVED, "line": lambda x: 2 * x}
SMOOTHERS = {
    "spline": SmoothingSpline(),
    "local": LocalRegressor(),
    "kernel": InterceptKernelRidge(kernel="rbf"),
    "neighbours": KNeighborsRegressor(),
    "cosines": ProjectionRegressor(basis="cosine"),
    "polynomials": ProjectionRegressor(basis="polynomial"),
}
# Each line of the input has x and then y. Each line of the output has the bounds.
MGCV = """
files <- commandArgs(trailingOnly = TRUE)
points <- data.frame(x = scan(files[1], quiet = TRUE))
bounds <- apply(as.matrix(read.table(files[2])), 1, function(line) {
  draw <- setNames(as.data.frame(matrix(line, ncol = 2)), c("x", "y"))
  model <- mgcv::gam(y ~ s(x, k = 30), data = draw, method = "REML")
  fit <- predict(model, points, se.fit = TRUE)
  c(fit$fit - qnorm(0.975) * fit$se.fit, fit$fit + qnorm(0.975) * fit$se.fit)
})
write.table(t(bounds), files[3], row.names = FALSE, col.names = FALSE)
"""


def has_mgcv():
    if shutil.which("Rscript") is None:
        return False
    command = ["Rscript", "-e", "library(mgcv)"]
    return subprocess.run(command, capture_output=True).returncode == 0


def mgcv_bands(draws):
    with tempfile.TemporaryDirectory() as folder:
        script, *files = (Path(folder, n) for n in ("fit.R", "points", "draws", "out"))
        script.write_text(MGCV)
        np.savetxt(files[0], POINTS)
        np.savetxt(files[1], [np.concatenate(draw) for draw in draws])
        subprocess.run(["Rscript", script, *files], check=True)
        return np.loadtxt(files[2]).reshape(len(draws), 2, -1).transpose(0, 2, 1)


def our_bands(smoother, draws):
    model, bands = QAggregatedRegressor(smoother, "auto"), []
    for x, y in draws:
        X = x[:, None]
        bands.append(confidence_band(model.fit(X, y), X, POINTS[:, None]))
    return np.array(bands)


def draw(curve, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=N_ROWS)
    return x, curve(x) + NOISE * rng.normal(size=N_ROWS)


def coverage_rows(names, n_draws):
    if has_mgcv():
        names = ["mgcv", *names]
    else:
        print("To compare with mgcv, install it: apt-get install r-cran-mgcv")
    draws = {
        name: [draw(curve, (k, seed)) for seed in range(n_draws)]
        for k, (name, curve) in enumerate(CURVES.items())
    }
    units = dict.fromkeys(CURVES, 1.0)
    for method in names:
        row, shares = {"smoother": method}, {}
        for name, curve in CURVES.items():
            if method == "mgcv":
                bands = mgcv_bands(draws[name])
                units[name] = np.diff(bands).mean()
            else:
                bands = our_bands(SMOOTHERS[method], draws[name])
            truth = curve(POINTS)
            shares[name] = ((bands[..., 0] <= truth) & (truth <= bands[..., 1])).mean(1)
            row[name] = shares[name].mean()
            row[f"{name} width"] = np.diff(bands).mean() / units[name]
        curved = np.concatenate([shares[name] for name in CURVED])
        error = curved.std() / np.sqrt(len(curved))
        yield {**row, "curved": curved.mean(), "s.e.": error}


def large_case():
    rng = np.random.default_rng(0)
    X, new = rng.uniform(size=(100_000, 1)), np.linspace(0, 1, 200)[:, None]
    y = CURVES["chirp"](X[:, 0]) + NOISE * rng.normal(size=len(X))
    ridge = make_pipeline(SplineTransformer(n_knots=48), Ridge())
    for name, smoother in ("ridge, 50 features", ridge), ("spline", SmoothingSpline()):
        start = process_time()
        model = QAggregatedRegressor(smoother, "auto").fit(X, y)
        fitted = process_time()
        tracemalloc.start()
        low, high = confidence_band(model, X, new).T
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        truth = CURVES["chirp"](new[:, 0])
        print(
            f"{name}: fit {fitted - start:.1f} s, band {process_time() - fitted:.1f} s "
            f"and {peak:.0f} MB, {len(model.support_)} members, "
            f"covers {np.mean((low <= truth) & (truth <= high)):.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--only", nargs="+", choices=SMOOTHERS, default=SMOOTHERS)
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    if arguments.large:
        large_case()
        return
    rows = stored.show(coverage_rows(list(arguments.only), arguments.draws))
    if arguments == parser.parse_args([]) and has_mgcv():
        stored.save("bands", rows)


if __name__ == "__main__":
    main()
