"""Whatever can change a result changes its key, and nothing else does."""

import importlib
import sys
import threading
import types

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skaffine import QAggregatedSearchCV
from skaffine._search.cache.code import NoKey
from skaffine._search.cache.contents import Digests

generator = np.random.RandomState(0)
X, y, weights = generator.rand(30, 3), generator.rand(30), generator.rand(30)


def nudged(values):
    values = values.copy()
    values.flat[-1] = np.nextafter(values.flat[-1], 9)
    return values


def n_reused(folder, X=X, y=y, weights=weights, estimator=None, **options):
    options = {"cv": 2, "scoring": make_scorer(mean_pinball_loss), **options}
    grid = {} if estimator else {"alpha": [1, 2]}
    search = QAggregatedSearchCV(estimator or Ridge(), grid, memory=folder, **options)
    search.fit(X, y, **({} if estimator else {"sample_weight": weights}))
    return int(search._remarks["memory"].split()[1])


@pytest.mark.parametrize(
    "change",
    [
        {"X": nudged(X)},
        {"X": X.astype(np.float32)},
        {"y": nudged(y)},
        {"weights": nudged(weights)},
        {"cv": KFold(2, shuffle=True, random_state=0)},
        {"cv": [(np.arange(16, 30), np.arange(15))]},
        {"scoring": "r2"},
        {"scoring": make_scorer(mean_pinball_loss, alpha=0.4)},
        {"exact": False},
        {"return_train_score": True},
    ],
)
def test_a_changed_search_reuses_nothing(change, tmp_path):
    assert n_reused(tmp_path) == 0
    assert n_reused(tmp_path, **change) == 0
    assert n_reused(tmp_path, X=X.copy()) == 4


def test_another_version_or_configuration_reuses_nothing(tmp_path, monkeypatch):
    n_reused(tmp_path)
    with sklearn.config_context(assume_finite=True):
        assert n_reused(tmp_path) == 0
    monkeypatch.setattr(sklearn, "__version__", sklearn.__version__ + ".post1")
    assert n_reused(tmp_path) == 0


def run_cell(source, lines_before=0):
    """Run code as a notebook does, and return what it names ``it``."""
    namespace = {"__name__": "__main__"}
    exec(compile("\n" * lines_before + source, f"<{lines_before}>", "exec"), namespace)
    return namespace["it"]


ESTIMATOR = """
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
class Base(RegressorMixin, TransformerMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.mean_ = y.mean()
        return self
    def transform(self, X):
        return X * {}
class Model(Base):
    def predict(self, X):
        return self.transform(X)[:, 0] + super().transform(X)[:, 1]
it = Model()
"""
# Each has a place for a number, on which its behaviour depends.
SOURCES = [
    ESTIMATOR,
    "it = lambda x: x + {}",
    "K = {}\nit = lambda x: [v * K for v in x]",
    "import numpy as np\nT = dict(a=np.full(9999, {}))\nit = lambda: T['a']",
    "def f(): return {} + g()\ndef g(): return f()\nit = [g, f]",
    "it = (lambda k: lambda: k)({})",
    "def it(x, k={}): pass",
    "def it(x, *, k={}): pass",
    "def it(): return it.k\nit.k = {}",
    "import functools as f\nit = f.partial(lambda k: k, {})",
    "import functools as f\n@f.lru_cache\ndef g(): return {}\nit = lambda: g()",
    "import contextlib\n@contextlib.contextmanager\ndef it(): yield {}",
    "import numpy as np\nit = np.vectorize(lambda x: {})",
    "class A:\n k = {}\nit = A()",
    "class A:\n @property\n def k(self): return {}\nit = A()",
    "class A:\n @staticmethod\n def k(): return {}\nit = A.k, A",
    "class A:\n def k(self): return self.v\na = A()\na.v = {}\nit = a.k",
    "class A:\n __slots__ = 'v',\nit = A()\nit.v = {}",
    "class A:\n def __getstate__(self): return 0\nit = A()\nit.v = {}",
    "import dataclasses as d\n@d.dataclass\nclass C:\n k: int = {}\nit = C()",
    "import enum\nclass E(enum.Enum):\n A = {}\nit = E.A",
    "import typing\nclass N(typing.NamedTuple):\n k: int\nit = N({})",
    "import types\nm = types.ModuleType('mine')\nm.k = {}\nit = lambda: m.k",
    "import types\nm = types.ModuleType('mine')\nm.k = {}\nit = lambda: vars(m)",
    "import logging\nlog = logging.getLogger('a')\nit = lambda: log.info({})",
    "import numpy as np\nit = np.random.RandomState({})",
    "import numpy as np\nit = np.ma.masked_equal([1, 2], {})",
    "import numpy as np\nf = [0, np.sin, np.cos][{}]\nit = lambda x: f(x)",
    "K = {}\nit = lambda frame: frame.eval('b = a * @K')",
    "K = {}\nRULE = 'a > @K'\nit = lambda frame: frame.query(RULE)",
    "it = lambda x: x in {{'a', 'b', {}}}",
]


