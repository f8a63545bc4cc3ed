"""Our gradient against its rivals: each paired ratio, and where we win and lose."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from multiridge.benchmarks.harness.verdict import Ratio, tolerance

from ..render import number

WORDS = {"improvement": "faster", "regression": "slower", "inconclusive": "undecided"}


@dataclass(frozen=True)
class Cell:
    """Our time over a rival's, with the range of its pairs. It is worded to be above 1."""

    method: str
    commit: str
    ratio: Ratio

    @property
    def outcome(self) -> str:
        return WORDS.get(tolerance("ratio").judge(self.ratio), "level")

    @property
    def size(self) -> float:
        return self._worded(self.ratio.value)

    @property
    def figure(self) -> str:
        return f"{number(self.size)}× {'faster' if self.ratio.value <= 1 else 'slower'}"

    @property
    def interval(self) -> str:
        low, high = sorted(map(self._worded, (self.ratio.low, self.ratio.high)))
        return f"{number(low)} to {number(high)}" if low < high else ""

    def _worded(self, ratio: float) -> float:
        return 1 / ratio if self.ratio.value <= 1 else ratio


Table = dict[str, dict[int, Cell]]  # by setting, and by D


def table(ratios: pd.DataFrame) -> Table:
    cells: Table = {setting: {} for setting in ratios["setting"]}
    for row in ratios.sort_values("n_features").itertuples():
        ends = (row.low, row.high) if row.low > 0 else (row.value, row.value)
        cell = Cell(row.method, row.commit, Ratio(row.value, *ends))
        cells[row.setting][int(row.n_features)] = cell
    return cells


def summary(cells: Table, outcome: str) -> Iterator[tuple[str, str]]:
    """A figure and its place for each setting that has this outcome at some D."""
    for setting, by_size in cells.items():
        runs = groupby(by_size, key=lambda size: by_size[size].outcome)  # noqa: B023 (used at once)
        spans = [list(sizes) for own, sizes in runs if own == outcome]
        if sizes := [by_size[size].size for span in spans for size in span]:
            where = " and ".join(_from_to(f"{span[0]:,}", f"{span[-1]:,}") for span in spans)
            factor = _from_to(number(min(sizes)), number(max(sizes)))
            yield f"{factor}× {outcome}", f"{setting}, D = {where}"


def _from_to(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"
