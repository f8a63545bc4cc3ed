import subprocess
import sys

import numpy as np
import pytest
import torch
from oracle import loss_and_matrix_grad, regression, relative_error
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit

from multiridge import CVObjective
from multiridge._core import dual

SPLITTERS = {
    "unequal folds": KFold(5),
    "overlapping": ShuffleSplit(3, train_size=0.6, test_size=0.2, random_state=0),
    "time series": TimeSeriesSplit(2),
    "leave-one-out": LeaveOneOut(),
}
EVERYTHING = {"gammas": (0.5, -2.0), "mu": 0.3, "fit_intercept": True}


@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
@pytest.mark.parametrize("cv", SPLITTERS.values(), ids=SPLITTERS)
def test_agrees_with_the_formulas_and_autograd(shape, cv, options, backend, form):
    X, Y, lambdas = regression(*shape, 3)
    lambdas[:4] = 0, 1e-9, -1e-3, 1e4
    want_loss, want = loss_and_matrix_grad(X, Y, list(cv.split(X)), lambdas, **options)
    objective = CVObjective(X, Y, cv, **options)
    for method in ("analytic", "autograd"):
        loss, grad = objective.value_and_grad(lambdas, method=method)
        assert loss == pytest.approx(want_loss, rel=1e-8)
        assert relative_error(grad, np.diag(want)) < 1e-8
    assert relative_error(objective.matrix_grad(lambdas), want) < 1e-8


@pytest.mark.parametrize("cv", [5, LeaveOneOut()])
def test_agrees_with_finite_differences(shape, cv):
    X, Y, lambdas = regression(*shape, 2)
    lambdas[0] = 0
    objective = CVObjective(X, Y, cv, **EVERYTHING)
    steps = 1e-5 * np.eye(len(lambdas))
    slopes = [(objective(lambdas + step) - objective(lambdas - step)) / 2e-5 for step in steps]
    assert relative_error(objective.value_and_grad(lambdas)[1], slopes) < 1e-6


def test_a_count_means_consecutive_folds(shape):
    X, y, lambdas = regression(*shape)
    want, _ = loss_and_matrix_grad(X, y, list(KFold(4).split(X)), lambdas)
    assert CVObjective(X, y, np.uint64(4))(lambdas) == pytest.approx(want, rel=1e-10)
    assert CVObjective(X, y, 4)(lambdas) == pytest.approx(want, rel=1e-10)
    assert CVObjective(X, y, KFold(4).split(X))(lambdas) == pytest.approx(want, rel=1e-10)


def test_many_held_out_rows():
    X, y, lambdas = regression(900, 4)
    cv = [(np.arange(100), np.arange(100, 900))]
    want_loss, want = loss_and_matrix_grad(X, y, cv, lambdas)
    loss, grad = CVObjective(X, y, cv).value_and_grad(lambdas)
    assert relative_error([loss, *grad], [want_loss, *np.diag(want)]) < 1e-10


def test_splits_may_be_solved_in_batches(monkeypatch):
    X, y, lambdas = regression(20, 50)
    want = CVObjective(X, y, mu=0.1).value_and_grad(lambdas)[1]
    monkeypatch.setattr(dual, "_BATCH_ENTRIES", 1000)
    assert relative_error(CVObjective(X, y, mu=0.1).value_and_grad(lambdas)[1], want) < 1e-12


@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()])
def test_integer_weights_repeat_rows(shape, cv, backend, form):
    X, Y, lambdas = regression(*shape, 2)
    weights = np.arange(len(X)) % 4
    repeated = [[np.repeat(rows, weights[rows]) for rows in pair] for pair in cv.split(X)]
    repeated = [pair for pair in repeated if len(pair[1])]
    want_loss, want = loss_and_matrix_grad(X, Y, repeated, lambdas, **EVERYTHING)
    for objective in (
        CVObjective(X, Y, cv, sample_weight=1e12 * weights, **EVERYTHING),
        CVObjective(X, Y, repeated, **EVERYTHING),
    ):
        for method in ("analytic", "autograd"):
            loss, grad = objective.value_and_grad(lambdas, method)
            assert loss == pytest.approx(want_loss, rel=1e-9)
            assert relative_error(grad, np.diag(want)) < 1e-8


