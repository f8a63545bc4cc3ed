"""Opens the pickles of earlier releases, which lack later arguments and name private classes.

Each such class is read as a bare record. The public object that holds it then turns that into the
arrays and plain values that it keeps today.
"""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Self

import numpy as np

from ._core import Splits


class Record:
    """An old object, of which only the attributes are kept."""


class Fields(tuple):
    """An old named tuple, or the arguments of an old back end."""

    def __new__(cls, *fields: object) -> Self:
        return super().__new__(cls, fields)


_OLD_CLASSES: dict[str, dict[str, type]] = {
    "_data.blocks": {"Blocks": Record},
    "_data.rows": {"Rows": Record},
    "_data.splits": {"Splits": Record, "EachRow": Record, "RowSet": Fields},
    "_data.statistics": {"Statistics": Fields},
    "_estimators.error_bars": {"ErrorBars": Record},
    "_linalg.scipy_backend": {"ScipyBackend": Fields},
    "_linalg.torch_backend": {"TorchBackend": Fields},
}

# The defaults of the arguments that `MultiRidgeCV` got after its first release.
_LATER_ARGUMENTS = {
    "per_target": False,
    "feature_covariates": None,
    "store_covariance": False,
    "store_cv_results": False,
}


def register_old_classes() -> None:
    """Put them where pickle looks. `Scaling` and `SparseMatrix` are still in their old places."""
    for name, classes in _OLD_CLASSES.items():
        name = f"{__package__}.{name}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(classes)


def objective_state(state: dict) -> dict:
    """That of a `CVObjective`. Its old rows are centred, which changes no answer."""
    if "_data" not in state:
        return state
    rows = vars(state["_data"])
    _, device = (*rows["backend"], None)[:2]
    X = getattr(rows["X"], "entries", rows["X"])[:, : state["_n_features"]]
    if state["_tensor"] is None and device is not None:  # it answered in NumPy
        X = X.numpy(force=True)
    X, Y = state.get("_given") or (X, rows["Y"])
    kept = {name: state[name] for name in ("_gammas", "_mu", "_fit_intercept")}
    splits = _splits(vars(state["_splits"]), np.array(rows["weights"]))
    device = "torch-cpu" if str(device) == "cpu" else device
    return dict(kept, _X=X, _Y=Y, _weights=splits.weights, _device=device, _splits=vars(splits))


def _splits(old: dict, weights: np.ndarray) -> Splits:
    """An old set held each row once, with a weight that counted its repeats."""
    if "valid" not in old:
        return Splits.of_each_row(weights)
    numbers = np.arange(len(weights))

    def listing(rows: np.ndarray | slice, own: np.ndarray) -> np.ndarray:
        return numbers[rows].repeat(np.rint(own / weights[rows]).astype(int))

    used = np.flatnonzero(old["weights"])
    whole = listing(used, old["weights"][used])
    valids = [listing(*valid) for valid in old["valid"]]
    pairs = (
        (listing(*train) if train else whole[~np.isin(whole, valid)], valid)
        for train, valid in zip(old["listed"], valids, strict=True)
    )
    return Splits.from_pairs(weights, pairs)


def estimator_state(state: dict) -> dict:
    """That of a `MultiRidgeCV`, with any error bars as `error_bars.Spread`."""
    state = _LATER_ARGUMENTS | state
    if not isinstance(state.get("_error_bars"), Record):
        return state
    bars = {name[1:]: value for name, value in vars(state["_error_bars"]).items()}
    old = vars(bars["data"])
    if "sums" in old:
        (xx,), (yx,), _, weight = old["sums"]
        data = {"sums": np.block([[xx, yx.T], [weight, 0 * yx]])[None]}
    else:
        X = old["X"]
        data = {"X": getattr(X, "__dict__", X), "weights": old["weights"]}
    return state | {"_error_bars": dict(bars, scaling=vars(bars["scaling"]), data=data)}
