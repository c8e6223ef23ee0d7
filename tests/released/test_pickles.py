"""What a release saved opens whole, and behaves as it did.

scikit-learn's own pickles hold only under one version. So these are written afresh,
by the released source, which is taken from the repository's history.
"""

import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skaffine import theory
from tests.released.save import ESTIMATORS, X, y
from tests.test_public_api import public_api

HERE = Path(__file__).parent
# The commit that wrote each format version.
RELEASES = {1: "90db267"}
PINS = "tests/public_api.txt"

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")


@pytest.fixture(scope="module", params=RELEASES.values())
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = folder / "source.zip"
    command = ["git", "archive", "-o", archive, request.param, "skaffine", PINS]
    try:
        subprocess.run(command, cwd=HERE.parents[1], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        if os.environ.get("CI"):
            raise
        pytest.skip("The released source is only in a full git clone.")
    with zipfile.ZipFile(archive) as source:
        source.extractall(folder)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    command = [sys.executable, "-W", "ignore", HERE / "save.py", folder]
    subprocess.run(command, env=environment, check=True)
    return folder


@pytest.fixture(scope="module", params=["pickle", "joblib"])
def saved(request, folder):
    if request.param == "pickle":
        saved = pickle.loads((folder / "saved.pickle").read_bytes())
    else:
        saved = joblib.load(folder / "saved.joblib")
    assert Path(saved["skaffine"]).is_relative_to(folder)
    return saved


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_predicts_and_scores_the_same(saved, name):
    loaded = saved["estimators"][name]
    assert_allclose(loaded.predict(X), saved["predictions"][name], atol=1e-12)
    assert_allclose(loaded.score(X, y), saved["scores"][name], atol=1e-12)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_fits_again_as_it_did(saved, name):
    again = clone(saved["estimators"][name]).fit(X, y)
    assert_allclose(again.predict(X), saved["predictions"][name], atol=1e-7)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_can_be_shown_and_saved_again(saved, name, capsys):
    loaded = pickle.loads(pickle.dumps(saved["estimators"][name]))
    assert loaded.get_params(False).keys() == ESTIMATORS[name].get_params(False).keys()
    assert type(loaded).__name__ in loaded._repr_html_()
    if hasattr(loaded, "summary"):
        assert_allclose(loaded.to_sklearn().predict(X), loaded.predict(X), atol=1e-12)
        loaded.summary()
        assert "candidates have weight" in capsys.readouterr().out


def test_results_keep_their_fields(saved):
    for result, text in saved["results"]:
        assert repr(result) == text


def test_a_saved_regressor_keeps_its_guarantee(saved):
    found = theory.guarantee(saved["estimators"]["regressor on a list"])
    assert repr(found) == saved["results"][2][1]


def by_name(lines):
    """The pinned lines, by the full name of what each describes."""
    named, owner = {}, ""
    for line in lines:
        name = line.partition("(")[0]
        if not line.startswith(" "):
            owner = name
        named[owner, name] = line
    return named


def test_released_signatures_have_only_gained_keywords(folder):
    now = by_name(public_api())
    for name, line in by_name((folder / PINS).read_text().splitlines()).items():
        assert now[name].startswith(line.removesuffix(")")), name
