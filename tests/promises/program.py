"""A user's program, written against the release. Never edit it to suit a change in the package.

Arguments go by position wherever the release allowed it. Each example returns what it computed.
"""

import dask.array as da
import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, TimeSeriesSplit

from multiridge import CVObjective, LossHistoryDisplay, MultiRidge, MultiRidgeCV, PenaltyDisplay
from multiridge.benchmarks import lpv


def regression(n_rows, n_features, n_targets):
    rng = np.random.RandomState(0)  # its stream is the same in every NumPy
    X = rng.normal(size=(n_rows, n_features))
    Y = X[:, :3] @ rng.normal(size=(3, n_targets)) + 0.3 * rng.normal(size=(n_rows, n_targets))
    return X * rng.uniform(0.5, 2, n_features) + 1, Y + 2


X, Y = regression(40, 5, 2)
y = Y[:, 0]
X_WIDE, Y_WIDE = regression(12, 20, 2)
X_TALL, Y_TALL = regression(10_000, 5, 1)  # enough rows for folds to be made of blocks
FRAME = pd.DataFrame(X, columns=list("abcde"))
X32, y32 = X.astype(np.float32), y.astype(np.float32)
LAMBDAS = np.array([0.0, 0.1, -0.5, 1.0, 3.0])
WEIGHTS, GROUPS = np.arange(40) % 3, np.arange(40) // 5


def descent(cv=4, optimizer="adam", init=1.0, learning_rate=0.05):
    return MultiRidgeCV(cv, optimizer, init, learning_rate, max_iter=6, random_state=0)


def every_option():
    steps = (KFold(4), "gd", 0.5, 0.2, 0.9, 6, (0.5, 1.0, 2.0), 0.01)
    return MultiRidgeCV(*steps, list("ppqrr"), ["c"], False, False, "cpu", 0, 0)


# Each fit is an estimator and the arguments of `fit`.
EXACT_FITS = {
    "ridge": (MultiRidge(), (X, y)),
    "ridge, every option": (MultiRidge(LAMBDAS, False, False, "cpu"), (X, y, WEIGHTS)),
    "ridge, frame, many targets": (MultiRidge(LAMBDAS), (FRAME, pd.DataFrame(Y))),
    "ridge, y as a column": (MultiRidge(0.3), (X, Y[:, :1])),
    "ridge, float32": (MultiRidge(0.3), (X32, y32)),
    "ridge, wide": (MultiRidge(0.3), (X_WIDE, Y_WIDE)),
    "ridge, sparse": (MultiRidge(0.3), (sparse.csr_matrix(X), y)),
    "ridge, tensor": (MultiRidge(0.3), (torch.tensor(X), torch.tensor(y))),
    **{name: (descent(4, name), (X, y)) for name in ("gd", "adam", "adagrad", "rmsprop")},
    "descent, every option": (every_option(), (FRAME, Y, WEIGHTS)),
    "descent, from ridge": (descent(init="ridge", learning_rate="auto"), (X, y)),
    "descent, from lasso": (descent(init="lasso"), (X, y)),
    "descent, from an array": (descent(TimeSeriesSplit(3), init=LAMBDAS), (X, y)),
    "descent, groups": (descent(GroupKFold(4)), (X, y, None, GROUPS)),
    "descent, groups and a count": (descent(), (X, y, None, GROUPS)),
    "descent, leave-one-out": (descent(LeaveOneOut()), (X_WIDE, Y_WIDE)),
    "descent, float32": (descent(), (X32, y32)),
    "descent, tall": (descent(), (X_TALL, Y_TALL)),
    "descent, Dask": (descent(), (da.from_array(X_TALL, (5000, 5)), da.from_array(Y_TALL, 5000))),
}

# These rest on the default fit, which is free to find better penalties.
DEFAULT_FITS = {
    "default": (MultiRidgeCV(random_state=0), (X, y)),
    "default, frame, many targets": (MultiRidgeCV(random_state=0), (FRAME, Y, WEIGHTS, GROUPS)),
    "default, float32": (MultiRidgeCV(random_state=0), (X32, y32)),
    "default, with options": (descent(3, "auto").set_params(gammas=(0.5, 1), mu=0.01), (X, y)),
    "default, as a start": (descent(init="auto", learning_rate="auto"), (X, y)),
    "default, choosing mu": (descent(3, init="ridge").set_params(mu="auto"), (X, y)),
}


def describe(model, X, y, *_):
    """What a user can read from a fitted estimator."""
    names = ["coef_", "intercept_", "lambdas_", "feature_importances_", "n_features_in_"]
    if isinstance(model, MultiRidgeCV):
        names += ["history_", "n_iter_", "cv_error_", "mu_"]
    found = {name: getattr(model, name) for name in names}
    return found | {"predict": model.predict(X[:3]), "score": model.score(X, y)}


def objective():
    tall = CVObjective(X, Y, 4, (0.5, 2.0), 0.01, True, WEIGHTS)
    one_split = [(np.arange(9), np.arange(9, 12))]
    calls = {
        "plain": CVObjective(X, y).value_and_grad(LAMBDAS),
        "analytic": tall.value_and_grad(LAMBDAS, "analytic"),
        "autograd": tall.value_and_grad(LAMBDAS, "autograd"),
        "matrix": (tall(LAMBDAS), tall.matrix_grad(LAMBDAS)),
        "wide": CVObjective(X_WIDE, Y_WIDE, one_split).value_and_grad(np.linspace(0, 2, 20)),
        "leave-one-out": CVObjective(X, y, LeaveOneOut()).value_and_grad(LAMBDAS),
        "float32": CVObjective(X32, y32).value_and_grad(LAMBDAS),
    }
    return {
        f"{name} {part}": value
        for name, pair in calls.items()
        for part, value in zip(("loss", "gradient"), pair, strict=True)
    }


def backward():
    log_lambdas = torch.zeros(5, dtype=torch.float64, requires_grad=True)
    loss = CVObjective(torch.tensor(X), torch.tensor(y))(log_lambdas.exp())
    loss.backward()
    return {"loss": loss.detach().numpy(), "gradient": log_lambdas.grad.numpy()}


def displays():
    model, axes = descent().fit(FRAME, y), Figure().subplots(4)
    shown = {
        "history": LossHistoryDisplay.from_estimator(model, ax=axes[0], color="red"),
        "penalties": PenaltyDisplay.from_estimator(
            model, feature_names=list("vwxyz"), ax=axes[1], max_features=3, color="red"
        ),
        "given history": LossHistoryDisplay([3.0, 2.0]).plot(axes[2]),
        "given penalties": PenaltyDisplay([3.0, 2.0], ["a", "b"]).plot(axes[3]),
    }
    assert [(each.ax_, each.figure_) for each in shown.values()] == [(a, a.figure) for a in axes]
    return {name: each.line_.get_xydata() for name, each in shown.items()}


def lpv_system():
    X, y = lpv.simulate(4, np.random.default_rng(0))
    return {
        "y": y,
        "y without noise": X @ lpv.true_coef().ravel(),
        "y of the authors": lpv.simulate(4, np.random.default_rng(0), "authors")[1],
        "shape": lpv.true_coef().shape,
        "basis": lpv.basis(np.array([0.5])).reshape(len(lpv.BASIS_NAMES)),
    }


EXAMPLES = {example.__name__: example for example in (objective, backward, displays, lpv_system)}
