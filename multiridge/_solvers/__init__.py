"""The loss and its gradient, and the forms that solve each split's ridge problem."""

from .choice import make_loss
from .loss import Loss

__all__ = ["Loss", "make_loss"]
