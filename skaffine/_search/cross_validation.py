"""Cross-validating, with the policy and observers that an estimator asks for."""

import math
from time import time

from .._engine.failures import emit, report_outcomes
from .._engine.schedule import Schedule
from .cache import Cache
from .cache.folder import location_of
from .observers.base import Observer
from .observers.verbose import Verbose
from .policies.base import Policy
from .policies.budget import Budget
from .policies.halving import Halving
from .policies.race import Race
from .problem import Problem
from .results import Results
from .runner import Runner
from .scoring.ties import settle_ties
from .settings import Settings


def cross_validate(
    settings: Settings,
    problem: Problem,
    callbacks: Observer,
    started: float | None = None,
) -> Runner:
    """Fit and score the candidates, report failures, and return the finished runner.

    ``max_time`` counts from ``started``, a value of ``time.time``, or else from now.
    """
    started = time() if started is None else started
    refit = settings.refit if isinstance(settings.refit, str) else None
    metrics = list(problem.evaluation.metrics)
    results = Results(len(problem.candidates), len(problem.splits), metrics, refit)
    schedule = Schedule(problem.data, settings.n_jobs, settings.pre_dispatch)
    policy = Policy(problem)
    if settings.race:
        kind = Halving if settings.race == "halving" else Race
        policy = kind(problem, settings.refit, schedule.n_workers)
    if settings.max_time is not None and settings.max_time < math.inf:
        policy = Budget(policy, float(settings.max_time), started, schedule.n_workers)
    observers = [Verbose(settings.verbose, results)] if settings.verbose else []
    location = location_of(settings.memory)
    cache = Cache(problem, location) if location else None
    runner = Runner(problem, results, schedule, [*observers, callbacks], cache)
    runner.run(policy)
    runner.remarks.update(policy.remarks)
    if cache:
        runner.remarks.update(cache.remarks(), **_remark_on_shuffling(settings.cv))
    settle_ties(problem, results)

    _refuse_rejected_target(problem, results)
    consequence = (
        "The score on these train-test partitions for these parameters will be "
        f"set to {settings.error_score}. A candidate gets weight zero if it fails on "
        "a split where another succeeds."
    )
    report_outcomes(results.outcomes, problem.candidates, consequence)
    emit(runner.confirmed_faults())
    return runner


def _remark_on_shuffling(cv: object) -> dict[str, str]:
    if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
        return {"to reuse fits": "give cv a random_state, so that its splits repeat"}
    return {}


def _refuse_rejected_target(problem: Problem, results: Results) -> None:
    """Name y, if it is not plain numbers and no regressor could be fitted to it."""
    failed = [outcome for outcome in results.outcomes if outcome.failure]
    rejecting = {index for outcome in failed for index in outcome.indices.tolist()}
    if problem.target.complaint and len(rejecting) == len(problem.candidates):
        raise ValueError(
            f"No candidate accepts this y. {problem.target.complaint}\nThe first "
            f"fit that failed said: {failed[0].failure and failed[0].failure.message}"
        )
