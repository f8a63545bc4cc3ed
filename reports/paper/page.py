"""The page of claims: what the paper says, what we measured, and whether the two agree."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..dashboard.figures import Figure
from ..dashboard.render import Page
from ..output import markdown_text
from . import cells, claims, figures, published
from .claims import Claim, Estimate
from .experiments import EXPERIMENTS

TABLES = Path(__file__).parent

TITLES = {
    "features": "Example 1: accuracy as the number of features grows",
    "gradients": "Example 2: the analytic gradient against autograd",
    "lpv": "Example 3: identifying a parameter-varying system",
}
READING = (
    "Brackets hold a 95% interval for the median, which takes six draws or more. A claim holds, "
    "or does not, only if the whole interval says so. A published R² counts as reached within "
    f"{claims.R2_TOLERANCE}. Methods are compared draw by draw. “Multi-ridge” is the "
    "paper's hand-tuned recipe (multiridge-paper); “our default” is MultiRidgeCV() (multiridge)."
)


@dataclass(frozen=True)
class Section:
    """One experiment's part of the page."""

    name: str
    title: str
    notes: list[str]
    claims: list[Claim]
    figures: list[Figure]
    medians: pd.DataFrame | None = None
    origin: pd.DataFrame | None = None
    codes: Collection[str | None] = ()  # digests of the code that made its rows


def page(tables_dir: Path = TABLES) -> Page | None:
    """The page for the tables in a folder, or None if it has none."""
    sections = [_section(tables_dir, name) for name in TITLES]
    if all(section.origin is None for section in sections):
        return None
    verdicts = Counter(
        claim.verdict
        for section in sections
        for claim in section.claims
        if claim.paper != claims.OURS
    )
    code = cells.conditions("gradients", is_timing=True)["code"]
    return Page(
        name="claims",
        title="Paper",
        template="claims.html",
        context={"sections": sections, "verdicts": verdicts, "reading": READING, "code": code},
        figures=[figure for section in sections for figure in section.figures],
        files={"claims.md": _markdown(sections)},
    )


def _section(tables_dir: Path, name: str) -> Section:
    stored = cells.read_table(tables_dir, name)
    if stored is None:
        note = f"Not measured yet. Run: multiridge reproduce {name}"
        return Section(name, TITLES[name], [note], [], [])
    table, origin = stored
    return Section(
        name,
        TITLES[name],
        _notes(name, table, origin["grid"]),
        list(getattr(claims, name)(table)),
        list(getattr(figures, name)(table)),
        _medians(name, table),
        _origin(origin["parts"]),
        {made.get("code") for made in origin["parts"].values()},
    )


def _notes(name: str, table: pd.DataFrame, grid: dict[str, list[object]]) -> list[str]:
    experiment = EXPERIMENTS[name]
    notes = []
    if grid != experiment.grid:
        notes.append("This run is smaller than the paper's, so it is only a first look.")
    size = math.prod(map(len, grid.values()))
    done = table.drop_duplicates([experiment.part, *table.columns.intersection(list(grid))])
    counts = done[experiment.part].value_counts()
    if experiment.part == "method":
        counts = counts.reindex(experiment.parts, fill_value=0)
    elif set(counts.index) == {"cpu"}:
        notes.append("The paper timed a GPU. These times are from a CPU; no GPU was measured.")
    if name == "gradients":
        notes.append(
            "Autograd through the same form as ours is a baseline for time only: on wide data, "
            "tiny penalties spoil its gradient. The last figure shows by how much."
        )
    if short := [f"{part} {count:,}" for part, count in counts.items() if count < size]:
        notes.append(f"Incomplete. Cells finished, of {size:,} each: {', '.join(short)}.")
    return notes


def _medians(name: str, table: pd.DataFrame) -> pd.DataFrame | None:
    """Each method's R² with its interval, and the paper's where it gives one."""
    if name == "gradients":
        return None
    by_size = name == "features"
    texts: dict[int | str, dict[str, str]] = {}
    for (case, method), r2 in table.groupby(["n_features" if by_size else "protocol", "method"]).r2:
        theirs = (
            published.FEATURES.get(method, {}).get(case) if by_size else published.LPV.get(method)
        )
        text = Estimate.of(r2).text() + (f" (published: {theirs:g})" if theirs else "")
        texts.setdefault(case, {})[method] = text
    medians = pd.DataFrame(texts).fillna("–")
    if by_size:
        return medians.T.reset_index(names="D")
    return medians.reset_index(names="method")


def _origin(parts: dict[str, dict[str, Any]]) -> pd.DataFrame:
    rows = [
        {
            "rows": part,
            "commit": ", ".join(commit[:8] + commit[40:] for commit in made["commits"]),
            "machine": made["machine"],
            "libraries": ", ".join(f"{name} {v}" for name, v in made["versions"].items())
            + (f", {made['path']} path" if "path" in made else ""),
        }
        for part, made in parts.items()
    ]
    shared = pd.DataFrame(rows).groupby(["commit", "machine", "libraries"], sort=False)
    return shared.rows.agg(", ".join).reset_index()[list(rows[0])]


def _markdown(sections: list[Section]) -> str:
    """The same page, for readers of the repository."""
    blocks = ["# The paper's claims", "Written by `multiridge reproduce`.", READING]
    for section in sections:
        blocks += [f"## {section.title}", *map(markdown_text, section.notes)]
        if section.claims:
            blocks.append(_markdown_table(pd.DataFrame(section.claims)))
        blocks += [
            f"**{markdown_text(f.title)}.** {f.caption}\n\n"
            f"![{markdown_text(f.title)}](figures/{f.name}.svg)"
            for f in section.figures
        ]
        for heading, table in [("Median test R²", section.medians), ("Made by", section.origin)]:
            if table is not None:
                blocks += [f"### {heading}", _markdown_table(table)]
    return "\n\n".join(blocks) + "\n"


def _markdown_table(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(markdown_text(str(c)) for c in row)} |" for row in rows)
