"""Penalties per target and from covariates: error, time and memory, beside the peers."""

from functools import lru_cache, partial

from .harness.measure import Samples, paired_ratio
from .harness.memory import probe
from .harness.verdict import TEST_ERROR
from .suite import ONLY_IN_FULL, STANDARD, MeanError, Runs, Suite, named
from .workloads import structured
from .workloads.abilities import require
from .workloads.problems import FOLD_OVERLAP, N_DRAWS
from .workloads.structured import FITS, Structured

OURS = ["multiridge-per-target", "multiridge-per-target-folds"]
BANDED_DRAWS = 5  # each is a mean over 600 targets, and takes himalaya half a minute
WITH_DRAWS = "2"  # the errors' version; the first kept no draws, so its gaps had no interval

_banded = lru_cache(maxsize=2)(partial(structured.banded, 0))


class _PerTarget(Suite):
    runs: Runs = ONLY_IN_FULL

    def setup(self, *_: object) -> None:
        require("MultiRidgeCV", "per_target")


class Banded(_PerTarget):
    params = [[*OURS, "multiridge-groups", "ridge", "himalaya"]]
    param_names = ["method"]

    def draw(self, seed: int, method: str) -> float:
        return structured.error(structured.banded(seed), FITS[method])

    def overlap(self, method: str) -> float:
        return 0.0

    @named("Test error on the banded problem", TEST_ERROR, version=WITH_DRAWS)
    def track_error(self, method: str) -> float:
        return MeanError.of(self.draw(seed, method) for seed in range(BANDED_DRAWS))


class Genes(_PerTarget):
    params = [["multiridge-per-target", "multiridge", "ridge"]]
    param_names = ["method"]
    runs = STANDARD

    def draw(self, seed: int, method: str) -> float:
        return structured.error(structured.genes(seed), FITS[method])

    def overlap(self, method: str) -> float:
        return FOLD_OVERLAP

    @named("Test error on 100 genes of NCI60", TEST_ERROR, version=WITH_DRAWS)
    def track_error(self, method: str) -> float:
        return MeanError.of(self.draw(seed, method) for seed in range(N_DRAWS))


class Himalaya(_PerTarget):
    params = [OURS]
    param_names = ["method"]

    @named("Banded fit / himalaya with 50 candidates", "ratio")
    def track_ratio(self, method: str) -> Samples:
        problem = _banded(600)
        return paired_ratio(partial(FITS[method], problem), partial(FITS["himalaya"], problem))


class FitTargets(_PerTarget):
    params = [["multiridge-per-target", "ridge", "himalaya"], [60, 600, 6000]]
    param_names = ["method", "n_targets"]
    number, warmup_time = 1, 0

    def setup(self, *case: object) -> None:
        super().setup()
        self.repeat = 1 if case[0] == "himalaya" else Suite.repeat  # a call takes up to minutes
        self.problem = _banded(case[-1])

    @named("Banded fit")
    def time_fit(self, method: str, n_targets: int) -> None:
        FITS[method](self.problem)


class ManyTargets(_PerTarget):
    @named("Time at 20,000 targets / time at 2,000", "ratio")
    def track_time_ratio(self) -> Samples:
        fit = FITS[OURS[0]]
        return paired_ratio(partial(fit, _banded(20_000)), partial(fit, _banded(2000)))

    @named("Memory at 20,000 targets / size of Y and coef_", "ratio")
    def track_memory_ratio(self) -> float:
        """The fitted `coef_` and `lambdas_` count too."""
        problem = _banded(20_000)
        size = problem.y.nbytes + problem.X[0].nbytes * problem.y.shape[1]
        return probe(partial(FITS[OURS[0]], problem)).memory / size


class Covariates(Suite):
    params = [
        ["multiridge-covariates", "multiridge-groups", "multiridge", "ridge"],
        ["informed", "uninformed", "pd_speech"],
    ]
    param_names = ["method", "problem"]
    runs = {"standard": [{"problem": ["informed"]}]}

    def setup(self, method: str, problem: str) -> None:
        require("MultiRidgeCV", "feature_covariates")
        if method == "multiridge-groups" and problem != "pd_speech":
            raise NotImplementedError("the columns have no groups")

    def draw(self, seed: int, method: str, problem: str) -> float:
        return structured.error(_described(problem, seed), FITS[method])

    def overlap(self, method: str, problem: str) -> float:
        return FOLD_OVERLAP if problem == "pd_speech" else 0.0

    @named("Test error with covariates", TEST_ERROR, version=WITH_DRAWS)
    def track_error(self, method: str, problem: str) -> float:
        return MeanError.of(self.draw(seed, method, problem) for seed in range(N_DRAWS))


def _described(problem: str, seed: int) -> Structured:
    if problem == "pd_speech":
        return structured.speech(seed)
    return structured.with_covariates(seed, informed=problem == "informed")
