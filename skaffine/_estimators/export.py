"""A fitted aggregate, rebuilt from scikit-learn's own classes."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import (
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, LabelEncoder
from sklearn.utils import Bunch

from .._candidates.chain import fitted_links, model_name
from .._data.isolation import (
    BOOSTING_PACKAGES,
    deep_copy,
    input_for,
    is_stock,
    package_of,
)
from .._data.selection import take
from .._data.twins import same_state
from .._engine.failures import Failure, attempt
from .._typing import Array, Data, Estimator
from .prediction import share_equal_steps

# The shape of the prediction for one row: () for a number, or (n_targets,).
RowShape = tuple[int, ...]


def export(
    members: Sequence[Estimator], weights: Array, shape: RowShape | None
) -> Estimator:
    """Return a scikit-learn estimator that predicts the members' weighted sum.

    ``weights`` has a column for each member, and a row for each target or one for all.
    """
    members = _copies(members)
    share_equal_steps(members)  # An older release saved members with common steps.
    if len(members) == 1:
        return members[0]
    if shape is None:
        shape = _shape_from_zeros(members)
    if not _differ_only_at_the_end(members):
        return _mix(members, weights, shape)
    pipeline, finals = members[0], [member[-1] for member in members]
    pipeline.steps[-1] = pipeline.steps[-1][0], _mix(finals, weights, shape)
    return pipeline


def export_classifiers(
    members: Sequence[Estimator], weights: Array, temperatures: Array, classes: Array
) -> VotingClassifier:
    """Return a soft vote of classifiers. Those with a temperature get probabilities."""
    voters = []
    for member, temperature in zip(_copies(members), temperatures):
        if not np.array_equal(getattr(member, "classes_", classes), classes):
            raise ValueError(
                f"to_sklearn needs each member to have the classes {classes}, and "
                f"{model_name(member)} has {member.classes_}. Save the blend itself."
            )
        voter = _on_a_copy(member) if _may_write_to_input(member) else member
        is_plain = np.isnan(temperature)
        voters.append(voter if is_plain else _tempered(voter, temperature, classes))
    named = {f"member{j}": voter for j, voter in enumerate(voters)}
    unfitted = [(name, _unfitted(voter)) for name, voter in named.items()]
    vote = VotingClassifier(unfitted, voting="soft", weights=weights.copy())
    vote.estimators_, vote.named_estimators_ = voters, Bunch(**named)
    vote.le_, vote.classes_ = LabelEncoder().fit(classes), classes.copy()
    if hasattr(members[0], "feature_names_in_"):
        vote.feature_names_in_ = members[0].feature_names_in_
    return vote


def _tempered(member: Estimator, temperature: float, classes: Array) -> Estimator:
    """A logistic regression on a decision function, which divides it by a number."""
    final, width = LogisticRegression(), len(classes) if len(classes) > 2 else 1
    stack = StackingClassifier(
        [("member", _unfitted(member))], clone(final), stack_method="decision_function"
    )
    final.coef_, final.intercept_ = np.eye(width) / temperature, np.zeros(width)
    final.classes_, final.n_features_in_ = np.arange(len(classes)), width
    stack.estimators_, stack.named_estimators_ = [member], Bunch(member=member)
    stack.final_estimator_, stack.stack_method_ = final, ["decision_function"]
    stack.classes_ = classes.copy()
    # Its methods read this private attribute, which only its own fit would set.
    stack._label_encoder = LabelEncoder().fit(classes)
    return stack.set_output(transform="default")


def _differ_only_at_the_end(members: list[Estimator]) -> bool:
    """Whether all are pipelines whose steps before the last are in the same state."""
    if not all(type(member) is Pipeline for member in members):
        return False
    first = [step for _, step in members[0].steps[:-1]]
    return all(same_state(first, [s for _, s in m.steps[:-1]]) for m in members[1:])


def _mix(members: list[Estimator], weights: Array, shape: RowShape) -> Estimator:
    """An ensemble with the attributes that its own fit would have left."""
    names_in = getattr(members[0], "feature_names_in_", None)
    members = [_on_a_copy(m) if _may_write_to_input(m) else m for m in members]
    named = {f"member{j}": member for j, member in enumerate(members)}
    unfitted = [(name, _unfitted(member)) for name, member in named.items()]
    if shape:
        mix = _stack(unfitted, np.broadcast_to(weights, (*shape, len(members))))
    else:
        mix = VotingRegressor(unfitted, weights=weights[0].copy())
    mix.estimators_, mix.named_estimators_ = members, Bunch(**named)
    if names_in is not None:
        mix.feature_names_in_ = names_in
    return mix


def _may_write_to_input(member: Estimator) -> bool:
    links = fitted_links(member)
    return not all(is_stock(x) or package_of(x) in BOOSTING_PACKAGES for x in links)


def _on_a_copy(member: Estimator) -> Estimator:
    """Give a member its own copy of X, since an ensemble hands the same X to all."""
    copier = FunctionTransformer(copy.deepcopy).set_output(transform="default")
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(member, name):
            setattr(copier, name, getattr(member, name))
    return Pipeline([("copy", copier), ("member", member)])


def _unfitted(member: Estimator) -> Estimator:
    """A clone, or the member if it has none, like a CatBoost model with a list."""
    try:
        return clone(member)
    except RuntimeError:
        return member


def row_shape(members: Sequence[Estimator], X: Data, y: Any) -> RowShape | None:
    """Return the shape of a mix's prediction for one row, or None if it is not found.

    For one target, regressors differ in whether they return a column. Where that is
    in doubt, they predict the first training row.
    """
    if len(members) == 1:
        return None  # It is exported as it is.
    shape = tuple(np.shape(y)[1:])
    is_frozen = any(isinstance(fitted_links(m)[-1], FrozenEstimator) for m in members)
    is_usual = not shape and not is_frozen and is_stock(list(members))
    if is_usual or shape > (1,):
        return shape
    row = take(X, np.arange(1))
    found = attempt(_widest, [(member, row) for member in members], reraise=False)
    return None if isinstance(found, Failure) else found


def _widest(trials: list[tuple[Estimator, Data]]) -> RowShape:
    """Return the widest shape among the models' predictions for one sample."""
    predictions = [model.predict(input_for(model, row)) for model, row in trials]
    return max(tuple(np.shape(values)[1:]) for values in predictions)


