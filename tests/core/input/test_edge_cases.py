"""Inputs that have broken similar libraries."""

import pickle
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
import torch
from numpy.testing import assert_allclose, assert_array_equal
from oracle import loss_and_matrix_grad, regression, relative_error, stacked_least_squares
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from multiridge import CVObjective, MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV
from multiridge._estimators import base

MODELS = {
    "given": MultiRidge(0.3),
    "default": MultiRidgeCV(random_state=0),
    "named": MultiRidgeCV(optimizer="gd", init=1.0, learning_rate=2, max_iter=5, random_state=0),
}


@pytest.fixture(params=MODELS)
def model(request):
    return clone(MODELS[request.param])


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    return request.param


@pytest.fixture
def data(shape, dtype):
    X, y, _ = regression(*shape)
    return X.astype(dtype), y.astype(dtype)


def fitted_values(model, X, y, **arguments):
    return clone(model).fit(X, y, **arguments).predict(X)


def assert_same(got, want, dtype):
    assert relative_error(got, want) < (1e-6 if dtype == np.float64 else 2e-3)


def test_constant_columns(model, data, dtype):
    X, y = data
    weights = np.arange(len(X)) > 2
    want = clone(model).fit(X, y, weights).coef_
    extra = np.column_stack([np.full(len(X), 0.1), np.where(weights, 7.3, 1e6)]).astype(dtype)
    got = model.fit(np.hstack([X, extra]), y, weights).coef_
    assert_array_equal(got[-2:], 0)
    assert_same(got[:-2], want, dtype)


def total_of_shares(n_rows, n_shares, dtype):
    shares = np.random.default_rng(0).random((n_shares, n_rows)).astype(dtype)
    total = sum(shares / shares.sum(0))
    assert np.ptp(total) > 0
    return total


@pytest.mark.parametrize(("n_shares", "size"), [(12, 1), (40, -3e9), (12, 1e-9)])
def test_a_column_that_is_constant_up_to_round_off(model, data, dtype, n_shares, size):
    X, y = data
    want = clone(model).fit(X, y).coef_
    total = total_of_shares(len(X), n_shares, dtype) * dtype(size)
    got = model.fit(np.column_stack([X, total]), y).coef_
    assert got[-1] == 0
    assert_same(got[:-1], want, dtype)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("holder", ["frame", "Dask frame", "Dask array"])
def test_round_off_is_recognised_in_frames_and_in_dask(precision, holder):
    X, y, _ = regression(200, 3)
    X = pd.DataFrame(X).add_prefix("x").assign(total=total_of_shares(200, 12, precision))
    if holder == "Dask array":
        X = da.from_array(X.to_numpy(precision), chunks=(70, -1))
    coef = MultiRidge(0.1).fit(dd.from_pandas(X, 3) if holder == "Dask frame" else X, y).coef_
    assert coef[-1] == 0 and coef[:-1].all()


@pytest.mark.parametrize(("offset", "step"), [(2e6, 1), (1e6, 0.5), (1.7e15, 100), (1, 1e-12)])
def test_a_small_real_step_is_not_round_off(offset, step):
    y = np.arange(20) % 2
    X = offset + step * y[:, None]
    assert MultiRidge(0).fit(X, y).coef_[0] == pytest.approx(1 / step, rel=1e-3)


@pytest.mark.parametrize(
    ("offset", "spread", "precision"), [(46.231, 2e-4, np.float32), (1.7e9, 100, np.float64)]
)
def test_a_large_offset(model, shape, offset, spread, precision):
    X, y, _ = regression(*shape)
    X[:, 0] = offset + spread * X[:, 0]
    X = X.astype(precision)
    centred = X - (offset * np.eye(shape[1])[0]).astype(precision)
    assert_same(fitted_values(model, X, y), fitted_values(model, centred, y), precision)


@pytest.mark.parametrize(
    ("first", "rest", "target"), [(1e-12, 1e-12, 1), (1e12, 1e12, 1), (1e-9, 1, 1e9)]
)
def test_units(model, data, dtype, first, rest, target):
    X, y = data
    units = np.array([first] + [rest] * (X.shape[1] - 1), dtype)
    got = fitted_values(model, X * units, y * dtype(target)) / target
    assert_same(got, fitted_values(model, X, y), dtype)


