"""Rows of X, y and the weights stay paired, wherever Dask gets them from."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from multiridge import CVObjective, MultiRidge, MultiRidgeCV

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"]).assign(
    key=rng.permutation(400), w=rng.integers(0, 3, 400)
)
# Rows without weight are spoiled, so that mismatched weights show too.
TABLE["y"] = 2 * TABLE.a - TABLE.b + 50 * (TABLE.w == 0)
FEATURES = ["a", "b"]


def merged(_):
    other = TABLE[["key", "b", "w"]].sort_values("key")
    return dd.from_pandas(TABLE[["key", "a", "y"]], 3).merge(dd.from_pandas(other, 3), on="key")


SOURCES = {
    "merge": merged,
    "shuffle": lambda _: dd.from_pandas(TABLE, 3).shuffle("key"),
    "parquet": dd.read_parquet,
    "filtered": lambda path: dd.read_parquet(path).shuffle("key").query("a > -1"),
}


@pytest.fixture(scope="module")
def parquet(tmp_path_factory):
    path = tmp_path_factory.mktemp("table")
    dd.from_pandas(TABLE, 4).to_parquet(path)
    return path


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local["local_directory"] = str(tmp_path_factory.mktemp("workers"))
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    options = {"scheduler": "threads", "num_workers": 2, "dataframe.shuffle.method": "disk"}
    if request.param == "cluster":
        options = {
            "scheduler": request.getfixturevalue("client"),
            "dataframe.shuffle.method": "p2p",
        }
    with dask.config.set(options):
        yield


def assert_paired(X, y, weights):
    model = MultiRidge(0).fit(X, y, weights)
    assert_allclose(model.coef_, [2, -1], atol=1e-9)
    assert model.score(X, y, weights) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_columns_of_one_frame_stay_paired(source, parquet, scheduler):
    frame = source(parquet)
    assert_paired(frame[FEATURES], frame.y, frame.w)


def test_columns_that_were_worked_on_apart_stay_paired():
    frame = merged(None)
    X, y = (3 * frame[FEATURES].fillna(0))[frame.key > 9], 3 * frame[frame.key > 9].y
    assert_paired(X, y, frame.w[frame.key > 9].astype("Int64"))
    assert CVObjective(X, y, sample_weight=frame.w[frame.key > 9])(0.0) < 1e-10


def test_other_sources_are_paired_by_position(parquet):
    X = dd.read_parquet(parquet, columns=FEATURES)
    assert_paired(X, dd.read_parquet(parquet, columns=["y"]).y, TABLE.w)
    uneven = dd.from_map(
        lambda rows: TABLE.y[rows],
        [slice(7), slice(7, 7), slice(7, 9), slice(9, None)],
        meta=TABLE.y[:0],
    )
    assert_paired(dd.from_pandas(TABLE[FEATURES], 4), dd.read_parquet(parquet).y, TABLE.w)
    assert_paired(X, uneven, dd.from_pandas(TABLE.w, 3))
    assert_paired(TABLE[FEATURES], uneven, da.from_array(TABLE.w.to_numpy(), 150))


def test_arrays_cut_from_one_array_stay_paired():
    table = merged(None)[[*FEATURES, "y", "w"]].to_dask_array()
    assert_paired(table[:, :2], table[:, 2], table[:, 3])


APART = {
    "array": lambda frame: frame.y.to_dask_array(),
    "computed": lambda frame: frame.y.compute(),
    "persisted": lambda frame: frame.y.persist(),
    "before the shuffle": lambda _: dd.from_pandas(TABLE, 3).y,
}


@pytest.mark.parametrize("method", ["disk", "p2p"])
@pytest.mark.parametrize("apart", APART.values(), ids=APART)
def test_what_cannot_be_paired_is_refused(apart, method):
    X = dd.from_pandas(TABLE, 3).shuffle("key", shuffle_method=method)[FEATURES]
    y = apart(SOURCES["shuffle"](None))
    fitted = MultiRidge().fit(TABLE[FEATURES], TABLE.y)
    for call in (MultiRidge().fit, fitted.score, CVObjective):
        with pytest.raises(ValueError, match="X and [yY] do not share one Dask shuffle.*persist"):
            call(X, y)


def test_arrays_converted_apart_are_refused_until_their_frame_is_persisted():
    frame = merged(None)
    with pytest.raises(ValueError, match="cannot be paired"):
        MultiRidge().fit(frame[FEATURES].values, frame.y.values)
    frame = frame.persist()
    assert_paired(frame[FEATURES].values, frame.y.values, frame.w.values)


@pytest.mark.parametrize(("kind", "in_fit"), [("frame", 3), ("array", 2), ("unknown length", 3)])
def test_a_shared_source_is_read_as_often_as_documented(kind, in_fit):
    """With enough rows that no column might hold only a trace, which would take one more read."""
    reads, table = [], pd.concat([TABLE[[*FEATURES, "y", "w"]].astype(float)] * 10)

    def load(part):
        reads.append(part)
        return table[part::4]

    frame = dd.from_map(load, range(4), meta=table[:0])
    arguments = frame[FEATURES], frame.y, frame.w
    if kind != "frame":
        array = frame.to_dask_array(lengths=[1000] * 4 if kind == "array" else None)
        arguments = array[:, :2], array[:, 2], array[:, 3]
    model = MultiRidgeCV(max_iter=2).fit(*arguments)
    assert reads.count(1) == in_fit
    model.score(*arguments)
    assert reads.count(1) == in_fit + 1


@pytest.mark.parametrize("lazy", [False, True], ids=["numpy", "dask"])
def test_xarray_is_taken_as_the_array_in_it(lazy):
    xarray = pytest.importorskip("xarray")
    values = [TABLE[columns].to_numpy() for columns in (FEATURES, "y", "w")]
    X, y, weights = (
        xarray.DataArray(v).chunk(150) if lazy else xarray.DataArray(v) for v in values
    )
    assert_paired(X, y, weights)
    assert isinstance(MultiRidge().fit(X, y).predict(X), da.Array if lazy else np.ndarray)
    assert CVObjective(X, y)(1.0) == CVObjective(*values[:2])(1.0)
