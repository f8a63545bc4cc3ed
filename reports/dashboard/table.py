"""Stored asv results as one tidy table."""

import ast
import itertools
import json
import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Case = tuple[tuple[str, str], ...]  # one combination of parameters, as (name, value) pairs

ASV_FORMAT = 2
UNREADABLE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
    RecursionError,
)
UNIT_BY_PREFIX = {"time": "seconds", "timeraw": "seconds", "mem": "bytes", "peakmem": "bytes"}
SERIES = ["machine", "benchmark", "case"]


@dataclass(frozen=True)
class Benchmark:
    """What `benchmarks.json` says of a benchmark."""

    title: str
    unit: str
    param_names: tuple[str, ...] = ()
    cases: tuple[Case, ...] = ()


@dataclass(frozen=True)
class Run:
    """One results file: a commit measured on a machine."""

    machine: str
    commit: str
    date: pd.Timestamp
    started: pd.Timestamp
    subject: str
    modified: bool
    environment: dict[str, str]
    matrix_entry: str  # asv's name for the environment, where one of our runs did not store it

    @property
    def label(self) -> str:
        return self.commit[:8] + ("+edits" if self.modified else "")

    @property
    def kernels(self) -> set[str]:
        """The processor families that BLAS found, as in "openblas 0.3.30 Haswell"."""
        return set(re.findall(r"\d ([A-Za-z]\w*)", self.environment.get("blas", "")))

    def differences_from(self, earlier: dict[str, str]) -> list[str]:
        """What changed in the machine and the dependencies, among what both runs recorded."""
        return [
            f"{key}: {earlier[key]} → {value}"
            for key, value in self.environment.items()
            if earlier.get(key, value) != value
        ]


@dataclass(frozen=True)
class Results:
    """A results folder.

    `table` has one row for each case of each run, oldest run first. Its columns are machine, run
    (an index into `runs`), commit, benchmark, version, case, value, low and high (the quartiles of
    the samples) and status (measured, skipped or failed). A case that was not run has no row.
    """

    table: pd.DataFrame
    runs: list[Run]
    benchmarks: dict[str, Benchmark]
    ignored: list[str]

    @cached_property
    def machines(self) -> list[str]:
        """The machine that ran last comes first."""
        newest_first = sorted(self.runs, key=lambda run: run.started, reverse=True)
        return list(dict.fromkeys(run.machine for run in newest_first))

    @cached_property
    def current(self) -> pd.DataFrame:
        """The rows measured under each benchmark's newest definition."""
        newest = self.table.groupby(["machine", "benchmark"])["version"].transform("last")
        return self.table[self.table["version"] == newest]

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The newest row of every case; a run may hold only some of them."""
        return self.current.drop_duplicates(SERIES, keep="last")

    def runs_on(self, machine: str) -> dict[int, Run]:
        return {index: run for index, run in enumerate(self.runs) if run.machine == machine}


def load(results_dir: Path) -> Results:
    """Read every results file under the folder, and warn of those that cannot be read."""
    results_dir = Path(results_dir)
    ignored: list[str] = []

    def ignore(path: Path, error: Exception) -> None:
        if isinstance(error, json.JSONDecodeError | UnicodeDecodeError):
            reason = "it is cut short, or is not JSON"
        else:
            reason = str(error) if isinstance(error, _Unsupported) else "it is not an asv result"
            reason = error.strerror or reason if isinstance(error, OSError) else reason
        ignored.append(f"{path.relative_to(results_dir).as_posix()}: {reason}")
        warnings.warn(f"Left out {ignored[-1]}.", stacklevel=3)

    benchmarks: dict[str, Benchmark] = {}
    listing = results_dir / "benchmarks.json"
    try:
        if listing.exists():
            benchmarks = _read_benchmarks(listing)
    except UNREADABLE as error:
        ignore(listing, error)

    files = []
    for path in sorted(results_dir.rglob("*.json")):
        if path.name not in ("benchmarks.json", "machine.json") and not path.name.startswith("."):
            try:
                files.append(_read_run(path, benchmarks))
            except UNREADABLE as error:
                ignore(path, error)
    files = sorted((f for f in files if f[1]), key=lambda f: (f[0].date, f[0].started))
    if not files:
        raise ValueError(
            f"There are no benchmark results in {results_dir}. Run `multiridge bench` "
            "(or `make bench` in a checkout) to measure some, or name a folder with --results."
        )

    runs = _split_matrices([run for run, _ in files])
    table = _tabulate(runs, [blocks for _, blocks in files])
    measured = {name: benchmarks.get(name) or _guess(name) for name in table["benchmark"].unique()}
    return Results(table, runs, dict(sorted((benchmarks | measured).items())), ignored)


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a column of text for each parameter, in place of `case`."""
    parameters = pd.DataFrame([dict(case) for case in rows["case"]], index=rows.index)
    parameters = parameters.rename(columns={name: f"{name} (parameter)" for name in rows.columns})
    return rows.drop(columns="case").join(parameters)


def describe(case: Case) -> str:
    return ", ".join(f"{name}={value}" for name, value in case)


class _Unsupported(ValueError):
    """A file in a format that this version does not know."""


@dataclass(frozen=True)
class _Block:
    """One benchmark's results in one file."""

    benchmark: str
    version: str
    cases: tuple[Case, ...]
    numbers: np.ndarray  # value, low, high and whether it failed: 4 × cases


