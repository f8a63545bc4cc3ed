"""Adds a commit to the history: its own values, and their ratios to the previous stored commit's.

Two runs differ by more than most commits do, so only a ratio that was measured in pairs can blame
one. The ratios form a chain. A step that spans several commits is halved until it names one, and
where small links add up, the two ends are paired directly.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import cores, gate, profiles, runner
from .comparison import BASE, HEAD, Comparison
from .cores import Core
from .store import folder, roles
from .store.chain import Chain, Step
from .store.past import Past
from .store.saved import Link
from .verdict import Ratio
from .workers import Job


def add(core: Core, results_dir: Path, profile: str, pattern: str, named: Core | None) -> list[str]:
    """Measure what is not stored yet. Returns the names of the jobs that failed.

    `named` is the commit that was asked for before this one, with which it is paired too.
    """
    run = runner.run(core, results_dir, profile, pattern, only_missing=True)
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
        has_value = (job for job in run.jobs if self.past.value(self.past.now, job) is not None)
        self._jobs = profiles.to_pair(list(filter(roles.can_blame, has_value)))

    def pair_with(self, find_base: Callable[[Job], int | None], checks_creep: bool = False) -> None:
        groups: dict[tuple[int, bool], list[Job]] = defaultdict(list)
        for job in self._jobs:
            if (base := find_base(job)) is not None:
                # Stored values, or the chain, have already done any other job's screening.
                groups[base, job.is_timed and not checks_creep].append(job)
        for (base, screen), jobs in groups.items():
            commit = self.past.timeline.commits[base]
            self._run.failed.extend(self._pair(commit, self._core, jobs, screen, checks_creep))
        self._read()

    def previous(self, job: Job) -> int | None:
        base = self.past.previous(job)
        return None if base is None else self.if_unpaired(base, job)

    def if_unpaired(self, base: int, job: Job) -> int | None:
        """The base, unless this job is paired with it or need not be."""
        chain, now = self.past.chain(job), self.past.now
        if base == now or ((base, now) in chain.links and not _deserves_retry(chain, base, job)):
            return None
        if _needs_pairs(job):
            return base
        before, after = self.past.value(base, job), self.past.value(now, job)
        if before is None or after is None:
            return None
        return base if job.tolerance.has_moved(before, after) else None

    def start_of_creep(self, job: Job) -> int | None:
        """The place since which changes that nobody was blamed for have passed the tolerance."""
        chain, now = self.past.chain(job), self.past.now
        after = self.past.value(now, job) or 0.0
        for base in range(self.past.previous(job) or 0)[::-1]:
            before, drift = self.past.value(base, job), chain.ratio(base, now)
            if not (drift or _needs_pairs(job) or before is None):
                drift = job.tolerance.ratio(before, after).value  # it repeats without pairs
            if drift is None:
                continue
            is_creep = chain.is_creep((base, now), Ratio.between(1, drift), after / drift)
            if is_creep is None or any(s.cause == "creep" and s.stop > base for s in chain.steps):
                return None
            if is_creep:
                return None if (base, now) in chain.links else base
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
        chain, now = self.past.chain(job), self.past.now
        reach = min((start for start, stop in chain.ratios if stop == now), default=now)
        ranges = [step for step in chain.steps if step.cause == "range" and step.start >= reach]
        return [
            step
            for step in chain.steps
            if any(whole.start <= step.start and step.stop <= whole.stop for whole in ranges)
            and step.cause in ("range", "unverified")
            and not chain.is_joined(step.start, step.stop, directly=False)
        ]

    def _middle(self, job: Job, base: str, head: str) -> str | None:
        """The untried suspect nearest the middle, since a commit may be broken."""
        suspects = self.past.timeline.suspects(base, head) or []
        if suspects == [head]:
            return None
        # The last has the head's core, so it is worth storing only once it is the only one.
        choices = suspects[:-1] or suspects
        centre = (len(choices) - 1) / 2
        ranked = (choices[at] for at in sorted(range(len(choices)), key=lambda i: abs(i - centre)))
        return next((c for c in ranked if (job.name, base, c, head) not in self._tried), None)

    def _halve(self, base: str, middle: str, head: str, jobs: list[Job]) -> None:
        print(f"Halving {base[:8]}..{head[:8]} at {middle[:8]}", file=sys.stderr)
        self._fill_in(self._at(middle), jobs)
        self._read()
        place = self.past.timeline.place
        jobs = [job for job in jobs if self.past.value(place[middle], job) is not None]
        for start, stop in ((base, middle), (middle, head)):
            due = [j for j in jobs if not self.past.chain(j).is_joined(place[start], place[stop])]
            if due:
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


def _needs_pairs(job: Job) -> bool:
    """Whether its stored values cannot tell that it has stayed."""
    return job.has_draws or not job.tolerance.repeats


def _deserves_retry(chain: Chain, base: int, job: Job) -> bool:
    """Pairs that disagreed, or shared the machine, may do better now. Draws would only repeat."""
    span = base, len(chain.timeline.commits) - 1
    is_open = any((s.start, s.stop) == span and s.cause == "unverified" for s in chain.steps)
    return job.varies and (is_open or chain.links[span].was_busy)


def _link(comparison: Comparison, base: str, checks_creep: bool) -> Link:
    job = comparison.job
    link = Link(job.benchmark["name"], list(job.values), base, checks_creep)
    if not comparison.is_complete:
        return link
    ratio, before, after = comparison.ratio, comparison.value(BASE), comparison.value(HEAD)
    has_no_factor = comparison.tolerance.without_factor(before or 0.0, after or 0.0)
    return replace(
        link,
        before=_rounded(before),
        after=_rounded(after) if comparison.draws or has_no_factor else None,
        ratio=_rounded(ratio.value),
        low=_rounded(ratio.low),
        high=_rounded(ratio.high),
        draws=len(comparison.draws),
        was_busy=comparison.was_busy,
        growth=comparison.growth,
    )


def _rounded(value: float | None) -> float | None:
    return value and float(f"{value:.5g}")
