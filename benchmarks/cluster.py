"""A fit on Dask arrays, on worker processes of this machine."""

import os
from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

from .harness.measure import FEWEST_SAMPLES
from .suite import ONLY_IN_FULL, Suite, named
from .workloads import recipes
from .workloads.abilities import require

N_FEATURES = 50
N_CHUNKS = 8


class DaskFit(Suite):
    params = [[1, 2, 4], [100_000, 1_000_000]]
    param_names = ["n_workers", "n_rows"]
    runs = ONLY_IN_FULL
    # Dask sets OMP_NUM_THREADS=1 in the process that starts a cluster. If PyTorch were imported
    # there afterwards, the baselines would run on one thread.
    shares_process = False
    warmup_time = 0
    repeat = FEWEST_SAMPLES  # asv starts a new cluster for each

    def setup(self, n_workers: int, n_rows: int) -> None:
        self._cluster = ExitStack()
        require("MultiRidgeCV")
        if not find_spec("distributed"):
            raise NotImplementedError("the dask extra is not installed")
        if n_workers > (os.cpu_count() or 1):
            raise NotImplementedError(f"fewer than {n_workers} cores")
        if not _core_knows_dask():
            raise NotImplementedError("this commit gathers Dask arrays")

        from distributed import Client, LocalCluster, wait

        cluster = LocalCluster(
            n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        client = self._cluster.enter_context(Client(self._cluster.enter_context(cluster)))
        _fit(*_lazy_data(2000), max_iter=1)  # the workers import the core
        self.data = client.persist(list(_lazy_data(n_rows)))
        wait(self.data)

    def teardown(self, n_workers: int, n_rows: int) -> None:
        self._cluster.close()

    @named("Time of a fit on Dask arrays")
    def time_fit(self, n_workers: int, n_rows: int) -> None:
        _fit(*self.data)


def _lazy_data(n_rows: int) -> tuple[Any, Any]:
    import dask.array as da

    rng, chunk = da.random.default_rng(0), n_rows // N_CHUNKS
    X = rng.standard_normal((n_rows, N_FEATURES), chunks=(chunk, N_FEATURES))
    return X, X[:, :10].sum(axis=1) + rng.standard_normal(n_rows, chunks=chunk)


def _fit(X: Any, y: Any, max_iter: int = 300) -> Any:
    return recipes.default(X, y, optimizer="adam", init=1.0, max_iter=max_iter)


def _core_knows_dask() -> bool:
    X, y = _lazy_data(2000)
    return isinstance(_fit(X.compute(), y.compute(), max_iter=1).predict(X), type(X))
