"""How a commit stands against the last release, in words and as a figure."""

import math
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from multiridge.benchmarks.harness.verdict import CHANGED, Ratio, Verdict, tolerance

from ..figures import OTHER_LOOKS, SMALL, Figure, Look, canvas, plain
from ..moves.index import QUANTITIES, Indices, Move, Standing
from ..render import slug
from ..table import Results, describe
from .plots import label_log_axis

WORDS = {
    "time": {"improvement": "faster", "regression": "slower"},
    "memory": {"improvement": "leaner", "regression": "heavier"},
    "test error": {"improvement": "more accurate", "regression": "less accurate"},
}
EXTREMES: dict[str, Verdict] = {"gain": "improvement", "loss": "regression"}
MOST_TICKS = 5  # a phone has room for no more hashes


def sentence(results: Results, standing: Standing, label: str) -> str:
    """`label` names the commit."""
    parts = [_word(unit, score.ratio) for unit, score in standing.scores.items()]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"Against {_name(results, standing.base)}, {label} is {listed}."


def details(results: Results, standing: Standing) -> list[str]:
    """Each index with the tally of its cases, and then the largest gain and loss."""
    lines = []
    for unit, score in standing.scores.items():
        better, worse = (len(score.judged(verdict)) for verdict in ("improvement", "regression"))
        tally = f"{better} better and {worse} worse of {len(score.moves)} cases"
        if older := [move for move in score.moves if move.last_paired]:
            tally += f", with {len(older)} last paired at an older core"
        lines.append(f"{QUANTITIES[unit].capitalize()}: {_figure(score.ratio)}; {tally}.")
    for word, verdict in EXTREMES.items():
        moves = [move for score in standing.scores.values() for move in score.judged(verdict)]
        largest = max(moves, key=lambda move: abs(math.log(move.ratio.value)), default=None)
        lines.append(f"Largest {word}: {_move(results, largest)}.")
    return lines


def _word(unit: str, index: Ratio) -> str:
    least, quantity = tolerance(unit).fine, QUANTITIES[unit]
    verdict = least.judge(index)
    if verdict in CHANGED:
        return WORDS[quantity][verdict]
    is_level = verdict == "unchanged" and least.is_decided(index)
    return f"{'level' if is_level else 'not clearly changed'} in {quantity}"


def figures(results: Results, indices: Indices, machine: str) -> Iterator[Figure]:
    """The indices across commits, over their value at the base of the newest standing."""
    if not indices.standings:
        return
    base = indices.standings[max(indices.standings)].base
    commits, against = results.timeline.commits, _name(results, base)
    rows = pd.DataFrame(
        [
            [quantity, place, commits[place], ratio.value, ratio.low, ratio.high]
            for unit, quantity in QUANTITIES.items()
            for place, ratio in indices.around(base, unit).items()
        ],
        columns=["index", "place", "commit", "value", "low", "high"],
    )
    labels = dict(enumerate(commits))
    with canvas(SMALL) as (fig, (ax,)):
        for quantity, look in zip(QUANTITIES.values(), OTHER_LOOKS, strict=False):
            if not (line := rows[rows["index"] == quantity]).empty:
                _draw_index(ax, line, quantity, look)
        for commit, name in results.releases.items():
            place = results.timeline.place[commit]
            labels[place] = commit
            if rows["place"].min() <= place <= rows["place"].max():
                _mark_release(ax, place, name)
        ax.xaxis.set_major_locator(MaxNLocator(MOST_TICKS - 1, integer=True))
        ax.xaxis.set_major_formatter(lambda at, _: plain(labels.get(int(at), "")[:8]))
        ax.set(yscale="log", xlabel="commits of the core, oldest first", ylabel="index")
        label_log_axis(ax.yaxis, suffix="×")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0)
        caption = f"Each is 1 at {against}; lower is better. Bands are 99% intervals."
        title = "Time, memory and test error across commits"
        data = rows.drop(columns="place").assign(
            release=rows["place"].map(labels).map(results.releases),
            against=against,
            machine=machine,
        )
        yield Figure.of(fig, slug(f"index {machine}"), title, caption, data)


def _draw_index(ax: Axes, line: pd.DataFrame, label: str, look: Look) -> None:
    colour, _, dashes = look
    places, values = line["place"], line["value"]
    ax.step(places, values, where="post", label=label, color=colour, linestyle=(0, dashes or ()))
    newest = line.iloc[-1]
    ax.plot(newest["place"], newest["value"], "o", color=colour)
    ax.vlines(newest["place"], newest["low"], newest["high"], color=colour)
    ax.fill_between(places, line["low"], line["high"], step="post", color=colour, alpha=0.15, lw=0)


def _mark_release(ax: Axes, place: int, name: str) -> None:
    ax.axvline(place, color="#566270", linewidth=1)
    at_the_top = ax.get_xaxis_transform()
    ax.text(place, 1, plain(name), transform=at_the_top, rotation=90, ha="right", va="top", size=10)


def _name(results: Results, place: int) -> str:
    timeline = results.timeline
    for commit, name in reversed(results.releases.items()):
        if timeline.place[commit] == place:
            return f"{name} ({commit[:8]})"
    return f"the first paired commit ({timeline.commits[place][:8]})"


def _figure(ratio: Ratio) -> str:
    low, high = f"{ratio.low:.2f}", f"{ratio.high:.2f}"
    return f"{ratio.value:.2f}×" + (f" ({low} to {high})" if low != high else "")


def _move(results: Results, move: Move | None) -> str:
    if not move:
        return "none past its tolerance"
    _, benchmark, case = move.series
    where = f", {describe(case)}" if case else ""
    until = move.last_paired and f", up to {move.last_paired[:8]}"
    return f"{results.benchmarks[benchmark].title}{where}: {_figure(move.ratio)}{until}"
