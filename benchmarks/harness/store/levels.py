"""One level for each commit of a case, fitted to all of that case's pairs at once.

A pair measures the difference of two commits' log levels, and its interval says how well. With a
row of A for each pair, which has -1 at the base and 1 at the head, the levels x minimise

    Σ ((A x - log ratio) / margin)²

and the inverse of the normal matrix gives the interval between any two of them. The history, every
page and the indices read their ratios here, and so they agree.
"""

from bisect import bisect, bisect_left
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..verdict import CHANGED, Ratio, Tolerance, Verdict
from .roles import needs_draws
from .saved import ABBREVIATION, Link

Span = tuple[int, int]  # two places of a timeline
Cause = Literal["commit", "range", "creep", "unverified"]

# Margins are half the width of an interval, in logarithms.
EXACT = 1e-5  # that of a pair with no scatter, whose weight must still be finite
STORED = 1e-4  # that of two stored values that repeat, so that a true pair overrules them
NOMINAL = 1e-2  # that of a move from or to zero, whose ratio only ranks it and must bend no other
NEGLIGIBLE = 1e-3  # a smaller one is shown as none
VERDICTS = ("", "unchanged", "inconclusive", "regression", "improvement")  # "" if no pairs join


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


class Reading(NamedTuple):
    """A stored value of a case that repeats, such as a count.

    Such a case is paired only when it moves, so its stored values fill the gaps between its pairs.
    """

    place: int
    value: float
    setting: object = None  # if given, two values with the same one need no pair even to differ


@dataclass(frozen=True)
class Step:
    start: int
    stop: int
    ratio: Ratio  # of the two levels
    cause: Cause
    link: Link  # the pair of these two places, or else one that spans them


