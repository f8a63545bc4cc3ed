"""Checks of users' input. Each error names the argument and the cause."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from threading import RLock
from typing import TYPE_CHECKING, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix

from .._data.memory import check_fits

if TYPE_CHECKING:
    from pandas import DataFrame
    from torch import Tensor

# How pandas and Polars name the types of columns that hold categories, text or dates.
_NOT_NUMERIC = re.compile("categor|enum|dictionary|(large_)?str|date|timestamp|period", re.I)

# scikit-learn's validation swaps the process's warning filters and puts them back. Two threads in
# it at once would leave the wrong ones behind.
VALIDATION_LOCK = RLock()


def is_tensor(value: object) -> TypeGuard[Tensor]:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def from_tensor(value: ArrayLike) -> ArrayLike:
    if not is_tensor(value):
        return value
    half = value.is_floating_point() and value.element_size() < 4  # NumPy has no bfloat16
    return (value.float() if half else value).detach().cpu().numpy()


def check_tensors_agree(**arguments: object) -> None:
    """Those arguments that are tensors must be on one device, and their floats of one precision."""
    tensors = [(name, value) for name, value in arguments.items() if is_tensor(value)]
    _check_shared("device", {name: tensor.device for name, tensor in tensors})
    _check_shared(
        "precision", {name: _precision(t) for name, t in tensors if t.is_floating_point()}
    )


def _check_shared(kind: str, found: dict[str, object]) -> None:
    if len(set(found.values())) > 1:
        listing = ", ".join(f"{name} has {value}" for name, value in found.items())
        raise ValueError(f"Tensors must share one {kind}, but {listing}.")


def _precision(tensor: Tensor) -> object:
    """Autocast mixes half precision with float32, and then both are read as float32."""
    torch = sys.modules["torch"]
    is_cast = tensor.element_size() < 4 and torch.is_autocast_enabled(tensor.device.type)
    return torch.float32 if is_cast else tensor.dtype


def check_numeric_columns(table: object, name: str) -> None:
    """Refuse a frame's categories and text, which would pass for amounts if they look like them."""
    if not (hasattr(type(table), "dtypes") and hasattr(table, "columns")):
        return
    frame = cast("DataFrame", table)
    with VALIDATION_LOCK:  # pandas swaps the warning filters too
        dtypes = list(frame.dtypes)
    names = {dtype: str(dtype) for dtype in set(dtypes)}  # a wide frame has few types
    for column, dtype in zip(frame.columns, dtypes, strict=True):
        is_text = names[dtype] == "object" and str in map(type, np.ravel(frame[column]))
        if is_text or _NOT_NUMERIC.match(names[dtype]):
            raise not_numeric(name, column, dtype)


def not_numeric(name: str, column: object, dtype: object) -> ValueError:
    return ValueError(
        f"{name} must hold real numbers, but its column {column!r} has the type {dtype}. Encode "
        "categories with pandas.get_dummies or scikit-learn's OneHotEncoder, or convert the column "
        "to numbers if its values are amounts."
    )


def real_array(value: ArrayLike, name: str) -> np.ndarray:
    """`value` as a float32 array if it is one, and otherwise as float64."""
    if isinstance(value, sparray | spmatrix):
        check_memory(8 * math.prod(value.shape), name, value.shape)
        value = value.toarray()
    check_numeric_columns(value, name)
    try:
        array = np.asarray(from_tensor(value))
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"{array.dtype} holds text, dates or complex values")
        return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error


def check_finite(array: np.ndarray, name: str) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity. Remove or fill in those values.")


def check_length(shape: tuple[int, ...], count: int, name: str, unit: str = "columns") -> None:
    """Refuse any shape but that of one number, or of one for each of X's columns or rows."""
    if shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {shape}, but X has {count} {unit}. Pass one for each.")


def check_lambdas(value: ArrayLike, n_features: int) -> np.ndarray:
    """One finite number, or one for each column."""
    lambdas = real_array(value, "lambdas")
    check_length(lambdas.shape, n_features, "lambdas")
    check_finite(lambdas, "lambdas")
    return lambdas


def read_weights(sample_weight: ArrayLike | None, n_rows: int) -> np.ndarray:
    """A weight for each row, in float64 and on the user's scale."""
    weights = real_array(1.0 if sample_weight is None else sample_weight, "sample_weight")
    check_length(weights.shape, n_rows, "sample_weight", "rows")
    check_finite(weights, "sample_weight")
    if (weights < 0).any():
        raise ValueError("sample_weight has negative entries.")
    return np.full(n_rows, weights, float)


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> np.ndarray:
    """Row weights in float64, the largest being 1."""
    if sample_weight is None:
        return np.ones(n_rows)
    return over_largest(read_weights(sample_weight, n_rows))


def over_largest(weights: np.ndarray) -> np.ndarray:
    if largest := weights.max(initial=0):
        return weights / largest
    raise ValueError("sample_weight is all zero: at least one weight must be non-zero.")


def check_targets(shape: tuple[int, ...], n_rows: int) -> None:
    if shape[:1] != (n_rows,) or shape[2:]:
        raise ValueError(f"y has shape {shape}, but X has {n_rows} rows. Pass one per row of X.")


def check_gammas(gammas: ArrayLike) -> list[float]:
    if isinstance(gammas, tuple) and all(isinstance(each, float) for each in gammas):
        scales = list(map(float, gammas))  # NumPy would take longer than a small gradient does
    else:
        scales = np.atleast_1d(real_array(gammas, "gammas")).tolist()
    if scales and all(isinstance(each, float) and 0 < each * each < math.inf for each in scales):
        return scales
    raise ValueError(f"gammas must be one or more finite, non-zero numbers, not {gammas!r}.")


def check_number(value: object, name: str, *, allow_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) else math.nan
    if 0 < number < math.inf or (allow_zero and number == 0):
        return number
    bound = "0 or more" if allow_zero else "above 0"
    raise ValueError(f"{name} must be a finite number, {bound}, not {value!r}.")


def check_choice(value: object, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Choose from {', '.join(choices)}.")


def check_memory(n_bytes: float, name: str, shape: tuple[int, ...]) -> None:
    remedy = "Use fewer columns or rows, or pass tall data as a Dask array."
    check_fits(n_bytes, f"{name} of shape {shape}", remedy)


def check_flag(value: object, name: str) -> None:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


@contextmanager
def blame(name: str) -> Iterator[None]:
    """Name the argument in errors from code that does not know it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Invalid {name}: {error}") from error
