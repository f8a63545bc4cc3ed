"""A benchmark's small trend line in History's grid: one of its cases, in a few points."""

from typing import NotRequired, TypedDict

import numpy as np

from multiridge.benchmarks.harness.store.runs import Case, Run
from multiridge.benchmarks.harness.verdict import Verdict

MOST_POINTS = 60  # about one for every four pixels

Entry = float | str | None  # a value, "skipped" or "failed", or nothing for a case not run


class Fitted(TypedDict):
    """A case's levels, as the scripts get them."""

    entryOf: list[int | None]  # for each run, its index into the lists below
    value: list[float]
    low: list[float]
    high: list[float]
    stretch: list[int]
    lookup: str  # Compare's table of verdicts


class Marked(TypedDict):
    """A step, between two of the machine's runs."""

    since: int
    at: int
    factor: float
    loss: float
    words: str
    cause: str
    kind: str
    state: str
    paired: bool


class Line(TypedDict):
    """A case on one machine."""

    case: Case
    blames: bool
    value: list[Entry]
    low: list[Entry]
    high: list[Entry]
    ceiling: list[Entry]  # the most to which each value could rise within its tolerance
    busy: list[int]
    definitions: list[tuple[int, str, str]]  # a first run, a version and a way of sampling
    extra: dict[int, str]
    steps: list[Marked]
    levels: NotRequired[Fitted]
    settled: NotRequired[dict[str, Verdict]]  # Compare's verdicts, if it has no levels


def trend(lines: list[Line], runs: list[Run]) -> dict[str, object]:
    """Of the case with the largest open regression, or else of our best recorded, slowest one."""
    shown = [at for at, run in enumerate(runs) if run.on_line]
    tried = [[entry for at in shown if (entry := line["value"][at]) is not None] for line in lines]
    measured = [[entry for entry in own if isinstance(entry, float)] for own in tried]
    losses = [[s["loss"] for s in line["steps"] if s["state"] == "open"] for line in lines]

    def interest(at: int) -> tuple[list[float], bool, bool, int, list[float]]:
        is_ours = lines[at]["blames"] and bool(measured[at])
        return (
            sorted(losses[at])[-1:],
            is_ours,
            "levels" in lines[at],
            len(measured[at]),
            measured[at][-1:],
        )

    chosen = max(range(len(lines)), key=interest)
    line, drawn, since = lines[chosen], measured[chosen], None
    if levels := line.get("levels"):  # they compare only within a stretch
        stretch = levels["stretch"]
        entries = {
            at: e
            for at, e in enumerate(levels["entryOf"])
            if e is not None and stretch[e] == stretch[-1]
        }
        drawn, since = (
            [levels["value"][entry] for entry in entries.values()],
            min(entries, default=None),
        )
    earlier = drawn[:-1]  # the newest keeps a point of its own, so that a new step shows
    parts = np.array_split(earlier, len(earlier[:MOST_POINTS])) if earlier else []
    return {
        "case": line["case"],
        "newest": measured[chosen][-1:],
        "trend": [*map(np.median, parts), *drawn[-1:]],
        "since": since,
        "open": sum(map(len, losses)),
        "failed": sum(own[-1:] == ["failed"] for own in tried),
        "words": sorted({value for line in lines for _, value in line["case"]}),
    }
