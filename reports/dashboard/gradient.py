"""Our figures over our rivals', so that every page takes the same ones."""

import pandas as pd

from multiridge.benchmarks.harness.store.roles import is_our_method

from . import suites
from .table import with_parameters

CASE = ["method", "dtype", "device"]  # with `n_features`, the parameters of a gradient's time
CELL = ["setting", "n_features"]
SETTINGS = pd.DataFrame(suites.SETTINGS, columns=["work", "dtype", "setting"])


def against_baselines(latest: pd.DataFrame) -> pd.DataFrame:
    """Our time over each baseline's, by `setting` and `method`, with the range of the pairs."""
    keys = {"baseline", "work", "dtype", "device"}
    rows = pd.concat(
        sized(latest, benchmark, sorted(keys.difference(fixed))).assign(**fixed)
        for benchmark, fixed in suites.PAIRED.items()
    )
    return _with_settings(rows.rename(columns={"baseline": "method"}).assign(paired=True))


def against_the_fastest(latest: pd.DataFrame) -> pd.DataFrame:
    """For each setting and D, the ratio to the rival that we do worst against.

    Only the newest commit's pairs count, since an older ratio is that of other code. A rival
    with no pairs counts by the quotient of the stored times, unless the fastest JAX speaks for it.
    """
    pairs = against_baselines(latest)
    newest = pairs.sort_values("run").groupby(CELL)["commit"].transform("last")
    pairs = pairs[pairs["commit"].eq(newest)]
    unpaired = sized(quotients(latest), suites.GRADIENT_TIME, CASE)
    unpaired = _with_settings(unpaired.assign(work=suites.ONE_SPLIT, paired=False))
    rows = pd.concat([pairs, unpaired], ignore_index=True).drop_duplicates([*CELL, "method"])
    rows["is_best"] = rows["method"] == suites.FASTEST_JAX
    is_covered = rows.groupby(CELL)["is_best"].transform("any") & rows["method"].isin(suites.IN_JAX)
    rows = rows[rows["paired"] | ~is_covered]
    return rows.sort_values("value").drop_duplicates(CELL, keep="last").sort_index()


def quotients(latest: pd.DataFrame) -> pd.DataFrame:
    """Each rival's rows, with our value in the same case over the rival's, and our commit."""
    rows = latest[latest["value"] > 0]
    parameters = [dict(case) for case in rows["case"]]
    rows = rows.assign(
        method=[case.pop("method", "") for case in parameters],
        rest=[tuple(case.items()) for case in parameters],
    )
    theirs = rows.loc[~rows["method"].map(is_our_method).astype(bool)]
    ours = rows[rows["method"].isin(suites.DEFAULTS)]
    both = theirs.merge(ours, on=["benchmark", "rest"], suffixes=("_theirs", ""))
    value = both["value"] / both["value_theirs"]
    return both.assign(
        case=both["case_theirs"], method=both["method_theirs"], value=value, low=value, high=value
    )


def picture(current: pd.DataFrame, latest: pd.DataFrame, fastest: pd.DataFrame) -> pd.DataFrame:
    """The times of our gradient, the paper's baseline, the `fastest` rivals and a user's own.

    The fastest JAX is stored only as a ratio, so its time is ours at that commit over the ratio.
    """
    keys = ["commit", "n_features", "dtype", "device"]
    ratios = against_baselines(latest).query(
        "work == @suites.ONE_SPLIT & method == @suites.FASTEST_JAX"
    )
    then = sized(current[current["commit"].isin(ratios["commit"])], suites.GRADIENT_TIME, CASE)
    ours = then.loc[then["method"] == suites.ANALYTIC, [*keys, "value"]]
    implied = ratios.merge(ours, on=keys, suffixes=("_ratio", ""))
    implied = implied.assign(value=implied["value"] / implied["value_ratio"], low=None, high=None)
    stored = sized(latest, suites.GRADIENT_TIME, CASE)
    rows = pd.concat([stored, implied.filter(["run", "method", *keys, "value"])])
    is_drawn = rows["method"].isin(fastest["method"]) | ~rows["method"].isin(suites.ALSO_RAN)
    return rows[is_drawn].drop_duplicates([*CASE, "n_features"])


def times(latest: pd.DataFrame) -> pd.DataFrame:
    """The newest times of the gradient and the floor, as measured, each with our paired ratio."""
    floor = latest[latest["benchmark"] == suites.FLOOR_TIME]
    cases = [(("method", "floor"), *case, ("device", "cpu")) for case in floor["case"]]
    own = latest[latest["benchmark"] == suites.GRADIENT_TIME]
    rows = pd.concat([own, floor.assign(case=cases)])
    baselines = against_baselines(latest).query("work == @suites.ONE_SPLIT")
    over_floor = sized(latest, suites.FLOOR_RATIO, ["dtype"]).assign(method="floor", device="cpu")
    ratio_of: dict[tuple[object, ...], list[float]] = {}
    for pair in pd.concat([baselines, over_floor]).itertuples():
        case = pair.method, f"{pair.n_features:.0f}", pair.dtype, pair.device
        ratio_of[pair.commit, *case] = [pair.value, pair.low, pair.high]
    ours = {r.case[1:]: r.commit for r in own.itertuples() if ("method", suites.ANALYTIC) in r.case}
    # A ratio from before our newest time is that of other code.
    ratios = [ratio_of.get((ours.get(case[1:]), *dict(case).values())) for case in rows["case"]]
    column = pd.Series(ratios, rows.index, dtype=object)
    return rows.assign(benchmark=suites.GRADIENT_TIME, ratio=column)


def sized(rows: pd.DataFrame, benchmark: str, parameters: list[str]) -> pd.DataFrame:
    """A benchmark's values, with `n_features` as a number and a column for these parameters."""
    columns = ["run", "commit", "value", "low", "high"]
    is_wanted = (rows["benchmark"] == benchmark) & (rows["value"] > 0)
    rows = with_parameters(rows.loc[is_wanted, [*columns, "case"]])
    rows = rows.reindex(columns=[*parameters, "n_features", *columns])
    rows["n_features"] = pd.to_numeric(rows["n_features"], errors="coerce")
    rows = rows[rows["n_features"] > 0].dropna(subset=parameters)
    return rows.astype(dict.fromkeys(parameters, str) | {"n_features": float})


def _with_settings(rows: pd.DataFrame) -> pd.DataFrame:
    rows = SETTINGS.merge(rows)
    on_gpu = rows["setting"] + " on " + rows["device"]
    return rows.assign(setting=rows["setting"].where(rows["device"] == "cpu", on_gpu))
