"""Writes measurements in asv's format, so that a run cut short loses nothing stored before."""

import hashlib
import itertools
import json
import math
import shutil
import tempfile
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asv.benchmarks import Benchmarks
from asv.machine import Machine
from asv.results import Results, get_filename
from asv.runner import BenchmarkResult
from asv.util import UserError

from . import machine
from .cores import Core
from .files import replace_file
from .worker import Benchmark, Job, Outcome

CATALOGUE = "benchmarks.json"
FORMAT = 1  # of the "multiridge" entry that we add to asv's results file


class RunFile:
    """The results of one core, on this machine, with one set of libraries."""

    def __init__(self, results_dir: Path, core: Core, description: dict[str, Any]) -> None:
        host = machine.describe()
        python, requirements = description["python"], description["requirements"]
        pools = {"blas": description["blas"], "threads": description["threads"]}
        digest = hashlib.sha256(json.dumps([requirements, pools]).encode()).hexdigest()[:8]
        env_name = f"py{python}-{digest}" + (f"-modified-{core.edits}" if core.edits else "")
        params = host | {"python": python} | requirements
        self._results = Results(params, requirements, core.commit, core.date, python, env_name, {})
        self._extras = {
            "format": FORMAT,
            "subject": core.subject,
            "modified": bool(core.edits),
        } | pools
        self._name = get_filename(host["machine"], core.commit, env_name)
        self.path = results_dir / self._name

        try:
            self._results.load_data(str(results_dir))
        except (UserError, AttributeError, TypeError, ValueError) as error:
            raise ValueError(f"{self.path} is damaged. Move it away and run again.") from error
        listed = {benchmark["name"]: benchmark for benchmark in description["benchmarks"]}
        _extend_catalogue(results_dir, listed)
        _write_json(self.path.with_name("machine.json"), host | {"version": Machine.api_version})

    def has(self, jobs: list[Job]) -> bool:
        """Whether these jobs of one benchmark are all stored, as measured or as skipped."""
        benchmark = jobs[0].benchmark
        params = self._stored_params(benchmark)
        if params is None:
            return False
        values = self._results.get_result_value(benchmark["name"], params)
        stored = dict(zip(itertools.product(*params), values, strict=True))
        return all(stored.get(job.values) is not None for job in jobs)

    def add(self, jobs: list[Job], outcomes: list[Outcome], started: datetime) -> None:
        """Store a grid of one benchmark's jobs, and keep what an earlier grid measured."""
        benchmark = jobs[0].benchmark
        measured = {job.values: outcome for job, outcome in zip(jobs, outcomes, strict=True)}
        params = [list(dict.fromkeys(values)) for values in zip(*measured, strict=True)]
        stored = self._stored_params(benchmark)
        earlier = set(itertools.product(*stored)) if stored else set()
        if stored and len(stored) == len(params) and not earlier <= measured.keys():
            params = [list(dict.fromkeys(a + b)) for a, b in zip(stored, params, strict=True)]
        grid = list(itertools.product(*params))
        # asv stores whole grids, so a case that neither run has measured reads as skipped.
        cells = [measured.get(values, Outcome(math.nan)) for values in grid]
        written = {
            i for i, values in enumerate(grid) if values in measured or values not in earlier
        }
        result = BenchmarkResult(
            result=[cell.value for cell in cells],
            samples=[cell.samples and [float(f"{s:.5g}") for s in cell.samples] for cell in cells],
            number=[cell.number for cell in cells],
            errcode=0,
            stderr="",
            profile=None,
        )
        self._results.add_result(
            benchmark | {"params": params},
            result,
            started_at=started,
            duration=(datetime.now(UTC) - started).total_seconds(),
            record_samples=True,
            selected_idx=written,
        )
        with tempfile.TemporaryDirectory() as scratch:
            self._results.save(scratch)
            content = json.loads(Path(scratch, self._name).read_bytes())
        _write_json(self.path, content | {"multiridge": self._extras}, indent=None)

    def _stored_params(self, benchmark: Benchmark) -> list[list[str]] | None:
        if self._results.benchmark_version.get(benchmark["name"]) != benchmark["version"]:
            return None
        return self._results.get_result_params(benchmark["name"])


def merge(sources: list[Path], target: Path) -> None:
    """Copy several results folders into one. Runs of the same name are all kept."""
    for number, source in enumerate(filter(Path.is_dir, sources)):
        for path in source.glob("*/*.json"):
            copy = target / path.relative_to(source)
            if copy.exists() and path.name != "machine.json":
                copy = copy.with_stem(f"{copy.stem}-{number}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        _extend_catalogue(target, _read_catalogue(source))


def _extend_catalogue(results_dir: Path, benchmarks: dict[str, Benchmark]) -> None:
    # Retired benchmarks stay listed: their stored results need the units and parameter names.
    catalogue = _read_catalogue(results_dir) | benchmarks | {"version": Benchmarks.api_version}
    _write_json(results_dir / CATALOGUE, catalogue)


def _read_catalogue(results_dir: Path) -> dict[str, Any]:
    path = results_dir / CATALOGUE
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (ValueError, TypeError):
        warnings.warn(f"{path} is damaged, and was not read.", stacklevel=2)
        return {}


def _write_json(path: Path, content: dict[str, Any], indent: int | None = 4) -> None:
    replace_file(path, json.dumps(content, indent=indent, sort_keys=indent is not None).encode())
