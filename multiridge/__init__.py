"""Ridge regression with one penalty per feature (Maroni, Cannelli and Piga, 2023)."""

from ._estimators import MultiRidge, MultiRidgeCV
from ._objective import CVObjective

__all__ = ["CVObjective", "MultiRidge", "MultiRidgeCV"]
