"""What an estimator asks of its training data, whether that is in memory or held by Dask."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .._core import Data, Device, Splits
from .columns.moments import Summary
from .scaling import Scaling
from .splitters import CV

if TYPE_CHECKING:
    import dask.array as da

BLOCKS_PER_FOLD = 8  # enough that two draws of folds hardly ever agree


class Observations(NamedTuple):
    """The rows of X that a fit reads: those with weight, and a frequency table's many times.

    Dask's rows are never listed, so for them only `within` is set.
    """

    origins: np.ndarray = np.empty(0, int)  # the row of X that each observation came from
    weights: np.ndarray = np.empty(0)
    groups: np.ndarray | None = None  # numbered from 0
    within: np.ndarray | None = None  # each target's variance within the cells of a merged table


# The data, its folds, and the rows that drawn folds keep together: the first fields of a `Task`.
Folded: TypeAlias = tuple[Data, int | Splits, np.ndarray | None]


class Options(Protocol):
    """An estimator. scikit-learn's validation also records the columns' count and names on it."""

    fit_intercept: bool
    standardize: bool
    device: Device


class Source(Protocol):
    summary: Summary
    scaling: Scaling
    dtype: np.dtype
    target_shape: tuple[int, ...]  # of one row of y

    def whole(self) -> Data: ...

    def split(
        self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState, keep_rows: bool
    ) -> tuple[Folded, Observations]:
        """Tall data is reduced to the sums of blocks of rows, unless `keep_rows` is set."""


def is_dask(value: object) -> TypeGuard[da.Array]:
    """Whether it is a Dask array, frame or series, or an xarray array over one."""
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(value)
