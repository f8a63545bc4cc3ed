"""The gate's comparisons, as Markdown."""

import statistics

from multiridge.benchmarks.harness.comparison import BASE, HEAD, Comparison
from multiridge.benchmarks.harness.cores import Core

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
    unit, verdict = comparison.job.unit, comparison.verdict
    return [
        markdown_text(comparison.job.name),
        _quantity(comparison.values(BASE), unit),
        _quantity(comparison.values(HEAD), unit),
        _ratio(comparison) if comparison.is_complete else "",
        str(len(comparison.pairs)),
        f"**{verdict}**" if comparison.blocks else verdict,
    ]


def _ratio(comparison: Comparison) -> str:
    low, high = comparison.interval
    return f"{comparison.ratio:.3f}" + f" ({low:.2f} to {high:.2f})" * (low < high)


def _quantity(values: list[float], unit: str) -> str:
    if not values:
        return ""
    value = statistics.median(values)
    if unit == "seconds":
        return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
    if unit == "bytes":
        return f"{value / 2**20:.1f} MiB"
    return f"{value:,.0f}" if unit == "instructions" else f"{value:.3g}"
