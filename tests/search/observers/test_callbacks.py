"""scikit-learn's callbacks hear from a search what they hear from GridSearchCV."""

import pickle
import uuid
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import make_regression
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneOut, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from skaffine import QAggregatedRandomizedSearchCV, QAggregatedSearchCV

callback = pytest.importorskip("sklearn.callback")
if not hasattr(callback, "AutoPropagatedCallbackMixin"):
    pytest.skip("The callbacks here are written for 1.10", allow_module_level=True)
pytestmark = pytest.mark.filterwarnings("ignore:The auto-propagated callbacks")

X, y = make_regression(60, 3, noise=30, random_state=0)
labels = y > 0
WEIGHTS = np.random.default_rng(0).uniform(1, 2, len(y))
WATCHED = "ordinary fit (a callback follows its own fit)"
SCALED = make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [0.01, 1e4]}
MIXED = (
    make_pipeline(StandardScaler(), KNeighborsRegressor()),
    {"kneighborsregressor__n_neighbors": [1, 8]},
)


@pytest.fixture(autouse=True)
def workers_for_small_searches(monkeypatch):
    monkeypatch.setattr("skaffine._engine.schedule._BRIEF_ROWS", 0)


class Diary(callback.FitCallback):
    """Writes each call to a file, so that workers are heard too."""

    def __init__(self, folder):
        self.file = folder / uuid.uuid4().hex

    def write(self, hook, context, *arrays):
        path = []
        while context is not None:
            path.insert(0, (context.task_name, context.task_id, context.max_subtasks))
            context = context.parent
        sums = [None if a is None else round(float(np.sum(a)), 6) for a in arrays]
        with self.file.open("a") as file:
            file.write(f"{(hook, tuple(path), *sums)!r}\n")

    def read(self):
        return [eval(line) for line in self.file.read_text().splitlines()]

    def setup(self, estimator, context):
        self.write("setup", context)

    def teardown(self, estimator, context):
        self.write("teardown", context)

    def on_fit_task_begin(self, estimator, context, *, X=None, y=None):
        self.write("begin", context, X, y)

    def on_fit_task_end(self, estimator, context, *, X=None, y=None, extra=None):
        self.write("end", context, X, y, extra)


class Spreading(callback.AutoPropagatedCallbackMixin, Diary):
    def __init__(self, folder, depth=None):
        super().__init__(folder)
        self.max_propagation_depth = depth


def listen(search, diary, *data, **params):
    """What the callback heard, after checking that tasks begin and end in order."""
    search.set_callbacks(diary).fit(*data, **params)
    calls, running = diary.read(), set()
    assert (calls[0][0], calls[-1][0]) == ("setup", "teardown")
    for hook, path, *_ in calls[1:-1]:
        ids = tuple(task[1] for task in path)
        assert len(ids) == 1 or ids[:-1] in running
        (running.add if hook == "begin" else running.remove)(ids)
    assert not running
    return Counter(calls)


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    ("estimator", "grid"),
    [SCALED, (RandomForestRegressor(random_state=0), {"n_estimators": [2, 3]})],
)
def test_shared_fits_give_the_same_tasks(tmp_path, estimator, grid, refit, n_jobs):
    theirs = GridSearchCV(estimator, grid, cv=2, refit=refit)
    ours = QAggregatedSearchCV(estimator, grid, cv=2, refit=refit, n_jobs=n_jobs)
    assert listen(ours, Diary(tmp_path), X, y) == listen(theirs, Diary(tmp_path), X, y)
    assert all(route.startswith("shared") for route in ours.cv_results_["route"])


