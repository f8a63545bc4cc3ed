"""Reads what the user knows of X's columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .checks import check_finite, from_tensor
from .labels import number_labels


def read_covariates(
    table: ArrayLike, penalized: np.ndarray, names: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Each covariate by name, as floats or as text, on the columns that `penalized` marks."""
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    cells = np.asarray(from_tensor(table), dtype=object)
    if cells.ndim not in (1, 2) or not cells.size:
        raise ValueError(f"feature_covariates has shape {cells.shape}. Pass a row per column of X.")
    index = getattr(table, "index", ()) if hasattr(table, "columns") else ()
    cells = cells.reshape(len(cells), -1)
    cells = cells[_rows(index, len(cells), penalized, names)]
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
            values = values.astype(str)
        covariates[str(title)] = values
    return covariates


def _rows(
    index: Collection[object], n_rows: int, penalized: np.ndarray, names: np.ndarray | None
) -> np.ndarray:
    """The row of each penalised column: by name if both sides have names, else by position."""
    if names is None or not any(isinstance(key, str) for key in index):
        if n_rows != len(penalized):
            found = f"{n_rows} rows, but X has {len(penalized)} columns"
            raise ValueError(f"feature_covariates has {found}. Pass a row per column of X.")
        return np.flatnonzero(penalized)
    counts, row_of = Counter(index), {key: row for row, key in enumerate(index)}
    for name in names[penalized]:
        if counts[name] != 1:
            found = f"{counts[name] or 'no'} rows for X's column {name!r}"
            raise ValueError(f"feature_covariates has {found}. Its index must name it once.")
    return np.array([row_of[name] for name in names[penalized]], int)


def one_hot(covariates: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The numeric covariates, and an indicator named "covariate=level" for each category."""
    terms: dict[str, np.ndarray] = {}
    for name, values in covariates.items():
        levels = () if values.dtype == float else np.unique(values)
        terms |= {f"{name}={level}": 1.0 * (values == level) for level in levels} or {name: values}
    return terms
