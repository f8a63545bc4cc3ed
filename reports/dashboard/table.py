"""Stored results as one tidy table."""

import json
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles, saved
from multiridge.benchmarks.harness.store.chain import Timeline

from . import ancestry, pytest_runs, releases, stored, suites
from .stored import UNREADABLE, Benchmark, Block, Case, Run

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

    @cached_property
    def machines(self) -> list[str]:
        """The machine that ran last comes first."""
        newest_first = sorted(self.runs, key=lambda run: run.started, reverse=True)
        return list(dict.fromkeys(run.machine for run in newest_first))

    @cached_property
    def is_ours(self) -> bool:
        """Whether these are the results of this project's own suites."""
        is_stored_by_us = any(run.tool == "multiridge" for run in self.runs)
        return is_stored_by_us or suites.GRADIENT_TIME in self.benchmarks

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
    paths = [source] if source.is_file() else sorted(source.rglob("*.json"))
    ignored: list[str] = []

    def ignore(path: Path, error: Exception) -> None:
        if isinstance(error, json.JSONDecodeError | UnicodeDecodeError):
            reason = "it is cut short, or is not JSON"
        else:
            reason = str(error) if isinstance(error, saved.Unsupported) else "it is not a saved run"
            reason = error.strerror or reason if isinstance(error, OSError) else reason
        ignored.append(f"{path.relative_to(results_dir).as_posix()}: {reason}")
        warnings.warn(f"Left out {ignored[-1]}.", stacklevel=3)

    benchmarks: dict[str, Benchmark] = {}
    files = []
    seen: set[tuple[float, ...]] = set()
    is_listed = False
    listing = results_dir / "benchmarks.json"
    for path in dict.fromkeys([listing] * listing.is_file() + paths):
        if path.name == "machine.json" or path.name.startswith("."):
            continue
        try:
            content = saved.parse(path)
            if pytest_runs.is_run(content):
                if path in paths and (timings := pytest_runs.timings(content)) not in seen:
                    seen.add(timings)
                    files.append(pytest_runs.read_run(content, path.stem))
                    benchmarks |= pytest_runs.benchmarks(files[-1][1])
            elif path.name != listing.name:
                files.append(stored.read_run(saved.upgraded(content, path.parent), benchmarks))
            else:
                benchmarks |= stored.read_benchmarks(content)
                is_listed = True
        except UNREADABLE as error:
            ignore(path, error)
    files = [(run, blocks) for run, blocks in files if blocks]
    if not files:
        raise ValueError(
            f"There are no benchmark results in {source}. Run `multiridge bench` "
            "(or `make bench` in a checkout) to measure some, or name a folder with --results."
        )

    ordered, timeline = ancestry.arrange([run for run, _ in files], checkout or results_dir)
    runs = _split_matrices(list(ordered.values()))
    table = _tabulate(runs, [files[index][1] for index in ordered])
    for name in set(table["benchmark"].unique()) - benchmarks.keys():
        benchmarks = benchmarks | {name: replace(stored.guess(name), is_retired=is_listed)}
    released = releases.find(timeline, results_dir, checkout)
    return Results(table, runs, dict(sorted(benchmarks.items())), ignored, timeline, released)


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a column of text for each parameter, in place of `case`."""
    parameters = pd.DataFrame([dict(case) for case in rows["case"]], index=rows.index)
    parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in rows.columns})
    return rows.drop(columns="case").join(parameters)


def describe(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case)


def _split_matrices(runs: list[Run]) -> list[Run]:
    """Give each environment of an asv matrix its own history, as if it were a machine."""
    entries = {(run.machine, run.commit, run.matrix_entry) for run in runs if run.matrix_entry}
    counts = Counter(entry[:2] for entry in entries)
    with_matrix = {machine for (machine, _), count in counts.items() if count > 1}
    return [
        replace(run, machine=f"{run.machine} ({run.matrix_entry})")
        if run.matrix_entry and run.machine in with_matrix
        else run
        for run in runs
    ]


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
