"""Picks the cases of a run: those that `--bench` names, or else those in the suites' `runs`."""

import re

from .workers.jobs import Benchmark, Job, grid

DECLARED = ("standard", "quick", "gradients", "gate")
NARROWING = ("quick", "gradients", "smoke")  # a flag asks for these, so they bound what is named
CHOICE = re.compile(r"(?:^|\s+)(\w+)=(\S+)")


def select(benchmarks: list[Benchmark], profile: str, *patterns: str) -> list[Job]:
    """The cases that any of the patterns chooses, each once and in the suites' order."""
    names = {job.name for each in patterns or [""] for job in _chosen(benchmarks, profile, each)}
    return [job for job in _jobs(benchmarks, "full") if job.name in names]


def _chosen(benchmarks: list[Benchmark], profile: str, pattern: str) -> list[Job]:
    """What is named runs. The profile chooses only if nothing is, unless it is `NARROWING`."""
    jobs = _jobs(benchmarks, profile)
    if not pattern:
        return jobs
    found = named(_jobs(benchmarks, "full"), pattern)
    if profile not in NARROWING:
        return found
    names = {job.name for job in jobs}
    return [job for job in found if job.name in names] or found


def named(jobs: list[Job], pattern: str) -> list[Job]:
    """`pattern` is a regular expression and any choices of values, as in `time dtype=float32`."""
    regex = CHOICE.sub("", pattern).strip()
    jobs = [j for j in jobs if re.search(regex, j.benchmark["name"]) or re.search(regex, j.name)]
    if not jobs:
        raise ValueError(f"No benchmark matches {regex!r}.")
    choices: dict[str, list[str]] = {}
    for name, values in CHOICE.findall(pattern):
        choices[name] = choices.get(name, []) + values.split(",")
    return _having(jobs, choices, "--bench")


def to_pair(jobs: list[Job]) -> list[Job]:
    """A tracked time is slow to pair, and follows the timed cases. So it is paired only alone."""
    return [job for job in jobs if not job.tracks_time] or jobs


def _jobs(benchmarks: list[Benchmark], profile: str) -> list[Job]:
    ordered = sorted(benchmarks, key=lambda b: not b["name"].startswith("reference."))
    jobs = [job for benchmark in ordered for job in _declared(benchmark, profile)]
    return to_pair(jobs) if profile == "gate" else jobs


def _declared(benchmark: Benchmark, profile: str) -> list[Job]:
    jobs, runs = [Job(benchmark, values) for values in grid(benchmark["params"])], benchmark["runs"]
    if profile == "smoke":
        return jobs[:1]
    if runs is None or profile == "full":
        return [] if profile == "gradients" else jobs
    source = f"The `runs` of {benchmark['name']}"
    if unknown := runs.keys() - DECLARED:
        raise ValueError(f"{source} names an unknown {unknown}.")
    kept = [job for choices in runs.get(profile, []) for job in _having(jobs, choices, source)]
    return [job for job in jobs if job in kept]


def _having(jobs: list[Job], choices: dict[str, list[str]], source: str) -> list[Job]:
    """A value that no job has is refused, since a slip would leave cases out in silence."""
    for name, wanted in choices.items():
        jobs = [job for job in jobs if name in job.case]
        known = sorted({job.case[name] for job in jobs})
        if unknown := [value for value in wanted if value not in known]:
            raise ValueError(
                f"{source} names an unknown {name}={unknown[0]}. Its cases have {known}."
            )
        jobs = [job for job in jobs if job.case[name] in wanted]
    return jobs
