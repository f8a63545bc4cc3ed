"""The Changes page: one entry for the steps of each commit, ranked by size."""

import re
import shlex
from dataclasses import dataclass
from urllib.parse import urlencode

import pandas as pd

from multiridge.benchmarks.harness.comparison import Growth

from ...output import to_csv
from ..render import Page
from ..stored import Run
from ..table import Results, describe

MOST_CHANGES = 100  # of each kind on a machine; the CSV has them all
STATES = ["open", "accepted", "fixed", ""]  # the last is that of a step that is no regression


@dataclass(frozen=True)
class Step:
    """One case that moved, as the page shows it."""

    benchmark: str
    title: str
    unit: str
    label: str
    link: str
    since: Run
    before: float
    after: float
    factor: float
    low: float
    high: float
    reference_factor: float
    confirmed: bool
    state: str
    reason: str
    growth: list[Growth]


@dataclass(frozen=True)
class Change:
    """What one commit did, or what moved for one cause between two runs. Regressions come first."""

    machine: str
    cause: str
    after: Run
    position: int
    tool: str  # with which the project measures
    steps: list[Step]

    @property
    def before(self) -> Run:
        return self.steps[0].since

    @property
    def state(self) -> str:
        return self.steps[0].state

    @property
    def kind(self) -> str:
        if self.steps[0].confirmed:
            return "regression" if self.state else "improvement"
        return "unverified" if self.cause == "unverified" else "other"

    @property
    def profiled(self) -> Step | None:
        return next((step for step in self.steps if step.growth and step.state), None)

    @property
    def environment(self) -> list[str]:
        return list(self.after.differences_from(self.before.environment).values())

    @property
    def command(self) -> str:
        """One that measures the two commits in alternation, and so settles an unverified move."""
        commits = [run.commit[:8] for run in (self.before, self.after)]
        names = dict.fromkeys(step.benchmark for step in self.steps)
        # A dot matches itself too, and reads better bare.
        bench = "--bench=" + "|".join(re.escape(name).replace(r"\.", ".") for name in names)
        if self.tool != "multiridge":
            return shlex.join(["asv", "continuous", bench, *commits]) if self.tool == "asv" else ""
        if self.after.modified:
            return shlex.join(["multiridge", "compare", bench, commits[0]])
        return shlex.join(["multiridge", "history", "--full", bench, *commits])


def group(results: Results, steps: pd.DataFrame) -> list[Change]:
    """Open regressions first, and then by size."""
    changes: dict[tuple[object, ...], Change] = {}
    for row in sorted(steps.itertuples(), key=lambda row: STATES.index(row.state)):
        since, after = results.runs[row.run_before], results.runs[row.run_after]
        ends = (after.commit,) if row.cause == "commit" else (row.run_before, row.run_after)
        tool = "multiridge" if results.is_ours else after.tool
        change = changes.setdefault(
            (row.machine, row.cause, *ends),
            Change(row.machine, row.cause, after, row.run_after, tool, []),
        )
        view = {"machine": row.machine, "benchmark": row.benchmark}
        view |= {} if row.low > 0 else {"scale": "measured"}
        view |= {f"p.{name}": value for name, value in row.case}
        about = results.benchmarks[row.benchmark]
        change.steps.append(
            Step(
                benchmark=row.benchmark,
                title=about.title,
                unit=about.unit,
                label=describe(row.case),
                link=f"history.html#{urlencode(view)}",
                since=since,
                before=row.before,
                after=row.after,
                factor=row.factor,
                low=row.low,
                high=row.high,
                reference_factor=row.reference_factor,
                confirmed=row.confirmed,
                state=row.state,
                reason=row.reason,
                growth=list(map(Growth._make, row.growth)),
            )
        )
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
    grew = ["; ".join(function for function, *_ in growth) for growth in steps["growth"]]
    regressions = table.join(steps[["state", "reason"]]).assign(grew_most=grew)
    context = {
        "run_counts": {machine: len(results.runs_on(machine)) for machine in results.machines},
        "changes": changes,
        "most_changes": MOST_CHANGES,
    }
    files = {
        "changes.csv": to_csv(table),
        "regressions.csv": to_csv(regressions[regressions["state"] != ""]),
    }
    return Page("changes", "Changes", "changes.html", context, files=files)
