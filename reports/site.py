"""Builds the dashboard: stored results → one tidy table → figures and verdicts → pages."""

from pathlib import Path

from .dashboard import chain, steps, table
from .dashboard.pages import accuracy, changes, history, overview, scaling
from .dashboard.render import write_pages
from .output import check_writable
from .paper import page as claims


def build(results_dir: Path, out_dir: Path, checkout: Path | None = None) -> Path:
    """Write the site for any asv results folder, and return its `index.html`."""
    check_writable(out_dir)
    results = table.load(results_dir, checkout)
    chains = chain.chains(results)
    found = steps.all_steps(results, chains)
    grouped = changes.group(results, found)
    overviews = overview.pages(results, grouped)
    pages = [
        overviews[0],
        scaling.page(results),
        history.page(results, found, chains),
        changes.page(results, found, grouped),
        accuracy.page(results),
    ]
    if claims_page := claims.page():
        pages.append(claims_page)
    return write_pages(pages, out_dir, unlisted=overviews)
