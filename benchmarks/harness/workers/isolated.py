"""Hands a benchmark to asv, which gives each case and each round a process of its own."""

import shutil
import statistics
import sys
from pathlib import Path

from asv import runner, util

from .interpreter import Interpreter
from .jobs import Benchmark, Job, Outcome
from .warm import end_group


class AsvProcesses:
    def __init__(self, interpreter: Interpreter, suites: Path) -> None:
        self._interpreter, self._suites = interpreter, suites
        self._spawner: runner.Spawner | None = None
        self._caches: dict[str, tuple[str | None, str]] = {}  # a folder, or why there is none

    def run(self, job: Job, overrides: dict[str, object]) -> Outcome:
        benchmark: Benchmark = job.benchmark | overrides | {"timeout": job.timeout}
        folder, error = self._cache_for(job)
        if error:
            return Outcome(error=error)
        samples: list[float] = []
        for _ in range(benchmark.get("rounds", 1)):
            ran = runner.run_benchmark(
                benchmark, self._started(), False, [job.index], overrides, cwd=folder
            )
            value = ran.result[job.index]
            if ran.errcode == util.TIMEOUT_RETCODE:
                self._stop()  # asv's fork server ends the benchmark, but not what that started
            if value is None:
                return Outcome(error=ran.stderr or f"It gave no value (status {ran.errcode}).")
            if not ran.samples[job.index]:
                return Outcome(value)
            samples += ran.samples[job.index]
            number = ran.number[job.index]
            overrides = overrides | {"number": number}  # or the rounds' samples would not compare
        return Outcome(statistics.median(samples), samples, number)

    def kill(self) -> None:
        if isinstance(self._spawner, runner.ForkServer):
            end_group(self._spawner.server_proc.pid)

    def close(self) -> None:
        self._stop()
        for folder, _ in self._caches.values():
            if folder:
                shutil.rmtree(folder, ignore_errors=True)

    def _cache_for(self, job: Job) -> tuple[str | None, str]:
        key = job.benchmark.get("setup_cache_key")
        if key is None:
            return None, ""
        if key not in self._caches:
            timeout = job.benchmark.get("setup_cache_timeout", job.timeout)
            name = job.benchmark["name"]
            self._caches[key] = self._started().create_setup_cache(name, timeout, "{}")
        return self._caches[key]

    def _started(self) -> runner.Spawner:
        if self._spawner is None:
            method = "forkserver" if sys.platform == "linux" else "spawn"  # macOS forks unsafely
            self._spawner = runner.get_spawner(self._interpreter, str(self._suites), method)
            self._spawner.preimport()
        return self._spawner

    def _stop(self) -> None:
        self.kill()
        spawner, self._spawner = self._spawner, None
        if spawner:
            spawner.interrupt()
            spawner.close()
