import numpy as np
import pytest
from oracle import loss_and_matrix_grad, regression, relative_error
from sklearn.model_selection import ShuffleSplit

from multiridge import CVObjective
from multiridge._solvers import dual, refined

ROWS_PER_VECTOR = refined._ROWS_PER_VECTOR
PAIRS = [(np.arange(60), np.arange(60, 80))]
X, Y, LAMBDAS = regression(80, 150, 2)
NOISE = np.random.default_rng(1).normal(size=X.shape)


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(refined, "_ROWS_PER_VECTOR", 0)


@pytest.fixture
def precisions(monkeypatch):
    """The bits of each kernel that is formed."""
    formed, kernel = [], dual.Dual.kernel

    def spy(form, penalties, backend):
        formed.append(backend.limits.bits)
        return kernel(form, penalties, backend)

    monkeypatch.setattr(dual.Dual, "kernel", spy)
    return formed


def in_float64(X, Y, lambdas):
    objective = CVObjective(X, Y, PAIRS)
    objective._loss._form.converges = False
    return objective.value_and_grad(lambdas)


def with_head(values, *head):
    values = values.copy()
    values.T[: len(head)] = head
    return values


@pytest.mark.parametrize("options", [{}, {"gammas": (0.5, 2), "mu": 0.3, "fit_intercept": True}])
@pytest.mark.parametrize("pairs", [PAIRS, list(ShuffleSplit(3, random_state=0).split(X))])
@pytest.mark.parametrize("columns", [X, X[:, np.arange(150) // 2]], ids=["plain", "in pairs"])
def test_float32_factors_give_the_float64_gradient(options, pairs, columns, precisions):
    lambdas = with_head(LAMBDAS, 0, 1, 1e-9, 1, 0.01, 0.02, 1e4)
    want_loss, want = loss_and_matrix_grad(columns, Y, pairs, lambdas, **options)
    loss, grad = CVObjective(columns, Y, pairs, **options).value_and_grad(lambdas)
    assert precisions == [32]
    assert loss == pytest.approx(want_loss, rel=1e-9)
    assert relative_error(grad, np.diag(want)) < 1e-8


def test_weights_and_batches(precisions, monkeypatch):
    monkeypatch.setattr(dual, "_BATCH_ENTRIES", 1)
    weights, pairs = np.arange(80) % 3, list(ShuffleSplit(2, random_state=0).split(X))
    repeated = [[np.repeat(rows, weights[rows]) for rows in pair] for pair in pairs]
    _, want = loss_and_matrix_grad(X, Y, repeated, LAMBDAS)
    _, grad = CVObjective(X, Y, pairs, sample_weight=weights).value_and_grad(LAMBDAS)
    assert precisions == [32] and relative_error(grad, np.diag(want)) < 1e-8


HOPELESS = {
    "free columns that nearly agree": (
        with_head(X, X[:, 1] + 1e-4 * NOISE[:, 0]),
        Y,
        with_head(LAMBDAS, 1e-9, 1e-9),
    ),
    "repeated rows with tiny penalties": (X[np.arange(80) // 2], Y, 1e-3 * LAMBDAS),
    "a huge offset": (X + 1e3, Y, LAMBDAS),
    "X too small for float32": (1e-50 * X, Y, 1e-50 * LAMBDAS),
    "X too large for float32": (1e50 * X, Y, 1e50 * LAMBDAS),
    "Y too small for float32": (X, 1e-60 * Y, LAMBDAS),
    "Y too large for float32": (X, 1e60 * Y, LAMBDAS),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("X", "Y", "lambdas"), HOPELESS.values(), ids=HOPELESS)
def test_it_falls_back_on_float64_and_stays_there(X, Y, lambdas, precisions):
    objective = CVObjective(X, Y, PAIRS)
    (_, grad), _ = objective.value_and_grad(lambdas), objective.value_and_grad(lambdas)
    assert precisions == [32, 64, 64]
    assert (grad == in_float64(X, Y, lambdas)[1]).all()


@pytest.mark.parametrize("size", np.logspace(-7, 0, 15))
def test_it_is_right_on_both_sides_of_the_fall_back(size):
    units, small = size ** (6 * np.linspace(-1, 1, 150)), size**0.4 / 10
    for problem in (
        (with_head(X, X[:, 1] + size * NOISE[:, 0]), Y, with_head(LAMBDAS, 1e-9, 1e-9)),
        (with_head(X, 3 * X[:, 1]), Y / 50 + X[:, 1:2], with_head(10 + LAMBDAS, small, 2 * small)),
        (with_head(X, X[:, 1] + X[:, 2]), Y, with_head(LAMBDAS, small, 2 * small, 3 * small)),
        (X[:, :3] @ NOISE[:3] + size * X, Y, LAMBDAS / 5),
        (X[np.arange(80) // 2] + size * NOISE, Y, size * LAMBDAS),
        (X, X[:, :2] + size * Y, with_head(30 + LAMBDAS, 1e-4, 1e-4)),
        (X * units, Y, LAMBDAS * units),
        (X, Y * size**6, LAMBDAS),
    ):
        loss, grad = CVObjective(*problem[:2], PAIRS).value_and_grad(problem[2])
        want_loss, want = in_float64(*problem)
        assert loss == pytest.approx(want_loss, rel=1e-8, abs=0)
        assert relative_error(grad, want) < 1e-8


@pytest.mark.parametrize(
    ("n_rows", "n_targets", "bits"), [(800, 10, 32), (300, 1, 64), (800, 40, 64)]
)
def test_it_is_used_only_where_it_pays(n_rows, n_targets, bits, precisions, monkeypatch):
    monkeypatch.setattr(refined, "_ROWS_PER_VECTOR", ROWS_PER_VECTOR)
    X, Y, lambdas = regression(n_rows + 10, 900, n_targets)
    CVObjective(X, Y, [(np.arange(n_rows), n_rows + np.arange(10))])(lambdas)
    assert precisions == [bits]
