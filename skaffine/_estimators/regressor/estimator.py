"""QAggregatedRegressor."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._affine_form import AffineForm
from ..._candidates.candidate import Candidate
from ..._candidates.expansion import from_list, from_points
from ..._candidates.families import check_memory, find_families
from ..._data.isolation import snapshot
from ..._data.rows import describe_columns
from ..._data.selection import check_rows, indexable
from ..._engine.affine import refuse_non_affine
from ..._engine.failures import Failed, report_outcomes
from ..._engine.parallel import progress
from ..._engine.schedule import Schedule
from ..._hat_matrices import Member
from ..._persistence import atomic
from ..._solver import MAX_ITER, TOL
from ..._typing import Array, Data, Estimator, Params
from ..._validation import (
    check_prior,
    check_stopping,
    check_target,
    check_weights,
    one_of,
    require,
)
from ...procedures._aggregate import solve_each
from ...smoothers._base import Need
from ..base import BaseAggregate, inherit_tags
from ..export import row_shape
from ..summary import Report
from . import diagnostics, members
from .automatic_grid import along_paths, is_automatic_grid, require_paths
from .default_path import LENGTH, default_candidates
from .frozen import assumed_unseen, warn_of_memorised_rows
from .in_sample import InSampleWork, rebuild
from .left_out import left_out_errors
from .noise import find_noise, is_automatic, is_estimated
from .refit import InputRecord, Refit, record_input
from .risk import EXCLUDED, Risk
from .training import TrainingRows


class QAggregatedRegressor(BaseAggregate):
    """Weighted mean of regressors that are affine in y, without cross-validation.

    A regressor is *affine* if its predictions on the training samples are ``A y + b``,
    for a hat matrix A and an offset b that do not depend on y. Ridge, kernel ridge,
    splines and nearest neighbours are examples. Each regressor to combine, called a
    *candidate*, is fitted once on all the samples, and candidates share a matrix
    decomposition where they can. The weights then minimise a penalised estimate of the
    risk.

    Parameters
    ----------
    estimators : regressor, list of regressors or of (name, regressor), default=None
        The candidates. They are cloned, and never modified. If None, the candidates are
        ridge regressions on standardised features, with values of ``alpha`` that span
        the spectrum of X.
    param_grid : dict, list of dicts or "auto", default=None
        The hyperparameter values to try for a single regressor, as in ``GridSearchCV``.
        "auto" gives the regressor, or each one in the list, a sequence (a *path*) of
        values of its regularization hyperparameter: from its smoothest fit to its rank
        or n_samples / 2 degrees of freedom, whichever is less, and to at most 1,000 for
        splines and local fits. The path depends only on X and the sample weights.
        Ridge, kernel ridge, splines, local fits, projections and neighbours have one,
        alone or as the last step of a ``Pipeline``.
    criterion : {"cp", "loo"}, default="cp"
        "cp" is the objective of Bellec (2018). It measures error at the training
        inputs, so it suits denoising, fixed designs and known noise. "loo" uses
        leave-one-out residuals in closed form, with the preprocessing held fixed. It
        needs no noise level and is the safer choice for predicting new samples, but the
        theorems do not cover it.
    noise_variance : float, array-like, str or callable, default="auto"
        The variance of the noise in a sample of weight one: a number, or one for each
        target. An array of length n_samples gives each sample's own variance. "auto" is
        a heuristic built on leave-one-out residuals. The other names are those of the
        functions in :mod:`skaffine.noise`, and "second_differences". A callable gets X
        and y, and ``sample_weight`` if it takes that.
    penalty : float, default=0.5
        Strength of the penalty on combining candidates, in [0, 1]. The theorems are for
        0.5. With 1 the best candidate is selected; with 0 the criterion is minimised
        over all convex combinations.
    prior : array-like of shape (n_candidates,), default=None
        Prior weights, which are scaled to sum to one. Zero excludes a candidate.
    per_target : bool, default=False
        Whether each target gets its own weights. If False, one set of weights minimises
        the sum of the targets' objectives.
    tol : float, default=1e-6
        Tolerance on the duality gap, relative to the best candidate's mean squared
        error.
    max_iter : int, default=10000
        Maximum number of iterations of the solver. Reaching it gives a
        ``ConvergenceWarning``.
    n_jobs : int, default=None
        Number of jobs to run in parallel, through joblib. Candidates that share a
        decomposition are fitted in the same job.
    verbose : int, default=0
        If greater than zero, show the progress of the fit.
    error_score : "raise" or float, default=nan
        If "raise", an error in a candidate's fit is raised. If a number, the candidate
        gets weight zero and this number as its criterion, and a ``FitFailedWarning`` is
        issued.

    Attributes
    ----------
    weights_ : ndarray of shape (n_candidates,) or (n_targets, n_candidates)
        The weight of each candidate. The weights are non-negative and sum to one. With
        ``per_target=True``, there is one row for each target.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of regressors
        Those candidates, fitted. They may share fitted steps.
    best_index_ : int
        The index of the candidate with the lowest criterion, which ordinary model
        selection would pick.
    best_params_ : dict
        Its hyperparameters from the grid or, for a list of estimators, those that vary
        among the estimators of its class.
    best_estimator_ : regressor
        That candidate, fitted.
    results_ : dict
        A dict of columns that can be passed to ``pandas.DataFrame``: ``name``,
        ``params``, ``param_*``, ``weight`` (the mean over targets), ``df`` (the degrees
        of freedom: the trace of the hat matrix), ``rss`` (the residual sum of squares),
        ``criterion`` (``rss + 2 variance df`` or the leave-one-out sum of squares, plus
        any prior term), ``norm`` (a bound on the operator norm of the hat matrix; NaN
        if it is expensive and not needed) and ``projector`` (whether the hat matrix is
        known to be an orthogonal projection).
    noise_variance_ : float or ndarray
        The variance used: a number, one for each target, or one for each sample.
    noise_per_row_ : bool
        Whether ``noise_variance_`` has an entry for each sample. Samples with zero
        weight are left out.
    degrees_of_freedom_ : float or ndarray of shape (n_targets,)
        The trace of the combined hat matrix, with the weights held fixed.
    phi_ : float
        An upper bound on the theorems' constant phi; NaN if any ``norm`` is.
    dual_gap_ : float
        The duality gap: the objective at ``weights_`` exceeds its minimum by at most
        this much.
    n_iter_ : int
        Number of iterations run by the solver.
    n_samples_fit_ : int
        Number of training samples with positive weight.
    n_targets_ : int
        The number of targets.
    n_features_in_ : int
        Number of features seen during ``fit``. Defined only when X has features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    QAggregatedSearchCV : Weights from cross-validation, for any regressor.
    QAggregatedBlend : The same, for a list of any regressors or classifiers.
    skaffine.theory.guarantee : The theorems' bounds for a fitted regressor.

    Notes
    -----
    With ``r_j`` for candidate j's residuals, ``df_j`` for its degrees of freedom and
    ``s2`` for the noise variance, the weights minimise ``(1 - penalty) |sum_j w_j
    r_j|^2 + sum_j w_j (penalty |r_j|^2 + 2 s2 df_j)``, which is (2.2) of [1]_. Theorem
    2.1 there needs ``criterion="cp"``, ``penalty=0.5``, Gaussian noise of known
    variance, and candidates chosen without looking at y. It bounds the error at the
    training inputs.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skaffine import QAggregatedRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = QAggregatedRegressor(Ridge(), {"alpha": [0.001, 0.01, 0.1, 1]})
    >>> round(model.fit(X, y).score(X, y), 2)
    0.52
    """

    def __init__(
        self,
        estimators: Estimator | Sequence[Estimator] | None = None,
        param_grid: Params | Sequence[Params] | str | None = None,
        *,
        criterion: str = "cp",
        noise_variance: ArrayLike | str | Callable[..., ArrayLike] = "auto",
        penalty: float = 0.5,
        prior: ArrayLike | None = None,
        per_target: bool = False,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        verbose: int = 0,
        error_score: float | str = np.nan,
    ) -> None:
        self.estimators = estimators
        self.param_grid = param_grid
        self.criterion = criterion
        self.noise_variance = noise_variance
        self.penalty = penalty
        self.prior = prior
        self.per_target = per_target
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.error_score = error_score

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "QAggregatedRegressor":
        """Fit the candidates and weigh them.

        Parameters
        ----------
        X : {array-like, sparse matrix, dataframe} of length n_samples
            Training data, in any form that the candidates accept. They get it
            unchanged.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Target values.
        sample_weight : array-like of shape (n_samples,), default=None
            Sample weights, read as precisions (inverse noise variances). They are
            passed to each candidate's final step, and weight the residuals. Samples
            with zero weight are ignored.

        Returns
        -------
        self : QAggregatedRegressor
            The fitted estimator.
        """
        candidates = self._check_arguments()
        data, noise = self._check_data(X, y, sample_weight)
        if self.estimators is None:
            candidates = default_candidates(data)
        elif self._finds_grid:
            candidates = along_paths(candidates, data, members.is_list(self.estimators))
        risk = self._assess(data, candidates, noise)
        self._weigh(risk, candidates)

        def weigh_without(failed: Failed) -> None:
            risk.exclude(failed)
            self._weigh(risk, candidates)

        self._keep_members(candidates, partial(rebuild, risk.figures), weigh_without)
        self._diagnose(data, candidates)
        memorisers = warn_of_memorised_rows(risk, data)
        weights = np.atleast_2d(self.weights_)
        self._errors = left_out_errors(risk.figures, weights, data, memorisers)
        self._record(candidates, risk)
        self._input_record: InputRecord | None = record_input(data, risk.figures)
        target = data.counted.y
        self._fitted_with["row_shape"] = row_shape(self.estimators_, data.X, target)
        return self

    def predict(self, X: Data) -> Array:
        """Return the weighted sum of the predictions of ``estimators_``."""
        return self._predict(X)

    def candidates(self) -> list[Estimator]:
        """Return an unfitted copy of each candidate, in the order of ``weights_``."""
        if not (self._finds_grid or hasattr(self, "results_")):
            return [candidate.build() for candidate in self._expand()]
        return [candidate.build() for candidate in self._candidates()]

    def affine_forms(
        self,
        X: Data,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> list[AffineForm | None]:
        """Return the hat matrix A and the offset b of each candidate.

        Candidates that shared a decomposition in ``fit`` share one here. For most of
        them no n x n array is formed until ``toarray`` is called.

        Parameters
        ----------
        X : {array-like, sparse matrix, dataframe} of length n_samples
            Pass the training data to get the hat matrices of the fit. Any other X gives
            the matrices that the same candidates would have on that data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Target values. They are needed only if X is not the training data, to detect
            that a ``FrozenEstimator`` was fitted on these samples.
        sample_weight : array-like of shape (n_samples,), default=None
            As in ``fit``. A sample with zero weight gets a column of zeros in A.

        Returns
        -------
        forms : list of AffineForm
            In the order of ``weights_``, with None for a candidate whose fit failed.

        See Also
        --------
        affine_form : Given this model, the weighted sum of these forms.
        """
        check_is_fitted(self)
        fitted = np.flatnonzero(np.isfinite(self.results_["df"]))
        forms: list[AffineForm | None] = [None] * len(self.results_["df"])
        for j, member in zip(fitted, self._fit_members(fitted, X, y, sample_weight)):
            forms[j] = AffineForm([(1.0, member)])
        return forms

    def _fit_members(
        self,
        indices: Array,
        X: Data,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
    ) -> list[Member]:
        return Refit(self, X, y, sample_weight).members(indices.tolist())

    def _candidates(self) -> list[Candidate]:
        """The candidates of the last fit."""
        check_is_fitted(self)
        given = self._fitted_with["estimators"]
        if isinstance(given, list):
            return from_list((None, estimator) for estimator in given)
        return from_points(given, self.results_["params"])

    def _check_arguments(self) -> list[Candidate]:
        self._check_shared_arguments()
        check_stopping(self.tol, self.max_iter)
        one_of("cp", "loo").check(criterion=self.criterion)
        if self.estimators is None:
            grid = self.param_grid
            ok = grid is None or is_automatic_grid(grid)
            require("With estimators=None, param_grid", grid, ok, "None or 'auto'")
            check_prior(self.prior, LENGTH)
            return []
        candidates = self._expand()
        if self._finds_grid:
            require_paths(candidates)
        refuse_non_affine(candidates)
        if not self._finds_grid:
            check_prior(self.prior, len(candidates))
        return candidates

    @property
    def _finds_grid(self) -> bool:
        """Whether the candidates depend on X."""
        return self.estimators is None or is_automatic_grid(self.param_grid)

    def _expand(self) -> list[Candidate]:
        reserved = self.get_params(deep=False)
        grid = None if self._finds_grid else self.param_grid
        return members.expand(self.estimators, grid, reserved)

    def _check_data(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[TrainingRows, Array | None]:
        """The rows, and their noise unless it is to come from the fits."""
        X, target = indexable(X), check_target(y)
        weights = check_weights(sample_weight, check_rows(X, target))
        data = TrainingRows(X, target, weights, self.error_score == "raise")
        self.__dict__.update(describe_columns(X))
        self.n_samples_fit_, self.n_targets_ = data.counted.Y.shape
        if self._leaves_one_out and self.n_samples_fit_ < 2:
            raise ValueError(
                "Leave-one-out needs at least 2 samples; got 1 sample. Use "
                "criterion='cp' with a number as noise_variance."
            )
        return data, find_noise(self.noise_variance, len(target), data)

    @property
    def _leaves_one_out(self) -> bool:
        return self.criterion == "loo" or is_automatic(self.noise_variance)

    def _assess(
        self, data: TrainingRows, candidates: list[Candidate], noise: Array | None
    ) -> Risk:
        """Fit each family once, and add up what the criterion needs."""
        if self.estimators is not None:
            data.deliver_weights(candidates)
        check_memory(candidates, self.n_samples_fit_)
        prior = check_prior(self.prior, len(candidates))
        by_row = self._leaves_one_out or (noise is not None and noise.ndim == 2)
        need: Need = "leverages" if by_row else "traces"
        work = InSampleWork(need, prior is not None, data.kept)
        outcomes = []
        with progress(len(candidates), self.verbose) as advance:
            schedule = Schedule(data, self.n_jobs)
            for outcome in schedule.run(work, find_families(candidates)):
                outcomes.append(outcome)
                advance(len(outcome.indices))
        report_outcomes(outcomes, candidates, EXCLUDED)
        figures = [outcome.figures for outcome in outcomes if outcome.figures]
        use_loo = self.criterion == "loo"
        return Risk(figures, candidates, data, noise, prior, self.per_target, use_loo)

    def _weigh(self, risk: Risk, candidates: list[Candidate]) -> None:
        """Set the weights, the best candidate, and the figures that go with them."""
        noise = risk.noise()
        cost, usable = risk.costs(noise), risk.usable
        objectives = risk.sums.objectives(cost, self.penalty)
        self._set_weights(*solve_each(objectives, self.tol, self.max_iter))
        criterion = risk.criterion(cost)
        self.best_index_ = int(criterion.argmin())
        self.best_params_ = candidates[self.best_index_].params
        self.degrees_of_freedom_ = self.weights_[..., usable] @ risk.traces[usable]
        self.phi_ = risk.phi
        values = noise[..., 0] if self.n_targets_ == 1 else noise
        self.noise_variance_ = values if values.ndim else float(values)
        self.noise_per_row_ = noise.ndim == 2
        failed = np.nan if isinstance(self.error_score, str) else self.error_score
        self.results_ = risk.results(candidates, self.weights_, criterion, failed)

    def _diagnose(self, data: TrainingRows, candidates: list[Candidate]) -> None:
        if not self._finds_grid and self.prior is None:
            results = self.results_
            usable = np.where(np.isnan(results["df"]), np.nan, results["criterion"])
            diagnostics.warn_at_grid_edge(candidates, results["weight"], usable)
        if self.criterion == "cp":
            weights, cp = self.results_["weight"], self.results_["criterion"]
            diagnostics.warn_if_cp_is_blind(candidates, weights, cp)
        if self._leaves_one_out:
            diagnostics.warn_of_repeats(data.counted.X, data.counted.Y)

    def _record(self, candidates: list[Candidate], risk: Risk) -> None:
        """Keep the settings of this fit, for ``candidates``, reports and plots."""
        given = candidates[0].template.estimator
        if members.is_list(self.estimators):
            given = [candidate.template.estimator for candidate in candidates]
        self._fitted_with = {
            "estimators": given,
            "criterion": self.criterion,
            "penalty": self.penalty,
            "prior": risk.prior,
            "estimated_noise": is_estimated(self.noise_variance),
        }

    def _upgrade(self, state: Params, version: int) -> None:
        """Format 1 did not record the candidates, and format 2 not the input."""
        if version == 2 and "_fitted_with" in state:
            state["_input_record"] = None
        if version == 1 and "_fitted_with" in state:
            given = state["estimators"]
            if members.is_list(given):
                given = [estimator for _, estimator in members.members(given)]
            elif given is None:
                given = clone(state["best_estimator_"])
            state["_fitted_with"]["estimators"] = snapshot(given)

    def _report(self) -> Report:
        criterion = self._fitted_with["criterion"]
        columns = {"weight": "weight", "df": "df", "criterion": criterion}
        figures: Params = {
            "degrees of freedom": self.degrees_of_freedom_,
            "noise variance": self.noise_variance_,
            "dual gap": self.dual_gap_,
        }
        df = self.results_["df"]
        if offsets := assumed_unseen(self.support_, self.estimators_, df):
            names = ", ".join(map(str, offsets))
            figures["frozen offsets"] = (
                f"candidate {names}, assumed not to have seen these rows"
            )
        return Report(self.results_, columns, figures)

    def get_params(self, deep: bool = True) -> Params:
        """Return the parameters; with ``deep``, those of up to 30 named candidates.

        A longer list, or a name with HTML markup, is left out, to keep the HTML
        representation small and valid. ``set_params`` reaches every named candidate.
        """
        params = super().get_params(deep)
        return {**members.nested_params(self.estimators), **params} if deep else params

    def set_params(self, **params: Any) -> "QAggregatedRegressor":
        """Set parameters. ``name`` replaces a candidate; ``name__key`` modifies it."""
        estimators = params.pop("estimators", self.estimators)
        own = self.get_params(deep=False)
        self.estimators, rest = members.set_nested(estimators, params, own)
        return super().set_params(**rest)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return inherit_tags(tags, (e for _, e in members.members(self.estimators)))
