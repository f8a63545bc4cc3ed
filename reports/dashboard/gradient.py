"""The gradient's times and ratios, from which every page takes the same figures."""

import pandas as pd

from . import suites
from .table import with_parameters

SETTING = ["n_features", "dtype", "device"]
HOW_TIMES_ARE_SHOWN = (
    "Ours is the median of its samples, with their quartiles. A rival that was paired with us is "
    "shown at our time over that ratio, with the range of the pairs. Any other was timed apart."
)


def paired_ratios(latest: pd.DataFrame) -> pd.DataFrame:
    """Our time over the floor's and each baseline's, by `method`, with the range of the pairs."""
    floor = sized(latest, suites.FLOOR_RATIO, ["dtype"]).assign(method="floor")
    baselines = sized(latest, suites.AUTOGRAD_RATIO, ["baseline"]).assign(dtype="float64")
    return pd.concat([baselines.rename(columns={"baseline": "method"}), floor]).assign(device="cpu")


def built_ratios(latest: pd.DataFrame) -> pd.DataFrame:
    """The same for the baselines, with the set-up of both sides left out."""
    baselines = sized(latest, suites.BUILT_RATIO, ["baseline"])
    return baselines.rename(columns={"baseline": "method"}).assign(dtype="float64")


def times(latest: pd.DataFrame) -> pd.DataFrame:
    """The newest rows of the gradient and the floor, with the paired ratio where there is one.

    Times that are taken minutes apart drift apart by more than we claim to know. So wherever one
    run has both our time and a ratio, the rival's time is ours over that ratio.
    """
    floor = latest[latest["benchmark"] == suites.FLOOR_TIME]
    cases = [(("method", "floor"), *case, ("device", "cpu")) for case in floor["case"]]
    rows = pd.concat(
        [latest[latest["benchmark"] == suites.GRADIENT_TIME], floor.assign(case=cases)]
    )
    ours = sized(latest, suites.GRADIENT_TIME, ["method", "dtype", "device"])
    ours = ours[ours["method"] == "analytic"][["run", *SETTING, "value"]]
    pairs = paired_ratios(latest).merge(
        ours.rename(columns={"value": "ours"}), on=["run", *SETTING]
    )
    pair_of = {(p.method, f"{p.n_features:.0f}", p.dtype, p.device): p for p in pairs.itertuples()}
    records = rows.to_dict("records")
    for row in records:
        if pair := pair_of.get(tuple(value for _, value in row["case"])):
            row |= {"value": pair.ours / pair.value, "status": "measured", "commit": pair.commit}
            row |= {"low": pair.ours / pair.high, "high": pair.ours / pair.low}
            row["ratio"] = [pair.value, pair.low, pair.high]
    return pd.DataFrame(records, columns=[*rows.columns, "ratio"]).assign(
        benchmark=suites.GRADIENT_TIME
    )


def sized(rows: pd.DataFrame, benchmark: str, parameters: list[str]) -> pd.DataFrame:
    """A benchmark's values, with `n_features` as a number and a column for these parameters."""
    rows = with_parameters(rows[(rows["benchmark"] == benchmark) & (rows["value"] > 0)])
    rows = rows.reindex(
        columns=["run", "commit", *parameters, "n_features", "value", "low", "high"]
    )
    rows["n_features"] = pd.to_numeric(rows["n_features"], errors="coerce")
    rows = rows[rows["n_features"] > 0].dropna(subset=parameters)
    return rows.astype(dict.fromkeys(parameters, str) | {"n_features": float})
