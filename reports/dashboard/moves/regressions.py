"""Whether each regression is open, accepted or fixed."""

import warnings
from collections.abc import Iterator
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store.accepted import TradeOff, added, covers, in_working_tree

from ..table import SERIES, Results


def trade_offs(checkout: Path | None, results: Results) -> list[TradeOff]:
    """The checkout's lines. One that can have no effect is named in a warning."""
    if not checkout or not results.is_ours:
        return []
    try:
        in_working_tree(checkout, strict=True)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)
    lines = in_working_tree(checkout)
    for line in lines:
        cases = results.latest["case"][results.latest["benchmark"] == line.benchmark]
        if not any(line.names(line.benchmark, dict(case).values()) for case in cases):
            warnings.warn(f"The line for {line.benchmark} names no stored case.", stacklevel=1)
    return lines


def review(results: Results, steps: pd.DataFrame, today: list[TradeOff]) -> pd.DataFrame:
    """The steps, with a regression's `state`, `reason`, what is `left` and the run `fixed_by`.

    `today` are the checkout's lines.
    """
    blamed = steps[steps["confirmed"]].sort_values("run_after")
    steps = steps.assign(state="", reason="", left=np.nan, fixed_by=-1)
    steps.loc[blamed.index[blamed["loss"] > 1], "state"] = "open"
    for machine in results.machines:
        for line, place in _lines(results, machine, today):
            still_open = steps[(steps["machine"] == machine) & (steps["state"] == "open")]
            covered = _accepted_by(line, place, still_open, results)
            steps.loc[covered, ["state", "reason"]] = "accepted", line.reason
    for (_, benchmark, _), series in blamed.groupby(SERIES, sort=False):
        least = results.benchmarks[benchmark].tolerance.fine
        logs = np.log(series["loss"].to_numpy(float))
        for at in np.flatnonzero(logs > 0):
            since = np.exp(np.cumsum(logs[at:]))  # each later level, over that before the step
            steps.loc[series.index[at], "left"] = since.min()
            is_back = (least.is_explained(since[0], since[0] / level) for level in since)
            if fixes := list(compress(series["run_after"].iloc[at:], is_back)):
                steps.loc[series.index[at], ["state", "fixed_by"]] = "fixed", fixes[0]
    return steps


def _lines(results: Results, machine: str, today: list[TradeOff]) -> Iterator[tuple[TradeOff, int]]:
    """Each line, with the first run that had it."""
    noted = [(run.accepted, at) for at, run in results.runs_on(machine).items() if run.on_line]
    seen: list[TradeOff] = []
    for lines, place in [*noted, (today, len(results.runs))]:
        new = added(seen, lines)
        seen += new
        yield from ((line, place) for line in new)


def _accepted_by(line: TradeOff, place: int, steps: pd.DataFrame, results: Results) -> list[int]:
    """The covered steps of one commit: the line's own, or else the earlier one nearest its size."""
    by_run: dict[int, list[int]] = {}
    for step in steps[steps["run_after"] <= place].itertuples():
        is_named = line.names(step.benchmark, (value for _, value in step.case))
        if is_named and covers([line], step.factor, results.benchmarks[step.benchmark].tolerance):
            by_run.setdefault(step.run_after, []).append(step.Index)
    if line.is_new and place in by_run:
        return by_run[place]

    def distance(run: int) -> tuple[float, int]:
        return abs(np.log(steps.loc[by_run[run], "loss"].max() / line.size)), -run

    return by_run[min(by_run, key=distance)] if by_run else []
