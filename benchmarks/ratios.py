"""Our time over another's, taken side by side in one process. Lower is better."""

from dataclasses import replace
from functools import lru_cache, partial
from statistics import median

import numpy as np
from sklearn.linear_model import RidgeCV

from .gradient import DTYPES, N_FEATURES, floor_of, prepared
from .harness.measure import FEWEST_SAMPLES, Call, Samples, paired_ratio, probe, seconds, settle
from .suite import Suite, named, require
from .workloads import floor, problems, recipes
from .workloads.baselines import BASELINES, prepare, require_method
from .workloads.cases import N_ROWS, N_TARGETS, Case, normal_case, regression, second_example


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

    @named("Gradient / floor", "ratio")
    def track_ratio(self, n_features: int, dtype: str) -> Samples:
        ours = _analytic(second_example(n_features, dtype, "cpu"))
        return paired_ratio(ours, floor_of(n_features, dtype))


class _OfBaseline(Suite):
    param_names = ["baseline", "n_features"]

    def setup(self, baseline: str, n_features: int) -> None:
        require("CVObjective")
        require_method(baseline)


class Autograd(_OfBaseline):
    params = [BASELINES, N_FEATURES]

    @named("Analytic / autograd", "ratio")
    def track_ratio(self, baseline: str, n_features: int) -> Samples:
        return paired_ratio(prepared("analytic", n_features), prepared(baseline, n_features))


class Built(_OfBaseline):
    params = [BASELINES[1:], N_FEATURES]

    @named("Analytic / autograd, both built", "ratio")
    def track_ratio(self, baseline: str, n_features: int) -> Samples:
        ours, theirs = (prepared(m, n_features, built=True) for m in ("analytic", baseline))
        return paired_ratio(ours, theirs)


class TorchBackend(Suite):
    params = [N_FEATURES]
    param_names = ["n_features"]

    def setup(self, n_features: int) -> None:
        require("CVObjective")
        require_method("analytic-torch")

    @named("PyTorch back end / autograd through the same form", "ratio")
    def track_ratio(self, n_features: int) -> Samples:
        ours, theirs = (prepared(m, n_features) for m in ("analytic-torch", "autograd-same-form"))
        return paired_ratio(ours, theirs)


class Float32(_OfGradient):
    params = [[1000, 10000]]
    param_names = ["n_features"]

    @named("float32 / float64", "ratio")
    def track_ratio(self, n_features: int) -> Samples:
        single, double = second_example(n_features, "float32"), second_example(n_features)
        return paired_ratio(_analytic(single), _analytic(double))


class Wide(_OfGradient):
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

    @named("Step of the paper's recipe / floor for 5 folds", "ratio")
    def track_ratio(self, n_features: int) -> Samples:
        # The whole descent, because its late steps, with many tiny penalties, are the dear ones.
        problem = problems.gaussian(0, N_ROWS, n_features)
        ratios = []
        for _ in range(FEWEST_SAMPLES):
            before = folds_floor_seconds(problem.X, n_folds=5)
            settle()
            fit = probe(partial(recipes.features_recipe, problem.X, problem.y))
            least = (before + folds_floor_seconds(problem.X, n_folds=5)) / 2
            ratios.append(fit.seconds / fit.result.n_iter_ / least)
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

    @named("300 steps / RidgeCV with 100 strengths, D = 100", "ratio")
    def track_ratio(self, n_rows: int) -> Samples:
        X, y = regression(n_rows, 100)
        ours = partial(recipes.default, X, y, optimizer="adam", init=1.0, max_iter=300)
        peer = RidgeCV(alphas=np.logspace(-3, 6, 100), gcv_mode="svd")  # its faster mode here
        return paired_ratio(ours, partial(peer.fit, X, y))


def folds_floor_seconds(X: np.ndarray, n_folds: int, repeats: int = 9) -> float:
    """The floor of one step: a product of all the rows, and a factor for each fold."""
    shared, fold = floor.Floor(X), floor.Floor(X[len(X) // n_folds :])
    settle()
    samples = []
    for _ in range(repeats):
        fold.multiply()
        samples.append(seconds(shared.multiply) + n_folds * seconds(fold.factor))
    return median(samples)
