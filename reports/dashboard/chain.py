"""The ratios that were measured in pairs, multiplied up into a level for each commit."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from multiridge.benchmarks.harness.store.results import Link

from .stored import Case, case_of
from .table import Results

Series = tuple[str, str, Case]  # machine, benchmark and case


class Level(NamedTuple):
    """A commit's value over that of the chain's first. The interval is that of its own link."""

    value: float
    low: float
    high: float
    start: str  # the first commit of its stretch: the levels of two stretches do not compare


@dataclass
class Chain:
    levels: dict[str, Level] = field(default_factory=dict)  # by commit
    changes: dict[tuple[str, bool], tuple[int, Link]] = field(default_factory=dict)

    def add(self, run: int, commit: str, link: Link) -> None:
        """A later link to a commit takes over, so one that spans several cuts off their drift."""
        if not (link.ratio and link.low and link.high):
            return
        if link.base not in self.levels:
            last = next(reversed(self.levels.values())).value if self.levels else 1.0
            self.levels[link.base] = Level(last, last, last, link.base)
        base = self.levels[link.base]
        ratios = link.ratio, link.low, link.high
        self.levels[commit] = Level._make([*(base.value * ratio for ratio in ratios), base.start])
        self.changes.pop((commit, link.checks_creep), None)
        if link.confirmed:
            self.changes[commit, link.checks_creep] = run, link

    def ratio(self, first: str, second: str) -> float | None:
        """Of the second commit to the first, if links join them."""
        before, after = self.levels.get(first), self.levels.get(second)
        return (
            after.value / before.value if before and after and before.start == after.start else None
        )


def chains(results: Results) -> dict[Series, Chain]:
    found: dict[Series, Chain] = defaultdict(Chain)
    for index, run in enumerate(results.runs):
        for link in sorted(run.links, key=lambda link: link.checks_creep) if run.on_line else ():
            if link.benchmark in results.benchmarks:
                case = case_of(results.benchmarks[link.benchmark], link.case)
                found[run.machine, link.benchmark, case].add(index, run.commit, link)
    return dict(found)
