"""All that a fitted booster holds, in a form that ``==`` compares."""

import json
import os
from functools import partial
from types import MethodType

import numpy as np

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "4"))
# Where a booster lives in memory, what it only caches, and its scorer's link to it.
NOT_STATE = ("handle", "_handle", "_canonized_params", "_object", "_estimator")


def state_of(value):
    if isinstance(value, np.ndarray):
        return value.dtype, state_of(value.tolist())
    if isinstance(value, list | tuple):
        return [state_of(item) for item in value]
    if isinstance(value, dict):
        return {k: state_of(v) for k, v in value.items() if k not in NOT_STATE}
    if isinstance(value, np.random.RandomState):
        return state_of(value.get_state())
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, MethodType | partial):  # Each fit makes its own.
        return getattr(value, "func", value).__name__
    kind = type(value)
    package = kind.__module__.partition(".")[0]
    if package not in ("sklearn", "_loss", "xgboost", "lightgbm", "catboost"):
        return repr(value) if isinstance(value, float) else value
    held = dict(getattr(value, "__dict__", {}))
    if kind.__name__ == "Tree":
        held = value.__getstate__()
    elif hasattr(value, "tree_") and not isinstance(value.random_state, int):
        del held["random_state"]  # The booster's generator, which is compared there.
    elif hasattr(value, "save_config"):
        held["model"] = json.loads(value.save_config()), value.save_raw()
    elif hasattr(value, "model_to_string"):
        held["model"] = value.model_to_string().splitlines()
    elif package == "catboost":
        # A copy reads its log back from text, which may lose the last digit.
        log = {n: np.float32(v) for n, v in value.evals_result_["learn"].items()}
        held["model"] = value.get_leaf_values(), log
    return kind, state_of(held)


def assert_same_state(found, own):
    differences = list(_differences(state_of(found), state_of(own), ""))
    assert not differences, "\n".join(differences[:5])


def _differences(first, second, path):
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first.keys() | second.keys():
            pair = (each.get(name, "absent") for each in (first, second))
            yield from _differences(*pair, f"{path}.{name}")
    elif isinstance(first, list | tuple) and len(first) == len(second):
        for pair in zip(first, second):
            yield from _differences(*pair, path)
    elif first != second:
        yield f"{path}: {first!s:.80} is not {second!s:.80}"
