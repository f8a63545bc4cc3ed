"""The paper's picture: the time of a gradient against D."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from .. import suites
from ..figures import SMALL, Figure, canvas, looks, plain
from ..render import quantity, slug

NAMES = {suites.ANALYTIC: "ours", suites.OLDER: "ours, at an older core"} | suites.BASELINES


def pictures(times: pd.DataFrame, machine: str) -> Iterator[Figure]:
    """One for each device and precision, with a line for each method."""
    colours, markers, dashes = looks(times["method"]).values()
    times = times.sort_values(["device", "dtype", "n_features"], ascending=[True, False, True])
    for (device, dtype), rows in times.groupby(["device", "dtype"], sort=False):
        with canvas(SMALL) as (fig, (ax,)):
            for name, line in rows.groupby("method"):
                look = {"color": colours[name], "marker": markers[name], "dashes": dashes[name]}
                ax.loglog(
                    "n_features", "value", data=line, label=plain(NAMES.get(name, name)), **look
                )
            ax.set(xlabel="features, D", ylabel="time")
            label_log_axis(ax.xaxis)
            label_log_axis(ax.yaxis, "seconds")
            ax.legend(loc="upper left", handlelength=2.6, frameon=False).set_in_layout(False)
            title = f"Time of one gradient: {dtype}, {device}"
            ours = rows["commit"][rows["method"].isin([suites.ANALYTIC, suites.OLDER])].unique()
            caption = f"Lower is faster. Our code: {', '.join(ours) or 'not measured'}."
            data = rows.drop(columns="core").assign(unit="seconds", machine=machine)
            yield Figure.of(fig, slug(f"time {device} {dtype} {machine}"), title, caption, data)


def label_log_axis(axis: Axis, unit: str = "", suffix: str = "") -> None:
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{quantity(value, unit, trim=True)}{suffix}")
    axis.set_minor_locator(NullLocator())
