"""The Overview page of a machine: the paper's picture, three answers, and then the detail."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from multiridge.benchmarks.harness.store.runs import Run

from ...output import to_csv
from .. import gradient, histories, suites
from ..moves.index import Indices
from ..render import Page, number, slug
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
        fastest = gradient.against_the_fastest(latest)
        one_split = fastest[fastest["work"] == suites.ONE_SPLIT]
        current = results.current[results.current["machine"] == machine]
        times = gradient.picture(gradient.times(current, latest), one_split)
        verdicts = accuracy.verdicts(accuracy.scores(results, machine))
        figures = {
            "picture": list(plots.pictures(times, machine)),
            "index": list(standing.figures(results, indices[machine], machine)),
        }
        table = latest.drop(columns=["run", "core", "version", "sampling"]).assign(
            case=latest["case"].map(describe),
            unit=[results.benchmarks[benchmark].unit for benchmark in latest["benchmark"]],
        )
        if any(run.extra_info for run in runs.values()):
            table["extra_info"] = [
                runs[row.run].extra_info.get((row.benchmark, row.case), "")
                for row in latest.itertuples()
            ]
        context = {
            "machine": machine,
            "machines": names,
            "run": runs[newest_run],
            "run_count": len(runs),
            "facts": _facts(runs[newest_run]),
            "benchmarks": results.benchmarks,
            "drawn": figures,
            "times": times,
            "values": table,
            **_speed(latest, fastest, fastest if one_split.empty else one_split),
            "costs": rivals.costs(latest),
            "catalogues": catalogue.newest(results, machine),
            "verdicts": [verdict for verdict in verdicts if verdict.paired],
            "standing": _standing(results, indices[machine], list(runs.values())),
            "last_changes": [change for change in own_changes if change.position == newest],
            "open_count": sum(change.state == "open" for change in own_changes),
            "coverage": list(_coverage(results, latest, newest_run)),
            "busy": latest["busy"].sum(),
            "ignored": results.ignored,
            "merged_branches": _merged_branches(results, list(runs.values())),
            "csv": f"{name}.csv",
        }
        files = {f"{name}.csv": to_csv(table)}
        drawn = [figure for own in figures.values() for figure in own]
        built.append(Page(name, "Overview", "overview.html", context, drawn, files))
    return built


def _speed(latest: pd.DataFrame, fastest: pd.DataFrame, first: pd.DataFrame) -> dict[str, object]:
    """The opening sentence is about those of the `first` ratios that are of the newest core."""
    first = first[first["core"] == first["core"].max()]
    cells, opening = rivals.table(fastest), rivals.table(first)
    in_pytorch = gradient.against_baselines(latest).query("setting == 'float64'")
    return {
        "fastest": cells,
        "opening": first,
        "speed_ups": rivals.speed_ups(opening),
        "exceptions": [
            part for word in rivals.NOT_FASTER for part in rivals.summary(opening, word)
        ],
        "losses": list(rivals.summary(cells, "slower")),
        "by_baseline": rivals.table(in_pytorch.assign(setting=in_pytorch["method"])),
        "baselines": suites.BASELINES,
        "compilation": gradient.sized(latest, suites.COMPILATION, ["method"]),
    }


def _merged_branches(results: Results, runs: list[Run]) -> list[str]:
    """Those that share one line, since no repository tells them apart."""
    names = [] if results.home.branches() else results.home.branch_names
    branch_of = {run.commit: run.branch for run in runs if run.branch and run.on_line}
    if not names and branch_of and not branch_of.keys() <= results.home.line():
        names = list(dict.fromkeys(branch_of.values()))
    return names if len(names) > 1 else []


def _standing(results: Results, indices: Indices, runs: list[Run]) -> dict[str, object]:
    """That of the newest commit that has one."""
    for run in reversed(runs):
        if own := indices.standings.get(results.place_of(run)):
            return {
                "sentence": standing.sentence(results, own, run.label),
                "details": standing.details(results, own),
            }
    return {}


def _coverage(
    results: Results, latest: pd.DataFrame, newest_run: int
) -> Iterator[dict[str, object]]:
    """The benchmarks that some run has tried."""
    for name, rows in latest.groupby("benchmark"):
        benchmark, counts = results.benchmarks[name], Counter(rows["status"])
        cases = set() if benchmark.is_retired else set(benchmark.cases or rows["case"])
        counts["not run"] = len(cases.difference(rows["case"]))
        is_newest = rows["commit"] == results.runs[newest_run].label
        yield {
            "name": name,
            "counts": counts,
            "older": (~is_newest & (rows["status"] != "skipped")).sum(),
            "failed": cases.intersection(rows["case"][is_newest & (rows["status"] == "failed")]),
        }


def _facts(run: Run) -> dict[str, str]:
    facts = dict(run.environment)
    if size := histories.bytes_of(facts.get("ram", "")):
        facts["ram"] = f"{number(size / 2**30, trim=True)} GiB"
    hardware = {label: facts.pop(key) for key, label in FACT_NAMES.items() if key in facts}
    return hardware | facts
