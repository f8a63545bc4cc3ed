"""A benchmark's small trend line in History's grid: one of its cases, in a few points."""

from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from ..stored import Case

MOST_POINTS = 60  # about one for every four pixels

Entry = float | str | None  # a value, "skipped" or "failed", or nothing for a case not run


class Chained(TypedDict):
    value: list[Entry]
    breaks: list[int]


class Line(TypedDict):
    case: Case
    value: list[Entry]
    blames: bool
    chain: NotRequired[Chained]


def trend(lines: list[Line], steps: pd.DataFrame, is_on_line: np.ndarray) -> dict[str, object]:
    """Of the case with the largest open regression, or else of our best recorded, slowest one."""
    regressed = steps["case"][steps["state"] == "open"].tolist()

    def interest(line: Line) -> tuple[bool, bool, int, float]:
        values = _measured(line["value"], is_on_line)
        is_ours = line["blames"] and bool(values)
        return is_ours, "chain" in line, len(values), values[-1] if values else 0.0

    chosen = [line for line in lines if line["case"] in regressed[:1]] or lines
    line = max(chosen, key=interest)
    values = _measured(line["value"], is_on_line)
    drawn, since = values, None
    if "chain" in line:  # levels compare only within a stretch
        levels = line["chain"]["value"]
        since = max(line["chain"]["breaks"], default=next(i for i, v in enumerate(levels) if v))
        drawn = _measured(levels[since:], is_on_line[since:])
    earlier = drawn[:-1]  # the newest keeps a point of its own, so that a new step shows
    stretches = np.array_split(earlier, min(len(earlier), MOST_POINTS)) if earlier else []
    return {
        "case": line["case"],
        "newest": values[-1] if values else None,
        "trend": [float(np.median(stretch)) for stretch in stretches] + drawn[-1:],
        "isChained": "chain" in line,
        "since": since,
        "overall": drawn[-1] / drawn[0] if "chain" in line and len(drawn) > 1 else None,
        "open": len(regressed),
        "failed": sum(_has_failed(line["value"], is_on_line) for line in lines),
        "words": sorted({value for line in lines for _, value in line["case"]}),
    }


def _has_failed(entries: Sequence[Entry], is_on_line: np.ndarray) -> bool:
    newest_first = (entries[at] for at in np.flatnonzero(is_on_line)[::-1])
    return next((entry for entry in newest_first if entry is not None), None) == "failed"


def _measured(entries: Sequence[Entry], is_on_line: np.ndarray) -> list[float]:
    pairs = zip(entries, is_on_line.tolist(), strict=True)
    return [entry for entry, is_shown in pairs if is_shown and isinstance(entry, float)]
