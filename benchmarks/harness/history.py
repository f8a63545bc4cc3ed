"""Adds a commit to the history: its own values, and their ratios to the previous stored commit's.

Two runs differ by more than most commits do, so only a ratio that was measured in alternation can
blame one. The ratios form a chain. Where its small links add up, the two ends are paired directly.
"""

import math
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from . import cores, gate, profiles, runner
from .comparison import BASE, Comparison, ratio_of
from .cores import NOTED_ANCESTORS, Core
from .store import folder
from .store.results import Link, StoredResults
from .tolerances import tolerance
from .workers import Job


def add(core: Core, results_dir: Path, profile: str, pattern: str) -> list[str]:
    """Measure what is not stored yet. Returns the names of the jobs that failed."""
    run = runner.run(core, results_dir, profile, pattern, only_missing=True)
    past = Past(core, results_dir, run.results)
    jobs = [
        job for job in run.jobs if profiles.can_blame(job) and _value(run.results, job) is not None
    ]
    # A tracked time is slow to pair, and follows the timed cases. So it is paired only on request.
    jobs = [job for job in jobs if not profiles.tracks_time(job)] or jobs
    for checks_creep, find_base in ((False, past.base_of_step), (True, past.base_of_creep)):
        groups: dict[tuple[str, bool], list[Job]] = defaultdict(list)
        for job in jobs:
            if base := find_base(job):
                # Stored values, or the chain, have already done any other job's screening.
                groups[base, job.is_timed and not checks_creep].append(job)
        for (base, screen), own in groups.items():
            comparisons = [Comparison(job, _least_change(job, checks_creep)) for job in own]
            for measured in gate.measure(
                cores.at_commit(core.source, base), core, comparisons, screen
            ):
                if error := next((o.error for pair in measured.pairs for o in pair if o.error), ""):
                    print(
                        f"{measured.job.name} failed beside {base[:8]}:\n{error}", file=sys.stderr
                    )
                    run.failed.append(measured.job.name)
                else:
                    run.results.add_link(measured.job, _link(measured, base, checks_creep))
            run.results.save(str(results_dir))
    return run.failed


class Past:
    """The stored ancestors of the commit that is being added."""

    def __init__(self, core: Core, results_dir: Path, results: StoredResults) -> None:
        self._results = results
        self._commits = folder.stored_among(results_dir, list(core.ancestors))[:NOTED_ANCESTORS]
        self._runs_of = cache(partial(folder.runs_of, results_dir))
        self._have_one_core = cache(partial(cores.have_one_core, core.source))

    def base_of_step(self, job: Job) -> str | None:
        """The previous stored commit, unless this job is paired with it or need not be."""
        base = self._previous(job)
        links = self._results.links(job)[:1]
        if base is None or any(link.base == base and not link.is_open(job.unit) for link in links):
            return None
        if job.is_timed or profiles.tracks_time(job):
            return base
        before, after = self._stored_value(base, job), _value(self._results, job)
        return (
            base
            if before is not None and after is not None and _differ(job, before, after)
            else None
        )

    def base_of_creep(self, job: Job) -> str | None:
        """The commit since which changes that nobody was blamed for have passed the tolerance."""
        if any(link.checks_creep for link in self._results.links(job)):
            return None
        least, now = tolerance(job.unit), _value(self._results, job) or 0.0
        total = unblamed = 1.0
        for count, (base, ratio, is_blamed) in enumerate(self._chain(job)):
            if is_blamed and _size(ratio) > least.factor:
                return None  # a step, or a creep that has been reported
            total, unblamed = total * ratio, unblamed * (1 if is_blamed else ratio)
            if count and _differ(job, now / total, now) and _size(unblamed) > least.paired_factor:
                return base
        return None

    def _chain(self, job: Job) -> Iterator[tuple[str, float, bool]]:
        """Back from this commit: each base, the ratio to it, and whether that was confirmed."""
        runs, earlier = [self._results], self._commits
        while True:
            links = [link for run in runs for link in run.links(job) if link.base in earlier]
            if links and links[-1].ratio:
                base, ratio, confirmed = links[-1].base, links[-1].ratio, links[-1].confirmed
            elif not tolerance(job.unit).repeats or not earlier:
                return
            else:  # values that repeat need no pairs
                base, confirmed = earlier[0], False
                before, after = self._stored_value(base, job), _value(runs[0], job)
                if before is None or after is None:
                    return
                ratio = ratio_of(before, after)
            yield base, ratio, confirmed
            runs, earlier = self._runs_here(base), earlier[earlier.index(base) + 1 :]

    def _previous(self, job: Job) -> str | None:
        """The nearest that has this case on this machine, or else the nearest of all."""
        having = (c for c in self._commits if self._stored_value(c, job) is not None)
        base = next(having, None)
        if base is None:
            return next((commit for commit in self._commits if self._runs_of(commit)), None)
        for older in having:  # the chain runs through the first commit that had this core
            if any(run.links(job) for run in self._runs_here(base)):
                break
            if not self._have_one_core(older, base):
                break
            base = older
        return base

    def _runs_here(self, commit: str) -> list[StoredResults]:
        """Its runs on this machine, those under today's conditions first."""
        own = self._results
        runs = [r for r in self._runs_of(commit) if r.params["machine"] == own.params["machine"]]
        return sorted(
            runs, key=lambda run: (run.env_name != own.env_name, -run.notes.get("format", 0))
        )

    def _stored_value(self, commit: str, job: Job) -> float | None:
        values = (_value(run, job) for run in self._runs_here(commit))
        return next((value for value in values if value is not None), None)


def _value(results: StoredResults, job: Job) -> float | None:
    value = results.values(job.benchmark).get(job.values)
    return value if value is not None and math.isfinite(value) else None


def _size(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _differ(job: Job, before: float, after: float) -> bool:
    least = tolerance(job.unit)
    return _size(ratio_of(before, after)) > least.factor and abs(after - before) >= least.amount


def _least_change(job: Job, checks_creep: bool) -> float:
    least = tolerance(job.unit)
    return least.factor if checks_creep or not job.is_timed else least.paired_factor


def _link(comparison: Comparison, base: str, checks_creep: bool) -> Link:
    job = comparison.job
    link = Link(job.benchmark["name"], list(job.values), base, checks_creep)
    link = replace(link, growth=comparison.growth)
    if not comparison.is_complete:
        return link
    numbers = statistics.median(comparison.values(BASE)), comparison.ratio, *comparison.interval
    before, ratio, low, high = (float(f"{number:.5g}") for number in numbers)
    confirmed = comparison.verdict in ("regression", "improvement")
    return replace(link, before=before, ratio=ratio, low=low, high=high, confirmed=confirmed)
