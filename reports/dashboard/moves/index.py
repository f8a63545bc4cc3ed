"""An index each of time, memory and test error: the geometric mean of our paired cases.

It is chained. Each commit moves it by the mean change of the cases that pairs carry across that
commit, so a case that comes or goes moves nothing.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.chain import Chain, Span
from multiridge.benchmarks.harness.verdict import TEST_ERROR, Ratio

from ..table import Results
from .chain import Series

QUANTITIES = {"seconds": "time", "bytes": "memory", TEST_ERROR: "test error"}


class Move(NamedTuple):
    series: Series
    ratio: Ratio


@dataclass
class Standing:
    """One place of the timeline against an earlier one."""

    base: int
    indices: dict[str, Ratio] = field(default_factory=dict)  # by unit
    cases: dict[str, int] = field(default_factory=dict)  # how many each rests on
    gain: Move | None = None  # the largest
    loss: Move | None = None

    def note(self, move: Move, verdict: str) -> None:
        if verdict == "improvement" and (not self.gain or move.ratio.value < self.gain.ratio.value):
            self.gain = move
        if verdict == "regression" and (not self.loss or move.ratio.value > self.loss.ratio.value):
            self.loss = move


class _Stride(NamedTuple):
    """One case, from a place that has its level to the next."""

    series: Series
    start: int
    stop: int
    links: list[tuple[Span, int]]  # the path between them: each link, forward (1) or back (-1)


class _Sum:
    """Of weighted links' logarithms. A link that is added and taken off leaves no uncertainty."""

    def __init__(self, chains: dict[Series, Chain]) -> None:
        self._chains = chains
        self._weights: dict[tuple[Series, Span], float] = defaultdict(float)
        self._log = self._variance = 0.0

    def add(self, stride: _Stride, weight: float) -> None:
        for span, sign in stride.links:
            ratio = self._chains[stride.series].ratios[span]
            before = self._weights[stride.series, span]
            after = self._weights[stride.series, span] = before + sign * weight
            self._log += sign * weight * math.log(ratio.value)
            self._variance += (after**2 - before**2) * ratio.margin**2

    @property
    def ratio(self) -> Ratio:
        return Ratio.around(self._log, math.sqrt(max(self._variance, 0)))


class Indices:
    """Those of one machine."""

    def __init__(self, results: Results, chains: dict[Series, Chain], machine: str) -> None:
        self._chains, self._results = chains, results
        self._strides: dict[str, list[_Stride]] = {unit: [] for unit in QUANTITIES}
        for series, chain in chains.items():
            about = results.benchmarks[series[1]]
            is_a_cost = about.unit in QUANTITIES and not about.tolerance.higher_is_better
            if series[0] == machine and is_a_cost and _counts(series):
                self._strides[about.unit] += _strides(series, chain)
        starts = {stride.start for strides in self._strides.values() for stride in strides}
        releases = {results.timeline.place[commit] for commit in results.releases}
        self.standings: dict[int, Standing] = {}
        bases = sorted(releases | {min(starts, default=0)})
        for base, last in pairwise([*bases, len(results.timeline.commits)]):
            self._stand(base, last)

    def around(self, base: int, unit: str) -> dict[int, Ratio]:
        """The index at every place that pairs join to the base, where it is 1."""
        strides = self._strides[unit]
        later = [stride for stride in strides if stride.start >= base]
        # Going back is going forward in a mirror.
        mirrored = [s._replace(start=-s.stop, stop=-s.start) for s in strides if s.stop <= base]
        index = {place: ratio for place, _, ratio in self._walk(later, base)}
        for place, _, ratio in self._walk(mirrored, -base):
            index[-place] = Ratio.product([ratio], power=-1)
        return dict(sorted((index | {base: Ratio(1, 1, 1)}).items())) if index else {}

    def _stand(self, base: int, last: int) -> None:
        """Every place after the base, up to the last, against the base."""
        for unit, strides in self._strides.items():
            own: dict[Series, _Sum] = defaultdict(lambda: _Sum(self._chains))
            later = [stride for stride in strides if base <= stride.start < last]
            reached = {stride.series: base for stride in later if stride.start == base}
            seen: set[Series] = set()
            for place, ending, ratio in self._walk(later, base):
                if place > last:
                    break
                standing = self.standings.setdefault(place, Standing(base))
                seen.update(stride.series for stride in ending)
                standing.indices[unit], standing.cases[unit] = ratio, len(seen)
                for stride in (s for s in ending if reached.get(s.series) == s.start):
                    reached[stride.series] = place
                    own[stride.series].add(stride, 1)
                    self._note(standing, stride, own[stride.series])

    def _note(self, standing: Standing, stride: _Stride, total: _Sum) -> None:
        chain = self._chains[stride.series]
        ratio = chain.ratios.get((standing.base, stride.stop)) or total.ratio
        before = chain.links[stride.links[0][0]].before
        least = self._results.benchmarks[stride.series[1]].tolerance.fine
        standing.note(Move(stride.series, ratio), least.judge(ratio, before))

    def _walk(
        self, strides: list[_Stride], base: int
    ) -> Iterator[tuple[int, list[_Stride], Ratio]]:
        """Each place at which strides end, with those and the index, until no stride leads on."""
        ending: dict[int, list[_Stride]] = defaultdict(list)
        for stride in strides:
            ending[stride.stop].append(stride)
        starting = Counter(stride.start for stride in strides)
        index, place, under_way = _Sum(self._chains), base, starting[base]
        while under_way:
            place += 1
            for stride in ending[place]:
                index.add(stride, 1 / under_way)
            if ending[place]:
                yield place, ending[place], index.ratio
            under_way += starting[place] - len(ending[place])


def _counts(series: Series) -> bool:
    """The ablation's variants are not what users run."""
    _, benchmark, case = series
    return roles.runs_the_core(benchmark, dict(case)) and not benchmark.startswith("ablation.")


def _strides(series: Series, chain: Chain) -> Iterator[_Stride]:
    last: dict[int, int] = {}  # by stretch
    for place, level in chain.levels.items():
        if (start := last.get(level.stretch)) is not None:
            yield _Stride(series, start, place, _path(chain, start, place))
        last[level.stretch] = place


def _path(chain: Chain, start: int, stop: int) -> list[tuple[Span, int]]:
    """Each level rests on one link, so the two places are followed back until they meet."""
    back, forth = [start], [stop]
    while not (met := set(back) & set(forth)):
        for trail in (forth, back):
            if (base := chain.levels[trail[-1]].base) is not None:
                trail.append(base)
    meeting = min(met, key=back.index)
    places = back[: back.index(meeting)] + forth[forth.index(meeting) :: -1]
    return [((a, b), 1) if a < b else ((b, a), -1) for a, b in pairwise(places)]
