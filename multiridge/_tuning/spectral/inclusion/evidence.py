"""From one run of propagation to probabilities that hold under uneven noise.

With D = (I + w XX')⁻¹ and a = D x_j, the noise e enters column j's estimate as a'e. Propagation
takes its variance to be ‖a‖² times the mean of e². The sandwich estimate is Σ (a_u'e_u)², over
units u that are independent of each other. Their ratio is the excess, by which z² is divided.
"""

import numpy as np
from scipy.sparse import csr_array

from ...._core import Data, Rows, Sums, formed
from ...._data.sparse import panels, rows_mixed
from ..learned.prior import ScaleMixture, variance_grid
from ..learned.propagation import Gaussian, Propagation
from ..sample import HOST, TINY, features_on_host, matmul, on_host
from ..spectrum import ROUND_OFF, Targets
from .dependence import Dependence
from .substitutes import shared

MOST_UNITS = 64  # where rows are pooled into units: more would hardly steady the excess

_NOTABLE = 2.5  # a smaller z² gives no high probability, and so needs no excess
_MOST_TARGETS = 32  # whose residuals stand for those of all the targets of a problem
_SMALLEST_RATIO = 0.3  # of signal to noise, on the prior's grid
_LARGEST_RATIO = 20  # at the least
_EM_STEPS = 15
_HARDLY_SHRUNK = 0.999  # the share of its estimate that a strong column keeps


def probabilities(
    run: Propagation,
    data: Data,
    penalized: np.ndarray,
    units: np.ndarray | None = None,
    y_units: np.ndarray | float = 1,
) -> np.ndarray:
    """(B, D): 1 for a free column, and 0 for one that the free columns explain.

    `data` are the rows that the run was given, and `units` labels those that may be related.
    The run's targets are those of `data` over `y_units`, (M, 1).
    """
    rows, n_problems = run.spectrum.rows, len(run.Y)
    dependence = Dependence(run)
    each = [
        RidgeAboutSites(run, b, y_units).normal_squares(data, units, dependence.estimates(b))
        for b in range(n_problems)
    ]
    by_column, n_targets = np.array([own for own, _ in each]), each[0][1]
    squares = rows.groups.means(by_column)
    prior = ScaleMixture(n_problems, rows.groups.sizes, n_targets, run.spectrum.path.counts.sum())
    grid = variance_grid(_SMALLEST_RATIO, squares.max(1, keepdims=True, initial=_LARGEST_RATIO))
    found = np.ones((n_problems, 1)) * ~penalized
    # A group stands or falls as a whole, and so do dependent columns.
    is_alone = (rows.groups.spread(rows.groups.sizes) == 1) & ~dependence.is_doubtful
    for b, p in enumerate(rows.groups.spread(prior.inclusion(squares, grid, _EM_STEPS))):
        found[b, rows.live] = shared(run, b, p, n_targets * by_column[b], is_alone[b])
    return found.clip(0, 1)


