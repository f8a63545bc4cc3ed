"""Measures two sides in alternation, and measures again whatever seems to differ.

1. Each side has its own process. They take turns on one core, in bursts of 3 ms or one longer call,
   while the other is stopped. The fastest calls of two adjacent bursts make a pair.
2. A round gives a case 4 to 40 pairs, from two new processes. The ratio is the geometric mean of
   the rounds' medians, with Student's 99% interval.
3. A case that is 70% of the way to its tolerance after four rounds gets up to six new ones, and is
   judged on those alone. A series ends after three rounds if its interval clears the tolerance.

Counts, memory and numerical errors are taken once on each side, and again if they differ.

For a test error, both sides fit the same 15 draws, and each draw is a pair. The draws are doubled
until the interval clears the tolerance, up to 960 of them or 30 seconds. Folds of a real set share
rows, so they get the correction of Nadeau and Bengio (2003), and stop at 60. The catalogue's tables
are each paired once.
"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import TypeVar

from . import profiles
from .comparison import BASE, HEAD, Comparison, Pair, grown_most
from .cores import Core, uses_kernel
from .workers import Job, Worker
from .workers.busy import Watch
from .workers.conditions import Conditions

SCREENING_ROUNDS = 4
CONFIRMING_ROUNDS = 6
SUSPICIOUS_SHARE = 0.7  # of the tolerance, in logarithms, so that noise does not hide a change
ORDERS = [(BASE, HEAD), (HEAD, BASE), (HEAD, BASE), (BASE, HEAD)]  # these cancel a steady drift
# A machine's speed drifts within a second, so many short pairs tell more than a few long ones.
BURST = {"warmup_time": 0, "repeat": (1, 20, 0.003), "rounds": 1}
SECONDS_PER_VISIT = 0.3  # after which a job gets no further set of pairs in this round
MOST_PAIRS_PER_VISIT = 40
PROFILED_BURST = BURST | {"number": 1, "repeat": (1, 1000, 0.1)}
# The draws are doubled until they decide: each look at them is one more chance of a false alarm.
FIRST_DRAWS = 15
MOST_DRAWS = 960  # enough to see 5% where a change scatters each draw's error by 30%
MOST_FOLDS = 60  # folds share rows, so that more of them no longer narrow the interval
SECONDS_TO_DRAW = 30.0  # after which the draws are not doubled again

T = TypeVar("T")
Sides = tuple[Callable[[], Worker], Callable[[], Worker]]  # each starts a new process


def compare(
    base: Core, head: Core, patterns: list[str], pythons: tuple[str, str]
) -> tuple[list[Comparison], list[Conditions]]:
    """The gate's cases, and the conditions of each side."""
    with _sides(base, head, pythons) as sides, _workers(sides, []) as workers:
        conditions = _side_by_side(methodcaller("conditions"), workers)
        benchmarks = _side_by_side(methodcaller("benchmarks"), workers)[HEAD]
    for side, core in ((BASE, base), (HEAD, head)):
        conditions[side] = conditions[side].with_kernel(uses_kernel(core, pythons[side]))
    jobs = profiles.select(benchmarks, "gate", *patterns)
    comparisons = [Comparison(job, job.tolerance) for job in jobs]
    measure(base, head, comparisons, pythons=pythons)
    explain(base, head, comparisons, pythons)
    return comparisons, conditions


def measure(
    base: Core,
    head: Core,
    comparisons: list[Comparison],
    screen: bool = True,
    pythons: tuple[str, str] = (sys.executable, sys.executable),
) -> None:
    """Screen every job, then judge each suspect on new samples from new processes alone."""
    watch, suspects = Watch(), comparisons
    with _sides(base, head, pythons) as sides:
        if screen:
            title = f"Pairing {head.label} against {base.label}"
            _sample(comparisons, sides, SCREENING_ROUNDS, title, watch)
            suspects = list(filter(_is_suspect, comparisons))
        for suspect in suspects:
            suspect.rounds.clear()
            suspect.draws.clear()
        title = f"Confirming {head.label} against {base.label}"
        _sample(suspects, sides, CONFIRMING_ROUNDS, title, watch)


