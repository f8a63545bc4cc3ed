"""Keeping an experiment's finished cells, and gathering them into its table.

For an experiment NAME, a folder holds:

    NAME.csv                  the table
    NAME.json                 the grid, and for each part of the table what made it
    cells/NAME/PART-ID.jsonl  one line per finished cell; ID is a digest of what made it
"""

import hashlib
import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

import multiridge
from multiridge.benchmarks import lpv
from multiridge.benchmarks.harness import machine, measure
from multiridge.benchmarks.harness.files import replace_file, source_digest
from multiridge.benchmarks.workloads import peers, problems, recipes

from . import experiments
from .experiments import EXPERIMENTS

FORMAT = 1
CORE = Path(multiridge.__file__).parent
WORKLOADS = Path(peers.__file__).parent
DIGEST_LENGTH = 12  # as in the stored tables and the journals' names


def conditions(part: str, is_timing: bool) -> dict[str, Any]:
    """All that a cell depends on besides its coordinates. Cells that differ in it never mix."""
    sources: list[ModuleType | Path] = [experiments, problems, lpv, peers, recipes]
    libraries = ["numpy", "scipy", "scikit-learn"]
    if is_timing:
        sources, libraries = [experiments, measure, WORKLOADS], [*libraries, "torch"]
    path = {}
    if is_timing or part.startswith("multiridge"):
        sources.append(CORE)
        path = {"path": "kernel" if sys.modules["multiridge._core.compiled"].kernel else "general"}
    return path | {
        "code": source_digest(*sources)[:DIGEST_LENGTH],
        "machine": machine.label(),
        "versions": {name: version(name) for name in libraries},
    }


def current_commit() -> str:
    """The checkout's commit, marked if files differ from it; in an installed copy, the version."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(CORE), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")  # or it is somebody else's repository
        sources = "*.py", "*.pyx", "../setup.py", str(WORKLOADS.parent), experiments.__file__
        modified = git("status", "--porcelain", "--", *sources)
        return git("rev-parse", "HEAD") + ("-modified" if modified else "")
    except (OSError, subprocess.CalledProcessError):
        return f"v{version('multiridge')}"


class Journal:
    """The finished cells of one part of an experiment, made under one set of conditions."""

    def __init__(self, folder: Path, part: str, conditions: dict[str, Any]) -> None:
        self.conditions = conditions
        identity = hashlib.sha256(json.dumps([FORMAT, conditions], sort_keys=True).encode())
        self._path = folder / f"{part}-{identity.hexdigest()[:DIGEST_LENGTH]}.jsonl"
        self._records: dict[str, dict[str, Any]] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else []:
            try:
                record = json.loads(line)
                self._records[_key(record["cell"])] = record
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a kill: the cell is computed again

    def get(self, cell: dict[str, Any]) -> dict[str, Any] | None:
        return self._records.get(_key(cell))

    def add(self, cell: dict[str, Any], rows: list[dict[str, Any]], commit: str) -> None:
        record = self._records[_key(cell)] = {"cell": cell, "rows": rows, "commit": commit}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("a") as file:
            # The line break comes first, so that a torn line cannot swallow the next one.
            file.write("\n" + json.dumps(record))


def read_table(folder: Path, name: str) -> tuple[pd.DataFrame, dict[str, Any]] | None:
    """A table and the record of what made it, or None if the folder has no such table."""
    table, record = folder / f"{name}.csv", folder / f"{name}.json"
    if not table.exists() and not record.exists():
        return None
    try:
        origin = json.loads(record.read_bytes())
        if origin["format"] > FORMAT:
            raise ValueError("a newer multiridge wrote it")
        origin = {key: dict(origin[key]) for key in ("grid", "parts")}
        if not table.exists():
            return None  # killed between the two writes
        return pd.read_csv(table)[list(EXPERIMENTS[name].columns)], origin
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"Cannot read {table} and {record.name} as a multiridge table ({error}). "
            "Move them, or choose another --out."
        ) from error


def write_table(folder: Path, name: str, table: pd.DataFrame, origin: dict[str, Any]) -> None:
    for suffix, text in [
        ("json", json.dumps({"format": FORMAT} | origin, indent=1) + "\n"),
        ("csv", table.to_csv(index=False, float_format="%.6g", lineterminator="\n")),
    ]:
        replace_file(folder / f"{name}.{suffix}", text.encode())


def _key(cell: dict[str, Any]) -> str:
    return json.dumps(cell, sort_keys=True)
