"""Which runs belong to one history: those of one machine, environment and branch."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace

from multiridge.benchmarks.harness.store.runs import Run

SAME_MEMORY = 0.1  # the kernel keeps a varying share, and 16 GB may mean 16 GiB
MEMORY = re.compile(r"(\d+(?:\.\d+)?)\s*([kmgt]?)i?b?", re.IGNORECASE)
BYTES_IN = {"k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def separate(runs: list[Run]) -> list[Run]:
    """Give each environment of an asv matrix its own history, as if it were a machine.

    A machine's memory is given as it was first, for as long as it stays about the same.
    """
    entries = {(run.machine, run.commit, run.matrix_entry) for run in runs if run.matrix_entry}
    counts = Counter(entry[:2] for entry in entries)
    with_matrix = {machine for (machine, _), count in counts.items() if count > 1}
    seen: dict[str, dict[str, float]] = defaultdict(dict)
    for run in runs:
        if size := bytes_of(text := run.environment.get("ram", "")):
            sizes = seen[run.machine]
            alike = (t for t in sizes if math.isclose(sizes[t], size, rel_tol=SAME_MEMORY))
            run.environment["ram"] = first = next(alike, text)
            sizes.setdefault(first, size)
    return [
        replace(run, machine=f"{run.machine} ({run.matrix_entry})")
        if run.matrix_entry and run.machine in with_matrix
        else run
        for run in runs
    ]


def bytes_of(memory: str) -> float:
    """0 if it is no size. asv stored bare kilobytes and later bytes, and people type gigabytes."""
    parts = MEMORY.fullmatch(memory.strip())
    if not parts:
        return 0.0
    number, prefix = float(parts[1]), parts[2].lower()
    if not prefix and number < BYTES_IN["g"]:
        prefix = "g" if number <= BYTES_IN["k"] else "k"
    return number * BYTES_IN.get(prefix, 1)
