"""The scikit-learn estimators. Pickles of the first releases look for their classes here."""

from .classifier import MultiRidgeClassifierCV
from .ridge import MultiRidge
from .ridge_cv import MultiRidgeCV

__all__ = ["MultiRidge", "MultiRidgeCV", "MultiRidgeClassifierCV"]
