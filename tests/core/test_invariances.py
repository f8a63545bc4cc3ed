"""What a result must not depend on, in both precisions and on both back ends."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import regression, relative_error
from sklearn.model_selection import KFold, LeaveOneOut

from multiridge import CVObjective, MultiRidgeCV


def every_pair(half):
    """Either half of the eight cases, in which each two of the three settings meet in every way."""
    dtypes, cvs = [np.float64, np.float32], {"folds": KFold(3), "leave-one-out": LeaveOneOut()}
    cases = [
        pytest.param(dtype, device, cv, id=f"{device}-{name}-{dtype.__name__}")
        for i, dtype in enumerate(dtypes)
        for j, device in enumerate(["scipy", "torch"])
        for k, (name, cv) in enumerate(cvs.items())
        if (i + j + k) % 2 == half
    ]
    return pytest.mark.parametrize(("dtype", "device", "cv"), cases, indirect=["device"])


seeded = settings(max_examples=3, derandomize=True, deadline=None, database=None)
TOLERANCE = {np.float64: 1e-7, np.float32: 5e-3}


@st.composite
def problems(draw):
    shape = draw(st.sampled_from([(30, 5), (15, 24)]))
    X, Y, _ = regression(*shape, draw(st.integers(1, 2)), seed=draw(st.integers(0, 999)))
    return X, Y, 1.0 + np.arange(len(X)) % 2


def read_only(array):
    return np.broadcast_to(array, array.shape)


def reversed_view(array):
    return array[::-1].copy()[::-1]


def frame(array):
    return pd.DataFrame(array) if array.ndim == 2 else pd.Series(array)


HOLDERS = [np.asfortranarray, read_only, reversed_view, frame, torch.tensor, np.ma.array]


def results(X, Y, weights, cv, device, whole=int, real=float, columns=slice(None)):
    """What the objective, a descent and the default fit make of one problem, for `columns`."""
    shared = {"cv": cv, "device": device}
    objective = CVObjective(
        X,
        Y,
        gammas=[real(0.5), real(2)],
        mu=real(0.25),
        fit_intercept=True,
        sample_weight=weights,
        **shared,
    )
    loss, grad = objective.value_and_grad(real(0.5))
    steps = {"init": real(0.5), "learning_rate": real(2**-5), "lr_decay": real(0.75)}
    models = (
        MultiRidgeCV(optimizer="adam", max_iter=whole(4), mu=real(2**-7), **steps, **shared),
        MultiRidgeCV(optimizer="adam", max_iter=whole(4), mu=real(2**-7), init=real(0.5), **shared),
        MultiRidgeCV(max_iter=whole(4), random_state=whole(0), **shared),
    )
    coefs = [np.atleast_2d(model.fit(X, Y, weights).coef_)[:, columns] for model in models]
    return [float(loss), np.asarray(grad)[columns], *coefs]


def assert_same(got, want, dtype):
    errors = [relative_error(*pair) for pair in zip(got, want, strict=True)]
    assert max(errors) < TOLERANCE[dtype], errors


@every_pair(0)
@seeded
@given(problems(), st.permutations(HOLDERS), st.randoms())
def test_the_types_of_numbers_and_arrays(dtype, device, cv, problem, holders, random):
    arrays = [array.astype(dtype) for array in problem]
    want = results(*arrays, cv, device)
    random.shuffle(holders := [*holders])
    held = [hold(array) for hold, array in zip(holders, arrays, strict=False)]
    whole, real = random.choice([np.int64, np.uint8]), random.choice([np.float64, np.float32])
    assert_same(results(*held, cv, device, whole, real), want, dtype)


@every_pair(1)
@seeded
@given(problems(), st.randoms())
def test_the_order_of_rows_under_fixed_folds(dtype, device, cv, problem, random):
    X, Y, weights = (array.astype(dtype) for array in problem)
    order = np.random.default_rng(random.getrandbits(16)).permutation(len(X))
    moved = [[order.argsort()[side] for side in pair] for pair in cv.split(X)]
    got = results(
        X[order], Y[order], weights[order], cv if isinstance(cv, LeaveOneOut) else moved, device
    )
    assert_same(got, results(X, Y, weights, cv, device), dtype)


@every_pair(1)
@seeded
@given(problems(), st.sampled_from([0.0, 1.0, -0.1]), st.integers(0, 5))
def test_a_column_that_carries_nothing(dtype, device, cv, problem, value, position):
    X, Y, weights = (array.astype(dtype) for array in problem)
    column = dtype(value) * (1 + np.finfo(dtype).eps * (np.arange(len(X)) % 4))
    others = np.arange(X.shape[1] + 1) != position
    got = results(np.insert(X, position, column, 1), Y, weights, cv, device, columns=others)
    assert_same(got, results(X, Y, weights, cv, device), dtype)
