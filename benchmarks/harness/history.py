"""Adds a commit to the history: its own values, and their ratios to the previous stored commit's.

Two runs differ by more than most commits do, so only a ratio that was measured in pairs can blame
one. The ratios give each commit a level. A step that spans several commits is halved until it names
one, and where small changes add up, the two ends are paired directly.

Each time, memory and test error of ours is paired with the nearest stored ancestor that has it, and
with the commit that was named before it. A count or a numerical error is paired only if it moved.
Times that a benchmark takes itself, such as `ratios`, are paired only when nothing else is chosen.
Halving passes over a broken commit, and does not find two changes that cancel.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import cores, gate, profiles, runner
from .comparison import BASE, HEAD, Comparison
from .cores import Core
from .store import folder, roles
from .store.levels import Levels, Step, inside
from .store.past import Past, needs_pairs
from .store.saved import Link
from .workers import Job


def add(
    core: Core, results_dir: Path, profile: str, patterns: list[str], named: Core | None
) -> list[str]:
    """Measure what is not stored yet. Returns the names of the jobs that failed.

    `named` is the commit that was asked for before this one, with which it is paired too.
    """
    run = runner.run(core, results_dir, profile, patterns, only_missing=True)
    history = _History(core, results_dir, run)
    if not history.past.now and cores.is_shallow(core.source):
        warnings.warn(f"{core.label} is paired with no commit. {cores.UNSHALLOW}", stacklevel=1)
    history.pair_with(history.previous)
    if named and named.commit in history.past.timeline.place:
        history.pair_with(partial(history.if_unpaired, history.past.timeline.place[named.commit]))
    while history.halve_a_range():
        pass
    history.pair_with(history.start_of_creep, checks_creep=True)
    return run.failed


class _History:
    def __init__(self, core: Core, results_dir: Path, run: runner.Run) -> None:
        self._core, self._results_dir, self._run = core, results_dir, run
        self._tried: set[tuple[str, ...]] = set()  # a job, a range, and the commit that halved it
        self._read()
        has_value = (job for job in run.jobs if self.past.now in self.past.values(job))
        self._jobs = profiles.to_pair(list(filter(roles.can_blame, has_value)))

    def pair_with(self, find_base: Callable[[Job], int | None], checks_creep: bool = False) -> None:
        groups: dict[tuple[int, bool], list[Job]] = defaultdict(list)
        for job in self._jobs:
            if (base := find_base(job)) is not None:
                # Stored values, or the levels, have already done any other job's screening.
                groups[base, job.is_timed and not checks_creep].append(job)
        for (base, screen), jobs in groups.items():
            commit = self.past.timeline.commits[base]
            self._run.failed.extend(self._pair(commit, self._core, jobs, screen, checks_creep))
        self._read()

    def previous(self, job: Job) -> int | None:
        return self.if_unpaired(self.past.previous(job), job)

    def if_unpaired(self, base: int, job: Job) -> int | None:
        """The base, unless this job is paired with it or need not be."""
        levels, now = self.past.levels(job), self.past.now
        if (base, now) in levels.links:
            return base if job.varies and _deserves_retry(levels, base, now) else None
        # Two values that repeat, and have not moved, are linked already.
        is_due = needs_pairs(job) or base in self.past.values(job)
        return base if is_due and 0 <= base < now else None

    def start_of_creep(self, job: Job) -> int | None:
        """The place since which changes that nobody was blamed for have passed the tolerance."""
        levels, now = self.past.levels(job), self.past.now
        base = levels.previous.get(now, now)
        while base in levels.previous:
            base = levels.previous[base]
            is_creep = levels.is_creep(base, now, levels.steps, surely=False)
            if is_creep is None or any(s.cause == "creep" and s.stop > base for s in levels.steps):
                return None
            if is_creep:
                return None if (base, now) in levels.links else base
        return None

    def halve_a_range(self) -> bool:
        """Pair both halves of a step that spans several commits. False if none is left to halve."""
        waiting: dict[tuple[str, str, str], list[Job]] = defaultdict(list)
        for job in self._jobs:
            for step in self._ranges(job):
                base, head = (self.past.timeline.commits[at] for at in (step.start, step.stop))
                if middle := self._middle(job, base, head):
                    waiting[base, middle, head].append(job)
        if not waiting:
            return False
        (base, middle, head), jobs = next(iter(waiting.items()))
        self._tried |= {(job.name, base, middle, head) for job in jobs}
        self._halve(base, middle, head, jobs)
        return True

    def _ranges(self, job: Job) -> list[Step]:
        """Those under one of this commit's own links, and the undecided halves of such ranges."""
        levels, now = self.past.levels(job), self.past.now
        reach = min((start for start, stop in levels.links if stop == now), default=now)
        return [
            step
            for whole in inside((reach, now), levels.steps)
            if whole.cause == "range"
            for step in inside((whole.start, whole.stop), levels.steps)
            if step.cause != "commit" and levels.previous[step.stop] == step.start
        ]

    def _middle(self, job: Job, base: str, head: str) -> str | None:
        """The middle one of the untried suspects, since a commit may be broken."""
        suspects = self.past.timeline.suspects(base, head) or []
        if suspects == [head]:
            return None
        # The last has the head's core, so it is worth storing only once it is the only one.
        choices = suspects[:-1] or suspects
        untried = [
            commit for commit in choices if (job.name, base, commit, head) not in self._tried
        ]
        return untried[(len(untried) - 1) // 2] if untried else None

    def _halve(self, base: str, middle: str, head: str, jobs: list[Job]) -> None:
        print(f"Halving {base[:8]}..{head[:8]} at {middle[:8]}", file=sys.stderr)
        self._fill_in(self._at(middle), jobs)
        self._read()
        place = self.past.timeline.place
        jobs = [job for job in jobs if place[middle] in self.past.values(job)]
        for start, stop in ((base, middle), (middle, head)):
            span = place[start], place[stop]
            due = [job for job in jobs if span not in self.past.levels(job).links]
            if due and span[0] < span[1]:
                self._pair(start, self._at(stop), due, screen=False)
        self._read()

    def _pair(
        self, commit: str, head: Core, jobs: list[Job], screen: bool, checks_creep: bool = False
    ) -> list[str]:
        """Store a link for each job. Returns the names of those that failed."""
        base = self._at(commit)
        if {cores.uses_kernel(base), cores.uses_kernel(head)} == {True, False}:
            message = f"{head.label} is not paired with {base.label}: only one's kernel was built."
            warnings.warn(message, stacklevel=1)
            return []
        results, failed = self._fill_in(head, jobs).results, []
        comparisons = [
            Comparison(job, job.tolerance if checks_creep else job.tolerance.fine) for job in jobs
        ]
        gate.measure(base, head, comparisons, screen)
        if checks_creep or len(self.past.timeline.suspects(commit, head.commit) or ()) == 1:
            gate.explain(base, head, comparisons)
        for comparison in comparisons:
            if errors := [side.error for pair in comparison.pairs for side in pair if side.error]:
                name = comparison.job.name
                print(f"{name} failed beside {base.label}:\n{errors[0]}", file=sys.stderr)
                failed.append(name)
            else:
                results.add_link(_link(comparison, commit, checks_creep))
        folder.save(results, self._results_dir)
        return failed

    def _fill_in(self, core: Core, jobs: list[Job]) -> runner.Run:
        if core == self._core:
            return self._run
        return runner.fill_in(core, self._results_dir, self._run.conditions, jobs)

    def _at(self, commit: str) -> Core:
        return cores.at_commit(self._core.source, commit)

    def _read(self) -> None:
        self.past = Past(self._core, self._results_dir, self._run.results)


def _deserves_retry(levels: Levels, base: int, now: int) -> bool:
    """Pairs that disagreed, or shared the machine, may do better now."""
    is_open = any((s.start, s.stop, s.cause) == (base, now, "unverified") for s in levels.steps)
    return is_open or levels.links[base, now].was_busy


def _link(comparison: Comparison, base: str, checks_creep: bool) -> Link:
    job = comparison.job
    pair = job.benchmark["name"], list(job.values), base, checks_creep
    if not comparison.is_complete:
        return Link(*pair)
    ratio = comparison.ratio
    numbers = comparison.value(BASE), comparison.value(HEAD), ratio.value, ratio.low, ratio.high
    before, after, value, low, high = (float(f"{number:.5g}") for number in numbers)
    draws, growth = len(comparison.draws), comparison.growth or ()
    return Link(*pair, before, after, value, low, high, draws, comparison.was_busy, growth)
