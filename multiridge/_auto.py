"""The fit that needs no tuning: candidate penalties, blended on folds that they have not seen.

The candidates are one shared penalty, expectation propagation under each of its priors, and a
descent if one is asked for. Every fold makes its own from its training rows, so that its other rows
can tell what share each deserves. The result is the geometric mean, in those shares, of the
candidates made from all rows.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ._guard import Fold, RowCount, as_good_as_the_best, guard_folds, quietly, restricted, stack
from ._propagation import PRIORS, ROUNDS, propagate
from ._spectrum import Root, Spectrum, matmul
from ._task import Task, Tuned

Descent = Callable[[Task, np.ndarray], np.ndarray]  # from a task and a suggested start to λ

_ALPHAS = np.logspace(-11, 4, 151)  # shared penalties N λ², relative to X's sum of squares

_PRICE_OF_LEAVING = 0.25  # rows' worth of error that a full move from one penalty must save


class Proposal(NamedTuple):
    """What one training set suggests, and how that does on the rows held out from it."""

    shared: np.ndarray  # log λ of each shared penalty on offer
    deviances: np.ndarray  # of each shared penalty
    others: np.ndarray  # log λ of the other candidates; NaN for a column that the rows leave open
    shared_errors: np.ndarray
    round_errors: np.ndarray  # (rounds, priors)

    def candidates(self, allowed: np.ndarray) -> np.ndarray:
        """log λ, (C, D): the likeliest of the allowed shared penalties, and then the others."""
        shared = self.shared[allowed][self.deviances[allowed].argmin()]
        others = np.where(np.isnan(self.others), shared, self.others)
        return np.vstack([np.full(others.shape[1], shared), others])


class Candidates:
    def __init__(
        self,
        task: Task,
        max_iter: int = ROUNDS,
        descent: Descent | None = None,
        verbose: bool = False,
    ) -> None:
        self.task, self._rounds, self._descent = task, min(max_iter, ROUNDS), descent
        data, self._count = task.data, RowCount(task.data)
        size = float(data.backend.to_numpy(data.mean_squares)[task.penalized].sum()) or 1.0
        self._alphas = _ALPHAS * size * self._count(data.weights)

        self.folds = guard_folds(task)
        with quietly():
            folds = tqdm(self.folds, desc="auto") if verbose else self.folds
            proposals = [self._propose(fold.train, fold.held_out) for fold in folds]
        self.n_held_out = self._count(sum(fold.valid for fold in self.folds))
        # The marginal likelihood is the steadier judge, but only folds notice when it is misled.
        errors = np.array([proposal.shared_errors for proposal in proposals])
        allowed = as_good_as_the_best(errors, self.n_held_out)
        self.of_folds = [proposal.candidates(allowed) for proposal in proposals]
        self.of_all = self._propose(data.weights, None).candidates(allowed)
        self.history = np.mean([proposal.round_errors for proposal in proposals], 0).min(1) / 2

    def _propose(self, train: np.ndarray, held_out: Root | None) -> Proposal:
        task, alphas = self.task, self._alphas
        spectrum = Spectrum(task.data, train, task.penalized, self._count(train))
        shared, deviances = np.log(alphas / spectrum.n_rows) / 2, spectrum.deviances(alphas)
        held_out = None if held_out is None else spectrum.reduce(held_out)
        shared_errors = spectrum.ridge_errors(alphas, held_out) if held_out else 0 * alphas
        round_errors = np.full((self._rounds, len(PRIORS)), shared_errors[0])
        of_groups = np.full((len(PRIORS), task.labels.max() + 1), np.nan)
        if spectrum.live.any():
            labels, late = task.labels[spectrum.live], []
            rounds = propagate(spectrum, alphas[deviances.argmin()], labels)
            for index, (coef, log_lambdas) in enumerate(islice(rounds, self._rounds)):
                if held_out:
                    round_errors[index] = held_out.error(coef)
                if index >= 3 * self._rounds // 4:  # a mean, in case the rounds have not settled
                    late.append(log_lambdas)
            of_groups[:, labels] = np.mean(late, 0)
        others = of_groups[:, task.labels]
        if self._descent:
            start = np.exp(np.nan_to_num(others[0], nan=shared[deviances.argmin()]))
            inner = restricted(task, train) if held_out else task
            end = self._descent(inner, start * task.penalized) if inner else start
            others = np.vstack([others, np.log(np.clip(end, 1e-12, 1e12))])
        return Proposal(shared, deviances, others, shared_errors, round_errors)

    def lambdas(self, log_lambdas: np.ndarray) -> np.ndarray:
        return np.exp(log_lambdas) * self.task.penalized

    def blend(self, chosen: slice | list[int] = slice(None)) -> Tuned:
        """The best mix of the chosen candidates, and its error on rows that it has not seen."""
        of_folds = [candidates[chosen] for candidates in self.of_folds]
        products = np.array(list(map(self._products, self.folds, of_folds)))

        def mix(products: np.ndarray, candidates: np.ndarray) -> np.ndarray:
            shares = stack(products.sum(0), _PRICE_OF_LEAVING / self.n_held_out)
            return self.lambdas((shares[:, None] * candidates).sum(0))

        # The shares are tuned too, so a fold is scored with those that the other folds choose.
        errors = []
        for k, fold in enumerate(self.folds):
            others = np.delete(products, k, 0) if len(products) > 1 else products
            errors.append(fold.held_out.error(fold.fit([mix(others, of_folds[k])])))
        return Tuned(mix(products, self.of_all[chosen]), self.history, float(np.mean(errors)))

    def _products(self, fold: Fold, candidates: np.ndarray) -> np.ndarray:
        """The mean products of the candidates' held-out residuals, (C, C)."""
        residuals = fold.held_out.residuals(fold.fit(self.lambdas(candidates)))
        flat = residuals.reshape(len(candidates), -1)
        return matmul(flat, flat.T) + fold.held_out.leftover
