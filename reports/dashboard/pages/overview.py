"""The Overview page of a machine: where we win, where we lose, and whether we improve."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...output import to_csv
from .. import gradient, histories, suites
from ..moves.index import Indices
from ..render import Page, number, slug
from ..stored import Run
from ..table import Results, describe
from . import accuracy, catalogue, plots, rivals, standing
from .changes import Change

FACT_NAMES = {"cpu": "CPU", "num_cpu": "cores", "gpu": "GPU", "os": "system", "ram": "memory"}


def pages(results: Results, changes: list[Change], indices: dict[str, Indices]) -> list[Page]:
    """One page for each machine; the menu leads to that of the machine that ran last."""
    names = {machine: f"machine-{slug(machine)}" for machine in results.machines}
    # No move of another project's is paired, so none is put down to a commit.
    kinds = ("regression", "improvement") if results.is_ours else ("unverified",)
    built = []
    for machine, name in names.items():
        latest = results.latest[results.latest["machine"] == machine]
        runs, newest_run = results.runs_on(machine), results.newest_on(machine)
        own_changes = [c for c in changes if c.machine == machine and c.kind in kinds]
        newest = max((change.position for change in own_changes), default=None)
        fastest, scores = gradient.against_the_fastest(latest), accuracy.scores(results, machine)
        figures = {
            "speed": list(plots.speed_up_figures(fastest, machine)),
            "accuracy": list(plots.accuracy_figures(scores, machine)),
            "index": list(standing.figures(results, indices[machine], machine)),
            "limits": list(plots.limit_figures(latest, machine)),
        }
        context = {
            "machine": machine,
            "machines": names,
            "run": runs[newest_run],
            "run_count": len(runs),
            "facts": _facts(runs[newest_run]),
            "drawn": figures,
            **_speed(latest, fastest),
            "catalogues": catalogue.newest(results, machine),
            "verdicts": _by_kind(accuracy.verdicts(scores)),
            "standing": _standing(results, indices[machine], list(runs.values())),
            "last_changes": [change for change in own_changes if change.position == newest],
            "open_count": sum(change.state == "open" for change in own_changes),
            "coverage": list(_coverage(results, latest, newest_run)),
            "has_gradients": (latest["benchmark"] == suites.GRADIENT_TIME).any(),
            "busy": int(latest["busy"].sum()),
            "ignored": results.ignored,
            "merged_branches": _merged_branches(results, list(runs.values())),
            "csv": f"{name}.csv",
        }
        table = latest.drop(columns=["run", "version", "sampling"]).assign(
            case=latest["case"].map(describe),
            unit=[results.benchmarks[benchmark].unit for benchmark in latest["benchmark"]],
        )
        if any(run.extra_info for run in runs.values()):
            table["extra_info"] = [
                runs[row.run].extra_info.get((row.benchmark, row.case), "")
                for row in latest.itertuples()
            ]
        files = {f"{name}.csv": to_csv(table)}
        drawn = [figure for own in figures.values() for figure in own]
        built.append(Page(name, "Overview", "overview.html", context, drawn, files))
    return built


def _speed(latest: pd.DataFrame, fastest: pd.DataFrame) -> dict[str, object]:
    cells, ratios = rivals.table(fastest), gradient.against_baselines(latest)
    in_pytorch = ratios[ratios["setting"] == "float64"]
    return {
        "fastest": cells,
        "wins": list(rivals.summary(cells, "faster")),
        "losses": list(rivals.summary(cells, "slower")),
        "measured_at": list(fastest["commit"].unique()),
        "fit_times": _fit_times(latest),
        "by_baseline": rivals.table(in_pytorch.assign(setting=in_pytorch["method"])),
        "baselines": suites.BASELINES,
        "compilation": gradient.sized(latest, suites.COMPILATION, ["method"]),
        "traffic": _most_traffic(latest),
        "unmeasured_devices": _unmeasured_devices(latest),
    }


def _fit_times(latest: pd.DataFrame) -> list[float]:
    """The least and the most that the default fit takes, over scikit-learn's ridge."""
    rows = latest[(latest["benchmark"] == suites.FIT_RATIO) & (latest["value"] > 0)]
    values = [row.value for row in rows.itertuples() if ("peer", "RidgeCV") in row.case]
    return [min(values), max(values)] if values else []


def _merged_branches(results: Results, runs: list[Run]) -> list[str]:
    """Those that share one line, since no repository tells them apart."""
    names = [] if results.home.branches() else results.home.branch_names
    branch_of = {run.commit: run.branch for run in runs if run.branch and run.on_line}
    if not names and branch_of and not branch_of.keys() <= results.home.line():
        names = list(dict.fromkeys(branch_of.values()))
    return names if len(names) > 1 else []


def _by_kind(verdicts: list[accuracy.Verdict]) -> dict[str, list[accuracy.Verdict]]:
    """Real and synthetic problems are never added up."""
    kinds: dict[str, list[accuracy.Verdict]] = {}
    for verdict in filter(lambda verdict: verdict.paired, verdicts):
        kinds.setdefault(accuracy.kind_of(verdict.problem), []).append(verdict)
    return dict(sorted(kinds.items()))


def _standing(results: Results, indices: Indices, runs: list[Run]) -> dict[str, object]:
    """That of the newest commit that has one."""
    for run in reversed(runs):
        if own := indices.standings.get(results.place_of(run)):
            return {
                "sentence": standing.sentence(results, own, run.label),
                "details": standing.details(results, own),
            }
    return {}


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
    return ["cuda", "mps"] if measured == {"cpu"} else []


def _facts(run: Run) -> dict[str, str]:
    facts = dict(run.environment)
    if size := histories.bytes_of(facts.get("ram", "")):
        facts["ram"] = f"{number(size / 2**30, trim=True)} GiB"
    hardware = {label: facts.pop(key) for key, label in FACT_NAMES.items() if key in facts}
    return hardware | facts
