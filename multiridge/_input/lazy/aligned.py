"""Dask collections as arrays whose rows stay paired.

A shuffle or a merge leaves the rows in another order each time that it runs. So X, y and the
weights must come from one run of it: from one graph, which is never optimised in parts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from ..checks import not_numeric
from ..source import is_dask, is_xarray

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd


def as_arrays(**arguments: ArrayLike | None) -> list[da.Array]:
    """Dask collections become Dask arrays, perhaps of unknown length. The rest stay as they are."""
    arrays = {name: _inner(value) for name, value in arguments.items()}
    frames = {n: cast("dd.DataFrame", v) for n, v in arrays.items() if hasattr(v, "to_dask_array")}
    same_shuffles = len(frames) < 2 or len({len(_shuffles(f)) for f in frames.values()}) == 1
    while frames:
        first = next(iter(frames.values()))
        related = [name for name, frame in frames.items() if _are_related(first, frame)]
        arrays |= _from_frames({name: frames.pop(name) for name in related})
    by_row = {name: v for name, v in arrays.items() if getattr(v, "ndim", np.iterable(v))}
    if len(by_row) > 1 and not (same_shuffles and len(set(map(_shuffles, by_row.values()))) == 1):
        raise ValueError(
            f"{' and '.join(by_row)} do not share one Dask shuffle or merge, which can order the "
            "rows anew at each run, so they cannot be paired. Pass columns of one Dask frame, as "
            "in fit(frame[columns], frame.y), or persist that frame before you part them."
        )
    return list(arrays.values())


def _inner(value: ArrayLike | None) -> da.Array:
    return cast(da.Array, getattr(value, "data", value) if is_xarray(value) else value)


def _are_related(a: dd.DataFrame, b: dd.DataFrame) -> bool:
    """Whether they are cut alike from one source. Dask may regroup each source's partitions."""
    return a is b or (a.npartitions == b.npartitions and not a.dask.keys().isdisjoint(b.dask))


def _from_frames(frames: dict[str, dd.DataFrame]) -> dict[str, da.Array]:
    import dask.dataframe as dd

    options = {"align_dataframes": False, "enforce_metadata": False}
    packed = dd.map_partitions(_pack, *frames.values(), meta=(None, object), **options).values
    arrays = {}
    for position, (name, frame) in enumerate(frames.items()):
        dtypes = list(frame.dtypes) if frame.ndim == 2 else [frame.dtype]
        columns = frame.columns if frame.ndim == 2 else [frame.name]
        for column, kind in zip(columns, dtypes, strict=True):
            if kind.kind not in "fiub":
                raise not_numeric(name, column, kind)
        dtype = np.float32 if set(map(str, dtypes)) == {"float32"} else np.float64
        widths = [(len(dtypes),)] if frame.ndim == 2 else []
        arrays[name] = packed.map_blocks(
            _unpack,
            position,
            dtype,
            chunks=(*packed.chunks, *widths),
            new_axis=[1] if widths else None,
            meta=np.empty((0,) * frame.ndim, dtype),
        )
    return arrays


def _pack(*partitions: pd.DataFrame) -> pd.Series:
    import pandas as pd

    return pd.Series([partitions], dtype=object)


def _unpack(packed: np.ndarray, position: int, dtype: type) -> np.ndarray:
    return packed.flat[0][position].to_numpy(dtype, na_value=np.nan)


def _shuffles(array: da.Array | dd.DataFrame) -> frozenset[str]:
    """The shuffles behind it whose order is left to chance: each ends in a barrier task."""
    names = (
        str(key[0] if isinstance(key, tuple) else key)
        for key in (array.dask if is_dask(array) else ())
    )
    return frozenset(name for name in names if name.startswith(("barrier-", "shuffle-barrier-")))


def with_lengths(arrays: list[da.Array]) -> list[da.Array]:
    """The same, with the size of every chunk known. Those that are not take one read in all."""
    unknown: list[list[Delayed]] = [
        chunks_of(a).tolist() if np.isnan(a.shape).any() else [] for a in arrays
    ]
    shapes = dask.compute(*(list(map(dask.delayed(np.shape), chunks)) for chunks in unknown))
    return [_resized(a, found) if found else a for a, found in zip(arrays, shapes, strict=True)]


def _resized(array: da.Array, shapes: list[tuple[int, ...]]) -> da.Array:
    grid = np.reshape(shapes, (*array.numblocks, -1))
    edges = (np.moveaxis(grid[..., axis], axis, 0) for axis in range(array.ndim))
    chunks = [tuple(edge.reshape(len(edge), -1)[:, 0].tolist()) for edge in edges]
    return da.Array(array.dask, array.name, tuple(chunks), meta=array)


def chunks_of(array: da.Array) -> np.ndarray:
    return array.to_delayed(optimize_graph=False).ravel()