def test_one_fit_for_all_splits_gives_the_same_tasks(tmp_path):
    options = {"cv": LeaveOneOut(), "scoring": "neg_mean_squared_error"}
    ours, theirs = (
        kind(Ridge(), {"alpha": [1, 10]}, **options)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    data = X[:8], y[:8]
    assert listen(ours, Diary(tmp_path), *data) == listen(
        theirs, Diary(tmp_path), *data
    )
    assert ours._remarks["real fits"].startswith("2,")


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("depth", [0, 1, None])
@pytest.mark.parametrize(
    "kinds",
    [
        (QAggregatedSearchCV, GridSearchCV, {}),
        (
            QAggregatedRandomizedSearchCV,
            RandomizedSearchCV,
            {"n_iter": 2, "random_state": 0},
        ),
    ],
)
def test_a_callback_is_propagated_as_deep_as_it_asks(tmp_path, kinds, depth, n_jobs):
    ours = kinds[0](*MIXED, cv=2, n_jobs=n_jobs, **kinds[2])
    theirs = kinds[1](*MIXED, cv=2, **kinds[2])
    heard = listen(ours, Spreading(tmp_path, depth), X, y)
    assert heard == listen(theirs, Spreading(tmp_path, depth), X, y)
    assert (ours.cv_results_["route"] == WATCHED).tolist() == [depth != 0] * 2

    silent = kinds[0](*MIXED, cv=2, **kinds[2]).fit(X, y)
    assert len(silent.support_) == 2
    assert_allclose(ours.predict(X), silent.predict(X))
    assert b"Spreading" not in pickle.dumps(ours.estimators_)


def test_sharing_goes_on_if_the_estimator_takes_no_callbacks(tmp_path):
    search = QAggregatedSearchCV(Ridge(), {"alpha": [1, 10]})
    with pytest.warns(UserWarning, match="will not be propagated to Ridge") as caught:
        search.set_callbacks(Spreading(tmp_path)).fit(X, y)
    assert len(caught) == 1
    assert search.cv_results_["route"][0].startswith("shared")


def test_a_pipeline_propagates_to_the_search_in_it(tmp_path):
    ours, theirs = (
        listen(make_pipeline(kind(*SCALED, cv=2)), Spreading(tmp_path), X, y)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    assert ours == theirs


def test_a_scoring_monitor_on_the_last_step_logs_the_same():
    logs = []
    for kind in QAggregatedSearchCV, GridSearchCV:
        monitor = callback.ScoringMonitor(scoring_train="neg_log_loss")
        model = LogisticRegression(solver="lbfgs").set_callbacks(monitor)
        pipeline = make_pipeline(StandardScaler(), model)
        kind(pipeline, {"logisticregression__tol": [1e-2, 1e-4]}, cv=2).fit(X, labels)
        [log] = monitor.get_logs(select="all")
        logs.append({r["task_id_path"]: r["neg_log_loss"] for r in log.train_scores})
    assert logs[0]
    assert logs[0] == pytest.approx(logs[1])


def test_members_with_their_own_callbacks_are_subtasks_of_the_refit(tmp_path):
    diary, pipeline = Diary(tmp_path), clone(MIXED[0])
    pipeline[0].set_callbacks(diary)
    search = QAggregatedSearchCV(pipeline, MIXED[1], cv=2).fit(X, y)
    assert search.cv_results_["route"].tolist() == [WATCHED] * 2
    paths = [path for hook, path, *_ in diary.read() if hook == "setup"]
    below = Counter(path[1][0] for path in paths)
    assert below == {"search": 4, "refit-with-best-params": len(search.support_)}
    assert len(set(paths)) == 6


def test_only_candidates_with_callbacks_are_watched(tmp_path):
    scalers = [StandardScaler(), StandardScaler().set_callbacks(Diary(tmp_path))]
    grid = {"standardscaler": scalers, **SCALED[1]}
    search = QAggregatedSearchCV(SCALED[0], grid, cv=2).fit(X, y)
    assert (search.cv_results_["route"] == WATCHED).tolist() == [False, True] * 2


def test_plain_weights_still_reach_a_watched_pipeline(tmp_path):
    silent = QAggregatedSearchCV(*SCALED).fit(X, y, sample_weight=WEIGHTS)
    heard = clone(silent).set_callbacks(Spreading(tmp_path))
    heard.fit(X, y, sample_weight=WEIGHTS)
    assert heard.cv_results_["route"][0] == WATCHED
    assert_allclose(heard.predict(X), silent.predict(X))


@config_context(enable_metadata_routing=True)
@pytest.mark.parametrize("name", ["extra", "alias"])
def test_routed_metadata_is_cut_to_the_training_rows(tmp_path, name):
    heard = []
    for kind in QAggregatedSearchCV, GridSearchCV:
        diary = Diary(tmp_path)
        diary.set_on_fit_task_end_request(extra=name == "extra" or name)
        heard.append(listen(kind(*SCALED, cv=2), diary, X, y, **{name: WEIGHTS}))
    assert heard[0] == heard[1]
    assert len({call[-1] for call in heard[0] if call[0] == "end"} - {None}) == 3


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_race_has_no_tasks_for_the_fits_that_it_spares(tmp_path, n_jobs):
    data = make_regression(200, 3, noise=1, random_state=0)
    search = QAggregatedSearchCV(SVR(), {"C": [1e-3, 1e3]}, race=True, n_jobs=n_jobs)
    heard = listen(search, Diary(tmp_path), *data)
    assert "dropped" in search.cv_results_["route"][0]
    done = {path[2][1] for _, path, *_ in heard if len(path) == 3}
    assert {0, 5, 6, 7, 8, 9} <= done < set(range(10))


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_failed_fit_ends_its_task(tmp_path):
    heard = []
    for kind in QAggregatedSearchCV, GridSearchCV:
        with pytest.warns(FitFailedWarning):
            search = kind(Ridge(), {"alpha": [-1, 1]}, cv=2)
            heard.append(listen(search, Diary(tmp_path), X, y))
    assert heard[0] == heard[1]


def test_an_error_tears_down_and_leaves_the_last_fit(tmp_path):
    diary = Diary(tmp_path)
    search = QAggregatedSearchCV(Ridge(), {"alpha": [1]}, error_score="raise").fit(X, y)
    before = set(vars(search.set_callbacks(diary)))
    with pytest.raises(ValueError, match="alpha"):
        search.set_params(param_grid={"alpha": [-1]}).fit(X, y)
    assert [call[0] for call in diary.read()[-2:]] == ["end", "teardown"]
    assert set(vars(search)) == before
    assert search.best_params_ == {"alpha": 1}


def test_the_last_hook_gets_the_fitted_search_itself():
    class Last(callback.FitCallback):
        def on_fit_task_end(self, estimator, context):
            self.seen = estimator, getattr(estimator, "best_params_", None)

    last = Last()
    search = QAggregatedSearchCV(*SCALED).set_callbacks(last).fit(X, y)
    assert last.seen == (search, search.best_params_)


def test_a_progress_bar_reaches_its_end(capsys):
    pytest.importorskip("rich")
    QAggregatedSearchCV(*SCALED).set_callbacks(callback.ProgressBar()).fit(X, y)
    lines = capsys.readouterr().out.strip().splitlines()
    assert "QAggregatedSearchCV" in lines[0]
    assert all("100%" in line for line in lines)
