"""The files of a results folder, whichever tool saved them."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

from multiridge.benchmarks.harness.store import saved
from multiridge.benchmarks.harness.store.catalogue import CATALOGUE

from . import pytest_runs, stored
from .home import CONFIGURATIONS
from .stored import UNREADABLE, Benchmark, Block, Run


class Folder:
    """`source` is the folder, or one file of it. A file that cannot be read gets a warning."""

    def __init__(self, source: Path) -> None:
        self.runs: list[tuple[Run, list[Block]]] = []
        self.benchmarks: dict[str, Benchmark] = {}
        self.ignored: list[str] = []
        self._of_pytest: list[pytest_runs.Saved] = []
        self._root = source.parent if source.is_file() else source
        self._paths = [source] if source.is_file() else sorted(source.rglob("*.json"))
        listing = self._root / CATALOGUE
        for path in dict.fromkeys([listing] * listing.is_file() + self._paths):
            if path.name in ("machine.json", *CONFIGURATIONS) or path.name.startswith("."):
                continue
            try:
                self._read(path)
            except UNREADABLE as error:
                self.ignored.append(f"{path.relative_to(self._root).as_posix()}: {_reason(error)}")
                warnings.warn(f"Left out {self.ignored[-1]}.", stacklevel=3)
        self._add_unlisted()
        self.runs = [(run, blocks) for run, blocks in self.runs if blocks]
        if not self.runs:
            raise ValueError(
                f"There are no benchmark results in {source}. Run `multiridge bench` "
                "(or `make bench` in a checkout) to measure some, or name a folder with --results."
            )

    def _read(self, path: Path) -> None:
        content = saved.parse(path)
        if pytest_runs.is_run(content):
            if path in self._paths:
                self._of_pytest.append(pytest_runs.Saved.of(content, path.stem))
        elif path.name == CATALOGUE:
            self.benchmarks |= stored.read_benchmarks(content)
        else:
            self.runs.append(stored.read_run(saved.upgraded(content, path.parent), self.benchmarks))

    def _add_unlisted(self) -> None:
        is_listed = bool(self.benchmarks)
        for name in _names(self.runs) - self.benchmarks.keys():
            self.benchmarks[name] = replace(stored.guess(name), is_retired=is_listed)
        tests = pytest_runs.read_runs(self._of_pytest)
        self.benchmarks |= {name: Benchmark(name, "seconds") for name in _names(tests)}
        self.runs += tests


def _names(runs: list[tuple[Run, list[Block]]]) -> set[str]:
    return {block.benchmark for _, blocks in runs for block in blocks}


def _reason(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError | UnicodeDecodeError):
        return "it is cut short, or is not JSON"
    if isinstance(error, saved.Unsupported):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return "it is not a saved run"
