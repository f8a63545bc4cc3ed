"""The files of results folders, whichever tool saved them.

In asv's results, memory addresses in parameters are ignored, and so are changes of under 10% in a
machine's memory.
"""

import json
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from multiridge.benchmarks.harness.store import runs, saved
from multiridge.benchmarks.harness.store.catalogue import CATALOGUE
from multiridge.benchmarks.harness.store.runs import UNREADABLE, Benchmark, Run

from . import pytest_runs
from .home import CONFIGURATIONS


class Folder:
    """`source` is a folder, or one file of it. A file that cannot be read gets a warning."""

    def __init__(self, source: Path, others: Sequence[Path] = ()) -> None:
        self.root = source.parent if source.is_file() else source
        self.runs: list[Run] = []
        self.benchmarks: dict[str, Benchmark] = {}
        self.ignored: list[str] = []
        self._of_pytest: list[pytest_runs.Saved] = []
        roots = {path: root for root in (source, *others) for path in sorted(root.rglob("*.json"))}
        if source != self.root:
            roots = dict.fromkeys([*self.root.glob(CATALOGUE), source], self.root)
        # The lists of benchmarks come first, and the newest of them decides.
        listings = sorted((p for p in roots if p.name == CATALOGUE), key=os.path.getmtime)
        for path in dict.fromkeys([*listings, *roots]):
            if path.name in ("machine.json", *CONFIGURATIONS) or path.name.startswith("."):
                continue
            try:
                self._read(path, is_named=source in (self.root, path))
            except UNREADABLE as error:
                self.ignored.append(f"{path.relative_to(roots[path]).as_posix()}: {_reason(error)}")
                warnings.warn(f"Left out {self.ignored[-1]}.", stacklevel=3)
        is_listed = bool(self.benchmarks)
        for name in {
            row.benchmark for run in self.runs for row in run.rows
        } - self.benchmarks.keys():
            self.benchmarks[name] = replace(runs.guess(name), is_retired=is_listed)
        tests = pytest_runs.read_runs(self._of_pytest)
        for name in {row.benchmark for run in tests for row in run.rows}:
            self.benchmarks[name] = Benchmark(name, "seconds")
        self.runs = [run for run in (*self.runs, *tests) if run.rows]
        if not self.runs:
            raise ValueError(
                f"There are no benchmark results in {source}. Run `multiridge bench` "
                "(or `make bench` in a checkout) to measure some, or name a folder with --results."
            )

    def _read(self, path: Path, is_named: bool) -> None:
        content = saved.parse(path)
        if "machine_info" in content and "benchmarks" in content:
            if is_named:
                self._of_pytest.append(pytest_runs.Saved.of(content, path.stem))
        elif path.name == CATALOGUE:
            earlier = {name: replace(b, is_retired=True) for name, b in self.benchmarks.items()}
            self.benchmarks = earlier | runs.read_benchmarks(content)
        else:
            self.runs.append(runs.read_run(saved.upgraded(content, path.parent), self.benchmarks))


def _reason(error: Exception) -> str:
    if isinstance(error, (json.JSONDecodeError, UnicodeDecodeError)):
        return "it is cut short, or is not JSON"
    if isinstance(error, saved.Unsupported):
        return str(error)
    return getattr(error, "strerror", None) or "it is not a saved run"
