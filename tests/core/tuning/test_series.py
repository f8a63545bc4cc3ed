"""Inclusion probabilities of rows that are in order: series, lags of y, and sorted tables."""

from operator import itemgetter

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.preprocessing import PolynomialFeatures

from multiridge import MultiRidgeCV


def system(seed, noise):
    """27 candidate terms of a series, and the series."""
    rng = np.random.default_rng(seed)
    u, y = rng.normal(size=400), np.zeros(400)
    for t in range(2, 400):
        y[t] = 0.6 * y[t - 1] + (0.8 - 0.2 * y[t - 2]) * u[t - 1] + noise * rng.normal()
    lags = pd.DataFrame({"y": y, "u": u}).shift([1, 2, 3]).fillna(0)
    terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    return terms.fit_transform(lags), y


@pytest.mark.parametrize(
    ("noise", "cv", "step"), [(0.1, TimeSeriesSplit(3), 1), (0.1, KFold(3), -1), (0.01, 5, 1)]
)
def test_a_true_terms_next_lag_is_not_found(noise, cv, step):
    for seed in range(6):
        terms, y = system(seed, noise)
        model = MultiRidgeCV(cv).fit(terms[::step], y[::step])
        assert set(terms.columns[model.inclusion_probabilities_ > 0.9]) == {"y_1", "u_1", "u_1 y_2"}


def found_in_order(X, y):
    return set(X.columns[MultiRidgeCV(TimeSeriesSplit(4)).fit(X, y).inclusion_probabilities_ > 0.9])


@pytest.mark.parametrize("seed", range(4))
def test_gaps_in_a_series_change_nothing(seed):
    terms, y = system(seed, 0.03)
    kept = np.arange(400) % 50 != 49
    assert found_in_order(terms[kept], y[kept]) == {"y_1", "u_1", "u_1 y_2"}


def forecast(seed, steps):
    """Lags of y and of its cause u, of which only u's are known within the last `steps` rows."""
    rng = np.random.default_rng(seed)
    u, noise = rng.normal(size=(2, 500))
    y = pd.DataFrame({"y": lfilter([1], [1, -0.9], u + noise)})
    unrelated = pd.DataFrame(lfilter([1], [1, -0.9], rng.normal(size=(4, 500))).T).add_prefix("z")
    X = y.shift([steps, steps + 1]).join(pd.DataFrame({"u": u}).shift([*range(steps + 2)]))
    return X.join(unrelated)[steps + 1 :], y["y"][steps + 1 :]


@pytest.mark.parametrize(("steps", "order"), [(2, 1), (4, 1), (4, -1)])
def test_a_forecast_of_several_steps_keeps_its_lag_of_y(steps, order):
    true = {f"y_{steps}", *(f"u_{lag}" for lag in range(steps))}
    found = [
        found_in_order(X[::order], y[::order]) for X, y in (forecast(s, steps) for s in range(6))
    ]
    assert all(true <= each for each in found)
    assert sum(len(each - true) for each in found) <= 1


def test_so_does_one_with_a_sparse_x():
    X, y = forecast(0, 4)
    rare = sparse.csr_array(np.random.default_rng(0).random((len(y), 500)) < 0.02)
    model = MultiRidgeCV(TimeSeriesSplit(2)).fit(sparse.hstack([X.to_numpy(), rare]), y)
    assert model.inclusion_probabilities_[0] > 0.9


def test_a_group_with_a_lag_of_y_has_one_probability():
    X, y = forecast(0, 4)
    groups = {"y_4": "mixed", "z0": "mixed"}
    model = MultiRidgeCV(TimeSeriesSplit(4), feature_groups=groups).fit(X, y)
    p = model.summary()["inclusion_probability"]
    assert p["y_4"] == p["z0"] > 0.9


def test_each_target_finds_its_own_lag_and_not_the_other_random_walks():
    walks = np.random.default_rng(0).normal(size=(604, 6)).cumsum(0)
    model = MultiRidgeCV(TimeSeriesSplit(4), per_target=True).fit(walks[:-4], walks[4:])
    assert np.array_equal(model.inclusion_probabilities_ > 0.9, np.eye(6))


def test_a_lag_of_a_drifting_level_brings_in_few_random_walks():
    n_walks = 0
    for rng in np.random.default_rng(0).spawn(8):
        level, *walks = rng.normal(size=(6, 600)).cumsum(1)
        y = pd.DataFrame({"y": 0.3 * level + rng.normal(size=600)})
        X = y.shift([1, 2, 3]).join(pd.DataFrame(walks).T.add_prefix("walk"))
        n_walks += sum("walk" in name for name in found_in_order(X[3:], y["y"][3:]))
    assert n_walks <= 2


@pytest.mark.parametrize("n_rows", range(2, 7))
def test_the_shortest_series_get_probabilities(n_rows):
    for rng in np.random.default_rng(0).spawn(3):
        X, y = rng.normal(size=(n_rows, 3)), 5 + np.arange(n_rows)
        p = MultiRidgeCV(KFold(2), fit_intercept=False).fit(X, y).inclusion_probabilities_
        assert ((p >= 0) & (p <= 1)).all()


