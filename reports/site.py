"""Builds the dashboard: stored results → one table → one level for each case and commit → pages."""

from collections.abc import Sequence
from pathlib import Path

from .dashboard import home, project, table
from .dashboard.moves import paired, regressions, steps
from .dashboard.moves.index import Indices
from .dashboard.pages import accuracy, changes, compare, history, overview, scaling
from .dashboard.render import write_pages
from .output import check_writable
from .paper import page as claims


def build(
    results_dir: Path, out_dir: Path, checkout: Path | None = None, others: Sequence[Path] = ()
) -> Path:
    """Write the site for what asv or pytest-benchmark has saved, and return its `index.html`."""
    check_writable(out_dir)
    source = home.results_in(Path(results_dir))
    results = table.load(source, checkout, others)
    levels = paired.fit(results)
    found = steps.all_steps(results, levels)
    idle = regressions.review(results, found, regressions.trade_offs(checkout, results))
    grouped = changes.group(results, found)
    indices = {machine: Indices(results, levels, machine) for machine in results.machines}
    overviews = overview.pages(results, grouped, indices)
    pages = [
        overviews[0],
        scaling.page(results),
        history.page(results, found, levels),
        changes.page(results, grouped, idle),
        compare.page(results),
        *([accuracy.page(results), claims.page()] if results.is_ours else []),
    ]
    owner = project.identify(results)
    return write_pages(list(filter(None, pages)), out_dir, overviews, owner)
