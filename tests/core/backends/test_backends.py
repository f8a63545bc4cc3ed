import copy
import pickle
import sys
import tracemalloc
from contextlib import contextmanager
from functools import partial
from importlib.util import module_from_spec

import numpy as np
import pytest
import torch
from oracle import loss_and_matrix_grad, regression, relative_error

from multiridge import CVObjective, MultiRidge
from multiridge._core import Cholesky, ScipyBackend, backend_for
from multiridge._core.backends import scipy_backend


@pytest.mark.parametrize("n_vectors", [1, 3, 8])
@pytest.mark.parametrize("types", [("f4", "f8"), ("f8", "f4"), ("f8", "f8")])
@pytest.mark.parametrize("order", "CF")
def test_a_solve_takes_any_type_and_order_and_changes_no_operand(n_vectors, types, order):
    rng = np.random.default_rng(0)
    root, vectors = rng.normal(size=(6, 20)), rng.normal(size=(n_vectors, 6))
    want = np.linalg.solve(root @ root.T + np.eye(6), vectors.T).T
    backend, given = ScipyBackend(types[0]), np.array(vectors, types[1], order=order)
    gram = backend.gram(np.array(root, types[1], order=order))
    factor = Cholesky(backend, gram, np.ones(6, types[1]))
    assert relative_error(factor.solve(given), want) < 1e-5
    assert (given == vectors.astype(types[1])).all()


def never_overwriting(name, routine):
    def call(*operands, **options):
        operands = [np.array(a, order="F") if np.ndim(a) else a for a in operands]
        return routine(*operands, **options)

    return call


def scribbling(name, routine):
    """A `potrf` that uses the other triangle as its workspace."""

    def call(*operands, **options):
        lower, failed = routine(*operands, **options)
        lower[np.triu_indices(len(lower), 1)] = np.nan
        return lower, failed

    return call if name == "_potrf" else routine


@pytest.mark.parametrize("habit", [never_overwriting, scribbling])
@pytest.mark.parametrize("cv", [3, 40])
def test_no_result_rests_on_a_habit_of_lapack(shape, cv, habit, form, general_path, monkeypatch):
    X, Y, lambdas = regression(40, shape[1], 2)
    want = CVObjective(X, Y, cv, fit_intercept=True).value_and_grad(lambdas)[1]
    backend = backend_for(X.dtype)
    for name in ("_gemv", "_gemm", "_syrk", "_trsm", "_potrf", "_trtri"):
        monkeypatch.setattr(backend, name, habit(name, getattr(backend, name)))
    got = CVObjective(X, Y, cv, fit_intercept=True).value_and_grad(lambdas)[1]
    assert relative_error(got, want) < 1e-12


@pytest.mark.parametrize("cv", [3, 20])
def test_pytorch_solves_only_with_contiguous_operands(shape, cv, form, torch_path, monkeypatch):
    layouts, solve = set(), torch.linalg.solve_triangular

    def spy(*operands, **options):
        layouts.update(operand.is_contiguous() for operand in operands)
        return solve(*operands, **options)

    monkeypatch.setattr(torch.linalg, "solve_triangular", spy)
    X, Y, lambdas = regression(20, shape[1], 2)
    CVObjective(X, Y, cv, mu=0.1, fit_intercept=True).value_and_grad(lambdas)
    assert layouts == {True}


def test_import_allocates_no_large_block():
    # Freeing one would move the allocator's thresholds for the whole process.
    names = [name for name in sys.modules if name.startswith("multiridge._")]
    names = [
        name for name in names if str(sys.modules[name].__dict__.get("__file__")).endswith(".py")
    ]
    tracemalloc.start()
    for module in map(sys.modules.get, names):
        module.__loader__.exec_module(module_from_spec(module.__spec__))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "multiridge._core.backends.scipy_backend" in names and peak < 2**23


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("cv", [3, 30])
def test_an_objective_can_be_copied_before_and_after_use(clone, cv, backend, form):
    X, y, lambdas = regression(30, 8)
    objective = CVObjective(X, y, cv, fit_intercept=True)
    unused, want = clone(objective), objective.value_and_grad(lambdas)[1]
    for twin in (unused, clone(objective)):
        assert relative_error(twin.value_and_grad(lambdas)[1], want) < 1e-12


def test_sizes_that_lapack_cannot_count(general_path, monkeypatch):
    monkeypatch.setattr(scipy_backend, "_LARGEST_ORDER", 9)
    for n_rows, n_features in ((50, 10), (10, 50)):
        with pytest.raises(ValueError, match="order 10, which has more entries than LAPACK"):
            MultiRidge(fit_intercept=False).fit(*regression(n_rows, n_features)[:2])


@pytest.mark.parametrize(("order", "driver"), [(32_766, "evd"), (32_767, "evr")])
def test_the_eigensolver_has_a_workspace_that_lapack_can_count(order, driver, monkeypatch):
    monkeypatch.setattr(scipy_backend, "eigh", lambda matrix, **options: options["driver"])
    assert ScipyBackend(float).eigh(np.broadcast_to(1.0, (order, order))) == driver
    assert (1 + 6 * order + 2 * order**2 < 2**31) == (driver == "evd")


@contextmanager
def rounded_products():
    torch.set_float32_matmul_precision("medium")
    try:
        yield
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("setting", [partial(torch.autocast, "cpu"), rounded_products])
@pytest.mark.parametrize("cv", [3, 80])
@pytest.mark.parametrize("n_features", [40, 150])
def test_pytorch_keeps_its_precision_whatever_the_user_set(setting, cv, n_features, torch_path):
    X, Y, lambdas = regression(80, n_features, 20)
    options = {"mu": 0.1, "fit_intercept": True, "sample_weight": 1 + np.arange(80) % 2}
    want = CVObjective(X, Y, cv, **options).value_and_grad(lambdas)[1]
    with setting():
        got = CVObjective(X.astype("f4"), Y.astype("f4"), cv, **options).value_and_grad(lambdas)[1]
    assert got.dtype == np.float32 and relative_error(got, want) < 5e-5


def test_a_singular_matrix_gets_jitter_and_a_worse_one_no_numbers(device):
    backend = backend_for(np.dtype(float), device)
    for matrix, is_singular in (([[2, 0], [0, 2]], False), ([[1, 1], [1, 1]], True)):
        factor = Cholesky(backend, backend.asarray(matrix), np.zeros(2))
        solved = backend.to_numpy(factor.solve(backend.asarray([[1, 1]])))
        assert relative_error(solved, np.full((1, 2), 0.5)) < 1e-5  # eps over the jitter
        assert solved.sum() == pytest.approx(1, rel=1e-9)
        assert factor.has_jitter == is_singular
    with pytest.raises(np.linalg.LinAlgError, match="overflows this precision"):
        Cholesky(backend, backend.asarray([[1, np.inf], [np.inf, 1]]), np.zeros(2))


@pytest.mark.parametrize("n_zeros", [0, 280])
def test_pytorch_finds_the_small_penalties_of_many_wide_rows(n_zeros, torch_path):
    X, Y, lambdas = regression(330, 400, 2)
    lambdas[:n_zeros], pairs = 0, [(np.arange(300), np.arange(300, 330))]
    _, want = loss_and_matrix_grad(X, Y, pairs, lambdas)
    _, grad = CVObjective(X, Y, pairs, device="torch-cpu").value_and_grad(lambdas)
    assert relative_error(grad, np.diag(want)) < 1e-9
