"""Judging the paper's claims on the tables that `multiridge reproduce` makes.

Every method sees the same draws, so two methods are compared by their difference on each draw.

A figure is a median with a distribution-free 95% interval, from order statistics, which takes six
draws. The intervals are not widened for the number of claims.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd
from scipy.stats import quantile_test

from ..dashboard.render import number
from . import published
from .published import DEFAULT, NAMES, RECIPE, SAFEGUARDS, UNGUARDED

HOLDS, FAILS, IN_PART, UNSETTLED = "holds", "does not hold", "holds in part", "not settled"

R2_TOLERANCE = 0.02  # how far below a published median ours may be
NEAR_ORACLE = 0.01
NEGLIGIBLE = 1e-8
WORTHWHILE = 0.001  # in R²; 200 paired runs would detect a safeguard's gain of a millionth
OURS = "not in the paper"
PEERS = ("ridge", "lasso", "elastic-net")


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    ours: str
    verdict: str


@dataclass(frozen=True)
class Estimate:
    """A median and its distribution-free 95% interval, which is NaN below six draws."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: pd.Series) -> "Estimate":
        values = values.dropna()
        if len(values) < 6:
            return cls(values.median(), math.nan, math.nan)
        return cls(values.median(), *quantile_test(values).confidence_interval(0.95))

    def text(self, spec: str = ".3f") -> str:
        """The numbers in a format of Python's, or with "" to three significant digits."""
        if math.isnan(self.median):
            return "–"
        median, low, high = (
            format(v, spec) if spec else number(v) for v in (self.median, self.low, self.high)
        )
        return median if math.isnan(self.low) else f"{median} [{low}, {high}]"

    def exceeds(self, bound: float) -> str:
        return HOLDS if self.low > bound else FAILS if self.high < bound else UNSETTLED


def features(table: pd.DataFrame) -> Iterator[Claim]:
    r2 = table.pivot(index=["n_features", "seed"], columns="method", values="r2")
    sizes = r2.index.get_level_values("n_features")
    if RECIPE in r2:
        ours = _by_size(r2[RECIPE])
        for size, median in published.FEATURES[RECIPE].items():
            if size in ours:
                yield _reaches(f"at D = {size:,}", median, ours[size])
        for peer in r2.columns.intersection(PEERS):
            statement = f"Multi-ridge is consistently better than {NAMES[peer]}."
            yield _leads_throughout(statement, "ahead at every D", r2, RECIPE, peer)
    if {RECIPE, *PEERS} <= set(r2):
        compared = r2[[RECIPE, *PEERS]].dropna()
        last = compared.assign(others=compared.drop(columns="ridge").min(axis=1))
        yield _leads_throughout("Ridge does worst.", "last at every D", last, "others", "ridge")
        if "oracle" in r2 and (sizes < 300).any():
            gap = Estimate.of((compared.min(axis=1) - r2["oracle"])[sizes < 300])
            yield Claim(
                "Below 300 features, every method is close to the oracle.",
                f"“comparable”; we ask for {NEAR_ORACLE} in R²",
                f"The worst method, less the oracle: {gap.text('+.4f')}.",
                gap.exceeds(-NEAR_ORACLE),
            )
    if DEFAULT in r2:
        for rival in r2.columns.intersection([RECIPE, *PEERS]):
            statement = f"Our default is better than {NAMES[rival]}."
            yield _leads_throughout(statement, OURS, r2, DEFAULT, rival)


def gradients(table: pd.DataFrame) -> Iterator[Claim]:
    for (device, dtype), rows in table.groupby(["device", "dtype"]):
        size = rows.n_features.max()
        largest = rows[rows.n_features == size].set_index(["method", "seed"])
        where = f"{dtype}, {device}"
        for baseline, through, paper in [
            ("autograd", "the D×D solve", "over 10×, on an RTX 3090"),
            ("autograd-same-form", "the same form as ours", OURS),
        ]:
            gain = Estimate.of(largest.seconds[baseline] / largest.seconds["analytic"])
            yield Claim(
                f"At large D, analytic is over 10 times faster than autograd through {through} "
                f"({where}).",
                paper,
                f"Speed-up at D = {size:,}: {gain.text('')}.",
                gain.exceeds(10),
            )
        autograd = rows[rows.method == "autograd"].set_index(["n_features", "seed"])
        if dtype == "float64":
            worst = Estimate.of(autograd.error.groupby("seed").max())
            yield Claim(
                f"The two gradients differ negligibly ({where}).",
                f"“negligible”; we ask for {number(NEGLIGIBLE)} of the norm",
                f"Largest relative difference over D: {worst.text('')}.",
                {HOLDS: FAILS, FAILS: HOLDS}.get(worst.exceeds(NEGLIGIBLE), UNSETTLED),
            )
            continue
        smallest = rows.n_features.min()
        growth = Estimate.of(autograd.difference[size] / autograd.difference[smallest])
        yield Claim(
            f"The difference between the two gradients grows with D ({where}).",
            "“becomes noteworthy”",
            f"Its norm at D = {size:,} over that at D = {smallest:,}: {growth.text('')}.",
            growth.exceeds(1),
        )
        analytic_error, autograd_error = largest.error["analytic"], largest.error["autograd"]
        yield Claim(
            f"At large D, the analytic gradient is the more accurate ({where}).",
            "implied, not measured",
            f"Relative error against float64 at D = {size:,}: analytic "
            f"{Estimate.of(analytic_error).text('')}, autograd "
            f"{Estimate.of(autograd_error).text('')}.",
            Estimate.of(autograd_error - analytic_error).exceeds(0),
        )


