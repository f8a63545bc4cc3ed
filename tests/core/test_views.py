"""Reading a fit: by feature, by target and by group."""

import sys
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

from multiridge import MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV, PenaltyDisplay
from multiridge.benchmarks.workloads.structured import banded

X, Y, _ = regression(80, 6, 3)
Y = Y * [1, 100, 0.01] + [5, -300, 0]
FRAME, TARGETS = pd.DataFrame(X, columns=[*"abcdef"]), pd.DataFrame(Y, columns=[*"uvw"])
GROUPS = [*"pqpqrr"]
WEIGHTS = np.random.default_rng(0).uniform(0, 2, 80)


def each_r2(Y, predictions, weights=None):
    return r2_score(Y, predictions, sample_weight=weights, multioutput="raw_values")


def test_the_summary_has_a_row_for_each_feature_by_importance():
    model = MultiRidgeCV(feature_groups=GROUPS).fit(FRAME, Y[:, 0])
    table = model.summary()
    assert table["importance"].is_monotonic_decreasing and table.index.name == "feature"
    expected = {
        "importance": model.feature_importances_,
        "coefficient": model.coef_,
        "penalty": model.lambdas_,
        "inclusion_probability": model.inclusion_probabilities_,
        "group": GROUPS,
    }
    assert list(table) == list(expected)
    for name, values in expected.items():
        assert_array_equal(table.loc[list(FRAME), name], values)


@pytest.mark.parametrize("model", [MultiRidge(), MultiRidgeCV(optimizer="adam", max_iter=2)])
def test_the_summary_leaves_out_what_the_fit_lacks_and_names_an_array(model):
    with pytest.raises(NotFittedError):
        model.summary()
    table = model.fit(X, Y[:, :1]).summary()
    assert list(table) == ["importance", "coefficient", "penalty"]
    assert [f"x{'ABCDEF'.index(name)}" for name in model.summary("ABCDEF").index] == [*table.index]
    with pytest.raises(ValueError, match="feature_names .* X has 6 columns"):
        model.summary(["a"])


@pytest.mark.parametrize("per_target", [False, True])
def test_the_summary_names_many_targets(per_target):
    model = MultiRidgeCV(per_target=per_target).fit(FRAME, TARGETS)
    table = model.summary().loc[list(FRAME)]
    assert list(table["coefficient"]) == ["u", "v", "w"]
    assert_array_equal(table["coefficient"].T, model.coef_)
    assert_array_equal(table["penalty"].T, model.lambdas_)
    assert_array_equal(table["importance"], model.feature_importances_)
    assert list(model.fit(FRAME, Y).summary()["coefficient"]) == [0, 1, 2]


@pytest.mark.parametrize("cuts", [[0], [-0.5, 0.5]])
def test_the_summary_names_over_two_classes(cuts):
    labels = np.array(["low", "mid", "top"])[np.digitize(X[:, 3], cuts)]
    model = MultiRidgeClassifierCV().fit(FRAME, labels)
    table = model.summary()
    assert table.index[0] == "d"
    assert_array_equal(table.loc[list(FRAME), "coefficient"].T, model.coef_.squeeze())
    assert len(cuts) == 1 or list(table["coefficient"]) == ["low", "mid", "top"]


def test_the_summary_says_what_to_install(monkeypatch):
    model = MultiRidge().fit(X, Y)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        model.summary()


def test_no_coin_flip_is_among_the_first_features_of_ames():
    from matplotlib.figure import Figure

    from multiridge.benchmarks.workloads.datasets import r_table

    homes = r_table("modeldata", "ames")
    price = np.log(homes.pop("Sale_Price"))
    coins = np.random.default_rng(0).integers(2, size=(10, len(homes)))
    homes = homes.assign(**{f"coin{k}": flips for k, flips in enumerate(coins)})
    model = MultiRidgeCV().fit(pd.get_dummies(homes), price)
    first = list(model.summary().index[:30])
    assert not any(name.startswith("coin") for name in first)
    display = PenaltyDisplay.from_estimator(model, ax=Figure().subplots())
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == first


@pytest.mark.parametrize("cv", [5, KFold(4), TimeSeriesSplit(3)], ids=str)
@pytest.mark.parametrize("options", [{}, {"per_target": True}, {"standardize": False}], ids=str)
def test_cv_r2_is_that_of_the_left_out_predictions(options, cv):
    wild = Y + 50 * Y.std(0) * (np.arange(80) == 0)[:, None]  # a row that a time series only trains
    model = MultiRidgeCV(cv, store_cv_results=True, **options).fit(X, wild, WEIGHTS)
    scored = ~np.isnan(model.cv_predictions_[:, 0])
    expected = each_r2(wild[scored], model.cv_predictions_[scored], WEIGHTS[scored])
    assert_allclose(model.cv_r2_, expected)
    assert_allclose(MultiRidgeCV(cv, **options).fit(X, wild, WEIGHTS).cv_r2_, expected)


