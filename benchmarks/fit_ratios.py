"""The default fit's time over a peer's, taken side by side in one process. Lower is better."""

from functools import partial

import numpy as np
from sklearn.linear_model import LassoCV, RidgeCV

from .harness.measure import Samples, paired_ratio
from .suite import Suite, named, require
from .workloads import recipes
from .workloads.cases import regression

PEERS = {"RidgeCV": partial(RidgeCV, np.logspace(-3, 6, 100)), "LassoCV": LassoCV}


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
