"""Measures two cores in alternation, and says which differences are more than noise."""

import math
import re
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from scipy.stats import wilcoxon
from tqdm import tqdm

from . import profiles
from .cores import Core
from .worker import Job, Outcome, Worker

SCREENING_PAIRS = 6
CONFIRMING_PAIRS = 8  # on each of the new pairs of workers
CONFIRMATIONS = 2
SIGNIFICANCE = 0.01
BURST = {"warmup_time": 0.02, "repeat": (1, 200, 0.08)}


@dataclass(frozen=True)
class Tolerance:
    """A change counts when it is larger than both of these."""

    factor: float
    amount: float = 0.0


TOLERANCES = {
    "seconds": Tolerance(1.10),
    "bytes": Tolerance(1.10, 4 * 2**20),  # resident memory moves in steps of huge pages
    "relative error": Tolerance(3.0),  # round-off changes with the order of a sum
}
TEST_ERROR = Tolerance(1.02)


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
        tolerance = TOLERANCES.get(self.job.benchmark["unit"], TEST_ERROR)
        ratio = statistics.median(self.ratios)
        gap = statistics.median(self.values(1)) - statistics.median(self.values(0))
        if abs(gap) < tolerance.amount:
            return 0
        return (ratio > tolerance.factor) - (ratio < 1 / tolerance.factor)

    @property
    def verdict(self) -> str:
        if any(head.error for _, head in self.pairs):
            return "failed"
        if not self.is_complete:
            if not self.values(1):
                return "lost" if self.values(0) else "skipped"
            return "new"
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
            _sample(screened, workers, SCREENING_PAIRS, "Screening")
        # A process can be a few percent slow all its life, from where its memory happens to lie.
        suspects = [Comparison(c.job) for c in screened if _is_suspect(c)]
        for _ in range(CONFIRMATIONS if suspects else 0):
            with _workers(base_folder, head_folder) as workers:
                _sample(suspects, workers, CONFIRMING_PAIRS, "Measuring suspects again")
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
    if comparison.is_timed:  # half the tolerance, so that noise does not hide a slowdown
        ratio = statistics.median(comparison.ratios)
        return comparison.direction != 0 or ratio > math.sqrt(TOLERANCES["seconds"].factor)
    return comparison.direction > 0


@contextmanager
def _workers(base_folder: Path, head_folder: Path) -> Iterator[tuple[Worker, Worker]]:
    with Worker(base_folder) as base, Worker(head_folder) as head:
        with ThreadPoolExecutor() as pool:  # both import their libraries at once
            list(pool.map(Worker.describe, (base, head)))
        yield base, head


def _sample(
    comparisons: list[Comparison], workers: tuple[Worker, Worker], n_pairs: int, title: str
) -> None:
    """Each round visits every timed job, so a burst of noise spoils one pair of each at most."""
    print(f"{title}: {len(comparisons)} cases", file=sys.stderr)
    visits = [
        (round_, comparison)
        for round_ in range(n_pairs)
        for comparison in comparisons
        if comparison.is_timed or round_ == 0
    ]
    for round_, comparison in tqdm(visits, unit="pair", disable=None, leave=False):
        if round_ and not comparison.is_complete:
            continue
        order = (1, 0) if round_ % 2 else (0, 1)
        outcomes = {side: workers[side].run(comparison.job, **BURST) for side in order}
        comparison.pairs.append((outcomes[0], outcomes[1]))
        if error := outcomes[1].error:
            tqdm.write(f"{comparison.job.name} failed:\n{error}", file=sys.stderr)
