"""The Accuracy page: the catalogue, a ranking by error and time, and each problem's figures."""

import math
from dataclasses import asdict, dataclass

import pandas as pd

from multiridge.benchmarks.harness.store.roles import is_off_its_ground, is_our_method
from multiridge.benchmarks.harness.verdict import TEST_ERROR, Ratio, tolerance

from ...output import to_csv
from .. import suites
from ..render import Page, data_script, slug
from ..table import Results, with_parameters
from . import catalogue

DEFAULT_METHOD = "multiridge"
SYNTHETIC = "synthetic data"
COLUMNS = ["problem", "method", "error", "status", "seconds", "commit", "measured_on", "draws"]
OUTCOMES = {"regression": "behind", "improvement": "ahead", "inconclusive": "undecided"}


@dataclass(frozen=True)
class Verdict:
    """One of our methods against the best peer on a problem, picked with hindsight."""

    problem: str
    method: str
    peer: str
    quotient: float  # our error over the peer's
    paired: Ratio | None  # the same, from the errors of each draw

    @property
    def kind(self) -> str:
        return kind_of(self.problem)

    @property
    def factor(self) -> float:
        return self.paired.value if self.paired else self.quotient

    @property
    def interval(self) -> list[float]:
        return [self.paired.low, self.paired.high] if self.paired else []

    @property
    def outcome(self) -> str:
        return _outcome(self.paired)


def page(results: Results) -> Page:
    sections, files = [], {}
    for machine in results.machines:
        table = scores(results, machine)
        if not table.empty:
            csv = f"accuracy-{slug(machine)}.csv"
            counted = table.assign(
                draws=table["draws"].map(len), kind=table["problem"].map(kind_of)
            )
            files[csv] = to_csv(counted)
            rows = counted.to_dict("records")
            rivals = table[table["method"] != "oracle"]
            sections.append(
                {
                    "machine": machine,
                    "csv": csv,
                    "rows": rows,
                    "versus": _against_the_default(table),
                    "kinds": {
                        kind: (own["problem"].unique(), own["method"].unique())
                        for kind, own in counted.groupby("kind")
                    },
                    "cells": {(row["problem"], row["method"]): row for row in rows},
                    "lowest": rivals.groupby("problem")["error"].min().to_dict(),
                    "verdicts": {verdict.problem: verdict for verdict in verdicts(table)},
                    "borrowed": sorted(set(table["measured_on"]) - {machine}),
                }
            )
    machines = [[s["machine"], {"rows": s["rows"], "versus": s["versus"]}] for s in sections]
    payload = {"machines": machines, "ours": DEFAULT_METHOD}
    files["data/accuracy.js"] = data_script("accuracy", payload)
    catalogues = {machine: catalogue.newest(results, machine) for machine in results.machines}
    drawn = {machine: runs[0].figure(machine) for machine, runs in catalogues.items() if runs}
    context = {"sections": sections, "catalogues": catalogues, "drawn": drawn}
    return Page("accuracy", "Accuracy", "accuracy.html", context, list(drawn.values()), files)


def scores(results: Results, machine: str) -> pd.DataFrame:
    """The newest error and fitting time of each method on each problem, ours first.

    A peer's error is the same on every machine, so one that this machine lacks is taken from
    another. Times never are. `draws` has the errors of each draw.
    """
    errors, times = _tracked(results, "error"), _tracked(results, "seconds")
    own, others = errors[errors["machine"] == machine], errors[errors["status"] == "measured"]
    if own.empty:
        return pd.DataFrame(columns=COLUMNS)
    peers = others[~others["method"].map(is_our_method).astype(bool)]
    peers = peers[peers["problem"].isin(own["problem"])].merge(own[["version"]].drop_duplicates())
    keys = ["problem", "method"]
    table = pd.concat([own, peers]).drop_duplicates(keys)
    seconds = times[times["machine"] == machine].drop_duplicates(keys)[[*keys, "value"]]
    table = table.merge(seconds.rename(columns={"value": "seconds"}), on=keys, how="left")
    table = table.rename(columns={"value": "error", "machine": "measured_on"})
    is_shown = [not is_off_its_ground(row.method, row.problem) for row in table.itertuples()]
    table = table.loc[is_shown]
    draws = [
        results.runs[row.run].draws.get((("method", row.method), ("problem", row.problem)), [])
        for row in table.itertuples()
    ]
    table = table.assign(draws=pd.Series(draws, table.index, dtype=object))[COLUMNS]
    rank = table["method"].map(lambda name: (name != DEFAULT_METHOD) + (not is_our_method(name)))
    return table.loc[rank.sort_values(kind="stable").index].reset_index(drop=True)


def verdicts(table: pd.DataFrame) -> list[Verdict]:
    """Our default, or else our first method, against the best peer that does not know the truth."""
    measured = table[table["error"] > 0]
    ours = [name for name in measured["method"] if is_our_method(name)]
    if not ours:
        return []
    method, peers = ours[0], measured[~measured["method"].isin([*ours, "oracle"])]
    best = peers.sort_values("error").drop_duplicates("problem")
    pairs = measured[measured["method"] == method].merge(best, on="problem", suffixes=("", "_peer"))
    return [
        Verdict(
            row.problem,
            method,
            row.method_peer,
            row.error / row.error_peer,
            _paired(row.draws, row.draws_peer, row.problem),
        )
        for row in pairs.itertuples()
    ]


def _paired(errors: list[float], others: list[float], problem: str) -> Ratio | None:
    """Every method sees the same draws in the same order."""
    logs = [math.log(own / other) for own, other in zip(errors, others, strict=False)]
    overlap = 0.0 if kind_of(problem) == SYNTHETIC else suites.FOLD_OVERLAP
    return Ratio.of_pairs(logs, overlap) if logs else None


def _outcome(ratio: Ratio | None) -> str:
    return OUTCOMES.get(tolerance(TEST_ERROR).judge(ratio), "level") if ratio else "no interval"


def kind_of(problem: str) -> str:
    if problem in suites.CLASS_PROBLEMS:
        return "real data for classification"
    return "real data" if problem in suites.REAL_PROBLEMS else SYNTHETIC


def _against_the_default(table: pd.DataFrame) -> list[dict[str, object]]:
    """Each method's error over ours, on the problems of each kind and on each alone."""
    measured = table[table["error"] > 0]
    ours = measured[measured["method"] == DEFAULT_METHOD].set_index("problem")["draws"]
    ratios: dict[tuple[str, str], list[Ratio | None]] = {}
    for row in measured[measured["method"] != DEFAULT_METHOD].itertuples():
        paired = _paired(row.draws, ours.get(row.problem, []), row.problem)
        for choice in (kind_of(row.problem), row.problem):
            ratios.setdefault((choice, row.method), []).append(paired)
    entries = []
    for (choice, method), own in ratios.items():
        mean = Ratio.product([r for r in own if r], power=1 / len(own)) if all(own) else None
        entry: dict[str, object] = {"choice": choice, "method": method, "outcome": _outcome(mean)}
        entries.append(entry | (asdict(mean) if mean else {}))
    return entries


def _tracked(results: Results, quantity: str) -> pd.DataFrame:
    """The newest rows first, and within a run in the suite's own order."""
    latest = results.latest
    rows = latest[latest["benchmark"].str.fullmatch(rf"accuracy\..*track_{quantity}")]
    rows = with_parameters(rows.sort_values("run", ascending=False, kind="stable"))
    wanted = ["machine", "run", "commit", "version", "problem", "method", "value", "status"]
    return rows.reindex(columns=wanted).dropna(subset=["problem", "method"]).astype({"method": str})
