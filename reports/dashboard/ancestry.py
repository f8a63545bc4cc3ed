"""Puts runs in the order of their commits' ancestry, and tells which are off the line shown.

The line is the first parents of asv's branch, of HEAD or, with no repository, of the newest stored
commit. Dates only place a run of whose ancestry nothing is known: a rebase makes them equal.
"""

import math
from dataclasses import replace
from pathlib import Path

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.chain import Timeline
from multiridge.benchmarks.harness.store.saved import ABBREVIATION

from .home import Home
from .stored import Run

Arranged = list[tuple[int, Run]]  # ancestors first, each run with its index among those given


def arrange(runs: list[Run], home: Home) -> tuple[Arranged, Timeline]:
    """Each run gets `on_line`. Each of several branches is a history, as if it were a machine."""
    known = {_id(run) for run in runs}
    branches = {name: _abbreviated(line) for name, line in home.branches().items()}
    branches = {name: line for name, line in branches.items() if not known.isdisjoint(line)}
    if len(branches) < 2:
        return _along(runs, *_line(runs, home.repository, next(iter(branches.values()), None)))
    on_any = {commit for line in branches.values() for commit in line}
    arranged: Arranged = []
    timelines: list[Timeline] = []
    for name, line in branches.items():
        along, timeline = _along(runs, line, True, set())
        for index, run in along:
            if run.on_line or (not timelines and _id(run) not in on_any):
                arranged.append((index, replace(run, machine=f"{run.machine} ({name})")))
        timelines.append(timeline)
    return arranged, timelines[0]


def _along(
    runs: list[Run], line: list[str], is_whole: bool, same_core: set[str]
) -> tuple[Arranged, Timeline]:
    position = {commit: place for place, commit in enumerate(reversed(line))}
    keys, date = {}, min(run.date for run in runs)
    known = [(position[_id(run)], i) for i, run in enumerate(runs) if _id(run) in position]
    for place, index in sorted(known):
        date = max(date, runs[index].date)  # no commit comes before its parent
        keys[index] = date, float(place)

    def key(index: int) -> tuple[object, ...]:
        run = runs[index]
        return *keys.get(index, (run.date, math.inf)), len(run.ancestors), run.started

    order = sorted(range(len(runs)), key=key)
    arranged, has_later = {}, set[str]()
    for index in reversed(order):
        run = runs[index]
        branched = is_whole or any(commit in position for commit in run.ancestors)
        # Edits are on no line of commits. But pytest is mostly run on edits, so its runs all count.
        abandoned = run.modified and run.machine in has_later and run.tool == "multiridge"
        arranged[index] = replace(run, on_line=(index in keys or not branched) and not abandoned)
        if arranged[index].on_line:
            has_later.add(run.machine)
    ordered = {index: arranged[index] for index in order}
    stored = (run.commit for run in ordered.values() if run.on_line and not run.modified)
    return list(ordered.items()), Timeline(stored, line[::-1], same_core)


def _id(run: Run) -> str:
    return run.commit[:ABBREVIATION]


def _abbreviated(line: list[str]) -> list[str]:
    return [commit[:ABBREVIATION] for commit in line]


def _line(
    runs: list[Run], repository: Path, branch: list[str] | None
) -> tuple[list[str], bool, set[str]]:
    """Its commits, newest first; whether it surely reaches the first; those that keep the core."""
    same_core = {commit for run in runs for commit in run.same_core}
    try:
        line = branch or _abbreviated(cores.line_of(repository))
        is_whole = not cores.is_shallow(repository)
        if (repository / cores.PACKAGE).is_dir():
            same_core |= cores.with_same_core(repository)
    except ValueError:
        line, is_whole = [], False
    if set(line).isdisjoint(map(_id, runs)):
        superseded = {commit for run in runs for commit in run.ancestors}
        tips = [run for run in runs if run.ancestors and _id(run) not in superseded]
        line = [_id(max(tips, key=lambda run: (run.date, run.started)))] if tips else []
        is_whole = False
    # A run notes only its recent ancestors, and a clone may be shallow: older runs know the rest.
    ancestors = {_id(run): run.ancestors for run in runs if run.ancestors}
    for place, commit in enumerate(line):
        line += ancestors.get(commit, ())[len(line) - place - 1 :]
    return line, is_whole, same_core
