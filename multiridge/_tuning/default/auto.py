"""The fit that needs no tuning: candidate penalties, blended on folds that they have not seen.

The candidates are one shared penalty, expectation propagation under each of its priors, and a
descent if one is asked for. Every fold makes its own from its training rows, so that its other rows
can tell what share each deserves. The result is the geometric mean, in those shares, of the
candidates made from all rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ..task import Task, Tuned
from .guard import Fold, RowCount, guard_folds, held_out_deviances, restricted, stack
from .propagation import PRIORS, ROUNDS, Round, propagate
from .spectrum import Root, Spectrum, row_products

Descent = Callable[[Task, np.ndarray], np.ndarray]  # from a task and a suggested start to λ

_ALPHAS = np.logspace(-11, 4, 151)  # shared penalties N λ², relative to X's sum of squares

_WIDEST_RANGE = 30  # of the columns' sizes, which differ only if they are not standardised
_PRICE_OF_LEAVING = 0.25  # rows' worth of error that a full move from one penalty must save
_CHANCE = 2**0.5  # over √N: the standard deviation of the log of a mean of N squares


class Proposal(NamedTuple):
    """What one training set suggests, and how that does on the rows held out from it."""

    n_rows: float
    shared: np.ndarray  # log λ of each shared penalty on offer
    deviances: np.ndarray  # of each shared penalty
    others: np.ndarray  # log λ of the other candidates; NaN for a column that the rows leave open
    promise: np.ndarray  # (priors,): log of the forecast error over the shared penalty's
    shared_errors: np.ndarray
    round_errors: np.ndarray  # (rounds, priors)

    def candidates(self, verdict: np.ndarray) -> np.ndarray:
        """log λ, (C, D): the shared penalty that likelihood and folds prefer, then the others."""
        shared = self.shared[(self.deviances + verdict).argmin()]
        others = np.where(np.isnan(self.others), shared, self.others)
        return np.vstack([np.full(others.shape[1], shared), others])


class Candidates:
    """Penalties from all rows, and what the folds say of the ways in which they were made."""

    def __init__(
        self,
        task: Task,
        max_iter: int = ROUNDS,
        descent: Descent | None = None,
        verbose: bool = False,
    ) -> None:
        task, self._units = _evened(task)
        data, self._count = task.data, RowCount(task.data)
        self._task = task = self._count.keeping_repeats_together(task)
        self._rounds, self._descent = min(max_iter, ROUNDS), descent
        size = float(data.backend.to_numpy(data.mean_squares)[task.penalized].sum()) or 1.0
        self._alphas = _ALPHAS * size * self._count(data.weights)

        self._folds = guard_folds(task)
        self._n_held_out = self._count(np.sum([fold.valid for fold in self._folds], 0))
        folds = tqdm(self._folds, desc="auto") if verbose else self._folds
        proposals = [self._propose(fold.train, fold.held_out) for fold in folds]
        whole = self._propose(data.weights, None)

        errors = np.array([proposal.shared_errors for proposal in proposals])
        verdict = held_out_deviances(errors, int(whole.deviances.argmin()), self._n_held_out)
        self._of_folds = [proposal.candidates(verdict) for proposal in proposals]
        self._of_all = whole.candidates(verdict)
        self._products = np.array(list(map(self._residual_products, self._folds, self._of_folds)))
        self._history = np.mean([proposal.round_errors for proposal in proposals], 0).min(1) / 2

        # With barely enough rows to find the zeros, propagation misses a fold's held-out rows far
        # more than one penalty does. Its residuals are credited with what chance cannot explain.
        gain = np.mean([proposal.promise for proposal in proposals], 0) - whole.promise
        beyond_chance = (gain - _CHANCE / whole.n_rows**0.5).clip(min=0)
        self._credit = np.ones(len(self._of_all))
        self._credit[1 : 1 + len(PRIORS)] = np.exp(-beyond_chance / 2)

    def blend(self, chosen: slice | list[int] = slice(None), credit: bool = True) -> np.ndarray:
        """λ for all rows. The arguments leave ingredients out, to measure what they earn."""
        products = self._products * (np.outer(self._credit, self._credit) if credit else 1)
        return self._units * self._mix(products[:, chosen][:, :, chosen], self._of_all[chosen])

    def tuned(self) -> Tuned:
        errors, products = [], self._products
        for k, (fold, candidates) in enumerate(zip(self._folds, self._of_folds, strict=True)):
            # The shares are tuned too, so a fold is scored with those that the others choose.
            others = np.delete(products, k, 0) if len(products) > 1 else products
            errors.append(fold.held_out.error(fold.fit([self._mix(others, candidates)])))
        return Tuned(self.blend(), self._history, float(np.mean(errors)))

    def _mix(self, products: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        shares = stack(products.sum(0), _PRICE_OF_LEAVING / self._n_held_out)
        return np.exp((shares[:, None] * candidates).sum(0)) * self._task.penalized

    def _residual_products(self, fold: Fold, candidates: np.ndarray) -> np.ndarray:
        residuals = fold.held_out.residuals(fold.fit(np.exp(candidates) * self._task.penalized))
        flat = residuals.reshape(len(candidates), -1)
        return row_products(flat) + fold.held_out.leftover

    def _propose(self, train: np.ndarray, held_out: Root | None) -> Proposal:
        task, alphas, n_rows = self._task, self._alphas, self._count(train)
        spectrum = Spectrum(task.data, train, task.penalized, n_rows)
        shared, deviances = np.log(alphas / n_rows) / 2, spectrum.deviances(alphas)
        held_out = spectrum.reduce(held_out) if held_out else None
        errors = spectrum.ridge_errors(alphas, held_out) if held_out else np.zeros_like(alphas)

        of_groups = np.full((len(PRIORS), task.labels.max() + 1), np.nan)
        promise, history = np.zeros(len(PRIORS)), np.full((self._rounds, len(PRIORS)), errors[0])
        if spectrum.live.any():
            labels = task.labels[spectrum.live]
            rounds = islice(propagate(spectrum, alphas[deviances.argmin()], labels), self._rounds)
            of_groups[:, labels], promise, history = _summarise(rounds, held_out)
        others = of_groups[:, task.labels]

        if self._descent:
            start = np.exp(np.nan_to_num(others[0], nan=shared[deviances.argmin()]))
            inner = restricted(task, train) if held_out else task
            end = self._descent(inner, start * task.penalized) if inner else start
            others = np.vstack([others, np.log(np.clip(end, 1e-12, 1e12))])
        return Proposal(n_rows, shared, deviances, others, promise, errors, history)


def _evened(task: Task) -> tuple[Task, np.ndarray]:
    """The task with any column that would drown the smallest one shrunk, and by how much."""
    sizes = task.column_sizes()
    units = (sizes / (_WIDEST_RANGE * sizes[sizes > 0].min(initial=np.inf))).clip(min=1)
    if (units > 1).any():
        task = replace(task, data=task.data.rescaled(task.data.backend.asarray(1 / units)))
    return task, units


def _summarise(rounds: Iterable[Round], held_out: Root | None) -> tuple[np.ndarray, ...]:
    """Each prior's log λ, its promise, and its held-out error after each round."""
    rows = [
        (r.log_lambdas, r.log_forecast, held_out.error(r.coef) if held_out else 0) for r in rounds
    ]
    log_lambdas, forecasts, errors = map(np.array, zip(*rows, strict=True))
    late = slice(3 * len(rows) // 4, None)  # a mean, in case the rounds have not settled
    return log_lambdas[late].mean(0), forecasts[late].mean(0) - forecasts[0], errors
