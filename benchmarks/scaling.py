"""One step and a whole fit, as one size grows and the others stay fixed."""

import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from .harness.measure import FEWEST_SAMPLES, settle
from .harness.memory import probe
from .suite import EVERY_CASE, STANDARD, Runs, Suite, named
from .workloads import peers, recipes
from .workloads.abilities import require
from .workloads.baselines import (
    BASELINES,
    FOR_FOLDS,
    LACKS_FLOAT64,
    check,
    choose_threads,
    gradient,
    require_method,
)
from .workloads.cases import Case, normal_case, regression

FITS: dict[str, peers.Fit] = {
    "multiridge-adam": partial(recipes.default, optimizer="adam", init=1.0, max_iter=50),
    "multiridge-auto": recipes.default,
    "RidgeCV": peers.ridge,
    "LassoCV": peers.lasso,
    "himalaya": peers.himalaya,
}
OUR_FITS = ["multiridge-adam", "multiridge-auto"]

_SIZE_NAMES = {
    "n_rows": "rows",
    "n_features": "features",
    "n_targets": "targets",
    "n_folds": "folds",
}


@lru_cache(maxsize=1)
def _step_case(shape: tuple[int, int, int], dtype: str) -> Case:
    case = normal_case(*shape, cv=5)
    X, Y, lambdas = (array.astype(dtype, copy=False) for array in (case.X, case.Y, case.lambdas))
    return replace(case, X=X, Y=Y, lambdas=lambdas)


@cache
def _check_on_folds(method: str, dtype: str) -> None:
    """On small data, tall and wide, since a baseline's largest cases take seconds."""
    if dtype != "float64":
        with suppress(*LACKS_FLOAT64):
            _check_on_folds(method, "float64")
    for shape in (50, 10, 3), (50, 100, 3):
        check(method, replace(_step_case(shape, dtype), gammas=(0.5, 2.0)))
    settle()


class _Axis(Suite):
    """A suite whose second parameter replaces one entry of `sizes`."""

    param_names: list[str]
    sizes: dict[str, int]
    runs: Runs = STANDARD
    limits: dict[str, int] = {}  # a method is skipped beyond its limit, to keep the run short

    def __init__(self) -> None:
        self.sizes = {"n_targets": 1, "n_folds": 5, "n_gammas": 1} | self.sizes
        held = (size for size in _SIZE_NAMES if size not in self.param_names)
        self.held_fixed = ", ".join(f"{_SIZE_NAMES[size]} {self.sizes[size]:,}" for size in held)

    def setup(self, method: str, value: int) -> None:
        axis = self.param_names[1]
        self.repeat = (FEWEST_SAMPLES if method in ["analytic", *OUR_FITS] else 1, 25, 0.15)
        if value > self.limits.get(method, value):
            raise NotImplementedError(f"{method} is too slow at {axis} = {value}")
        if axis == "n_threads" and value > (os.cpu_count() or 1):
            raise NotImplementedError(f"fewer than {value} cores")
        if axis == "n_threads" and not any(p["user_api"] == "blas" for p in threadpool_info()):
            raise NotImplementedError("this BLAS takes no limit on its threads")
        sizes = self.sizes | {axis: value}
        shape = sizes["n_rows"], sizes["n_features"], sizes["n_targets"]
        gammas = np.geomspace(0.5, 2, sizes["n_gammas"]) if sizes["n_gammas"] > 1 else [1.0]
        self.prepare(method, shape, sizes["n_folds"], tuple(map(float, gammas)))
        self._restore = ExitStack()
        if axis == "n_threads":
            import torch

            self._restore.callback(torch.set_num_threads, torch.get_num_threads())
            self._restore.enter_context(threadpool_limits(value))
            torch.set_num_threads(value)
        elif method == "himalaya":  # its best setting at these sizes: see FitThreads
            self._restore.enter_context(threadpool_limits(1))

    def teardown(self, method: str, value: int) -> None:
        if hasattr(self, "_restore"):  # asv also calls this after a skipped setup
            self._restore.close()

    def prepare(self, method: str, shape: tuple, n_folds: int, gammas: tuple) -> None:
        raise NotImplementedError


class _Step(_Axis):
    sizes = {"n_rows": 500, "n_features": 100}
    dtype = "float64"

    def prepare(self, method: str, shape: tuple, n_folds: int, gammas: tuple) -> None:
        require_method(method)
        if method in BASELINES:
            _check_on_folds(method, self.dtype)
        self.case = replace(_step_case(shape, self.dtype), cv=n_folds, gammas=gammas)
        if method in BASELINES:
            choose_threads(method, self.case)

    @named("Time of one step")
    def time_step(self, method: str, value: int) -> None:
        gradient(method, self.case)


def _two_methods(**sizes: list[int]) -> Runs:
    return {"standard": [{"method": ["analytic", "autograd-same-form"], **sizes}]}


