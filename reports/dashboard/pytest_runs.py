"""Reads what `pytest --benchmark-autosave` and `--benchmark-json` save, as runs like asv's.

A test is a benchmark, and each of its ids is a case, with its median, quartiles and `extra_info`.
Machines are told apart by hardware, not by host name. Outside git, a run has its number and date. A
test whose folder changed keeps its history, unless one run has it in both folders.
"""

import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple, Self

import pandas as pd

from multiridge.benchmarks.harness.store.runs import (
    ADDRESS,
    Case,
    Row,
    Run,
    as_text,
    distinct,
)
from multiridge.benchmarks.harness.store.saved import Json

TOOL = "pytest-benchmark"
NO_COMMIT = ("unversioned", "unknown")
# Asked to save a run twice, it writes the files one after the other, each with its own time.
BETWEEN_COPIES = timedelta(minutes=1)

Values = dict[str, str]  # a test's parameters, by name


class Test(NamedTuple):
    name: str
    short_name: str  # less its folders, which depend on pytest's root
    values: Values | None  # the oldest files have none
    numbers: tuple[float, float, float]  # the median and the quartiles
    extra_info: str


@dataclass(frozen=True)
class Saved:
    """One file. A run outside version control has no commit yet."""

    run: Run
    tests: list[tuple[str, Test]]  # each with pytest's id, from between the brackets
    counter: str  # with which autosave starts the file's name

    @classmethod
    def of(cls, content: Json, stem: str) -> Self:
        by_name = defaultdict(list)
        for saved in content["benchmarks"]:
            path, separator, rest = as_text(saved["fullname"]).partition("::")
            function, _, bracketed = rest.partition("[")
            stats, values = saved["stats"], saved.get("params")
            median, low, high = (
                float(stats.get(key, stats["median"])) for key in ("median", "q1", "q3")
            )
            extra = (f"{key}: {value}" for key, value in (saved.get("extra_info") or {}).items())
            test = Test(
                name=f"{path}{separator}{function}",
                short_name=f"{path.rpartition('/')[2]}::{function}",
                values=values and {as_text(key): as_text(value) for key, value in values.items()},
                numbers=(median, low, high),
                extra_info=as_text(", ".join(extra)),
            )
            by_name[test.name].append((re.sub(ADDRESS, "", bracketed.removesuffix("]")), test))
        tests = [
            (id_, test)
            for own in by_name.values()
            for id_, (_, test) in zip(distinct([id_ for id_, _ in own]), own, strict=True)
        ]
        counter = re.match(r"0*(\d+)_", stem)
        return cls(_run(content), tests, counter[1] if counter else "")


def read_runs(files: list[Saved]) -> list[Run]:
    """A test is a benchmark, and each of its ids a case."""
    files = _without_copies(sorted(files, key=lambda file: file.run.started))
    names = _names(files)
    values: dict[str, dict[str, Values | None]] = defaultdict(dict)
    for id_, test in (pair for file in files for pair in file.tests):
        values[names[test.name]][id_] = test.values or values[names[test.name]].get(id_)
    cases = {name: _cases(by_id) for name, by_id in values.items()}
    # A run with no commit is known by autosave's counter, or by its turn if those do not tell.
    counters = [file.counter for file in files if not file.run.has_commit]
    is_telling = all(counters) and len(set(counters)) == len(counters)
    runs = []
    for turn, file in enumerate(files, 1):
        run = file.run
        if not run.has_commit:
            name = f"run {file.counter if is_telling else turn}"
            run = replace(run, commit=name, subject=f"{run.started:%Y-%m-%d %H:%M}")
        for id_, test in file.tests:
            name = names[test.name]
            run.rows.append(Row(name, "", "", cases[name][id_], *test.numbers))
            if test.extra_info:
                run.extra_info[name, cases[name][id_]] = test.extra_info
        runs.append(run)
    return runs


def _names(files: list[Saved]) -> dict[str, str]:
    """Each test's newest name. Names that differ only in folders are one, unless a run has both."""
    by_run = [{test.name: test.short_name for _, test in file.tests} for file in files]
    shared = {short for own in by_run for short, n in Counter(own.values()).items() if n > 1}
    newest = {short: name for own in by_run for name, short in own.items() if short not in shared}
    names = {name: newest.get(short, name) for own in by_run for name, short in own.items()}
    if moved := [f"{old} as {new}" for old, new in names.items() if old != new]:
        warnings.warn(
            f"A test whose folder changed keeps its history, such as {moved[0]}.", stacklevel=1
        )
    return names


def _run(content: Json) -> Run:
    host, commit = content["machine_info"], content.get("commit_info", {})
    cpu = host.get("cpu", {})
    environment = {
        "cpu": cpu.get("brand_raw") or cpu.get("brand") or host.get("processor"),
        "num_cpu": cpu.get("count"),
        "os": host.get("system"),
        "arch": host.get("machine"),
        "python": host.get("python_version"),
    }
    # Not by its host name, which a CI service changes with every run.
    hardware = [environment["cpu"], cpu.get("count") and f"{cpu['count']} cores", environment["os"]]
    python = ".".join(host["python_version"].split(".")[:2])
    branch, project = (as_text(commit.get(key) or "") for key in ("branch", "project"))
    commit_id = commit.get("id", NO_COMMIT[0])
    has_commit = commit_id not in NO_COMMIT
    return Run(
        machine=", ".join(as_text(part) for part in hardware if part),
        commit=as_text(commit_id),
        date=_timestamp(commit.get("time") or content["datetime"]),
        started=_timestamp(content["datetime"]),
        subject="",
        modified=has_commit and bool(commit.get("dirty")),
        environment={key: as_text(value) for key, value in environment.items() if value},
        matrix_entry=as_text(f"{host.get('python_implementation', 'Python')} {python}"),
        tool=TOOL,
        project=project,
        branch="" if branch.startswith("(") else branch,  # as in "(detached head)"
        has_commit=has_commit,
    )


def _without_copies(files: list[Saved]) -> list[Saved]:
    """Of a run that was saved twice, the file that has a counter stays."""
    kept = files[:1]
    for file in files[1:]:
        if not _is_copy(kept[-1], file):
            kept.append(file)
        elif file.counter and not kept[-1].counter:
            kept[-1] = file
    return kept


def _is_copy(earlier: Saved, later: Saved) -> bool:
    is_soon = later.run.started - earlier.run.started < BETWEEN_COPIES
    are_two_saves = earlier.counter and later.counter and earlier.counter != later.counter
    is_alike = (earlier.run.commit, earlier.tests) == (later.run.commit, later.tests)
    return is_soon and is_alike and not are_two_saves


def _cases(values: dict[str, Values | None]) -> dict[str, Case]:
    """By id. A parameter is named if every id spells out its value; the rest of an id stays."""
    known = {id_: own for id_, own in values.items() if own}
    spelt = [
        name
        for name in next(iter(known.values()), {})
        if all(name in own and f"-{own[name]}-" in f"-{id_}-" for id_, own in known.items())
    ]
    cases = {}
    for id_ in values:
        case, rest = [], f"-{id_}-"
        for name in spelt if id_ in known else ():
            case.append((name, known[id_][name]))
            rest = rest.replace(f"-{known[id_][name]}-", "-", 1)
        if rest[1:-1]:
            case.append(("id", rest[1:-1]))
        cases[id_] = tuple(case)
    if len(set(cases.values())) < len(cases):  # as when two parameters swap their names
        return {id_: (("id", id_),) for id_ in values}
    return cases


def _timestamp(text: str) -> datetime:
    return pd.to_datetime(text, utc=True).tz_localize(None)
