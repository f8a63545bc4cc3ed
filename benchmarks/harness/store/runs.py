"""The one reader of stored results: the catalogue of benchmarks, and one run at a time."""

import ast
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from asv.util import UserError

from ..verdict import Tolerance, tolerance
from ..workers.conditions import fell_back, kernels
from .accepted import TradeOff
from .roles import CATALOGUE_ERROR, CLASS_ERROR, DRAWS, ERROR, needs_draws
from .saved import ABBREVIATION, BY_BENCHMARK, NOTES, Json, Link, links_in

Case = tuple[tuple[str, str], ...]  # one combination of parameters, as (name, value) pairs
Grid = tuple[tuple[str, ...], ...]  # each parameter's values, as asv's text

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
EPOCH = datetime(1970, 1, 1)  # times are in UTC
GENERAL = " (general path)"  # ends the machine's name, for a run that had to do without its kernel
UNIT_BY_PREFIX = {"time": "seconds", "timeraw": "seconds", "mem": "bytes", "peakmem": "bytes"}
HARDWARE = {"cpu", "num_cpu", "gpu", "ram", "arch", "threads"}
ADDRESS = r" (?:at 0x[0-9a-fA-F]+|id='\d+')"  # the second is a mock's
RESPELLINGS = {
    r"^u(?=['\"])": "",
    r"^(-?\d+)L$": r"\1",
    r"<type '": "<class '",
    r"\bnp\.(?:u?int|float|complex|str_)\d*\(([^()]*)\)": r"\1",
    ADDRESS: "",
}


@dataclass(frozen=True)
class Benchmark:
    """What `benchmarks.json` says of a benchmark."""

    title: str
    unit: str
    param_names: tuple[str, ...] = ()
    cases: tuple[Case, ...] = ()
    former_param_names: tuple[tuple[str, ...], ...] = ()
    is_retired: bool = False  # whether the suites no longer have it
    held_fixed: str = ""  # the sizes that its parameters do not vary
    needs_draws: bool = False  # whether a move may be the luck of a few draws
    tolerance: Tolerance = field(default_factory=lambda: tolerance(""))  # set once all are read


class Row(NamedTuple):
    """One case of one run. A case that was not run has none."""

    benchmark: str
    version: str  # with the number of parameters, since another one redefines every case
    sampling: str  # a digest of how the value was taken, if that was noted
    case: Case
    value: float
    low: (
        float  # these two are the quartiles of a time's samples, or the extremes of a ratio's pairs
    )
    high: float
    status: str = "measured"  # or "skipped", or "failed"
    busy: bool = False  # whether other programs had the cores


@dataclass(frozen=True)
class Run:
    """One results file: a commit measured on a machine."""

    machine: str
    commit: str
    date: datetime
    started: datetime
    subject: str
    modified: bool
    environment: dict[str, str]
    matrix_entry: str  # asv's name for the environment, where one of our runs did not store it
    rows: list[Row] = field(default_factory=list)
    ancestors: Sequence[str] = ()  # abbreviated, nearest first
    same_core: Sequence[str] = ()  # those of them, and itself, that have their parent's core
    links: Sequence[Link] = ()
    accepted: Sequence[TradeOff] = ()
    draws: dict[Case, list[float]] = field(default_factory=dict)  # by method, and problem or tables
    tool: str = "multiridge"  # which stored it: or "asv", or "pytest-benchmark"
    project: str = ""  # its name, if the file has it
    on_line: bool = True  # whether it belongs to the line of commits that is shown
    branch: str = ""  # if the file names it
    has_commit: bool = True  # or else `commit` has the run's number
    extra_info: dict[tuple[str, Case], str] = field(default_factory=dict)  # pytest-benchmark's
    index: int = 0  # among all the runs, once they are in order

    @property
    def id(self) -> str:
        """Its commit, as another run's `ancestors` would have it."""
        return self.commit[:ABBREVIATION]

    @property
    def label(self) -> str:
        return self.commit[:8] + "+edits" * self.modified if self.has_commit else self.commit

    @cached_property
    def conditions(self) -> dict[str, str]:
        """Its environment, less the system's patch, and the path, which only a commit changes."""
        return {key: value for key, value in self.environment.items() if key not in ("os", "path")}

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


def read_benchmarks(listing: Json) -> dict[str, Benchmark]:
    benchmarks = {}
    for name, entry in listing.items():
        if name != "version":
            names, usual = tuple(map(str, entry.get("param_names", ()))), guess(name)
            benchmarks[name] = Benchmark(
                title=str(entry.get("pretty_name") or name),
                unit=str(entry.get("unit") or usual.unit),
                param_names=names,
                cases=_cases(names, _grid(entry)),
                former_param_names=tuple(map(tuple, entry.get("former_param_names", ()))),
                is_retired=entry.get("retired", False),
                held_fixed=as_text(entry.get("held_fixed", "")),
                needs_draws=entry.get("has_draws") or usual.needs_draws,
            )
    return _with_distinct_titles(benchmarks)


def _with_distinct_titles(benchmarks: dict[str, Benchmark]) -> dict[str, Benchmark]:
    """Tell benchmarks that share a title apart by their last parameter, or else by name."""
    titles = Counter(b.title for b in benchmarks.values())
    variants = Counter((b.title, b.param_names[-1:]) for b in benchmarks.values())
    titled = {}
    for name, b in benchmarks.items():
        by_parameter = b.param_names and variants[b.title, b.param_names[-1:]] == 1
        suffix = f"by {b.param_names[-1]}" if by_parameter else name
        titled[name] = replace(b, title=f"{b.title}, {suffix}") if titles[b.title] > 1 else b
    return titled


