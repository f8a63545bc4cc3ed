"""Reads what `pytest --benchmark-autosave` and `--benchmark-json` save, as runs like asv's."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .stored import Block, Case, Json, Run, as_text, distinct, without_address

TOOL = "pytest-benchmark"
NO_COMMIT = ("unversioned", "unknown")
# Asked to save a run twice, it writes the files one after the other, each with its own time.
BETWEEN_COPIES = pd.Timedelta(minutes=1)

Values = dict[str, str]  # a test's parameters, by name


@dataclass(frozen=True)
class Test:
    name: str
    id: str  # pytest's, from between the brackets
    values: Values | None  # the oldest files have none
    numbers: tuple[float, float, float]  # the median and the quartiles
    extra_info: str

    @classmethod
    def of(cls, saved: Json) -> Self:
        path, separator, rest = as_text(saved["fullname"]).partition("::")
        name, _, bracketed = rest.partition("[")
        stats, values = saved["stats"], saved.get("params")
        median = float(stats["median"])
        extra = dict(saved.get("extra_info") or {})
        return cls(
            name=path + separator + name,
            id=without_address(bracketed.removesuffix("]")),
            values=values and {as_text(key): as_text(value) for key, value in values.items()},
            numbers=(median, float(stats.get("q1", median)), float(stats.get("q3", median))),
            extra_info=as_text(", ".join(f"{key}: {value}" for key, value in extra.items())),
        )


@dataclass(frozen=True)
class Saved:
    """One file. A run outside version control has no commit yet."""

    run: Run
    tests: tuple[Test, ...]
    counter: str  # with which autosave starts the file's name

    @classmethod
    def of(cls, content: Json, stem: str) -> Self:
        counter = re.match(r"0*(\d+)_", stem)
        by_name = defaultdict(list)
        for test in map(Test.of, content["benchmarks"]):
            by_name[test.name].append(test)
        tests = tuple(
            replace(test, id=id_)
            for own in by_name.values()
            for test, id_ in zip(own, distinct([test.id for test in own]), strict=True)
        )
        return cls(_run(content), tests, counter[1] if counter else "")


def is_run(content: Json) -> bool:
    return "machine_info" in content and "benchmarks" in content


def read_runs(files: list[Saved]) -> list[tuple[Run, list[Block]]]:
    """A test is a benchmark, and each of its ids a case."""
    files = _numbered(_without_copies(sorted(files, key=lambda file: file.run.started)))
    values: dict[str, dict[str, Values | None]] = defaultdict(dict)
    for test in (test for file in files for test in file.tests):
        values[test.name][test.id] = test.values or values[test.name].get(test.id)
    cases = {name: _cases(by_id) for name, by_id in values.items()}
    return [_as_asv(file, cases) for file in files]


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
    branch = as_text(commit.get("branch") or "")
    has_commit = commit.get("id", NO_COMMIT[0]) not in NO_COMMIT
    return Run(
        machine=as_text(", ".join(filter(None, hardware))),
        commit=as_text(commit["id"]) if has_commit else "",
        date=_timestamp(commit.get("time") or content["datetime"]),
        started=_timestamp(content["datetime"]),
        subject="",
        modified=has_commit and bool(commit.get("dirty")),
        environment={key: as_text(value) for key, value in environment.items() if value},
        matrix_entry=as_text(f"{host.get('python_implementation', 'Python')} {python}"),
        tool=TOOL,
        project=as_text(commit.get("project") or ""),
        branch="" if branch.startswith("(") else branch,  # as in "(detached head)"
        has_commit=has_commit,
    )


def _without_copies(files: list[Saved]) -> list[Saved]:
    """Of a run that was saved twice, the file that has a counter stays."""
    kept: list[Saved] = []
    for file in files:
        if not (kept and _is_copy(kept[-1], file)):
            kept.append(file)
        elif file.counter and not kept[-1].counter:
            kept[-1] = file
    return kept


def _is_copy(earlier: Saved, later: Saved) -> bool:
    is_soon = later.run.started - earlier.run.started < BETWEEN_COPIES
    are_two_saves = earlier.counter and later.counter and earlier.counter != later.counter
    is_alike = (earlier.run.commit, earlier.tests) == (later.run.commit, later.tests)
    return is_soon and is_alike and not are_two_saves


def _numbered(files: list[Saved]) -> list[Saved]:
    """A run with no commit is known by autosave's counter, or by its turn if those do not tell."""
    counters = [file.counter for file in files if not file.run.has_commit]
    is_telling = all(counters) and len(set(counters)) == len(counters)
    numbered = []
    for turn, file in enumerate(files, 1):
        if not file.run.has_commit:
            name = f"run {file.counter if is_telling else turn}"
            date = f"{file.run.started:%Y-%m-%d %H:%M}"
            file = replace(file, run=replace(file.run, commit=name, subject=date))
        numbered.append(file)
    return numbered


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


def _as_asv(file: Saved, cases: dict[str, dict[str, Case]]) -> tuple[Run, list[Block]]:
    by_name = defaultdict(list)
    for test in file.tests:
        by_name[test.name].append(test)
    blocks = []
    for name, tests in by_name.items():
        numbers = np.array([[*test.numbers, False] for test in tests], float)
        blocks.append(Block(name, "", "", tuple(cases[name][test.id] for test in tests), numbers.T))
    extra_info = {
        (test.name, cases[test.name][test.id]): test.extra_info
        for test in file.tests
        if test.extra_info
    }
    return replace(file.run, extra_info=extra_info), blocks


def _timestamp(text: str) -> pd.Timestamp:
    return pd.to_datetime(text, utc=True).tz_localize(None)
