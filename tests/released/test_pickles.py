"""What a release saved opens whole, and behaves as it did.

scikit-learn's own pickles hold only under one version. So these are written afresh,
by the released source, which is taken from the repository's history.
"""

import io
import os
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skaffine import noise, theory
from tests.released.save import cases, describe_params, summary_of
from tests.test_public_api import public_api

HERE = Path(__file__).parent
# The commit that wrote each format version.
RELEASES = {1: "90db267", 2: "a10a3a2"}
PINS = "tests/public_api.txt"
CASES = cases(max(RELEASES))
SAVED = [(version, name) for version in RELEASES for name in cases(version)]

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """For each format version, a folder with its source and what that saved."""
    return {v: save_with(v, tmp_path_factory.mktemp("released")) for v in RELEASES}


def save_with(version, folder):
    archive = folder / "source.zip"
    command = ["git", "archive", "-o", archive, RELEASES[version], "skaffine", PINS]
    try:
        subprocess.run(command, cwd=HERE.parents[1], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        if os.environ.get("CI"):
            raise
        pytest.skip("The released source is only in a full git clone.")
    with zipfile.ZipFile(archive) as source:
        source.extractall(folder)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    command = [sys.executable, "-W", "ignore", HERE / "save.py", folder, str(version)]
    subprocess.run(command, env=environment, check=True)
    return folder


def load(folder, how):
    if how == "pickle":
        saved = pickle.loads((folder / "saved.pickle").read_bytes())
    else:
        saved = joblib.load(folder / "saved.joblib")
    assert Path(saved["skaffine"]).is_relative_to(folder)
    return saved


@pytest.fixture(scope="module", params=["pickle", "joblib"])
def saved(request, folders):
    return {v: load(folder, request.param) for v, folder in folders.items()}


@pytest.fixture(scope="module")
def pickled(folders):
    return {v: load(folder, "pickle")["fitted"] for v, folder in folders.items()}


def assert_same(found, expected, atol):
    if expected.dtype.kind == "f":
        assert_allclose(found, expected, atol=atol)
    else:
        assert_array_equal(found, expected)


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_an_estimator_and_its_export_predict_and_score_the_same(saved, version, name):
    then, (X, y) = saved[version]["fitted"][name], CASES[name][1]
    assert_same(then["estimator"].predict(X), then["predictions"], 1e-12)
    assert_allclose(then["estimator"].score(X, y), then["score"], atol=1e-12)
    if "export" in then:
        assert_same(then["export"].predict(X), then["predictions"], 1e-12)


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_an_estimator_keeps_its_arguments_and_attributes(saved, version, name):
    then = saved[version]["fitted"][name]
    assert describe_params(then["estimator"]).items() >= then["params"].items()
    assert all(hasattr(then["estimator"], each) for each in then["attributes"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.filterwarnings("ignore:One or more of the test scores")
# TabularRegressor chooses its own candidates, and a later release may choose better.
@pytest.mark.parametrize(("version", "name"), [s for s in SAVED if s[1] != "table"])
def test_an_estimator_fits_again_as_it_did(pickled, version, name):
    then, (X, y) = pickled[version][name], CASES[name][1]
    again = clone(then["estimator"]).fit(X, y)
    assert_same(again.predict(X), then["predictions"], 1e-7)


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_an_estimator_can_be_shown_and_saved_again(pickled, version, name):
    then, (today, (X, _)) = pickled[version][name], CASES[name]
    loaded = pickle.loads(pickle.dumps(then["estimator"]))
    assert loaded.get_params(False).keys() == today.get_params(False).keys()
    assert type(loaded).__name__ in loaded._repr_html_()
    if "summary" in then:
        assert_same(loaded.to_sklearn().predict(X), then["predictions"], 1e-12)
        assert summary_of(loaded).splitlines()[0] == then["summary"].splitlines()[0]


def test_saved_searches_gain_a_status(pickled):
    def status(version, name):
        table = pickled[version][name]["estimator"].cv_results_
        assert list(table)[-1] == "status"
        return table["status"].tolist()

    assert set(status(1, "search") + status(2, "table")) == {"complete"}
    assert status(2, "failed candidate") == ["failed", "complete"]
    assert status(2, "raced classifier")[0] == "dropped"


@pytest.mark.parametrize("name", ["search", "regressor on a list", "table"])
def test_saved_regressors_say_how_to_get_intervals(pickled, name):
    with pytest.raises(ValueError, match="earlier release.*Fit it again"):
        pickled[2][name]["estimator"].predict_interval(CASES[name][1][0])


def test_the_saved_races_dropped_a_candidate(pickled):
    raced = [then for name, then in pickled[2].items() if name.startswith("raced")]
    assert len(raced) == 3
    for then in raced:
        assert then["estimator"].race is True
        assert any("dropped" in r for r in then["estimator"].cv_results_["route"])


@pytest.mark.parametrize("version", RELEASES)
def test_results_keep_their_fields(saved, version):
    for result, text in saved[version]["results"]:
        assert repr(result) == text


@pytest.mark.parametrize("version", RELEASES)
def test_noise_functions_are_found(saved, version):
    for name, function in saved[version]["noise"].items():
        assert function is getattr(noise, name)


@pytest.mark.parametrize("version", RELEASES)
def test_a_saved_regressor_keeps_its_guarantee(saved, version):
    regressor = saved[version]["fitted"]["regressor on a list"]["estimator"]
    assert repr(theory.guarantee(regressor)) == saved[version]["results"][2][1]


class Naming(pickle.Unpickler):
    """Records which of skaffine's names a pickle asks for."""

    def __init__(self, pickled):
        super().__init__(io.BytesIO(pickled))
        self.names = set()

    def find_class(self, module, name):
        if module.startswith("skaffine"):
            self.names.add(f"{module} {name}")
        return super().find_class(module, name)


def test_the_names_in_released_pickles_are_pinned(folders):
    named = set()
    for folder in folders.values():
        reader = Naming((folder / "saved.pickle").read_bytes())
        reader.load()
        named |= reader.names
    assert sorted(named) == (HERE / "pickled_names.txt").read_text().splitlines()


def by_name(lines):
    """The pinned lines, by the full name of what each describes."""
    named, owner = {}, ""
    for line in lines:
        name = line.partition("(")[0]
        if not line.startswith(" "):
            owner = name
        named[owner, name] = line
    return named


def accepts_the_same_calls(now, released):
    """Whether a signature has only gained defaults, and arguments at its end."""
    pattern = re.escape(released.removesuffix(")"))
    required = r"(?:(?<=\()|(?<=,\\ ))\w+(?=,|$)"
    return bool(re.match(re.sub(required, r"\g<0>(=[^,]+)?", pattern), now))


@pytest.mark.parametrize(
    ("now", "is_accepted"),
    [
        ("f(a, b, *, c=1, d=2)", True),
        ("f(a, b=None, *, c=1)", True),
        ("f(a, b, *, c=2)", False),
        ("f(a, b, *, c)", False),
        ("f(b, a, *, c=1)", False),
        ("f(a, bb=None, *, c=1)", False),
        ("f(a, b=None, d=2, *, c=1)", False),
    ],
)
def test_a_required_argument_may_gain_a_default(now, is_accepted):
    assert accepts_the_same_calls(now, "f(a, b, *, c=1)") == is_accepted


@pytest.mark.parametrize("version", RELEASES)
def test_released_signatures_have_only_gained_keywords(folders, version):
    now = by_name(public_api())
    released = by_name((folders[version] / PINS).read_text().splitlines())
    for name, line in released.items():
        assert accepts_the_same_calls(now[name], line), name