@pytest.mark.parametrize(
    "head", [(0, 0, 0, 0), (1e-30, 0, 1e30, 1), (1e30, 1e30, 1e-30, 1e-30), (0, 1, 1, 0)]
)
@pytest.mark.parametrize("rest", [1, 0, 1e30])
def test_collinear_columns_and_extreme_penalties(data, dtype, head, rest, backend):
    X, y = data
    X = np.round(X * 64) / 64  # so that the sum below is exact
    X[:, 1], X[:, 3] = X[:, 0], X[:, 0] + X[:, 2]
    lambdas = np.array([*head] + [rest] * (X.shape[1] - 4), float)
    want = stacked_least_squares(X.astype(float), y.astype(float), lambdas)
    assert_same(fitted_values(MultiRidge(lambdas), X, y), want, dtype)
    for cv in (5, len(X)):
        loss, grad = CVObjective(X, y, cv, mu=0.1, fit_intercept=True).value_and_grad(lambdas)
        assert np.isfinite(loss) and np.isfinite(grad).all()


def test_unpenalized_duplicates(data, dtype):
    X, y = data
    X[:, 1] = X[:, 0]
    model = MultiRidgeCV(unpenalized=[0, 1], random_state=0).fit(X, y)
    want = stacked_least_squares(X.astype(float), y.astype(float), model.lambdas_.astype(float))
    assert_same(model.predict(X), want, dtype)


def test_constant_targets(model, data):
    X, y = data
    assert_allclose(fitted_values(model, X, 0 * y + 0.1), 0 * y + 0.1, rtol=1e-7)
    both = fitted_values(model, X, np.column_stack([y, 0 * y - 3]))
    assert_array_equal(both[:, 1], -3)
    assert both[:, 0].std() > 0.3 * y.std()


@pytest.mark.parametrize("targets", [None, 1, 3])
def test_shapes_are_ridges(model, shape, targets):
    X, Y, _ = regression(*shape, targets)
    ridge = Ridge().fit(X, Y)
    assert model.fit(X, Y).predict(X).shape == Y.shape
    assert model.coef_.shape == ridge.coef_.shape
    assert np.shape(model.intercept_) == np.shape(ridge.intercept_)


@pytest.mark.parametrize("convert", [np.int8, np.bool_, lambda a: a.astype(int).tolist()])
def test_integers_booleans_and_lists(model, shape, convert):
    X, y, lambdas = ((a > 0).astype(float) for a in regression(*shape))
    got = fitted_values(model, convert(X), convert(y))
    assert_array_equal(got, fitted_values(model, X, y))
    assert CVObjective(convert(X), convert(y))(convert(lambdas)) == CVObjective(X, y)(lambdas)
    assert_array_equal(*(MultiRidge(x).fit(X, y).coef_ for x in (convert(lambdas), lambdas)))


def test_memory_layouts(model, data, dtype, tmp_path):
    X, y = data
    original, want = X.copy(), fitted_values(model, X, y)
    loss = CVObjective(X, y)(1.0)
    np.save(tmp_path / "X.npy", X)
    for view in (
        X[::-1, ::-1].copy()[::-1, ::-1],
        np.repeat(X, 2, axis=1)[:, ::2],
        np.asfortranarray(X),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
    ):
        target = y[::-1].copy()[::-1]
        assert_same(fitted_values(model, view, target), want, dtype)
        for method in ("analytic", "autograd"):
            lambdas = np.ones(X.shape[1], dtype)[::-1]
            assert_same(CVObjective(view, target).value_and_grad(lambdas, method)[0], loss, dtype)
        assert_array_equal(view, original)
        assert_array_equal(target, y)


def test_nullable_frames_and_reordered_columns(model, shape):
    X, y, _ = regression(*shape)
    X[:, 0], X[:, 1] = X[:, 0].round(), X[:, 1] > 0
    frame = pd.DataFrame(X).add_prefix("x").convert_dtypes().astype({"x1": "boolean"})
    model.fit(frame, pd.Series(y, dtype="Float64"))
    assert_same(model.predict(frame), fitted_values(model, X, y), np.float64)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_integer_weights_repeat_rows(model, data, dtype):
    X, y = data
    weights, folds = np.arange(len(X)) % 4, np.arange(len(X)) % 5
    coefs = []
    for rows, given in ((np.arange(len(X)), weights), (np.repeat(range(len(X)), weights), None)):
        if "cv" in model.get_params():
            model.set_params(cv=list(sklearn.model_selection.PredefinedSplit(folds[rows]).split()))
        coefs.append(model.fit(X[rows], y[rows], given).coef_)
    assert_same(*coefs, dtype)


def test_scaled_and_zero_weights(model, data, dtype):
    X, y = data
    weights = np.arange(len(X)) % 4
    want = clone(model).fit(X[weights > 0], y[weights > 0], weights[weights > 0]).coef_
    assert_same(model.fit(X, y, 1e12 * weights).coef_, want, dtype)


def test_a_shifted_target(model, shape):
    X, y, _ = regression(*shape)
    assert_allclose(clone(model).fit(X, y + 1e6).lambdas_, model.fit(X, y).lambdas_, rtol=1e-5)


