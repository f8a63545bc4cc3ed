import numpy as np
import pytest
import torch
from oracle import regression, relative_error

from multiridge._data import EachRow, Rows, Splits
from multiridge._linalg import ScipyBackend, scipy_backend
from multiridge._linalg.torch_backend import TorchBackend
from multiridge._solvers import make_loss
from multiridge._solvers.choice import cheaper_form
from multiridge._tuning.gradient.descent import RULES


def rows_and_folds(backend, N, D, K):
    weights = np.ones(N)
    rows = Rows(
        backend, backend.asarray(np.ones((N, D))), backend.asarray(np.ones((N, 2))), weights, True
    )
    return rows, EachRow(weights) if K == N else Splits.from_labels(np.arange(N) % K, K, weights)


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
    form = cheaper_form(*rows_and_folds(ScipyBackend(float), N, D, K))
    assert form.__name__ == name


def test_the_kernel_is_summed_over_panels(monkeypatch):
    X, _, lambdas = regression(10, 700)
    monkeypatch.setattr(scipy_backend, "_PANEL_BYTES", 1)
    kernel = ScipyBackend(float).kernel(X, lambdas**2)
    assert relative_error(kernel, np.triu((X * lambdas**2) @ X.T)) < 1e-14


@pytest.mark.parametrize(
    "size", [(40, 5, 3), (40, 90, 3), (40, 5, 40), (40, 90, 40), (250, 900, 10), (600, 250, 50)]
)
def test_a_small_step_on_a_device_reads_nothing_back(size):
    # Tensors on the meta device have no values, so any transfer to the host raises.
    backend = TorchBackend(np.float32, torch.device("meta"))
    rows, folds = rows_and_folds(backend, *size)
    rows.has_repeats = False  # which is read once, and not at each step
    loss = make_loss(rows, folds, gammas=(1, 2), mu=0.1)
    grad = loss.value_and_grad(backend.asarray(np.ones(size[1])))[1]
    for rule in RULES.values():
        step = rule()(backend.pool(grad, backend.arange(size[1]) // 2))
        assert step.is_meta and step.shape == (size[1],)
