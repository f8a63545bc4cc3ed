"""The house style for seaborn, and a finished figure with its numbers."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import matplotlib.figure
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from ..output import to_csv

# Okabe and Ito's colours, each with its own marker and dashes so that colour is never needed.
LOOKS: list[tuple[str, str, tuple[float, ...] | str]] = [
    ("#0072b2", "o", ""),
    ("#d55e00", "s", (4, 2)),
    ("#009e73", "^", (1, 1.5)),
    ("#444444", "X", (6, 2, 1, 2)),
    ("#cc79a7", "D", (8, 3)),
    ("#c98a00", "v", (3, 1, 1, 1, 1, 1)),
    ("#56b4e9", "P", (2, 3)),
    ("#7b5cb8", "*", (10, 2, 3, 2)),
    ("#8c564b", "<", (1, 4)),
    ("#7f7f7f", ">", (5, 5)),
]
USUAL_LOOK = {
    "analytic": 0,
    "autograd": 1,
    "autograd-same-form": 2,
    "floor": 3,
    "multiridge": 0,
    "multiridge-paper": 1,
    "ridge": 2,
    "oracle": 3,
    "lasso": 4,
    "elastic-net": 5,
    "least-squares": 6,
    "ard": 7,
    "himalaya": 8,
}
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#c5cbd3",
    "axes.labelsize": 12,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.sans-serif": ["DejaVu Sans"],
    "grid.color": "#e7eaee",
    "legend.fontsize": 10.5,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.8,
    "lines.markersize": 7,
    "svg.hashsalt": "multiridge",  # the same results give the same bytes
    "xtick.labelsize": 11,
    "ytick.labelsize": 11,
}


@dataclass(frozen=True)
class Figure:
    """A drawing and the numbers behind it."""

    name: str
    title: str
    caption: str
    svg: bytes
    csv: str

    @classmethod
    def of(
        cls, fig: mpl.figure.Figure, name: str, title: str, caption: str, data: pd.DataFrame
    ) -> "Figure":
        drawing = io.BytesIO()
        fig.savefig(drawing, format="svg", metadata={"Date": None})
        return cls(name, title, caption, drawing.getvalue(), to_csv(data))


@contextmanager
def canvas(ncols: int = 1, height: float = 4) -> Iterator[tuple[mpl.figure.Figure, list[Axes]]]:
    """A figure in the house style, which leaves pyplot's global state alone."""
    with mpl.rc_context({**sns.axes_style("whitegrid"), **STYLE}):
        fig = mpl.figure.Figure(figsize=(6 * ncols, height), layout="constrained")
        yield fig, list(fig.subplots(1, ncols, squeeze=False)[0])


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Seaborn's `palette`, `markers` and `dashes`; the usual methods look the same everywhere."""
    unique = list(dict.fromkeys(names))
    slots: dict[str, int] = {}
    for name in unique:
        if name in USUAL_LOOK and USUAL_LOOK[name] not in slots.values():
            slots[name] = USUAL_LOOK[name]
    free = (slot for slot in range(len(unique)) if slot not in slots.values())
    slots |= {name: next(free) for name in unique if name not in slots}
    return {
        keyword: {name: LOOKS[slots[name] % len(LOOKS)][part] for name in unique}
        for part, keyword in enumerate(["palette", "markers", "dashes"])
    }


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