@pytest.mark.parametrize("cv", [KFold(5), GroupKFold(3), TimeSeriesSplit(3), "generator"])
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_splitters_follow_the_definition(data, dtype, cv):
    X, y = data
    groups = np.arange(len(X)) % 7
    splits = list((KFold(3) if cv == "generator" else cv).split(X, y, groups))
    model = MultiRidgeCV(iter(splits) if cv == "generator" else cv, "gd", 0.5, 1e-3, max_iter=2)
    model.set_params(standardize=False).fit(X, y, groups=groups)
    lambdas = np.full(X.shape[1], 0.5)
    want, _ = loss_and_matrix_grad(X.astype(float), y, splits, lambdas, fit_intercept=True)
    assert model.history_[0] == pytest.approx(want, rel=1000 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("optimizer", ["auto", "gd"])
def test_routed_groups_reach_the_splitter(optimizer):
    X, y, _ = regression(40, 3)
    groups, seen = np.arange(40) % 8, []

    class Spy(GroupKFold):
        def split(self, X, y=None, groups=None):
            seen.append(groups)
            return super().split(X, y, groups)

    model = MultiRidgeCV(Spy(3), optimizer, max_iter=2)
    with sklearn.config_context(enable_metadata_routing=True):
        make_pipeline(model).fit(X, y, groups=groups)
        GridSearchCV(model, {"mu": [0]}, cv=KFold(2), error_score="raise").fit(X, y, groups=groups)
    assert_array_equal(np.concatenate(seen), [*groups, *groups[20:], *groups[:20], *groups])


X, y, _ = regression(12, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:4], "y": y[:4]}, "cv=5 needs at least 5 rows"),
        ({"X": X[:1], "y": y[:1]}, "cv=5 needs at least 5 rows, but there are only 1"),
        ({"X": X[:, :0]}, "X.*0 feature"),
        ({"X": X * np.nan}, "X contains NaN"),
        ({"y": y * np.inf}, "y contains infinity"),
        ({"X": X * 1e-170}, "X or y has a column too small"),
        ({"y": y[1:]}, "y has shape .* 12 rows"),
        ({"X": X + 1j}, "X: Complex"),
        ({"y": y + 1j}, "y: Complex"),
        ({"X": np.full((12, 3), "a")}, "X: could not convert string"),
        ({"y": ["a"] * 12}, "y: could not convert string"),
        ({"sample_weight": np.ones(5)}, "sample_weight has shape"),
        ({"sample_weight": y * np.nan}, "sample_weight contains NaN"),
        ({"groups": [1, 2]}, "groups has shape"),
        ({"groups": [1, 2] * 6}, "cv=5 needs at least 5 groups"),
        ({"X": torch.tensor(X), "y": torch.tensor(y).float()}, "precision.* y has torch.float32"),
        ({"X": torch.tensor(X), "y": torch.tensor(y).to("meta")}, "device.* y has meta"),
    ],
)
def test_bad_data_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MultiRidgeCV().fit(**{"X": X, "y": y} | arguments)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gammas", ()),
        ("gammas", (1, 0)),
        ("mu", -1),
        ("learning_rate", -1),
        ("lr_decay", 0),
        ("max_iter", 0),
        ("max_iter", 2.5),
        ("cv", 1),
        ("optimizer", "lbfgs"),
        ("init", "zeros"),
        ("device", "abacus"),
        ("fit_intercept", "no"),
        ("random_state", "seed"),
        *([] if torch.cuda.is_available() else [("device", "cuda")]),
    ],
)
def test_bad_options_are_named_before_the_data_is_read(name, value):
    with pytest.raises(ValueError, match=name):
        MultiRidgeCV(**{name: value}).fit(None, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": [1, 2]}, r"init has shape \(2,\), but X has 3"),
        ({"init": [1, 2, 3], "feature_groups": [0, 0, 1]}, "init must be equal within"),
        ({"feature_groups": [0]}, "feature_groups has shape"),
        ({"feature_groups": [0, np.nan, 1]}, "feature_groups has missing"),
        ({"unpenalized": [3]}, "unpenalized holds 3, which is neither the index"),
        ({"unpenalized": ["age"]}, "unpenalized holds 'age'.* if X is a frame, the name"),
        ({"unpenalized": [True, 2]}, "unpenalized holds True"),
        ({"unpenalized": [True, False]}, r"unpenalized has shape \(2,\), but X has 3 columns"),
        ({"optimizer": "gd", "init": np.inf}, "init contains NaN or infinity"),
    ],
)
def test_options_that_do_not_fit_the_data_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        MultiRidgeCV(**options).fit(X, y)


