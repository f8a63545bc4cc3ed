"""The gradient's times and paired ratios, from which every page takes the same figures."""

import pandas as pd

from . import suites
from .table import with_parameters

OURS = ("method", "analytic")


def against_baselines(latest: pd.DataFrame) -> pd.DataFrame:
    """Our time over each baseline's, by `setting` and `method`, with the range of the pairs."""
    in_float64 = {suites.AUTOGRAD_RATIO: "one split", suites.BUILT_RATIO: "one split, built"}
    parts = [
        sized(latest, benchmark, ["baseline"]).assign(work=work, dtype="float64")
        for benchmark, work in in_float64.items()
    ]
    parts += [
        sized(latest, suites.JAX_RATIO, ["work", "dtype"]).assign(baseline=suites.FASTEST_JAX)
    ]
    settings = pd.DataFrame(
        [(*key, name) for key, name in suites.SETTINGS.items()],
        columns=["work", "dtype", "setting"],
    )
    on_cpu = settings.merge(pd.concat(parts)).assign(device="cpu")
    on_gpu = sized(latest, suites.GPU_RATIO, ["baseline", "dtype", "device"])
    on_gpu = on_gpu.assign(work="one split", setting=on_gpu["dtype"] + " on " + on_gpu["device"])
    return pd.concat([on_cpu, on_gpu], ignore_index=True).rename(columns={"baseline": "method"})


def against_the_fastest(latest: pd.DataFrame) -> pd.DataFrame:
    """The fastest in the newest run that has this D: an older ratio is that of other code."""
    ratios, keys = against_baselines(latest), ["setting", "n_features"]
    newest = ratios[ratios["run"] == ratios.groupby(keys)["run"].transform("max")]
    return newest.sort_values("value").drop_duplicates(keys, keep="last").sort_index()


def over_the_floor(latest: pd.DataFrame) -> pd.DataFrame:
    return sized(latest, suites.FLOOR_RATIO, ["dtype"]).assign(method="floor", device="cpu")


def times(latest: pd.DataFrame) -> pd.DataFrame:
    """The newest times of the gradient and the floor, as measured, each with our paired ratio."""
    floor = latest[latest["benchmark"] == suites.FLOOR_TIME]
    cases = [(("method", "floor"), *case, ("device", "cpu")) for case in floor["case"]]
    own = latest[latest["benchmark"] == suites.GRADIENT_TIME]
    rows = pd.concat([own, floor.assign(case=cases)])
    baselines = against_baselines(latest).query("work == 'one split'")
    ratio_of: dict[tuple[object, ...], list[float]] = {}
    for pair in pd.concat([baselines, over_the_floor(latest)]).itertuples():
        case = pair.method, f"{pair.n_features:.0f}", pair.dtype, pair.device
        ratio_of[pair.commit, *case] = [pair.value, pair.low, pair.high]
    ours = {case[1:]: commit for case, commit in own[["case", "commit"]].to_numpy() if OURS in case}
    # A ratio from before our newest time is that of other code.
    ratios = [ratio_of.get((ours.get(case[1:]), *dict(case).values())) for case in rows["case"]]
    column = pd.Series(ratios, rows.index, dtype=object)
    return rows.assign(benchmark=suites.GRADIENT_TIME, ratio=column)


def sized(rows: pd.DataFrame, benchmark: str, parameters: list[str]) -> pd.DataFrame:
    """A benchmark's values, with `n_features` as a number and a column for these parameters."""
    rows = with_parameters(rows[(rows["benchmark"] == benchmark) & (rows["value"] > 0)])
    rows = rows.reindex(
        columns=["run", "commit", *parameters, "n_features", "value", "low", "high"]
    )
    rows["n_features"] = pd.to_numeric(rows["n_features"], errors="coerce")
    rows = rows[rows["n_features"] > 0].dropna(subset=parameters)
    return rows.astype(dict.fromkeys(parameters, str) | {"n_features": float})
