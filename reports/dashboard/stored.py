"""Reads asv's files: the catalogue of benchmarks, and one run at a time."""

import ast
import itertools
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from asv.results import Results
from asv.util import UserError

from multiridge.benchmarks.harness.store.accepted import TradeOff
from multiridge.benchmarks.harness.store.results import FORMAT, Link
from multiridge.benchmarks.harness.workers.conditions import kernels

from . import suites

Case = tuple[tuple[str, str], ...]  # one combination of parameters, as (name, value) pairs
Grid = tuple[tuple[str, ...], ...]  # each parameter's values, as asv's text
Json = dict[str, Any]  # a file's content, before it is checked

ASV_FORMAT = 2
UNREADABLE = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
    RecursionError,
    UserError,
)
UNIT_BY_PREFIX = {"time": "seconds", "timeraw": "seconds", "mem": "bytes", "peakmem": "bytes"}
# Format 1 did not note how a value was sampled. Before this time, in milliseconds, a ratio was one
# of the two sides' fastest calls, and not a median of pairs.
PAIRED_RATIOS_SINCE = 1_797_839_179_000
HARDWARE = {"cpu", "num_cpu", "gpu", "ram", "arch", "threads"}


@dataclass(frozen=True)
class Benchmark:
    """What `benchmarks.json` says of a benchmark."""

    title: str
    unit: str
    param_names: tuple[str, ...] = ()
    cases: tuple[Case, ...] = ()
    former_param_names: tuple[tuple[str, ...], ...] = ()
    is_retired: bool = False  # whether the suites no longer have it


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
    ancestors: tuple[str, ...] = ()  # abbreviated, nearest first
    links: tuple[Link, ...] = ()
    accepted: tuple[TradeOff, ...] = ()
    draws: dict[Case, list[float]] = field(default_factory=dict)  # the test error of each
    tool: str = "multiridge"  # which stored it: or "asv", or "pytest-benchmark"
    project: str = ""  # its name, if the file has it
    on_line: bool = True  # whether it belongs to the line of commits that is shown

    @property
    def label(self) -> str:
        return self.commit[:8] + ("+edits" if self.modified else "")

    def differences_from(self, earlier: dict[str, str]) -> dict[str, str]:
        """What changed in the machine and the dependencies, among what both runs recorded."""
        return {
            key: f"{key}: {earlier[key]} → {value}"
            for key, value in self.environment.items()
            if earlier.get(key, value) != value
        }

    def has_other_processor(self, earlier: "Run") -> bool:
        own, other = (kernels(run.environment.get("blas", "")) for run in (self, earlier))
        changed = self.differences_from(earlier.environment)
        return bool(own and other and own != other) or not HARDWARE.isdisjoint(changed)


class Unsupported(ValueError):
    """A file in a format that this version does not know."""


@dataclass(frozen=True)
class Block:
    """One benchmark's results in one file."""

    benchmark: str
    version: str  # with the number of parameters, since another one redefines every case
    sampling: str  # a digest of how the values were taken, if it was noted
    cases: tuple[Case, ...]
    numbers: np.ndarray  # value, low, high and whether it failed, for each case that was run