@pytest.mark.parametrize("optimizer", ["gd", "adam"])
@pytest.mark.parametrize("rate", [1e5, 1e300])
def test_divergence_warns_and_stays_finite(data, optimizer, rate):
    model = MultiRidgeCV(5, optimizer, 0.3, rate, max_iter=5, random_state=0)
    with pytest.warns(ConvergenceWarning, match="learning_rate"):
        model.fit(*data)
    assert np.isfinite([*model.lambdas_, *model.coef_, *model.history_]).all()


def test_too_large_is_refused_with_its_size(model):
    with pytest.raises(ValueError, match=r"needs about [\d,.]+ GB"):
        model.fit(sp.eye_array(10**6), np.ones(10**6))


def test_refits_clones_and_pickles(model, backend):
    X, y, _ = regression(2000, 4)
    init = np.ones(4)
    if "init" in model.get_params():
        model.set_params(init=init, max_iter=5)
    parameters, want = repr(model), model.fit(X, y).predict(X)
    stored = pickle.dumps(model)
    for again in (model.fit(X, y), clone(model).fit(X, y), pickle.loads(stored)):
        assert_array_equal(again.predict(X), want)
    assert repr(model) == parameters and (init == 1).all()
    assert len(stored) < y.nbytes / 2 and b"torch" not in stored


@pytest.mark.parametrize("max_iter", [1, 4])
def test_history_has_one_entry_per_step(max_iter):
    named = MultiRidgeCV(optimizer="adam", max_iter=max_iter).fit(X, y)
    assert len(named.history_) == named.n_iter_ == max_iter
    default = MultiRidgeCV(max_iter=max_iter).fit(X, y)
    assert 1 <= len(default.history_) == default.n_iter_ <= max_iter


def test_leave_one_out_says_that_it_ignores_groups():
    with pytest.warns(UserWarning, match="LeaveOneGroupOut"):
        MultiRidgeCV(LeaveOneOut()).fit(X, y, groups=np.arange(12) % 3)


def test_half_precision_tensors_are_fitted_in_float32():
    half = torch.tensor(X).bfloat16()
    assert_array_equal(*(MultiRidge().fit(x, y).coef_ for x in (half, half.float())))


def test_a_wild_entry_does_not_spoil_the_other_folds():
    X, y, _ = regression(100, 8)
    X[0, 0] = 1e4
    single = CVObjective(X.astype(np.float32), y.astype(np.float32))(0.1)
    assert single == pytest.approx(CVObjective(X, y)(0.1), rel=1e-4)


def test_ctrl_c_leaves_the_estimator_as_it_was(model, monkeypatch):
    fitted = clone(model).fit(X, y)
    want = fitted.predict(X)
    monkeypatch.setattr(base, "fit_coef", lambda *_: signal.default_int_handler(2, None))
    for estimator in (model, fitted):
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(X[:, :2], y)
    assert not [name for name in vars(model) if name.endswith("_")]
    assert_array_equal(fitted.predict(X), want)


CODES = np.array([101, 606, 941] * 4)
DISTRICTS = {
    "category": pd.Categorical(CODES),
    "digits": pd.Series(CODES).astype("string"),
    "digits as objects": pd.Series(CODES.astype(str).tolist(), dtype=object),
    "words": [*"abc"] * 4,
    "dates": pd.to_datetime(CODES, unit="D"),
}


@pytest.mark.parametrize("kind", DISTRICTS)
def test_a_column_of_categories_is_refused_by_name(kind):
    frame = pd.DataFrame({"x": X[:, 0], "district": DISTRICTS[kind]})
    fitted = MultiRidge().fit(frame.assign(district=CODES), y)
    for call in (
        lambda: MultiRidgeCV().fit(frame, y),
        lambda: MultiRidgeCV().fit(dd.from_pandas(frame, 2), y),
        lambda: MultiRidgeClassifierCV().fit(frame, y > 1),
        lambda: CVObjective(frame, y),
        lambda: fitted.predict(frame),
    ):
        with pytest.raises(ValueError, match="its column 'district' has the type.*get_dummies"):
            call()


def test_a_polars_column_of_categories_is_refused_by_name():
    polars = pytest.importorskip("polars")
    for dtype in (polars.Categorical, polars.String):
        frame = polars.DataFrame({"x": X[:, 0], "district": CODES.astype(str)})
        with pytest.raises(ValueError, match="its column 'district' has the type"):
            MultiRidgeCV().fit(frame.cast({"district": dtype}), y)


def test_numbers_held_as_objects_are_numbers():
    frame = pd.DataFrame(X).astype(object)
    assert_allclose(MultiRidge().fit(frame, y).coef_, MultiRidge().fit(X, y).coef_)
