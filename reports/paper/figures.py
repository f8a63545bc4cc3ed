"""The paper's figures, drawn from our tables, with its published medians beside ours."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from ..dashboard.figures import Figure, canvas, looks, plain
from . import published
from .experiments import EXPERIMENTS

SPREAD = "Medians over the seeds, with the 5th and 95th percentiles."
PROTOCOLS = {
    "paper": "As the paper's text has it: p is normal, and the model is refitted on all 50 rows.",
    "authors": "As the authors' code has it: p is uniform, and the score is the mean of five "
    "40-row fold models.",
}


def features(table: pd.DataFrame) -> Iterator[Figure]:
    with canvas() as (fig, (ax,)):
        style = _lines(ax, table, "r2", "Test R²")
        for method, medians in published.FEATURES.items():
            if method in style["palette"]:
                look = _hollow(style["palette"][method], style["markers"][method])
                ax.plot([*medians], [*medians.values()], **look)
        ax.plot([], [], label="hollow: published", **_hollow())
        ax.legend()
        caption = f"{SPREAD} Each method's hollow markers are the paper's medians."
        yield Figure.of(fig, "paper-features", "Accuracy as D grows", caption, table)
    with canvas() as (fig, (ax,)):
        fitted = table[table.method != "oracle"]
        if not fitted.empty:
            _lines(ax, fitted, "seconds", "CPU seconds on one thread", yscale="log")
            caption = f"{SPREAD} Tuning and the refit are included."
            yield Figure.of(fig, "paper-features-time", "The cost of a fit", caption, fitted)


def gradients(table: pd.DataFrame) -> Iterator[Figure]:
    for device, rows in table.groupby("device"):
        name = f"paper-gradients-{device}"
        for dtype, data in rows.groupby("dtype", sort=False):
            with canvas() as (fig, (ax,)):
                _lines(ax, data, "seconds", "Seconds", xscale="log", yscale="log")
                title = f"Time of one gradient: {dtype}, {device}"
                yield Figure.of(fig, f"{name}-{dtype}", title, f"{SPREAD} Set-up included.", data)
        with canvas() as (fig, (ax,)):
            data = rows[rows.method == "autograd"]
            label = "Norm of analytic − autograd"
            _lines(ax, data, "difference", label, hue="dtype", xscale="log", yscale="log")
            title = f"Difference between the two gradients: {device}"
            yield Figure.of(fig, f"{name}-difference", title, SPREAD, data)
        with canvas() as (fig, (ax,)):
            data = rows[rows.dtype == "float32"]
            if not data.empty:
                _lines(ax, data, "error", "Relative error", xscale="log", yscale="log")
                title = f"Which float32 gradient is wrong: {device}"
                caption = f"{SPREAD} The reference is the analytic gradient in float64."
                yield Figure.of(fig, f"{name}-error", title, caption, data)


def lpv(table: pd.DataFrame) -> Iterator[Figure]:
    variants = published.SAFEGUARDS.keys() - {published.RECIPE}
    for protocol, rows in table.groupby("protocol"):
        data = rows[~rows.method.isin(variants)]
        order = [m for m in EXPERIMENTS["lpv"].parts if m in set(data.method)]
        if not order:
            continue
        with canvas() as (fig, (ax,)):
            _boxes(ax, data, y="method", order=order, hue="method", palette=looks(order)["palette"])
            known = [method for method in order if method in published.LPV]
            medians, places = [published.LPV[m] for m in known], [order.index(m) for m in known]
            ax.plot(medians, places, label="published median", **_hollow())
            ax.set_xlim(-0.02, 1)
            ax.legend(loc="upper right")
            title = f"LPV identification: the “{protocol}” protocol"
            yield Figure.of(fig, f"paper-lpv-{protocol}", title, PROTOCOLS.get(protocol, ""), data)
    if table.method.isin(variants).any():
        data = table.assign(safeguards=table.method.map(published.SAFEGUARDS)).dropna()
        with canvas() as (fig, (ax,)):
            order = list(published.SAFEGUARDS.values())
            palette = looks(data.protocol)["palette"]
            _boxes(ax, data, y="safeguards", order=order, hue="protocol", palette=palette, gap=0.15)
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
            caption = "The paper's recipe with and without its two safeguards against overfitting."
            yield Figure.of(fig, "paper-lpv-ablation", "What Γ and μ earn", caption, data)


def _lines(
    ax: Axes, data: pd.DataFrame, y: str, label: str, hue: str = "method", **scales: str
) -> dict[str, Any]:
    data = data.assign(**{hue: data[hue].map(plain)})
    style = looks(data[hue])
    sns.lineplot(
        data,
        x="n_features",
        y=y,
        hue=hue,
        style=hue,
        estimator="median",
        errorbar=("pi", 90),
        err_kws={"alpha": 0.12, "linewidth": 0},
        markersize=5,
        ax=ax,
        **style,
    )
    ax.set(xlabel="Features, D", ylabel=label, **scales)
    ax.legend()
    return style


def _boxes(ax: Axes, data: pd.DataFrame, **layout: Any) -> None:
    sns.boxplot(data, x="r2", fill=False, fliersize=2.5, linewidth=1.4, ax=ax, **layout)
    ax.set(xlabel="Test R²", ylabel="")


def _hollow(colour: str = "black", marker: str = "o") -> dict[str, Any]:
    return {"marker": marker, "markersize": 10, "fillstyle": "none", "ls": "", "color": colour}
