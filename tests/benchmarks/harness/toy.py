"""A toy core in a toy checkout. Its clock is made up, and so never noisy."""

import json
import subprocess
from pathlib import Path

import pandas as pd

from multiridge.benchmarks.harness import workers
from multiridge.reports import cli

TOY_SUITE = """
import os, time
import multiridge

class Toy:
    params = [[1, 2]]
    param_names = ["size"]
    version = "1"
    shares_process = True
    runs = {"standard": [{}], "quick": [{"size": [1]}], "gate": [{"size": [1]}]}
    rounds = 1
    timeout = 30
    warmup_time = 0
    now = 0.0

    def timer(self):
        return self.now

    def setup(self, size):
        if not hasattr(multiridge, "COST"):
            raise NotImplementedError

    def time_work(self, size):
        print("not a reply")
        self.now += size * multiridge.COST

    def track_error(self, size):
        return multiridge.error(size)

    def track_memory(self, size):
        return multiridge.MEMORY

    track_error.unit = "1 - R²"
    track_memory.unit = "bytes"
"""


def git(*arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    return subprocess.check_output(["git", *identity, *arguments], text=True).strip()


def write_core(cost=1.0, error="0.5", memory=1e8):
    source = f"import os, time\nCOST, MEMORY = {cost}, {memory}\nerror = lambda size: {error}\n"
    Path("multiridge/__init__.py").write_text(source)


def commit(subject="Change the core", **core):
    write_core(**core)
    git("add", "-A")
    git("commit", "--allow-empty", "--no-gpg-sign", "-m", subject)
    return git("rev-parse", "HEAD")


def edit_suite(old, new):
    suite = workers.SUITES / "toy.py"
    suite.write_text(suite.read_text("utf-8").replace(old, new), "utf-8")


def stored(folder="reports/results"):
    paths = [p for p in Path(folder).glob("*/*.json") if p.name != "machine.json"]
    return {run["commit_hash"]: run for run in (json.loads(p.read_text()) for p in paths)}


def values(run, benchmark):
    return run["results"][f"toy.Toy.{benchmark}"][0]


def links(commit, benchmark="time_work"):
    found = stored()[commit]["multiridge"].get("links", [])
    return [link for link in found if link["benchmark"].endswith(benchmark)]


def history(*arguments):
    pattern = "work" if "--full" in arguments else "work size=1"
    assert cli.main(["history", "--bench", pattern, *arguments]) == 0


def changes(*options):
    assert cli.main(["report", *options]) == 0
    table = pd.read_csv(
        "reports/html/changes.csv", dtype={"commit_before": str, "commit_after": str}
    )
    return table[["commit_before", "commit_after", "factor", "cause"]].round(3).to_numpy().tolist()
