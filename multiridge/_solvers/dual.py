"""The N×N form, for wide data: one kernel serves every split and every γ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

from .._data import Rows, Splits
from .._linalg import Array, Triangular
from .held_out import HeldOutRows, share_table
from .kernel import Kernel, KernelRidge, noise
from .loss import Solution, SplitLoss, Term

_BATCH_ENTRIES = 2**25  # bounds the memory of the factors that are held at once


class Dual(SplitLoss):
    data: Rows

    def __init__(self, data: Rows, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        train = [splits.train(k) for k in range(len(splits))]
        self._n_train = max(len(weights) for _, weights in train)
        tables = *share_table(train, data.n_rows), *share_table(splits.valid, data.n_rows)
        rows, self.shares, *valid = data.backend.place(tables)
        self.X, self.Y = data.X[rows], data.Y[rows]
        self.valid = HeldOutRows(data, *valid)

    def solutions(self, penalties: Array) -> Iterator[Solution]:
        kernel = Kernel(self.data, self.X, penalties, self._n_train)
        for term, batch in product(self.terms, self._batches()):
            ridge = KernelRidge(kernel, self._factor(kernel, term.scale, batch), term.scale)
            self.mended |= ridge.mended
            coef, _ = ridge.fit(self.Y.T)
            loss, slope = self.valid.score(coef, batch)
            slope *= term.scale * term.weight
            if term.mu:
                slope += term.mu * penalties * coef
            yield Solution(term, term.weight * loss, coef, ridge.solve(slope))

    def _batches(self) -> list[slice]:
        per_split = len(self.X) ** 2 + self.Y.shape[1] * self.data.n_columns
        size = max(1, _BATCH_ENTRIES // per_split)
        return [slice(k, k + size) for k in range(0, len(self.shares), size)]

    def _factor(self, kernel: Kernel, scale: float, batch: slice) -> Triangular:
        backend, shares = self.data.backend, self.shares[batch]
        if len(self.shares) == 1:  # it trains on all of the kernel's rows
            return backend.cholesky(kernel.matrix[None], noise(shares, scale))
        return backend.sub_cholesky(kernel.matrix, noise(shares, scale), shares > 0)
