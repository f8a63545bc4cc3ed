"""Plots of a fitted estimator, in the style of scikit-learn's displays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._input.covariates import read_covariates
from ._input.labels import in_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._estimators import MultiRidge, MultiRidgeCV


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
    return plt.subplots(figsize=(6, height), layout="constrained")[1]


class LossHistoryDisplay:
    """The loss at each step of a fit. `plot` sets `ax_`, `figure_` and `line_`."""

    def __init__(self, history: np.ndarray) -> None:
        self.history = history

    @classmethod
    def from_estimator(
        cls, estimator: MultiRidgeCV, *, ax: Axes | None = None, **line_options: Any
    ) -> Self:
        check_is_fitted(estimator, "history_", msg="%(name)s has no history: fit a MultiRidgeCV.")
        return cls(estimator.history_).plot(ax, **line_options)

    def plot(self, ax: Axes | None = None, **line_options: Any) -> Self:
        self.ax_ = _axes(ax)
        self.figure_ = self.ax_.figure
        steps = np.arange(1, len(self.history) + 1)
        line_options.setdefault("marker", ".")
        (self.line_,) = self.ax_.plot(steps, self.history, **line_options)
        self.ax_.set(xlabel="Step", ylabel="Cross-validation loss")
        self.ax_.locator_params(axis="x", integer=True)
        return self


class PenaltyDisplay:
    """The penalties by feature name, against a covariate, or as a map with a row per target.

    `plot` sets `ax_`, `figure_`, and `line_` or, for a map, `image_`.
    """

    covariate: tuple[str, ArrayLike] | None = None  # a name, and a value per feature

    def __init__(self, lambdas: ArrayLike, feature_names: Iterable[object]) -> None:
        self.lambdas, self.feature_names = lambdas, feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: MultiRidge | MultiRidgeCV,
        *,
        feature_names: Iterable[object] | None = None,
        ax: Axes | None = None,
        covariate: str | None = None,
        **options: Any,
    ) -> Self:
        check_is_fitted(estimator, "lambdas_")
        lambdas, names = estimator.lambdas_, getattr(estimator, "feature_names_in_", None)
        labels = getattr(estimator, "_columns", [])
        groups = getattr(estimator, "feature_groups", None)
        if feature_names is None and lambdas.ndim == 2 and groups is not None:
            groups = np.asarray(in_order(groups, labels, "feature_groups"))
            columns = {group: j for j, group in enumerate(groups) if lambdas[0, j]}
            lambdas, feature_names = lambdas[:, list(columns.values())], list(columns)
        if feature_names is None:
            feature_names = [f"x{j}" for j in range(lambdas.shape[-1])] if names is None else names
        display = cls(lambdas, feature_names)
        if covariate is not None:
            table = getattr(estimator, "feature_covariates", None)
            known = {} if table is None else read_covariates(table, lambdas > 0, labels)
            if covariate not in known:
                raise ValueError(f"{covariate=} is not among the feature_covariates, {[*known]}.")
            display.covariate = covariate, known[covariate]
        return display.plot(ax, **options)

    def plot(self, ax: Axes | None = None, *, max_features: int = 30, **line_options: Any) -> Self:
        lambdas, names = np.asarray(self.lambdas), [str(name) for name in self.feature_names]
        if len(names) != (count := lambdas.shape[-1]):
            raise ValueError(f"feature_names has {len(names)} names for {count} features.")
        if max_features < 1:
            raise ValueError(f"max_features must be at least 1, not {max_features}.")
        shown = np.argsort(np.atleast_2d(lambdas).min(0), kind="stable")[:max_features]
        listed = lambdas.ndim == 1 and not self.covariate
        self.ax_ = _axes(ax, height=1.2 + 0.22 * len(shown)) if listed else _axes(ax)
        self.figure_ = self.ax_.figure
        dots: dict[str, Any] = {"marker": "o" if listed else ".", "linestyle": "none"}
        dots |= line_options
        if self.covariate:
            (self.line_,) = self.ax_.plot(self.covariate[1], lambdas[lambdas > 0], **dots)
            self.ax_.set_xlabel(self.covariate[0], parse_math=False)
            self.ax_.set(ylabel="Penalty λ", yscale="log")
            return self
        if listed:
            self._list(lambdas[shown], [names[j] for j in shown], dots)
        else:
            shown.sort()
            self._map(lambdas[:, shown], [names[j] for j in shown], line_options)
        if len(shown) < count:
            self.ax_.set_title(f"The {len(shown)} least penalised of {count} features")
        return self

    def _list(self, lambdas: np.ndarray, names: list[str], options: dict[str, Any]) -> None:
        (self.line_,) = self.ax_.plot(lambdas, range(len(names)), **options)
        self.ax_.set_yticks(range(len(names)), names, parse_math=False)
        if lambdas.min() > 0:
            self.ax_.set_xscale("log")
        else:  # linear near zero, so that unpenalised features have a place
            least = lambdas[lambdas > 0].min(initial=1)
            self.ax_.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        self.ax_.set(xlabel="Penalty λ", ylim=(len(names) - 0.5, -0.5))
        self.ax_.grid(axis="y", alpha=0.3)

    def _map(self, lambdas: np.ndarray, names: list[str], options: dict[str, Any]) -> None:
        style: dict[str, Any] = {"cmap": "viridis_r", "aspect": "auto", "interpolation": "nearest"}
        style["norm"] = "log" if lambdas.any() else None  # unpenalised features stay blank
        self.image_ = self.ax_.imshow(lambdas, **style | options)
        self.figure_.colorbar(self.image_, ax=self.ax_, label="Penalty λ")
        self.ax_.set_xticks(range(len(names)), names, rotation=90, parse_math=False)
        self.ax_.set_ylabel("Target")
        self.ax_.locator_params(axis="y", integer=True)
