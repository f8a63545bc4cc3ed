"""The kinds of data. Each has its own columns and noise, and three columns may have an effect."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit
from sklearn.model_selection import TimeSeriesSplit

Rng = np.random.Generator
Draw = Callable[[Rng, int, int], np.ndarray]  # a table of this many rows and columns

N_TRUE = 3  # the first columns
_N_NEW = 2000
_GROUP_SIZE = 10
_SIMULATIONS = 400  # of the noise, which give the true standard errors to within 4%


@dataclass(frozen=True)
class Sample:
    """Training rows, and new ones of the same kind."""

    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    groups: np.ndarray | None
    X_new: np.ndarray
    y_new: np.ndarray


def _normal(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    return rng.standard_normal((n_rows, width))


def _grouped(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    shared = _normal(rng, n_rows // _GROUP_SIZE, width).repeat(_GROUP_SIZE, 0)
    return shared + 0.3 * _normal(rng, n_rows, width)


def _ordered(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    """An autoregression at 0.9, after a run-in."""
    return lfilter([1], [1, -0.9], _normal(rng, n_rows + 50, width), axis=0)[50:]


def _lognormal(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    return rng.lognormal(size=(n_rows, width)) - np.exp(0.5)


def _indicators(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    """Rare ones, after the columns that may have an effect."""
    rare = rng.random((n_rows, width - N_TRUE)) < 0.02
    return np.hstack([_normal(rng, n_rows, N_TRUE), rare])


def _levels(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    """One factor whose levels have Zipf's frequencies, after those columns."""
    chances = 1 / np.arange(1, width - N_TRUE + 1)
    return np.hstack(
        [_normal(rng, n_rows, N_TRUE), rng.multinomial(1, chances / chances.sum(), n_rows)]
    )


def _coins(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    return 1.0 * rng.integers(2, size=(n_rows, width))


def _shared_noise(rng: Rng, n_rows: int, width: int) -> np.ndarray:
    return _normal(rng, n_rows, width) + 0.5 * _normal(rng, n_rows, 1)


@dataclass(frozen=True)
class Kind:
    n_rows: int
    n_features: int
    columns: Draw = _normal
    noise: Draw = _normal
    n_targets: int = 1
    weights: Callable[[Rng, int], np.ndarray] | None = None
    options: Mapping[str, object] = field(default_factory=dict)  # of every estimator
    is_grouped: bool = False
    is_counted: bool = False  # y is rounded, and the rows come as a frequency table
    has_noise: bool = True
    has_units: bool = False  # from 1e-6 to 1e6, in both X and y

    def regression(self, seed: int, effects: str = "strong") -> Sample:
        """`effects` are "none", "strong" (as large as the noise), or "clear".

        A clear effect is four true standard errors of least squares.
        """
        rng = np.random.default_rng(seed)
        sample = self._with_noise(rng, self.n_targets)
        sizes = {"none": 0.0, "strong": sample.y_new.std() / sample.X_new[:, :N_TRUE].std()}
        coef = rng.choice([-1, 1], (N_TRUE, self.n_targets)) * sizes.get(effects, 1.0)
        if effects == "clear":
            coef *= 4 * self._standard_errors(rng, sample)
        keep = self.has_noise or effects == "none"
        y, y_new = (
            X[:, :N_TRUE] @ coef + keep * noise
            for X, noise in ((sample.X, sample.y), (sample.X_new, sample.y_new))
        )
        if self.is_counted:
            y, y_new = y.round(), y_new.round()
        units = np.logspace(-6, 6, self.n_targets) ** self.has_units
        shape = (-1,) if self.n_targets == 1 else (-1, self.n_targets)
        return self._as_given(sample, *((each * units).reshape(shape) for each in (y, y_new)))

    def classes(self, seed: int, effects: str = "strong") -> Sample:
        """Many targets become classes. Rows that are related share a part of their logits."""
        rng = np.random.default_rng(seed)
        width = min(self.n_targets, 5)
        sample = self._with_noise(rng, width)
        coef = rng.choice([-1, 1], (N_TRUE, width)) * (effects != "none")
        centre, spread = sample.X_new[:, :N_TRUE].mean(0), sample.X_new[:, :N_TRUE].std(0)

        def labels(X: np.ndarray, noise: np.ndarray) -> np.ndarray:
            logits = (X[:, :N_TRUE] - centre) / spread @ coef
            if not self.has_noise and effects != "none":
                return 1 * (logits[:, 0] > 0)
            logits += noise / sample.y_new.std()
            if width > 1:
                return (logits + rng.gumbel(size=logits.shape)).argmax(1)
            return 1 * (rng.random(len(X)) < expit(logits[:, 0]))

        y = labels(sample.X, sample.y)
        if np.bincount(y, minlength=2).min() < 3:  # fewer could not be cross-validated
            return self.classes(rng.integers(2**31).item(), effects)
        return self._as_given(sample, y, labels(sample.X_new, sample.y_new))

    def _with_noise(self, rng: Rng, width: int) -> Sample:
        X, X_new = (self.columns(rng, n, self.n_features) for n in (self.n_rows, _N_NEW))
        y, y_new = (self.noise(rng, n, width) for n in (self.n_rows, _N_NEW))
        weights = self.weights(rng, self.n_rows) if self.weights else None
        groups = np.arange(self.n_rows) // _GROUP_SIZE if self.is_grouped else None
        return Sample(X, y, weights, groups, X_new, y_new)

    def _standard_errors(self, rng: Rng, sample: Sample) -> np.ndarray:
        roots = np.sqrt(np.ones(self.n_rows) if sample.weights is None else sample.weights)[:, None]
        design = np.column_stack([sample.X, np.ones(self.n_rows)]) * roots
        noise = self.noise(rng, self.n_rows, _SIMULATIONS) * roots
        return np.linalg.lstsq(design, noise)[0][:N_TRUE].std(1, keepdims=True)

    def _as_given(self, sample: Sample, y: np.ndarray, y_new: np.ndarray) -> Sample:
        units = np.logspace(6, -6, self.n_features) ** self.has_units
        sample = replace(sample, X=sample.X * units, y=y, X_new=sample.X_new * units, y_new=y_new)
        if not self.is_counted:
            return sample
        table, counts = np.unique(np.column_stack([sample.X, y]), axis=0, return_counts=True)
        return replace(sample, X=table[:, :-1], y=table[:, -1].astype(y.dtype), weights=counts)


KINDS = {
    "plain": Kind(100, 20),
    "wide": Kind(100, 300),
    "no noise": Kind(100, 20, has_noise=False),
    "uneven weights": Kind(300, 30, weights=lambda rng, n: rng.lognormal(size=n)),
    "a few heavy rows": Kind(300, 30, weights=lambda rng, n: 1 + 19.0 * (rng.random(n) < 0.05)),
    "tall, uneven weights": Kind(10_000, 20, weights=lambda rng, n: rng.lognormal(size=n)),
    "counts": Kind(2000, 5, _coins, is_counted=True),
    "grouped": Kind(300, 30, _grouped, _grouped, is_grouped=True),
    "ordered": Kind(300, 30, _ordered, _ordered, options={"cv": TimeSeriesSplit(5)}),
    "rare levels": Kind(200, 100, _levels),
    "skew": Kind(200, 100, _indicators, _lognormal),
    "many targets": Kind(100, 20, noise=_shared_noise, n_targets=200),
    "mixed units": Kind(100, 20, n_targets=2, has_units=True),
    "few rows": Kind(10, 4),
    "no intercept": Kind(
        100, 20, lambda *size: _normal(*size) + 3, options={"fit_intercept": False}
    ),
}
