"""The choice among the forms, by counting their operations."""

from typing import cast

from .._data import Data, Rows, Splits
from .downdate import Downdate, like_folds
from .dual import Dual
from .interface import Form, WholeForm
from .primal import Primal
from .refined import RefinedDual, can_refine

_SMALLEST_DOWNDATE = 100  # below this, its extra calls cost more than its operations save


def cheaper_form(data: Data, splits: Splits, once: bool = False) -> Form:
    """The form that needs the fewest operations. `once` says that the splits serve only one λ."""
    D = data.n_columns
    if not isinstance(data, Rows) or min(_SMALLEST_DOWNDATE, len(data.X) // 4) > D:
        return Primal(data, splits)
    n_train, N = splits.training_counts()
    K = len(splits)
    primal, dual = N * D**2 + K * _factoring(D), N**2 * D + sum(map(_factoring, n_train))
    wide = min(n_train) < D and dual < primal
    if min(N, D) >= _SMALLEST_DOWNDATE and splits.is_partition():
        size, n_valid = min(N, D), N // K
        # Beyond the product that all forms need: what depends on λ, and a Gram that is not reused.
        direct = dual - N**2 * D if wide else primal - (not once) * N * D**2
        blocks = _factoring(N) if D > N else N * D**2
        each = _factoring(size) + blocks
        downdate = len(like_folds(splits)) * each + N * n_valid * size + K * _factoring(n_valid)
        if downdate < direct and (D > N or not wide):
            return Downdate(data, splits, whole_form)
    if not wide:
        return Primal(data, splits)
    return (RefinedDual if can_refine(data, splits, N) else Dual)(data, splits)


def whole_form(data: Data) -> WholeForm:
    """One split that trains on every row."""
    whole = Splits.whole(data.weights)
    return cast(WholeForm, cheaper_form(data, whole))  # neither a downdate nor refined


def _factoring(size: int) -> float:
    return 2 * size**3 / 3  # a factorisation's operations run at half the speed of a product's