def _read_benchmarks(path: Path) -> dict[str, Benchmark]:
    benchmarks = {}
    for name, entry in json.loads(path.read_bytes()).items():
        if name != "version":
            names = tuple(map(str, entry.get("param_names", ())))
            benchmarks[name] = Benchmark(
                title=str(entry.get("pretty_name") or name),
                unit=str(entry.get("unit") or _guess(name).unit),
                param_names=names,
                cases=_cases(names, tuple(map(tuple, entry.get("params", ())))),
            )
    return _with_distinct_titles(benchmarks)


def _with_distinct_titles(benchmarks: dict[str, Benchmark]) -> dict[str, Benchmark]:
    """Tell benchmarks that share a title apart by their last parameter, or else by name."""
    titles = Counter(b.title for b in benchmarks.values())
    variants = Counter((b.title, b.param_names[-1:]) for b in benchmarks.values())
    distinct = {}
    for name, b in benchmarks.items():
        by_parameter = b.param_names and variants[b.title, b.param_names[-1:]] == 1
        suffix = f"by {b.param_names[-1]}" if by_parameter else name
        distinct[name] = replace(b, title=f"{b.title}, {suffix}") if titles[b.title] > 1 else b
    return distinct


def _guess(name: str) -> Benchmark:
    return Benchmark(name, UNIT_BY_PREFIX.get(name.rpartition(".")[2].partition("_")[0], ""))


def _read_run(path: Path, benchmarks: dict[str, Benchmark]) -> tuple[Run, list[_Block]]:
    stored = json.loads(path.read_bytes())
    if "commit_hash" in stored and stored["version"] != ASV_FORMAT:
        raise _Unsupported(f"it is in asv's format {stored['version']}; try `asv update`")
    blocks, starts = [], []
    for name, row in stored["results"].items():
        fields = dict(zip(stored["result_columns"], row, strict=False))
        names = benchmarks[name].param_names if name in benchmarks else ()
        if cases := _cases(names, tuple(map(tuple, fields.get("params") or ()))):
            version = str(fields.get("version") or "")
            blocks.append(_Block(name, version, cases, _numbers(fields, len(cases))))
            starts.append(fields.get("started_at") or stored["date"])

    ours = stored.get("multiridge", {})
    environment = stored["params"] | {"python": stored["python"]} | stored["requirements"]
    environment |= {key: ours[key] for key in ("blas", "threads") if key in ours}
    environment |= stored.get("env_vars", {})
    run = Run(
        machine=_text(environment.pop("machine")),
        commit=_text(stored["commit_hash"]),
        date=_timestamp(stored["date"]),
        started=_timestamp(max(starts, default=stored["date"])),
        subject=_text(ours.get("subject", "")),
        modified=bool(ours.get("modified")),
        environment={key: _text(value) for key, value in environment.items() if value},
        matrix_entry="" if ours else _text(stored["env_name"]),
    )
    return run, blocks


def _numbers(fields: dict[str, Any], n_cases: int) -> np.ndarray:
    value, low, high = (
        fields.get(key) or [None] * n_cases for key in ("result", "stats_q_25", "stats_q_75")
    )
    numbers = np.array([value, low, high, [v is None for v in value]], dtype=float)
    if numbers.shape != (4, n_cases):
        raise ValueError("the results do not match the parameters")
    numbers[3, np.isinf(numbers[0])] = True  # a diverged result is a failure
    numbers[np.isinf(numbers)] = np.nan
    return numbers


@cache
def _cases(names: tuple[str, ...], grid: tuple[tuple[str, ...], ...]) -> tuple[Case, ...]:
    # asv stores values by position, so a renamed parameter keeps its history.
    if len(set(names)) != len(grid):
        names = tuple(f"param{position + 1}" for position in range(len(grid)))
    values = [[_unquote(str(value)) for value in axis] for axis in grid]
    return tuple(tuple(zip(names, case, strict=True)) for case in itertools.product(*values))


def _unquote(representation: str) -> str:
    try:
        is_quoted = representation.startswith(("'", '"'))
        return _text(ast.literal_eval(representation) if is_quoted else representation)
    except (SyntaxError, ValueError):
        return _text(representation)


def _text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _timestamp(milliseconds: float) -> pd.Timestamp:
    return pd.Timestamp(int(milliseconds) * 1_000_000)


def _split_matrices(runs: list[Run]) -> list[Run]:
    """Give each environment of an asv matrix its own history, as if it were a machine."""
    counts = Counter((run.machine, run.commit) for run in runs if run.matrix_entry)
    with_matrix = {machine for (machine, _), count in counts.items() if count > 1}
    return [
        replace(run, machine=f"{run.machine} ({run.matrix_entry})")
        if run.matrix_entry and run.machine in with_matrix
        else run
        for run in runs
    ]


def _tabulate(runs: list[Run], blocks_by_run: list[list[_Block]]) -> pd.DataFrame:
    blocks = [block for blocks in blocks_by_run for block in blocks]
    owners = [index for index, blocks in enumerate(blocks_by_run) for _ in blocks]
    labels = pd.DataFrame(
        {
            "machine": [runs[index].machine for index in owners],
            "run": owners,
            "commit": [runs[index].label for index in owners],
            "benchmark": [block.benchmark for block in blocks],
            "version": [block.version for block in blocks],
        }
    )
    value, low, high, failed = np.hstack([block.numbers for block in blocks])
    table = labels.loc[labels.index.repeat([len(block.cases) for block in blocks])]
    table = table.reset_index(drop=True).assign(
        case=pd.Series([case for block in blocks for case in block.cases], dtype=object),
        value=value,
        low=low,
        high=high,
        status=np.select([failed == 1, np.isnan(value)], ["failed", "skipped"], "measured"),
    )
    return table.drop_duplicates(["run", "benchmark", "case"])
