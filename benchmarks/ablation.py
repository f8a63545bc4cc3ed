"""What each ingredient of the default fit earns: the test error with one left out, or added."""

from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import multiridge

from .harness.verdict import TEST_ERROR
from .suite import ONLY_IN_FULL, MeanError, Suite, named
from .workloads import problems
from .workloads.abilities import require

PLAIN, ROBUST, SCREENING, PROPAGATION = range(4)  # the blend's candidates, in its order

# How each variant differs from the default fit's `Ingredients`.
CHANGES: dict[str, dict[str, object]] = {
    "shared-penalty-only": {"dropped": (ROBUST, SCREENING, PROPAGATION)},
    "no-guard": {"dropped": (PLAIN, ROBUST, SCREENING)},
    "no-adaptive-prior": {"dropped": (PROPAGATION,)},
    "no-plain-ridge": {"dropped": (PLAIN,)},
    "no-robust-ridge": {"dropped": (ROBUST,)},
    "no-screening": {"dropped": (SCREENING,)},
    "no-kurtosis": {"kurtosis": False},
    "no-pull": {"averages": False},
    "no-tempering": {"tempers": False},
}
OPTIONS = {
    "with-descent": {"lr_decay": 1 - 1e-9},  # any setting of a descent adds it as a candidate
    "five-folds": {"cv": KFold(5, shuffle=True, random_state=0)},
}
VARIANTS = ["default", *CHANGES, *OPTIONS]


class Ablation(Suite):
    version = "3"  # the others had fewer draws, and the first another `no-adaptive-prior`
    runs = ONLY_IN_FULL
    params = (VARIANTS, [*problems.REAL, *problems.SYNTHETIC])
    param_names = ("variant", "problem")

    def setup(self, variant: str, problem: str) -> None:
        require("MultiRidgeCV")
        if variant in CHANGES and not hasattr(multiridge.MultiRidgeCV, "_ingredients"):
            raise NotImplementedError("this commit's default fit cannot leave out an ingredient")

    @named("Test error of the default fit, by ingredient", TEST_ERROR)
    def track_error(self, variant: str, problem: str) -> float:
        return MeanError.of(self.draw(seed, variant, problem) for seed in range(problems.N_DRAWS))

    def overlap(self, variant: str, problem: str) -> float:
        return problems.overlap(problem)

    def draw(self, seed: int, variant: str, problem: str) -> float:
        case = problems.PROBLEMS[problem](seed)
        model = multiridge.MultiRidgeCV(random_state=0).set_params(**OPTIONS.get(variant, {}))
        if variant in CHANGES:
            model._ingredients = model._ingredients._replace(**CHANGES[variant])  # type: ignore[arg-type]
        with threadpool_limits(1):
            return case.error(model.fit(case.X, case.y).predict)
