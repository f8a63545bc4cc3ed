"""What solves problems on the core: the loss within the memory at hand, and the final fits."""

from collections.abc import Sequence

from .._core import Data, Loss, Splits
from .._data.memory import check_fits


def make_loss(data: Data, splits: Splits, gammas: Sequence[float] = (1.0,), mu: float = 0) -> Loss:
    loss = Loss(data, splits, gammas, mu)
    check_fits(loss.n_bytes, "cv on this X", "Use fewer splits, rows or columns.")
    return loss
