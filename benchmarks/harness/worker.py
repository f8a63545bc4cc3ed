"""A long-lived process that runs today's suites against one version of the core."""

import itertools
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

SUITES = Path(__file__).parents[1]
DEFAULT_TIMEOUT = 300.0

Benchmark = dict[str, Any]  # an entry of asv's benchmarks.json


@dataclass(frozen=True)
class Job:
    """One benchmark at one combination of its parameters, which are held as asv's text."""

    benchmark: Benchmark
    values: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.benchmark["name"] + (f"({', '.join(self.values)})" if self.values else "")

    @property
    def index(self) -> int | None:
        grid = list(itertools.product(*self.benchmark["params"]))
        return grid.index(self.values) if self.values else None


@dataclass(frozen=True)
class Outcome:
    value: float | None = None  # NaN if skipped, None if failed
    samples: list[float] | None = None
    number: int | None = None  # calls in each sample
    error: str = ""

    @property
    def skipped(self) -> bool:
        return self.value is not None and math.isnan(self.value)


class Worker:
    """Imports PyTorch once for all its jobs. A crash or a time-out fails one job, not the run."""

    def __init__(self, core_folder: Path) -> None:
        self._core_folder = core_folder
        self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def describe(self) -> dict[str, Any]:
        reply = self._ask({}, DEFAULT_TIMEOUT)
        if "error" in reply:
            raise ValueError(f"The suites cannot be loaded:\n{reply['error']}")
        return reply

    def run(self, job: Job, freeze: bool = False, **overrides: Any) -> Outcome:
        """Measure a job. `overrides` replace attributes of its benchmark, such as `repeat`.

        Afterwards the worker waits for its thread pools to go idle. With `freeze` it is stopped
        until its next job instead, which frees the cores at once for another worker.
        """
        freeze = freeze and os.name == "posix"
        request = {"name": job.benchmark["name"], "index": job.index, "overrides": overrides}
        timeout = job.benchmark.get("timeout", DEFAULT_TIMEOUT)
        reply = self._ask(request | {"settle": not freeze}, timeout)
        if freeze:
            self._process.send_signal(signal.SIGSTOP)
        if "samples" in reply:
            reply["value"] = statistics.median(reply["samples"])
        return Outcome(**reply)

    def _ask(self, request: dict[str, Any], timeout: float) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        self._thaw()
        alarm = threading.Timer(timeout, self._process.kill)
        alarm.start()
        try:
            with suppress(BrokenPipeError):
                print(json.dumps(request), file=self._process.stdin, flush=True)
            line = self._process.stdout.readline()
            timed_out = alarm.finished.is_set()
        finally:
            alarm.cancel()
        if line:
            return json.loads(line)
        status = self._process.wait()
        self._log.seek(0)
        output = self._log.read()[-2000:].decode(errors="replace")
        self._stop()
        self._start()
        cause = f"timed out after {timeout:g} s" if timed_out else f"died with status {status}"
        return {"error": f"{output}The worker {cause}."}

    def _start(self) -> None:
        paths = filter(None, [str(self._core_folder), os.environ.get("PYTHONPATH")])
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed in _stop)
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("serve.py")), str(SUITES)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
        )

    def _thaw(self) -> None:
        if os.name == "posix":
            self._process.send_signal(signal.SIGCONT)

    def _stop(self) -> None:
        self._thaw()
        # The end of its input lets an idle worker close the processes that it started.
        with self._log, suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=5)
        self._process.kill()
        self._process.wait()
