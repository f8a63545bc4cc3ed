"""The choice among the forms, by counting their operations."""

from collections.abc import Sequence

from .._data import Data, EachRow, Rows, Splits
from .downdate import Downdate, like_folds
from .dual import Dual
from .leave_one_out import LeaveOneOut
from .loss import Loss, SplitLoss, loss_terms
from .primal import Primal

_SMALLEST_DOWNDATE = 100  # below this, its extra calls cost more than its operations save
_PLAINLY_TALL = 4  # rows per column, from which a narrow X is not worth the counting


def make_loss(
    data: Data,
    splits: Splits | EachRow,
    gammas: Sequence[float] = (1.0,),
    mu: float = 0.0,
    once: bool = False,
) -> Loss:
    """`once` says that the splits serve only one λ."""
    terms = loss_terms(gammas, mu, len(splits))
    loss: Loss
    if isinstance(splits, EachRow):
        loss = LeaveOneOut(data, splits, terms)
    else:
        loss = cheaper_form(data, splits, once)(data, splits, terms)
    loss.form_for = cheaper_form
    return loss


def cheaper_form(data: Data, splits: Splits, once: bool = False) -> type[SplitLoss]:
    """The form that needs the fewest operations."""
    if not isinstance(data, Rows):
        return Primal
    n_rows, D = data.X.shape
    if D < _SMALLEST_DOWNDATE and n_rows // _PLAINLY_TALL > D:
        return Primal
    n_train, N = splits.training_counts()
    K = len(splits)
    gram, kernel = N * D**2, N**2 * D
    primal_factors = K * _factoring(D)
    dual_factors = sum(map(_factoring, n_train))
    wide = min(n_train) < D and kernel + dual_factors < gram + primal_factors
    order = min(N, D)
    if order >= _SMALLEST_DOWNDATE and splits.is_partition() and (D > N or not wide):
        # Beyond the product that all forms need: what depends on λ, and a Gram that is not reused.
        direct = dual_factors if wide else primal_factors + once * gram
        whole = _factoring(order) + (_factoring(N) if D > N else gram)
        blocks = N * (N // K) * order + K * _factoring(N // K)
        if len(like_folds(splits)) * whole + blocks < direct:
            return Downdate
    return Dual if wide else Primal


def _factoring(size: int) -> float:
    return 2 * size**3 / 3  # a factorisation's operations run at half the speed of a product's