def _shape_from_zeros(members: Sequence[Estimator]) -> RowShape:
    """For a fit that recorded no shape: ask the last steps about a row of zeros."""
    finals = [fitted_links(member)[-1] for member in members]
    try:
        return _widest([(final, _zeros_for(final)) for final in finals])
    except Exception as error:
        raise ValueError(
            "to_sklearn cannot tell how many targets the fitted estimators predict. An "
            "earlier release did not record that, so fit the estimator again. If that "
            "does not help, they cannot predict a single sample: sum the predictions "
            "of estimators_ with weights_[..., support_] yourself."
        ) from error


def _zeros_for(model: Estimator) -> Data:
    row = np.zeros((1, model.n_features_in_))
    if not hasattr(model, "feature_names_in_"):
        return row
    import pandas

    return pandas.DataFrame(row, columns=model.feature_names_in_)


def _copies(members: Sequence[Estimator]) -> list[Estimator]:
    """Deep copies, in which parts that the members share are still stored once."""
    try:
        return deep_copy(list(members))
    except Exception as error:
        raise TypeError(
            f"to_sklearn copies estimators_, and that failed with {error!r}. An "
            "estimator that cannot be copied cannot be saved either. Make it "
            "picklable, or use estimators_ and weights_ as they are."
        ) from error


def _stack(unfitted: list[tuple[str, Estimator]], weights: Array) -> Estimator:
    """A linear map from all the members' columns, member by member, to the targets."""
    final = LinearRegression(fit_intercept=False)
    stack = StackingRegressor(unfitted, clone(final))
    final.coef_ = np.hstack([np.diag(column) for column in weights.T])
    final.intercept_ = np.zeros(len(weights))
    final.n_features_in_ = final.coef_.shape[1]
    stack.final_estimator_, stack.stack_method_ = final, ["predict"] * len(unfitted)
    # The last step has no column names, whatever set_config asks of transformers.
    return stack.set_output(transform="default")
