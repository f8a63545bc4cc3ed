"""Our estimator as it is measured: with no settings, and with the paper's hand-tuned ones."""

from typing import Any

import numpy as np

import multiridge

LPV_GAMMAS = (0.5, 1.0, 2.0)
LPV_MU = 0.01 / 480


def default(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    return multiridge.MultiRidgeCV(random_state=0, **options).fit(X, y)


def features_recipe(X: np.ndarray, y: np.ndarray) -> Any:
    """The settings of the paper's first example."""
    return default(X, y, optimizer="gd", init=1.0, learning_rate=350, lr_decay=0.999, max_iter=300)


def lpv_recipe(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """The settings of the third example. Its step suits standardised X, and y in its own units."""
    descent = {"optimizer": "gd", "init": "lasso", "learning_rate": 1.0, "max_iter": 200}
    safeguards = {"gammas": LPV_GAMMAS, "mu": LPV_MU}
    return default(X, y, standardize=False, **(descent | safeguards | options))
