"""What each command does, and where its files go. Each returns the exit status."""

import json
import os
import sys
import warnings
from pathlib import Path

from multiridge.benchmarks.harness import cores, runner
from multiridge.benchmarks.harness.files import naming, scratch_folder
from multiridge.benchmarks.harness.store import accepted
from multiridge.benchmarks.harness.workers.terminal import GRADIENT_TIME, tables

from .output import check_writable

HISTORY = Path("reports/results")
GPU_FOLDER = Path("multiridge-gpu")


def bench(profile: str, patterns: list[str], results: Path | None, out: Path | None) -> int:
    checkout = cores.find_checkout()
    core = cores.working_tree(checkout) if checkout else cores.installed()
    _keep_cache_in(checkout)
    if profile == "smoke":
        with scratch_folder() as scratch:
            return _status(runner.run(core, scratch, profile, patterns).failed)
    if profile == "gpu":
        from multiridge.benchmarks.workloads.devices import gpu_to_measure

        device = gpu_to_measure()
        patterns = [f"{pattern} device={device}" for pattern in patterns or [""]]
        results, out = results or GPU_FOLDER / "results", out or GPU_FOLDER / "site"
        print(f"The results to send will be in {results}.", file=sys.stderr)
    check_writable(out or _site_dir(checkout))
    run = runner.run(core, results or _local_results(checkout), profile, patterns)
    # A whole run has hundreds of other values, which are easier to read in the dashboard.
    headline = [pair for pair in run.measured if pair[0].benchmark["name"] == GRADIENT_TIME]
    print(tables(run.measured if patterns else headline))
    status = _status(run.failed)
    return report(results, out) or status


def report(results: Path | None, out: Path | None) -> int:
    from . import site

    checkout = cores.find_checkout()
    out = out or _site_dir(checkout)
    if results or not checkout:
        index = site.build(results or _local_results(checkout), out, checkout)
    else:
        index = site.build(checkout / HISTORY, out, checkout, [_local_results(checkout)])
    print(index.resolve())
    return 0


def history(commits: list[str], full: bool, patterns: list[str], results: Path | None) -> int:
    from multiridge.benchmarks.harness.history import add

    checkout = _required_checkout("history")
    results, profile = results or checkout / HISTORY, "full" if full or patterns else "quick"
    failed, wanted = [], cores.at_commits(checkout, commits)
    for number, (earlier, core) in enumerate(zip([None, *wanted], wanted, strict=False), 1):
        failed += add(core, results, profile, patterns, earlier)
        print(f"Commit {number} of {len(wanted)}, {core.label}, is stored.", file=sys.stderr)
    print(results.resolve())
    return _status(failed)


def compare(
    base: str,
    head: str | None,
    patterns: list[str],
    json_file: Path | None,
    base_python: str,
    head_python: str,
) -> int:
    from multiridge.benchmarks.harness import gate

    from .judgement import judge
    from .verdicts import BLOCKING, to_markdown

    checkout = _required_checkout("compare")
    before = cores.at_commit(checkout, base)
    if head is None:
        after, lines = cores.working_tree(checkout), accepted.in_working_tree(checkout, strict=True)
    else:
        after = cores.at_commit(checkout, head)
        lines = accepted.in_commit(checkout, after.commit, strict=True)
    if json_file and (json_file.is_dir() or not json_file.parent.is_dir()):
        raise ValueError(f"--json needs a file in a folder that exists, not {json_file}.")
    comparisons, conditions = gate.compare(before, after, patterns, (base_python, head_python))
    for comparison in comparisons:
        if comparison.error:
            print(f"{comparison.job.name} failed:\n{comparison.error}", file=sys.stderr)
    lines = accepted.added(accepted.in_commit(checkout, before.commit), lines)
    for line in lines:
        if not any(line.names(c.job.benchmark["name"], c.job.values) for c in comparisons):
            warnings.warn(
                f"The new line for {line.benchmark} names no case of this run.", stacklevel=1
            )
    outcome = judge(before, after, comparisons, lines, conditions)
    if base_python != head_python and not outcome["libraries"]:
        warnings.warn("The two Pythons have the same libraries.", stacklevel=1)
    print(to_markdown(outcome))
    if json_file:
        with naming(json_file):
            json_file.write_text(json.dumps(outcome, indent=1) + "\n")
    if any(case["verdict"] in BLOCKING for case in outcome["cases"]):
        return 1
    if not outcome["passed"]:
        raise ValueError("Nothing was compared: no case gave a value on both sides.")
    return 0


def reproduce(name: str, out: Path | None, quick: bool, only: list[str], jobs: int) -> int:
    from .paper.reproduce import reproduce as run

    print(run(name, out or Path("multiridge-paper"), quick=quick, only=only, jobs=jobs).resolve())
    return 0


def _local_results(checkout: Path | None) -> Path:
    """Where a run is stored. In a checkout git ignores it, so a run never touches the history."""
    return checkout / ".asv/results" if checkout else Path("multiridge-results")


def _site_dir(checkout: Path | None) -> Path:
    return checkout / "reports/html" if checkout else Path("multiridge-site")


def _keep_cache_in(checkout: Path | None) -> None:
    if folder := os.environ.get("MULTIRIDGE_CACHE") or (checkout and checkout / ".asv/cache"):
        os.environ["MULTIRIDGE_CACHE"] = os.path.abspath(folder)  # the workers run elsewhere


def _required_checkout(command: str) -> Path:
    if checkout := cores.find_checkout():
        _keep_cache_in(checkout)
        return checkout
    raise ValueError(f"`multiridge {command}` measures commits: run it in a git checkout.")


def _status(failed: list[str]) -> int:
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))
