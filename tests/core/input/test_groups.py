"""`feature_groups` as a dict or a function of the columns' names."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from oracle import regression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from multiridge import MultiRidgeClassifierCV, MultiRidgeCV

X, y, _ = regression(60, 4)
FRAME = pd.DataFrame(X, columns=["age", "city_Rome", "height", "city_Oslo"])
LISTED = ["age", "city", "height", "city"]


@pytest.mark.parametrize(
    "rule",
    [
        {"city_Oslo": "city", "city_Rome": "city"},
        {"city_Oslo": "city", "city_Rome": "city", "city_Bern": "city", "age": None},
        lambda name: name.split("_")[0],
        lambda name: "city" if "_" in name else None,
    ],
)
@pytest.mark.parametrize(("kind", "target"), [(MultiRidgeCV, y), (MultiRidgeClassifierCV, y > 0)])
def test_a_rule_gives_the_fit_of_its_list(kind, target, rule):
    model = kind(feature_groups=rule).fit(FRAME, target)
    assert_array_equal(model.lambdas_, kind(feature_groups=LISTED).fit(FRAME, target).lambdas_)
    assert list(model.summary().loc[list(FRAME), "group"]) == LISTED


def test_a_group_may_be_any_hashable_value():
    model = MultiRidgeCV(feature_groups=lambda name: (name[0], 1)).fit(FRAME, y)
    assert list(model.predict_by_group(FRAME)) == [("a", 1), ("c", 1), ("h", 1)]


@pytest.mark.parametrize(
    "rule", [lambda name: name[0], {f"{a}_{k}": a for a in "pq" for k in range(9)}]
)
def test_a_rule_follows_an_encoder_through_folds_with_other_levels(rule):
    levels = pd.DataFrame({"p": np.arange(60) % 3, "q": np.arange(60) // 7})
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    pipeline = make_pipeline(encoder, MultiRidgeCV(feature_groups=rule))
    target = 10 * levels["p"] + y / y.std()
    found = cross_validate(
        pipeline.set_output(transform="pandas"), levels, target, return_estimator=True
    )
    assert found["test_score"].min() > 0.9
    assert len({each[-1].n_features_in_ for each in found["estimator"]}) > 1
    assert {len(set(each[-1].lambdas_)) for each in found["estimator"]} == {2}


@pytest.mark.parametrize(
    ("key", "column"), [("Age", "age"), ("age ", "age"), ("agee", "age"), ("city", "city_Rome")]
)
def test_a_slip_in_a_key_is_refused(key, column):
    with pytest.raises(ValueError, match=f"names '{key}', .* column '{column}'"):
        MultiRidgeCV(feature_groups={"height": "person", key: "person"}).fit(FRAME, y)


def test_a_rule_needs_names_that_it_matches():
    with pytest.raises(ValueError, match="such as 'person', must be X's columns, such as 'age'"):
        MultiRidgeCV(feature_groups={"person": ["age", "height"]}).fit(FRAME, y)
    for rule in ({"age": "person"}, str.upper):
        with pytest.raises(ValueError, match="X has none.*set_output"):
            MultiRidgeCV(feature_groups=rule).fit(X, y)


def test_a_column_does_not_join_a_group_by_its_mere_name():
    with pytest.raises(ValueError, match="a group 0, but gives no group to the column"):
        MultiRidgeCV(feature_groups={2: 0, 3: 0}).fit(pd.DataFrame(X), y)


def test_a_default_of_the_dict_counts_and_the_dict_stays_as_it_was():
    rule = defaultdict(lambda: "rest", age="person")
    assert [*MultiRidgeCV(feature_groups=rule).fit(FRAME, y).predict_by_group(FRAME)] == [
        "person",
        "rest",
    ]
    assert len(rule) == 1
