"""The overview's figures, for one machine. A figure with nothing to show is left out."""

from collections.abc import Iterator

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from .. import gradient, suites
from ..figures import Figure, canvas, looks, plain
from ..render import number, quantity, slug


def speed_up_figures(fastest: pd.DataFrame, machine: str) -> Iterator[Figure]:
    if not fastest.empty:
        low, value, high = (1 / fastest[column] for column in ("high", "value", "low"))
        rows = fastest.assign(low=low, value=value, high=high)
        title = "How many times faster we are than the fastest autograd"
        caption = "Above the line at 1× we win, and below it we lose. Bands span the pairs."
        yield _against_features(rows, ["setting"], f"speed-up {machine}", title, caption, "factor")


def limit_figures(latest: pd.DataFrame, machine: str) -> Iterator[Figure]:
    """How far the gradient is from the hardware's limit, and from the exact answer."""
    figures = [
        (
            gradient.over_the_floor(latest),
            ["dtype"],
            "floor",
            "Our time over the floor's",
            "At 1×, a gradient costs only the floor of its own precision. Bands span the pairs.",
            "factor",
        ),
        (
            gradient.sized(latest, suites.FLOAT32_ERROR, ["method", "device"]),
            ["method", "device"],
            "float32",
            "Error of each float32 gradient",
            "Relative error against the float64 gradient. Ours is analytic. On wide data "
            "autograd-same-form is the plain N×N form, which small penalties make inexact.",
            "relative error",
        ),
        (
            gradient.sized(latest, suites.DIFFERENCE, ["dtype", "device"]),
            ["dtype", "device"],
            "difference",
            "Difference between our gradient and autograd's",
            "Relative difference of the two gradients; round-off is stored as 1e-13.",
            "relative error",
        ),
    ]
    for rows, by, name, title, caption, unit in figures:
        if not rows.empty:
            yield _against_features(rows, by, f"{name} {machine}", title, caption, unit)


def accuracy_figures(scores: pd.DataFrame, machine: str) -> Iterator[Figure]:
    """Every method's test error, over the lowest on each problem."""
    rows = scores[(scores["error"] > 0) & (scores["method"] != "oracle")].drop(columns="draws")
    if rows.empty:
        return
    rows = rows.assign(over_best=rows["error"] / rows.groupby("problem")["error"].transform("min"))
    grid = rows.pivot(index="problem", columns="method", values="over_best")
    grid = grid.loc[rows["problem"].unique(), rows["method"].unique()]
    with canvas(height=max(4, 1.4 + 0.27 * len(grid))) as (fig, (ax,)):
        sns.heatmap(
            grid.rename(index=plain, columns=plain),
            annot=grid.map(lambda factor: number(factor) if factor < 1000 else f"{factor:.0e}"),
            annot_kws={"size": 10},
            fmt="",
            cmap="Oranges",
            vmin=1,
            vmax=2.5,
            cbar=False,
            linewidths=1,
            ax=ax,
        )
        ax.set(xlabel="", ylabel="")
        ax.grid(False)
        ax.tick_params(axis="y", rotation=0)
        for label in ax.get_xticklabels():
            label.set(rotation=35, horizontalalignment="right")
        title = "Test error, as a multiple of the lowest"
        caption = (
            "1.00 is the best method on that problem; a blank was not measured. multiridge is our "
            "default, and multiridge-paper the paper's recipe, where it was tuned."
        )
        yield Figure.of(fig, slug(f"accuracy {machine}"), title, caption, rows)


def _against_features(
    rows: pd.DataFrame, by: list[str], name: str, title: str, caption: str, unit: str
) -> Figure:
    varying = [by[0], *(column for column in by[1:] if rows[column].nunique() > 1)]
    drawn = rows.assign(line=rows[varying].agg(", ".join, axis=1).map(plain))
    drawn = drawn.reset_index(drop=True)
    style = looks(drawn["line"])
    with canvas() as (fig, (ax,)):
        fig.set_size_inches(5.4, 3.7)  # so that the lettering is still readable on a phone
        sns.lineplot(
            drawn,
            x="n_features",
            y="value",
            hue="line",
            style="line",
            errorbar=None,
            ax=ax,
            **style,
        )
        if unit != "relative error":
            for line, band in drawn.sort_values("n_features").groupby("line"):
                colour = style["palette"][line]
                ax.fill_between("n_features", "low", "high", data=band, color=colour, alpha=0.15)
        ax.set(xscale="log", yscale="log", xlabel="features, D")
        ax.set_ylabel({"seconds": "time", "factor": "ratio of times"}.get(unit, unit))
        if unit == "factor":
            ax.axhline(1, color="#17212b", linewidth=0.9, zorder=1)
        label_log_axis(ax, "x", "")
        label_log_axis(ax, "y", unit)
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handlelength=2.6, borderaxespad=0
        )
        commits = list(rows["commit"].unique())
        caption += f" Measured at {', '.join(commits[-3:])}{' and earlier' * (len(commits) > 3)}."
        return Figure.of(fig, slug(name), title, caption, rows.drop(columns="run", errors="ignore"))


def label_log_axis(ax: Axes, which: str, unit: str) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high / low < 4:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high / low < 100:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    suffix = "×" if unit == "factor" else ""
    axis.set_major_formatter(FuncFormatter(lambda v, _: quantity(v, unit, trim=True) + suffix))
    axis.set_minor_locator(NullLocator())
