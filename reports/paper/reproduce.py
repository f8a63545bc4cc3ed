"""Running one of the paper's experiments so that it can be stopped and resumed."""

import itertools
import random
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from ..dashboard.render import write_pages
from ..output import check_writable
from . import cells
from .experiments import EXPERIMENTS, Row
from .page import page as claims_page

Grid = dict[str, list[Any]]

SECONDS_BETWEEN_TABLES = 10


def reproduce(
    name: str, out_dir: Path, quick: bool = False, only: Sequence[str] = (), jobs: int = -1
) -> Path:
    """Run an experiment, or the parts of it named in `only`, and return the page of claims."""
    if name not in EXPERIMENTS:
        raise ValueError(f"There is no experiment {name!r}. Choose from {', '.join(EXPERIMENTS)}.")
    if jobs < 1 and jobs != -1:
        raise ValueError(f"--jobs must be 1 or more, or -1 for every core, not {jobs}.")
    experiment, out_dir = EXPERIMENTS[name], Path(out_dir)
    parts = [part for part in experiment.parts if not experiment.is_timing or _has_device(part)]
    if unknown := [part for part in only if part not in parts]:
        raise ValueError(
            f"--only {unknown[0]}: {name} has no such {experiment.part} here. "
            f"Choose from {', '.join(parts)}."
        )
    # Find any obstacle now, and not after hours.
    check_writable(out_dir, ["index.html", "claims.md"])
    for other in EXPERIMENTS:
        cells.read_table(out_dir, other)

    grid = experiment.quick_grid if quick else experiment.grid
    fill_table(name, out_dir, grid, [part for part in parts if part in only or not only], jobs)
    page = claims_page(out_dir)
    assert page is not None  # the table was just written
    return write_pages([page], out_dir)


def fill_table(name: str, out_dir: Path, grid: Grid, parts: Sequence[str], jobs: int) -> None:
    """Compute the missing cells of these parts. Other parts keep the rows that they have."""
    experiment = EXPERIMENTS[name]
    stored = cells.read_table(out_dir, name)
    if stored and stored[1]["grid"] != grid and set(stored[1]["parts"]) - set(parts):
        raise ValueError(
            f"{out_dir / name}.csv has rows from a run of another size, which this run would "
            f"not replace. Run every {experiment.part}, or choose another --out."
        )
    if stored and any(len(grid[axis]) < len(stored[1]["grid"].get(axis, ())) for axis in grid):
        raise ValueError(
            f"{out_dir / name}.csv is from a larger run, which this one would replace. "
            "Choose another --out."
        )
    journals = {
        part: cells.Journal(
            out_dir / "cells" / name, part, cells.conditions(part, experiment.is_timing)
        )
        for part in parts
    }
    wanted = [
        {experiment.part: part} | dict(zip(grid, values, strict=True))
        for part in parts
        for values in itertools.product(*grid.values())
    ]
    missing = [cell for cell in wanted if not journals[cell[experiment.part]].get(cell)]
    # Mixing cheap and dear cells makes the time left a fair estimate. Finishing one repetition
    # before the next makes a partial table cover the whole range.
    random.Random(0).shuffle(missing)
    missing.sort(key=lambda cell: cell[next(iter(grid))])

    commit, saved = cells.current_commit(), time.monotonic()
    parallel = Parallel(
        1 if experiment.is_timing else jobs, return_as="generator_unordered", batch_size=1
    )
    finished = parallel(delayed(_compute)(experiment.cell, cell) for cell in missing)
    done = len(wanted) - len(missing)
    try:
        for cell, rows in tqdm(finished, name, len(wanted), initial=done, unit="cell", smoothing=0):
            journals[cell[experiment.part]].add(cell, rows, commit)
            if time.monotonic() - saved > SECONDS_BETWEEN_TABLES:
                _gather(name, out_dir, grid, wanted, journals)
                saved = time.monotonic()
    finally:
        _gather(name, out_dir, grid, wanted, journals)


def _has_device(device: str) -> bool:
    import torch

    return bool(getattr(torch, device).is_available())


def _compute(compute: Callable[..., list[Row]], cell: Row) -> tuple[Row, list[Row]]:
    return cell, compute(**cell)


def _gather(
    name: str, out_dir: Path, grid: Grid, wanted: list[Row], journals: dict[str, cells.Journal]
) -> None:
    """Write the table: a part with a finished cell replaces all of its earlier rows."""
    experiment = EXPERIMENTS[name]
    rows, commits = [], dict[str, set[str]]()
    for cell in wanted:
        part = cell[experiment.part]
        if record := journals[part].get(cell):
            rows += [cell | row for row in record["rows"]]
            commits.setdefault(part, set()).add(record["commit"])
    if not rows:
        return
    table = pd.DataFrame(rows)[list(experiment.columns)]
    parts = {
        part: {"commits": sorted(commits[part])} | journals[part].conditions for part in commits
    }
    stored = cells.read_table(out_dir, name)
    if stored and stored[1]["grid"] == grid:
        table = pd.concat([stored[0][~stored[0][experiment.part].isin(parts)], table])
        parts = stored[1]["parts"] | parts
    table = table.sort_values(experiment.part, kind="stable")
    cells.write_table(out_dir, name, table, {"grid": grid, "parts": dict(sorted(parts.items()))})
