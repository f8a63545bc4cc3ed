"""Inclusion probabilities where they are hardest: on correlated columns, and beside lags of y."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.preprocessing import PolynomialFeatures

from multiridge import MultiRidgeCV


@pytest.mark.parametrize("noise", [1e-2, 1e-5, 0])
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_precise_data_give_the_true_columns_and_not_their_neighbours(correlation, noise):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(300, 30)))
        true = np.sort(rng.choice(30, 3, replace=False))
        model = MultiRidgeCV().fit(X, X[:, true] @ [1, -0.7, 0.4] + noise * rng.normal(size=300))
        assert list(np.flatnonzero(model.inclusion_probabilities_ > 0.9)) == list(true)


def wide_and_correlated(seed, noise, correlation=0.9):
    """X, y and the mask of the three true columns."""
    rng = np.random.default_rng(seed)
    X = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(100, 300)))
    is_true = rng.permutation(300) < 3
    return X, X[:, is_true] @ [1, -0.7, 0.4] + noise * rng.normal(size=100), is_true


@pytest.mark.parametrize("per_target", [False, True])
@pytest.mark.parametrize("noise", [1e-2, 1e-4, 0])
def test_so_do_wide_precise_data(noise, per_target):
    n_false = 0
    for seed in range(6):
        X, y, is_true = wide_and_correlated(seed, noise)
        Y = np.column_stack([y[::-1], y]) if per_target else y  # beside one that X cannot predict
        p = np.atleast_2d(MultiRidgeCV(per_target=per_target).fit(X, Y).inclusion_probabilities_)
        assert (p[-1, is_true] > 0.9).all()
        n_false += (p[-1, ~is_true] > 0.9).sum()
    assert n_false <= 1  # one of 1,800 columns may fit the noise by chance


def test_so_do_noiseless_data_with_groups():
    for seed in range(4):
        X, y, is_true = wide_and_correlated(seed, 0, 0.95)
        model = MultiRidgeCV(feature_groups=np.arange(300) // 2).fit(X, y)
        assert np.array_equal(
            model.inclusion_probabilities_[::2] > 0.9, is_true[::2] | is_true[1::2]
        )


def test_the_exact_rounds_leave_the_penalties_as_they_were():
    X, y, _ = wide_and_correlated(0, 1e-4)
    damped, exact = MultiRidgeCV(max_iter=24).fit(X, y), MultiRidgeCV().fit(X, y)
    assert exact.n_iter_ > damped.n_iter_
    np.testing.assert_allclose(exact.lambdas_, damped.lambdas_, rtol=1e-9)


def test_a_column_is_not_certain_where_its_neighbour_would_do_as_well():
    draws = [wide_and_correlated(seed, 0.3, 0.99) for seed in range(25)]
    p = np.array([MultiRidgeCV().fit(X, y).inclusion_probabilities_ for X, y, _ in draws])
    are_true = np.array([is_true for _, _, is_true in draws])[p > 0.9]
    assert len(are_true) > 15 and are_true.mean() > 0.9


def test_the_late_rounds_do_not_spoil_a_square_problem():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = lfilter([0.3], [1, -0.95], rng.normal(size=(40, 40)))
        y = X[:, ::4] @ rng.uniform(0.5, 2, 10) + 0.01 * rng.normal(size=40)
        history = MultiRidgeCV().fit(X, y).history_
        assert (history[24:] <= 2 * history[23:-1]).all()


@pytest.mark.parametrize("correlation", [0.98, 0.999])
def test_a_close_partner_of_the_true_column_is_seldom_found(correlation):
    pairs = []
    for X in np.random.default_rng(0).normal(size=(20, 200, 21)):
        X[:, 1] = correlation * X[:, 0] + np.sqrt(1 - correlation**2) * X[:, 1]
        pairs.append(MultiRidgeCV().fit(X[:, :-1], X[:, 0] + X[:, -1]).inclusion_probabilities_[:2])
    assert (np.array(pairs)[:, 1] > 0.9).sum() <= 2
    assert np.sum(pairs, 1).min() > 0.9  # one of the two has an effect


def test_two_copies_of_a_true_column_are_both_found():
    X, y, is_true = wide_and_correlated(0, 0.3, 0)
    model = MultiRidgeCV().fit(np.hstack([X, -X[:, is_true]]), y)
    assert (model.inclusion_probabilities_[np.append(is_true, [True] * 3)] > 0.9).all()


@pytest.mark.parametrize("noise", [0.3, 0.02, 1e-5])
@pytest.mark.parametrize("n_levels", [2, 3, 6])
def test_a_factor_with_an_indicator_for_every_level_is_found(n_levels, noise):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = np.c_[np.eye(n_levels)[rng.integers(n_levels, size=200)], rng.normal(size=(200, 5))]
        y = X[:, 0] - X[:, 1] + X[:, -1] + noise * rng.normal(size=200)
        found = MultiRidgeCV().fit(X, y).inclusion_probabilities_ > 0.9
        assert list(np.flatnonzero(found)) == [0, 1, n_levels + 4]


@pytest.mark.parametrize("noise", [0.3, 0.01, 1e-5, 0])
@pytest.mark.parametrize("kind", ["factor", "total"])
def test_a_true_column_lends_nothing_to_those_that_it_depends_on(kind, noise):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        parts, levels = rng.normal(size=(200, 2)), np.eye(4)[rng.integers(4, size=200)]
        own = levels if kind == "factor" else np.c_[parts, parts.sum(1)]
        X = np.c_[own, rng.normal(size=(200, 4))]
        y = X[:, 0] + X[:, -1] + noise * rng.normal(size=200)
        p = MultiRidgeCV().fit(X, y).inclusion_probabilities_[: own.shape[1]]
        assert p[0] > 0.9 and p[1:].max() < 0.5


@pytest.mark.parametrize(("n_rows", "noise"), [(200, 1e-3), (200, 0), (2000, 1), (20_000, 1)])
@pytest.mark.parametrize("kind", ["factor", "total"])
def test_a_strong_column_does_not_hide_those_that_it_depends_on(kind, n_rows, noise):
    rng = np.random.default_rng(0)
    parts, levels = rng.normal(size=(n_rows, 10)), np.eye(12)[rng.integers(12, size=n_rows)]
    X = levels if kind == "factor" else np.c_[parts, parts.sum(1)]
    y = X[:, :3] @ [5, 2, 1] + noise * rng.normal(size=n_rows)
    p = MultiRidgeCV().fit(X, y).inclusion_probabilities_
    assert p[:3].min() > 0.99 and p[3:].max() < 0.9


@pytest.mark.parametrize(("n_factors", "n_levels"), [(5, 3), (20, 3), (5, 4)])
def test_among_several_factors_only_the_level_with_an_effect_is_found(n_factors, n_levels):
    rng = np.random.default_rng(0)
    X = np.hstack(np.eye(n_levels)[rng.integers(n_levels, size=(n_factors, 1500))])
    p = MultiRidgeCV().fit(X, 2 * X[:, 0] + rng.normal(size=1500)).inclusion_probabilities_
    assert p[0] > 0.99 and p[1:].max() < 0.9


def test_a_rare_level_is_found_though_its_rows_are_the_noisiest():
    rng = np.random.default_rng(0)
    X = np.eye(8)[rng.choice(8, 20_000, p=[0.02, 0.02, *[0.16] * 6])]
    y = 50 * X[:, 0] + (1 + 29 * X[:, 0]) * rng.normal(size=len(X))
    p = MultiRidgeCV().fit(X, y).inclusion_probabilities_
    assert p[0] > 0.99 and p[1:].max() < 0.9


@pytest.mark.parametrize("per_target", [False, True])
def test_a_strong_factor_does_not_hide_a_weak_one(per_target):
    rng = np.random.default_rng(0)
    X = np.hstack(np.eye(2)[rng.integers(2, size=(3, 200))])
    Y = (X[:, 0] + 0.2 * X[:, 2])[:, None] + 0.01 * rng.normal(size=(200, 2))
    p = MultiRidgeCV(per_target=per_target).fit(X, Y).inclusion_probabilities_
    assert p[..., :4].min() > 0.9 and p[..., 4:].max() < 0.5


@pytest.mark.parametrize("n_levels", [2, 3])
def test_a_factor_without_an_effect_is_not_found(n_levels):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = np.c_[np.eye(n_levels)[rng.integers(n_levels, size=200)], rng.normal(size=(200, 4))]
        model = MultiRidgeCV().fit(X, X[:, -1] + 0.5 * rng.normal(size=200))
        assert model.inclusion_probabilities_[:n_levels].max() < 0.9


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


def _with_a_factor(seed, codes, effects):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(len(codes), 3))
    y = A @ [2, 1, 0.5] + effects[codes] + rng.normal(size=len(codes))
    groups = [0, 1, 2] + [3] * len(effects)
    return MultiRidgeCV(feature_groups=groups).fit(np.c_[A, np.eye(len(effects))[codes]], y)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("repeats", [0, 3])
def test_an_identifier_is_not_credited_with_the_noise(seed, repeats):
    codes = np.r_[:200, :repeats]
    model = _with_a_factor(seed, codes, np.zeros(200))
    assert model.inclusion_probabilities_[-1] < 0.5
    assert np.std(model.coef_[3:]) < 0.3  # of a noise of 1


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_of_rare_levels_is_found_where_they_repeat(seed):
    effects = np.random.default_rng(seed + 10).normal(0, 2, 150)
    assert _with_a_factor(seed, np.r_[:150, :100], effects).inclusion_probabilities_[-1] > 0.9
