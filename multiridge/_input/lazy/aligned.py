"""Dask collections as arrays whose rows stay paired.

A shuffle or a merge leaves the rows in another order each time that it runs. So X, y and the
weights must come from one run of it: from one graph, which is never optimised in parts.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, cast

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from ..checks import not_numeric
from ..source import is_dask

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

# The key of a task is its name, or a tuple that starts with its name.
_BARRIER = re.compile(r"(\(')?(shuffle-)?barrier-")


def as_arrays(**arguments: ArrayLike | None) -> list[da.Array]:
    """Dask collections become Dask arrays, perhaps of unknown length. The rest stay as they are."""
    given = {name: _inner(value) for name, value in arguments.items()}
    frames = {n: cast("dd.DataFrame", v) for n, v in given.items() if hasattr(v, "to_dask_array")}
    arrays = given.copy()
    while frames:
        arrays |= _from_frames({name: frames.pop(name) for name in _related(frames)})
    # Related frames end in one graph, even if only one of them was shuffled. So their own shuffles
    # are compared too, but by number, since Dask names them anew each time that it is asked.
    orders = {
        name: (_shuffles(arrays[name]), len(_shuffles(value)))
        for name, value in given.items()
        if getattr(value, "ndim", np.iterable(value))
    }
    if len(set(orders.values())) > 1:
        raise ValueError(
            f"{' and '.join(orders)} do not share one Dask shuffle or merge, which can order the "
            "rows anew at each run, so they cannot be paired. Pass columns of one Dask frame, as "
            "in fit(frame[columns], frame.y), or persist that frame before you part them."
        )
    return [arrays[name] for name in given]


def _inner(value: ArrayLike | None) -> da.Array:
    """The array in an xarray object. Its type is asked, as a frame's columns are attributes too."""
    is_xarray = hasattr(type(value), "dims")
    return cast(da.Array, getattr(value, "data", value) if is_xarray else value)


def _related(frames: dict[str, dd.DataFrame]) -> list[str]:
    """The frames that are cut like the first, from its source. Dask may regroup another's parts."""
    first, *_ = frames.values()
    tasks = set(first.dask)
    return [
        name
        for name, frame in frames.items()
        if frame.npartitions == first.npartitions and tasks.intersection(frame.dask)
    ]


def _from_frames(frames: dict[str, dd.DataFrame]) -> dict[str, da.Array]:
    """Convert frames through one series, each of whose partitions holds theirs side by side."""
    import dask.dataframe as dd

    options = {"align_dataframes": False, "enforce_metadata": False}
    packed = dd.map_partitions(_pack, *frames.values(), meta=(None, object), **options).values
    arrays = {}
    for position, (name, frame) in enumerate(frames.items()):
        dtype = _precision(frame if frame.ndim == 2 else frame.to_frame(), name)
        arrays[name] = packed.map_blocks(
            _unpack,
            position,
            dtype,
            chunks=(*packed.chunks, *frame.shape[1:]),
            new_axis=range(1, frame.ndim),
            meta=np.empty(0, dtype),
        )
    return arrays


def _precision(frame: dd.DataFrame, name: str) -> type:
    """float32 if every column is, and otherwise float64."""
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "fiub":
            raise not_numeric(name, column, dtype)
    return np.float32 if all(frame.dtypes == "float32") else np.float64


def _pack(*partitions: pd.DataFrame) -> pd.Series:
    import pandas as pd

    return pd.Series([partitions], dtype=object)


def _unpack(packed: np.ndarray, position: int, dtype: type) -> np.ndarray:
    return packed.flat[0][position].to_numpy(dtype, na_value=np.nan)


def _shuffles(array: da.Array | dd.DataFrame) -> frozenset[str]:
    """The shuffles behind it whose order is left to chance: each ends in a barrier task."""
    keys = map(str, array.dask if is_dask(array) else ())
    return frozenset(filter(_BARRIER.match, keys))


def with_lengths(arrays: list[da.Array]) -> list[da.Array]:
    """The same, with the size of every chunk known. Those that are not take one read in all."""
    found = dask.compute(*(tuple(_sizes(a, axis) for axis in range(a.ndim)) for a in arrays))
    return [da.Array(a.dask, a.name, sizes, meta=a) for a, sizes in zip(arrays, found, strict=True)]


def _sizes(array: da.Array, axis: int) -> tuple[int | Delayed, ...]:
    """The chunks' sizes along one axis. Unknown ones are asked of one line of chunks."""
    if np.isfinite(array.shape[axis]):
        return array.chunks[axis]
    lines = array.to_delayed(optimize_graph=False).swapaxes(0, axis)
    return tuple(chunk.shape[axis] for chunk in lines.reshape(array.numblocks[axis], -1)[:, 0])
