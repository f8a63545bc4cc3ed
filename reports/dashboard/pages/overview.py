"""The Overview page of a machine: headline ratios, figures and what was measured."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...output import to_csv
from .. import suites
from ..render import Page, number, slug
from ..table import Results, Run, describe
from . import accuracy, plots
from .changes import Change

FACT_NAMES = {"cpu": "CPU", "num_cpu": "cores", "gpu": "GPU", "os": "system", "ram": "memory"}


@dataclass(frozen=True)
class Headline:
    figure: str
    text: str
    detail: str


def pages(results: Results, changes: list[Change]) -> list[Page]:
    """One page for each machine; the menu leads to that of the machine that ran last."""
    names = {machine: f"machine-{slug(machine)}" for machine in results.machines}
    built = []
    for machine, name in names.items():
        latest = results.latest[results.latest["machine"] == machine]
        runs = results.runs_on(machine)
        own_changes = [c for c in changes if c.machine == machine and c.kind != "other"]
        newest = max((change.position for change in own_changes), default=None)
        scores = accuracy.scores(results, machine)
        context = {
            "machine": machine,
            "machines": names,
            "run": runs[max(runs)],
            "run_count": len(runs),
            "facts": _facts(runs[max(runs)]),
            "headlines": [*_speed_headlines(latest), *_accuracy_headlines(scores)],
            "last_changes": [change for change in own_changes if change.position == newest],
            "coverage": list(_coverage(results, latest, max(runs))),
            "unmeasured_devices": _unmeasured_devices(latest),
            "has_gradients": (latest["benchmark"] == suites.GRADIENT_TIME).any(),
            "ignored": results.ignored,
            "csv": f"{name}.csv",
        }
        figures = [
            *plots.gradient_figures(results, machine),
            *plots.accuracy_figures(scores, machine),
        ]
        table = latest.drop(columns=["run", "version"]).assign(
            case=latest["case"].map(describe),
            unit=[results.benchmarks[benchmark].unit for benchmark in latest["benchmark"]],
        )
        files = {f"{name}.csv": to_csv(table)}
        built.append(Page(name, "Overview", "overview.html", context, figures, files))
    return built


def _matching(latest: pd.DataFrame, benchmark: str, where: dict[str, str]) -> pd.DataFrame:
    rows = latest[latest["benchmark"] == benchmark]
    return rows.loc[[where.items() <= set(case) for case in rows["case"]]]


def _speed_headlines(latest: pd.DataFrame) -> Iterator[Headline]:
    """Each ratio at the largest D that was measured, whether or not it flatters us."""
    wanted = [(suites.AUTOGRAD_RATIO, {"baseline": name}) for name in suites.BASELINES]
    for benchmark, where in [*wanted, (suites.FLOOR_RATIO, {"dtype": "float64"})]:
        rows = _matching(latest, benchmark, where).query("value > 0").to_dict("records")
        sized = {dict(row["case"]).get("n_features", ""): row for row in rows}
        if size := max(filter(str.isdecimal, sized), key=int, default=None):
            ratio, commit = sized[size]["value"], sized[size]["commit"]
            detail = f"D = {int(size):,}, float64, commit {commit}"
            if benchmark == suites.FLOOR_RATIO:
                text = "the floor: the time of the bare BLAS and LAPACK calls"
                yield Headline(f"{number(ratio)}×", text, detail)
            else:
                word, baseline = "faster" if ratio <= 1 else "slower", where["baseline"]
                text = f"{word} than {suites.BASELINES[baseline]}"
                yield Headline(f"{number(max(ratio, 1 / ratio))}×", text, detail)


def _accuracy_headlines(scores: pd.DataFrame) -> Iterator[Headline]:
    if verdicts := accuracy.verdicts(scores):
        count = Counter(verdict.outcome for verdict in verdicts)
        methods = set(scores["method"][scores["error"].notna()]) - {"oracle"}
        peers = sum(not suites.is_our_method(method) for method in methods)
        yield Headline(
            f"{count['ahead'] + count['level']} of {len(verdicts)}",
            f"problems where {verdicts[0].method} matches or beats the best peer",
            f"{count['ahead']} ahead, {count['level']} within 2%, {count['behind']} behind; "
            f"{peers} peer{'s' * (peers > 1)} measured",
        )


def _coverage(results: Results, latest: pd.DataFrame, newest_run: int) -> Iterator[dict[str, Any]]:
    for name, benchmark in results.benchmarks.items():
        rows = latest[latest["benchmark"] == name]
        counts = Counter(rows["status"])
        counts["not run"] = len(set(benchmark.cases) - set(rows["case"]))
        older = int(((rows["run"] < newest_run) & (rows["status"] == "measured")).sum())
        yield {"name": name, "title": benchmark.title, "counts": counts, "older": older}


def _unmeasured_devices(latest: pd.DataFrame) -> list[str]:
    rows = latest[latest["benchmark"] == suites.GRADIENT_TIME]
    measured = {dict(case).get("device") for case in rows["case"][rows["status"] == "measured"]}
    return [device for device in ("cuda", "mps") if measured and device not in measured]


def _facts(run: Run) -> dict[str, str]:
    facts = dict(run.environment)
    if facts.get("ram", "").isdecimal() and len(facts["ram"]) > 9:  # older asv stored kilobytes
        facts["ram"] = f"{number(int(facts['ram']) / 2**30, trim=True)} GiB"
    hardware = {label: facts.pop(key) for key, label in FACT_NAMES.items() if key in facts}
    return hardware | facts
