"""Giving each classifier that has only a decision function its one temperature."""

import numpy as np

from ..._data.held_out import InMemory
from ..._engine.responses import Responses
from ..._typing import Array
from ..problem import Problem
from ..results import Results, SplitOutcome, key_of
from .temperature import fit_temperature, softmax


def calibrate(problem: Problem, results: Results) -> Array:
    """Return each candidate's temperature, or NaN if it has its own probabilities.

    Each is fitted on all of the candidate's held-out rows. The provisional
    probabilities in ``results``, and the scores that came from them, are replaced.
    """
    outcomes = [outcome for outcome in results.outcomes if outcome.logits]
    logits: dict[int, dict[int, Array]] = {}
    for outcome in outcomes:
        for index, values in zip(outcome.indices.tolist(), outcome.logits):
            logits.setdefault(index, {})[outcome.split] = values
    temperatures = np.full(len(problem.candidates), np.nan)
    codes, weights = problem.target.levels[:, 0], problem.sample_weight
    for index, by_split in logits.items():
        numbers = sorted(by_split)
        rows = np.concatenate([problem.splits[k].test for k in numbers])
        stacked = np.concatenate([by_split[k] for k in numbers])
        own_weights = None if weights is None else weights[rows]
        temperatures[index] = fit_temperature(stacked, codes[rows], own_weights)
    for outcome in outcomes:
        each = list(map(softmax, outcome.logits, temperatures[outcome.indices]))
        outcome.held_out = InMemory(np.stack(each, axis=1))
        _score_again(problem, outcome, each)
    return temperatures


def _score_again(
    problem: Problem, outcome: SplitOutcome, probabilities: list[Array]
) -> None:
    rows = problem.test_rows[outcome.split]
    classes = rows.target.classes  # type: ignore[attr-defined]
    seen = ~np.isneginf(outcome.logits[0]).all(axis=0)
    given = [values[:, seen] for values in probabilities]
    responses = Responses({"predict_proba": given}, None, classes[seen])
    for name, metric in problem.evaluation.metrics.items():
        if metric.methods[:1] == ("predict_proba",):
            scores = metric.of_responses(responses, len(given), rows, "classifier")
            outcome.scores["test"][key_of(name)] = scores
