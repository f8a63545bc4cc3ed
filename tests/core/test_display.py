from itertools import combinations

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from multiridge import (
    LossHistoryDisplay,
    MultiRidge,
    MultiRidgeClassifierCV,
    MultiRidgeCV,
    PenaltyDisplay,
)

matplotlib.use("agg")
X, y, _ = regression(30, 3)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_loss_history():
    model = MultiRidgeCV(optimizer="adam", max_iter=4).fit(X, y)
    assert_array_equal(LossHistoryDisplay.from_estimator(model).line_.get_ydata(), model.history_)
    with pytest.raises(NotFittedError, match="fit a MultiRidgeCV"):
        LossHistoryDisplay.from_estimator(MultiRidge().fit(X, y))


def names_on(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_given_penalties_are_sorted_and_names_stay_text():
    display = PenaltyDisplay([5, 0, 1], ["a", r"$\bad$", "c"]).plot(max_features=2)
    display.figure_.canvas.draw()
    assert names_on(display) == [r"$\bad$", "c"]
    assert_array_equal(display.line_.get_xdata(), [0, 1])
    with pytest.raises(ValueError, match=r"effects has shape \(2,\), for 3 features"):
        PenaltyDisplay([5, 0, 1], "abc", [1, 2]).plot()


def test_the_most_important_features_are_shown_whatever_their_penalties():
    frame = pd.DataFrame(X, columns=[*"abc"])
    model = MultiRidge([0.5, 0, 0.2]).fit(frame, X @ [-9, 0.1, 2])
    display = PenaltyDisplay.from_estimator(model, max_features=2)
    assert names_on(display) == ["a", "c"]
    assert_array_equal(display.line_.get_xdata(), [0.5, 0.2])
    widths = [bar.get_width() for bar in display.effects_ax_.patches]
    assert_allclose(widths, (model.coef_ * X.std(0))[[0, 2]])


@pytest.mark.parametrize(
    ("first", "lambdas", "length"),
    [  # each value of one argument meets each value of the others
        (first, lambdas, [1, 40, 300][(row + column) % 3])
        for row, first in enumerate([0, 0.4, np.inf])
        for column, lambdas in enumerate([(0.3, 0.5), (1e-9, 1e9), (1, 1)])
    ],
)
def test_no_label_overlaps_another_or_leaves_the_figure(first, lambdas, length):
    names = ["n" * length + str(j) for j in range(31)]
    effects = np.linspace(-1e-4, 3e-5, 31)
    display = PenaltyDisplay([first, *np.geomspace(*lambdas, 30)], names, effects).plot()
    display.figure_.canvas.draw()
    texts = [display.ax_.title, *display.ax_.get_yticklabels()]
    for ax in (display.ax_, display.effects_ax_):
        low, high = ax.get_xlim()
        ticks = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
        assert len(ticks) >= 2
        texts += [ax.xaxis.label, *ticks]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(display.figure_.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert len(set(names_on(display))) == 30


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_shows_its_last_step_under_the_transformed_names(output):
    frame, model = pd.DataFrame(X, columns=[*"abc"]), MultiRidgeCV()
    inner = make_pipeline(StandardScaler(), model)
    pipeline = make_pipeline(PolynomialFeatures(include_bias=False), inner)
    with pytest.raises(NotFittedError):
        PenaltyDisplay.from_estimator(pipeline)
    pipeline.set_output(transform=output).fit(frame, y + 20 * X[:, 0] * X[:, 2])
    assert names_on(PenaltyDisplay.from_estimator(pipeline))[0] == "a c"
    assert_array_equal(LossHistoryDisplay.from_estimator(pipeline).history, model.history_)


@pytest.mark.parametrize("steps", [[], [FunctionTransformer(np.negative)]])
def test_a_pipeline_that_gives_no_names_gets_numbers(steps):
    pipeline = make_pipeline(*steps, MultiRidgeClassifierCV()).fit(X, X[:, 1] > 0)
    assert names_on(PenaltyDisplay.from_estimator(pipeline))[0] == "x1"


def test_penalties_per_target_are_a_map_of_groups_or_features():
    X, Y, _ = regression(30, 5, 3)
    model = MultiRidgeCV(per_target=True, feature_groups=[*"bbaac"], unpenalized=[1, 4]).fit(X, Y)
    display = PenaltyDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    assert [label.get_text() for label in display.ax_.get_xticklabels()] == ["b", "a"]
    assert_array_equal(display.image_.get_array(), model.lambdas_[:, [0, 2]])
    display = PenaltyDisplay([[3, 1, 2], [4, 5, 0]], "xyz").plot(max_features=2)
    display.figure_.canvas.draw()
    assert_array_equal(display.image_.get_array(), [[1, 2], [5, 0]])


def test_penalties_against_a_covariate():
    known = pd.DataFrame({"size": [7, 8], "kind": ["u", "v"]}, index=["c", "a"])
    model = MultiRidgeCV(feature_covariates=known, unpenalized=["b"], random_state=0)
    model.fit(pd.DataFrame(X, columns=[*"abc"]), y)
    for name, values in (("size", [8, 7]), ("kind", ["v", "u"])):
        line = PenaltyDisplay.from_estimator(model, covariate=name).line_
        assert_array_equal(line.get_xdata(), values)
        assert_array_equal(line.get_ydata(), model.lambdas_[[0, 2]])
    with pytest.raises(ValueError, match=r"'age' is not among .*\['size', 'kind'\]"):
        PenaltyDisplay.from_estimator(model, covariate="age")


def test_a_tick_at_the_right_edge_keeps_its_whole_label():
    display = PenaltyDisplay([0.1, 1], ["a", "b"], [-300_000, 100_000]).plot()
    display.effects_ax_.set_xticks([display.effects_ax_.get_xlim()[1]], ["200000"])
    display.figure_.draw_without_rendering()
    (label,) = display.effects_ax_.get_xticklabels()
    assert label.get_window_extent().x1 <= display.figure_.bbox.x1
