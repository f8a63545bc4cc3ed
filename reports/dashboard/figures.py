"""The house style for seaborn, and a finished figure with its numbers."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import matplotlib as mpl
import matplotlib.figure
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from ..output import to_csv

Look = tuple[str, str, tuple[float, ...] | str]  # a colour, a marker and dashes

# A method has one colour on every page, and ours are the blues and violets. Those that share a
# chart also differ in marker and dashes, so that colour is never needed.
METHOD_LOOKS: dict[str, Look] = {
    "analytic": ("#0072b2", "o", ""),
    "analytic-older": ("#9db4c4", "o", (2, 3)),
    "analytic-torch": ("#56b4e9", "P", (2, 3)),
    "autograd": ("#d55e00", "s", (4, 2)),
    "autograd-same-form": ("#009e73", "^", (1, 1.5)),
    "jax": ("#cc79a7", "D", (8, 3)),
    "jax-fastest": ("#1a1a1a", "*", (1, 1.5)),
    "jax-plain": ("#882255", "<", (1, 4)),
    "torch-compile": ("#c98a00", "v", (3, 1, 1, 1, 1, 1)),
    "floor": ("#444444", "X", (6, 2, 1, 2)),
    "multiridge": ("#332288", "o", ""),
    "multiridge-paper": ("#7b5cb8", "s", (4, 2)),
    "multiridge-adam": ("#3f7fd9", "s", (4, 2)),
    "multiridge-per-target": ("#005f8f", "D", (8, 3)),
    "multiridge-per-target-folds": ("#6699cc", "v", (3, 1, 1, 1, 1, 1)),
    "multiridge-groups": ("#9b8cf2", "P", (2, 3)),
    "multiridge-covariates": ("#1b9ec4", "*", (10, 2, 3, 2)),
    "ridge": ("#117733", "^", (1, 1.5)),
    "lasso": ("#ee3377", "D", (8, 3)),
    "elastic-net": ("#999933", "v", (3, 1, 1, 1, 1, 1)),
    "least-squares": ("#8c564b", "P", (2, 3)),
    "ard": ("#aa4499", "*", (10, 2, 3, 2)),
    "himalaya": ("#ee7733", "<", (1, 4)),
    "logistic-l2": ("#2e8b57", "s", (1, 1.5)),
    "logistic-l1": ("#cc3311", ">", (8, 3)),
    "bbai": ("#b8860b", "P", (4, 2)),
    "oracle": ("#7f7f7f", "X", (6, 2, 1, 2)),
}
SAME_METHOD = {"multiridge-auto": "multiridge", "RidgeCV": "ridge", "LassoCV": "lasso"}
METHOD_LOOKS |= {name: METHOD_LOOKS[method] for name, method in SAME_METHOD.items()}
# For lines that are not methods, such as precisions and sizes.
OTHER_LOOKS: list[Look] = [
    ("#14304f", "o", ""),
    ("#c2410c", "s", (4, 2)),
    ("#0f8a80", "^", (1, 1.5)),
    ("#a16207", "D", (8, 3)),
    ("#a21caf", "v", (3, 1, 1, 1, 1, 1)),
    ("#4d7c0f", "P", (2, 3)),
    ("#be123c", "*", (10, 2, 3, 2)),
    ("#64748b", "X", (6, 2, 1, 2)),
]
METHOD_LOOKS |= {"float64": OTHER_LOOKS[0], "float32": OTHER_LOOKS[1]}  # a precision keeps one too
SMALL = (5.4, 3.4)  # inches, at which the lettering is still readable on a phone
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
def canvas(
    size: tuple[float, float] = (6, 4),
) -> Iterator[tuple[mpl.figure.Figure, list[Axes]]]:
    """A figure in the house style, which leaves pyplot's global state alone."""
    with mpl.rc_context({**sns.axes_style("whitegrid"), **STYLE}):
        fig = mpl.figure.Figure(figsize=size, layout="constrained")
        yield fig, [fig.subplots()]


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Seaborn's `palette`, `markers` and `dashes`. A name with no look gets an unused marker."""
    named = {name: METHOD_LOOKS.get(name) for name in names}
    taken = {look[1] for look in named.values() if look}
    others = cycle([look for look in OTHER_LOOKS if look[1] not in taken] or OTHER_LOOKS)
    own = {name: look or next(others) for name, look in named.items()}
    return {
        keyword: {name: look[part] for name, look in own.items()}
        for part, keyword in enumerate(["palette", "markers", "dashes"])
    }


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
