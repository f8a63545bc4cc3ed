"""Runs cases of the suites against one core, and stores each benchmark as it ends."""

import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from tqdm import tqdm

from . import profiles
from .cores import Core
from .store import catalogue, folder
from .store.results import Measured, StoredResults
from .workers import Job, Worker
from .workers.conditions import Conditions
from .workers.jobs import grid
from .workers.terminal import Measurements


@dataclass(frozen=True)
class Run:
    results: StoredResults
    conditions: Conditions
    jobs: list[Job]  # also those that were stored already
    failed: list[str]
    measured: Measurements


def run(
    core: Core, results_dir: Path, profile: str, patterns: list[str], only_missing: bool = False
) -> Run:
    """Measure the cases that `patterns` name, or else those of the profile."""
    with core.unpacked() as core_folder, Worker(core_folder) as worker:
        benchmarks, conditions = worker.benchmarks(), worker.conditions()
        jobs = profiles.select(benchmarks, profile, *patterns)
        new = Run(folder.open_run(results_dir, core, conditions), conditions, jobs, [], [])
        catalogue.update(results_dir, benchmarks)
        if due := list(filter(new.results.lacks, jobs)) if only_missing else jobs:
            _measure(core, worker, due, new, results_dir)
        else:
            print(f"Every value of {core.label} is already stored.", file=sys.stderr)
    return new


def fill_in(core: Core, results_dir: Path, conditions: Conditions, jobs: list[Job]) -> Run:
    """Measure those of these jobs that the core's results lack."""
    new = Run(folder.open_run(results_dir, core, conditions), conditions, jobs, [], [])
    if due := list(filter(new.results.lacks, jobs)):
        with core.unpacked() as core_folder, Worker(core_folder) as worker:
            _measure(core, worker, due, new, results_dir)
    return new


def _measure(core: Core, worker: Worker, jobs: list[Job], into: Run, results_dir: Path) -> None:
    print(f"Measuring {core.label}", file=sys.stderr)
    with tqdm(total=len(jobs), unit="case", smoothing=0, disable=None, leave=False) as bar:
        for benchmark, own in groupby(jobs, lambda job: job.benchmark):
            started, outcomes = datetime.now(UTC), {}
            for job in sorted(own, key=_methods_in_turn):
                outcome = outcomes[job.index] = worker.measure(job)
                into.measured.append((job, outcome))
                if outcome.error:
                    bar.write(f"{job.name} failed:\n{outcome.error}", file=sys.stderr)
                    into.failed.append(job.name)
                bar.update()
            seconds = (datetime.now(UTC) - started).total_seconds()
            result = Measured.of(benchmark, outcomes)
            into.results.add_result(
                benchmark, result, outcomes, started_at=started, duration=seconds
            )
            folder.save(into.results, results_dir)
            has_run = any(not each.skipped for each in outcomes.values())
            note = f"{seconds:.1f} s" if has_run else f"skipped: {outcome.reason}"
            bar.write(
                f"[{len(into.measured)}/{len(jobs)}] {benchmark['name']}, {note}", file=sys.stderr
            )


def _methods_in_turn(job: Job) -> int:
    """An order in which the methods of one case are adjacent, so a slow spell hits them all."""
    has_methods = job.is_timed and job.benchmark["param_names"][:1] == ["method"]
    return job.index % len(grid(job.benchmark["params"][1:])) if has_methods else 0
