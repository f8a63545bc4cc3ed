"""Runs a profile of the suites against one core, and stores each benchmark as it ends."""

import sys
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from tqdm import tqdm

from . import profiles
from .cores import Core
from .store import RunFile
from .worker import Job, Outcome, Worker


def run(
    core: Core, results_dir: Path, profile: str, pattern: str = "", only_missing: bool = False
) -> list[str]:
    """Measure the benchmarks whose name matches `pattern`. Returns the names of failed jobs."""
    failed, done = [], 0
    print(f"Measuring {core.label}", file=sys.stderr)
    with core.unpacked() as folder, Worker(folder) as worker:
        description = worker.describe()
        jobs = profiles.select(description["benchmarks"], profile, pattern)
        run_file = RunFile(results_dir, core, description)
        grids = [list(grid) for _, grid in groupby(jobs, key=lambda job: job.benchmark["name"])]
        grids = [grid for grid in grids if not (only_missing and run_file.has(grid))]
        for done, grid in enumerate(grids, start=1):
            started = datetime.now(UTC)
            title = f"[{done:2}/{len(grids)}] {grid[0].benchmark['name']}"
            outcomes = [worker.run(job) for job in tqdm(grid, title, disable=None, leave=False)]
            run_file.add(grid, outcomes, started)
            print(f"{title}: {_summary(outcomes, started)}", file=sys.stderr)
            failed += _report_failures(grid, outcomes)
    if not done:
        print("Everything is already stored.", file=sys.stderr)
    return failed


def _summary(outcomes: list[Outcome], started: datetime) -> str:
    skipped = sum(outcome.skipped for outcome in outcomes)
    elapsed = (datetime.now(UTC) - started).total_seconds()
    return f"{len(outcomes) - skipped} run, {skipped} skipped, {elapsed:.1f} s"


def _report_failures(jobs: list[Job], outcomes: list[Outcome]) -> list[str]:
    errors = {job.name: o.error for job, o in zip(jobs, outcomes, strict=True) if o.error}
    for name, error in errors.items():
        print(f"{name} failed:\n{error}", file=sys.stderr)
    return list(errors)
