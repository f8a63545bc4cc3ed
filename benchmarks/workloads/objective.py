"""The gradient of the measured commit's `CVObjective`."""

from functools import partial

import multiridge

from .abilities import has
from .cases import Case, Gradient


def prepare(case: Case, built: bool = False, on_torch: bool = False, **options: str) -> Gradient:
    """`options` go to `value_and_grad`. A newer argument is passed only if it is needed."""
    build = partial(multiridge.CVObjective, case.X, case.Y, cv=case.cv, gammas=case.gammas)
    if on_torch and case.device == "cpu" and has("CVObjective", "device"):
        build = partial(build, device="torch-cpu")
    if case.fit_intercept:
        build = partial(build, fit_intercept=True)
    if not built:
        return lambda: build().value_and_grad(case.lambdas, **options)[1]
    objective = build()
    objective.value_and_grad(case.lambdas, **options)  # the first call makes the sums
    return lambda: objective.value_and_grad(case.lambdas, **options)[1]
