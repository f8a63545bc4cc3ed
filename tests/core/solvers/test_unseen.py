"""A column that is constant on a split's training rows adds nothing to that split."""

import tracemalloc

import numpy as np
import pytest
from oracle import loss_and_matrix_grad, regression, relative_error
from sklearn.model_selection import KFold, LeaveOneOut, PredefinedSplit, TimeSeriesSplit

from multiridge import CVObjective, MultiRidgeCV
from multiridge._core import Blocks, Splits
from multiridge._solvers import make_loss

ROWS = np.arange(24)
SPLITTERS = {
    "one split": PredefinedSplit(np.where(ROWS < 18, -1, 0)),
    "two folds": KFold(2),
    "four folds": KFold(4),
    "time series": TimeSeriesSplit(3),
    "leave-one-out": LeaveOneOut(),
}
PRECISIONS = pytest.mark.parametrize(
    ("dtype", "small", "tolerance"), [("f8", 1e-8, 1e-8), ("f4", 1e-4, 1e-3)]
)


def with_rare_columns(n_features, usual, small):
    """Three columns leave their usual value on one row each."""
    X, Y, lambdas = regression(24, n_features, 2)
    X[:, :3] = usual + (ROWS[:, None] == [20, 22, 0]) * [1, -2, 3]
    lambdas = 0.5 + abs(lambdas)
    lambdas[:3] = small, 0, -2 * small
    return X, Y, lambdas


def without_unseen(X, Y, pairs, lambdas, mu=0.0, **options):
    """The definition, with each split's constant columns taken out."""
    loss, grad = 0, np.zeros(len(lambdas))
    for train, valid in pairs:
        seen = np.ptp(X[train], axis=0) > 0
        value, matrix = loss_and_matrix_grad(
            X[:, seen], Y, [(train, valid)], lambdas[seen], mu=mu * len(pairs), **options
        )
        loss += value / len(pairs)
        grad[seen] += np.diag(matrix) / len(pairs)
    return loss, grad


@PRECISIONS
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("cv", SPLITTERS.values(), ids=SPLITTERS)
def test_it_adds_nothing(shape, cv, intercept, dtype, small, tolerance, backend, form):
    X, Y, lambdas = with_rare_columns(shape[1], 5 * intercept, small)
    options = {"gammas": (0.5, 2.0), "mu": 0.1, "fit_intercept": intercept}
    want_loss, want = without_unseen(X, Y, list(cv.split(X)), lambdas, **options)
    loss, grad = CVObjective(X.astype(dtype), Y.astype(dtype), cv, **options).value_and_grad(
        lambdas
    )
    assert loss == pytest.approx(want_loss, rel=tolerance)
    assert relative_error(grad, want) < tolerance


@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()])
def test_a_row_without_weight_shows_it_to_no_split(shape, cv):
    X, Y, lambdas = with_rare_columns(shape[1], 5, 1e-8)
    X[7, :3] = 9
    pairs = [(train[train != 7], valid[valid != 7]) for train, valid in cv.split(X)]
    pairs = [(train, valid) for train, valid in pairs if len(valid)]
    _, want = without_unseen(X, Y, pairs, lambdas, fit_intercept=True)
    objective = CVObjective(X, Y, cv, fit_intercept=True, sample_weight=ROWS != 7)
    assert relative_error(objective.value_and_grad(lambdas)[1], want) < 1e-8


def test_no_size_of_penalty_is_missed(shape, form):
    X, Y, lambdas = with_rare_columns(shape[1], 5, 1)
    objective = CVObjective(X, Y, 4, fit_intercept=True)
    for size in np.logspace(0, -6, 19):
        lambdas[:3] = size, 1, size**2
        _, want = without_unseen(X, Y, list(KFold(4).split(X)), lambdas, fit_intercept=True)
        assert relative_error(objective.value_and_grad(lambdas)[1], want) < 1e-8


def test_the_matrix_gradient_keeps_its_other_entries(shape):
    X, Y, lambdas = with_rare_columns(shape[1], 0, 1e-5)
    lambdas[1] = 1
    pairs = list(KFold(4).split(X))
    _, want = loss_and_matrix_grad(X, Y, pairs, lambdas, mu=0.1, fit_intercept=True)
    got = CVObjective(X, Y, pairs, mu=0.1, fit_intercept=True).matrix_grad(lambdas)
    assert relative_error(got, want) < 1e-8
    assert relative_error(np.diag(got), np.diag(want)) < 1e-8


@PRECISIONS
@pytest.mark.parametrize("n_folds", [2, 4])
def test_blocks_of_rows(n_folds, dtype, small, tolerance, backend):
    X, Y, lambdas = with_rare_columns(5, 5, small)
    rows = CVObjective(X.astype(dtype), Y.astype(dtype), fit_intercept=True)._data
    blocks = Blocks(rows.backend, rows.block_sums(ROWS // 3, 8), 24, True)
    loss = make_loss(blocks, Splits.from_labels(np.arange(8) * n_folds // 8, blocks.weights))
    _, grad = loss.value_and_grad(np.append(lambdas, 0))
    _, want = without_unseen(X, Y, list(KFold(n_folds).split(X)), lambdas, fit_intercept=True)
    assert relative_error(grad[:-1], want) < tolerance


def test_a_descent_leaves_its_penalty_alone(shape):
    X, Y, lambdas = with_rare_columns(shape[1], 5, 1e-8)
    pairs = [(ROWS[:18], ROWS[18:])]
    model = MultiRidgeCV(pairs, "gd", lambdas, learning_rate=0.1, max_iter=3).fit(X, Y)
    assert model.lambdas_[:2].tolist() == [1e-8, 0]


def test_searching_many_small_penalties_takes_less_memory_than_the_data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 20_000))
    objective = CVObjective(X, rng.normal(size=200), cv=5)
    tracemalloc.start()
    objective.value_and_grad(np.full(X.shape[1], 1e-4))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
