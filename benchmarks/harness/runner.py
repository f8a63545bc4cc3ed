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
from .workers import Job, Outcome, Worker
from .workers.conditions import Conditions


@dataclass(frozen=True)
class Run:
    results: StoredResults
    conditions: Conditions
    jobs: list[Job]  # also those that were stored already
    failed: list[str]


def run(
    core: Core, results_dir: Path, profile: str, pattern: str = "", only_missing: bool = False
) -> Run:
    """Measure the profile's cases that match `pattern`."""
    with core.unpacked() as core_folder, Worker(core_folder) as worker:
        benchmarks, conditions = worker.benchmarks(), worker.conditions()
        jobs = profiles.select(benchmarks, profile, pattern)
        results = folder.open_run(results_dir, core, conditions)
        catalogue.update(results_dir, benchmarks)
        due = list(filter(results.lacks, jobs)) if only_missing else jobs
        if not due:
            print(f"Every value of {core.label} is already stored.", file=sys.stderr)
        return Run(results, conditions, jobs, _measure(core, worker, due, results, results_dir))


def fill_in(core: Core, results_dir: Path, conditions: Conditions, jobs: list[Job]) -> Run:
    """Measure those of these jobs that the core's results lack."""
    results, failed = folder.open_run(results_dir, core, conditions), []
    if due := list(filter(results.lacks, jobs)):
        with core.unpacked() as core_folder, Worker(core_folder) as worker:
            failed = _measure(core, worker, due, results, results_dir)
    return Run(results, conditions, jobs, failed)


def _measure(
    core: Core, worker: Worker, jobs: list[Job], results: StoredResults, results_dir: Path
) -> list[str]:
    """Returns the names of the jobs that failed."""
    groups = [list(own) for _, own in groupby(jobs, lambda job: job.benchmark["name"])]
    failed = []
    if jobs:
        print(f"Measuring {core.label}", file=sys.stderr)
    with tqdm(total=len(jobs), unit="case", smoothing=0, disable=None, leave=False) as bar:
        for number, own in enumerate(groups, 1):
            benchmark, started, outcomes = own[0].benchmark, datetime.now(UTC), {}
            for job in own:
                outcomes[job.index] = worker.measure(job)
                if error := outcomes[job.index].error:
                    bar.write(f"{job.name} failed:\n{error}", file=sys.stderr)
                    failed.append(job.name)
                bar.update()
            seconds = (datetime.now(UTC) - started).total_seconds()
            measured = Measured.of(benchmark, outcomes)
            results.add_result(benchmark, measured, outcomes, started_at=started, duration=seconds)
            folder.save(results, results_dir)
            summary = f"{benchmark['name']}: {_summary(list(outcomes.values()))}"
            bar.write(f"[{number}/{len(groups)}] {summary}, {seconds:.1f} s", file=sys.stderr)
    return failed


def _summary(outcomes: list[Outcome]) -> str:
    skipped = [outcome for outcome in outcomes if outcome.skipped]
    reasons = "; ".join(dict.fromkeys(filter(None, (outcome.reason for outcome in skipped))))
    text = f"{len(outcomes) - len(skipped)} run, {len(skipped)} skipped"
    return f"{text} ({reasons})" if reasons and len(skipped) == len(outcomes) else text
