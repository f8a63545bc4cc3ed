"""`feature_covariates`."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, LeaveOneOut, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from multiridge import MultiRidge, MultiRidgeCV

rng = np.random.default_rng(0)
NAMES = [f"gene{j}" for j in range(300)]
KNOWN = pd.DataFrame({"score": rng.normal(size=300), "kind": [*"abc"] * 100}, NAMES)
COEF = rng.normal(size=300) * np.exp(KNOWN["score"] + 1.5 * (KNOWN["kind"] == "b")).to_numpy()
COEF /= np.linalg.norm(COEF)
X = pd.DataFrame(rng.normal(size=(80, 300)), columns=NAMES)
y = X.to_numpy() @ COEF + 0.3 * rng.normal(size=80)


def fit(covariates, X=X, weights=None, groups=None, **options):
    model = MultiRidgeCV(feature_covariates=covariates, random_state=0, **options)
    return model.fit(X, y, weights, groups)


def error(model):
    return ((model.coef_ - COEF) ** 2).sum() + 0.3**2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cv": LeaveOneOut()},
        {"cv": TimeSeriesSplit(4)},
        {"cv": GroupKFold(4), "groups": np.arange(80) // 2},
        {"weights": np.linspace(1, 2, 80)},
        {"X": X.astype("f4")},
        {"device": "torch-cpu"},
    ],
    ids=lambda options: "-".join(options),
)
def test_informative_covariates_help(options):
    model = fit(KNOWN, **options)
    assert error(model) < 0.85 * error(fit(None, **options))
    effects = model.covariate_effects_
    assert list(effects) == ["score", "kind=a", "kind=b", "kind=c"]
    assert effects["score"] < -0.3
    assert effects["kind=b"] < min(effects["kind=a"], effects["kind=c"])


def test_useless_covariates_cost_little():
    draws = np.random.default_rng(1).normal(size=(6, 300, 3))
    assert np.mean([error(fit(draw)) for draw in draws]) < 1.04 * error(fit(None))


def test_effects_are_slopes_in_the_covariates_own_units():
    model, other = fit(KNOWN["score"]), fit(5 - 100 * KNOWN["score"])
    assert_allclose(other.lambdas_, model.lambdas_, rtol=1e-6)
    slope = np.polyfit(KNOWN["score"], np.log(model.lambdas_), 1)[0]
    assert model.covariate_effects_["score"] == pytest.approx(slope)
    assert other.covariate_effects_["score"] == pytest.approx(slope / -100)
    assert_allclose(MultiRidge(model.lambdas_).fit(X, y).coef_, model.coef_)
    assert not hasattr(model.set_params(feature_covariates=None).fit(X, y), "covariate_effects_")


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([KNOWN[::-1], KNOWN[:1].set_axis(["unmeasured"])]),
        KNOWN.reset_index(drop=True),
        KNOWN.assign(kind=pd.Categorical(np.arange(300) % 3), constant=0.1),
        KNOWN.to_numpy().tolist(),
        pl.DataFrame(KNOWN.to_dict("list")),
    ],
    ids=["by name", "by position", "codes", "lists", "polars"],
)
def test_kinds_of_table_agree(table):
    assert_allclose(fit(table).lambdas_, fit(KNOWN).lambdas_, rtol=1e-6)


def test_a_covariate_that_varies_by_round_off_has_no_effect():
    spreads = (X / X.std()).std().to_numpy()
    assert np.ptp(spreads) > 0
    assert fit(spreads).covariate_effects_ == {"z0": 0}


def test_a_pipeline_that_drops_the_names_matches_by_position():
    model = MultiRidgeCV(feature_covariates=KNOWN, random_state=0)
    pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
    assert_allclose(pipeline.predict(X), fit(KNOWN).predict(X), atol=1e-6)


def test_unpenalized_columns_need_no_covariates():
    model = fit(KNOWN[2:], unpenalized=NAMES[:2])
    assert list(np.flatnonzero(model.lambdas_ == 0)) == [0, 1]
    assert not fit(KNOWN, X[NAMES[:3]], unpenalized=[0, 1, 2]).lambdas_.any()


def test_tall_data_in_blocks():
    tall = np.random.default_rng(0).normal(size=(10_000, 31))
    model = MultiRidgeCV(feature_covariates=np.arange(30) < 10, random_state=0)
    model.fit(tall[:, :30], 0.05 * tall[:, :10].sum(1) + tall[:, 30])
    assert model.covariate_effects_["z0"] < -1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (np.ones((2, 300)), {}, r"shape \(2,\), but X has 300 columns"),
        (np.ones((300, 2, 2)), {}, r"shape \(300, 2, 2\)"),
        (KNOWN[1:], {}, "no rows for X's column 'gene0'"),
        (pd.concat([KNOWN, KNOWN[5:6]]), {}, "2 rows for X's column 'gene5'"),
        (KNOWN.assign(gene=NAMES), {}, "'gene' of feature_covariates has 300 levels.*identifier"),
        (KNOWN[["score", "score"]], {}, "two columns of one name"),
        (KNOWN.assign(score=KNOWN["score"][1:]), {}, "'score' of feature_covariates contains NaN"),
        (KNOWN.assign(kind=KNOWN["kind"][1:]), {}, "'kind' of feature_covariates has missing"),
        ([None, *range(299)], {}, "'z0' of feature_covariates has missing"),
        (KNOWN, {"per_target": True}, "per_target=True cannot be combined with feature_covariates"),
        (KNOWN, {"feature_groups": KNOWN["kind"]}, "cannot be combined with feature_groups"),
        (KNOWN, {"optimizer": "adam"}, "cannot be combined with optimizer"),
        (KNOWN, {"X": da.ones((80, 300))}, "feature_covariates cannot be combined with Dask"),
    ],
)
def test_errors_name_the_cause(table, options, message):
    with pytest.raises(ValueError, match=message):
        fit(table, **options)


@pytest.mark.parametrize(
    "values", [[0.5, 1.5, "NA"], [1j, 2j, 3j], pd.date_range("2020", periods=3)]
)
def test_a_covariate_of_no_one_kind_is_refused(values):
    X = np.random.default_rng(0).normal(size=(20, 3))
    with pytest.raises(ValueError, match="'size' of feature_covariates must be all real"):
        MultiRidgeCV(feature_covariates=pd.DataFrame({"size": values})).fit(X, X[:, 0])
