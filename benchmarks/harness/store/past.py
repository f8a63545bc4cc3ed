"""What is stored of a commit and its ancestors, on this machine."""

import math
from collections import defaultdict
from pathlib import Path

from ..cores import Core
from ..workers.conditions import fell_back
from ..workers.jobs import Job, Values
from . import folder
from .chain import Chain, Timeline
from .results import StoredResults
from .saved import NOTED_ANCESTORS, Link


class Past:
    def __init__(self, core: Core, results_dir: Path, own: StoredResults) -> None:
        """`own` are the core's results under today's conditions."""
        ancestors = folder.stored_among(results_dir, list(core.ancestors))[:NOTED_ANCESTORS]
        runs = {commit: folder.runs_of(results_dir, commit) for commit in [core.commit, *ancestors]}
        stored = [commit for commit in reversed(runs) if runs[commit] or commit == core.commit]
        line = [*reversed(core.ancestors), core.commit]
        self.timeline = Timeline(stored, line, core.same_core)
        self.now = self.timeline.place[core.commit]
        self._runs: dict[int, list[StoredResults]] = defaultdict(list)
        self._links: dict[tuple[str, Values], list[tuple[str, Link]]] = defaultdict(list)
        here = [r for c in stored for r in runs[c] if _compares(r, own)]
        for run in sorted(here, key=lambda run: run.env_name == own.env_name):  # today's come last
            self._runs[self.timeline.place[run.commit_hash]].insert(0, run)
            for link in run.links:
                self._links[link.benchmark, tuple(link.case)].append((run.commit_hash, link))

    def chain(self, job: Job) -> Chain:
        return Chain(self.timeline, job.tolerance, self._links[job.benchmark["name"], job.values])

    def value(self, place: int, job: Job) -> float | None:
        values = (run.values(job.benchmark).get(job.values) for run in self._runs[place])
        return next((value for value in values if value is not None and math.isfinite(value)), None)

    def previous(self, job: Job) -> int | None:
        """The nearest other core that has this case on this machine, or else the nearest of all."""
        earlier = range(self.now)[::-1]
        having = (place for place in earlier if self.value(place, job) is not None)
        return next(having, earlier[0] if earlier else None)


def _compares(run: StoredResults, own: StoredResults) -> bool:
    """A run that had to do without its kernel is kept from those that used theirs."""
    is_apart = run.notes.get("path") == "kernel" if fell_back(own.params) else fell_back(run.params)
    return run.params["machine"] == own.params["machine"] and not is_apart
