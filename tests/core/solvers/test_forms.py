import numpy as np
import pytest
from oracle import regression, relative_error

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
