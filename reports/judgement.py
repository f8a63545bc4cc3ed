"""The gate's outcome as plain data, from which its JSON and its Markdown are both written."""

import math
from collections import Counter
from dataclasses import astuple

from multiridge.benchmarks.harness.comparison import BASE, HEAD, Comparison
from multiridge.benchmarks.harness.cores import Core
from multiridge.benchmarks.harness.store.accepted import TradeOff, covers
from multiridge.benchmarks.harness.workers.conditions import Conditions

from .verdicts import BLOCKING, CaseReport, Library, Report, Side

FORMAT = 1
ORDER = [*BLOCKING, "accepted", "inconclusive", "improvement", "new", "skipped", "unchanged"]


def judge(
    base: Core,
    head: Core,
    comparisons: list[Comparison],
    lines: list[TradeOff],
    conditions: list[Conditions],
) -> Report:
    """`lines` are the trade-offs that the head adds, and `conditions` those of each side."""
    cases = [_case(comparison, lines) for comparison in comparisons]
    cases.sort(key=lambda case: (ORDER.index(case["verdict"]), -_size(case)))
    counts = Counter(case["verdict"] for case in cases)
    compared = sum(comparison.is_complete for comparison in comparisons)
    blocking = sum(counts[verdict] for verdict in BLOCKING)
    summary = f"No regression in {_cases(compared)}" if compared else "Nothing was compared"
    if blocking:
        summary = f"{blocking} of {_cases(len(cases) - counts['skipped'])} got worse or failed"
    remarks = {
        f", but for {counts['accepted']} accepted": counts["accepted"] and not blocking,
        f"; {counts['improvement']} improved": counts["improvement"],
        f"; {counts['inconclusive']} inconclusive": counts["inconclusive"],
        "; the machine was busy": any(comparison.was_busy for comparison in comparisons),
        "; a kernel was not built, so the general path ran": any(c.is_fallback for c in conditions),
    }
    summary += "".join(remark for remark, applies in remarks.items() if applies)
    return {
        "format": FORMAT,
        "passed": bool(compared) and not blocking,
        "summary": f"{summary}.",
        "base": _side(base),
        "head": _side(head),
        "libraries": _differences(*(side.versions for side in conditions)),
        "cases": cases,
    }


def _differences(base: dict[str, str], head: dict[str, str]) -> list[Library]:
    return [
        {"name": name, "base": base.get(name, "none"), "head": head.get(name, "none")}
        for name in base | head
        if base.get(name) != head.get(name)
    ]


def _cases(count: int) -> str:
    return f"{count} case{'s' * (count != 1)}"


def _side(core: Core) -> Side:
    return {"commit": core.commit, "label": core.label, "subject": core.subject}


def _case(comparison: Comparison, lines: list[TradeOff]) -> CaseReport:
    job, verdict = comparison.job, comparison.verdict
    own = [line for line in lines if line.names(job.benchmark["name"], job.values)]
    if verdict == "regression" and covers(own, comparison.ratio.value, job.tolerance):
        verdict = "accepted"
    ratio, low, high = astuple(comparison.ratio) if comparison.is_complete else (None, None, None)
    return {
        "name": job.name,
        "unit": job.unit,
        "verdict": verdict,
        "base": comparison.value(BASE),
        "head": comparison.value(HEAD),
        "ratio": ratio,
        "low": low,
        "high": high,
        "pairs": len(comparison.draws or comparison.pairs),
        "reason": "; ".join(line.reason for line in own) if verdict == "accepted" else "",
        "growth": [
            {"function": function, "file": file, "before": before, "after": after}
            for function, file, before, after in comparison.growth
        ],
    }


def _size(case: CaseReport) -> float:
    """Unchanged cases keep the suites' order."""
    return abs(math.log(case["ratio"] or 1)) * (case["verdict"] != "unchanged")