def explain(
    base: Core,
    head: Core,
    comparisons: list[Comparison],
    pythons: tuple[str, str] = (sys.executable, sys.executable),
) -> None:
    """Profile both sides of each slowdown in turn, and keep the functions that grew most."""
    slower = [c for c in comparisons if c.job.is_timed and c.verdict == "regression"]
    if not slower:
        return
    with _sides(base, head, pythons) as sides, _workers(sides, slower) as workers:
        for comparison in slower:
            profile = methodcaller("profile", comparison.job, **PROFILED_BURST)
            turns = [{side: profile(workers[side]) for side in order} for order in 2 * ORDERS]
            warm = turns[1:]
            comparison.growth = grown_most([(turn[BASE], turn[HEAD]) for turn in warm])


def _is_suspect(comparison: Comparison) -> bool:
    if not comparison.is_complete:
        return comparison.verdict in ("failed", "lost")
    if comparison.draws:
        return False  # the same draws would give the same errors
    least = comparison.tolerance
    if comparison.job.varies:
        least = replace(least, factor=least.factor**SUSPICIOUS_SHARE)
    return least.judge(comparison.ratio, comparison.value(BASE)) != "unchanged"


def _sample(
    comparisons: list[Comparison], sides: Sides, rounds: int, title: str, watch: Watch
) -> None:
    """Each round visits every timed job, so a spell of noise spoils only a part of each."""
    timed = [comparison for comparison in comparisons if comparison.job.varies]
    others = [comparison for comparison in comparisons if not comparison.job.varies]
    for count, visited in enumerate([*[timed] * rounds, others], 1):
        if not (due := [comparison for comparison in visited if not comparison.is_settled]):
            continue
        print(f"{title}, round {count}: {len(due)} case{'s' * (len(due) != 1)}", file=sys.stderr)
        with _workers(sides, due) as workers:
            for comparison in due:
                comparison.rounds.append(_visit(comparison.job, workers))
                if comparison.job.varies:
                    comparison.was_busy |= watch.finds_busy()
                elif comparison.job.has_draws and comparison.is_complete:
                    _draw(comparison, workers)


@contextmanager
def _sides(base: Core, head: Core, pythons: tuple[str, str]) -> Iterator[Sides]:
    with base.unpacked(pythons[BASE]) as before, head.unpacked(pythons[HEAD]) as after:
        yield partial(Worker, before, pythons[BASE]), partial(Worker, after, pythons[HEAD])


@contextmanager
def _workers(sides: Sides, comparisons: list[Comparison]) -> Iterator[tuple[Worker, Worker]]:
    with sides[BASE]() as base, sides[HEAD]() as head:
        _side_by_side(methodcaller("prepare", [c.job for c in comparisons]), (base, head))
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
    if not job.varies:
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


def _draw(comparison: Comparison, workers: tuple[Worker, Worker]) -> None:
    """Fit both sides on the same draws, and on more of them until the interval decides."""
    deadline = time.monotonic() + SECONDS_TO_DRAW
    seeds = range(FIRST_DRAWS)
    while True:
        base, head = _side_by_side(methodcaller("draw", comparison.job, seeds), workers)
        if not (base.samples and head.samples):
            if head.error or not comparison.draws:  # otherwise the draws so far must do
                first_base, first_head = comparison.pairs[0]
                comparison.rounds = [[(first_base, head) if head.error else (base, first_head)]]
            return
        comparison.draws += zip(base.samples, head.samples, strict=True)
        comparison.overlap = head.overlap
        most = MOST_FOLDS if head.overlap else MOST_DRAWS
        is_last = head.is_whole or seeds.stop >= most
        if is_last or comparison.is_settled or time.monotonic() > deadline:
            return
        seeds = range(seeds.stop, 2 * seeds.stop)
