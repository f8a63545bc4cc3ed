"""`benchmarks.json`: each benchmark's unit, title and parameters, also once it is retired."""

import json
import shutil
import warnings
from pathlib import Path

from asv.benchmarks import Benchmarks

from ..files import replace_file, sole_writer
from ..workers import Benchmark

CATALOGUE = "benchmarks.json"
FOR_WORKERS = ("shares_process", "runs")  # how a case is run, which no reader needs


def read(results_dir: Path) -> dict[str, Benchmark]:
    path = results_dir / CATALOGUE
    try:
        entries = json.loads(path.read_bytes()) if path.exists() else {}
        return {name: dict(entry) for name, entry in entries.items() if name != "version"}
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged. Mend it, or move it away.") from error


def update(results_dir: Path, benchmarks: list[Benchmark]) -> None:
    with sole_writer(results_dir):
        write(results_dir, read(results_dir), {entry["name"]: entry for entry in benchmarks})


def write(results_dir: Path, earlier: dict[str, Benchmark], listed: dict[str, Benchmark]) -> None:
    """List today's benchmarks, and keep what the stored results need of the earlier ones."""
    entries = {name: entry | {"retired": True} for name, entry in earlier.items()}
    for name, entry in listed.items():
        names = entry.get("param_names", [])
        known = [*_parameter_lists(entry), *_parameter_lists(earlier.get(name, entry))]
        former = {len(other): other for other in known if len(other) != len(names)}
        entries[name] = entry | ({"former_param_names": list(former.values())} if former else {})
    for entry in entries.values():
        for key in FOR_WORKERS:
            entry.pop(key, None)
    content = json.dumps(entries | {"version": Benchmarks.api_version}, indent=4, sort_keys=True)
    replace_file(results_dir / CATALOGUE, content.encode())


def merge(sources: list[Path], target: Path) -> None:
    """Copy several results folders into one. Runs of the same name are all kept."""
    for number, source in enumerate(sources):
        for path in source.glob("*/*.json"):
            copy = target / path.relative_to(source)
            if copy.exists() and path.name != "machine.json":
                copy = copy.with_stem(f"{copy.stem}-{number}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    catalogues = [source / CATALOGUE for source in sources if (source / CATALOGUE).exists()]
    for path in sorted(catalogues, key=lambda path: path.stat().st_mtime):  # the newest decides
        try:
            write(target, read(target), read(path.parent))
        except ValueError as error:
            warnings.warn(str(error), stacklevel=2)


def _parameter_lists(entry: Benchmark) -> list[list[str]]:
    return [*entry.get("former_param_names", []), entry.get("param_names", [])]