@pytest.mark.parametrize(
    ("options", "convert"),
    [
        ({}, np.float32),
        ({}, da.from_array),
        ({"feature_covariates": np.arange(6)}, np.asarray),
        ({"optimizer": "adam", "mu": "auto", "max_iter": 3}, np.asarray),
    ],
)
def test_cv_r2_comes_with_every_cv_error(options, convert):
    model = MultiRidgeCV(random_state=0, **options).fit(convert(X), Y)
    assert_allclose(np.mean((1 - model.cv_r2_) * Y.var(0)), model.cv_error_)
    assert_allclose(model.cv_r2_, MultiRidgeCV().fit(X, Y).cv_r2_, atol=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_skewed_noise_has_no_r2_whichever_rows_are_held_out_and_however_often(seed):
    rng = np.random.default_rng(seed)
    overlapping = MultiRidgeCV(ShuffleSplit(10, test_size=0.25, random_state=0))
    assert abs(overlapping.fit(rng.normal(size=(500, 10)), rng.lognormal(size=500)).cv_r2_) < 0.04
    tall = sparse.random_array((30_000, 200), density=0.02, rng=rng)  # so one fold is scored
    assert abs(MultiRidgeCV(random_state=0).fit(tall, rng.lognormal(0, 2, 30_000)).cv_r2_) < 0.04


def test_cv_r2_of_one_target_of_a_constant_and_of_a_descent():
    assert MultiRidgeCV().fit(X, Y[:, 0]).cv_r2_.shape == (1,)
    with_constant = np.column_stack([Y[:, 0], np.full(80, 0.1)])
    model = MultiRidgeCV(feature_groups=GROUPS).fit(X, with_constant, WEIGHTS)
    assert model.cv_r2_[1] == 0
    assert [share[1] for share in model.score_by_group(X, with_constant).values()] == [0, 0, 0]
    descent = MultiRidgeCV(optimizer="adam", max_iter=2).fit(X, with_constant)
    assert descent.cv_r2_.shape == (2,) and np.isnan(descent.cv_r2_).all()


def test_on_the_banded_problem_cv_r2_foretells_the_test_and_the_shares_are_himalayas():
    from himalaya.scoring import r2_score_split

    problem = banded(0, n_targets=100)
    model = MultiRidgeCV(per_target=True, feature_groups=problem.feature_groups)
    model.fit(problem.X - problem.X.mean(0), problem.y - problem.y.mean(0))
    rows, truth = problem.X_test - problem.X.mean(0), problem.y_test - problem.y_test.mean(0)
    assert abs(model.cv_r2_ - each_r2(truth, model.predict(rows))).mean() < 0.05
    expected = r2_score_split(truth, np.array([*model.predict_by_group(rows).values()]))
    assert_allclose([*model.score_by_group(rows, truth).values()], expected, 0, 1e-8)


@pytest.mark.parametrize("convert", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("y", [Y, Y[:, 0], Y[:, :1]], ids=np.shape)
def test_the_parts_and_the_shares_add_up(y, fit_intercept, convert):
    model = MultiRidgeCV(feature_groups=GROUPS, unpenalized=[0], fit_intercept=fit_intercept)
    model.fit(convert(X[:50]), y[:50])
    rows, truth, weights = convert(X[50:] + 1), y[50:], WEIGHTS[50:]
    parts, predictions = model.predict_by_group(rows), model.predict(rows)
    assert list(parts) == ["p", "q", "r"] and parts["p"].dtype == predictions.dtype
    assert_allclose(sum(parts.values()) + model.intercept_, predictions, 1e-4, strict=False)
    only_q = convert((X[50:] + 1) * [0, 1, 0, 1, 0, 0])
    assert_allclose(parts["q"] + model.intercept_, model.predict(only_q), 1e-4)
    shares = model.score_by_group(rows, truth, weights)
    assert np.shape(shares["p"]) == y.shape[1:]
    assert_allclose(sum(shares.values()), each_r2(truth, predictions, weights), 1e-5)


def test_no_origin_changes_a_share_and_an_idle_group_has_none():
    rows = X * [1, 1, 1, 1, 0, 0]

    def shares(shift):
        model = MultiRidgeCV(feature_groups=GROUPS).fit(rows[:50] + shift, Y[:50] + shift[0])
        return np.array([*model.score_by_group(rows[50:] + shift, Y[50:] + shift[0]).values()])

    found = shares(np.array([2000, 0, -50, 7, 1, 0]))
    assert_allclose(found, shares(np.zeros(6)), atol=1e-7)
    assert_allclose(found[2], 0, atol=1e-12)


def test_a_shift_of_y_is_charged_to_the_groups_in_proportion_to_their_shares():
    model = MultiRidgeCV(feature_groups=GROUPS).fit(X, Y[:, 0])
    before, after = (np.array([*model.score_by_group(X, Y[:, 0] + d).values()]) for d in (0, 2))
    assert_allclose(before - after, 2**2 / Y[:, 0].var() * abs(before) / abs(before).sum())


def test_many_targets_take_memory_in_proportion_to_the_output():
    rng = np.random.default_rng(0)
    model = MultiRidgeCV(feature_groups=GROUPS, optimizer="gd", init=1.0, max_iter=1)
    model.fit(X[:20], rng.normal(size=(20, 10_000)))
    rows, truth = rng.normal(size=(400, 6)), rng.normal(size=(400, 10_000))

    def peak(method, *arguments):
        tracemalloc.start()
        method(*arguments)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(model.score_by_group, rows, truth) < truth.nbytes / 4
    assert peak(model.predict_by_group, rows) < 1.5 * 3 * truth.nbytes


def test_the_views_by_group_refuse_by_name():
    plain, grouped = MultiRidgeCV(), MultiRidgeCV(feature_groups=GROUPS).fit(X, Y)
    with pytest.raises(NotFittedError):
        plain.predict_by_group(X)
    plain.fit(X, Y).set_params(feature_groups=GROUPS)  # which only the next fit reads
    with pytest.raises(ValueError, match="predict_by_group needs a fit with feature_groups"):
        plain.predict_by_group(X)
    with pytest.raises(ValueError, match="score_by_group needs a fit with feature_groups"):
        plain.score_by_group(X, Y)
    with pytest.raises(ValueError, match="the fit has 3 targets"):
        grouped.score_by_group(X, Y[:, 0])
    with pytest.raises(ValueError, match="Dask"):
        grouped.predict_by_group(da.from_array(X))
