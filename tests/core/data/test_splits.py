import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracle import loss_and_matrix_grad, regression, relative_error
from sklearn.model_selection import (
    KFold,
    LeaveOneGroupOut,
    PredefinedSplit,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)

from multiridge import CVObjective, MultiRidgeCV
from multiridge._core import Blocks, Splits, downdate
from multiridge._data import memory
from multiridge._input.splitters import fixed_splits
from multiridge._solvers import make_loss

ROWS = np.arange(24)
SOME = np.repeat(ROWS[3:20], 1 + ROWS[3:20] % 2)
PAIRS = {
    "folds": (list(KFold(4, shuffle=True, random_state=0).split(ROWS)), True),
    "folds of some rows, with repeats": (
        [(SOME[k != SOME % 3], SOME[k == SOME % 3]) for k in range(3)],
        False,
    ),
    "two draws of folds": (
        list(RepeatedKFold(n_splits=2, n_repeats=2, random_state=0).split(ROWS)),
        False,
    ),
    "rows that are never held out": (list(PredefinedSplit(ROWS % 4 - 1).split()), False),
    "time series": (list(TimeSeriesSplit(3).split(ROWS)), False),
    "the same rows on both sides": ([(ROWS, ROWS)] * 2, False),
    "masks, slices and disorder": ([(ROWS > 5, slice(4)), (ROWS[::-2], [-2, 0, 0])], False),
}


@pytest.mark.parametrize(("pairs", "is_partition"), PAIRS.values(), ids=PAIRS)
@pytest.mark.parametrize("weights", [np.ones(24), ROWS % 5 / 4], ids=["even", "weighted"])
def test_splits_give_back_the_weights_that_were_listed(pairs, is_partition, weights):
    splits = fixed_splits(pairs, ROWS, ROWS, weights)
    want = [[np.bincount(ROWS[side], minlength=24) * weights for side in pair] for pair in pairs]
    assert_array_equal(list(splits), want)
    assert_array_equal(
        [splits.weights_of(splits.train(k)) for k in range(len(pairs))], [t for t, _ in want]
    )
    assert splits.is_partition == is_partition


@pytest.mark.parametrize("name", PAIRS)
def test_every_kind_of_split_has_the_right_gradient(name, backend, form):
    X, Y, lambdas = regression(24, 9, 2)
    pairs = PAIRS[name][0]
    _, want = loss_and_matrix_grad(X, Y, [(ROWS[t], ROWS[v]) for t, v in pairs], lambdas)
    assert relative_error(CVObjective(X, Y, pairs).value_and_grad(lambdas)[1], np.diag(want)) < 1e-9


def test_a_partition_is_merged_fold_by_fold():
    splits = Splits.from_labels(ROWS // 2, ROWS / 23).merged(5)
    want = [(k == ROWS // 2 % 5) * ROWS / 23 for k in range(5)]
    assert_array_equal([valid for _, valid in splits], want)


def test_a_generator_may_reuse_its_arrays():
    def shifting():
        train, valid = ROWS[:16:2].copy(), ROWS[1:16:2].copy()
        for _ in range(3):
            yield train, valid
            train += 2
            valid += 2

    X, y, lambdas = regression(24, 3)
    copies = [(train.copy(), valid.copy()) for train, valid in shifting()]
    assert CVObjective(X, y, shifting())(lambdas) == CVObjective(X, y, copies)(lambdas)


def test_many_folds_have_the_right_gradient(backend, form, monkeypatch):
    monkeypatch.setattr(downdate, "_FEWEST_ENTRIES", 1)  # a few folds at a time
    X, Y, lambdas = regression(90, 4, 2)
    X[0] *= 100
    _, want = loss_and_matrix_grad(X, Y, list(KFold(40).split(X)), lambdas)
    assert relative_error(CVObjective(X, Y, 40).value_and_grad(lambdas)[1], np.diag(want)) < 1e-9


def test_many_folds_of_blocks_have_the_right_gradient(backend):
    X, Y, lambdas = regression(160, 4, 2)
    rows, owners = CVObjective(X, Y)._data, np.arange(160) % 80
    blocks = Blocks(rows.backend, rows.block_sums(owners, 80), 160, False)
    loss = make_loss(blocks, Splits.from_labels(np.arange(80) % 40, blocks.weights))
    _, want = loss_and_matrix_grad(X, Y, list(PredefinedSplit(owners % 40).split()), lambdas)
    grad = loss.value_and_grad(lambdas)[1]
    assert relative_error(grad, np.diag(want)) < 1e-9


def fit(cv=None, **options):
    model = MultiRidgeCV(cv or LeaveOneGroupOut(), max_iter=2, random_state=0, **options)
    return lambda X, y, groups: model.fit(X, y, groups=groups)


def gradient(splits):
    return lambda X, y, groups: CVObjective(X, y, splits(X, groups)).value_and_grad(1.0)


MANY_SPLITS = {
    "default fit": fit(),
    "ridge start": fit(optimizer="adam", init="ridge"),
    "drawn folds": fit(250, optimizer="adam", init=1.0),
    "objective": gradient(lambda X, groups: LeaveOneGroupOut().split(X, groups=groups)),
    "a count": gradient(lambda X, groups: 250),
    "time series": gradient(lambda X, groups: TimeSeriesSplit(250)),
    "small tests": gradient(lambda X, groups: ShuffleSplit(250, test_size=10)),
    "small samples": gradient(lambda X, groups: ShuffleSplit(250, test_size=10, train_size=30)),
}


@pytest.mark.parametrize("name", MANY_SPLITS)
def test_memory_does_not_grow_as_folds_times_rows(name):
    X, y, _ = regression(8000, 5)
    tracemalloc.start()
    MANY_SPLITS[name](X, y, np.arange(8000) % 250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 250 * 8000 * 8 / 2  # half of one table


@pytest.mark.parametrize(
    ("cv", "n_features"),
    [(ShuffleSplit(500, test_size=9, train_size=300), 2), (100, 30)],
    ids=["rows", "Grams"],
)
def test_splits_that_memory_cannot_hold_are_refused(cv, n_features, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 1000)  # 1,000 pages of 1,000 bytes
    monkeypatch.setattr(memory, "_SURELY_FITS", 0)
    monkeypatch.setattr(memory, "_held", lambda field: 0)
    X, y, _ = regression(400, n_features)
    with pytest.raises(ValueError, match=r"cv .*is too large.* Use fewer splits"):
        MultiRidgeCV(cv, optimizer="gd", init=1.0).fit(X, y)


def test_a_splitter_class_is_named():
    X, y, _ = regression(20, 2)
    for call in (lambda: CVObjective(X, y, KFold), lambda: MultiRidgeCV(KFold).fit(X, y)):
        with pytest.raises(TypeError, match=r"cv is the class KFold. Pass an instance"):
            call()
