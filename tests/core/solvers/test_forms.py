import numpy as np
import pytest
from oracle import loss_and_matrix_grad, regression, relative_error
from sklearn.model_selection import KFold, TimeSeriesSplit

from multiridge import CVObjective
from multiridge._core import Rows, ScipyBackend, Splits
from multiridge._core.loss import choose_form


@pytest.mark.parametrize(
    ("N", "D", "K", "name"),
    [
        (1000, 50, 5, "Primal"),
        (50, 1000, 5, "Dual"),
        (300, 900, 10, "Downdate"),
        (600, 300, 50, "Downdate"),
        (50, 10, 50, "LeaveOneOut"),
    ],
)
def test_the_form_follows_the_cost(N, D, K, name):
    rows = Rows(ScipyBackend(float), np.ones((N, D)), np.ones((N, 2)), np.ones(N), True)
    assert choose_form(rows, Splits.from_labels(np.arange(N) % K, rows.weights)).__name__ == name


def test_the_kernel_matrix_is_summed_over_panels(backend):
    X, _, lambdas = regression(10, 4000)
    matrix = ScipyBackend(float).gram(X, lambdas**2)
    assert relative_error(matrix, np.triu((X * lambdas**2) @ X.T)) < 1e-14


def least_norm_loss(X, y, pairs):
    errors = (X[valid] @ np.linalg.pinv(X[train]) @ y[train] - y[valid] for train, valid in pairs)
    return np.mean([np.mean(each**2) for each in errors]) / 2


@pytest.mark.parametrize(
    ("N", "D", "K"),
    [
        (150, 140, 5),
        (120, 120, 5),
        (120, 117, 20),
        (20, 16, 2),
        (60, 45, 3),
        (40, 25, 2),
        (30, 30, 30),
    ],
)
@pytest.mark.parametrize(("dtype", "small", "tolerance"), [("f8", 0, 1e-6), ("f4", 1e-4, 2e-2)])
def test_wide_folds_of_tall_data_with_tiny_penalties(N, D, K, dtype, small, tolerance, backend):
    X, y, _ = regression(N, D)
    loss = CVObjective(X.astype(dtype), y.astype(dtype), K)(np.full(D, small, dtype))
    assert loss == pytest.approx(least_norm_loss(X, y, KFold(K).split(X)), rel=tolerance)


@pytest.mark.parametrize(
    ("dtype", "small", "tolerance"),
    [("f8", 1e-6, 1e-8), ("f8", 1e-8, 1e-8), ("f4", 2e-3, 1e-4), ("f4", 1e-5, 1e-3)],
)
def test_one_wide_split_among_tall_ones_with_tiny_penalties(dtype, small, tolerance, backend):
    X, y, lambdas = regression(60, 20)
    pairs = list(TimeSeriesSplit(4).split(X))  # the first trains on 12 rows
    X, y, lambdas = X.astype(dtype), y.astype(dtype), small * (1 + abs(lambdas))
    loss, grad = CVObjective(X, y, pairs).value_and_grad(lambdas)
    # Alone, each split has the form that suits it.
    each = [CVObjective(X.astype(float), y, [pair]).value_and_grad(lambdas) for pair in pairs]
    losses, grads = zip(*each, strict=True)
    assert loss == pytest.approx(np.mean(losses), rel=tolerance)
    assert relative_error(grad, np.mean(grads, 0)) < tolerance


def test_few_training_rows_among_many():
    X, y, _ = regression(400, 100)
    pairs, lambdas = [(np.arange(60), np.arange(60, 400))], np.full(100, 3e-3)
    _, want = loss_and_matrix_grad(X, y, pairs, lambdas)
    _, grad = CVObjective(X.astype("f4"), y.astype("f4"), pairs).value_and_grad(lambdas)
    assert relative_error(grad, np.diag(want)) < 1e-3


def test_single_rows_of_many_weights_are_summed_and_not_factored_whole():
    weights = np.linspace(0.1, 1, 200)
    rows = Rows(ScipyBackend(float), np.ones((200, 5)), np.ones((200, 1)), weights, True)
    assert choose_form(rows, Splits.of_each_row(weights)).__name__ == "Primal"
