import numpy as np
import pytest
from oracle import regression, relative_error

from multiridge._data import EachRow, Rows, Splits
from multiridge._input.unscaled import read_rows
from multiridge._linalg import ScipyBackend, scipy_backend
from multiridge._solvers import make_loss
from multiridge._solvers.choice import cheaper_form
from multiridge._tuning.gradient.descent import RULES
from multiridge.benchmarks.workloads.traffic import Traffic


def folds_of(weights, K):
    N = len(weights)
    return EachRow(weights) if K == N else Splits.from_labels(np.arange(N) % K, K, weights)


@pytest.mark.parametrize(
    ("N", "D", "K", "name"),
    [
        (1000, 50, 5, "Primal"),
        (50, 1000, 5, "Dual"),
        (300, 900, 10, "Downdate"),
        (600, 300, 50, "Downdate"),
    ],
)
def test_the_form_follows_the_cost(N, D, K, name):
    rows = Rows(ScipyBackend(float), np.ones((N, D)), np.ones((N, 2)), np.ones(N), True)
    assert cheaper_form(rows, folds_of(rows.weights, K)).__name__ == name


def test_the_kernel_is_summed_over_panels(monkeypatch):
    X, _, lambdas = regression(10, 700)
    monkeypatch.setattr(scipy_backend, "_PANEL_BYTES", 1)
    kernel = ScipyBackend(float).kernel(X, lambdas**2)
    assert relative_error(kernel, np.triu((X * lambdas**2) @ X.T)) < 1e-14


@pytest.mark.parametrize(
    ("columns", "n_waits"), [("continuous", 0), ("one-hot", 1), ("outlier", 1)]
)
@pytest.mark.parametrize(
    "size", [(40, 5, 3), (40, 90, 3), (40, 5, 40), (40, 90, 40), (250, 900, 10), (600, 250, 50)]
)
def test_a_small_step_on_a_device_waits_only_for_repeats_or_outliers(size, columns, n_waits):
    N, D, K = size
    X, Y, _ = regression(N, D, 2)
    lambdas = np.append(np.ones(D), 0)
    if columns == "one-hot":
        X[:, :4] = np.arange(N)[:, None] % 4 == np.arange(4)
    if columns == "outlier":
        X[7, 0] = lambdas[0] = 1e4
    rows = read_rows(X.astype("f4"), Y.astype("f4"), None, True, "torch-cpu")
    backend = rows.backend
    loss = make_loss(rows, folds_of(rows.weights, K), gammas=(1, 2), mu=0.1)
    lambdas, labels = backend.asarray(lambdas), backend.arange(D + 1) // 2
    loss.value_and_grad(lambdas)  # the first step also reads what it needs to know of the data
    with Traffic() as traffic:
        grad = backend.pool(loss.value_and_grad(lambdas)[1], labels)
        steps = [rule()(grad) for rule in RULES.values()]
    assert (traffic.copies, traffic.waits) == (0, n_waits)
    assert all(step.isfinite().all() for step in steps)
