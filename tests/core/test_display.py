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
