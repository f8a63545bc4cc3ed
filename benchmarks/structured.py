"""Penalties per target and from covariates: error, time and memory, beside the peers."""

from functools import lru_cache, partial

from .harness.measure import Samples, paired_ratio, probe
from .suite import Suite, named
from .workloads import structured
from .workloads.structured import FITS, require_argument

OURS = ["multiridge-per-target", "multiridge-per-target-folds"]
DRAWS = 5

_banded = lru_cache(maxsize=2)(partial(structured.banded, 0))


class _PerTarget(Suite):
    def setup(self, *_: object) -> None:
        require_argument("per_target")


class Banded(_PerTarget):
    params = [[*OURS, "multiridge-groups", "ridge", "himalaya"]]
    param_names = ["method"]

    @named("Test error on the banded problem", "1 - R²")
    def track_error(self, method: str) -> float:
        return structured.error([_banded(600)], FITS[method])


class Genes(_PerTarget):
    params = [["multiridge-per-target", "multiridge", "ridge"]]
    param_names = ["method"]

    @named("Test error on 100 genes of NCI60", "1 - R²")
    def track_error(self, method: str) -> float:
        return structured.error(structured.genes(), FITS[method])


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

    def setup(self, method: str, problem: str) -> None:
        require_argument("feature_covariates")
        if problem == "pd_speech":
            self.draws = structured.speech()
        elif method == "multiridge-groups":
            raise NotImplementedError("the columns have no groups")
        else:
            self.draws = [
                structured.with_covariates(s, problem == "informed") for s in range(DRAWS)
            ]

    @named("Test error with covariates", "1 - R²")
    def track_error(self, method: str, problem: str) -> float:
        return structured.error(self.draws, FITS[method])
