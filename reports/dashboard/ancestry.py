"""Puts runs in the order of their commits' ancestry, and tells which are off the line shown.

The line is the first parents of asv's branch, of HEAD or, with no repository, of the newest stored
commit. Dates only place a run of whose ancestry nothing is known: a rebase makes them equal.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.levels import Timeline
from multiridge.benchmarks.harness.store.runs import Run
from multiridge.benchmarks.harness.store.saved import ABBREVIATION

from .home import Home


def arrange(runs: list[Run], home: Home) -> tuple[list[Run], Timeline]:
    """Ancestors first, each with `on_line`. Each of several branches is a history of its own."""
    known = {run.id for run in runs}
    branches = {name: _abbreviated(line) for name, line in home.branches().items()}
    branches = {name: line for name, line in branches.items() if known.intersection(line)}
    lines = list(branches.values())
    if len(lines) < 2:
        return _along(runs, *_line(runs, home.repository, *lines))
    on_any = {commit for line in lines for commit in line}
    arranged: list[Run] = []
    for name, line in reversed(branches.items()):
        along, timeline = _along(runs, line, True, ())
        own = [run for run in along if run.on_line or (line is lines[0] and run.id not in on_any)]
        arranged[:0] = [replace(run, machine=f"{run.machine} ({name})") for run in own]
    return arranged, timeline  # the first branch's


def _along(
    runs: list[Run], line: list[str], is_whole: bool, same_core: Collection[str]
) -> tuple[list[Run], Timeline]:
    line = line[::-1]
    position = {commit: place for place, commit in enumerate(line)}
    dates, date = {}, datetime.min
    for run in sorted(
        (run for run in runs if run.id in position), key=lambda run: position[run.id]
    ):
        dates[run.id] = date = max(date, run.date)  # no commit comes before its parent

    def key(run: Run) -> tuple[datetime, float, int, datetime]:
        place = position.get(run.id, math.inf)
        return dates.get(run.id, run.date), place, len(run.ancestors), run.started

    ordered, has_later = sorted(runs, key=key), set[str]()
    for at, run in reversed(list(enumerate(ordered))):
        branched = is_whole or any(commit in position for commit in run.ancestors)
        # Edits are on no line of commits. But pytest is mostly run on edits, so its runs all count.
        abandoned = run.modified and run.machine in has_later and run.tool == "multiridge"
        if abandoned or (branched and run.id not in position):
            ordered[at] = replace(run, on_line=False)
        else:
            has_later.add(run.machine)
    stored = (run.commit for run in ordered if run.on_line and not run.modified)
    return ordered, Timeline(stored, line, same_core)


def _abbreviated(line: list[str]) -> list[str]:
    return [commit[:ABBREVIATION] for commit in line]


def _line(
    runs: list[Run], repository: Path, branch: list[str] | None = None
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
    if set(line).isdisjoint(run.id for run in runs):
        superseded = {commit for run in runs for commit in run.ancestors}
        tips = [run for run in runs if run.ancestors and run.id not in superseded]
        line = [max(tips, key=lambda run: (run.date, run.started)).id] if tips else []
        is_whole = False
    # A run notes only its recent ancestors, and a clone may be shallow: older runs know the rest.
    ancestors = {run.id: run.ancestors for run in runs if run.ancestors}
    for place, commit in enumerate(line):
        line += ancestors.get(commit, ())[len(line) - place - 1 :]
    return line, is_whole, same_core
