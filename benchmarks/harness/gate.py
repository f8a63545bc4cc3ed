"""Measures two cores in alternation, and says which differences are more than noise."""

import math
import re
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import methodcaller
from pathlib import Path

from scipy.stats import wilcoxon
from tqdm import tqdm

from . import profiles
from .cores import Core
from .tolerances import tolerance
from .worker import Job, Outcome, Worker

ROUNDS = 4
ORDERS = [(0, 1), (1, 0), (1, 0), (0, 1)]  # of base and head, in the pairs of one round
CONFIRMATIONS = 2  # each on new workers
SUSPICIOUS = 1.07  # a ratio of times below the tolerance, so that noise does not hide a slowdown
SIGNIFICANCE = 0.01
# A machine's speed drifts within a second, so many short pairs tell more than a few long ones.
BURST = {"warmup_time": 0, "repeat": (1, 20, 0.02)}


@dataclass
class Comparison:
    job: Job
    pairs: list[tuple[Outcome, Outcome]] = field(default_factory=list)  # (base, head)

    @property
    def is_timed(self) -> bool:
        return self.job.benchmark["type"] == "time"

    def values(self, side: int) -> list[float]:
        """The valid values of the base (0) or the head (1); of a burst, its fastest call."""
        outcomes = [pair[side] for pair in self.pairs]
        values = [min(o.samples) if o.samples else o.value for o in outcomes]
        return [value for value in values if value is not None and math.isfinite(value)]

    @property
    def is_complete(self) -> bool:
        return len(self.values(0)) == len(self.values(1)) == len(self.pairs)

    @property
    def ratios(self) -> list[float]:
        pairs = zip(self.values(0), self.values(1), strict=True)
        return [head / base if base else (math.inf if head else 1.0) for base, head in pairs]

    @property
    def direction(self) -> int:
        """1 if the head is worse by more than the tolerance, -1 if it is better, else 0."""
        least = tolerance(self.job.benchmark["unit"])
        ratio = statistics.median(self.ratios)
        gap = statistics.median(self.values(1)) - statistics.median(self.values(0))
        if abs(gap) < least.amount:
            return 0
        return (ratio > least.factor) - (ratio < 1 / least.factor)

    @property
    def error(self) -> str:
        return next((head.error for _, head in self.pairs if head.error), "")

    @property
    def verdict(self) -> str:
        if self.error:
            return "failed"
        if not self.is_complete:
            if self.values(0) and len(self.values(1)) < len(self.pairs):
                return "lost"
            return "new" if self.values(1) else "skipped"
        if not self.direction:
            return "unchanged"
        if self.is_timed and wilcoxon(list(map(math.log, self.ratios))).pvalue > SIGNIFICANCE:
            return "inconclusive"
        return "regression" if self.direction > 0 else "improvement"

    @property
    def blocks(self) -> bool:
        return self.verdict in ("regression", "failed", "lost")


def compare(base: Core, head: Core, pattern: str = "") -> list[Comparison]:
    """Screen every job, then judge each suspect on new samples from new processes alone."""
    with base.unpacked() as base_folder, head.unpacked() as head_folder:
        with _workers(base_folder, head_folder) as workers:
            jobs = _choose(workers[1].describe()["benchmarks"], pattern)
            screened = [Comparison(job) for job in jobs]
            _sample(screened, workers, "Screening")
        # A process can be a few percent slow all its life, from where its memory happens to lie.
        suspects = [Comparison(c.job) for c in screened if _is_suspect(c)]
        for _ in range(CONFIRMATIONS if suspects else 0):
            with _workers(base_folder, head_folder) as workers:
                _sample(suspects, workers, "Measuring suspects again")
    return list({c.job.name: c for c in screened + suspects}.values())


def _choose(benchmarks: list[dict], pattern: str) -> list[Job]:
    """The gate's own jobs that match or, if none does, any others that it can judge."""
    for profile in ("gate", "full"):
        jobs = [
            job
            for job in profiles.select(benchmarks, profile)
            if re.search(pattern, job.name) and _can_judge(job)
        ]
        if jobs:
            return jobs
    raise ValueError(f"No benchmark of time, memory or accuracy matches {pattern!r}.")


def _can_judge(job: Job) -> bool:
    """A tracked time or ratio is one noisy value, with no pairs to test."""
    return job.benchmark["type"] == "time" or job.benchmark["unit"] not in ("seconds", "ratio")


def _is_suspect(comparison: Comparison) -> bool:
    if not comparison.is_complete:
        return comparison.blocks
    if comparison.is_timed:
        return comparison.direction != 0 or statistics.median(comparison.ratios) > SUSPICIOUS
    return comparison.direction > 0


@contextmanager
def _workers(base_folder: Path, head_folder: Path) -> Iterator[tuple[Worker, Worker]]:
    with Worker(base_folder) as base, Worker(head_folder) as head:
        with ThreadPoolExecutor() as pool:  # both import their libraries at once
            list(pool.map(Worker.describe, (base, head)))
        yield base, head


def _sample(comparisons: list[Comparison], workers: tuple[Worker, Worker], title: str) -> None:
    """Each round visits every timed job, so a spell of noise spoils only a part of each."""
    print(f"{title}: {len(comparisons)} cases", file=sys.stderr)
    visits = [c for c in comparisons if not c.is_timed]
    visits += ROUNDS * [c for c in comparisons if c.is_timed]
    for comparison in tqdm(visits, unit="visit", disable=None, leave=False):
        run = methodcaller("run", comparison.job, freeze=True, **BURST)
        if comparison.is_timed:
            for order in ORDERS:
                if comparison.is_complete:
                    outcomes = {side: run(workers[side]) for side in order}
                    comparison.pairs.append((outcomes[0], outcomes[1]))
        else:  # memory and errors do not depend on speed, so both sides run at once
            with ThreadPoolExecutor() as pool:
                base, head = pool.map(run, workers)
            comparison.pairs.append((base, head))
