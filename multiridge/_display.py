"""Plots of a fitted estimator, in the style of scikit-learn's displays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._input.covariates import read_covariates
from ._input.labels import in_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from ._estimators import MultiRidge, MultiRidgeCV

_MOST_FEATURES = 30  # whose names are still legible


class _Display:
    line_: Line2D

    def _open(self, ax: Axes | None, height: float = 4.0) -> Axes:
        """Note the axes to draw on: those given, or those of a new figure."""
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
            _, ax = plt.subplots(figsize=(6, height), layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax


class LossHistoryDisplay(_Display):
    """The loss at each step of a fit. `plot` sets `ax_`, `figure_` and `line_`."""

    def __init__(self, history: np.ndarray) -> None:
        self.history = history

    @classmethod
    def from_estimator(
        cls, estimator: MultiRidgeCV, *, ax: Axes | None = None, **line_options: object
    ) -> Self:
        check_is_fitted(estimator, "history_", msg="%(name)s has no history: fit a MultiRidgeCV.")
        return cls(estimator.history_).plot(ax, **line_options)

    def plot(self, ax: Axes | None = None, **line_options: object) -> Self:
        ax = self._open(ax)
        style: dict = {"marker": ".", **line_options}
        (self.line_,) = ax.plot(range(1, len(self.history) + 1), self.history, **style)
        ax.set(xlabel="Step", ylabel="Cross-validation loss")
        ax.locator_params(axis="x", integer=True)
        return self


class PenaltyDisplay(_Display):
    """The penalties by feature name, against a covariate, or as a map with a row per target.

    `plot` sets `ax_`, `figure_`, and `line_` or, for a map, `image_`.
    """

    covariate: tuple[str, ArrayLike] | None = None  # a name, and a value per penalised feature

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
        max_features: int = _MOST_FEATURES,
        **options: object,
    ) -> Self:
        check_is_fitted(estimator, "lambdas_")
        lambdas, columns = estimator.lambdas_, estimator._columns
        if feature_names is None:
            numbered = [f"x{j}" for j in range(estimator.n_features_in_)]
            feature_names = getattr(estimator, "feature_names_in_", numbered)
            groups = getattr(estimator, "feature_groups", None)
            if lambdas.ndim == 2 and groups is not None:  # one penalised column stands for a group
                groups = np.asarray(in_order(groups, columns, "feature_groups"))
                column_of = {group: j for j, group in enumerate(groups) if lambdas[0, j]}
                lambdas, feature_names = lambdas[:, list(column_of.values())], list(column_of)
        display = cls(lambdas, feature_names)
        if covariate is not None:
            table = getattr(estimator, "feature_covariates", None)
            known = {} if table is None else read_covariates(table, lambdas > 0, columns)
            if covariate not in known:
                raise ValueError(f"{covariate=} is not among the feature_covariates, {[*known]}.")
            display.covariate = covariate, known[covariate]
        return display.plot(ax, max_features=max_features, **options)

    def plot(
        self, ax: Axes | None = None, *, max_features: int = _MOST_FEATURES, **line_options: object
    ) -> Self:
        lambdas, names = np.asarray(self.lambdas), np.array([str(n) for n in self.feature_names])
        if names.size != (count := lambdas.shape[-1]):
            raise ValueError(f"feature_names has {names.size} names for {count} features.")
        if max_features < 1:
            raise ValueError(f"max_features must be at least 1, not {max_features}.")
        if self.covariate:
            self._scatter(ax, *self.covariate, lambdas[lambdas > 0], line_options)
            return self
        shown = np.atleast_2d(lambdas).min(0).argsort(kind="stable")[:max_features]
        if lambdas.ndim == 1:
            self._list(ax, lambdas[shown], names[shown], line_options)
        else:
            shown.sort()
            self._map(ax, lambdas[:, shown], names[shown], line_options)
        if max_features < count:
            self.ax_.set_title(f"The {max_features} least penalised of {count} features")
        return self

    def _scatter(
        self, ax: Axes | None, name: str, values: ArrayLike, lambdas: np.ndarray, options: Mapping
    ) -> None:
        ax, style = self._open(ax), {"marker": ".", "linestyle": "none", **options}
        (self.line_,) = ax.plot(values, lambdas, **style)
        ax.set_xlabel(name, parse_math=False)
        ax.set(ylabel="Penalty λ", yscale="log")

    def _list(
        self, ax: Axes | None, lambdas: np.ndarray, names: np.ndarray, options: Mapping
    ) -> None:
        """`lambdas` are in ascending order, and the least is drawn at the top."""
        ax, places = self._open(ax, height=1.2 + 0.22 * names.size), range(names.size)
        style = {"marker": "o", "linestyle": "none", **options}
        (self.line_,) = ax.plot(lambdas, places, **style)
        ax.set_yticks(places, names, parse_math=False)
        if lambdas[0] > 0:
            ax.set_xscale("log")
        else:  # linear near zero, so that unpenalised features have a place
            least = lambdas[lambdas > 0].min(initial=1)
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        ax.set(xlabel="Penalty λ", ylim=(names.size - 0.5, -0.5))
        ax.grid(axis="y", alpha=0.3)

    def _map(
        self, ax: Axes | None, lambdas: np.ndarray, names: np.ndarray, options: Mapping
    ) -> None:
        ax = self._open(ax)
        norm = "log" if lambdas.any() else None  # unpenalised features stay blank
        style = {
            "cmap": "viridis_r",
            "aspect": "auto",
            "interpolation": "nearest",
            "norm": norm,
            **options,
        }
        self.image_ = ax.imshow(lambdas, **style)
        self.figure_.colorbar(self.image_, ax=ax, label="Penalty λ")
        ax.set_xticks(range(names.size), names, rotation=90, parse_math=False)
        ax.set_ylabel("Target")
        ax.locator_params(axis="y", integer=True)
