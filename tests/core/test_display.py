import matplotlib
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from oracle import regression
from sklearn.exceptions import NotFittedError

from multiridge import LossHistoryDisplay, MultiRidge, MultiRidgeCV, PenaltyDisplay

matplotlib.use("agg")
X, y, _ = regression(30, 3)


def test_loss_history():
    model = MultiRidgeCV(optimizer="adam", max_iter=4).fit(X, y)
    assert_array_equal(LossHistoryDisplay.from_estimator(model).line_.get_ydata(), model.history_)
    with pytest.raises(NotFittedError, match="fit a MultiRidgeCV"):
        LossHistoryDisplay.from_estimator(MultiRidge().fit(X, y))


def test_penalties_are_sorted_and_names_stay_text():
    frame = pd.DataFrame(X, columns=["a", r"$\bad$", "c"])
    display = PenaltyDisplay.from_estimator(MultiRidge([5, 0, 1]).fit(frame, y), max_features=2)
    display.figure_.canvas.draw()
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == [r"$\bad$", "c"]
    assert_array_equal(display.line_.get_xdata(), [0, 1])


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
