"""Runs today's suites against one version of the core."""

import statistics
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from .busy import Watch
from .conditions import Conditions
from .interpreter import Interpreter
from .isolated import AsvProcesses
from .jobs import Benchmark, Job, Outcome, Profile
from .warm import POSIX, WarmProcess

__all__ = ["Benchmark", "Job", "Outcome", "Profile", "Worker"]

SUITES = Path(__file__).parents[2]
SECONDS_TO_LOAD = 300.0
NEEDS = '\nThey need the bench extra: pip install ".[bench]"'


class Worker:
    """A `Suite`'s plain benchmarks share one process. Any other is handed to asv."""

    def __init__(
        self, core_folder: Path, executable: str = sys.executable, suites: Path | None = None
    ) -> None:
        interpreter = Interpreter(core_folder, executable)
        self._executable = executable
        suites = (suites or SUITES).resolve()  # since its processes run elsewhere
        self._warm = WarmProcess(interpreter, suites)
        self._isolated = AsvProcesses(interpreter, suites)
        self.watch = Watch()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._isolated.close()
        self._warm.close()

    def kill(self) -> None:
        """Fail the job that another thread is waiting for."""
        self._isolated.kill()
        self._warm.kill()

    def benchmarks(self) -> list[Benchmark]:
        return self._load({"action": "benchmarks"})["benchmarks"]

    def conditions(self) -> Conditions:
        return Conditions(**self._load({"action": "conditions"}))

    def prepare(self, jobs: list[Job]) -> None:
        """Import what these jobs need, and go idle. The job itself reports a failure."""
        names = [job.benchmark["name"] for job in jobs if job.benchmark["shares_process"]]
        self._warm.ask({"action": "prepare", "names": names}, SECONDS_TO_LOAD)

    def measure(self, job: Job, **overrides: object) -> Outcome:
        """`run`, for a value to store: it is marked if the machine was busy before or after."""
        self.prepare([job])  # or its own start would be taken for another program
        was_busy = job.varies and self.watch.finds_busy()
        outcome = self.run(job, False, **overrides)
        if not job.varies or outcome.skipped:
            return outcome
        return replace(outcome, was_busy=was_busy or self.watch.finds_busy())

    def run(self, job: Job, freeze: bool = False, **overrides: object) -> Outcome:
        """Measure a job. `overrides` replace attributes of its benchmark, such as `repeat`.

        Afterwards the worker waits for its thread pools to go idle. With `freeze` it is stopped
        until its next job instead, which frees the cores at once for another worker.
        """
        if not job.benchmark["shares_process"]:
            return self._isolated.run(job, overrides)
        freeze = freeze and POSIX
        request = {"action": "run", "name": job.benchmark["name"], "index": job.index}
        reply = self._warm.ask(request | {"overrides": overrides, "is_paired": freeze}, job.timeout)
        if freeze:
            self._warm.freeze()
        if "samples" in reply:
            reply.setdefault("value", statistics.median(reply["samples"]))
        return Outcome(**reply)

    def draw(self, job: Job, seeds: range) -> Outcome:
        """Its `samples` are the job's test errors on these draws, or on all, if `is_whole`."""
        request = {"action": "draw", "name": job.benchmark["name"], "index": job.index}
        return Outcome(**self._warm.ask(request | {"seeds": list(seeds)}, job.timeout))

    def profile(self, job: Job, **overrides: object) -> Profile:
        """Empty if the job needs more of asv than one process, such as `setup_cache`."""
        request = {"action": "profile", "name": job.benchmark["name"], "index": job.index}
        reply = self._warm.ask(request | {"overrides": overrides}, job.timeout)
        if POSIX:
            self._warm.freeze()
        return reply.get("functions", {})

    def _load(self, request: dict[str, object]) -> dict[str, Any]:
        reply = self._warm.ask(request, SECONDS_TO_LOAD)
        if "error" in reply:
            advice = NEEDS if "\nModuleNotFoundError" in reply["error"] else ""
            raise ValueError(
                f"{self._executable} cannot load the suites:\n{reply['error']}{advice}"
            )
        return reply