def test_unrelated_smooth_series_are_not_found():
    draws = lfilter([1], [1, -1.85, 0.855], np.random.default_rng(0).normal(size=(10, 11, 200)))
    assert not any(found_in_order(pd.DataFrame(each[1:].T), each[0]) for each in draws)


SERIES = {
    "drifting": lambda steps: 0.2 * steps[0].cumsum(0) + steps[1],
    "smoothed": lambda steps: gaussian_filter1d(steps[0], 10, 0),
    "filled in": lambda steps: uniform_filter1d(steps[0, ::20].repeat(20, 0), 20, 0),
}


@pytest.mark.parametrize("kind", SERIES)
def test_unrelated_series_of_other_kinds_are_seldom_found(kind):
    """Two differences do not whiten these, and would leave several false features in each fit."""
    draws = map(SERIES[kind], np.random.default_rng(0).normal(size=(10, 2, 500, 21)))
    assert sum(len(found_in_order(pd.DataFrame(each[:, 1:]), each[:, 0])) for each in draws) <= 5


@pytest.mark.parametrize("errors", [0, 30, 200])
def test_a_long_series_that_drifts_slowly_is_not_credited_to_random_walks(errors):
    n_false = 0
    for rng in np.random.default_rng(0).spawn(4):
        level, *walks = rng.normal(size=(11, 30_000)).cumsum(1)
        y = level + walks[0] + errors * rng.normal(size=len(level))
        found = found_in_order(pd.DataFrame(np.transpose(walks)), y)
        assert 0 in found
        n_false += len(found) - 1
    assert n_false <= 2


@pytest.mark.parametrize("noise", [0.03, 0])
@pytest.mark.parametrize("n_rows", [120, 600])
def test_a_season_and_a_trend_are_not_taken_for_noise(n_rows, noise):
    rng, t = np.random.default_rng(0), np.arange(n_rows)
    true = np.c_[np.sin(t / 8), np.sin(t / 2), 3 * t / n_rows, t > 0.6 * n_rows]
    X = pd.DataFrame(np.c_[true, rng.normal(size=(n_rows, 4)).cumsum(0)])
    y = true.sum(1) + lfilter([0.4 * noise], [1, -0.9], rng.normal(size=n_rows))
    assert found_in_order(X, y) == {0, 1, 2, 3}


@pytest.mark.parametrize("n_rows", [500, 4000])
@pytest.mark.parametrize("kind", ["trend", "season", "early events"])
def test_a_strong_feature_among_many_is_not_whitened_away(kind, n_rows):
    rng, t = np.random.default_rng(0), np.arange(n_rows) / n_rows
    X = pd.DataFrame(rng.normal(size=(n_rows, 40)))
    X[0] = {"trend": 3 * t, "season": np.sin(60 * t), "early events": X.index.isin([2, 5, 9])}[kind]
    y = 10 * X[0] + X[1] + lfilter([0.4], [1, -0.9], rng.normal(size=n_rows))
    assert found_in_order(X, y) == {0, 1}


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_random_walks_are_not_found_beside_a_lag_of_y(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(500, 8)).cumsum(0)).add_prefix("walk")
    X["x"] = rng.normal(size=500)
    y = 3 * X["x"] + 0.3 * rng.normal(size=500).cumsum()
    assert found_in_order(X.assign(y_1=y.shift())[1:], y[1:]) == {"x"}


def unit_series(kind, rng, n_rows, width):
    """Independent series of one kind, each with a variance of 1."""
    kinds = {"white": itemgetter(0), "walk": lambda steps: steps[0].cumsum(0), **SERIES}
    series = kinds[kind](rng.normal(size=(2, n_rows, width)))
    return series / series.std(0)


@pytest.mark.parametrize("per_target", [False, True])
@pytest.mark.parametrize("n_white", [1, 19])
def test_a_target_is_judged_by_its_own_kind_of_noise(n_white, per_target):
    n_false = 0
    for rng in np.random.default_rng(0).spawn(4):
        X, noise = unit_series("walk", rng, 500, 20), unit_series("white", rng, 500, n_white + 1)
        noise[:, 1:2] = unit_series("walk", rng, 500, 1)
        model = MultiRidgeCV(TimeSeriesSplit(4), per_target=per_target).fit(X, X[:, :1] + noise)
        found = np.atleast_2d(model.inclusion_probabilities_) > 0.9
        assert found[:2, 0].all()
        n_false += found[:2, 1:].sum()
    assert n_false <= 2


@pytest.mark.parametrize(
    ("n_rows", "kind"), [(360, "filled in"), (440, "filled in"), (120, "smoothed")]
)
def test_series_with_about_one_observation_for_each_column_are_seldom_found(n_rows, kind):
    """Together they fit y almost exactly, which would make nearly half of them certain."""
    n_false = 0
    for rng in np.random.default_rng(0).spawn(5):
        noise, *series = unit_series(kind, rng, n_rows, 21).T
        X = pd.DataFrame(np.c_[rng.normal(size=n_rows), *series])
        found = found_in_order(X, 0.2 * X[0] + noise)
        assert 0 in found
        n_false += len(found) - 1
    assert n_false <= 10


