"""Reads what `pytest --benchmark-autosave` and `--benchmark-json` save, as a run like asv's."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .stored import Benchmark, Block, Case, Json, Run, as_text

TOOL = "pytest-benchmark"
NO_COMMIT = ("unversioned", "unknown")


def is_run(saved: Json) -> bool:
    return "machine_info" in saved and "benchmarks" in saved


def read_run(saved: Json, stem: str) -> tuple[Run, list[Block]]:
    """A test is a benchmark, and each set of its parameters a case."""
    tests = defaultdict(list)
    for test in saved["benchmarks"]:
        name, suffix = as_text(test["fullname"]), as_text(f"[{test['param']}]")
        tests[name.removesuffix(suffix)].append(test)
    blocks = []
    for name, cases in tests.items():
        numbers = [[*(case["stats"][key] for key in ("median", "q1", "q3")), 0] for case in cases]
        blocks.append(Block(name, "", "", _cases(cases), np.array(numbers, float).T))

    host, commit = saved["machine_info"], saved["commit_info"]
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
    has_commit = commit.get("id", NO_COMMIT[0]) not in NO_COMMIT
    run = Run(
        machine=as_text(", ".join(filter(None, hardware))),
        commit=as_text(commit["id"] if has_commit else stem.partition("_")[0]),
        date=_timestamp(commit.get("time") or saved["datetime"]),
        started=_timestamp(saved["datetime"]),
        subject="",
        modified=bool(commit.get("dirty")),
        environment={key: as_text(value) for key, value in environment.items() if value},
        matrix_entry=as_text(f"{host.get('python_implementation', 'Python')} {python}"),
        tool=TOOL,
        project=as_text(commit.get("project") or ""),
    )
    return run, blocks


def benchmarks(blocks: list[Block]) -> dict[str, Benchmark]:
    return {block.benchmark: Benchmark(block.benchmark, "seconds") for block in blocks}


def timings(saved: Json) -> tuple[float, ...]:
    """Equal in two files only if one run was saved twice, which gives each file its own date."""
    return tuple(test["stats"]["median"] for test in saved["benchmarks"])


def _cases(tests: list[Json]) -> tuple[Case, ...]:
    """pytest's ids tell apart values that read the same, such as 1 and "1"."""
    cases = tuple(map(_case, tests))
    if len(set(cases)) == len(cases):
        return cases
    return tuple((("id", as_text(test["param"])),) for test in tests)


def _case(test: Json) -> Case:
    """By the parameters' names, unless a value is an object, whose text may hold its address."""
    values = test.get("params") or {}
    if any(isinstance(v, list | dict) or "UNSERIALIZABLE[" in str(v) for v in values.values()):
        values = {"id": test["param"]}
    return tuple((as_text(name), as_text(value)) for name, value in values.items())


def _timestamp(text: str) -> pd.Timestamp:
    return pd.to_datetime(text, utc=True).tz_localize(None)
