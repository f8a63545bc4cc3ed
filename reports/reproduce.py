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

from multiridge.benchmarks.experiments import EXPERIMENTS, Experiment, Row

from . import cells

Grid = dict[str, list[Any]]

SECONDS_BETWEEN_TABLES = 10


def fill_table(name: str, out_dir: Path, grid: Grid, parts: Sequence[str], jobs: int) -> None:
    """Compute the missing cells of these parts. Other parts keep the rows that they have."""
    experiment = EXPERIMENTS[name]
    stored = cells.read_table(out_dir, name)
    if stored and stored[1]["grid"] != grid and set(stored[1]["parts"]) - set(parts):
        raise ValueError(
            f"{out_dir / name}.csv has rows from a run of another size, which this run would "
            f"not replace. Run every {experiment.part}, or choose another --out."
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


def _compute(compute: Callable[..., list[Row]], cell: Row) -> tuple[Row, list[Row]]:
    return cell, compute(**cell)


def _gather(
    name: str, out_dir: Path, grid: Grid, wanted: list[Row], journals: dict[str, cells.Journal]
) -> None:
    """Write the table: a part with a finished cell replaces all of its earlier rows."""
    experiment: Experiment = EXPERIMENTS[name]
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
