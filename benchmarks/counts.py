"""Instructions executed, which repeat on a busy machine. They miss threads and memory traffic.

valgrind emulates each fused multiply-add slowly, so the problems are small.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .harness.callgrind import count, require_valgrind
from .suite import Suite, named
from .workloads import recipes
from .workloads.abilities import require
from .workloads.baselines import gradient
from .workloads.cases import N_TARGETS, normal_case, regression

N_ROWS, N_TRAIN = 100, 80
SHORT_CALL_REPEATS = 12  # Python tunes a function's bytecode once it has run eight times
LONG_CALL_REPEATS = 3  # where that tuning is lost in the count


class Gradient(Suite):
    params = [[10, 50, 250], ["float64", "float32"]]
    param_names = ["n_features", "dtype"]

    def setup(self, n_features: int, dtype: str) -> None:
        require_valgrind()
        require("CVObjective")

    @named("Instructions of one gradient", "instructions")
    def track_instructions(self, n_features: int, dtype: str) -> float:
        case, rows = normal_case(N_ROWS, n_features, N_TARGETS, cv=1), np.arange(N_ROWS)
        X, Y, lambdas = (array.astype(dtype) for array in (case.X, case.Y, case.lambdas))
        case = replace(case, X=X, Y=Y, lambdas=lambdas, cv=[(rows[:N_TRAIN], rows[N_TRAIN:])])
        repeats = SHORT_CALL_REPEATS if n_features < N_TRAIN else LONG_CALL_REPEATS
        return count(partial(gradient, "analytic", case), repeats)


class LeaveOneOut(Suite):
    def setup(self) -> None:
        require_valgrind()
        require("CVObjective")

    @named("Instructions of a leave-one-out step", "instructions")
    def track_instructions(self) -> float:
        case = normal_case(N_ROWS, 20, N_TARGETS, cv=N_ROWS)
        return count(partial(gradient, "analytic", case), SHORT_CALL_REPEATS)


class DefaultFit(Suite):
    def setup(self) -> None:
        require_valgrind()
        require("MultiRidgeCV")

    @named("Instructions of a small default fit", "instructions")
    def track_instructions(self) -> float:
        return count(partial(recipes.default, *regression(40, 10)), LONG_CALL_REPEATS)
