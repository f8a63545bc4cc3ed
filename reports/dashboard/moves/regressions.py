"""Whether each regression is open, accepted or fixed."""

import math
import warnings
from collections import defaultdict
from pathlib import Path

from multiridge.benchmarks.harness.store.accepted import (
    FILE,
    TradeOff,
    added,
    covers,
    in_working_tree,
)
from multiridge.benchmarks.harness.store.runs import Case

from ..table import Results
from .paired import Series
from .steps import Step


def trade_offs(checkout: Path | None, results: Results) -> list[TradeOff]:
    """The checkout's lines. One that names a case that no suite has gets a warning."""
    if not checkout or not results.is_ours:
        return []
    try:
        in_working_tree(checkout, strict=True)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)
    lines = in_working_tree(checkout)
    for line in lines:
        about = results.benchmarks.get(line.benchmark)
        stored = results.table["case"][results.table["benchmark"] == line.benchmark]
        if not about or not any(_names(line, case) for case in {*about.cases, *stored}):
            warnings.warn(
                f"In {FILE}, the line for {line.benchmark} names no stored case, and none that "
                "the suites have.",
                stacklevel=1,
            )
    return lines


def review(results: Results, steps: list[Step], today: list[TradeOff]) -> dict[str, list[TradeOff]]:
    """Give each regression its state. `today` are the checkout's lines.

    Returns, by machine, the lines that cover no step there.
    """
    blamed: dict[Series, list[Step]] = defaultdict(list)
    for step in sorted(steps, key=lambda step: step.until.index):
        if step.confirmed:
            step.state = "open" if step.loss > 1 else ""
            blamed[step.series].append(step)
    for own in blamed.values():
        for at, step in enumerate(own):
            if step.state:
                _seek_fix(step, own[at + 1 :])
    idle = defaultdict(list)
    for machine in results.machines:
        seen: list[TradeOff] = []
        runs = [run for run in results.runs if run.machine == machine and run.on_line]
        last = {run.label: run.index for run in runs}  # a commit may have several
        noted = [(run.accepted, last[run.label]) for run in runs]
        for lines, index in [*noted, (today, len(results.runs))]:
            for line in added(seen, lines):
                seen.append(line)
                if not _accept(line, index, [step for step in steps if step.machine == machine]):
                    idle[machine].append(line)
    return idle


def _accept(line: TradeOff, index: int, steps: list[Step]) -> bool:
    """Mark what the line covers at one commit: its own, or else the earlier one nearest its size.

    `index` is that of the last run of the first commit that had the line. A regression that was
    already fixed by then is the last choice.
    """
    covered = [
        step
        for step in steps
        if step.benchmark == line.benchmark
        and step.state
        and not step.reason
        and step.until.index <= index
        and _names(line, step.case)
        and covers([line], step.factor, step.about.tolerance)
    ]

    def fitness(step: Step) -> tuple[bool, bool, float, int]:
        is_own = line.is_new and step.until.index == index
        stands = not step.fixed_by or step.fixed_by.index > index
        return is_own, stands, -abs(math.log(step.loss / line.size)), step.until.index

    best = max(covered, key=fitness, default=None)
    for step in covered:
        if best and step.until is best.until:
            step.state, step.reason = "fixed" if step.fixed_by else "accepted", line.reason
    return best is not None


def _seek_fix(step: Step, later: list[Step]) -> None:
    """A later gain first undoes the losses since this step, and only then this one."""
    gain = best = 1.0
    for other in later:
        gain /= other.loss
        best = max(best, gain)
        if step.about.tolerance.fine.is_explained(step.loss, gain):
            step.state, step.fixed_by = "fixed", other.until
            return
    step.left = max(1.0, min(step.loss / best, step.whole))


def _names(line: TradeOff, case: Case) -> bool:
    return line.names(line.benchmark, (value for _, value in case))
