"""The ratios that were measured in pairs, multiplied up into a level for each commit."""

from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

from multiridge.benchmarks.harness.store.results import Link
from multiridge.benchmarks.harness.tolerances import tolerance

from .stored import Case, case_of
from .table import Results

Series = tuple[str, str, Case]  # machine, benchmark and case


class Level(NamedTuple):
    """A commit's value over that of the chain's first. The interval is that of its own link."""

    value: float
    low: float
    high: float
    start: str  # the first commit of its stretch: the levels of two stretches do not compare
    base: str = ""  # the commit at the other end of its link


@dataclass
class Chain:
    unit: str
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
        value, low, high = (base.value * ratio for ratio in (link.ratio, link.low, link.high))
        self.levels[commit] = Level(value, low, high, base.start, link.base)
        self.changes.pop((commit, link.checks_creep), None)
        if not link.checks_creep:
            link = self._less_earlier_steps(commit, link)
        if link.confirmed or link.is_open(self.unit):
            self.changes[commit, link.checks_creep] = run, link

    def _less_earlier_steps(self, commit: str, link: Link) -> Link:
        """If a commit that the link spans was measured later and blamed, start from that one."""
        spanned = takewhile(lambda other: other != link.base, reversed(self.levels))
        blamed = next((c for c in spanned if c != commit and (c, False) in self.changes), "")
        gap = self.ratio(link.base, blamed)
        if not (gap and link.ratio and link.low and link.high):
            return link
        ratio, low, high = link.ratio / gap, link.low / gap, link.high / gap
        confirmed = max(ratio, 1 / ratio) > tolerance(self.unit).factor and not low <= 1 <= high
        before = (link.before or 0.0) * gap
        return replace(
            link, base=blamed, before=before, ratio=ratio, low=low, high=high, confirmed=confirmed
        )

    def ratio(self, first: str, second: str) -> float | None:
        """Of the second commit to the first, if links join them."""
        before, after = self.levels.get(first), self.levels.get(second)
        return (
            after.value / before.value if before and after and before.start == after.start else None
        )


def chains(results: Results) -> dict[Series, Chain]:
    found: dict[Series, Chain] = {}
    for index, run in enumerate(results.runs):
        for link in sorted(run.links, key=lambda link: link.checks_creep) if run.on_line else ():
            if benchmark := results.benchmarks.get(link.benchmark):
                series = run.machine, link.benchmark, case_of(benchmark, link.case)
                found.setdefault(series, Chain(benchmark.unit)).add(index, run.commit, link)
    return found
