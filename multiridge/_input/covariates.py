"""Reads what the user knows of X's columns."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import compress, count, repeat
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._data.memory import check_fits
from .checks import check_finite, check_length, from_tensor
from .labels import Labels, number_labels, rows_by_label

_FEW_LEVELS = 20  # so few may each be a single column's, as in a small table
_NEARLY_ALL = 0.9  # levels for each column of X
_BYTES_PER_INDICATOR = 48  # for each column of X: the fit holds six copies at once


def read_covariates(
    table: ArrayLike, penalized: np.ndarray, columns: Labels
) -> dict[str, np.ndarray]:
    """Each covariate by name, as floats or as text, on the columns that `penalized` marks."""
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    cells = np.asarray(from_tensor(table), dtype=object)
    if cells.ndim not in (1, 2) or not cells.size:
        raise ValueError(f"feature_covariates has shape {cells.shape}. Pass a row per column of X.")
    rows = rows_by_label(table, columns, list(compress(columns, penalized)), "feature_covariates")
    if rows is None:
        check_length(cells.shape[:1], penalized.size, "feature_covariates")
    cells = np.atleast_2d(cells[penalized if rows is None else rows].T)  # a row for each covariate
    # NumPy turns numbers into text when it stacks them beside text.
    is_stacked = isinstance(table, np.ndarray) and table.dtype.kind in "US" and len(cells) > 1
    titles = getattr(table, "columns", (f"z{number}" for number in count()))
    dtypes = getattr(table, "dtypes", repeat(None))
    covariates = {}
    for title, dtype, values in zip(titles, dtypes, cells, strict=False):
        if (key := str(title)) in covariates:
            raise ValueError("feature_covariates has two columns of one name. Rename one.")
        if is_stacked:
            with suppress(ValueError):
                values = values.astype(float)
        name = f"Column {title!r} of feature_covariates"
        covariates[key] = _read_column(values, name, str(dtype) == "category")
    return covariates


def _read_column(values: np.ndarray, name: str, is_category: bool) -> np.ndarray:
    """Floats for a covariate that holds only numbers, and otherwise its levels as text."""
    if not is_category and all(isinstance(value, Real | np.bool_) for value in values):
        check_finite(numbers := values.astype(float), name)
        return numbers
    D = values.size
    n_levels = len(set(number_labels(values, D, name, "columns")))  # refuses missing ones
    if not (is_category or all(isinstance(value, str) for value in values)):
        raise ValueError(f"{name} must be all real numbers, all text, or a category.")
    # Each level becomes an indicator, and one that a single column has says nothing of others.
    if n_levels > max(_FEW_LEVELS, _NEARLY_ALL * D):
        raise ValueError(
            f"{name} has {n_levels:,} levels for {D:,} columns of X, so it looks like an "
            "identifier. Make it the index, drop it, or merge its levels."
        )
    check_fits(_BYTES_PER_INDICATOR * n_levels * D, name, "Merge its levels.")
    return values.astype(str)


def one_hot(covariates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The numeric covariates, and an indicator named "covariate=level" for each category."""
    terms: dict[str, np.ndarray] = {}
    for name, values in covariates.items():
        levels = () if values.dtype == float else np.unique(values)
        terms |= {f"{name}={level}": 1.0 * (values == level) for level in levels} or {name: values}
    return terms
