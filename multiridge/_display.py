"""Plots of a fitted estimator, in the style of scikit-learn's displays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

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
    """The penalties by feature name, the smallest on top. `plot` sets `ax_`, `figure_`, `line_`."""

    def __init__(self, lambdas: ArrayLike, feature_names: Iterable[object]) -> None:
        self.lambdas, self.feature_names = lambdas, feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: MultiRidge | MultiRidgeCV,
        *,
        feature_names: Iterable[object] | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        check_is_fitted(estimator, "lambdas_")
        if feature_names is None:
            numbered = [f"x{column}" for column in range(estimator.n_features_in_)]
            feature_names = getattr(estimator, "feature_names_in_", numbered)
        return cls(estimator.lambdas_, feature_names).plot(ax, **options)

    def plot(self, ax: Axes | None = None, *, max_features: int = 30, **line_options: Any) -> Self:
        lambdas, names = np.asarray(self.lambdas), list(self.feature_names)
        if len(names) != len(lambdas):
            raise ValueError(f"feature_names has {len(names)} names for {len(lambdas)} features.")
        if max_features < 1:
            raise ValueError(f"max_features must be at least 1, not {max_features}.")
        shown = np.argsort(lambdas, kind="stable")[:max_features]
        self.ax_ = _axes(ax, height=1.2 + 0.22 * len(shown))
        self.figure_ = self.ax_.figure
        line_options = {"marker": "o", "linestyle": "none"} | line_options
        (self.line_,) = self.ax_.plot(lambdas[shown], range(len(shown)), **line_options)
        self.ax_.set_yticks(range(len(shown)), [str(names[j]) for j in shown], parse_math=False)
        if lambdas.min() > 0:
            self.ax_.set_xscale("log")
        else:  # linear near zero, so that unpenalised features have a place
            least = lambdas[lambdas > 0].min(initial=1)
            self.ax_.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        self.ax_.set(xlabel="Penalty λ", ylim=(len(shown) - 0.5, -0.5))
        self.ax_.grid(axis="y", alpha=0.3)
        if len(shown) < len(lambdas):
            self.ax_.set_title(f"The {len(shown)} least penalised of {len(lambdas)} features")
        return self