class Levels:
    """The levels of one case on one machine.

    `places` are those that a pair reaches, and the arrays have an entry for each. Places that pairs
    join form a stretch, whose first has level 1. The levels of two stretches do not compare.
    """

    def __init__(
        self,
        timeline: Timeline,
        tolerance: Tolerance,
        links: Iterable[tuple[str, Link]],
        readings: Sequence[Reading] = (),
    ) -> None:
        """`links` come with their head commits, and `readings` start with the oldest."""
        self.timeline, self.tolerance = timeline, tolerance
        self.links: dict[Span, Link] = {}  # the last one of each two places
        self._pairs: list[tuple[Span, Ratio]] = []
        self._sizes: dict[int, float] = {}  # values, for a tolerance that has a least amount
        for base, head in pairwise(readings):
            is_alike = base.setting is not None and base.setting == head.setting
            if is_alike or not tolerance.has_moved(base.value, head.value):
                ratio = Ratio.around(tolerance.ratio(base.value, head.value).log, STORED)
                numbers = base.value, head.value, ratio.value, ratio.low, ratio.high
                self._add(base.place, head.place, Link("", [], "", False, *numbers))
        for commit, link in links:
            is_evidence = link.draws or not (link.ratio and needs_draws(link.benchmark))
            if is_evidence and link.base in timeline.place and commit in timeline.place:
                self._add(timeline.place[link.base], timeline.place[commit], link)
        self.places = sorted(self._sizes)
        self.entry = {place: entry for entry, place in enumerate(self.places)}
        self.stretches: dict[int, list[int]] = {}  # their places, by the label in `stretch_of`
        if self.places:
            self._fit()

    def _add(self, start: int, stop: int, link: Link) -> None:
        if start >= stop:
            return
        self.links.setdefault((start, stop), link)
        if ratio := link.estimate:
            if (link.before == 0) != (link.after == 0):
                ratio = Ratio.around(ratio.log, max(ratio.margin, NOMINAL))
            self.links[start, stop] = link
            self._pairs.append(((start, stop), ratio))
            self._sizes[start] = max(link.before or 0.0, self.tolerance.amount)
            self._sizes[stop] = self._sizes[start] * ratio.value

    def _fit(self) -> None:
        ends = np.searchsorted(self.places, [span for span, _ in self._pairs])
        logs, margins = np.array([(ratio.log, ratio.margin) for _, ratio in self._pairs]).T
        unit = sparse.eye_array(len(self.places), format="csr")
        design = unit[ends[:, 1]] - unit[ends[:, 0]]
        weighted = design.T.multiply(np.maximum(margins, EXACT) ** -2)
        normal = weighted @ design
        _, self.stretch_of = connected_components(normal)
        for place, label in zip(self.places, self.stretch_of, strict=True):
            self.stretches.setdefault(label, []).append(place)
        pinned = unit[[self.entry[places[0]] for places in self.stretches.values()]] / EXACT
        solve = splu(sparse.csc_array(normal + pinned.T @ pinned)).solve
        self.logs = solve(weighted @ logs).round(9)
        covariance = solve(unit.toarray())
        own = covariance.diagonal()
        variances = own + own[:, None] - 2 * covariance
        # Between any two entries. In float32, 2,000 commits take 16 MB.
        self.margins = np.sqrt(variances * (variances > NEGLIGIBLE**2), dtype=np.float32)

    def ratio(self, start: int, stop: int) -> Ratio | None:
        """Of the second place's level to the first's, if pairs join them."""
        base, head = self.entry.get(start), self.entry.get(stop)
        if base is None or head is None or self.stretch_of[base] != self.stretch_of[head]:
            return None
        return self.between(start, stop)

    def between(self, start: int, stop: int) -> Ratio:
        """The same, for two places of one stretch."""
        base, head = self.entry[start], self.entry[stop]
        return Ratio.around(self.logs[head] - self.logs[base], self.margins.item(base, head))

    def verdict(self, start: int, stop: int) -> Verdict:
        return self.tolerance.fine.judge(self.between(start, stop), self._sizes[start])

    def verdicts(self) -> np.ndarray:
        """`verdict` for every base (row) and head (column) at once, as indices into VERDICTS.

        Asking the tolerance of each two would take minutes for 2,000 commits. But the levels that
        it finds unchanged lie around the base's own, so a bisection finds the ends of that band.
        """
        least, rises = self.tolerance.fine, self.logs - self.logs[:, None]

        def band(ladder: np.ndarray, place: int) -> tuple[float, float]:
            def side(rise: float) -> float:
                verdict = least.judge(Ratio.around(rise, 0), self._sizes[place])
                return 0 if verdict == "unchanged" else rise

            first, past = bisect_left(ladder, 0.0, key=side), bisect(ladder, 0.0, key=side)
            return ladder[first], ladder[past - 1]

        bands = np.array([*map(band, np.sort(rises), self.places)])
        cells = [
            self.stretch_of != self.stretch_of[:, None],
            rises.clip(bands[:, :1], bands[:, 1:]) == rises,
            abs(rises) <= self.margins,
            (rises > 0) != least.higher_is_better,
        ]
        return np.select(cells, [0, 1, 2, 3], 4)

    @cached_property
    def previous(self) -> dict[int, int]:
        """For each place, the one before it in its stretch."""
        return {stop: start for own in self.stretches.values() for start, stop in pairwise(own)}

    @cached_property
    def steps(self) -> list[Step]:
        """Those between neighbouring levels, and then the creeps that a longer pair has checked."""
        steps = [step for stop in self.previous if (step := self._step_to(stop))]
        longer = {span for span, _ in self._pairs if self.previous[span[1]] != span[0]}
        for span in sorted(longer, key=lambda span: (span[1] - span[0], span)):
            if self.is_creep(*span, steps):
                # Where a part is undecided, that part may hold it all.
                is_open = any(step.cause == "unverified" for step in inside(span, steps))
                cause: Cause = "range" if is_open else "creep"
                steps.append(Step(*span, self.between(*span), cause, self.links[span]))
        return steps

    def is_creep(
        self, start: int, stop: int, steps: list[Step], surely: bool = True
    ) -> bool | None:
        """Whether the changes that are none of these steps add up to the tolerance.

        None if one of them is large: beside that, a creep cannot be told from its error.
        """
        parts = [step.ratio for step in inside((start, stop), steps) if step.cause != "unverified"]
        if any(self.tolerance.judge(part) in CHANGED for part in parts):
            return None
        rest = self.between(start, stop).without(parts)
        verdict = self.tolerance.judge(rest, self._sizes[start])
        return verdict in CHANGED if surely else verdict != "unchanged"

    def _step_to(self, stop: int) -> Step | None:
        start = self.previous[stop]
        verdict, ratio = self.verdict(start, stop), self.between(start, stop)
        if verdict == "unchanged":
            return None
        link = self.links.get((start, stop))
        if link and (own := link.estimate):
            # Other pairs alone blame no commit whose own pair denies the change.
            if self.tolerance.fine.judge(own) == "unchanged" and not own.admits(ratio.value):
                verdict = "inconclusive"
        else:
            span = next(span for span, _ in self._pairs if span[0] <= start and stop <= span[1])
            before, link = self._sizes[start], self.links[span]
            # No factor leads from zero, so that step keeps the value that was measured after it.
            link = replace(link, before=before, after=None if before else link.after, growth=())
        if verdict in CHANGED:
            is_named = self.timeline.names(*(self.timeline.commits[at] for at in (start, stop)))
            return Step(start, stop, ratio, "commit" if is_named else "range", link)
        if self.tolerance.judge(ratio) == "unchanged":  # too small to be worth another look
            return None
        return Step(start, stop, ratio, "unverified", link)


def inside(span: Span, steps: list[Step]) -> list[Step]:
    return [step for step in steps if span[0] <= step.start and step.stop <= span[1]]
