"""The gate's comparisons, as Markdown."""

import statistics

from multiridge.benchmarks.harness.cores import Core
from multiridge.benchmarks.harness.gate import Comparison

from .output import markdown_text


def to_markdown(base: Core, head: Core, comparisons: list[Comparison]) -> str:
    blocking = sum(comparison.blocks for comparison in comparisons)
    ranked = sorted(comparisons, key=lambda c: (not c.blocks, c.verdict == "unchanged"))
    lines = [
        f"- Base: {base.label}, {markdown_text(base.subject)}",
        f"- Head: {head.label}, {markdown_text(head.subject)}",
        "",
        "| Benchmark | Base | Head | Head / base | Pairs | Verdict |",
        "|---|--:|--:|--:|--:|---|",
        *(f"| {' | '.join(_cells(comparison))} |" for comparison in ranked),
        "",
        f"{blocking} of {len(comparisons)} cases got worse or failed."
        if blocking
        else f"No regression in {sum(c.is_complete for c in comparisons)} cases.",
    ]
    return "\n".join(lines)


def _cells(comparison: Comparison) -> list[str]:
    unit, verdict = comparison.job.benchmark["unit"], comparison.verdict
    return [
        markdown_text(comparison.job.name),
        _quantity(comparison.values(0), unit),
        _quantity(comparison.values(1), unit),
        f"{statistics.median(comparison.ratios):.2f}" if comparison.is_complete else "",
        str(len(comparison.pairs)),
        f"**{verdict}**" if comparison.blocks else verdict,
    ]


def _quantity(values: list[float], unit: str) -> str:
    if not values:
        return ""
    value = statistics.median(values)
    if unit == "seconds":
        return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
    return f"{value / 2**20:.1f} MiB" if unit == "bytes" else f"{value:.3g}"
