"""Picks the cases of a run, from what each suite declares in its `runs`."""

import re

from .workers.jobs import Benchmark, Job, Values, grid

DECLARED = ("full", "standard", "quick", "gate")


def select(benchmarks: list[Benchmark], profile: str, pattern: str = "") -> list[Job]:
    """The run's cases whose name matches. If there are none, any others that match."""
    jobs = _matching(benchmarks, profile, pattern)
    if profile == "gate":
        jobs = [job for job in jobs if not job.tracks_time]
    if not jobs and profile != "smoke":
        jobs = _matching(benchmarks, "full", pattern) or _matching(benchmarks, "any", pattern)
    if not jobs:
        raise ValueError(f"No benchmark matches {pattern!r}.")
    return jobs


def to_pair(jobs: list[Job]) -> list[Job]:
    """A tracked time is slow to pair, and follows the timed cases. So it is paired only alone."""
    return [job for job in jobs if not job.tracks_time] or jobs


def _matching(benchmarks: list[Benchmark], profile: str, pattern: str) -> list[Job]:
    ordered = sorted(benchmarks, key=lambda b: not b["name"].startswith("reference."))
    jobs = [Job(b, values) for b in ordered for values in _cases(b, profile)]
    return [
        j for j in jobs if re.search(pattern, j.benchmark["name"]) or re.search(pattern, j.name)
    ]


def _cases(benchmark: Benchmark, profile: str) -> list[Values]:
    everything, runs = grid(benchmark["params"]), benchmark["runs"]
    if profile == "smoke":
        return everything[:1]
    if runs is None or profile == "any":
        return everything
    _check(benchmark)
    wanted = ({"full": [{}]} | runs).get(profile, [])
    names = benchmark["param_names"]
    return [
        values
        for values in everything
        if any(all(values[names.index(name)] in kept[name] for name in kept) for kept in wanted)
    ]


def _check(benchmark: Benchmark) -> None:
    """A slip in a declaration would leave its cases out in silence."""
    axes = dict(zip(benchmark["param_names"], benchmark["params"], strict=True))
    unknown = [profile for profile in benchmark["runs"] if profile not in DECLARED]
    for wanted in benchmark["runs"].values():
        named = [(name, value) for kept in wanted for name in kept for value in kept[name]]
        unknown += [f"{name}={value}" for name, value in named if value not in axes.get(name, ())]
    if unknown:
        raise ValueError(f"The `runs` of {benchmark['name']} name an unknown {unknown[0]}.")