class _StepAndMemory(_Step):
    @named("Extra memory of one step", "bytes")
    def track_memory(self, method: str, value: int) -> float:
        step = partial(gradient, method, self.case)
        step()  # so that what a library keeps between calls is not counted
        return probe(step).memory


class _InFloat32(_StepAndMemory):
    """A suite of its own, since one more parameter would part the history in float64."""

    dtype = "float32"

    @named("Time of one step in float32")
    def time_step(self, method: str, value: int) -> None:
        super().time_step(method, value)

    @named("Extra memory of one step in float32", "bytes")
    def track_memory(self, method: str, value: int) -> float:
        return super().track_memory(method, value)


class _Fit(_Axis):
    sizes = {"n_rows": 200, "n_features": 50}

    def prepare(self, method: str, shape: tuple, n_folds: int, gammas: tuple) -> None:
        options = {}
        if method in OUR_FITS:
            require("MultiRidgeCV")
            options = {"cv": n_folds, "gammas": gammas}
        self.fit = partial(FITS[method], *regression(*shape), **options)

    @named("Time of a whole fit")
    def time_fit(self, method: str, value: int) -> None:
        self.fit()


class StepFeatures(_StepAndMemory):
    params = [FOR_FOLDS, [100, 1000, 10_000, 100_000]]
    param_names = ["method", "n_features"]
    limits = {"autograd": 1000}
    runs: Runs = {
        "standard": [{"n_features": [100, 1000, 10_000]}],
        "quick": [{"method": ["analytic"], "n_features": [100, 1000, 10_000]}],
    }


class StepRows(_StepAndMemory):
    params = [FOR_FOLDS, [1000, 10_000, 100_000, 1_000_000]]
    param_names = ["method", "n_rows"]
    limits = {"autograd": 100_000, "autograd-same-form": 100_000}
    runs: Runs = {"standard": [{"n_rows": [1000, 10_000, 100_000]}]}


class StepTargets(_StepAndMemory):
    params = [FOR_FOLDS, [1, 10, 100, 1000]]
    param_names = ["method", "n_targets"]


class StepFeaturesFloat32(_InFloat32, StepFeatures):
    runs = _two_methods(n_features=[100, 1000, 10_000])


class StepRowsFloat32(_InFloat32, StepRows):
    runs = _two_methods(n_rows=[1000, 10_000, 100_000])


class StepTargetsFloat32(_InFloat32, StepTargets):
    runs = _two_methods()


class StepFolds(_Step):
    params = [FOR_FOLDS, [2, 5, 50, 500]]
    param_names = ["method", "n_folds"]
    runs = {"standard": EVERY_CASE, "gate": [{"method": ["analytic"], "n_folds": [500]}]}


class StepGammas(_Step):
    params = [FOR_FOLDS, [1, 3, 9]]
    param_names = ["method", "n_gammas"]


class StepThreads(_Step):
    params = [FOR_FOLDS, [1, 2, 4, 8]]
    param_names = ["method", "n_threads"]
    sizes = {"n_rows": 1000, "n_features": 1000}


class FitFeatures(_Fit):
    params = [list(FITS), [100, 1000, 10_000, 100_000]]
    param_names = ["method", "n_features"]
    sizes = {"n_rows": 100}
    limits = {"multiridge-auto": 10_000, "LassoCV": 10_000, "himalaya": 1000}
    runs = {"standard": [{"n_features": [100, 1000, 10_000]}]}


class FitRows(_Fit):
    params = [list(FITS), [1000, 10_000, 100_000, 1_000_000]]
    param_names = ["method", "n_rows"]
    sizes = {"n_features": 20}
    limits = {"RidgeCV": 100_000, "LassoCV": 100_000, "himalaya": 1000}
    runs = {
        "standard": [{"n_rows": [1000, 10_000, 100_000]}],
        "quick": [{"method": [*OUR_FITS, "RidgeCV"], "n_rows": [1000, 100_000]}],
        "gate": [{"method": ["multiridge-adam"], "n_rows": [100_000]}],
    }


class FitTargets(_Fit):
    params = [list(FITS), [1, 10, 100, 1000]]
    param_names = ["method", "n_targets"]
    limits = {"LassoCV": 10, "himalaya": 100}


class FitFolds(_Fit):
    params = [OUR_FITS, [2, 5, 20, 200]]
    param_names = ["method", "n_folds"]
    runs = {"standard": EVERY_CASE, "gate": [{"n_folds": [5]}]}


class FitGammas(_Fit):
    params = [OUR_FITS, [1, 3, 9]]
    param_names = ["method", "n_gammas"]


class FitThreads(_Fit):
    runs = {"standard": [{"method": [*OUR_FITS, "RidgeCV", "LassoCV"]}]}
    params = [list(FITS), [1, 2, 4, 8]]
    param_names = ["method", "n_threads"]
    sizes = {"n_rows": 500, "n_features": 300}