@pytest.mark.parametrize("source", SOURCES)
def test_edited_code_is_noticed_and_code_that_is_run_again_is_not(source):
    first, again = run_cell(source.format(1)), run_cell(source.format(1), 7)
    edited = run_cell(source.format(2))
    assert Digests().of(first) == Digests().of(again) != Digests().of(edited)


def test_a_users_estimator_is_reused_until_it_is_edited(tmp_path):
    model = run_cell(ESTIMATOR.format(1))
    found = [
        n_reused(tmp_path, estimator=each)
        for each in (model, model, run_cell(ESTIMATOR.format(2)))
    ]
    assert found == [0, 2, 0]


@pytest.mark.parametrize(
    "source",
    [
        "import own_helpers\nit = lambda: own_helpers.f()",
        "from own_helpers import f as it",
        "def it():\n import own_helpers\n return own_helpers.f()",
        "def it():\n from own_helpers import f\n return f()",
    ],
)
def test_an_edited_module_is_noticed(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for number in (1, 1, 2):
        (tmp_path / "own_helpers.py").write_text(f"K = {number}\ndef f(): return K")
        importlib.invalidate_caches()
        found.append(Digests().of(run_cell(source)))
        del sys.modules["own_helpers"]
    assert found[0] == found[1] != found[2]


def test_the_version_of_any_library_counts(monkeypatch):
    function = run_cell("import pytest\nit = lambda: pytest.approx(1)")
    before = Digests().of(function)
    monkeypatch.setattr(pytest, "__version__", "0")
    assert Digests().of(function) != before


def test_tables_are_keyed_by_their_values():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", None], "c": [1, 2]})
    frame["d"] = pd.Categorical(["u", "v"])
    tables = [
        frame,
        frame.assign(a=[1.0, 3.0]),
        frame.assign(b=["y", None]),
        frame.assign(c=pd.array([1, None], dtype="Int64")),
        frame.assign(d=pd.Categorical(["u", "v"], ["v", "u"])),
        frame.assign(a=pd.to_datetime(["2020", "2021"])),
        frame.rename(columns={"a": "z"}),
        frame.set_axis([5, 6]),
        frame["a"],
        frame.to_numpy(),
        sparse.csr_matrix(X),
        sparse.csr_matrix(nudged(X)),
        sparse.csc_matrix(X),
    ]
    keys = [Digests().of(table) for table in tables]
    assert len(set(keys)) == len(keys)
    assert keys == [Digests().of(table.copy()) for table in tables]


@pytest.mark.parametrize(
    "value",
    [
        threading.Lock(),
        run_cell("it = lambda: eval('K')"),
        run_cell("it = lambda: globals()['K']"),
        run_cell("import sys\nit = lambda: sys.modules['mine'].K"),
        np.frompyfunc(lambda x: x, 1, 1),
        types.SimpleNamespace(rows=(k for k in "ab")),
    ],
)
def test_what_cannot_be_keyed_is_refused(value):
    with pytest.raises(NoKey):
        Digests().of(value)


def test_a_candidate_without_a_key_is_not_cached(tmp_path, capsys):
    steps = [np.sqrt, run_cell("it = lambda X: eval('X')")]
    model = make_pipeline(FunctionTransformer(), Ridge())
    grid = {"functiontransformer__func": steps}
    search = QAggregatedSearchCV(model, grid, cv=2, memory=tmp_path)
    search.fit(X, y).fit(X, y).summary()
    printed = capsys.readouterr().out
    assert "reused 2 of 4 fits" in printed
    assert "not cached: candidate 1" in printed
    assert "uses eval" in printed
