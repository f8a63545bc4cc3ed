"""Whether each regression is open, accepted or fixed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store.accepted import TradeOff, added, covers
from multiridge.benchmarks.harness.tolerances import tolerance

from .table import SERIES, Results


def review(results: Results, steps: pd.DataFrame, today: list[TradeOff]) -> pd.DataFrame:
    """The steps, with a regression's `state` and `reason`. `today` are the checkout's lines."""
    blamed = steps[steps["confirmed"]].sort_values("run_after")
    steps = steps.assign(state="", reason="")
    steps.loc[blamed.index[blamed["factor"] > 1], "state"] = "open"
    for machine in results.machines:
        for line, place in _lines(results, machine, today):
            still_open = steps[(steps["machine"] == machine) & (steps["state"] == "open")]
            covered = _accepted_by(line, place, still_open, results)
            steps.loc[covered, ["state", "reason"]] = "accepted", line.reason
    for (_, benchmark, _), series in blamed.groupby(SERIES, sort=False):
        margin = np.log(tolerance(results.benchmarks[benchmark].unit).paired_factor)
        logs = np.log(series["factor"].to_numpy(float))
        for at in np.flatnonzero(logs > 0):
            if np.cumsum(logs[at:]).min() < min(margin, logs[at] / 2):  # back to its old level
                steps.loc[series.index[at], "state"] = "fixed"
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
    """The steps of one commit: the last, up to the line's own, that the line covers."""
    by_run: dict[int, list[int]] = {}
    for step in steps[steps["run_after"] <= place].itertuples():
        is_named = line.names(step.benchmark, (value for _, value in step.case))
        if is_named and covers([line], step.factor, results.benchmarks[step.benchmark].unit):
            by_run.setdefault(step.run_after, []).append(step.Index)
    # A line that came between two measured commits follows the change that it accepts.
    order = sorted(by_run, key=lambda run: (line.is_new or run < place, run))
    return by_run[order[-1]] if order else []
