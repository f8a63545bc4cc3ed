"""An index each of time, memory and test error: the geometric mean of our cases' levels.

Against a release, it follows the cases that have a level there, and takes each as unchanged until
its next level. Against any other commit, a change counts by its share of the cases that are being
followed at the time, so that one that comes or goes moves nothing.
"""

from bisect import bisect
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.levels import Levels
from multiridge.benchmarks.harness.verdict import TEST_ERROR, Ratio, Verdict

from ..table import Results
from .paired import Series

QUANTITIES = {"seconds": "time", "bytes": "memory", TEST_ERROR: "test error"}


class Move(NamedTuple):
    """One case since the base, as far as it was paired."""

    series: Series
    ratio: Ratio
    verdict: Verdict
    last_paired: str  # that commit, if it has an older core than the one that is judged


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


class _Followed(NamedTuple):
    """One stretch of a case's levels."""

    series: Series
    levels: Levels
    places: list[int]
    origin: int  # the base, or its first place if it has no level there


class Indices:
    """Those of one machine."""

    def __init__(self, results: Results, levels: dict[Series, Levels], machine: str) -> None:
        self._benchmarks = results.benchmarks
        self._levels = {s: own for s, own in levels.items() if s[0] == machine and self._counts(s)}
        self._releases = {results.timeline.place[commit] for commit in results.releases}
        self.standings: dict[int, Standing] = {}
        first = min((own.places[0] for own in self._levels.values()), default=0)
        for base, last in pairwise(sorted({first, *self._releases, len(results.timeline.commits)})):
            for unit in QUANTITIES:
                followed = self._followed(base, unit)
                for place, index in self.around(base, unit).items():
                    if base < place <= last:
                        standing = self.standings.setdefault(place, Standing(base))
                        standing.scores[unit] = Score(index, _moves(followed, place))

    def around(self, base: int, unit: str) -> dict[int, Ratio]:
        """The index at every place that pairs join to the base, where it is 1."""
        followed = self._followed(base, unit)
        if all(case.origin != base for case in followed):
            return {}
        # A row for each place. Each case has its log level, and its variance since the origin.
        table = pd.concat(map(_columns, followed), axis=1, sort=True)
        changes = table.ffill(limit_area="inside").diff()
        if base in self._releases:
            changes = changes.fillna(0)
        counts = changes[["log"]].count(axis=1)
        stretch = counts.eq(0).cumsum()
        log, variance = (
            (changes[[name]].sum(axis=1) / counts**power).fillna(0).cumsum()
            for name, power in [("log", 1), ("variance", 2)]
        )
        return {
            place: Ratio.around(
                log[place] - log[base], abs(variance[place] - variance[base]) ** 0.5
            )
            for place in table.index[stretch == stretch[base]]
        }

    def _followed(self, base: int, unit: str) -> list[_Followed]:
        return [
            _Followed(series, levels, places, base if base in places else places[0])
            for series, levels in self._levels.items()
            if self._benchmarks[series[1]].unit == unit
            for places in levels.stretches.values()
            if base in places or base not in self._releases
        ]

    def _counts(self, series: Series) -> bool:
        """Whether it is a cost to our users, who do not run the ablation's variants."""
        _, name, case = series
        about = self._benchmarks[name]
        is_a_cost = about.unit in QUANTITIES and not about.tolerance.higher_is_better
        return is_a_cost and roles.blames(name, case) and not name.startswith("ablation.")


def _columns(case: _Followed) -> pd.DataFrame:
    levels = case.levels
    columns = {"log": levels.logs, "variance": levels.margins[levels.entry[case.origin]] ** 2}
    return pd.DataFrame(columns, levels.places, dtype=float).loc[case.places]


def _moves(followed: list[_Followed], place: int) -> list[Move]:
    moves = []
    for series, levels, places, origin in followed:
        newest = places[bisect(places, place) - 1]
        if origin < newest <= place:
            ends, last = (origin, newest), levels.timeline.commits[newest] if newest < place else ""
            moves.append(Move(series, levels.between(*ends), levels.verdict(*ends), last))
    return moves