def read_benchmarks(listing: Json) -> dict[str, Benchmark]:
    benchmarks = {}
    for name, entry in listing.items():
        if name != "version":
            names = tuple(map(str, entry.get("param_names", ())))
            benchmarks[name] = Benchmark(
                title=str(entry.get("pretty_name") or name),
                unit=str(entry.get("unit") or guess(name).unit),
                param_names=names,
                cases=_cases(names, _grid(entry)),
                former_param_names=tuple(map(tuple, entry.get("former_param_names", ()))),
                is_retired=bool(entry.get("retired")),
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


def guess(name: str) -> Benchmark:
    return Benchmark(name, UNIT_BY_PREFIX.get(name.rpartition(".")[2].partition("_")[0], ""))


def read_run(stored: Json, benchmarks: dict[str, Benchmark]) -> tuple[Run, list[Block]]:
    if stored["version"] == 1:
        stored = Results.update_to_2(stored)  # as `asv update` does, but in memory
    elif "commit_hash" in stored and stored["version"] != ASV_FORMAT:
        raise Unsupported(f"it is in asv's format {stored['version']}, which is not known")
    ours = stored.get("multiridge", {})
    if ours.get("format", FORMAT) > FORMAT:
        raise Unsupported("a newer multiridge wrote it")
    blocks, starts, draws = [], [], {}
    for name, row in stored["results"].items():
        fields = dict(zip(stored["result_columns"], row, strict=False))
        benchmark, grid = benchmarks.get(name) or guess(name), _grid(fields)
        cases = _cases(_parameter_names(benchmark, grid), grid)
        numbers = _numbers(fields, len(cases), benchmark.unit)
        if name == suites.DRAWS:
            samples = zip(cases, fields.get("samples") or (), strict=False)
            draws = {case: list(map(float, errors)) for case, errors in samples if errors}
        if not_run := set(ours.get("not_run", {}).get(name, ())):
            ran = [index for index in range(len(cases)) if index not in not_run]
            cases, numbers = tuple(cases[index] for index in ran), numbers[:, ran]
        if cases:
            version = f"{fields.get('version') or ''}/{len(grid)}"
            starts.append(fields.get("started_at") or stored["date"])
            sampling = as_text(ours.get("sampling", {}).get(name, ""))
            if ours.get("format") == 1 and name.startswith("ratios."):
                sampling = "pairs" if starts[-1] >= PAIRED_RATIOS_SINCE else "fastest calls"
            blocks.append(Block(name, version, sampling, cases, numbers))

    environment = stored["params"] | {"python": stored["python"]} | stored["requirements"]
    environment |= {key: ours[key] for key in ("blas", "threads") if key in ours}
    environment |= ours.get("libraries", {}) | stored.get("env_vars", {})
    run = Run(
        machine=as_text(environment.pop("machine")),
        commit=as_text(stored["commit_hash"]),
        date=_timestamp(stored["date"]),
        started=_timestamp(max(starts, default=stored["date"])),
        subject=as_text(ours.get("subject", "")),
        modified=bool(ours.get("modified")),
        environment={key: as_text(value) for key, value in environment.items() if value},
        matrix_entry="" if ours else as_text(stored["env_name"]),
        ancestors=tuple(map(as_text, ours.get("ancestors", ()))),
        links=tuple(Link(**link) for link in ours.get("links", ())),
        accepted=tuple(TradeOff(**line) for line in ours.get("accepted", ())),
        draws=draws,
        tool="multiridge" if ours else "asv",
    )
    return run, blocks


def _numbers(fields: Json, n_cases: int, unit: str) -> np.ndarray:
    value, low, high = (
        fields.get(key) or [None] * n_cases for key in ("result", "stats_q_25", "stats_q_75")
    )
    if unit == "ratio" and fields.get("samples"):  # too few pairs for quartiles to mean much
        low, high = ([pick(s) if s else None for s in fields["samples"]] for pick in (min, max))
    numbers = np.array([value, low, high, [v is None for v in value]], dtype=float)
    if numbers.shape != (4, n_cases):
        raise ValueError("the results do not match the parameters")
    numbers[3, np.isinf(numbers[0])] = True  # a diverged result is a failure
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def case_of(benchmark: Benchmark, values: list[str]) -> Case:
    grid = tuple((value,) for value in values)
    return _cases(_parameter_names(benchmark, grid), grid)[0]


def _grid(entry: Json) -> Grid:
    return tuple(map(tuple, entry.get("params") or ()))


def _parameter_names(benchmark: Benchmark, grid: Grid) -> tuple[str, ...]:
    """asv stores values by position, and names only today's. So a renamed one keeps its history."""
    for names in (benchmark.param_names, *benchmark.former_param_names):
        if len(names) == len(grid):
            return names
    # Some were added since, then: take those whose values the stored ones resemble most.
    known = {pair for case in benchmark.cases for pair in case}

    def resemblance(names: tuple[str, ...]) -> int:
        axes = zip(names, grid, strict=True)
        return sum((name, _unquote(str(value))) in known for name, axis in axes for value in axis)

    choices = itertools.combinations(benchmark.param_names, len(grid))
    return max(choices, key=resemblance, default=())


@cache
def _cases(names: tuple[str, ...], grid: Grid) -> tuple[Case, ...]:
    if len(set(names)) != len(grid):
        names = tuple(f"param{position + 1}" for position in range(len(grid)))
    values = [[_unquote(str(value)) for value in axis] for axis in grid]
    return tuple(tuple(zip(names, case, strict=True)) for case in itertools.product(*values))


def _unquote(representation: str) -> str:
    try:
        is_quoted = representation.startswith(("'", '"'))
        return as_text(ast.literal_eval(representation) if is_quoted else representation)
    except (SyntaxError, ValueError):
        return as_text(representation)


def as_text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _timestamp(milliseconds: float) -> pd.Timestamp:
    return pd.Timestamp(int(milliseconds) * 1_000_000)
