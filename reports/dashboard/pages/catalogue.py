"""The default fit against its peers on the catalogue of real tables, which are the sample."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.verdict import TEST_ERROR, Ratio, tolerance

from ..figures import METHOD_LOOKS, SMALL, Figure, canvas
from ..render import slug
from ..table import Results

LISTS = Path(roles.__file__).parents[2] / "workloads"  # one for each version of the suite
OURS = "multiridge"
PEERS = {"ridge": "RidgeCV", "lasso": "LassoCV"}
BEHIND = 1.05  # the ratio above which a table counts as a clear loss
WORDS = {
    "improvement": "ahead of",
    "regression": "behind",
    "unchanged": "level with",
    "inconclusive": "level, within the interval, with",
}


@dataclass(frozen=True)
class Versus:
    """Our error over one peer's."""

    peer: str
    mean: Ratio  # geometric, with its interval over the tables
    median: float
    wins: float  # a share of the tables
    behind: float  # the share whose ratio is above `BEHIND`

    @classmethod
    def of(cls, peer: str, ratios: pd.Series) -> "Versus":
        mean = Ratio.of_pairs(np.log(ratios).tolist())
        return cls(peer, mean, ratios.median(), (ratios < 1).mean(), (ratios > BEHIND).mean())

    @property
    def in_the_mean(self) -> str:
        return WORDS[tolerance(TEST_ERROR).judge(self.mean)]

    @property
    def in_the_median(self) -> str:
        return WORDS[tolerance(TEST_ERROR).judge(Ratio.between(1, self.median))]


@dataclass(frozen=True)
class Catalogue:
    """One run of ours on all the tables, or on their fixed part."""

    commit: str
    is_part: bool
    tables: pd.DataFrame  # a row for each, with every method's error and ours over each peer's
    versus: list[Versus]

    def figure(self, machine: str) -> Figure:
        with canvas(SMALL) as (fig, (ax,)):
            for peer in (own.peer for own in self.versus):
                colour, _, dashes = METHOD_LOOKS[peer]
                ax.ecdf(self.tables[f"over {peer}"], label=peer, color=colour, dashes=dashes)
            ax.axvline(1, color="#17212b", linewidth=0.9)
            ax.set(xlim=(0.6, 1.3), xlabel="our error over the peer's", ylabel="share of tables")
            ax.yaxis.set_major_formatter(PercentFormatter(1))
            ax.legend(loc="upper left")
            title = "The tables at or below each ratio"
            caption = "Left of 1 we win. The CSV has every table, also those beyond the axis."
            data = self.tables.assign(commit=self.commit, machine=machine)
            return Figure.of(fig, slug(f"catalogue {machine}"), title, caption, data)


def newest(results: Results, machine: str) -> list[Catalogue]:
    """The run on all the tables, and then that on their fixed part, if it is newer or alone."""
    rows = results.latest
    rows = rows[(rows["machine"] == machine) & (rows["benchmark"] == roles.CATALOGUE_ERROR)]
    found, last_run = [], -1
    for tables in ("all", "part"):
        cases = {
            dict(row.case)["method"]: row
            for row in rows.itertuples()
            if ("tables", tables) in row.case and row.case in results.runs[row.run].draws
        }
        peers = [peer for method, peer in PEERS.items() if method in cases]
        if peers and OURS in cases and (ours := cases[OURS]).run > last_run:
            errors = {name: results.runs[row.run].draws[row.case] for name, row in cases.items()}
            table = _with_names(pd.DataFrame(errors).rename(columns=PEERS), ours.version)
            table = table.assign(**{f"over {peer}": table[OURS] / table[peer] for peer in peers})
            versus = [Versus.of(peer, table[f"over {peer}"]) for peer in peers]
            found.append(Catalogue(ours.commit, tables == "part", table, versus))
            last_run = ours.run
    return found


def _with_names(errors: pd.DataFrame, version: str) -> pd.DataFrame:
    """The errors are stored in the order of their version's list. Without it they are numbered."""
    lists = {path.name: path for path in LISTS.glob("catalogue-*.csv")}
    if path := lists.get(f"catalogue-{version.partition('/')[0]}.csv"):
        return pd.read_csv(path, keep_default_na=False).join(errors, how="right")
    return errors.assign(table=errors.index + 1, target="", rows=None, features=None)
