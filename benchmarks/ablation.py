"""What each ingredient of the default fit earns: the test error with one left out, or added."""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from unittest.mock import patch

import numpy as np
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import multiridge

from .harness.verdict import TEST_ERROR
from .suite import ONLY_IN_FULL, MeanError, Suite, named
from .workloads import problems
from .workloads.abilities import require

PLAIN, ROBUST, SCREENING, PROPAGATION = range(4)  # the blend's candidates, in its order

# The candidates that may have a share.
CANDIDATES = {
    "shared-penalty-only": [PLAIN],
    "no-guard": [PROPAGATION],
    "no-adaptive-prior": [PLAIN, ROBUST, SCREENING],
    "no-plain-ridge": [ROBUST, SCREENING, PROPAGATION],
    "no-robust-ridge": [PLAIN, SCREENING, PROPAGATION],
    "no-screening": [PLAIN, ROBUST, PROPAGATION],
}
OPTIONS = {
    "with-descent": {"lr_decay": 1 - 1e-9},  # any setting of a descent adds it as a candidate
    "five-folds": {"cv": KFold(5, shuffle=True, random_state=0)},
}
VARIANTS = ["default", *CANDIDATES, "no-kurtosis", "no-pull", "no-tempering", *OPTIONS]


class Ablation(Suite):
    version = "3"  # the others had fewer draws, and the first another `no-adaptive-prior`
    runs = ONLY_IN_FULL
    params = (VARIANTS, [*problems.REAL, *problems.SYNTHETIC])
    param_names = ("variant", "problem")

    def setup(self, variant: str, problem: str) -> None:
        _engine("blend")

    @named("Test error of the default fit, by ingredient", TEST_ERROR)
    def track_error(self, variant: str, problem: str) -> float:
        return MeanError.of(self.draw(seed, variant, problem) for seed in range(problems.N_DRAWS))

    def overlap(self, variant: str, problem: str) -> float:
        return problems.overlap(problem)

    def draw(self, seed: int, variant: str, problem: str) -> float:
        case = problems.PROBLEMS[problem](seed)
        model = multiridge.MultiRidgeCV(random_state=0).set_params(**OPTIONS.get(variant, {}))
        with threadpool_limits(1), _changed(variant):
            return case.error(model.fit(case.X, case.y).predict)


def _changed(variant: str) -> AbstractContextManager[object]:
    """The engine with one of its steps replaced. A step that has been renamed is an error."""
    blend = _engine("blend")
    if variant in CANDIDATES:
        grid = _only(CANDIDATES[variant], blend.share_grid(PROPAGATION + 1))
        return patch.object(blend, "share_grid", lambda _: grid)
    if variant == "no-kurtosis":
        ones = property(lambda task: np.ones(len(task.labels)))
        return patch.object(_engine("default").Task, "kurtosis", ones)
    if variant == "no-pull":  # the best shares, with no pull toward the others
        return patch.object(blend, "mean_shares", lambda fit, grid, _: grid[fit.argmin(1)])
    if variant == "no-tempering":
        return patch.object(blend, "temper", lambda residuals, _: residuals)
    return nullcontext()


def _only(candidates: Sequence[int], grid: np.ndarray) -> np.ndarray:
    return grid[grid[:, candidates].sum(1) == 1]


def _engine(module: str) -> ModuleType:
    """An old commit has no such module, or other ingredients in it."""
    require("MultiRidgeCV")
    if "multiridge._tuning.spectral.blend" not in sys.modules:
        raise NotImplementedError("this commit's default fit has other ingredients")
    return sys.modules[f"multiridge._tuning.spectral.{module}"]
