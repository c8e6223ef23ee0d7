"""What holds for every display."""

import subprocess
import sys
from functools import partial

import pytest
from sklearn.exceptions import NotFittedError
from sklearn.kernel_ridge import KernelRidge

from skaffine import QAggregatedRegressor, plot

# Not valid mathtext, so drawing raises if it is parsed; and a legend would drop it.
NAME = r"_$\nonsense{$"


@pytest.fixture(scope="module")
def model(curve):
    named = [(NAME, KernelRidge(0.1, kernel="rbf", gamma=9)), ("b", KernelRidge())]
    return QAggregatedRegressor(named).fit(*curve)


@pytest.fixture(params=plot.__all__)
def draw(request, curve):
    method = getattr(plot, request.param).from_estimator
    return (
        partial(method, X=curve[0]) if request.param == "AggregateDisplay" else method
    )


def test_the_axes_given_are_used_and_the_display_can_be_redrawn(draw, model, pyplot):
    figure, (first, second) = pyplot.subplots(2)
    display = draw(model, ax=first)
    assert display.ax_ is first and display.figure_ is figure
    assert first.has_data() and not second.has_data()
    assert display.plot(second) is display
    assert display.ax_ is second and second.has_data()
    assert pyplot.get_fignums() == [figure.number]


def test_only_a_fitted_aggregate_is_accepted(draw):
    with pytest.raises(NotFittedError):
        draw(QAggregatedRegressor())
    with pytest.raises(TypeError, match="must be a QAggregatedRegressor or"):
        draw(KernelRidge())


def test_without_matplotlib_the_error_gives_the_command(draw, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        draw(model)


def test_importing_does_not_load_matplotlib():
    code = "import sys, skaffine.plot; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"


AXES = {"x_name": NAME, "criterion_name": NAME}


@pytest.mark.parametrize(
    ("display", "count"),
    [
        (plot.WeightsDisplay([1], labels=[NAME]), 1),
        (plot.CriterionDisplay([1], [1], [1], groups=[NAME], **AXES), 3),
        (
            plot.CriterionDisplay(
                [NAME] * 3, [1] * 3, [1, 0, 0], groups=["", "", NAME]
            ),
            2,
        ),
        (plot.GridDisplay([NAME], [NAME], [1], [1], y_name=NAME, **AXES), 5),
        (
            plot.AggregateDisplay(
                [0], [[1]], [1], labels=[NAME], x_name=NAME, y_name=NAME
            ),
            3,
        ),
    ],
)
def test_names_stay_text(display, count, pyplot):
    figure = display.plot().figure_
    figure.canvas.draw()
    texts = [text for text in figure.findobj(pyplot.Text) if text.get_visible()]
    assert sum(NAME in text.get_text() for text in texts) == count
