"""Our figures over our rivals', so that every page takes the same ones."""

import pandas as pd

from multiridge.benchmarks.harness.store.roles import is_our_method

from . import suites
from .table import with_parameters

CASE = ["method", "dtype", "device"]  # with `n_features`, the parameters of a gradient's time
SIZE = ["n_features", "dtype", "device"]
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

    Only the newest core that was measured there counts. A rival with no pairs at that core counts
    by the quotient of the stored times, unless the fastest JAX speaks for it. Such a quotient is
    only as new as its older time, since the machine's speed may have changed between the two.
    """
    unpaired = quotients(latest)
    unpaired["core"] = unpaired[["core", "core_theirs"]].min(axis=1)
    unpaired = sized(unpaired, suites.GRADIENT_TIME, CASE)
    unpaired = _with_settings(unpaired.assign(work=suites.ONE_SPLIT, paired=False))
    rows = pd.concat([against_baselines(latest), unpaired], ignore_index=True)
    rows = rows[rows["core"] == rows.groupby(CELL)["core"].transform("max")]
    rows = rows.drop_duplicates([*CELL, "method"])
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


def picture(times: pd.DataFrame, fastest: pd.DataFrame) -> pd.DataFrame:
    """Those `times` that are ours, the paper's baseline's, the `fastest` rivals' or a user's own.

    Where the newest core has no time of ours, an older one stands on a line of its own.
    """
    rows = sized(times, suites.GRADIENT_TIME, CASE)
    is_ours = rows["method"] == suites.ANALYTIC
    is_older = rows["core"] < rows["core"][is_ours].max()
    rows.loc[is_ours & is_older, "method"] = suites.OLDER
    is_drawn = rows["method"].isin(fastest["method"]) | ~rows["method"].isin(suites.ALSO_RAN)
    return rows[is_drawn]


def times(current: pd.DataFrame, latest: pd.DataFrame) -> pd.DataFrame:
    """The newest times of the gradient and the floor, each with our paired `ratio` if it has one.

    Two times that were taken apart can be far from their paired ratio. So a rival that was paired
    with the core of our newest time gets that time over the ratio. An older pair serves only the
    floor, which a time from a slow run would lift above our line.
    """
    floor = latest[latest["benchmark"] == suites.FLOOR_TIME]
    cases = [(("method", "floor"), *case, ("device", "cpu")) for case in floor["case"]]
    own = pd.concat([latest[latest["benchmark"] == suites.GRADIENT_TIME], floor.assign(case=cases)])
    rows = {row["case"]: row | {"ratio": None} for row in own.to_dict("records")}
    ours = sized(current, suites.GRADIENT_TIME, CASE).query("method == @suites.ANALYTIC")
    baselines = against_baselines(latest).query("work == @suites.ONE_SPLIT")
    over_floor = sized(latest, suites.FLOOR_RATIO, ["dtype"]).assign(method="floor", device="cpu")
    pairs = pd.concat([baselines, over_floor])
    # Of several runs of one core, the last one's time is written last.
    for pair in pairs.merge(ours, on=["core", *SIZE], suffixes=("", "_ours")).itertuples():
        values = pair.method, f"{pair.n_features:.0f}", pair.dtype, pair.device
        case = tuple(zip(["method", *SIZE], values, strict=True))
        is_newest = pair.core == rows[("method", suites.ANALYTIC), *case[1:]]["core"]
        if is_newest or (pair.method == "floor" and pair.core >= rows.get(case, {}).get("core", 0)):
            rows[case] = {
                "case": case,
                "status": "measured",
                "core": pair.core,
                "commit": pair.commit,
                "value": pair.value_ours / pair.value,
                "ratio": [pair.value, pair.low, pair.high] if is_newest else None,
            }
    table = pd.DataFrame(rows.values(), columns=[*latest, "ratio"])
    return table.assign(benchmark=suites.GRADIENT_TIME)


def sized(rows: pd.DataFrame, benchmark: str, parameters: list[str]) -> pd.DataFrame:
    """A benchmark's values, with `n_features` as a number and a column for these parameters."""
    columns = ["core", "commit", "value", "low", "high"]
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
