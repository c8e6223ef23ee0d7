"""Run the installed scikit-learn's tests of its searches against ours.

    python -m benchmarks.sklearn_tests [more arguments for pytest]

The tests are read where they are installed, with our classes under the names
GridSearchCV and RandomizedSearchCV. Only those that use one of ours are counted. The
exit status is 1 if fewer than 95% of them pass.
"""

import importlib
import os
import sys
import tempfile
from collections import Counter
from unittest import mock

import pytest
import sklearn.model_selection

from skaffine import QAggregatedRandomizedSearchCV, QAggregatedSearchCV

MODULE = "sklearn.model_selection.tests.test_search"
OURS = {
    "GridSearchCV": QAggregatedSearchCV,
    "RandomizedSearchCV": QAggregatedRandomizedSearchCV,
}
FLOOR = 0.95


class Substitution:
    """A pytest plugin that swaps the classes, and notes which tests use ours."""

    def __init__(self):
        self.uses_ours, self.outcomes = set(), {}

    @pytest.hookimpl(wrapper=True)
    def pytest_collection(self):
        # Whatever else imports the two names must get scikit-learn's own first.
        importlib.import_module("sklearn.experimental.enable_halving_search_cv")
        importlib.import_module("sklearn.utils.estimator_checks")
        with mock.patch.multiple(sklearn.model_selection, **OURS):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        def watched(search, name):
            self.uses_ours.add(item.nodeid)
            return object.__getattribute__(search, name)

        with (
            mock.patch.object(QAggregatedSearchCV, "__getattribute__", watched),
            mock.patch.object(
                QAggregatedRandomizedSearchCV, "__getattribute__", watched
            ),
        ):
            return (yield)

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.outcomes[report.nodeid] = report.outcome


def main():
    plugin = Substitution()
    arguments = ["-q", "--tb=line", "-p", "no:cacheprovider", *sys.argv[1:]]
    # An empty configuration keeps this project's warning filters out of the run.
    with tempfile.TemporaryDirectory() as folder:
        arguments += ["-c", os.devnull, "--rootdir", folder, "--pyargs", MODULE]
        pytest.main(arguments, plugins=[plugin])

    counts = Counter(plugin.outcomes[test] for test in plugin.uses_ours)
    passed, ran = counts["passed"], counts["passed"] + counts["failed"]
    print(f"\nscikit-learn {sklearn.__version__}: {len(plugin.outcomes)} tests")
    print(f"{ran} ran with our classes, and {passed} passed")
    for test in sorted(plugin.uses_ours):
        if plugin.outcomes[test] == "failed":
            print("failed:", test.partition("::")[2])
    return int(not ran or passed < FLOOR * ran)


if __name__ == "__main__":
    sys.exit(main())
