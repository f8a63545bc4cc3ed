"""When a descent warns, and that nothing else in the process hears of it."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from multiridge import MultiRidge, MultiRidgeCV


@pytest.fixture
def sparse_signal():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 6))
    return X, X @ [2, -1, 0, 0, 0.5, 0] + rng.normal(scale=0.5, size=60)


def warnings_of(model, X, y):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
    return caught


def test_a_ruined_fit_warns_whichever_step_ruins_it(sparse_signal):
    at_start, ruined = MultiRidge(0.3).fit(*sparse_signal).score(*sparse_signal), 0
    for steps in range(1, 25):
        model = MultiRidgeCV(5, "gd", 0.3, 20.0, max_iter=steps, random_state=steps)
        caught = warnings_of(model, *sparse_signal)
        if model.score(*sparse_signal) < at_start - 0.2:
            ruined += 1
            assert [w.category for w in caught] == [ConvergenceWarning]
    assert ruined


@pytest.mark.parametrize("options", [{"optimizer": "adam", "mu": "auto"}, {"optimizer": "auto"}])
def test_only_the_descent_on_all_rows_warns_and_at_the_callers_line(sparse_signal, options):
    model = MultiRidgeCV(init=0.3, learning_rate=1e300, max_iter=2, random_state=0, **options)
    (warning,) = warnings_of(model, *sparse_signal)
    assert warning.filename == __file__ and "learning_rate" in str(warning.message)
