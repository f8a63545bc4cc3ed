"""Where we win and lose against our rivals, in time and in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from multiridge.benchmarks.harness.verdict import Ratio, tolerance

from .. import gradient, suites
from ..render import number

WORDS = {"improvement": "faster", "regression": "slower", "inconclusive": "undecided"}
NOT_FASTER = ("level", "undecided", "slower")


@dataclass(frozen=True)
class Cell:
    """Our time over a rival's, with the range of its pairs. It is worded to be above 1."""

    method: str
    commit: str
    ratio: Ratio
    is_paired: bool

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
        cell = Cell(row.method, row.commit, Ratio(row.value, *ends), row.paired)
        cells[row.setting][int(row.n_features)] = cell
    return cells


def speed_ups(cells: Table) -> list[float]:
    """Those of the cases in which we are clearly faster, the least first."""
    rows = cells.values()
    return sorted(cell.size for row in rows for cell in row.values() if cell.outcome == "faster")


def summary(cells: Table, outcome: str) -> Iterator[tuple[str, str]]:
    """A figure and its place for each setting that has this outcome at some D."""
    for setting, by_size in cells.items():
        runs = groupby(by_size, key=lambda size: by_size[size].outcome)  # noqa: B023 (used at once)
        spans = [list(sizes) for own, sizes in runs if own == outcome]
        if sizes := [by_size[size].size for span in spans for size in span]:
            where = " and ".join(_from_to(f"{span[0]:,}", f"{span[-1]:,}") for span in spans)
            factor = _from_to(number(min(sizes)), number(max(sizes)))
            is_clear = outcome in ("faster", "slower")
            yield f"{factor}× {outcome}" if is_clear else outcome, f"{setting}, D = {where}"


def costs(latest: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each kind of cost, ours over the best rival's in every measured case, the least first."""
    stored = latest[latest["value"] > 0]
    peers = [dict(case).get("peer", "") for case in stored["case"]]
    rows = pd.concat([gradient.quotients(latest), stored.assign(method=peers, rest=stored["case"])])
    rows = rows[rows["method"] != ""].sort_values("value").astype({"method": str})
    found = {}
    for title, (benchmarks, rivals) in suites.COSTS.items():
        own = rows[rows["benchmark"].str.match(benchmarks) & rows["method"].str.fullmatch(rivals)]
        found[title] = own.drop_duplicates(["benchmark", "rest"], keep="last")
    return {title: own for title, own in found.items() if not own.empty}


def _from_to(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"
