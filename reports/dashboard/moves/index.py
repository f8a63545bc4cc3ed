"""An index each of time, memory and test error: the geometric mean of our paired cases.

It is chained: a case's change counts by its share of the cases that are being followed, so one that
comes or goes moves nothing. Against a release, only the cases that were paired there count.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.chain import Chain, Span
from multiridge.benchmarks.harness.verdict import TEST_ERROR, Ratio, Verdict

from ..table import Results
from .chain import Series

QUANTITIES = {"seconds": "time", "bytes": "memory", TEST_ERROR: "test error"}


class Move(NamedTuple):
    """One case since the base, as far as it was paired."""

    series: Series
    ratio: Ratio
    verdict: Verdict


class Score(NamedTuple):
    """The index of one quantity, and the cases that it rests on."""

    ratio: Ratio
    moves: list[Move]

    def judged(self, verdict: Verdict) -> list[Move]:
        return [move for move in self.moves if move.verdict == verdict]


@dataclass
class Standing:
    """One place of the timeline against an earlier one."""

    base: int
    scores: dict[str, Score] = field(default_factory=dict)  # by unit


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
    def first_link(self) -> Span:
        _, span = next(iter(self._weights))
        return span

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
        self._releases = {results.timeline.place[commit] for commit in results.releases}
        self.standings: dict[int, Standing] = {}
        bases = sorted(self._releases | {min(starts, default=0)})
        for base, last in pairwise([*bases, len(results.timeline.commits)]):
            self._stand(base, last)

    def around(self, base: int, unit: str) -> dict[int, Ratio]:
        """The index at every place that pairs join to the base, where it is 1."""
        strides = self._known_at(base, unit)
        later = [stride for stride in strides if stride.start >= base]
        # Going back is going forward in a mirror.
        mirrored = [s._replace(start=-s.stop, stop=-s.start) for s in strides if s.stop <= base]
        index = {place: ratio for place, _, ratio in self._walk(later, base)}
        for place, _, ratio in self._walk(mirrored, -base):
            index[-place] = Ratio.product([ratio], power=-1)
        return dict(sorted((index | {base: Ratio(1, 1, 1)}).items())) if index else {}

    def _known_at(self, base: int, unit: str) -> list[_Stride]:
        strides = self._strides[unit]
        known = {stride.series for stride in strides if base in (stride.start, stride.stop)}
        return [s for s in strides if s.series in known] if base in self._releases else strides

    def _stand(self, base: int, last: int) -> None:
        """Every place after the base, up to the last, against the base."""
        for unit in QUANTITIES:
            totals: dict[Series, _Sum] = defaultdict(lambda: _Sum(self._chains))
            moves: dict[Series, Move] = {}
            later = [stride for stride in self._known_at(base, unit) if base <= stride.start < last]
            for place, ending, index in self._walk(later, base):
                if place > last:
                    break
                for stride in ending:
                    totals[stride.series].add(stride, 1)
                    moves[stride.series] = self._move(base, stride, totals[stride.series])
                standing = self.standings.setdefault(place, Standing(base))
                standing.scores[unit] = Score(index, list(moves.values()))

    def _move(self, base: int, stride: _Stride, total: _Sum) -> Move:
        chain = self._chains[stride.series]
        ratio = chain.ratios.get((base, stride.stop)) or total.ratio
        before = chain.links[total.first_link].before
        least = self._results.benchmarks[stride.series[1]].tolerance.fine
        return Move(stride.series, ratio, least.judge(ratio, before))

    def _walk(
        self, strides: list[_Stride], base: int
    ) -> Iterator[tuple[int, list[_Stride], Ratio]]:
        """Each place at which strides end, with those and the index, until no stride leads on."""
        ending: dict[int, list[_Stride]] = defaultdict(list)
        for stride in strides:
            ending[stride.stop].append(stride)
        starting = Counter(stride.start for stride in strides)
        index, place = _Sum(self._chains), base
        under_way = {base: starting[base]}  # how many cases lead on from each place
        while under_way[place]:
            place += 1
            for stride in ending[place]:
                index.add(stride, 1 / max(under_way[at] for at in range(stride.start, place)))
            if ending[place]:
                yield place, ending[place], index.ratio
            under_way[place] = under_way[place - 1] + starting[place] - len(ending[place])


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
