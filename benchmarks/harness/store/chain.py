"""One case's paired ratios, joined into a level for each commit and the steps between them."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

from ..verdict import CHANGED, Ratio, Tolerance
from .roles import needs_draws
from .saved import ABBREVIATION, Link

Span = tuple[int, int]  # two places of a timeline
Cause = Literal["commit", "range", "creep", "unverified"]


class Timeline:
    """The stored commits in order. Those that have the same core share one place."""

    def __init__(
        self, stored: Iterable[str], line: Sequence[str], same_core: Collection[str]
    ) -> None:
        """`line` has all commits that are known, stored or not. Both start with the oldest."""
        self._line = line
        self._position = {commit[:ABBREVIATION]: at for at, commit in enumerate(line)}
        self._same_core = {commit[:ABBREVIATION] for commit in same_core}
        self.commits: list[str] = []  # the first at each place
        self.place: dict[str, int] = {}
        for commit in dict.fromkeys(stored):
            if not self.commits or self.suspects(self.commits[-1], commit) != []:
                self.commits.append(commit)
            self.place[commit] = len(self.commits) - 1

    def suspects(self, base: str, head: str) -> list[str] | None:
        """The commits after the base, up to the head, that may have changed the core.

        None if their line is not known.
        """
        between = self.between(base, head)
        return between and [c for c in between if c[:ABBREVIATION] not in self._same_core]

    def between(self, base: str, head: str) -> list[str] | None:
        start, stop = (self._position.get(commit[:ABBREVIATION]) for commit in (base, head))
        if start is None or stop is None or stop < start:
            return None
        return list(self._line[start + 1 : stop + 1])

    def spelt_out(self, prefix: str) -> str:
        return next((commit for commit in self._line if commit.startswith(prefix)), prefix)

    def names(self, base: str, head: str) -> bool:
        """Whether a change between these two can only be the head's own."""
        return [c[:ABBREVIATION] for c in self.suspects(base, head) or ()] == [head[:ABBREVIATION]]


class Level(NamedTuple):
    """A commit's value over that of its stretch's first. The interval is that of its own link."""

    value: float
    low: float
    high: float
    stretch: int  # its first place: the levels of two stretches do not compare
    base: int | None = None  # the place at the other end of its link


@dataclass(frozen=True)
class Step:
    start: int
    stop: int
    ratio: Ratio  # that of the link, less the steps that were found inside it
    cause: Cause
    link: Link


class Chain:
    def __init__(
        self, timeline: Timeline, tolerance: Tolerance, links: Iterable[tuple[str, Link]]
    ) -> None:
        """`links` come with their head commits. Of two between the same places, the last counts."""
        self.timeline, self._tolerance = timeline, tolerance
        self.links: dict[Span, Link] = {}
        self.ratios: dict[Span, Ratio] = {}
        self._neighbours: dict[int, set[int]] = defaultdict(set)
        for head, link in links:
            start, stop = timeline.place.get(link.base), timeline.place.get(head)
            is_evidence = link.draws or not (link.estimate and needs_draws(link.benchmark))
            if start is None or stop is None or start >= stop or not is_evidence:
                continue
            if link.estimate or (start, stop) not in self.ratios:
                self.links[start, stop] = link
            if link.estimate:
                self.ratios[start, stop] = link.estimate
                self._neighbours[start].add(stop)
                self._neighbours[stop].add(start)

    @cached_property
    def steps(self) -> list[Step]:
        """Short links are judged first, so that a longer one answers only for what they leave."""
        steps: list[Step] = []
        for span in sorted(self.ratios, key=lambda span: (span[1] - span[0], span)):
            inside = _inside(span, steps) if span[1] - span[0] > 1 else []
            if step := self._judge(span, inside):
                steps.append(step)
        return steps

    @cached_property
    def levels(self) -> dict[int, Level]:
        """A long link overrules those that it spans, and so cuts off their drift."""
        levels: dict[int, Level] = {}
        for first in sorted(self._neighbours):
            if first not in levels:
                last = max((place for place in levels if place < first), default=None)
                value = 1.0 if last is None else levels[last].value
                self._spread(levels, first, Level(value, value, value, first))
        return dict(sorted(levels.items()))

    def ratio(self, start: int, stop: int) -> float | None:
        """Of the second place to the first, if links join them."""
        if direct := self.ratios.get((start, stop)):
            return direct.value
        before, after = self.levels.get(start), self.levels.get(stop)
        if before and after and before.stretch == after.stretch:
            return after.value / before.value
        return None

    def is_joined(self, start: int, stop: int, directly: bool = True) -> bool:
        """Whether links lead forward from one place to the other, be it a single link or not."""
        reached = {start}
        for place in range(start + 1, stop + 1):
            sources = reached if directly or place < stop else reached - {start}
            if not sources.isdisjoint(self._neighbours.get(place, ())):
                reached.add(place)
        return stop in reached

    def is_creep(self, span: Span, ratio: Ratio, before: float | None) -> bool | None:
        """Whether small changes, which are no steps, add up to the tolerance in this ratio.

        None if the span has a large step: beside that, a creep cannot be told from its error.
        """
        return self._is_creep(_found(_inside(span, self.steps)), ratio, before)

    def _is_creep(self, parts: list[Ratio], ratio: Ratio, before: float | None) -> bool | None:
        if any(self._tolerance.judge(part) in CHANGED for part in parts):
            return None
        return self._tolerance.judge(ratio.without(parts), before) in CHANGED

    def _judge(self, span: Span, inside: list[Step]) -> Step | None:
        link, whole, parts = self.links[span], self.ratios[span], _found(inside)
        step = Step(*span, whole.without(parts), "creep", link)
        # Only a value that repeats is known to have moved little where no link joins two places.
        is_checked = link.checks_creep and self._tolerance.repeats
        if is_checked or self.is_joined(*span, directly=False):
            if not self._is_creep(parts, whole, link.before):
                return None
            # Where a part is undecided, that part may hold it all.
            return step if len(parts) == len(inside) else replace(step, cause="range")
        if self._tolerance.fine.judge(step.ratio, link.before) in CHANGED:
            base, head = (self.timeline.commits[place] for place in span)
            return replace(step, cause="commit" if self.timeline.names(base, head) else "range")
        if self._tolerance.judge(step.ratio, link.before) == "inconclusive" and not parts:
            return replace(step, cause="unverified")
        return None

    def _spread(self, levels: dict[int, Level], first: int, level: Level) -> None:
        """Give a level to every place that links join to the first, the earliest link first."""
        waiting = [((0, False, 0), first, level)]
        while waiting:
            _, place, level = heapq.heappop(waiting)
            if levels.setdefault(place, level) is not level:
                continue
            for other in (other for other in self._neighbours[place] if other not in levels):
                start, stop = span = min(place, other), max(place, other)
                step = Ratio.product([self.ratios[span]], power=1 if other == stop else -1)
                value, low, high = (level.value * r for r in (step.value, step.low, step.high))
                rank = stop, self.links[span].was_busy, start
                heapq.heappush(waiting, (rank, other, Level(value, low, high, first, place)))


def _inside(span: Span, steps: list[Step]) -> list[Step]:
    return [step for step in steps if span[0] <= step.start and step.stop <= span[1]]


def _found(steps: list[Step]) -> list[Ratio]:
    return [step.ratio for step in steps if step.cause != "unverified"]
