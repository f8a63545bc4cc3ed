"""Training rows with the unpenalised columns regressed out, which leaves a penalised problem."""

from functools import cached_property

import numpy as np

from ..._core import Implicit, as_index, formed
from ..._data.sparse import plus_product
from ..._solvers.svd import thin_svd
from ..task import Task
from .sample import HOST, Sample, matmul

_COLLINEAR = 1e-12  # the share of a column that float32 leaves of one that the others explain
_COLUMNS_PER_REPEAT = 10  # a group gets full credit if one in this many has a second row


class Groups:
    """Columns that share a penalty."""

    def __init__(self, labels: np.ndarray) -> None:
        _, self.codes, self.sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self._order = labels.argsort()
        self._starts = self.sizes.cumsum() - self.sizes
        self.trivial = len(self.sizes) == len(labels)

    def means(self, values: np.ndarray) -> np.ndarray:
        """From a value for each column, along the last axis, to one for each group."""
        if self.trivial:
            return values
        return np.add.reduceat(values.take(self._order, -1), self._starts, -1) / self.sizes

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value for each group back to one for each column."""
        return values if self.trivial else values.take(self.codes, -1)

    def pool(self, values: np.ndarray) -> np.ndarray:
        """Each column's value replaced by its group's mean."""
        return self.spread(self.means(values))


class Partialled:
    """The rows less their projection on the free columns, which are those with no penalty.

    By the Frisch-Waugh-Lovell theorem, the penalised coefficients are the same on these rows. `X`
    holds only the `live` columns: the penalised ones that the free ones do not explain.
    """

    def __init__(self, sample: Sample, task: Task) -> None:
        squares = HOST.column_dots(sample.X, sample.X)
        self._free = ~task.penalized & (squares > 0)
        norms = np.sqrt(squares[self._free])
        left, sizes, right = thin_svd(formed(sample.X[:, self._free]) / norms)
        seen = sizes**2 > _COLLINEAR
        self.basis = left[:, seen]  # (n, F), of the free columns
        self._to_basis = right[seen].T / sizes[seen] / norms[:, None]
        self._slopes = matmul(self.basis.T, sample.X)

        remaining = squares - HOST.column_dots(self._slopes, self._slopes)
        self.live = task.penalized & (remaining > _COLLINEAR * squares)
        columns = as_index(np.flatnonzero(self.live))  # mostly a slice, which saves a copy of X
        self.X = plus_product(sample.X[:, columns], self.basis, -self._slopes[:, columns])
        if self.X.shape[1] < len(self.X):  # its singular vectors are as large
            self.X = formed(self.X)
        self.squares = remaining[self.live]
        self._labels = task.labels
        self.groups = Groups(task.labels[self.live])
        # A column that rests on one row fits that row's noise, and no other row can expose it.
        # Nor can a group of such columns, as an identifier's indicators are. So the evidence is in
        # the rows that a column rests on beyond its first.
        repeats = self.groups.pool(sample.size / task.kurtosis[self.live].clip(min=1) - 1)
        sizes = self.groups.spread(self.groups.sizes.clip(max=_COLUMNS_PER_REPEAT))
        self.credit = (repeats * sizes).clip(0, 1)
        self.has_rows = sample.size <= len(sample.counts)  # and not a square root of more
        self.counts = sample.counts
        self.weights = sample.weights
        self.size = sample.size
        self.share = sample.share

    @cached_property
    def gram(self) -> np.ndarray:
        """X'X."""
        return HOST.gram(self.X.T)

    def to_all(self, values: np.ndarray) -> np.ndarray:
        """From (B, live columns) to (B, D), by group. A group with no live column gets the mean."""
        of_labels = values.mean(1, keepdims=True).repeat(self._labels.max() + 1, 1)
        of_labels[:, self._labels[self.live]] = values
        return of_labels[:, self._labels]

    def of_targets(self, Y: np.ndarray) -> np.ndarray:
        """The (..., n) targets, less their projection on the free columns."""
        return Y - matmul(matmul(Y, self.basis), self.basis.T)

    def without_free(self, X: np.ndarray) -> np.ndarray:
        """The live columns of other rows, less what the free columns predict of them."""
        coordinates = matmul(X[..., self._free], self._to_basis)
        return (X - matmul(coordinates, self._slopes))[..., self.live]

    def with_free(self, coef: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """Every column's coefficients, (M, D), from those of the live columns."""
        full = np.zeros((len(coef), len(self.live)))
        full[:, self.live] = coef
        left = matmul(Y, self.basis) - matmul(full, self._slopes.T)
        full[:, self._free] = matmul(left, self._to_basis.T)
        return full

    def of_held_out(self, held_out: Sample, Y: np.ndarray) -> Sample:
        """Other rows, less what the free columns predict of them when fitted to X and to Y."""
        coordinates = matmul(formed(held_out.X[:, self._free]), self._to_basis)
        X = plus_product(held_out.X, -coordinates, self._slopes)[:, self.live]
        return held_out._replace(
            X=X if isinstance(self.X, Implicit) else formed(X),
            Y=held_out.Y - matmul(matmul(Y, self.basis), coordinates.T),
        )
