"""From the fitted candidates to the objective, and to the table of results."""

from collections.abc import Sequence

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.failures import Failed, Failure, report
from ..._risk.costs import cp_cost, phi_bound, prior_cost
from ..._risk.totals import Totals
from ..._risk.variance import automatic_variance
from ..._typing import Array, Params
from ..tables import param_columns
from .fitting import Fitted
from .noise import Noise

EXCLUDED = "Those candidates get weight zero."


class Risk:
    """Every candidate's figures, side by side. A failed candidate has NaN."""

    def __init__(
        self, fits: Sequence[Fitted], totals: Totals, prior: Array | None
    ) -> None:
        self.totals, self.prior = totals, prior
        self.traces, self.norms, self._projectors = np.full(
            (3, len(totals.rss)), np.nan
        )
        self.finite = np.zeros(len(totals.rss), dtype=bool)
        for fit in fits:
            columns = fit.table.columns
            self.traces[columns], self.norms[columns] = fit.traces, fit.norms
            self._projectors[columns], self.finite[columns] = fit.projectors, True

    @property
    def usable(self) -> Array:
        return self.finite if self.prior is None else self.finite & (self.prior > 0)

    def overflows(self, candidates: Sequence[Candidate]) -> Failed:
        failure = Failure("Its residuals are not finite, or too large to square.")
        sums = self.traces + (self.totals.rss + self.totals.loo).sum(axis=1)
        lost = np.flatnonzero(self.finite & ~np.isfinite(sums))
        return [(candidates[j], failure) for j in lost.tolist()]

    def exclude(self, failed: Failed) -> None:
        report(failed, int(self.finite.sum()), EXCLUDED)
        self.finite[[candidate.index for candidate, _ in failed]] = False
        if not self.usable.any():
            raise ValueError("Every candidate with a positive prior failed to fit.")

    @property
    def phi(self) -> float:
        norms = self.norms[self.usable]
        return np.nan if np.isnan(norms).any() else phi_bound(norms)

    def automatic_noise(self) -> Noise:
        totals, usable = self.totals, self.usable
        sums = zip(totals.rss[usable].T, totals.cross[usable].T, totals.loo[usable].T)
        traces, n = self.traces[usable], totals.n_rows
        return Noise(np.array([automatic_variance(*s, traces, n) for s in sums]), False)

    def costs(self, noise: Noise) -> Array:
        """The linear term of the objective, for each candidate and target."""
        totals = self.totals
        if totals.use_loo:
            cost = np.zeros_like(totals.rss)
        elif noise.per_row:
            cost = cp_cost(totals.charge, 1.0)
        else:
            cost = cp_cost(self.traces[:, None], noise.values)
        if self.prior is not None:
            levels = totals.largest_variance if noise.per_row else noise.values
            if not totals.per_target:  # One set of weights pays for the prior once.
                levels = levels.max(keepdims=True)
            for target, level in enumerate(levels):
                cost[:, target] += prior_cost(self.prior, level, self.phi)
        cost[~self.usable] = np.inf
        return cost

    def criterion(self, cost: Array) -> Array:
        """The objective at each single candidate; infinite where it is excluded."""
        squares = self.totals.loo if self.totals.use_loo else self.totals.rss
        return np.where(self.usable, (squares + cost).sum(axis=1), np.inf)

    def results(
        self,
        candidates: Sequence[Candidate],
        weights: Array,
        criterion: Array,
        fill: float,
    ) -> Params:
        params = [candidate.params for candidate in candidates]
        return {
            "name": [c.name or type(c.template.final).__name__ for c in candidates],
            **param_columns(params),
            "params": params,
            "weight": np.atleast_2d(weights).mean(axis=0),
            "df": np.where(self.finite, self.traces, np.nan),
            "rss": np.where(self.finite, self.totals.rss.sum(axis=1), np.nan),
            "criterion": np.where(self.finite, criterion, fill),
            "norm": self.norms,
            "projector": self._projectors == 1,
        }
