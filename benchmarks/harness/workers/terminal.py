"""What was measured, as tables for the terminal. Our commands, asv and pytest print the same."""

from collections import defaultdict

from asv.util import human_value
from tabulate import tabulate

from .jobs import Job, Outcome

GRADIENT_TIME = "gradient.Gradient.time_gradient"
OURS, OURS_ON_TORCH = "analytic", "analytic-torch"

Measurements = list[tuple[Job, Outcome]]
Row = dict[str, float | None]  # by method; None if the case failed


def tables(measured: Measurements) -> str:
    """One for each benchmark, under its title."""
    by_title: dict[str, Measurements] = defaultdict(list)
    for job, outcome in measured:
        about = job.benchmark.get("pretty_name", "Value")
        by_title[f"{about} ({job.benchmark['name']}, in {job.unit})"].append((job, outcome))
    return "".join(f"\n{title}\n{table(own)}\n" for title, own in by_title.items())


def table(measured: Measurements) -> str:
    """A column for each method, and a row for each other case. Skipped cases only give a reason."""
    rows: dict[tuple[tuple[str, str], ...], Row] = defaultdict(dict)
    notes: dict[tuple[str, str], int] = defaultdict(int)
    for job, outcome in measured:
        case = job.case
        column = case.pop("method", "value")
        if outcome.skipped:
            notes["Skipped", outcome.reason or "it has no value here"] += 1
        else:
            rows[*case.items()][column] = outcome.value
        if outcome.error:
            notes["Failed", outcome.error.splitlines()[-1]] += 1
    columns = [column for row in rows.values() for column in row]
    lines = [
        {
            **dict(case),
            **{c: human_value(row[c], job.unit) if c in row else "" for c in columns},
            **(_speed_up(row) if job.is_timed else {}),
        }
        for case, row in rows.items()
    ]
    lines.sort(key=lambda line: (line.get("device"), line.get("dtype")))
    text = tabulate(lines, headers="keys", stralign="right", numalign="right", floatfmt=".4g")
    if columns and OURS not in columns and job.benchmark["name"] == GRADIENT_TIME:
        text += f"\nFor our speed-up, add {OURS} to the methods."
    return "\n".join([text, *(f"{what} {n}: {why}" for (what, why), n in notes.items())])


def _speed_up(row: Row) -> dict[str, str]:
    """The fastest rival's time over ours, so that below 1 we are slower."""
    rivals = [
        (time, name) for name, time in row.items() if time and name not in (OURS, OURS_ON_TORCH)
    ]
    if not (rivals and (ours := row.get(OURS))):
        return {}
    time, rival = min(rivals)
    return {"our speed-up": f"{time / ours:.2f}x", "over": rival}
