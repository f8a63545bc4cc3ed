"""The LASSO start, against scikit-learn's own search."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracle import regression
from sklearn.linear_model import LassoCV, MultiTaskLassoCV
from sklearn.model_selection import KFold

from multiridge import MultiRidgeCV

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def kept_at_the_start(X, Y, cv=3, weights=None, **options):
    model = MultiRidgeCV(cv, "gd", "lasso", 1e-12, max_iter=1, random_state=0, **options)
    return model.fit(X, Y, weights).lambdas_ < 5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("n_targets", [None, 3])
def test_it_keeps_what_the_lasso_keeps_on_repeated_rows(shape, n_targets, intercept):
    X, Y, _ = regression(2 * shape[0], shape[1] + 8, n_targets)
    weights = np.arange(len(X)) % 3
    rows = np.repeat(np.arange(len(X)), weights)
    pairs = [[np.flatnonzero(np.isin(rows, side)) for side in pair] for pair in KFold(3).split(X)]
    peer = (MultiTaskLassoCV if n_targets else LassoCV)(cv=pairs, fit_intercept=intercept)
    want = np.atleast_2d(peer.fit(X[rows], Y[rows]).coef_).any(0)
    got = kept_at_the_start(X, Y, KFold(3), weights, fit_intercept=intercept, standardize=False)
    assert_array_equal(got, want)
    assert want.any()


def test_it_converges_in_silence_on_collinear_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1)) + 0.02 * rng.normal(size=(60, 30)).cumsum(1)
    kept = kept_at_the_start(X.astype(np.float32), X[:, 5] - X[:, 20])
    assert kept[[5, 20]].all() and not kept.all()
