"""The probabilities of a blend's members."""

import numpy as np

from ..._data.isolation import input_for
from ..._search.weighing.temperature import as_logits, softmax
from ..._typing import Array, Data, Estimator


def probabilities_of(
    member: Estimator, temperature: float, X: Data, classes: Array
) -> Array:
    """Return a column for each of ``classes``. A temperature of NaN stands for none."""
    X = input_for(member, X)
    columns = np.searchsorted(classes, getattr(member, "classes_", classes))
    if not np.isnan(temperature):
        logits = as_logits(member.decision_function(X), columns, len(classes))
        return softmax(logits, temperature)
    own = np.asarray(member.predict_proba(X), dtype=np.float64)
    probabilities = np.zeros((len(own), len(classes)))
    # Those of single precision do not quite sum to one, and metrics warn of that.
    # RadiusNeighborsClassifier may give an outlier no probability at all.
    totals = own.sum(axis=1, keepdims=True)
    probabilities[:, columns] = own / np.where(totals == 0, 1.0, totals)
    return probabilities
