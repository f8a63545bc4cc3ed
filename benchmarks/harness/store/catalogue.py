"""`benchmarks.json`: each benchmark's unit, title and parameters, also once it is retired."""

import json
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
        replace_file(results_dir / CATALOGUE, _listing(read(results_dir), benchmarks).encode())


def _listing(earlier: dict[str, Benchmark], today: list[Benchmark]) -> str:
    """Today's benchmarks, and what the stored results need of the earlier ones."""
    entries = {name: entry | {"retired": True} for name, entry in earlier.items()}
    for entry in today:
        name, names = entry["name"], entry["param_names"]
        entries[name] = {key: value for key, value in entry.items() if key not in FOR_WORKERS}
        old = earlier.get(name, entry)
        known = [*old.get("former_param_names", []), old.get("param_names", [])]
        if former := {len(other): other for other in known if len(other) != len(names)}:
            entries[name]["former_param_names"] = list(former.values())
    return json.dumps(entries | {"version": Benchmarks.api_version}, indent=4, sort_keys=True)
