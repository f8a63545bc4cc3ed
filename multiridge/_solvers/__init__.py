"""The loss and its gradient, and the forms that solve each split's ridge problem."""

from collections.abc import Sequence

from .._data import Data, EachRow, Rows, Splits
from .leave_one_out import LeaveOneOutLoss
from .loss import SplitLoss

Loss = SplitLoss | LeaveOneOutLoss


def make_loss(
    data: Data,
    splits: Splits | EachRow,
    gammas: Sequence[float] = (1.0,),
    mu: float = 0.0,
    once: bool = False,
) -> Loss:
    if isinstance(splits, Splits):
        return SplitLoss(data, splits, gammas, mu, once)
    assert isinstance(data, Rows)
    return LeaveOneOutLoss(data, splits, gammas, mu)
