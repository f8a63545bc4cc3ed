"""The Accuracy page: a ranking by test error and by time, and each problem's own figures."""

import math
from dataclasses import dataclass
from statistics import geometric_mean

import pandas as pd

from multiridge.benchmarks.harness.profiles import is_off_its_ground, is_our_method

from ...output import to_csv
from .. import suites
from ..render import Page, data_script, slug
from ..table import Results, with_parameters
from . import draws

TIE = 1.02  # a smaller gap is level, however sure it is
DEFAULT_METHOD = "multiridge"
COLUMNS = ["problem", "method", "error", "status", "seconds", "commit", "measured_on", "draws"]


@dataclass(frozen=True)
class Verdict:
    """One of our methods against the best peer on a problem, picked with hindsight."""

    problem: str
    method: str
    peer: str
    factor: float  # our error over the peer's
    margin: float | None  # of its logarithm; None without the errors of each draw

    @property
    def interval(self) -> list[float]:
        return (
            []
            if self.margin is None
            else [self.factor * math.exp(s * self.margin) for s in (-1, 1)]
        )

    @property
    def outcome(self) -> str:
        if self.margin is None:
            return "no interval"
        if abs(math.log(self.factor)) <= max(self.margin, math.log(TIE)):
            return "level"
        return "behind" if self.factor > 1 else "ahead"


def page(results: Results) -> Page:
    sections, files = [], {}
    for machine in results.machines:
        table = scores(results, machine)
        if not table.empty:
            csv = f"accuracy-{slug(machine)}.csv"
            counted = table.assign(draws=table["draws"].map(len))
            files[csv] = to_csv(counted)
            rows = counted.assign(
                versus=_against_the_default(table),
                isReal=table["problem"].isin(suites.REAL_PROBLEMS),
            ).to_dict("records")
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
    machines = [[section["machine"], section["rows"]] for section in sections]
    payload = {"machines": machines, "ours": DEFAULT_METHOD, "tie": TIE}
    files["data/accuracy.js"] = data_script("accuracy", payload)
    return Page("accuracy", "Accuracy", "accuracy.html", {"sections": sections}, files=files)


def scores(results: Results, machine: str) -> pd.DataFrame:
    """The newest error and fitting time of each method on each problem, ours first.

    A peer's error is the same on every machine, so one that this machine lacks is taken from
    another. Times never are. `draws` has the errors of the draws that all methods share.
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
    table = table.rename(columns={"value": "error", "machine": "measured_on"})
    is_shown = [not is_off_its_ground(row.method, row.problem) for row in table.itertuples()]
    table = _with_draws(table.loc[is_shown], results)[COLUMNS]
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
        Verdict(
            row.problem,
            method,
            row.method_peer,
            row.error / row.error_peer,
            draws.paired(row.draws, row.draws_peer, row.problem).margin if row.draws else None,
        )
        for row in pairs.itertuples()
    ]


def _with_draws(table: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Where every method has its draws, the error is their geometric mean, as the ratios are."""
    stored = draws.newest(results)
    shared: dict[int, list[float]] = {}
    for _, rows in table[table["status"] == "measured"].groupby("problem"):
        errors = {}
        for row in rows.itertuples():
            run, own = stored.get((row.measured_on, row.method, row.problem), (0, []))
            errors[row.Index] = [] if is_our_method(row.method) and run < row.run else own
        count = min(map(len, errors.values()))
        shared |= {index: own[:count] for index, own in errors.items()}
    lists = [shared.get(index, []) for index in table.index]
    means = [
        geometric_mean(own) if own else e for own, e in zip(lists, table["error"], strict=True)
    ]
    return table.assign(error=means, draws=pd.Series(lists, table.index, dtype=object))


def _against_the_default(table: pd.DataFrame) -> list[draws.Paired | None]:
    ours = table[table["method"] == DEFAULT_METHOD].set_index("problem")["draws"]
    return [
        draws.paired(ours[row.problem], row.draws, row.problem)
        if row.draws and ours.get(row.problem)
        else None
        for row in table.itertuples()
    ]


def _tracked(results: Results, quantity: str) -> pd.DataFrame:
    """The newest rows first, and within a run in the suite's own order."""
    latest = results.latest
    rows = latest[latest["benchmark"].str.fullmatch(rf"accuracy\..*track_{quantity}")]
    rows = with_parameters(rows.sort_values("run", ascending=False, kind="stable"))
    wanted = ["machine", "run", "commit", "version", "problem", "method", "value", "status"]
    return rows.reindex(columns=wanted).dropna(subset=["problem", "method"]).astype({"method": str})
