"""Each history's paired ratios, as the harness joins them."""

from collections import defaultdict

from multiridge.benchmarks.harness.store.chain import Chain
from multiridge.benchmarks.harness.store.saved import Link

from ..stored import Case, case_of
from ..table import Results

Series = tuple[str, str, Case]  # machine, benchmark and case


def chains(results: Results) -> dict[Series, Chain]:
    links: dict[Series, list[tuple[str, Link]]] = defaultdict(list)
    for run in results.runs:
        for link in run.links if run.on_line else ():
            if benchmark := results.benchmarks.get(link.benchmark):
                series = run.machine, link.benchmark, case_of(benchmark, link.case)
                links[series].append((run.commit, link))
    return {
        series: Chain(results.timeline, results.benchmarks[series[1]].tolerance, own)
        for series, own in links.items()
    }
