"""The gate's report, and its Markdown. All of it is escaped, since JSON may come from a fork."""

import math
from typing import TypedDict

from multiridge.benchmarks.harness.verdict import tolerance

from .output import markdown_code, markdown_text

BLOCKING = ("failed", "lost", "regression")
MOST_PROFILES = 5


class Side(TypedDict):
    commit: str
    label: str
    subject: str


class Library(TypedDict):
    """One whose version differs between the two sides."""

    name: str
    base: str
    head: str


class GrownFunction(TypedDict):
    function: str
    file: str
    before: float
    after: float


class CaseReport(TypedDict):
    name: str
    unit: str
    verdict: str
    base: float | None
    head: float | None
    ratio: float | None
    low: float | None
    high: float | None
    pairs: int
    reason: str
    growth: list[GrownFunction]


class Report(TypedDict):
    format: int
    passed: bool
    summary: str
    base: Side
    head: Side
    libraries: list[Library]
    cases: list[CaseReport]


def to_markdown(report: Report) -> str:
    cases, base, head = report["cases"], report["base"], report["head"]
    parts = [
        [f"**{'Passed' if report['passed'] else 'Failed'}.** {markdown_text(report['summary'])}"],
        [
            "- Base: " + markdown_text(f"{base['label']}, {base['subject']}"),
            "- Head: " + markdown_text(f"{head['label']}, {head['subject']}"),
            *(
                "- " + markdown_text(f"{each['name']}: {each['base']} to {each['head']}")
                for each in report.get("libraries", [])  # an earlier release's report has none
            ),
        ],
        *[_profile(case) for case in cases if case["growth"]][:MOST_PROFILES],
        [
            "| Benchmark | Base | Head | Head / base | Pairs | Verdict |",
            "|---|--:|--:|--:|--:|---|",
            *(f"| {' | '.join(_cells(case))} |" for case in cases),
        ],
    ]
    if lines := [_line_to_accept(case) for case in cases if case["verdict"] == "regression"]:
        parts += [["To accept a trade-off, add its line to `reports/accepted.txt`:"], lines]
    return "\n\n".join(map("\n".join, parts))


def _profile(case: CaseReport) -> list[str]:
    lines = [f"What grew most in {markdown_text(case['name'])}, under the profiler:", ""]
    for rank, grown in enumerate(case["growth"], 1):
        before, after = (_quantity(s, "seconds") for s in (grown["before"], grown["after"]))
        function, file = markdown_code(grown["function"]), markdown_code(grown["file"])
        lines.append(f"{rank}. {function} in {file}: {before} to {after}")
    return lines


def _line_to_accept(case: CaseReport) -> str:
    worst = max(case["high"] or 1, 1 / (case["low"] or 1))  # for some values, a fall is the loss
    size = math.ceil(100 * worst) / 100
    return "- " + markdown_code(f"{case['name']} {size:.2f}x REASON")


def _cells(case: CaseReport) -> list[str]:
    verdict = markdown_text(": ".join(filter(None, [case["verdict"], case["reason"]])))
    return [
        markdown_text(case["name"]),
        _quantity(case["base"], case["unit"]),
        _quantity(case["head"], case["unit"]),
        _in_words(case) or _ratio(case["ratio"], case["low"], case["high"]),
        f"{case['pairs']:d}",
        f"**{verdict}**" if case["verdict"] in BLOCKING else verdict,
    ]


def _in_words(case: CaseReport) -> str:
    if case["base"] is None or case["head"] is None or case["base"] == case["head"]:
        return ""
    return tolerance(case["unit"]).without_factor(case["base"], case["head"])


def _ratio(ratio: float | None, low: float | None, high: float | None) -> str:
    if ratio is None or low is None or high is None:
        return ""
    return f"{ratio:.3f}" + f" ({low:.2f} to {high:.2f})" * (low < high)


def _quantity(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "seconds":
        return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
    if unit == "bytes":
        return f"{value / 2**20:.1f} MiB"
    return f"{value:,.0f}" if unit == "instructions" else f"{value:.3g}"