CURVES = {
    "parabola": lambda x: x + x**2 / 2,
    "exponential": np.exp,
    "falling": lambda x: -2 * np.tanh(3 * x),
    "step": lambda x: 3.0 * (x > 0.5),
}


@pytest.mark.parametrize("n_rows", [200, 3000])
@pytest.mark.parametrize("curve", CURVES)
def test_sorting_a_table_by_a_feature_hides_no_effect(curve, n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    y, order = CURVES[curve](X[:, 0]) + X[:, 1] + rng.normal(size=n_rows), X[:, 0].argsort()
    p = MultiRidgeCV(KFold(5)).fit(X[order], y[order]).inclusion_probabilities_
    unsorted = MultiRidgeCV().fit(X, y).inclusion_probabilities_
    assert p[:2].min() > 0.9 and (unsorted[p > 0.9] > 0.9).all()


@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(3)])
def test_a_date_is_seldom_credited_with_a_random_walk(cv):
    """Without a unit root in the taps, it would be for about a third of them."""
    walks = unit_series("walk", np.random.default_rng(0), 3000, 12).T
    p = [MultiRidgeCV(cv).fit(np.c_[:3000], y).inclusion_probabilities_ > 0.9 for y in walks]
    assert np.sum(p) <= 1


@pytest.mark.parametrize("way", ["up", "down", "rounded", "rows appended", "within a class"])
def test_a_table_sorted_by_y_gets_probabilities_only_from_shuffled_folds(way):
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(2, size=200), rng.normal(size=(200, 4))]
    y = (X[:, 1] + rng.normal(size=200)).round(0 if way == "rounded" else 9)
    order = {
        "down": np.argsort(-y),
        "rows appended": np.r_[y[:195].argsort(), 195:200],
        "within a class": np.lexsort([y, X[:, 0]]),
    }.get(way, y.argsort())
    with pytest.raises(AttributeError, match="sorted by y, pass a splitter that shuffles"):
        _ = MultiRidgeCV(KFold(5)).fit(X[order], y[order]).inclusion_probabilities_
    model = MultiRidgeCV(KFold(5, shuffle=True, random_state=0)).fit(X[order], y[order])
    assert model.inclusion_probabilities_[1] > 0.9


def test_unrelated_running_totals_are_not_found_in_a_series():
    totals = pd.DataFrame(np.random.default_rng(0).exponential(size=(600, 7)).cumsum(0))
    assert not found_in_order(totals.drop(columns=0), totals[0])


def test_an_event_in_each_part_of_a_series_is_no_overfit():
    rng, weeks = np.random.default_rng(0), np.arange(300)[:, None] // 7
    X = pd.DataFrame(np.c_[weeks == [4, 13, 21, 30, 38], rng.normal(size=(300, 5))])
    y = 15 * X.iloc[:, :5].sum(axis=1) + X[5] + 0.5 * rng.normal(size=300).cumsum()
    assert found_in_order(X, y) == set(range(6))


def test_nor_are_many_true_features():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 60)))
    y = X.iloc[:, :25].sum(axis=1) + rng.normal(size=100).cumsum()
    assert set(range(25)) <= found_in_order(X, y)


def test_a_group_keeps_one_probability_in_an_overfit():
    noise, *series = unit_series("filled in", np.random.default_rng(0), 440, 21).T
    model = MultiRidgeCV(TimeSeriesSplit(4), feature_groups=np.arange(20) // 2)
    p = model.fit(np.transpose(series), 10 * series[0] + noise).inclusion_probabilities_
    assert np.array_equal(p[::2], p[1::2]) and (p[2:] > 0.9).sum() <= 2


@pytest.mark.parametrize("has_date", [False, True])
def test_a_steady_drift_is_not_credited_to_another_series_that_drifts(has_date):
    y, other = (np.random.default_rng(0).normal(size=(2, 1000)) + 0.5).cumsum(1)
    X = pd.DataFrame({"other": other, "date": has_date * np.arange(1000)})
    assert found_in_order(X, y) == ({"date"} if has_date else set())


def test_the_indicator_of_a_period_is_not_taken_for_the_key_of_a_sorted_table():
    n_false = 0
    for rng in np.random.default_rng(0).spawn(6):
        y = 0.3 * rng.normal(size=300).cumsum() + rng.normal(size=300)
        n_false += MultiRidgeCV(KFold(5)).fit(np.c_[:300] > 150, y).inclusion_probabilities_ > 0.9
    assert n_false <= 1


def test_a_target_with_one_event_is_not_taken_for_a_sorted_one():
    X = np.random.default_rng(0).normal(size=(60, 3))
    assert MultiRidgeCV(KFold(3)).fit(X, np.eye(60)).inclusion_probabilities_.max() < 0.9
