"""Stored results as one tidy table."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles, tolerances
from multiridge.benchmarks.harness.store.chain import Timeline

from . import ancestry, histories, releases, suites
from .folder import Folder
from .home import Home
from .stored import Benchmark, Block, Case, Run

SERIES = ["machine", "benchmark", "case"]


@dataclass(frozen=True)
class Results:
    """A results folder.

    `table` has one row for each case of each run, ancestors first. Its columns are machine, run (an
    index into `runs`), commit, benchmark, version, sampling, case, value, low and high (the
    quartiles of a time's samples, or the extremes of a ratio's pairs), status (measured, skipped or
    failed) and busy (whether the machine was). A case that was not run has no row.
    """

    table: pd.DataFrame
    runs: list[Run]
    benchmarks: dict[str, Benchmark]
    ignored: list[str]
    timeline: Timeline
    releases: dict[str, str]  # their names by commit, oldest first
    home: Home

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
    def is_ours(self) -> bool:
        """Whether these are the results of this project's own suites."""
        return _is_ours(self.runs, self.benchmarks)

    @cached_property
    def is_on_line(self) -> np.ndarray:
        return np.array([run.on_line for run in self.runs])

    @cached_property
    def current(self) -> pd.DataFrame:
        """The rows measured under each benchmark's newest definition."""
        rows = self.table
        if not self.is_on_line.all():  # a run off the line supplies only what no other has
            rows = rows.iloc[np.argsort(self.is_on_line[rows["run"]], kind="stable")]
        newest = rows.groupby(["machine", "benchmark"])["version"].transform("last")
        return rows[rows["version"] == newest]

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The newest row of every case; a run may hold only some of them."""
        return self.current.drop_duplicates(SERIES, keep="last")

    def runs_on(self, machine: str) -> dict[int, Run]:
        return {index: run for index, run in enumerate(self.runs) if run.machine == machine}

    def place_of(self, run: Run) -> int:
        """In the timeline, or -1 for a run of edits or off the line."""
        return -1 if run.modified else self.timeline.place.get(run.commit, -1)

    def newest_on(self, machine: str) -> int:
        return max(self.runs_on(machine), key=lambda index: (self.is_on_line[index], index))


def load(results_dir: Path, checkout: Path | None = None) -> Results:
    """Read one file, or every one under a folder, and warn of those that cannot be read."""
    source = Path(results_dir)
    results_dir = source.parent if source.is_file() else source
    folder = Folder(source)
    is_ours = _is_ours([run for run, _ in folder.runs], folder.benchmarks)
    home = Home.of(results_dir, checkout if is_ours else None)
    runs = histories.with_steady_memory([run for run, _ in folder.runs])
    order, timeline = ancestry.arrange(histories.split_matrices(runs), home)
    runs = [run for _, run in order]
    table = _tabulate(runs, [folder.runs[index][1] for index, _ in order])
    rules = tolerances.read(tolerances.OURS) if is_ours else _own_rules(home, folder.benchmarks)
    benchmarks = {
        name: replace(about, tolerance=tolerances.of(name, about.unit, rules))
        for name, about in sorted(folder.benchmarks.items())
    }
    released = releases.find(timeline, home)
    return Results(table, runs, benchmarks, folder.ignored, timeline, released, home)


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
    return rules


def _is_ours(runs: list[Run], benchmarks: dict[str, Benchmark]) -> bool:
    return any(run.tool == "multiridge" for run in runs) or suites.GRADIENT_TIME in benchmarks


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a column of text for each parameter, in place of `case`."""
    parameters = pd.DataFrame([dict(case) for case in rows["case"]], index=rows.index)
    parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in rows.columns})
    return rows.drop(columns="case").join(parameters)


def describe(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case)


def _tabulate(runs: list[Run], blocks_by_run: list[list[Block]]) -> pd.DataFrame:
    blocks = [block for blocks in blocks_by_run for block in blocks]
    owners = [index for index, blocks in enumerate(blocks_by_run) for _ in blocks]
    labels = pd.DataFrame(
        {
            "machine": [runs[index].machine for index in owners],
            "run": owners,
            "commit": [runs[index].label for index in owners],
            "benchmark": [block.benchmark for block in blocks],
            "version": [block.version for block in blocks],
            "sampling": [block.sampling for block in blocks],
        }
    )
    value, low, high, failed = np.hstack([block.numbers for block in blocks])
    table = labels.loc[labels.index.repeat([len(block.cases) for block in blocks])]
    table = table.reset_index(drop=True).assign(
        case=pd.Series([case for block in blocks for case in block.cases], dtype=object),
        value=value,
        low=low,
        high=high,
        status=np.select([failed == 1, np.isnan(value)], ["failed", "skipped"], "measured"),
        busy=[case in block.busy for block in blocks for case in block.cases],
    )
    table = table.drop_duplicates(["run", "benchmark", "case"], keep="last")
    table = table[~_was_not_selected(table, runs)]
    return table.drop(_replaced_errors(table))


def _replaced_errors(table: pd.DataFrame) -> pd.Index:
    """A commit has one test error on a problem: that of the definition that it ran last."""
    errors = table[table["benchmark"].isin(filter(roles.needs_draws, table["benchmark"].unique()))]
    last = errors.groupby([*SERIES, "commit"])["version"].transform("last")
    return errors.index[errors["version"] != last]


def _was_not_selected(table: pd.DataFrame, runs: list[Run]) -> pd.Series:
    """asv alone stores NaN for a case that `-b` left out, as for one that the machine must skip."""
    unsure = table["run"].isin([index for index, run in enumerate(runs) if run.matrix_entry])
    unsure &= table["status"] == "skipped"
    if not unsure.any():
        return unsure
    has_run = table.assign(has_run=table["status"] != "skipped").groupby(SERIES)["has_run"]
    return unsure & has_run.transform("any")
