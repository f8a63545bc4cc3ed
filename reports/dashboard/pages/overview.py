"""The Overview page of a machine: headline ratios, figures and what was measured."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from multiridge.benchmarks.harness.store.roles import is_our_method

from ...output import to_csv
from .. import gradient, suites
from ..render import Page, number, slug
from ..stored import Run
from ..table import Results, describe
from . import accuracy, plots
from .changes import Change

FACT_NAMES = {"cpu": "CPU", "num_cpu": "cores", "gpu": "GPU", "os": "system", "ram": "memory"}


@dataclass(frozen=True)
class Headline:
    figure: str
    text: str
    detail: str


@dataclass(frozen=True)
class Ratio:
    """Our time over a rival's, worded so that a speed-up is above 1."""

    method: str
    commit: str
    value: float
    low: float
    high: float

    @property
    def word(self) -> str:
        return "" if self.method == "floor" else "faster" if self.value <= 1 else "slower"

    @property
    def figure(self) -> str:
        return f"{number(self._shown(self.value))}×"

    @property
    def interval(self) -> str:
        ends = sorted(map(self._shown, (self.low, self.high)))
        return f"pairs from {number(ends[0])} to {number(ends[1])}" if self.low > 0 else ""

    def _shown(self, ratio: float) -> float:
        return 1 / ratio if self.word == "faster" else ratio


def pages(results: Results, changes: list[Change]) -> list[Page]:
    """One page for each machine; the menu leads to that of the machine that ran last."""
    names = {machine: f"machine-{slug(machine)}" for machine in results.machines}
    # No move of another project's is paired, so none is put down to a commit.
    kinds = ("regression", "improvement") if results.is_ours else ("unverified",)
    built = []
    for machine, name in names.items():
        latest = results.latest[results.latest["machine"] == machine]
        runs, newest_run = results.runs_on(machine), results.newest_on(machine)
        ratios = gradient.paired_ratios(latest)
        own_changes = [c for c in changes if c.machine == machine and c.kind in kinds]
        newest = max((change.position for change in own_changes), default=None)
        scores = accuracy.scores(results, machine)
        context = {
            "machine": machine,
            "machines": names,
            "run": runs[newest_run],
            "run_count": len(runs),
            "facts": _facts(runs[newest_run]),
            "headlines": [*_speed_headlines(ratios), *_accuracy_headlines(scores)],
            "speed_rows": _speed_rows(ratios),
            "built_rows": _speed_rows(gradient.built_ratios(latest)),
            "compilation": gradient.sized(latest, suites.COMPILATION, ["method"]),
            "traffic": _most_traffic(latest),
            "last_changes": [change for change in own_changes if change.position == newest],
            "coverage": list(_coverage(results, latest, newest_run)),
            "unmeasured_devices": _unmeasured_devices(latest),
            "has_gradients": (latest["benchmark"] == suites.GRADIENT_TIME).any(),
            "busy": int(latest["busy"].sum()),
            "ignored": results.ignored,
            "csv": f"{name}.csv",
        }
        figures = [
            *plots.gradient_figures(results, machine),
            *plots.accuracy_figures(scores, machine),
        ]
        table = latest.drop(columns=["run", "version", "sampling"]).assign(
            case=latest["case"].map(describe),
            unit=[results.benchmarks[benchmark].unit for benchmark in latest["benchmark"]],
        )
        files = {f"{name}.csv": to_csv(table)}
        built.append(Page(name, "Overview", "overview.html", context, figures, files))
    return built


def _speed_headlines(ratios: pd.DataFrame) -> Iterator[Headline]:
    """Each ratio at the largest D that was measured, whether or not it flatters us."""
    row_of = _speed_rows(ratios)
    for kind in ("paper", "fastest", "floor"):
        if sizes := [size for size, row in row_of.items() if kind in row]:
            cell = row_of[max(sizes)][kind]
            rival = suites.BASELINES.get(cell.method, cell.method)
            text = {
                "paper": f"{cell.word} than {rival}",
                "fastest": f"{cell.word} than the fastest baseline measured, {rival}",
                "floor": "the floor: the time of the bare BLAS and LAPACK calls",
            }[kind]
            detail = f"D = {max(sizes):,}, float64, commit {cell.commit}"
            yield Headline(cell.figure, text, "; ".join(filter(None, [detail, cell.interval])))


def _speed_rows(ratios: pd.DataFrame) -> dict[int, dict[str, Ratio]]:
    """For each D in float64: against the paper's baseline, the fastest one, and the floor."""
    rows: dict[int, dict[str, Ratio]] = {}
    for row in (
        ratios[ratios["dtype"] == "float64"].sort_values(["n_features", "value"]).itertuples()
    ):
        kinds = {"floor": ["floor"], "autograd": ["paper", "fastest"]}.get(row.method, ["fastest"])
        cell = Ratio(row.method, row.commit, row.value, row.low, row.high)
        rows.setdefault(int(row.n_features), {}).update(dict.fromkeys(kinds, cell))
    return rows


def _accuracy_headlines(scores: pd.DataFrame) -> Iterator[Headline]:
    if verdicts := [verdict for verdict in accuracy.verdicts(scores) if verdict.interval]:
        count = Counter(verdict.outcome for verdict in verdicts)
        methods = set(scores["method"][scores["error"].notna()]) - {"oracle"}
        peers = sum(not is_our_method(method) for method in methods)
        yield Headline(
            f"{count['ahead']} of {len(verdicts)}",
            f"problems where {verdicts[0].method} is surely more accurate than the best peer",
            f"{count['level']} level, {count['behind']} behind, by paired intervals; "
            f"{peers} peer{'s' * (peers > 1)} measured",
        )


def _coverage(results: Results, latest: pd.DataFrame, newest_run: int) -> Iterator[dict[str, Any]]:
    for name, benchmark in results.benchmarks.items():
        rows = latest[latest["benchmark"] == name]
        counts = Counter(rows["status"])
        if not benchmark.is_retired:
            counts["not run"] = len(set(benchmark.cases) - set(rows["case"]))
        is_newest = rows["commit"] == results.runs[newest_run].label
        failed = set(rows["case"][is_newest & (rows["status"] == "failed")])
        yield {
            "name": name,
            "title": benchmark.title,
            "counts": counts,
            "older": int((~is_newest & (rows["status"] != "skipped")).sum()),
            "is_retired": benchmark.is_retired,
            "is_failing": not benchmark.is_retired
            and bool(failed & set(benchmark.cases or failed)),
        }


def _most_traffic(latest: pd.DataFrame) -> list[float]:
    """The most copies to a device in a step, and the most waits for it, if both were counted."""
    names = suites.DEVICE_COPIES, suites.DEVICE_WAITS
    most = [latest["value"][latest["benchmark"] == name].max() for name in names]
    return most if pd.notna(most).all() else []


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
