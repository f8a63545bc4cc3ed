import os
import signal
import sys
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from sklearn.metrics import r2_score

from multiridge import MultiRidge, MultiRidgeCV

X, Y, LAMBDAS = regression(3000, 20, 2)
y = Y[:, 0]
FRAME = pd.DataFrame(X).add_prefix("x").assign(y=y)


@pytest.mark.parametrize("target", [y, Y, Y[:, :1]], ids=["flat", "two", "column"])
def test_given_penalties_match_the_fit_in_memory(target):
    weights, shifted = np.arange(len(X)) % 3, X + 1e6
    want = MultiRidge(LAMBDAS).fit(shifted, target, weights)
    lazy = da.from_array(shifted, chunks=((1, 0, 1999, 1000), (5, 15)))
    got = MultiRidge(LAMBDAS).fit(lazy, da.from_array(target, chunks=700), weights)
    assert_allclose(got.coef_, want.coef_, rtol=1e-7)
    predictions = got.predict(lazy)
    assert isinstance(predictions, da.Array) and predictions.shape == target.shape
    assert_allclose(predictions.compute(), want.predict(shifted), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"optimizer": "adam", "init": "lasso", "max_iter": 60}])
def test_rows_sorted_by_target_get_random_folds(options):
    order = np.argsort(y[:1500])
    lazy = da.from_array(X[order], chunks=(200, -1))
    fits = (MultiRidgeCV(random_state=0, **options).fit(x, y[order]) for x in (lazy, X[order]))
    got, want = (1 - fit.score(X[1500:], y[1500:]) for fit in fits)
    assert got == pytest.approx(want, rel=0.01)


def test_frames_keep_their_names_and_may_be_filtered():
    frame = dd.from_pandas(FRAME.convert_dtypes(), npartitions=3)
    frame = frame[frame.x0 > 0]
    features, kept = frame.drop(columns="y"), X[:, 0] > 0
    model = MultiRidgeCV(unpenalized=["x7"], max_iter=2).fit(features, frame.y)
    assert model.lambdas_[7] == 0
    want = MultiRidge(model.lambdas_).fit(X[kept], y[kept]).predict(X[kept])
    assert_allclose(model.predict(features).compute(), want, atol=1e-9)
    assert model.score(features, frame.y) == pytest.approx(r2_score(y[kept], want))
    with pytest.raises(ValueError, match="same order"):
        model.predict(features[list(features.columns)[::-1]])


def test_predict_computes_nothing():
    def refuse(*_, **__):
        raise AssertionError("computed")

    model = MultiRidge().fit(FRAME.drop(columns="y"), y)
    with dask.config.set(scheduler=refuse):
        assert model.predict(dd.from_pandas(FRAME.drop(columns="y"), 3)).ndim == 1


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"X": da.from_array(np.where(X > 3, np.nan, X))}, "X contains NaN"),
        ({}, {"X": da.zeros(5)}, "X must be 2-D"),
        ({}, {"X": dd.from_pandas(FRAME.assign(x0="a"), 2)}, "X must hold real numbers"),
        ({}, {"X": da.zeros((3000, 10**6))}, "needs about .* GB"),
        ({}, {"y": y[1:]}, "y has shape"),
        ({}, {"sample_weight": -np.ones(3000)}, "sample_weight has negative"),
        ({}, {"sample_weight": np.zeros(3000)}, "sample_weight is zero"),
        ({}, {"groups": np.arange(3000)}, "groups must be None"),
        ({"cv": [([0], [1])]}, {}, "cv must be a count"),
    ],
)
def test_bad_input_is_named(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        MultiRidgeCV(**options).fit(**{"X": da.from_array(X), "y": y} | arguments)


def die_once(marker, chunk, block_id=None):
    """Kill the worker that reads the sixth chunk a second time, which is in the second pass."""
    if block_id[0] == 5:
        with marker.open("a") as log:
            log.write("x")
        if marker.read_text() == "xx":
            os.kill(os.getpid(), signal.SIGKILL)
    return chunk


@pytest.fixture
def forked_workers():
    """One process imports the libraries, where each of three workers would."""
    options = {}
    if sys.platform == "linux":
        options = {"distributed.worker.multiprocessing-method": "forkserver"}
    with dask.config.set(options):
        get_mp_context().set_forkserver_preload(["distributed", "dask.dataframe", "multiridge"])
        yield


def test_killing_a_worker_changes_nothing(tmp_path, forked_workers):
    lazy, marker = da.from_array(X, chunks=(300, -1)), tmp_path / "reads"
    model = MultiRidgeCV(random_state=0, max_iter=5)
    want = model.fit(lazy, y).coef_
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        got = model.fit(lazy.map_blocks(partial(die_once, marker), meta=X[:0]), y).coef_
    assert len(marker.read_text()) > 2
    assert_array_equal(got, want)
