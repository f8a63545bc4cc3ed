"""The Changes page: the steps of every history, grouped by commit range and ranked by size."""

import shlex
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from ...output import to_csv
from .. import suites
from ..render import Page
from ..steps import BLAMED
from ..stored import Run
from ..table import Results, describe

MOST_CHANGES = 100  # of each kind on a machine; the CSV has them all


@dataclass(frozen=True)
class Change:
    """The cases of one benchmark that moved the same way over the same commits, largest first."""

    kind: str  # regression, improvement, unverified or other
    machine: str
    benchmark: str
    title: str
    unit: str
    before: Run
    after: Run
    position: int
    is_ours: bool  # whether the results are this project's
    steps: list[dict[str, Any]]

    @property
    def environment(self) -> list[str]:
        return list(self.after.differences_from(self.before.environment).values())

    @property
    def command(self) -> str:
        """One that measures the two commits in alternation, and so settles an unverified move."""
        commits = [run.commit[:8] for run in (self.before, self.after)]
        if not self.is_ours:
            return shlex.join(["asv", "continuous", f"--bench={self.benchmark}", *commits])
        if self.after.modified:
            return shlex.join(["multiridge", "compare", f"--bench={self.benchmark}", commits[0]])
        return shlex.join(
            ["multiridge", "history", "--full", f"--bench={self.benchmark}", *commits]
        )


def group(results: Results, steps: pd.DataFrame) -> list[Change]:
    """The changes, largest first."""
    changes: dict[tuple[Any, ...], Change] = {}
    is_ours = suites.GRADIENT_TIME in results.benchmarks or not all(
        run.matrix_entry for run in results.runs
    )
    for step in steps.to_dict("records"):
        worse = step["factor"] > 1
        kind = "unverified" if step["cause"] == "unverified" else "other"
        if step["cause"] in BLAMED:
            kind = "regression" if worse else "improvement"
        key = (step["benchmark"], step["run_before"], step["run_after"], step["cause"], worse)
        if key not in changes:
            about = results.benchmarks[step["benchmark"]]
            runs = results.runs[step["run_before"]], results.runs[step["run_after"]]
            changes[key] = Change(
                kind,
                step["machine"],
                step["benchmark"],
                about.title,
                about.unit,
                *runs,
                step["run_after"],
                is_ours,
                [],
            )
        view = {"machine": step["machine"], "benchmark": step["benchmark"]}
        if not step["low"] > 0:
            view["scale"] = "measured"
        view |= {f"p.{name}": value for name, value in step["case"]}
        shown = {"link": f"history.html#{urlencode(view)}", "label": describe(step["case"])}
        changes[key].steps.append(step | shown)
    return list(changes.values())


def page(results: Results, steps: pd.DataFrame, changes: list[Change]) -> Page:
    table = pd.DataFrame(
        {
            "machine": steps["machine"],
            "benchmark": steps["benchmark"],
            "case": [describe(case) for case in steps["case"]],
            "commit_before": [results.runs[run].commit for run in steps["run_before"]],
            "commit_after": [results.runs[run].commit for run in steps["run_after"]],
            "subject": [results.runs[run].subject for run in steps["run_after"]],
            "unit": [results.benchmarks[name].unit for name in steps["benchmark"]],
        }
    ).join(steps[["before", "after", "factor", "reference_factor", "cause", "confirmed"]])
    context = {
        "run_counts": {machine: len(results.runs_on(machine)) for machine in results.machines},
        "changes": changes,
        "most_changes": MOST_CHANGES,
    }
    return Page("changes", "Changes", "changes.html", context, files={"changes.csv": to_csv(table)})