class RidgeAboutSites:
    """Ridge about the last sites of one problem. It is held for the mixtures of the targets."""

    def __init__(self, run: Propagation, b: int, y_units: np.ndarray | float) -> None:
        self._spectrum = run.spectrum
        rotated, outside, presence = (each[b] for each in run.targets)
        leftover = np.vecdot(outside, outside)
        sizes = np.vecdot(rotated, rotated) + leftover
        active = np.flatnonzero(sizes >= ROUND_OFF * sizes.max())  # a constant target says nothing
        self._axes = run.mixtures.axes[active]
        self._sites, self._cavity = (
            Gaussian(each.mean[b], each.variance[b]) for each in (run.last.sites, run.last.cavity)
        )
        self._d = run.last.unexplained[b]
        residuals = matmul(self._axes, run.last.residuals[b])
        floor = (leftover + ROUND_OFF * sizes)[active] + TINY
        if not run.spectrum.rows.groups.trivial:
            floor += self._largest_bias(run.last.kept[b]) * run.spectrum.rows.size
        self._misfits = np.vecdot(residuals, residuals) + floor

        self._some = some = slice(None, None, len(active) // _MOST_TARGETS + 1)
        self._residuals = residuals[some]
        self._targets = Targets(rotated[active[some]], outside[active[some]], presence)
        self._Y = run.Y[b, active[some]]
        self._y_units = np.broadcast_to(y_units, (len(sizes), 1))[active[some]]
        # Either one problem has all of the data's targets, or each has one.
        self._columns_of_y = active[some] + b

    def _largest_bias(self, kept: np.ndarray) -> np.ndarray:
        """For each target, the most that shrinking a strong column leaves in its residuals.

        On noiseless data they hold nothing else, and that column's neighbours would explain them.
        Single columns lose to it in `substitutes.py`. For groups it counts as noise instead.
        """
        strong, (means, variances) = kept > _HARDLY_SHRUNK, self._cavity
        biases = matmul(self._axes, means[:, strong] * (1 - kept[strong]))
        return (biases**2 / variances[strong]).max(1, initial=0)

    def normal_squares(
        self, data: Data, units: np.ndarray | None, estimates: Gaussian
    ) -> tuple[np.ndarray, float]:
        """Each column's mean z² over the targets, and how many independent ones those are worth."""
        spectrum, (means, variances) = self._spectrum, estimates
        # Each target counts in units of its own noise.
        mixing = matmul(self._axes.T / self._misfits, self._axes) / len(self._axes)
        squares = HOST.column_dots(matmul(mixing, means), means).clip(min=0)
        squares *= spectrum.rows.credit * spectrum.path.freedom(self._d) / variances
        notable = np.flatnonzero(squares > _NOTABLE)
        sizes = np.sqrt(self._misfits[self._some, None])
        if units is None and spectrum.rows.has_rows:
            one_minus_h = spectrum.one_minus_leverage(self._d)
            draws = spectrum.leave_one_out(self._targets, self._residuals, one_minus_h) / sizes
            noise = np.linalg.norm(draws, axis=0)[:, None]
            rotated = spectrum.U * (noise / (np.linalg.norm(noise) + TINY))
            n_units = spectrum.rows.size
        else:
            scores = self._unit_scores(data, units) / sizes
            draws, n_units = np.hstack(scores), len(scores)
            # U'e is (U'X) X'e over the eigenvalues.
            rotated = matmul(np.vstack(scores) * spectrum.scales, spectrum.X.T)
            rotated /= np.where(spectrum.values, spectrum.values, np.inf) * len(sizes) ** 0.5
        excess = self._excess(notable, rotated)
        squares[notable] /= excess
        # The degrees of freedom of the noise, and then Satterthwaite's for its sum with the excess.
        freedom = np.full(len(squares), spectrum.path.n_squares(self._d))
        added = (excess - 1) ** 2 / max(n_units - 1, 1)
        freedom[notable] = excess**2 / (1 / freedom[notable] + added)
        # Wallace's approximation of the normal deviate that is as rare as Student's t.
        normal = (freedom - 0.5) * np.log1p(squares / freedom)
        return normal, _independent_targets(draws, len(self._axes))

    def _excess(self, columns: np.ndarray, rotated: np.ndarray) -> np.ndarray:
        """N Σ_u (a_u'e_u)² / ‖a‖² for each of these columns, or 1 if that is more.

        `rotated` has a row U'e_u for each unit u, of residuals e whose squares total 1.
        """
        X, d = self._spectrum.X[:, columns], self._d
        rotated *= d
        ratios = np.empty(len(columns))
        for (some, ae), (_, x) in zip(panels(X, rotated), panels(X), strict=True):
            ratios[some] = HOST.column_dots(ae, ae) / (HOST.column_dots(x, x, d * d) + TINY)
        return (ratios * self._spectrum.rows.size).clip(min=1)

    def _unit_scores(self, data: Data, units: np.ndarray | None) -> np.ndarray:
        """X'e over each unit's rows, or over each block's, for the residuals e of some targets."""
        rows, (mean, variance) = self._spectrum.rows, self._sites
        live = matmul(self._axes[self._some], mean)
        live += variance * matmul(self._residuals, self._spectrum.X)
        coef, own = rows.with_free(live * self._spectrum.scales, self._Y), self._columns_of_y
        if not isinstance(data, Rows):
            # Scaling the coefficients in place of the targets leaves the sums as they are.
            sums, fit = Sums(on_host(data, data.sums.table)).of_targets(own), coef * self._y_units
            scores = np.array(
                [sums[k].products_of_errors(HOST, fit) for k in range(len(sums.table))]
            )
            return rows.without_free(-scores / (self._y_units * sums.weight.sum()))
        X, numbers = features_on_host(data), np.arange(data.n_rows)
        errors = on_host(data, data.Y[:, own]).T / self._y_units - matmul(coef, X.T)
        errors *= data.weights / data.weights.sum()
        places = (numbers if units is None else units) % MOST_UNITS, numbers
        by_target = [formed(rows_mixed(X, csr_array((each, places)))) for each in errors]
        return rows.without_free(np.stack(by_target, 1))


def _independent_targets(draws: np.ndarray, n_targets: int) -> float:
    """M over the sum of a target's squared correlations, judged from some targets' noise."""
    if len(draws) == 1:
        return 1.0
    draws = draws / (np.linalg.norm(draws, axis=1, keepdims=True) + TINY)
    pairs = len(draws) * (len(draws) - 1)
    mean = max((matmul(draws, draws.T) ** 2).sum() - len(draws), 0) / pairs
    return n_targets / (1 + (n_targets - 1) * mean)
