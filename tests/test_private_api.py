"""The source reads no private name of another library, beyond the listed ones.

The architecture page explains each of them.
"""

import ast
from pathlib import Path

import skaffine

LISTED = """
    _safe_indexing _init_callback_context _callbacks _metadata_request _output_config
    _accept_sample_weight _kwargs _response_method _score_func _sign
    _parameter_constraints _validate_params
    _classes _compute_missing_values_in_feature_mask _n_samples_bootstrap _sample_weight
    _prune_tree _set_oob_score_and_attributes _fit_stage _make_estimator
"""
# Those of named tuples, and strings that only look like names.
HARMLESS = "_asdict _fields _replace _binary _test_ _skaffine_format _last_results"


def private_names():
    """The private names that the source reads, and those that it defines."""
    read, own = set(), set()
    for path in Path(skaffine.__file__).parent.rglob("*.py"):
        own.update(path.with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_stored = isinstance(getattr(node, "ctx", None), ast.Store)
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                own.add(node.name)
            elif isinstance(node, ast.Name) and is_stored:
                own.add(node.id)
            elif isinstance(node, ast.Attribute):
                (own if is_stored else read).add(node.attr)
            elif isinstance(node, ast.Constant) and str(node.value).isidentifier():
                read.add(str(node.value))
            elif isinstance(node, ast.ImportFrom) and not node.level:
                read.update(node.module.split("."), (each.name for each in node.names))
    return {name for name in read if name[0] == "_" and name[1:2] != "_"}, own


def test_every_private_name_is_ours_or_listed():
    read, own = private_names()
    assert "_safe_indexing" in read - own
    assert read - own <= set(LISTED.split() + HARMLESS.split())
