"""What each ingredient of the default fit earns: the test error with one left out, or added."""

import sys
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import multiridge

from .suite import Suite, named, require
from .workloads import problems

SYNTHETIC_DRAWS = 3

# The candidates are numbered: one shared penalty, the adaptive prior, the sparse prior, a descent.
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {"chosen": [0, 1, 2]},
    "shared-penalty-only": {"chosen": [0]},
    "no-guard": {"chosen": [1]},
    "no-adaptive-prior": {"chosen": [0, 2]},
    "no-sparse-prior": {"chosen": [0, 1]},
    "no-credit": {"chosen": [0, 1, 2], "credit": False},
    "with-descent": {"chosen": [0, 1, 2, 3]},
}


class Ablation(Suite):
    params = (list(VARIANTS), [*problems.REAL, *problems.SYNTHETIC])
    param_names = ("variant", "problem")

    def setup(self, variant: str, problem: str) -> None:
        if not hasattr(_estimators(), "Candidates"):
            raise NotImplementedError("this commit has no guarded default")

    @named("Test error of the default fit, by ingredient", "1 - R²")
    def track_error(self, variant: str, problem: str) -> float:
        draws = problems.OUTER_FOLDS if problem in problems.REAL else SYNTHETIC_DRAWS
        errors = [_errors(problem, seed)[variant] for seed in range(draws)]
        return problems.summarise(problem, errors)


def _estimators() -> ModuleType:
    """The module that uses the candidates, wherever this commit defines them."""
    require("MultiRidgeCV")
    return sys.modules[multiridge.MultiRidgeCV.__module__]


@cache
def _errors(name: str, seed: int) -> dict[str, float]:
    """Every variant's error. One set of candidates serves them all."""
    problem, blends = problems.PROBLEMS[name](seed), {}

    class Variants(multiridge.MultiRidgeCV):
        def _tune(self, task: Any) -> Any:
            candidates = _estimators().Candidates(
                task, descent=lambda *args: self._descend(*args).lambdas
            )
            blends.update({key: candidates.blend(**kept) for key, kept in VARIANTS.items()})
            return candidates.tuned(), task.mu

    def error(lambdas: np.ndarray) -> float:
        return problem.error(multiridge.MultiRidge(lambdas[:-1]).fit(problem.X, problem.y).predict)

    with threadpool_limits(1):
        Variants(random_state=0).fit(problem.X, problem.y)
        return {variant: error(lambdas) for variant, lambdas in blends.items()}
