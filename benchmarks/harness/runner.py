"""Runs a profile of the suites against one core, and stores each benchmark as it ends."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from asv.runner import BenchmarkResult
from tqdm import tqdm

from . import profiles
from .cores import Core
from .progress import Progress
from .store import folder
from .store.results import StoredResults
from .workers import Job, Outcome, Worker
from .workers.jobs import grid


@dataclass(frozen=True)
class Run:
    results: StoredResults
    jobs: list[Job]  # also those that were stored already
    failed: list[str]


def run(
    core: Core,
    results_dir: Path,
    profile: str,
    pattern: str = "",
    only_missing: bool = False,
    other_dirs: Sequence[Path] = (),
) -> Run:
    """Measure the cases that match `pattern`. `other_dirs` help to estimate the time left."""
    print(f"Measuring {core.label}", file=sys.stderr)
    with core.unpacked() as core_folder, Worker(core_folder) as worker:
        benchmarks = worker.benchmarks()
        jobs = profiles.select(benchmarks, profile, pattern)
        results = folder.open_run(results_dir, core, worker.conditions(), benchmarks)
        due = [
            j for j in jobs if not only_missing or results.values(j.benchmark).get(j.values) is None
        ]
        by_benchmark = {n: list(own) for n, own in groupby(due, lambda job: job.benchmark["name"])}
        durations = folder.durations([*other_dirs, results_dir])
        progress = Progress([durations.get((n, len(own))) for n, own in by_benchmark.items()])
        failed = []
        for name, own in by_benchmark.items():
            started = datetime.now(UTC)
            outcomes = [worker.run(job) for job in tqdm(own, name, disable=None, leave=False)]
            _add(results, own, outcomes, started)
            results.save(str(results_dir))
            progress.step(f"{name}: {_summary(outcomes)}")
            failed += _report_failures(own, outcomes)
    if not due:
        print("Every value is already stored.", file=sys.stderr)
    return Run(results, jobs, failed)


def _add(
    results: StoredResults, jobs: list[Job], outcomes: list[Outcome], started: datetime
) -> None:
    benchmark = jobs[0].benchmark
    by_index = {job.index: outcome for job, outcome in zip(jobs, outcomes, strict=True)}
    cells = [by_index.get(i, Outcome(math.nan)) for i in range(len(grid(benchmark["params"])))]
    columns = zip(*((cell.value, cell.samples, cell.number) for cell in cells), strict=True)
    results.add_result(
        benchmark,
        BenchmarkResult(*columns, errcode=0, stderr="", profile=None),
        selected_idx=by_index.keys(),
        started_at=started,
        duration=(datetime.now(UTC) - started).total_seconds(),
    )


def _summary(outcomes: list[Outcome]) -> str:
    skipped = [outcome for outcome in outcomes if outcome.skipped]
    reasons = "; ".join(dict.fromkeys(filter(None, (outcome.reason for outcome in skipped))))
    text = f"{len(outcomes) - len(skipped)} run, {len(skipped)} skipped"
    return f"{text} ({reasons})" if reasons and len(skipped) == len(outcomes) else text


def _report_failures(jobs: list[Job], outcomes: list[Outcome]) -> list[str]:
    errors = {job.name: o.error for job, o in zip(jobs, outcomes, strict=True) if o.error}
    for name, error in errors.items():
        print(f"{name} failed:\n{error}", file=sys.stderr)
    return list(errors)
