"""Kinds of data on which a fit that learns its penalties is apt to fall far behind ridge."""

import numpy as np
import pytest
from scipy.stats import gmean
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from multiridge import MultiRidgeCV
from multiridge._tuning.spectral.learned import propagation

N_TEST = 500


def indicators(rng):
    X = 1.0 * (rng.random((100 + N_TEST, 500)) < 0.03)
    return X, X @ rng.normal(size=500) * 0.3


def rare_columns(rng):
    X, signal = indicators(rng)
    return X, signal + rng.lognormal(size=len(X))


def one_outlier(rng):
    X, signal = indicators(rng)
    y = signal + rng.normal(size=len(X))
    y[0] += 25
    return X, y


def word_counts(rng):
    """Words of Zipf's frequencies, in texts of unequal lengths."""
    counts = rng.poisson(np.outer(rng.lognormal(size=100 + N_TEST), 2 / np.arange(1, 601)))
    X = TfidfTransformer().fit_transform(counts).toarray()
    return X, X @ rng.normal(size=600) + rng.standard_t(3, len(X)) / 2


def rectified_columns(rng):
    hidden = rng.normal(size=(60 + N_TEST, 5))
    X = np.maximum(hidden @ rng.normal(size=(5, 600)) / 5**0.5 - rng.uniform(0.5, 3, 600), 0)
    return X, np.sin(hidden[:, 0]) + hidden[:, 1] + 0.3 * rng.normal(size=len(X))


def genes(rng):
    """Few rows, and very many noisy readings of a few pathways."""
    pathways = rng.normal(size=(50 + N_TEST, 10))
    X = pathways[:, np.arange(1000) % 10] + 2 * rng.normal(size=(len(pathways), 1000))
    return X, np.sign(pathways[:, 0] + pathways[:, 1])


def spectra(rng):
    """Overlapping peaks, whose tails give the columns very unequal kurtosis."""
    amounts = rng.lognormal(0, 0.5, (50 + N_TEST, 12))
    peaks = np.exp(-((np.linspace(0, 1, 200) - rng.random((12, 1))) ** 2) / 0.01)
    X = amounts @ peaks + 0.01 * rng.normal(size=(len(amounts), 200))
    return X, amounts[:, 0] + 0.1 * rng.normal(size=len(X))


def barely_enough_rows(rng):
    X = rng.normal(size=(21 + N_TEST, 20))
    return X, X @ rng.normal(size=20) + 0.001 * rng.normal(size=len(X))


def compare(draw, standardize, n_draws=5):
    """For each draw, our test error over ridge's, and `cv_error_` over our test error."""
    rows = []
    for seed in range(n_draws):
        X, y = draw(np.random.default_rng(seed))
        ridge = RidgeCV(np.logspace(-6, 7, 40))
        models = [
            MultiRidgeCV(standardize=standardize),
            make_pipeline(StandardScaler(with_std=standardize), ridge),
        ]
        predictions = [model.fit(X[:-N_TEST], y[:-N_TEST]).predict(X[-N_TEST:]) for model in models]
        ours, theirs = ((predictions - y[-N_TEST:]) ** 2).mean(1)
        rows.append((ours / theirs, models[0].cv_error_ / ours))
    return np.array(rows).T


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "draw", [rare_columns, one_outlier, word_counts, rectified_columns, genes, spectra]
)
def test_it_stays_near_ridge_and_knows_its_error(draw, standardize):
    ratios, estimates = compare(draw, standardize)
    assert gmean(ratios) < 1.05
    assert ratios.max() < 1.3
    assert np.median(estimates) > 0.5


def test_precise_data_with_one_row_to_spare_is_fitted():
    ratios, _ = compare(barely_enough_rows, True, 20)
    assert gmean(ratios) < 1.5


def test_many_targets_cost_the_rounds_no_more_than_the_rows_do(monkeypatch):
    """Decorrelating M targets must not make an M × M matrix, nor carry M of them along."""
    heights = set()
    matmul = propagation.matmul
    monkeypatch.setattr(
        propagation, "matmul", lambda a, b: heights.add(a.shape[-2]) or matmul(a, b)
    )
    rng = np.random.default_rng(0)
    MultiRidgeCV().fit(rng.normal(size=(20, 30)), rng.normal(size=(20, 500)))
    assert 1 < max(heights) <= 2 * 20


@pytest.mark.parametrize("flipped", [0, 0.02])
def test_rows_of_a_one_hot_table_are_ties_though_the_target_hardly_varies(flipped):
    rng = np.random.default_rng(0)
    levels = rng.integers(40, size=2200)
    X = np.eye(40)[levels]
    y = 1.0 * ((levels % 2 == 1) ^ (rng.random(len(levels)) < flipped))
    models = MultiRidgeCV(), RidgeCV(np.logspace(-3, 6, 100))
    ours, ridge = (1 - m.fit(X[:200], y[:200]).score(X[200:], y[200:]) for m in models)
    assert ours < 1.1 * ridge + 1e-6


def test_a_few_skewed_targets_with_groups_stay_near_ridge():
    logs = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = 1.0 * (rng.random((1150, 99)) < 0.02)
        Y = np.exp(X @ rng.normal(0, 0.5, (99, 4)) + rng.normal(size=(1150, 4)))
        ours = MultiRidgeCV(per_target=True, feature_groups=np.repeat(range(3), 33))
        ridge = RidgeCV(np.logspace(-3, 6, 100), alpha_per_target=True)
        models = ours, make_pipeline(StandardScaler(), ridge)
        errors = [
            ((m.fit(X[:150], Y[:150]).predict(X[150:]) - Y[150:]) ** 2).mean() for m in models
        ]
        logs.append(np.log(errors[0] / errors[1]))
    assert np.exp(np.mean(logs)) < 1.05
