"""Shares a likely column's probability with the columns that could take its place.

Propagation credits one of several correlated columns, and then judges it as if the others were
known to have no effect. So column j's part is put back into the residuals, and every column k is
scored on them, as in SuSiE (Wang et al., 2020). With the D of `evidence.py`, Q = X'DX, the sites'
means m and the residuals' products s = X'r, the score is t_jk = s_k + Q_jk m_j, and

    odds of k in place of j = exp((t_jk² / Q_kk − t_jj² / Q_jj) / 2σ²)

Exact copies do not compete. They are one feature, as the two indicators of a binary factor are.
"""

import numpy as np

from ...._core import formed
from ...._core.dual import batches
from ..learned.propagation import Propagation
from ..sample import HOST, TINY, matmul

_LIKELY = 0.5
_CORRELATED = 0.5  # a weaker correlation is chance, for which propagation has allowed already
_COPY = 1 - 1e-9  # a correlation
_MOST_PAIRS = 2**19  # of columns that are held at once
_LARGEST_LOG_ODDS = 30


def shared(
    run: Propagation, b: int, p: np.ndarray, z_squared: np.ndarray, is_alone: np.ndarray
) -> np.ndarray:
    """Problem b's probabilities `p` of the live columns, once they are shared.

    `z_squared` is t_jj² / (Q_jj σ²), corrected for uneven noise and summed over the targets.
    Only the columns in the mask `is_alone` give or take.
    """
    X, last = run.spectrum.X, run.last
    roots = np.sqrt(last.cavity.variance[b] + last.sites.variance[b])  # 1 / √Q_kk
    # In these units Q holds correlations. Both arrays are (mixtures of the targets, D).
    units = np.sqrt(run.mixtures.precisions)[:, None] / roots
    means, cavities = last.sites.mean[b] * units, last.cavity.mean[b] * units
    products = cavities - means
    of_means, of_cavities, of_products = (
        HOST.column_dots(a, a) for a in (means, cavities, products)
    )

    kept, gained = p.copy(), np.zeros_like(p)
    for some in batches(np.flatnonzero(is_alone & (p > _LIKELY)), len(p), _MOST_PAIRS):
        Q = matmul(formed(X[:, some]).T * last.unexplained[b] * roots[some, None], X) * roots
        np.put_along_axis(Q, some[:, None], 0, 1)
        competes = is_alone & (abs(Q) > _CORRELATED) & (abs(Q) < _COPY)
        if not competes.any():
            continue
        crossed = matmul(means[:, some].T, products)
        squares = of_products + Q * (2 * crossed + Q * of_means[some, None])
        log_odds = (squares / (of_cavities[some, None] + TINY) - 1) * z_squared[some, None] / 2
        odds = np.exp(log_odds.clip(max=_LARGEST_LOG_ODDS)) * competes
        kept[some] /= 1 + odds.sum(1)
        gained += matmul(kept[some], odds)
    return kept + (1 - p) * gained
