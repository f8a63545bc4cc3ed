"""Plots of a fitted estimator, in the style of scikit-learn's displays."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._estimators.by_group import columns_by_group
from ._input.covariates import read_covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from ._estimators import MultiRidgeCV
    from ._estimators.base import LinearModel

_MOST_FEATURES = 30  # whose names are still legible
_LONGEST_NAME = 60  # letters; a longer name loses its middle
_LETTER = 0.08  # inches
_NO_PENALTIES = "%(name)s has no penalties. Pass a fitted multiridge estimator, or its Pipeline."


def _last_step(estimator: LinearModel | Pipeline) -> LinearModel:
    return _last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _names_after_transformers(estimator: LinearModel | Pipeline) -> np.ndarray | None:
    """The names of the columns that reach a pipeline's last step, if its transformers give them."""
    names = None
    with suppress(AttributeError):
        while isinstance(estimator, Pipeline):
            names, estimator = estimator[:-1].get_feature_names_out(names), estimator[-1]
        return names
    return None


def _shortened(name: object) -> str:
    text, half = str(name), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


class _Display:
    line_: Line2D

    def _open(self, ax: Axes | None, width: float = 6, height: float = 4) -> Axes:
        """Note the axes to draw on: those given, or those of a new figure."""
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError("Plotting needs matplotlib: pip install matplotlib") from error
            _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        return ax


class LossHistoryDisplay(_Display):
    """The loss at each step of a fit. `plot` sets `ax_`, `figure_` and `line_`."""

    def __init__(self, history: np.ndarray) -> None:
        self.history = history

    @classmethod
    def from_estimator(
        cls, estimator: MultiRidgeCV | Pipeline, *, ax: Axes | None = None, **line_options: object
    ) -> Self:
        estimator = _last_step(estimator)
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
    """The most important features, with their penalties and effects.

    Penalties for each target are drawn as a map. An effect is how far one standard deviation of a
    feature moves the prediction. With no `effects`, the least penalised features are shown.

    `plot` sets `ax_`, `figure_`, and `line_` or, for a map, `image_`. Effects go on `effects_ax_`.
    """

    covariate: tuple[str, ArrayLike] | None = None  # a name, and a value per penalised feature
    effects: ArrayLike | None = None

    def __init__(
        self,
        lambdas: ArrayLike,
        feature_names: Iterable[object],
        effects: ArrayLike | None = None,
    ) -> None:
        self.lambdas, self.feature_names, self.effects = lambdas, feature_names, effects

    @classmethod
    def from_estimator(
        cls,
        estimator: LinearModel | Pipeline,
        *,
        feature_names: Iterable[Hashable] | None = None,
        ax: Axes | None = None,
        covariate: str | None = None,
        max_features: int = _MOST_FEATURES,
        **options: object,
    ) -> Self:
        model = _last_step(estimator)
        check_is_fitted(model, "lambdas_", msg=_NO_PENALTIES)
        lambdas, effects = model.lambdas_, model.feature_importances_
        if (
            model.coef_.size == effects.size
        ):  # with several targets or classes, there is no one sign
            effects = np.copysign(effects, model.coef_.ravel())
        if feature_names is None and lambdas.ndim == 2 and model._groups is not None:
            penalized = np.flatnonzero(lambdas[0])
            members = columns_by_group(model._groups[penalized])
            columns = [penalized[own] for own in members.values()]
            sizes = [np.linalg.norm(effects[own]) for own in columns]
            display = cls(lambdas[:, [own[0] for own in columns]], list(members), sizes)
        else:
            if feature_names is None and not model._columns:
                feature_names = _names_after_transformers(estimator)
            display = cls(lambdas, model._names(feature_names), effects)
        if covariate is not None:
            table = getattr(model, "feature_covariates", None)
            known = {} if table is None else read_covariates(table, lambdas > 0, model._columns)
            if covariate not in known:
                raise ValueError(f"{covariate=} is not among the feature_covariates, {[*known]}.")
            display.covariate = covariate, known[covariate]
        return display.plot(ax, max_features=max_features, **options)

    def plot(
        self, ax: Axes | None = None, *, max_features: int = _MOST_FEATURES, **line_options: object
    ) -> Self:
        lambdas, names = np.asarray(self.lambdas), np.array([*map(_shortened, self.feature_names)])
        if names.size != (count := lambdas.shape[-1]):
            raise ValueError(f"feature_names has {names.size} names for {count} features.")
        if max_features < 1:
            raise ValueError(f"max_features must be at least 1, not {max_features}.")
        if self.covariate:
            self._scatter(ax, *self.covariate, lambdas[lambdas > 0], line_options)
            return self
        if self.effects is None:
            ranks, kind = np.atleast_2d(lambdas).min(0), "least penalised"
        else:
            ranks, kind = -np.abs(self.effects), "most important"
        if ranks.shape != (count,):
            raise ValueError(f"effects has shape {ranks.shape}, for {count} features.")
        shown = ranks.argsort(kind="stable")[:max_features]
        if lambdas.ndim == 1:
            self._list(ax, lambdas[shown], names[shown], line_options)
            if self.effects is not None:
                self._bars(np.asarray(self.effects)[shown])
        else:
            shown.sort()
            self._map(ax, lambdas[:, shown], names[shown], line_options)
        if max_features < count:
            self.ax_.set_title(f"The {max_features} {kind} of {count}", x=0, ha="left")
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
        """The first is drawn at the top."""
        width = 6 + _LETTER * max(map(len, names))
        ax, places = self._open(ax, width, 1.2 + 0.22 * names.size), range(names.size)
        style = {"marker": "o", "linestyle": "none", "clip_on": False, **options}
        (self.line_,) = ax.plot(lambdas, places, **style)
        ax.set_yticks(places, names, parse_math=False)
        # The axis spans whole powers of ten, so that only those need labels.
        powers = np.log10(lambdas[(lambdas > 0) & np.isfinite(lambdas)].tolist() or [1])
        low, high = 10 ** np.floor(powers.min()), 10 ** np.floor(powers.max() + 1)
        if lambdas.all():
            ax.set_xscale("log")
        else:  # linear near zero, so that unpenalised features have a place
            ax.set_xscale("symlog", linthresh=low, linscale=1 + np.ptp(powers) / 3)
        ax.set(xlabel="Penalty λ", xlim=(low * lambdas.all(), high), ylim=(names.size - 0.5, -0.5))
        ax.locator_params(axis="x", numticks=5)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(axis="y", alpha=0.3)

    def _bars(self, effects: np.ndarray) -> None:
        """Beside the penalties, in a part of their room."""
        from mpl_toolkits.axes_grid1 import axes_size, make_axes_locatable

        divider = make_axes_locatable(self.ax_)
        ax = divider.append_axes("right", "150%", pad=0.4, sharey=self.ax_)
        divider.append_size("right", axes_size.Fixed(4 * _LETTER))  # for the last tick's label
        ax.barh(range(effects.size), effects, color=self.line_.get_color(), zorder=2)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_xlabel("Effect of one standard deviation")
        ax.tick_params(axis="y", labelleft=False)
        ax.locator_params(axis="x", nbins=4)
        ax.grid(axis="y", alpha=0.3)
        self.effects_ax_ = ax

    def _map(
        self, ax: Axes | None, lambdas: np.ndarray, names: np.ndarray, options: Mapping
    ) -> None:
        ax = self._open(ax, max(6, 2 + 0.2 * names.size), 3.5 + _LETTER * max(map(len, names)))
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
