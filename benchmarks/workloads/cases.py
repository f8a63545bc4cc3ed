"""Data to time a gradient or a fit on, the paper's second example among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, random_array
from sklearn.model_selection import KFold

from .devices import require_device

N_ROWS, N_TRAIN, N_TARGETS = 1000, 800, 10

Split = tuple[np.ndarray, np.ndarray]
Gradient = Callable[[], ArrayLike]  # a call that takes one, from a case that it holds


@dataclass(frozen=True)
class Case:
    """The inputs of one gradient: NumPy arrays on the CPU, tensors on any other device."""

    X: Any
    Y: Any
    lambdas: Any
    cv: int | list[Split]
    gammas: tuple[float, ...] = (1.0,)
    fit_intercept: bool = False  # only for `CVObjective` and `fastest_jax`
    device: str = "cpu"

    @property
    def splits(self) -> list[Split]:
        if isinstance(self.cv, int):
            return list(KFold(self.cv).split(np.arange(len(self.X))))
        return self.cv


def normal_case(n_rows: int, n_features: int, n_targets: int, cv: int, seed: int = 0) -> Case:
    """X, Y and λ drawn from N(0, 1), so λ has both signs and some tiny entries."""
    rng = np.random.default_rng(seed)
    shapes = (n_rows, n_features), (n_rows, n_targets), (n_features,)
    X, Y, lambdas = (rng.standard_normal(shape) for shape in shapes)
    return Case(X, Y, lambdas, cv)


@lru_cache(maxsize=4)
def second_example(
    n_features: int, dtype: str = "float64", device: str = "cpu", seed: int = 0
) -> Case:
    """1,000 rows in one 80:20 split, with 10 targets. float32 is the float64 draw, rounded."""
    require_device(device, dtype)
    case = normal_case(N_ROWS, n_features, N_TARGETS, cv=1, seed=seed)
    arrays: list[Any] = [a.astype(dtype, copy=False) for a in (case.X, case.Y, case.lambdas)]
    if device != "cpu":
        import torch

        arrays = [torch.as_tensor(array, device=device) for array in arrays]
    X, Y, lambdas = arrays
    rows = np.arange(N_ROWS)
    split = rows[:N_TRAIN], rows[N_TRAIN:]
    return replace(case, X=X, Y=Y, lambdas=lambdas, cv=[split], device=device)


def five_folds(case: Case) -> Case:
    """What users run: five consecutive folds, with an intercept."""
    return replace(case, cv=5, fit_intercept=True)


@lru_cache(maxsize=1)
def regression(n_rows: int, n_features: int, n_targets: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Data of any size to time a fit on: ten informative columns, and noise at 10 dB."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, n_features))
    Y = X[:, :10] @ rng.standard_normal((10, n_targets)) + rng.standard_normal((n_rows, n_targets))
    return X, Y[:, 0] if n_targets == 1 else Y


def sparse_regression(n_rows: int, n_features: int) -> tuple[csr_array, np.ndarray]:
    """0.1% of X is filled, and half of y's variance is noise."""
    rng = np.random.default_rng(0)
    X = random_array((n_rows, n_features), density=0.001, format="csr", rng=rng)
    signal = X @ rng.standard_normal(n_features)
    return X, signal + signal.std() * rng.standard_normal(n_rows)
