"""Measures two cores in alternation, and measures again whatever seems to differ."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

from . import profiles
from .comparison import BASE, HEAD, Comparison, Pair, grown_most
from .cores import Core
from .progress import Progress
from .tolerances import tolerance
from .workers import Job, Worker

SCREENING_ROUNDS = 4
CONFIRMING_ROUNDS = 6
SUSPICIOUS_SHARE = 0.7  # of the tolerance, in logarithms, so that noise does not hide a change
ORDERS = [(BASE, HEAD), (HEAD, BASE), (HEAD, BASE), (BASE, HEAD)]  # these cancel a steady drift
# A machine's speed drifts within a second, so many short pairs tell more than a few long ones.
BURST = {"warmup_time": 0, "repeat": (1, 20, 0.003), "rounds": 1}
SECONDS_PER_VISIT = 0.3  # after which a job gets no further set of pairs in this round
MOST_PAIRS_PER_VISIT = 40
PROFILED_BURST = BURST | {"number": 1, "repeat": (1, 1000, 0.1)}

T = TypeVar("T")


def compare(base: Core, head: Core, pattern: str = "") -> list[Comparison]:
    with head.unpacked() as folder, Worker(folder) as worker:
        jobs = _choose(worker.benchmarks(), pattern)
    return measure(base, head, [Comparison(job, tolerance(job.unit).factor) for job in jobs])


def measure(
    base: Core, head: Core, comparisons: list[Comparison], screen: bool = True
) -> list[Comparison]:
    """Screen every job, then judge each suspect on new samples from new processes alone."""
    with base.unpacked() as base_folder, head.unpacked() as head_folder:
        folders = base_folder, head_folder
        if screen:
            _sample(comparisons, folders, SCREENING_ROUNDS, f"Pairing with {base.label}")
        suspects = [c for c in comparisons if not screen or _is_suspect(c)]
        for suspect in suspects:
            suspect.rounds.clear()
        _sample(suspects, folders, CONFIRMING_ROUNDS, f"Measuring again beside {base.label}")
        _explain([c for c in suspects if c.job.is_timed and c.verdict == "regression"], folders)
    return comparisons


def _choose(benchmarks: list[dict], pattern: str) -> list[Job]:
    """The gate's own jobs that match or, if none does, any others."""
    jobs = profiles.matching(benchmarks, "gate", pattern)
    if not jobs:
        everything = profiles.matching(benchmarks, "full", pattern)
        jobs = [job for job in everything if not profiles.tracks_time(job)] or everything
    if not jobs:
        raise ValueError(f"No benchmark matches {pattern!r}.")
    return jobs


def _is_suspect(comparison: Comparison) -> bool:
    if not comparison.is_complete:
        return comparison.blocks
    share = SUSPICIOUS_SHARE if _varies(comparison.job) else 1
    return bool(comparison.direction(comparison.factor**share))


def _varies(job: Job) -> bool:
    """Whether it may depend on the machine's speed, so that it needs rounds and both cores."""
    return not (tolerance(job.unit).repeats or job.unit == "bytes")


def _sample(
    comparisons: list[Comparison], folders: tuple[Path, Path], rounds: int, title: str
) -> None:
    """Each round visits every timed job, so a spell of noise spoils only a part of each."""
    timed = [comparison for comparison in comparisons if _varies(comparison.job)]
    others = [comparison for comparison in comparisons if not _varies(comparison.job)]
    visits = [timed] * rounds * bool(timed) + [others] * bool(others)
    progress = Progress([None] * len(visits))
    for visited in visits:
        if due := [comparison for comparison in visited if not comparison.is_settled]:
            with _workers(folders, [comparison.job for comparison in due]) as workers:
                for comparison in due:
                    comparison.rounds.append(_visit(comparison.job, workers))
        progress.step(f"{title}: {len(due)} case{'s' * (len(due) != 1)}")


@contextmanager
def _workers(folders: tuple[Path, Path], jobs: list[Job]) -> Iterator[tuple[Worker, Worker]]:
    with Worker(folders[BASE]) as base, Worker(folders[HEAD]) as head:
        _side_by_side(methodcaller("prepare", jobs), (base, head))
        yield base, head


def _side_by_side(call: Callable[[Worker], T], workers: tuple[Worker, Worker]) -> list[T]:
    with ThreadPoolExecutor() as pool:
        try:
            return list(pool.map(call, workers))
        except BaseException:
            for worker in workers:  # or Ctrl-C would wait for them
                worker.kill()
            raise


def _visit(job: Job, workers: tuple[Worker, Worker]) -> list[Pair]:
    run = methodcaller("run", job, freeze=True, **BURST)
    if not _varies(job):
        base, head = _side_by_side(run, workers)
        return [(base, head)]
    first = run(workers[BASE]), run(workers[HEAD])
    # A process remembers a tracked value, and a skip or a failure would only recur.
    if not job.is_timed or not all(outcome.samples for outcome in first):
        return [first]
    pairs: list[Pair] = []  # less the first, which was cold
    deadline = time.monotonic() + SECONDS_PER_VISIT
    while not pairs or (len(pairs) < MOST_PAIRS_PER_VISIT and time.monotonic() < deadline):
        for order in ORDERS:
            outcomes = {side: run(workers[side]) for side in order}
            pairs.append((outcomes[BASE], outcomes[HEAD]))
            if not all(outcome.samples for outcome in outcomes.values()):
                return pairs
    return pairs


def _explain(regressions: list[Comparison], folders: tuple[Path, Path]) -> None:
    """Profile both sides in alternation, and keep the functions whose time grew most."""
    if not regressions:
        return
    with _workers(folders, [regression.job for regression in regressions]) as workers:
        for regression in regressions:
            profile = methodcaller("profile", regression.job, **PROFILED_BURST)
            turns = [{side: profile(workers[side]) for side in order} for order in 2 * ORDERS]
            warm = turns[1:]
            regression.growth = grown_most([(turn[BASE], turn[HEAD]) for turn in warm])