@pytest.mark.parametrize("intercept", [False, True])
def test_only_ratios_matter_when_every_penalty_is_tiny(intercept, backend):
    X, Y, lambdas = regression(20, 60, 2)
    objective = CVObjective(X, Y, fit_intercept=intercept)
    loss, grad = objective.value_and_grad(1e-6 * lambdas)
    tiny_loss, tiny_grad = objective.value_and_grad(1e-10 * lambdas)
    assert tiny_loss == pytest.approx(loss, rel=1e-8)
    assert relative_error(1e-4 * tiny_grad, grad) < 1e-7
    assert objective(0.0) == pytest.approx(objective(1e-8), rel=1e-8)


@pytest.mark.parametrize("n_features", [10, 316, 780, 820, 1000, 3162])
def test_float32_stays_close_to_float64(n_features):
    rng = np.random.default_rng(0)
    arrays = [rng.normal(size=s) for s in [(1000, n_features), (1000, 10), n_features]]
    cv = [(np.arange(800), np.arange(800, 1000))]
    want = CVObjective(*arrays[:2], cv).value_and_grad(arrays[2])[1]
    X, Y, lambdas = (array.astype(np.float32) for array in arrays)
    loss, grad = CVObjective(X, Y, cv).value_and_grad(lambdas)
    assert loss.dtype == grad.dtype == np.float32
    assert relative_error(grad, want) < 2e-5


def test_tensors_get_tensors_and_an_analytic_backward(shape, torch_device):
    arrays = regression(*shape, 2)
    want_loss, want = CVObjective(*arrays[:2], **EVERYTHING).value_and_grad(arrays[2])
    X, Y, lambdas = (torch.tensor(a, dtype=torch.float32, device=torch_device) for a in arrays)
    loss = CVObjective(X, Y, **EVERYTHING)(lambdas.requires_grad_())
    (3 * loss).backward()
    assert (loss.dtype, loss.device.type) == (torch.float32, X.device.type)
    assert loss.item() == pytest.approx(want_loss, rel=1e-4)
    assert relative_error(lambdas.grad.cpu().numpy(), 3 * want) < 1e-4


def test_one_shared_penalty_is_differentiable():
    X, y, _ = regression(30, 5)
    shared = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(CVObjective(X, y), shared)


X, y, lambdas = regression(12, 3)
HOLE = np.where(np.eye(12, 3), np.nan, X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[0]}, "X must be 2-D"),
        ({"X": X[:, :0]}, "X must be 2-D, with rows and columns"),
        ({"X": HOLE}, "X contains NaN"),
        ({"X": X + 1j}, "X must be .* complex"),
        ({"X": X.astype(str)}, "X must be .* text"),
        ({"Y": y[1:]}, "Y has shape .* 12 rows"),
        ({"Y": y * np.inf}, "Y contains NaN, infinity"),
        ({"cv": 13}, "cv=13 needs at least 13 rows"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": "five"}, "cv must be a count"),
        ({"cv": []}, "cv holds no splits"),
        ({"cv": [([0, 1], [12])]}, "cv has bad validation indices"),
        ({"cv": [([], [1])]}, "training rows are empty"),
        ({"cv": KFold(20)}, "cv=KFold.* cannot split"),
        ({"gammas": ()}, "gammas must be one or more"),
        ({"gammas": (1, 0)}, "gammas must .* non-zero"),
        ({"gammas": (1e200,)}, "gammas must be one or more finite"),
        ({"mu": -1}, "mu must be .* 0 or more"),
        ({"sample_weight": -np.ones(12)}, "sample_weight has negative"),
        ({"sample_weight": np.ones(3)}, "sample_weight has shape"),
        ({"X": torch.tensor(X), "Y": torch.tensor(y).float()}, "precision.* Y has torch.float32"),
        ({"X": torch.tensor(X), "Y": torch.tensor(y).to("meta")}, "device.* Y has meta"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CVObjective(**{"X": X, "Y": y} | arguments)


def test_bad_calls_are_named():
    objective = CVObjective(X, y)
    with pytest.raises(ValueError, match=r"lambdas has shape \(2,\), but X has 3 columns"):
        objective.value_and_grad([1, 2])
    with pytest.raises(ValueError, match="lambdas contains NaN"):
        objective.value_and_grad(HOLE[0])
    with pytest.raises(ValueError, match="lambdas is zero on collinear"):
        CVObjective(0 * X, y).value_and_grad(0, method="autograd")
    with pytest.raises(ValueError, match="method='exact' is unknown"):
        objective.value_and_grad(lambdas, method="exact")


def test_import_loads_no_optional_package():
    code = "import sys, multiridge; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "dask", "matplotlib", "asv", "multiridge.reports"} & set(loaded)
