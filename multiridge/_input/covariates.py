"""Reads what the user knows of X's columns."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .._data.memory import check_fits
from .checks import check_finite, from_tensor
from .labels import Labels, index_of, names_columns, number_labels, rows_by_label

_FEW_LEVELS = 20  # so few may each be a single column's, as in a small table
_NEARLY_ALL = 0.9  # levels for each column of X
_DESIGN_COPIES = 6  # of the indicators, that the fit holds at once


def read_covariates(
    table: ArrayLike, penalized: np.ndarray, columns: Labels
) -> dict[str, np.ndarray]:
    """Each covariate by name, as floats or as text, on the columns that `penalized` marks."""
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    cells = np.asarray(from_tensor(table), dtype=object)
    if cells.ndim not in (1, 2) or not cells.size:
        raise ValueError(f"feature_covariates has shape {cells.shape}. Pass a row per column of X.")
    cells = cells.reshape(len(cells), -1)
    cells = cells[_rows(index_of(table), len(cells), penalized, columns)]
    if isinstance(table, np.ndarray) and table.dtype.kind in "US" and cells.shape[1] > 1:
        _restore_numbers(cells)
    titles = getattr(table, "columns", [f"z{number}" for number in range(cells.shape[1])])
    if len(set(titles)) < len(titles):
        raise ValueError("feature_covariates has two columns of one name. Rename one.")
    covariates = {}
    dtypes = getattr(table, "dtypes", [None] * len(titles))
    for title, dtype, values in zip(titles, dtypes, cells.T, strict=True):
        name = f"Column {title!r} of feature_covariates"
        if str(dtype) != "category" and all(isinstance(value, Real | np.bool_) for value in values):
            check_finite(values := values.astype(float), name)
        else:
            number_labels(values, len(values), name, "columns")  # refuses missing ones
            is_text = all(isinstance(value, str) for value in values)
            if str(dtype) != "category" and not is_text:  # such as numbers with an "NA", or dates
                raise ValueError(f"{name} must be all real numbers, all text, or a category.")
            _check_levels(values := values.astype(str), name)
        covariates[str(title)] = values
    return covariates


def _check_levels(values: np.ndarray, name: str) -> None:
    """Each level becomes an indicator, and one that a single column has says nothing of others."""
    n_levels = len(set(values))
    if n_levels > max(_FEW_LEVELS, _NEARLY_ALL * len(values)):
        raise ValueError(
            f"{name} has {n_levels:,} levels for {len(values):,} columns of X, so it looks like an "
            "identifier. Make it the index, drop it, or merge its levels."
        )
    check_fits(8 * _DESIGN_COPIES * n_levels * len(values), name, "Merge its levels.")


def _rows(index: Labels, n_rows: int, penalized: np.ndarray, columns: Labels) -> list[int]:
    """The row of each penalised column: by label if both sides have them, else by position."""
    if names_columns(index, columns):
        return rows_by_label(index, list(compress(columns, penalized)), "feature_covariates")
    if n_rows != len(penalized):
        found = f"{n_rows} rows, but X has {len(penalized)} columns"
        raise ValueError(f"feature_covariates has {found}. Pass a row per column of X.")
    return np.flatnonzero(penalized).tolist()


def _restore_numbers(cells: np.ndarray) -> None:
    """In place. NumPy turns numbers into text when it stacks them beside text."""
    for values in cells.T:
        with suppress(ValueError):
            values[:] = values.astype(float)


def one_hot(covariates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The numeric covariates, and an indicator named "covariate=level" for each category."""
    terms: dict[str, np.ndarray] = {}
    for name, values in covariates.items():
        levels = () if values.dtype == float else np.unique(values)
        terms |= {f"{name}={level}": 1.0 * (values == level) for level in levels} or {name: values}
    return terms
