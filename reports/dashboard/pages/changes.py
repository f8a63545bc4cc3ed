"""The Changes page: one entry for the steps of each commit, ranked by size."""

import re
import shlex
from dataclasses import dataclass
from urllib.parse import urlencode

import pandas as pd

from multiridge.benchmarks.harness.comparison import Growth
from multiridge.benchmarks.harness.store.chain import Timeline

from ...output import to_csv
from ..render import Page
from ..stored import Case, Run
from ..table import Results, describe

MOST_CHANGES = 100  # of each kind on a machine; the CSV has them all
STATES = ["open", "accepted", "fixed", ""]  # the last is that of a step that is no regression
MOST_NAMED_CASES = 4  # in a command; with more, it names their benchmarks


@dataclass(frozen=True)
class Step:
    """One case that moved, as the page shows it."""

    benchmark: str
    title: str
    unit: str
    case: Case
    link: str
    since: Run
    before: float
    after: float
    factor: float
    loss: float
    words: str  # in place of the factor, where none describes the move
    low: float
    high: float
    reference_factor: float
    confirmed: bool
    state: str
    reason: str
    left: float  # of a regression, after the gains since
    fixed_by: Run | None
    growth: list[Growth]
    draws: int
    was_busy: bool

    @property
    def label(self) -> str:
        return describe(self.case)


@dataclass(frozen=True)
class Change:
    """What one commit did, or what moved for one cause between two runs. Regressions come first."""

    machine: str
    cause: str
    culprit: str  # the cause, with the size of a range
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
        cases = [
            (step.benchmark, step.case)
            for step in self.steps
            if _can_tell_more(self.cause, step.draws, step.was_busy)
        ]
        return _command(self.tool, self.before, self.after, cases) if cases else ""


def group(results: Results, steps: pd.DataFrame) -> list[Change]:
    """Open regressions first, and then by size."""
    changes: dict[tuple[object, ...], Change] = {}
    by_what_is_left = steps["left"].where(steps["state"] == "open", 0)
    steps = steps.loc[by_what_is_left.sort_values(ascending=False, kind="stable").index]
    for row in sorted(steps.itertuples(), key=lambda row: STATES.index(row.state)):
        since, after = results.runs[row.run_before], results.runs[row.run_after]
        ends = (after.commit,) if row.cause == "commit" else (row.run_before, row.run_after)
        culprit = _culprit(row.cause, since, after, results.timeline)
        change = changes.setdefault(
            (row.machine, row.cause, *ends),
            Change(
                row.machine, row.cause, culprit, after, row.run_after, _tool(results, after), []
            ),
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
                case=row.case,
                link=f"history.html#{urlencode(view)}",
                since=since,
                before=row.before,
                after=row.after,
                factor=row.factor,
                loss=row.loss,
                words=row.words,
                low=row.low,
                high=row.high,
                reference_factor=row.reference_factor,
                confirmed=row.confirmed,
                state=row.state,
                reason=row.reason,
                left=row.left,
                fixed_by=results.runs[row.fixed_by] if row.state == "fixed" else None,
                growth=list(map(Growth._make, row.growth)),
                draws=row.draws,
                was_busy=row.was_busy,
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
    causes, commands = [], []
    for row in steps.itertuples():
        before, after = results.runs[row.run_before], results.runs[row.run_after]
        causes.append(_culprit(row.cause, before, after, results.timeline))
        command = _command(_tool(results, after), before, after, [(row.benchmark, row.case)])
        commands.append(command if _can_tell_more(row.cause, row.draws, row.was_busy) else "")
    table["cause"] = causes
    table["factor"] = table["factor"].mask(steps["words"] != "")
    direction = steps["loss"].gt(1).map({True: "worse", False: "better"})
    grew = ["; ".join(function for function, *_ in growth) for growth in steps["growth"]]
    fixes = [results.runs[run].commit if run >= 0 else "" for run in steps["fixed_by"]]
    regressions = table.join(steps[["state", "reason"]])
    regressions = regressions.assign(grew_most=grew, left=steps["left"], fixed_by=fixes)
    context = {
        "run_counts": {machine: len(results.runs_on(machine)) for machine in results.machines},
        "changes": changes,
        "most_changes": MOST_CHANGES,
    }
    files = {
        "changes.csv": to_csv(
            table.assign(command=commands, direction=direction, move=steps["words"])
        ),
        "regressions.csv": to_csv(regressions[regressions["state"] != ""]),
    }
    return Page("changes", "Changes", "changes.html", context, files=files)


def _culprit(cause: str, before: Run, after: Run, timeline: Timeline) -> str:
    if cause != "range":
        return cause
    suspects = timeline.suspects(before.commit, after.commit) or []
    if len(suspects) < 2:  # the one that changed the core is not stored
        suspects = timeline.between(before.commit, after.commit) or []
    return f"one of {len(suspects) if len(suspects) > 1 else 'several'} commits"


def _can_tell_more(cause: str, draws: int, was_busy: bool) -> bool:
    """Whether measuring again would help. Draws are seeded, so they would only repeat."""
    return cause == "range" or (not draws and (cause == "unverified" or was_busy))


def _tool(results: Results, run: Run) -> str:
    return "multiridge" if results.is_ours else run.tool


def _command(tool: str, before: Run, after: Run, cases: list[tuple[str, Case]]) -> str:
    """One that measures the two commits in alternation, and ours then finds the one between."""
    commits = [run.commit[:8] for run in (before, after)]
    if tool != "multiridge" or len(cases) > MOST_NAMED_CASES:
        cases = [(benchmark, ()) for benchmark, _ in cases]
    bench = "--bench=" + "|".join(dict.fromkeys(_pattern(*case) for case in cases))
    if tool != "multiridge":
        return shlex.join(["asv", "continuous", bench, *commits]) if tool == "asv" else ""
    if after.modified:
        return shlex.join(["multiridge", "compare", bench, commits[0]])
    return shlex.join(["multiridge", "history", "--full", bench, *commits])


def _pattern(benchmark: str, case: Case) -> str:
    """A dot matches itself too, and reads better bare. It also stands for a value's quotes."""
    name = re.escape(benchmark).replace(r"\.", ".")
    values = (value if value.isdecimal() else f".?{re.escape(value)}.?" for _, value in case)
    return rf"{name}\({', '.join(values)}\)" if case else name
