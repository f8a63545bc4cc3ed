"""What is stored of a commit and its ancestors, on this machine."""

from collections import defaultdict
from pathlib import Path

from ..cores import Core
from ..workers.conditions import fell_back
from ..workers.jobs import Job
from . import catalogue, runs, saved
from .levels import Levels, Reading, Timeline
from .results import StoredResults
from .runs import Case, Run
from .saved import NOTED_ANCESTORS, Link

HASH_LENGTH = 8  # of a commit, in a file's name


class Past:
    def __init__(self, core: Core, results_dir: Path, own: StoredResults) -> None:
        """`own` are the core's results under today's conditions."""
        self._benchmarks = runs.read_benchmarks(catalogue.read(results_dir))
        files = defaultdict(list)
        # Today's conditions come last, and so overrule any others.
        for path in sorted(
            results_dir.glob("*/*-*.json"), key=lambda p: (own.env_name in p.name, p)
        ):
            files[path.name[:HASH_LENGTH]].append(path)
        line = [*reversed(core.ancestors), core.commit]
        recent = [commit for commit in line if commit[:HASH_LENGTH] in files][-NOTED_ANCESTORS:]
        found = [self._read(path) for commit in recent for path in files[commit[:HASH_LENGTH]]]
        found = [run for run in found if not run.modified]
        self.timeline = Timeline(
            [*(run.commit for run in found), core.commit], line, core.same_core
        )
        self.now = self.timeline.place[core.commit]
        self._values: dict[tuple[str, Case, str], dict[int, float]] = defaultdict(dict)
        self._links: dict[tuple[str, ...], list[tuple[str, Link]]] = defaultdict(list)
        for run in (run for run in found if _compares(run, own)):
            place = self.timeline.place[run.commit]
            for row in run.rows:
                if row.status == "measured":
                    self._values[row.benchmark, row.case, row.version][place] = row.value
            for link in run.links:
                self._links[link.benchmark, *link.case].append((run.commit, link))

    def values(self, job: Job) -> dict[int, float]:
        """Those under today's definition, by place, oldest first."""
        name, version = job.benchmark["name"], f"{job.benchmark['version']}/{len(job.values)}"
        return self._values[name, runs.case_of(self._benchmarks[name], job.values), version]

    def levels(self, job: Job) -> Levels:
        readings = [] if needs_pairs(job) else [Reading(*pair) for pair in self.values(job).items()]
        links = self._links[job.benchmark["name"], *job.values]
        return Levels(self.timeline, job.tolerance, links, readings)

    def previous(self, job: Job) -> int:
        """The nearest other core that has this case on this machine, or else the nearest of all.

        It is -1 if there is none.
        """
        return max((at for at in self.values(job) if at < self.now), default=self.now - 1)

    def _read(self, path: Path) -> Run:
        try:
            return runs.read_run(saved.upgraded(saved.parse(path), path.parent), self._benchmarks)
        except runs.UNREADABLE as error:
            raise ValueError(
                f"{path} cannot be read ({error}). Move it away and run again."
            ) from error


def needs_pairs(job: Job) -> bool:
    """Whether its stored values cannot tell that it has stayed."""
    return job.has_draws or not job.tolerance.repeats


def _compares(run: Run, own: StoredResults) -> bool:
    """A run that had to do without its kernel is kept from those that used theirs."""
    is_apart = (
        run.environment.get("path") == "kernel"
        if fell_back(own.params)
        else fell_back(run.environment)
    )
    return run.machine.removesuffix(runs.GENERAL) == own.params["machine"] and not is_apart
