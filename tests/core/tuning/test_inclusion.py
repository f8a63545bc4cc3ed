"""Inclusion probabilities where they are hardest: on correlated and on dependent columns."""

import numpy as np
import pytest
from scipy.signal import lfilter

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
