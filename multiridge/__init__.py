"""Ridge regression with one penalty per feature (Maroni, Cannelli and Piga, 2023)."""

from . import _unpickle
from ._display import LossHistoryDisplay, PenaltyDisplay
from ._estimators import MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV
from ._objective import CVObjective

__all__ = [
    "CVObjective",
    "LossHistoryDisplay",
    "MultiRidge",
    "MultiRidgeCV",
    "MultiRidgeClassifierCV",
    "PenaltyDisplay",
]

_unpickle.register_old_classes()