def guess(name: str) -> Benchmark:
    prefix = name.rpartition(".")[2].partition("_")[0]
    return Benchmark(name, UNIT_BY_PREFIX.get(prefix, ""), needs_draws=needs_draws(name))


def read_run(stored: Json, benchmarks: dict[str, Benchmark]) -> Run:
    """`stored` is in today's format."""
    ours = stored.get(NOTES, {})
    rows, starts = [], []
    draws: dict[Case, list[float]] = {}
    for name, fields, notes in _records(stored):
        benchmark, grid = benchmarks.get(name) or guess(name), _grid(fields)
        cases = _cases(_parameter_names(benchmark, grid), grid)
        if name in (ERROR, CLASS_ERROR, CATALOGUE_ERROR, DRAWS):
            _keep_draws(draws, cases, fields, is_the_error=name != DRAWS)
        version = f"{fields.get('version') or ''}/{len(grid)}"
        not_run, busy, sampling, other_ways = (notes.get(key) or {} for key in BY_BENCHMARK)
        for index, (case, numbers) in enumerate(
            zip(cases, _numbers(fields, cases, benchmark), strict=True)
        ):
            if index not in not_run:
                way = other_ways.get(f"{index}", sampling) or ""
                rows.append(Row(name, version, way, case, *numbers, index in busy))
        starts.append(fields.get("started_at") or stored["date"])

    environment = stored["params"] | {"python": stored["python"]} | stored["requirements"]
    environment.pop("superseded", None)
    environment |= ours.get("libraries", {}) | stored.get("env_vars", {})
    if "path" in ours:
        environment["path"] = ours["path"]
    apart = GENERAL if ours and fell_back(environment) else ""  # a history of its own
    return Run(
        machine=as_text(environment.pop("machine")) + apart,
        commit=as_text(stored["commit_hash"]),
        date=_time(stored["date"]),
        started=_time(max(starts, default=stored["date"])),
        subject=as_text(ours.get("subject", "")),
        modified=bool(ours.get("modified")),
        environment={key: as_text(value) for key, value in environment.items() if value},
        matrix_entry="" if ours else as_text(stored["env_name"]),
        rows=rows,
        ancestors=list(map(as_text, ours.get("ancestors", ()))),
        same_core=list(map(as_text, ours.get("same_core", ()))),
        links=links_in(ours),
        accepted=[TradeOff(**line) for line in ours.get("accepted", ())],
        draws=draws,
        tool="multiridge" if ours else "asv",
    )


def _records(stored: Json) -> Iterator[tuple[str, Json, Json]]:
    """Each benchmark's name, asv's fields and our notes. Former definitions come first."""
    ours = stored.get(NOTES, {})
    for former in ours.get("former", ()):
        blank = {index for index, value in enumerate(former["result"]) if value != value}
        yield former["benchmark"], former, {"not_run": blank}
    for name, row in stored["results"].items():
        fields = dict(zip(stored["result_columns"], row, strict=False))
        yield name, fields, {key: ours.get(key, {}).get(name) for key in BY_BENCHMARK}


def _keep_draws(
    draws: dict[Case, list[float]], cases: tuple[Case, ...], fields: Json, is_the_error: bool
) -> None:
    """Before the test error stored its own draws, a benchmark beside it did."""
    for case, errors in zip(cases, fields.get("samples") or (), strict=False):
        is_usable = errors and len(errors) > 1 and all(0 < error < np.inf for error in errors)
        if is_usable and (is_the_error or len(errors) > len(draws.get(case[:2], ()))):
            draws[case[:2]] = list(map(float, errors))


def _numbers(
    fields: Json, cases: tuple[Case, ...], about: Benchmark
) -> Iterator[tuple[float, float, float, str]]:
    """Each case's value, low, high and status."""
    values, low, high = (
        fields.get(key) or [None for _ in cases] for key in ("result", "stats_q_25", "stats_q_75")
    )
    if about.unit == "ratio" and fields.get("samples"):  # too few pairs for quartiles to mean much
        low, high = ([pick(s) if s else None for s in fields["samples"]] for pick in (min, max))
    numbers = np.array([values, low, high], dtype=float)
    numbers[np.isinf(numbers)] = np.nan
    statuses = [
        "failed"
        if value is None or math.isinf(value)
        else "measured"
        if value == value
        else "skipped"
        for value in values  # a result that diverged is a failure
    ]
    values, low, high = numbers.tolist()
    return zip(values, low, high, statuses, strict=True)


def case_of(benchmark: Benchmark, values: Sequence[str]) -> Case:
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
        return sum((name, _unquote(value)) in known for name, axis in axes for value in axis)

    choices = itertools.combinations(benchmark.param_names, len(grid))
    return max(choices, key=resemblance, default=())


@cache
def _cases(names: tuple[str, ...], grid: Grid) -> tuple[Case, ...]:
    if len(set(names)) != len(grid):
        names = tuple(f"param{position + 1}" for position in range(len(grid)))
    values = [distinct([_unquote(value) for value in axis]) for axis in grid]
    return tuple(tuple(zip(names, case, strict=True)) for case in itertools.product(*values))


def distinct(values: list[str]) -> list[str]:
    """Values that read the same are numbered, as asv now does itself."""
    return [
        f"{value} ({values[:at].count(value)})" if values.count(value) > 1 else value
        for at, value in enumerate(values)
    ]


def _unquote(value: object) -> str:
    """A value's text, less what differs between two runs, or two versions of Python or NumPy."""
    representation = str(value)
    for pattern, plain in RESPELLINGS.items():
        representation = re.sub(pattern, plain, representation)
    with suppress(SyntaxError, ValueError):
        if representation.startswith(("'", '"')):
            representation = ast.literal_eval(representation)
    return as_text(representation)


def as_text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _time(milliseconds: float) -> datetime:
    return EPOCH + timedelta(milliseconds=milliseconds)
