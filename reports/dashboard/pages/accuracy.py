"""The Accuracy page: our test error beside the peers', and what each paid for it in time."""

from dataclasses import dataclass

import pandas as pd

from multiridge.benchmarks.harness.profiles import is_our_method

from ...output import to_csv
from ..render import Page, data_script, slug
from ..table import Results, with_parameters

TIE = 1.02
DEFAULT_METHOD = "multiridge"
COLUMNS = ["problem", "method", "error", "status", "seconds", "commit", "measured_on"]


@dataclass(frozen=True)
class Verdict:
    """One of our methods against the best peer on a problem, picked with hindsight."""

    problem: str
    method: str
    peer: str
    factor: float  # our error over the peer's

    @property
    def outcome(self) -> str:
        return "behind" if self.factor > TIE else "ahead" if self.factor < 1 / TIE else "level"


def page(results: Results) -> Page:
    sections, files = [], {}
    for machine in results.machines:
        table = scores(results, machine)
        if not table.empty:
            csv = f"accuracy-{slug(machine)}.csv"
            files[csv] = to_csv(table)
            rows = table.to_dict("records")
            rivals = table[table["method"] != "oracle"]
            sections.append(
                {
                    "machine": machine,
                    "csv": csv,
                    "rows": rows,
                    "methods": list(table["method"].unique()),
                    "problems": list(table["problem"].unique()),
                    "cells": {(row["problem"], row["method"]): row for row in rows},
                    "lowest": rivals.groupby("problem")["error"].min().to_dict(),
                    "verdicts": {verdict.problem: verdict for verdict in verdicts(table)},
                    "borrowed": sorted(set(table["measured_on"]) - {machine}),
                }
            )
    payload = [[section["machine"], section["rows"]] for section in sections]
    files["data/accuracy.js"] = data_script("accuracy", payload)
    return Page("accuracy", "Accuracy", "accuracy.html", {"sections": sections}, files=files)


def scores(results: Results, machine: str) -> pd.DataFrame:
    """The newest error and fitting time of each method on each problem, ours first.

    A peer's error is the same on every machine, so one that this machine lacks is taken from
    another. Times never are.
    """
    errors, times = _tracked(results, "error"), _tracked(results, "seconds")
    is_own = errors["machine"] == machine
    if not is_own.any():
        return pd.DataFrame(columns=COLUMNS)
    own, others = errors[is_own], errors[~is_own & (errors["status"] == "measured")]
    peers = others[~others["method"].map(is_our_method).astype(bool)]
    peers = peers[peers["problem"].isin(own["problem"])].merge(own[["version"]].drop_duplicates())
    keys = ["problem", "method"]
    table = pd.concat([own, peers]).drop_duplicates(keys)
    seconds = times[times["machine"] == machine].drop_duplicates(keys)[[*keys, "value"]]
    table = table.merge(seconds.rename(columns={"value": "seconds"}), on=keys, how="left")
    table = table.rename(columns={"value": "error", "machine": "measured_on"})[COLUMNS]
    rank = table["method"].map(lambda name: (name != DEFAULT_METHOD) + (not is_our_method(name)))
    return table.loc[rank.sort_values(kind="stable").index].reset_index(drop=True)


def verdicts(table: pd.DataFrame) -> list[Verdict]:
    """Our default, or else our first method, against the best peer that does not know the truth."""
    measured = table[table["error"] > 0]
    is_ours = measured["method"].map(is_our_method).astype(bool)
    if not is_ours.any():
        return []
    method = measured["method"][is_ours].iloc[0]
    peers = measured[~is_ours & (measured["method"] != "oracle")]
    best = peers.sort_values("error").drop_duplicates("problem")
    pairs = measured[measured["method"] == method].merge(best, on="problem", suffixes=("", "_peer"))
    return [
        Verdict(row.problem, method, row.method_peer, row.error / row.error_peer)
        for row in pairs.itertuples()
    ]


def _tracked(results: Results, quantity: str) -> pd.DataFrame:
    """The newest rows first, and within a run in the suite's own order."""
    latest = results.latest
    rows = latest[latest["benchmark"].str.fullmatch(rf"accuracy\..*track_{quantity}")]
    rows = with_parameters(rows.sort_values("run", ascending=False, kind="stable"))
    wanted = ["machine", "commit", "version", "problem", "method", "value", "status"]
    return rows.reindex(columns=wanted).dropna(subset=["problem", "method"]).astype({"method": str})
