"""What each ingredient of the default fit earns: the test error with one left out, or added."""

import sys
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import multiridge

from .harness.verdict import TEST_ERROR
from .suite import ONLY_IN_FULL, MeanError, Suite, named, require
from .workloads import problems

_RIDGE_ALONE = {"stack": lambda products, pull: np.array([1.0, 0])}
_NO_KURTOSIS = {"_kurtosis": lambda task: 1.0}

# What each variant replaces in the module that blends the candidates. A missing name is an error.
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "shared-penalty-only": _RIDGE_ALONE | _NO_KURTOSIS,
    "no-guard": {"stack": lambda products, pull: np.array([0, 1.0])},
    "no-adaptive-prior": _RIDGE_ALONE,
    "with-descent": {},
    "no-kurtosis": _NO_KURTOSIS,
    "no-pull": {"_PULL": 1e-6},
    "five-folds": {},
}
OPTIONS = {
    "with-descent": {"lr_decay": 1 - 1e-9},  # any setting of a descent adds it as a candidate
    "five-folds": {"cv": KFold(5, shuffle=True, random_state=0)},
}


class Ablation(Suite):
    version = "3"  # the others had fewer draws, and the first another `no-adaptive-prior`
    runs = ONLY_IN_FULL
    params = (list(VARIANTS), [*problems.REAL, *problems.SYNTHETIC])
    param_names = ("variant", "problem")

    def setup(self, variant: str, problem: str) -> None:
        _blend()

    @named("Test error of the default fit, by ingredient", TEST_ERROR)
    def track_error(self, variant: str, problem: str) -> float:
        return MeanError.of(self.draw(seed, variant, problem) for seed in range(problems.N_DRAWS))

    def overlap(self, variant: str, problem: str) -> float:
        return problems.overlap(problem)

    def draw(self, seed: int, variant: str, problem: str) -> float:
        case = problems.PROBLEMS[problem](seed)
        model = multiridge.MultiRidgeCV(random_state=0).set_params(**OPTIONS.get(variant, {}))
        blend = _blend()
        replaced = {"stack": blend.stack} | VARIANTS[variant]  # `patch` wants at least one name
        with threadpool_limits(1), patch.multiple(blend, **replaced):
            return case.error(model.fit(case.X, case.y).predict)


def _blend() -> ModuleType:
    """Found through the estimator, as an import may find today's file in an old commit's run."""
    require("MultiRidgeCV")
    estimators = sys.modules[multiridge.MultiRidgeCV.__module__]
    if not hasattr(estimators, "default_fit"):
        raise NotImplementedError("this commit's default fit has other ingredients")
    return sys.modules[estimators.default_fit.__module__]
