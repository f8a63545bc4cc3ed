"""Values for each column of X: by label, as a mask, and infinite."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from multiridge import MultiRidge, MultiRidgeCV

rng = np.random.default_rng(0)
VALUES = rng.normal(size=(30, 6))
y = VALUES @ np.arange(6) + rng.normal(size=30)
ORDER = [3, 0, 5, 1, 4, 2]
SIZES = np.array([0.1, 0.2, 0.4, 0.8, 1.6, 3.2])

any_labels = pytest.mark.parametrize(
    "columns",
    [[*"abcdef"], 7000 + np.arange(6), range(6), pd.MultiIndex.from_product([[1, 2], [*"xyz"]])],
    ids=["text", "ids", "counted", "two levels"],
)
any_argument = pytest.mark.parametrize(
    ("name", "values"),
    [
        ("lambdas", SIZES),
        ("init", SIZES),
        ("feature_groups", np.array([*"aabbbc"])),
        ("feature_covariates", SIZES),
        ("unpenalized", SIZES < 0.3),
    ],
)


def penalties(X, name, value):
    model = MultiRidge() if name == "lambdas" else MultiRidgeCV(2, max_iter=2, random_state=0)
    return model.set_params(**{name: value}).fit(X, y).lambdas_


@any_labels
@any_argument
def test_a_series_is_matched_by_label(columns, name, values):
    shuffled = pd.Series(values, columns).iloc[ORDER]
    got = penalties(pd.DataFrame(VALUES, columns=columns), name, shuffled)
    assert_allclose(got, penalties(VALUES, name, values), rtol=1e-6)


@any_argument
def test_an_index_that_only_counts_is_read_by_position(name, values):
    got = penalties(pd.DataFrame(VALUES, columns=range(5, -1, -1)), name, pd.Series(values))
    assert_allclose(got, penalties(VALUES, name, values), rtol=1e-6)


@any_argument
def test_a_missing_label_is_named(name, values):
    X = pd.DataFrame(VALUES, columns=range(10, 16))
    with pytest.raises(ValueError, match=f"{name} has no rows for X's column 10"):
        penalties(X, name, pd.Series(values[1:], range(11, 16)))


@any_argument
@pytest.mark.parametrize(
    ("columns", "index", "spare"),
    [
        ([*"abcdef"], [*"fedcbA"], "'A'"),
        ([*"abcdef"], [*"FEDCBA"], "'A', 'B'"),
        (range(10, 16), range(11, 17), "16"),
        (range(10, 16), range(20, 26), "20, 21"),
        ([*"123456"], range(6, 0, -1), "1, 2"),
    ],
)
def test_labels_that_do_not_match_are_refused(name, values, columns, index, spare):
    with pytest.raises(
        ValueError, match=rf"{name} has no rows for X's column .*spare labels: \[{spare}"
    ):
        penalties(pd.DataFrame(VALUES, columns=columns), name, pd.Series(values, index))


@any_argument
def test_the_row_numbers_of_a_filtered_table_are_no_labels(name, values):
    X = pd.DataFrame(VALUES, columns=[*"abcdef"])
    got = penalties(X, name, pd.Series(values, [1, 4, 5, 8, 9, 20]))
    assert_allclose(got, penalties(VALUES, name, values), rtol=1e-6)


@any_labels
def test_a_table_of_penalties_is_matched_by_label(columns):
    table = pd.DataFrame([SIZES, SIZES[::-1]], columns=columns)
    model = MultiRidge(table.iloc[:, ORDER]).fit(pd.DataFrame(VALUES, columns=columns), np.c_[y, y])
    assert_array_equal(model.lambdas_, table)


def test_numbers_that_numpy_stacked_beside_text_are_numbers():
    kinds = [*"ababab"]
    tables = np.column_stack([SIZES, kinds]), pd.DataFrame({"z0": SIZES, "z1": kinds})
    stacked, frame = (MultiRidgeCV(feature_covariates=table, random_state=0) for table in tables)
    assert stacked.fit(VALUES, y).covariate_effects_ == frame.fit(VALUES, y).covariate_effects_


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_mask_marks_the_unpenalized_columns(kind):
    mask = kind([False, True, False, False, True, False])
    assert_array_equal(penalties(VALUES, "unpenalized", mask) == 0, mask)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_rows", [30, 5], ids=["tall", "wide"])
@pytest.mark.parametrize("per_target", [False, True])
def test_an_infinite_penalty_drops_its_column(dtype, n_rows, per_target):
    X, target = VALUES[:n_rows].astype(dtype), y[:n_rows]
    lambdas = np.r_[np.inf, -np.inf, SIZES[2:]]
    model = MultiRidge(lambdas[None] if per_target else lambdas).fit(X, target)
    without = MultiRidge(SIZES[2:]).fit(X[:, 2:], target)
    assert not model.coef_[:2].any()
    assert_allclose(model.predict(X), without.predict(X[:, 2:]), atol=1e-4)
