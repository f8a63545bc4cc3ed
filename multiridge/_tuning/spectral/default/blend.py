"""The fit that needs no settings: candidate penalties, stacked on rows that they have not seen.

The candidates are ridge regression, expectation propagation, and a descent if one is asked for.
The result is their geometric mean, in the shares that predict the unseen rows best.
"""

from functools import partial
from itertools import combinations

import numpy as np
from tqdm.auto import tqdm

from ...._data import Rows
from ...._solvers.refit import fit_coef
from ...task import Task, Tuned
from .candidates import Candidates, propose
from .folds import MOST_FOLDS, Descent, keeping_together, restricted, subset, weight_share
from .propagation import MOST_ROUNDS
from .sample import Sample, find_copies, matmul
from .spectrum import TINY, Spectrum

_WIDEST_RANGE = 30  # of the columns' sizes, which differ only if they are not standardised
# Where N is near D, a weak penalty's error rests on a few squares, ν, and may be tiny by chance.
# Its log is raised by this over ν. Below 4, the occasional fit is ten times too bad.
CAUTION = 6
_PULL = 8  # toward even shares, in rows' worth of error: on few rows, averaging beats choosing
_LAMBDA_RANGE = (1e-12, 1e12)  # a descent may end on zero, which has no logarithm
_BATCH_ENTRIES = 2**17  # bounds the memory of the residuals that are held at once


def default_fit(
    task: Task,
    max_iter: int = MOST_ROUNDS,
    descent: Descent | None = None,
    verbose: bool = False,
    pulls: np.ndarray | None = None,
) -> Tuned:
    """Tune with rows of equal x taken as copies or as ties, and in doubt both ways.

    `pulls` gives each candidate its own. Without evidence, the shares go as 1 / `pulls`.
    """
    blend = partial(_blend, task, max_iter, descent, verbose, _PULL if pulls is None else pulls)
    copies, share = find_copies(task.data)
    if share in (0, 1):
        return blend(copies if share else None)
    one, other = blend(copies), blend(None)
    error = share * one.error + (1 - share) * other.error
    return Tuned(one.lambdas**share * other.lambdas ** (1 - share), one.history, error)


def _blend(
    task: Task,
    max_iter: int,
    descent: Descent | None,
    verbose: bool,
    pulls: np.ndarray | float,
    copies: np.ndarray | None,
) -> Tuned:
    data, scales = task.data, column_scales(task)
    no_folds = task.has_independent_rows and not descent  # a descent has no closed form
    read = Sample.of if no_folds else Sample.reduced
    task = keeping_together(task, copies)

    def on_fold(train: np.ndarray, valid: np.ndarray) -> tuple[Candidates, float]:
        sample, held_out = read(data, train, copies), read(data, valid)
        spectrum = Spectrum(sample, scales)
        unseen = spectrum.reduce(held_out, sample.Y), weight_share(data, train)
        found = propose(spectrum, sample.Y, task.labels, max_iter, unseen)
        if descent:
            lambdas = _descend(descent, restricted(task, train), found, task.penalized)
            coef = fit_coef(subset(data, train), lambdas).astype(float)
            found.residuals.append(held_out.residuals(coef))
        return found, weight_share(data, valid)

    folds = () if no_folds else task.draw().merged(MOST_FOLDS)
    trials = [on_fold(*fold) for fold in (tqdm(folds, "folds") if verbose and folds else folds)]
    sample = read(data, data.weights, copies)
    spectrum = Spectrum(sample, scales)
    whole = propose(spectrum, sample.Y, task.labels, max_iter, None, verbose)
    if descent:
        lambdas = _descend(descent, task, whole, task.penalized)
        whole.log_lambdas.append(np.log(lambdas.clip(*_LAMBDA_RANGE)))

    found, weights = zip(*(trials or [(whole, 1.0)]), strict=True)
    n_unseen = sample.size * min(sum(weights), 1)
    errors = np.average([_ridge_errors(each, spectrum.variances) for each in found], 0, weights)
    log_errors = np.log(errors + TINY) + CAUTION / spectrum.error_freedom()
    variance = spectrum.best_variance(n_unseen * log_errors)
    products = np.average([each.residual_products(variance) for each in found], 0, weights)
    shares = stack(products, pulls / n_unseen)

    ridge = -np.log(variance * (scales + ~task.penalized) ** 2) / 2
    logs = np.array([ridge, *np.where(np.isnan(whole.log_lambdas), ridge, whole.log_lambdas)])
    n_rounds = max(len(each.history) for each in found)
    histories = [
        each.history + each.history[-1:] * (n_rounds - len(each.history)) for each in found
    ]
    history, error = np.average(histories, 0, weights) / 2, float(shares @ products @ shares)
    return Tuned(np.exp(matmul(shares, logs)) * task.penalized, history, error)


def _descend(
    descent: Descent, task: Task | None, found: Candidates, penalized: np.ndarray
) -> np.ndarray:
    start = np.exp(np.nan_to_num(found.log_lambdas[0])) * penalized
    return descent(task, start) if task else start


def _ridge_errors(found: Candidates, variances: np.ndarray) -> np.ndarray:
    size = max(_BATCH_ENTRIES // found.residuals[0].size, 1)
    batches = (variances[start : start + size, None] for start in range(0, len(variances), size))
    return np.concatenate([(found.unseen.of_ridge(batch) ** 2).sum((1, 2)) for batch in batches])


def column_scales(task: Task) -> np.ndarray:
    """Each coefficient's prior standard deviation, up to one factor; zero for a free one."""
    return even_scales(task) / np.sqrt(_kurtosis(task))


def even_scales(task: Task) -> np.ndarray:
    """One for each penalised column, but less for one that would drown the smallest."""
    sizes = task.column_sizes().astype(float)
    excess = sizes / (_WIDEST_RANGE * sizes[sizes > 0].min(initial=np.inf))
    return task.penalized / excess.clip(min=1)


def _kurtosis(task: Task) -> np.ndarray:
    """Each group's mean. A column with heavy tails owes its variance to a few rows."""
    data = task.data
    if not isinstance(data, Rows):
        return np.ones(data.n_columns)
    norms = np.sqrt(data.backend.to_numpy(data.mean_squares))
    squares = data.backend.to_numpy(data.X) / (norms + (norms == 0))
    squares *= squares
    each = np.einsum("i,ij,ij->j", data.weights / data.weights.sum(), squares, squares)
    means = np.bincount(task.labels, each) / np.bincount(task.labels, norms > 0).clip(min=1)
    return means.clip(min=1)[task.labels]


def stack(products: np.ndarray, pull: np.ndarray | float) -> np.ndarray:
    """The shares a ≥ 0, summing to 1, that minimise a' P a / min P_cc + pull · ‖a‖².

    P holds the products of the candidates' unseen residuals (Breiman, 1996). The candidates are so
    few that every subset of them can be solved for.
    """
    size, errors = len(products), products.diagonal()
    costs = products / (errors.min() + 1e-14 * errors.max() + TINY) + pull * np.eye(size)
    best = np.zeros(size)
    for kept in (list(c) for n in range(size) for c in combinations(range(size), n + 1)):
        shares = np.zeros(size)
        shares[kept] = np.linalg.solve(costs[np.ix_(kept, kept)], np.ones(len(kept)))
        if shares.min() >= 0 and shares.sum() > best.sum():  # the cost is 1 over this sum
            best = shares
    return best / best.sum()
