"""Whole fits: the default beside a peer, on sparse data, and a small descent. Lower is better."""

from functools import partial

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, RidgeCV

from .harness.measure import FEWEST_SAMPLES, Call, Samples, paired_ratio
from .harness.memory import probe
from .suite import Suite, named
from .workloads import recipes
from .workloads.abilities import require
from .workloads.cases import regression, sparse_regression

PEERS = {"RidgeCV": partial(RidgeCV, np.logspace(-3, 6, 100)), "LassoCV": LassoCV}
SPARSE_SHAPES = ["200x20000", "50000x100", "2000x200000", "200000x2000"]


class DefaultFit(Suite):
    params = (list(PEERS), ["442x10", "100x5000", "200x20000", "1000x1200"])
    param_names = ("peer", "shape")
    runs = {"standard": [{"peer": ["RidgeCV"]}]}

    def setup(self, peer: str, shape: str) -> None:
        require("MultiRidgeCV")

    @named("Default fit / peer, by rows x columns", "ratio")
    def track_ratio(self, peer: str, shape: str) -> Samples:
        X, y = regression(*map(int, shape.split("x")))
        return paired_ratio(partial(recipes.default, X, y), partial(PEERS[peer]().fit, X, y))


class Descent(Suite):
    """So small that the overhead of a step is most of its time."""

    def setup(self) -> None:
        require("MultiRidgeCV")
        self.X, self.y = load_diabetes(return_X_y=True)

    @named("300 Adam steps on the diabetes data")
    def time_diabetes(self) -> None:
        recipes.default(self.X, self.y, optimizer="adam", init=1.0, max_iter=300)


class _Sparse(Suite):
    def setup(self, *case: str) -> None:
        require("MultiRidgeCV", "store_covariance")  # before it, a sparse X was made dense
        self.X, self.y = sparse_regression(*map(int, case[-1].split("x")))
        self.fit = partial(recipes.default, self.X, self.y)


class Sparse(_Sparse):
    params = (SPARSE_SHAPES,)
    param_names = ("shape",)
    runs = {"standard": [{"shape": SPARSE_SHAPES[:2]}], "gate": [{"shape": SPARSE_SHAPES[:1]}]}

    @named("Default fit of a sparse X, by rows x columns", runs={"standard": runs["standard"]})
    def time_fit(self, shape: str) -> None:
        self.fit()

    @named("Extra memory of the default fit of a sparse X", "bytes")
    def track_memory(self, shape: str) -> float:
        return _memory(self.fit)


class SparseOverPeer(_Sparse):
    """The peer "dense" is our own fit of the dense copy."""

    params = (["RidgeCV", "dense"], SPARSE_SHAPES[:3])
    param_names = ("peer", "shape")
    runs = {"standard": [{"shape": SPARSE_SHAPES[:1]}]}

    def setup(self, *case: str) -> None:
        peer, shape = case
        if peer == "dense" and shape not in SPARSE_SHAPES[:2]:
            raise NotImplementedError("the dense fit would take tens of gigabytes")
        super().setup(shape)
        if peer == "dense":
            self.peer = partial(recipes.default, self.X.toarray(), self.y)
        else:
            self.peer = partial(PEERS[peer]().fit, self.X, self.y)

    @named("Time of a sparse fit / peer's", "ratio")
    def track_ratio(self, peer: str, shape: str) -> Samples:
        return paired_ratio(self.fit, self.peer, rounds=FEWEST_SAMPLES)

    @named("Memory of a sparse fit / peer's", "ratio")
    def track_memory_ratio(self, peer: str, shape: str) -> float:
        return _memory(self.fit) / _memory(self.peer)


def _memory(fit: Call) -> float:
    fit()  # so that what a library keeps between calls is not counted
    return probe(fit).memory
