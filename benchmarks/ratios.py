"""Our time over another's, taken side by side in one process. Lower is better."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from statistics import median

import numpy as np
from sklearn.linear_model import RidgeCV

from .gradient import DTYPES, HEADLINE, N_FEATURES, SMALL, floor_of, prepared
from .harness.measure import FEWEST_SAMPLES, Call, Samples, burst, paired_ratio, seconds, settle
from .harness.memory import probe
from .suite import ONLY_IN_FULL, STANDARD, Suite, named
from .workloads import floor, problems, recipes
from .workloads.abilities import require
from .workloads.baselines import BASELINES, USUAL, baselines_with, prepare, require_method
from .workloads.cases import (
    N_ROWS,
    N_TARGETS,
    Case,
    five_folds,
    normal_case,
    regression,
    second_example,
)
from .workloads.devices import GPUS, require_device


def _analytic(case: Case) -> Call:
    return prepare("analytic", case)


class _OfGradient(Suite):
    def setup(self, *_: object) -> None:
        require("CVObjective")


class _OfFit(Suite):
    def setup(self, *_: object) -> None:
        require("MultiRidgeCV")


class Floor(_OfGradient):
    params = [N_FEATURES, DTYPES]
    param_names = ["n_features", "dtype"]
    runs = {
        "standard": [
            {"n_features": SMALL, "dtype": ["float64"]},
            {"n_features": [1000, *HEADLINE]},
        ],
        "quick": [{"n_features": SMALL, "dtype": ["float64"]}],
    }

    @named("Gradient / floor", "ratio")
    def track_ratio(self, n_features: int, dtype: str) -> Samples:
        ours = _analytic(second_example(n_features, dtype, "cpu"))
        return paired_ratio(ours, floor_of(n_features, dtype))


class _OfBaseline(Suite):
    """Our method over a baseline, on one device and in one precision."""

    param_names = ["baseline", "n_features"]
    ours, built = "analytic", False

    def setup(
        self, baseline: str, n_features: int, dtype: str = "float64", device: str = "cpu"
    ) -> None:
        require_device(device, dtype)
        for method in (self.ours, baseline):
            require_method(method, device)
        self.sides = [
            partial(prepared, method, n_features, dtype, device, self.built)
            for method in (self.ours, baseline)
        ]

    def ratio(self) -> Samples:
        ours, theirs = self.sides
        return paired_ratio(ours(), theirs())


class Autograd(_OfBaseline):
    params = [list(BASELINES), N_FEATURES]
    runs = {
        "standard": [
            {"baseline": ["autograd-same-form"], "n_features": HEADLINE},
            {"baseline": USUAL, "n_features": SMALL},
        ],
        "quick": [{"baseline": USUAL, "n_features": [1000]}],
    }

    @named("Analytic / autograd", "ratio")
    def track_ratio(self, *case: object) -> Samples:
        return self.ratio()


class Built(_OfBaseline):
    params = [baselines_with("prepare_built"), N_FEATURES]
    runs = {"standard": [{"baseline": ["jax"], "n_features": SMALL}]}
    built = True

    @named("Analytic / autograd, both built", "ratio")
    def track_ratio(self, *case: object) -> Samples:
        return self.ratio()


class Gpu(_OfBaseline):
    """Each side waits for its gradient to reach the host."""

    params = [list(BASELINES), N_FEATURES, DTYPES, GPUS]
    param_names = ["baseline", "n_features", "dtype", "device"]
    runs = ONLY_IN_FULL

    @named("Analytic / autograd, on a GPU", "ratio")
    def track_ratio(self, *case: object) -> Samples:
        return self.ratio()


class TorchBackend(_OfBaseline):
    params = [N_FEATURES]
    param_names = ["n_features"]
    runs = {"standard": [{"n_features": SMALL}]}
    ours = "analytic-torch"

    def setup(self, n_features: int) -> None:  # type: ignore[override]
        super().setup("autograd-same-form", n_features)

    @named("PyTorch back end / autograd through the same form", "ratio")
    def track_ratio(self, *case: object) -> Samples:
        return self.ratio()


class Float32(_OfGradient):
    params = [[1000, 10000]]
    param_names = ["n_features"]
    runs = {"standard": [{"n_features": [1000]}], "quick": [{"n_features": [1000]}]}

    @named("float32 / float64", "ratio")
    def track_ratio(self, n_features: int) -> Samples:
        single, double = second_example(n_features, "float32"), second_example(n_features)
        return paired_ratio(_analytic(single), _analytic(double))


class Wide(_OfGradient):
    runs = STANDARD

    @named("Time at D = 100,000 / time at D = 10,000", "ratio")
    def track_time_ratio(self) -> Samples:
        return paired_ratio(_analytic(_very_wide()), _analytic(second_example(10_000)))

    @named("Extra memory at D = 100,000 / size of X", "ratio")
    def track_memory_ratio(self) -> float:
        case = _very_wide()
        return probe(_analytic(case)).memory / case.X.nbytes


@lru_cache(maxsize=1)
def _very_wide() -> Case:
    return second_example.__wrapped__(100_000)


class RecipeStep(_OfFit):
    params = [[500, 1400]]
    param_names = ["n_features"]
    runs = ONLY_IN_FULL

    @named("Step of the paper's recipe / floor for 5 folds", "ratio")
    def track_ratio(self, n_features: int) -> Samples:
        # The whole descent, because its late steps, with many tiny penalties, are the dear ones.
        problem = problems.gaussian(0, N_ROWS, n_features)
        ratios = []
        for _ in range(FEWEST_SAMPLES):
            before = folds_floor_seconds(problem.X, n_folds=5)
            settle()
            start = time.perf_counter()
            steps = recipes.features_recipe(problem.X, problem.y).n_iter_
            step_seconds = (time.perf_counter() - start) / steps
            least = (before + folds_floor_seconds(problem.X, n_folds=5)) / 2
            ratios.append(step_seconds / least)
        return Samples(samples=ratios, number=1)


class LeaveOneOut(_OfGradient):
    params = [["tall", "wide"]]
    param_names = ["shape"]

    @named("Leave-one-out / 5 folds", "ratio")
    def track_ratio(self, shape: str) -> Samples:
        folds = normal_case(N_ROWS, {"tall": 300, "wide": 3000}[shape], N_TARGETS, cv=5)
        return paired_ratio(_analytic(replace(folds, cv=N_ROWS)), _analytic(folds))


class TallFit(_OfFit):
    params = [[10_000, 1_000_000]]
    param_names = ["n_rows"]
    runs = {"standard": [{"n_rows": [10_000]}]}

    @named("300 steps / RidgeCV with 100 strengths, D = 100", "ratio")
    def track_ratio(self, n_rows: int) -> Samples:
        X, y = regression(n_rows, 100)
        ours = partial(recipes.default, X, y, optimizer="adam", init=1.0, max_iter=300)
        peer = RidgeCV(alphas=np.logspace(-3, 6, 100), gcv_mode="svd")  # its faster mode here
        return paired_ratio(ours, partial(peer.fit, X, y))


class FastestJax(Suite):
    """Like for like: both sides in one precision, and JAX in whichever way is fastest here."""

    params = [["one split", "one split, built", "five folds"], N_FEATURES, DTYPES]
    param_names = ["work", "n_features", "dtype"]
    runs = {
        "standard": [
            {"work": ["one split"], "n_features": [*SMALL, *HEADLINE]},
            {"work": ["five folds"], "n_features": [10, 1000], "dtype": ["float64"]},
        ]
    }

    def setup(self, work: str, n_features: int, dtype: str) -> None:
        require_method("jax")
        if work == "five folds":
            require("CVObjective", "fit_intercept")

    @named("Analytic / the fastest JAX", "ratio")
    def track_ratio(self, work: str, n_features: int, dtype: str) -> Samples:
        from .workloads.autodiff.fastest_jax import candidates

        case = second_example(n_features, dtype)
        case = five_folds(case) if work == "five folds" else case
        built = work.endswith("built")
        return paired_ratio(prepare("analytic", case, built), _fastest(candidates(case, built)))


def _fastest(calls: Sequence[Call]) -> Call:
    """They take turns, so that a slow spell of the machine does not decide among them."""
    for call in calls:
        call()  # compiles
    if len(calls) == 1:
        return calls[0]
    turns = [[min(burst(call, budget=0.01)) for call in calls] for _ in range(FEWEST_SAMPLES)]
    return calls[np.min(turns, axis=0).argmin()]


def folds_floor_seconds(X: np.ndarray, n_folds: int, repeats: int = 9) -> float:
    """The floor of one step: a product of all the rows, and a factor for each fold."""
    shared, fold = floor.Floor(X), floor.Floor(X[len(X) // n_folds :])
    settle()
    samples = []
    for _ in range(repeats):
        fold.multiply()
        samples.append(seconds(shared.multiply) + n_folds * seconds(fold.factor))
    return median(samples)
