"""From the fitted candidates to the objective, and to the table of results."""

from collections.abc import Sequence

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.columns import param_columns
from ..._engine.failures import Failed, Failure, report
from ..._risk.costs import cp_cost, phi_bound, prior_cost
from ..._risk.sums import ResidualSums, RowGroup
from ..._risk.variance import automatic_variance
from ..._typing import Array, Params
from .in_sample import Figures
from .training import TrainingRows

EXCLUDED = "Those candidates get weight zero."


class Risk:
    """The residual sums, traces and norms of all candidates; NaN for failed ones."""

    def __init__(
        self,
        figures: Sequence[Figures],
        candidates: Sequence[Candidate],
        data: TrainingRows,
        noise: Array | None,
        prior: Array | None,
        per_target: bool,
        use_loo: bool,
    ) -> None:
        self.figures, self.prior, self._noise = figures, prior, noise
        self.traces, self.norms, self._projectors = np.full(
            (3, len(candidates)), np.nan
        )
        self.finite = np.zeros(len(candidates), dtype=bool)
        for each in figures:
            indices = each.table.indices
            self.traces[indices], self.norms[indices] = each.traces, each.norms
            self._projectors[indices], self.finite[indices] = each.projectors, True

        n_rows, n_targets = data.counted.Y.shape
        variances = noise if noise is not None and noise.ndim == 2 else None
        rows = RowGroup(
            [each.table for each in figures], n_rows, data.weights, variances
        )
        self.sums = ResidualSums(
            [rows], len(candidates), n_targets, per_target=per_target, use_loo=use_loo
        )
        overflows = self._overflows(candidates)
        if overflows and data.counted.reraise:
            raise ValueError(f"The {overflows[0][0]} failed. {overflows[0][1].text}")
        self.exclude(overflows)

    @property
    def usable(self) -> Array:
        return self.finite if self.prior is None else self.finite & (self.prior > 0)

    def _overflows(self, candidates: Sequence[Candidate]) -> Failed:
        failure = Failure(
            "ValueError", "Its residuals are not finite, or their squares overflow."
        )
        total = self.traces + (self.sums.rss + self.sums.loo).sum(axis=1)
        lost = np.flatnonzero(self.finite & ~np.isfinite(total))
        return [(candidates[j], failure) for j in lost.tolist()]

    def exclude(self, failed: Failed) -> None:
        """Report some candidates as failed, and allow them no weight."""
        report(failed, int(self.finite.sum()), EXCLUDED)
        self.finite[[candidate.index for candidate, _ in failed]] = False
        if not self.usable.any():
            raise ValueError("Every candidate with a positive prior failed to fit.")

    @property
    def phi(self) -> float:
        norms = self.norms[self.usable]
        return np.nan if np.isnan(norms).any() else phi_bound(norms)

    def noise(self) -> Array:
        """Return the noise as given, or else the automatic estimate."""
        if self._noise is not None:
            return self._noise
        sums, usable = self.sums, self.usable
        columns = zip(sums.rss[usable].T, sums.cross[usable].T, sums.loo[usable].T)
        traces, n = self.traces[usable], sums.n_rows
        return np.array([automatic_variance(*s, traces, n) for s in columns])

    def costs(self, noise: Array) -> Array:
        """The linear term of the objective, for each candidate and target."""
        sums, per_row = self.sums, noise.ndim == 2
        if sums.use_loo:
            cost = np.zeros_like(sums.rss)
        elif per_row:
            cost = cp_cost(sums.charge, 1.0)
        else:
            cost = cp_cost(self.traces[:, None], noise)
        if self.prior is not None:
            levels = sums.largest_variance if per_row else noise
            if not sums.per_target:  # One set of weights pays for the prior once.
                levels = levels.max(keepdims=True)
            for target, level in enumerate(levels):
                cost[:, target] += prior_cost(self.prior, level, self.phi)
        cost[~self.usable] = np.inf
        return cost

    def criterion(self, cost: Array) -> Array:
        """The objective at each single candidate; infinite where it is excluded."""
        squares = self.sums.loo if self.sums.use_loo else self.sums.rss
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
            "name": [c.name or c.template.name for c in candidates],
            **param_columns(params),
            "params": params,
            "weight": np.atleast_2d(weights).mean(axis=0),
            "df": np.where(self.finite, self.traces, np.nan),
            "rss": np.where(self.finite, self.sums.rss.sum(axis=1), np.nan),
            "criterion": np.where(self.finite, criterion, fill),
            "norm": self.norms,
            "projector": self._projectors == 1,
        }
