"""Fixed work that uses none of the core, to tell a slow machine from a slow commit."""

import numpy as np

from .suite import EVERY_CASE, Suite, named
from .workloads.floor import Floor


class Reference(Suite):
    params = [["blas", "python"]]
    param_names = ["workload"]
    runs = {"standard": EVERY_CASE, "quick": EVERY_CASE}
    repeat = (10, 50, 1.0)

    def setup(self, workload: str) -> None:
        if not hasattr(self, "blas"):
            self.blas = Floor(np.random.default_rng(0).standard_normal((800, 1000)))

    @named("Reference workload")
    def time_workload(self, workload: str) -> None:
        if workload == "blas":
            self.blas()
        else:
            sum(i * i for i in range(200_000))
