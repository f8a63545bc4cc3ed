"""The Changes page: one entry for the steps of each commit, ranked by size."""

import re
import shlex
from dataclasses import dataclass

import pandas as pd

from multiridge.benchmarks.harness.store.accepted import TradeOff
from multiridge.benchmarks.harness.store.runs import Case, Run

from ...output import to_csv
from ..moves.steps import Step
from ..render import Page
from ..table import Results

MOST_CHANGES = 100  # of each kind on a machine; the CSV has them all
STATES = {"open": 0, "accepted": 1, "fixed": 2, "": 3}  # the last is for what is no regression
MOST_NAMED_CASES = 4  # in a command; with more, it names their benchmarks
COLUMNS = (
    *("machine", "benchmark", "case", "commit_before", "commit_after", "subject", "unit"),
    *("before", "after", "factor", "reference_factor", "cause", "confirmed"),
)
OF_CHANGES = ["command", "direction", "move"]
OF_REGRESSIONS = ["state", "reason", "grew_most", "left", "whole", "fixed_by"]


@dataclass(frozen=True)
class Change:
    """What one commit did, or what moved for one cause between two runs. Regressions come first."""

    machine: str
    cause: str
    culprit: str  # the cause, with the size of a range
    kind: str  # this and the state are those of its first step
    state: str
    before: Run
    after: Run
    position: int
    tool: str  # with which the project measures
    steps: list[Step]

    @classmethod
    def of(cls, step: Step, results: Results) -> "Change":
        before, after, culprit = step.since, step.until, step.cause
        if culprit == "range":
            suspects = results.timeline.suspects(before.commit, after.commit) or []
            if not suspects[1:]:  # the one that changed the core is not stored
                suspects = results.timeline.between(before.commit, after.commit) or []
            culprit = f"one of {len(suspects) if suspects[1:] else 'several'} commits"
        tool = "multiridge" if results.is_ours else after.tool
        facts = step.machine, step.cause, culprit, step.kind, step.state
        return cls(*facts, before, after, after.index, tool, [])

    @property
    def profiled(self) -> Step | None:
        return next((step for step in self.steps if step.pair.growth and step.state), None)

    @property
    def command(self) -> str:
        return self.command_for(self.steps)

    def command_for(self, steps: list[Step]) -> str:
        """One that measures the two commits in alternation, and ours then finds the one between."""
        cases = [(step.benchmark, step.case) for step in steps if _can_tell_more(step)]
        if not cases or self.tool not in ("multiridge", "asv"):
            return ""
        commits = [steps[0].since.commit[:8], self.after.commit[:8]]
        if self.tool == "asv" or cases[MOST_NAMED_CASES:]:
            cases = [(benchmark, ()) for benchmark, _ in cases]
        bench = "--bench=" + "|".join(dict.fromkeys(_pattern(*case) for case in cases))
        if self.tool == "asv":
            words = ["asv", "continuous", bench, *commits]
        elif self.after.modified:
            words = ["multiridge", "compare", bench, commits[0]]
        else:
            words = ["multiridge", "history", "--full", bench, *commits]
        return shlex.join(words)


def group(results: Results, steps: list[Step]) -> list[Change]:
    """Regressions come first, by state and what is left of each. The rest stay in order."""
    changes: dict[tuple[str | int, ...], Change] = {}
    for step in sorted(steps, key=lambda s: (STATES[s.state], -s.left)):
        ends = (
            [step.until.commit] if step.cause == "commit" else [step.since.index, step.until.index]
        )
        changes.setdefault(
            (step.machine, step.cause, *ends), Change.of(step, results)
        ).steps.append(step)
    return list(changes.values())


def page(results: Results, changes: list[Change], idle: dict[str, list[TradeOff]]) -> Page:
    """`idle` are the accepted trade-offs that cover no step, by machine."""
    rows = [_row(change, step) for change in changes for step in change.steps]
    table = pd.DataFrame(rows, columns=[*COLUMNS, *OF_CHANGES, *OF_REGRESSIONS])
    context = {"results": results, "changes": changes, "idle": idle, "most_changes": MOST_CHANGES}
    files = {
        "changes.csv": to_csv(table[[*COLUMNS, *OF_CHANGES]]),
        "regressions.csv": to_csv(table.loc[table["state"] != "", [*COLUMNS, *OF_REGRESSIONS]]),
    }
    return Page("changes", "Changes", "changes.html", context, files=files)


def _row(change: Change, step: Step) -> dict[str, object]:
    return vars(step) | {
        "case": step.label,
        "commit_before": step.since.commit,
        "commit_after": step.until.commit,
        "subject": step.until.subject,
        "unit": step.about.unit,
        "factor": None if step.words else step.factor,
        "left": None if step.words else step.left,
        "whole": None if step.words else step.whole,
        "cause": change.culprit,
        "confirmed": step.confirmed,
        "command": change.command_for([step]),
        "direction": "worse" if step.loss > 1 else "better",
        "move": step.words,
        "grew_most": "; ".join(function for function, *_ in step.pair.growth),
        "fixed_by": step.fixed_by and step.fixed_by.commit,
    }


def _can_tell_more(step: Step) -> bool:
    """Whether measuring again would help. Draws are seeded, so they would only repeat."""
    is_unsure = step.cause == "unverified" or step.pair.was_busy
    return step.cause == "range" or (is_unsure and not step.pair.draws)


def _pattern(benchmark: str, case: Case) -> str:
    """A dot matches itself too, and reads better bare. It also stands for a value's quotes."""
    name = re.escape(benchmark).replace(r"\.", ".")
    values = (value if value.isdecimal() else f".?{re.escape(value)}.?" for _, value in case)
    return rf"{name}\({', '.join(values)}\)" if case else name
