"""The loss behaves as any differentiable function does in PyTorch."""

import copy
import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from oracle import loss_and_matrix_grad, regression, relative_error
from scipy.optimize import minimize
from sklearn.model_selection import KFold, LeaveOneOut, TimeSeriesSplit
from torch import func
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import checkpoint

from multiridge import CVObjective

# PyTorch's forward mode and its compiler load code that PyTorch itself has deprecated.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")

EVERYTHING = {"gammas": (0.5, -2.0), "mu": 0.3, "fit_intercept": True}
folds_and_rows = pytest.mark.parametrize("cv", [3, LeaveOneOut()], ids=["folds", "leave-one-out"])


@pytest.fixture(params=[(11, 3), (6, 9)], ids=["tall", "wide"])
def small(request):
    return [torch.tensor(array) for array in regression(*request.param, 2)]


def hessian_by_differences(objective, lambdas):
    steps = 1e-5 * torch.eye(len(lambdas), dtype=lambdas.dtype)
    ahead, behind = (
        np.array([np.asarray(objective.value_and_grad(point)[1]) for point in points])
        for points in (lambdas + steps, lambdas - steps)
    )
    return (ahead - behind) / 2e-5


@folds_and_rows
def test_gradcheck_in_every_argument(small, cv):
    def loss(X, Y, lambdas):
        weights = 1 + np.arange(len(X)) % 2
        return CVObjective(X, Y, cv, mu=0.3, fit_intercept=True, sample_weight=weights)(lambdas)

    arguments = [tensor.requires_grad_() for tensor in small]
    assert gradcheck(loss, arguments)
    assert gradcheck(loss, arguments, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(loss, arguments, check_fwd_over_rev=True, fast_mode=True)


@folds_and_rows
def test_gradgradcheck_in_the_penalties(small, cv, backend):
    X, Y, lambdas = small
    lambdas[0] = 0
    objective = CVObjective(X, Y, cv, mu=0.3, fit_intercept=True)
    assert gradcheck(objective, lambdas.requires_grad_(), check_batched_grad=True)
    assert gradgradcheck(objective, lambdas, check_batched_grad=True)


@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
@pytest.mark.parametrize("cv", [KFold(5), TimeSeriesSplit(2), LeaveOneOut()], ids=str)
def test_plain_autograd_agrees_with_the_formulas(shape, cv, options):
    X, Y, lambdas = regression(*shape, 3)
    lambdas[:4] = 0, 1e-9, -1e-3, 1e4
    weights = np.arange(len(X)) % 3
    pairs = [[np.repeat(rows, weights[rows]) for rows in pair] for pair in cv.split(X)]
    pairs = [pair for pair in pairs if len(pair[1])]
    want_loss, want = loss_and_matrix_grad(X, Y, pairs, lambdas, **options)
    X, lambdas = (torch.tensor(array, requires_grad=True) for array in (X, lambdas))
    loss = CVObjective(X, Y, cv, sample_weight=weights, **options)(lambdas)
    loss.backward()
    assert loss.item() == pytest.approx(want_loss, rel=1e-8)
    assert relative_error(lambdas.grad.numpy(), np.diag(want)) < 1e-7
    assert not X.grad[weights == 0].any() and X.grad[weights > 0].all()


@folds_and_rows
@pytest.mark.parametrize("size", [0.0, 1e-5, 1e200])
def test_extreme_penalties_on_awkward_columns_still_run(shape, cv, size):
    X, y, _ = regression(*shape)
    X = X / X.std(0)
    X[:, 1], X[:, 2] = X[:, 0], 0
    lambdas = np.where(np.arange(shape[1]) < 4, size, 0.5)
    want = CVObjective(X, y, cv, fit_intercept=True)(lambdas)
    X = torch.tensor(X, requires_grad=True)
    loss = CVObjective(X, y, cv, fit_intercept=True)(lambdas)
    loss.backward()
    assert loss.item() == pytest.approx(want, rel=1e-5) and X.grad.isfinite().all()


@folds_and_rows
def test_every_way_to_a_hessian(small, cv):
    X, Y, lambdas = small
    objective = CVObjective(X.numpy(), Y.numpy(), cv, fit_intercept=True)
    want = hessian_by_differences(objective, lambdas)
    for outer in (func.jacrev, func.jacfwd):
        for inner in (func.jacrev, func.jacfwd):
            assert relative_error(outer(inner(objective))(lambdas).numpy(), want) < 1e-6
    sizes, slope = lambdas.abs(), objective.value_and_grad(lambdas)[1] * lambdas.numpy()
    got = torch.autograd.functional.hessian(lambda logs: objective(logs.exp()), sizes.log())
    want = want * torch.outer(lambdas, lambdas).numpy() + np.diag(slope)
    assert relative_error(got.numpy(), want) < 1e-6


@folds_and_rows
def test_torch_func_in_the_penalties(small, cv):
    X, Y, lambdas = small
    objective, batch = CVObjective(X, Y, cv), torch.stack([lambdas, 2 * lambdas.flip(0)])
    losses, grads = map(torch.stack, zip(*map(objective.value_and_grad, batch), strict=True))
    assert_close(func.vmap(func.grad_and_value(objective))(batch), (grads, losses))
    assert_close(func.jvp(objective, (batch[0],), (batch[1],))[1], grads[0] @ batch[1])
    assert_close(func.grad(lambda v: CVObjective(X, Y, cv)(v))(lambdas), grads[0])
    assert_close(func.vmap(lambda scale: scale * objective(lambdas))(losses), losses * losses[0])
    assert_close(func.grad(lambda scale: scale * objective(lambdas))(losses[1]), losses[0])


def test_torch_func_in_the_data(small):
    X, Y, lambdas = small

    def loss(X, Y):
        return CVObjective(X, Y, KFold(3), sample_weight=1 + torch.arange(len(Y)) % 2)(lambdas)

    assert_close(func.vmap(loss, (None, 1))(X, Y), torch.stack([loss(X, y) for y in Y.T]))
    got = func.grad(loss, (0, 1))(X, Y)
    assert_close(got, torch.autograd.grad(loss(X.requires_grad_(), Y.requires_grad_()), (X, Y)))
    with pytest.raises(ValueError, match="offers only objective"):
        func.grad(lambda X: CVObjective(X, Y).value_and_grad(1.0)[0])(X)


def test_torch_compile_changes_nothing(small):
    warnings.filterwarnings("ignore", "The .grad attribute")  # the compiler's, at any graph break
    X, Y, lambdas = small
    fixed = CVObjective(X.numpy(), Y.numpy(), 3)

    def loss(X, logs):
        return fixed(logs.exp()) + CVObjective(X.tanh(), Y, 3)(logs.exp())

    arguments = X.clone().requires_grad_(), lambdas.requires_grad_()
    compiled = torch.compile(loss, backend="aot_eager")
    assert_close(*(torch.autograd.grad(f(*arguments), arguments) for f in (compiled, loss)))


class Rounding(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if operation.overloadpacket in (torch.ops.aten.mm, torch.ops.aten.bmm):
            args = [a.bfloat16().float() if a.dtype == torch.float32 else a for a in args]
        return operation(*args, **kwargs or {})


@contextmanager
def rounded_products():
    """The CPU's counterpart of TF32. Few processors honour it, so we do the rounding."""
    matmul = torch.backends.mkldnn.matmul
    before, matmul.fp32_precision = matmul.fp32_precision, "bf16"
    try:
        with Rounding():
            assert (torch.full((1, 1), 1.001) @ torch.ones(1, 1)).item() == 1
            yield
    finally:
        matmul.fp32_precision = before


@pytest.mark.parametrize("lossy", [lambda: torch.autocast("cpu"), rounded_products])
def test_autocast_and_rounded_products_have_no_effect(shape, lossy, backend):
    X, Y, lambdas = (torch.tensor(a, dtype=torch.float32) for a in regression(*shape, 2))

    def derivatives():
        objective, free = CVObjective(X, Y, fit_intercept=True), X.clone().requires_grad_()
        CVObjective(free, Y)(lambdas).backward()
        second = torch.autograd.functional.hvp(objective, lambdas, lambdas)
        return *objective.value_and_grad(lambdas, "autograd"), free.grad, *second

    want = derivatives()
    with lossy():
        got = derivatives()
    for ours, right in zip(got, want, strict=True):
        assert ours.dtype == torch.float32
        assert relative_error(ours.numpy(), right.numpy()) < 2e-4


def test_features_may_come_from_a_network_under_autocast():
    Z, y, lambdas = (torch.tensor(a, dtype=torch.float32) for a in regression(20, 4))
    W = torch.eye(4, requires_grad=True)
    with torch.autocast("cpu"):
        features = Z @ W
        loss = CVObjective(features, y)(lambdas)
    assert_close(loss, CVObjective(features.detach().float(), y)(lambdas))
    assert torch.autograd.grad(loss, W)[0].all()


@pytest.mark.parametrize(
    "network", [torch.matmul, lambda *args: checkpoint(torch.matmul, *args, use_reentrant=False)]
)
def test_a_freed_graph_is_pytorchs_own_error(network):
    Z, y, lambdas = map(torch.tensor, regression(20, 4))
    W = torch.eye(4, dtype=Z.dtype, requires_grad=True)
    objective, want = CVObjective(network(Z, W), y), CVObjective(Z, y).value_and_grad(lambdas)[1]
    objective(lambdas.requires_grad_()).backward(retain_graph=True)
    objective(lambdas).backward()
    assert_close(lambdas.grad, 2 * want)
    with pytest.raises(RuntimeError, match="a second time"):
        objective(lambdas).backward()


def test_data_that_require_a_gradient_still_serve_numpy_code():
    X, y, lambdas = regression(20, 3)
    objective = CVObjective(torch.tensor(X, requires_grad=True), y)
    assert not any(answer.requires_grad for answer in objective.value_and_grad(lambdas))
    got, want = (
        minimize(each.value_and_grad, lambdas, jac=True, options={"maxiter": 2})
        for each in (objective, CVObjective(X, y))
    )
    assert got.fun == pytest.approx(want.fun, rel=1e-4)


def test_a_parameter_is_read_at_every_call():
    X, y, lambdas = map(torch.tensor, regression(20, 3))
    objective = CVObjective(X.requires_grad_(), y)
    objective(lambdas).backward()
    torch.optim.SGD([X], lr=1).step()
    assert_close(objective(lambdas), CVObjective(X.detach(), y)(lambdas))


def test_what_gets_no_gradient_says_so():
    X, y, _ = regression(20, 3)
    with pytest.warns(UserWarning, match="sample_weight and gammas get no gradient"):
        CVObjective(X, y, sample_weight=torch.ones(20, requires_grad=True))


@folds_and_rows
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
@pytest.mark.parametrize(
    "kind", [np.asarray, torch.tensor, lambda a: torch.tensor(a).requires_grad_() + 0]
)
def test_an_objective_can_be_copied_before_and_after_use(shape, cv, duplicate, kind, backend):
    X, Y, lambdas = regression(*shape, 2)
    objective = CVObjective(kind(X), kind(Y), cv, **EVERYTHING)
    fresh, want = duplicate(objective), objective.value_and_grad(lambdas)
    for twin in (fresh, duplicate(objective)):
        assert_close(twin.value_and_grad(lambdas), want)
        assert_close(twin(lambdas), want[0])


def test_device_chooses_the_back_end_and_not_the_answers_type(shape):
    X, Y, lambdas = regression(*shape, 2)
    objective = CVObjective(X, Y, device="torch-cpu")
    assert objective._data.backend.xp is torch
    assert_close(objective.value_and_grad(lambdas), CVObjective(X, Y).value_and_grad(lambdas))