def lpv(table: pd.DataFrame) -> Iterator[Claim]:
    for protocol, rows in table.groupby("protocol"):
        r2 = rows.pivot(index="run", columns="method", values="r2")
        where = f"under the “{protocol}” protocol"
        if RECIPE in r2:
            yield _reaches(where, published.LPV[RECIPE], Estimate.of(r2[RECIPE]))
        for peer in r2.columns.intersection(PEERS) if RECIPE in r2 else []:
            paper = f"{published.LPV[RECIPE]} against {published.LPV[peer]}"
            statement = f"Multi-ridge is better than {NAMES[peer]}, {where}."
            yield _leads(statement, paper, r2[RECIPE], r2[peer])
        for method, safeguard in SAFEGUARDS.items():
            if method != UNGUARDED and {method, UNGUARDED} <= set(r2):
                paper = f"argued, not measured; we ask for {WORTHWHILE} in R²"
                statement = f"{safeguard} does better than no safeguard, {where}."
                yield _leads(statement, paper, r2[method], r2[UNGUARDED], WORTHWHILE)
        for rival in r2.columns.intersection([RECIPE, "lasso"]) if DEFAULT in r2 else []:
            statement = f"Our default is better than {NAMES[rival]}, {where}."
            yield _leads(statement, OURS, r2[DEFAULT], r2[rival])


def _reaches(where: str, median: float, ours: Estimate) -> Claim:
    return Claim(
        f"Multi-ridge reaches the published R² {where}.",
        f"{median:g}",
        ours.text(),
        ours.exceeds(median - R2_TOLERANCE),
    )


def _leads(statement: str, paper: str, ours: pd.Series, rival: pd.Series, by: float = 0) -> Claim:
    lead = Estimate.of(ours - rival)
    medians = f"Medians: {ours.median():.3f} against {rival.median():.3f}."
    text = f"{medians} Median lead within a run: {lead.text('+.4f')}."
    return Claim(statement, paper, text, lead.exceeds(by))


def _leads_throughout(statement: str, paper: str, r2: pd.DataFrame, ours: str, rival: str) -> Claim:
    leads = _by_size(r2[ours] - r2[rival])
    verdicts = {size: lead.exceeds(0) for size, lead in leads.items()}
    words = {
        HOLDS: "True",
        FAILS: "False" if ours == "others" else f"False, {NAMES[rival]} wins,",
        UNSETTLED: "Not settled",
    }
    sentences = [
        f"{phrase} at D = {_ranges(verdicts, verdict)}."
        for verdict, phrase in words.items()
        if verdict in verdicts.values()
    ]
    for word, pick in [("Least", min), ("Greatest", max)] if leads else []:
        size = pick(leads, key=lambda size: leads[size].median)
        lead = leads[size].text("+.4f")
        sentences.append(f"{word} lead in R² within a draw: {lead} at {size:,}.")
    found = set(verdicts.values())
    if HOLDS in found:
        verdict = HOLDS if found == {HOLDS} else IN_PART
    else:
        verdict = FAILS if FAILS in found else UNSETTLED
    return Claim(statement, paper, " ".join(sentences) or "No draw in common yet.", verdict)


def _by_size(values: pd.Series) -> dict[int, Estimate]:
    return {size: Estimate.of(draws) for size, draws in values.dropna().groupby("n_features")}


def _ranges(verdicts: Mapping[int, str], wanted: str) -> str:
    """The sizes that have this verdict, as in "100 to 300 and 900"."""
    series = pd.Series(verdicts)
    runs = series[series == wanted].groupby((series != series.shift()).cumsum())
    ends = [dict.fromkeys([run.index[0], run.index[-1]]) for _, run in runs]
    return " and ".join(" to ".join(f"{size:,}" for size in pair) for pair in ends)
