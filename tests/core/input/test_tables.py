"""A frequency table gives the fit of the rows that it counts."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from sklearn.model_selection import KFold, LeaveOneOut

from multiridge import MultiRidgeClassifierCV, MultiRidgeCV
from multiridge._input import tables

any_model = pytest.mark.parametrize(
    "model",
    [MultiRidgeCV(random_state=0), MultiRidgeClassifierCV()],
    ids=["regressor", "classifier"],
)
TWO_BY_TWO = (
    np.array([[0.0], [0], [1], [1]]),
    np.array([0, 1, 0, 1]),
    np.array([300, 200, 200, 300]),
)


def table(n_rows=2000, n_features=3):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(n_rows, n_features))
    y = rng.random(n_rows) < 1 / (1 + np.exp(-(X - 0.5) @ np.linspace(1, -0.5, n_features)))
    rows, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    return 1.0 * rows[:, :-1], rows[:, -1], counts


def row_by_row(model, X, y, counts):
    return model.fit(X.repeat(counts, 0), y.repeat(counts)).coef_.copy(), model.cv_error_


@any_model
@pytest.mark.parametrize("data", [table(), table(60), TWO_BY_TWO], ids=["large", "small", "2 x 2"])
def test_counts_give_the_fit_of_the_rows(model, data):
    coef, error = row_by_row(model, *data)
    assert_allclose(model.fit(*data).coef_, coef, rtol=1e-8)
    assert model.cv_error_ == pytest.approx(error)


@pytest.mark.parametrize("hold", [csr_array, lambda X: da.from_array(X, 5)], ids=["sparse", "Dask"])
def test_in_any_holder(hold):
    X, y, counts = table()
    coef, _ = row_by_row(MultiRidgeCV(), X, y, counts)
    assert_allclose(MultiRidgeCV().fit(hold(X), y, counts).coef_, coef, rtol=1e-8)


def test_a_dask_table_whose_counts_are_all_equal():
    X, y, _ = table(60)
    counts = np.full(len(y), 7)
    want = MultiRidgeCV().fit(X, y, counts)
    got = MultiRidgeCV().fit(da.from_array(X, 5), y, counts)
    assert_allclose(got.coef_, want.coef_, rtol=1e-8)
    assert got.cv_error_ == pytest.approx(want.cv_error_)


@any_model
def test_a_table_that_is_also_split_by_columns_that_x_lacks(model):
    X, y, counts = table(n_features=5)
    coef, _ = row_by_row(model, X[:, :2], y, counts)
    assert_allclose(model.fit(X[:, :2], y, counts).coef_, coef, rtol=1e-8)


@any_model
@pytest.mark.parametrize("factor", [1 / 2000, 0.37, 1 + 1e-15, 10**9], ids=str)
def test_other_multiples_of_the_counts(model, factor, monkeypatch):
    monkeypatch.setattr(tables, "_MOST_ROWS", 4000)
    X, y, counts = table()
    coef, _ = row_by_row(model, X, y, counts)
    assert np.linalg.norm(model.fit(X, y, factor * counts).coef_ - coef) < 0.15 * np.linalg.norm(
        coef
    )


@any_model
def test_shares_of_too_few_cells_are_refused(model):
    X, y, counts = TWO_BY_TWO
    with pytest.raises(ValueError, match="frequency table.*Pass the counts themselves"):
        model.fit(X, y, counts / 1000)


def test_class_weights_change_no_count():
    model = MultiRidgeClassifierCV(class_weight={0: 0.3})
    coef, _ = row_by_row(model, *table())
    assert_allclose(model.fit(*table()).coef_, coef, rtol=1e-6)


def test_error_bars_and_left_out_predictions_are_those_of_the_rows():
    X, y, counts = table(300)
    counts[0] = 0
    options = {"store_covariance": True, "store_cv_results": True}
    whole = MultiRidgeCV(**options).fit(X, y, counts)
    rows = MultiRidgeCV(**options).fit(X.repeat(counts, 0), y.repeat(counts))
    assert_allclose(whole.cv_predictions_.repeat(counts), rows.cv_predictions_)
    assert_allclose(whole.predict(X, return_std=True), rows.predict(X, return_std=True))
    assert_allclose(whole.inclusion_probabilities_, rows.inclusion_probabilities_)


def test_a_surveys_whole_weights_are_no_counts():
    rng = np.random.default_rng(0)
    X, y, weights = (
        rng.integers(2, size=(300, 4)),
        rng.integers(2, size=300),
        rng.integers(900, 2000, 300),
    )
    whole, scaled = (MultiRidgeCV().fit(X, y, each) for each in (weights, weights / 1e4))
    assert_allclose(whole.coef_, scaled.coef_)


def test_shares_give_the_error_of_single_rows_but_no_error_bars():
    X, y, counts = table()
    _, error = row_by_row(MultiRidgeCV(), X, y, counts)
    assert MultiRidgeCV().fit(X, y, counts * 0.37).cv_error_ == pytest.approx(error, rel=0.02)
    with pytest.raises(ValueError, match="frequency table need its counts"):
        MultiRidgeCV(store_covariance=True).fit(X, y, counts * 0.37)


def test_a_small_surveys_rows_may_all_differ_by_chance():
    X, y = np.repeat(np.eye(8), 2, 0), np.arange(16) % 7
    weights = np.random.default_rng(0).integers(900, 2000, 16)
    whole, scaled = (MultiRidgeCV().fit(X, y, each) for each in (weights, weights / 7))
    assert_allclose(whole.coef_, scaled.coef_)


def test_a_rare_outcome_among_millions_keeps_its_effect():
    X, y, _ = TWO_BY_TWO
    counts = np.array([40_000_000, 400, 40_000_000, 800])
    assert MultiRidgeClassifierCV().fit(X, y, counts).coef_.item() == pytest.approx(np.log(2), 0.05)
    model = MultiRidgeCV(random_state=0).fit(X, y, counts)
    assert model.coef_.item() == pytest.approx(1e-5, 0.05)
    assert model.inclusion_probabilities_.item() > 0.99


@pytest.mark.parametrize("cv", [KFold(4, shuffle=True, random_state=0), LeaveOneOut()])
def test_a_splitter_that_parts_the_cells_is_refused(cv):
    with pytest.raises(ValueError, match="frequency table, and cv would hold out some outcomes"):
        MultiRidgeCV(cv).fit(*table())
    assert MultiRidgeCV(KFold(4)).fit(*table()).coef_.any()  # these folds keep cells whole
