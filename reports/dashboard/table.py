"""Stored results as one tidy table."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles, tolerances
from multiridge.benchmarks.harness.store.levels import Timeline
from multiridge.benchmarks.harness.store.runs import Benchmark, Case, Row, Run

from . import ancestry, histories, releases, suites
from .folder import Folder
from .home import Home

SERIES = ["machine", "benchmark", "case"]


@dataclass(frozen=True)
class Results:
    """A results folder.

    `table` has one row for each case of each run, ancestors first. Its columns are machine, run (an
    index into `runs`), commit, and the fields of `Row`.
    """

    table: pd.DataFrame
    runs: list[Run]
    benchmarks: dict[str, Benchmark]
    ignored: list[str]
    timeline: Timeline
    releases: dict[str, str]  # their names by commit, oldest first
    home: Home
    is_ours: bool  # whether these are the results of this project's own suites

    @cached_property
    def machines(self) -> list[str]:
        """The machine that ran last comes first, unless it has measured only its GPU."""
        newest_first = sorted(self.runs, key=lambda run: run.started, reverse=True)
        machine, benchmark = self.table["machine"], self.table["benchmark"]
        only_gpu = set(machine[benchmark == suites.GPU_RATIO]) - set(
            machine[benchmark == roles.ERROR]
        )
        names = dict.fromkeys(run.machine for run in newest_first)
        return sorted(names, key=only_gpu.__contains__)

    @cached_property
    def is_on_line(self) -> np.ndarray:
        return np.array([run.on_line for run in self.runs])

    @cached_property
    def measured(self) -> pd.DataFrame:
        """The rows that can make a step: values on the line of commits, from a quiet machine."""
        rows = self.table
        return rows[(rows["status"] == "measured") & self.is_on_line[rows["run"]] & ~rows["busy"]]

    @cached_property
    def current(self) -> pd.DataFrame:
        """The rows measured under each benchmark's newest definition.

        The runs of one core share a number in `core`, which is higher for a newer one.
        """
        # A run off the line supplies only what no other has.
        rows = self.table.iloc[np.argsort(self.is_on_line[self.table["run"]], kind="stable")]
        names = [run.label if (at := self.place_of(run)) < 0 else at for run in self.runs]
        cores = [names[run] for run in rows["run"]]
        last = {core: position for position, core in enumerate(cores)}
        rows = rows.assign(core=[last[core] for core in cores])
        newest = rows.groupby(["machine", "benchmark"])["version"].transform("last")
        return rows[rows["version"] == newest]

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The newest row of every case; a run may hold only some of them."""
        return self.current.drop_duplicates(SERIES, keep="last")

    def runs_on(self, machine: str) -> dict[int, Run]:
        return {run.index: run for run in self.runs if run.machine == machine}

    def place_of(self, run: Run) -> int:
        """In the timeline, or -1 for a run of edits or off the line."""
        return -1 if run.modified else self.timeline.place.get(run.commit, -1)

    def newest_on(self, machine: str) -> int:
        return max(self.runs_on(machine), key=lambda index: (self.is_on_line[index], index))


def load(source: Path, checkout: Path | None = None, others: Sequence[Path] = ()) -> Results:
    """Read one file, or every one under a folder and the `others`, and warn of the unreadable."""
    folder = Folder(source, others)
    is_ours = any(run.tool == "multiridge" for run in folder.runs)
    is_ours |= suites.GRADIENT_TIME in folder.benchmarks
    home = Home.of(folder.root, checkout if is_ours else None)
    runs, timeline = ancestry.arrange(histories.separate(folder.runs), home)
    runs = [replace(run, index=index) for index, run in enumerate(runs)]
    if astray := [run.label for run in runs if not (run.on_line or is_ours)]:
        warnings.warn(
            f"{len(astray)} of the {len(runs)} runs, such as {astray[0]}, are off the branch "
            "that is shown, and make no step. For asv, name theirs under `branches`.",
            stacklevel=1,
        )
    rules = tolerances.read(tolerances.OURS) if is_ours else _own_rules(home, folder.benchmarks)
    benchmarks = {
        name: replace(about, tolerance=tolerances.of(name, about.unit, rules))
        for name, about in sorted(folder.benchmarks.items())
    }
    released = releases.find(timeline, home)
    return Results(
        _tabulate(runs), runs, benchmarks, folder.ignored, timeline, released, home, is_ours
    )


def _own_rules(home: Home, benchmarks: dict[str, Benchmark]) -> list[tolerances.Rule]:
    path = home.find(tolerances.FILE)
    rules = tolerances.read(path)
    for pattern in (rule.pattern for rule in rules):
        if not any(map(pattern.search, benchmarks)):
            warnings.warn(
                f"{pattern.pattern} in {path} matches no benchmark. A name has no parameters, "
                f"as in {min(benchmarks)}.",
                stacklevel=1,
            )
    return [*home.thresholds(), *rules]


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a column of text for each parameter, in place of `case`."""
    parameters = pd.DataFrame([dict(case) for case in rows["case"]], index=rows.index)
    parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in rows.columns})
    return rows.drop(columns="case").join(parameters)


def describe(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case)


def _tabulate(runs: list[Run]) -> pd.DataFrame:
    records = [(run.machine, run.index, run.label, *row) for run in runs for row in run.rows]
    table = pd.DataFrame(records, columns=["machine", "run", "commit", *Row._fields])
    table = table.drop_duplicates(["run", "benchmark", "case"], keep="last")
    # asv alone stores NaN for a case that `-b` left out, as for one that the machine must skip.
    if of_asv := [run.index for run in runs if run.matrix_entry]:
        table["has_run"] = table["status"] != "skipped"
        has_ever_run = table.groupby(SERIES)["has_run"].transform("any")
        is_sure = table.pop("has_run") == has_ever_run
        table = table[is_sure | ~table["run"].isin(of_asv)]
    # A commit has one test error on a problem: that of the definition that it ran last.
    errors = table[table["benchmark"].isin(filter(roles.needs_draws, table["benchmark"].unique()))]
    last = errors.groupby([*SERIES, "commit"])["version"].transform("last")
    return table.drop(errors.index[errors["version"] != last])
