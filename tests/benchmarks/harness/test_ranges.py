"""A step across several commits names none of them, until `history` has halved it."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
from toy import changes, commit, edit_suite, git, history, stored

from multiridge.benchmarks.harness import history as harness_history
from multiridge.reports import cli

pytestmark = pytest.mark.usefixtures("checkout")


def commits_costing(*costs):
    return [commit(cost=cost, error=f"0.5  # {number}") for number, cost in enumerate(costs)]


def test_of_32_commits_the_two_slow_ones_are_named_from_the_ends_alone():
    commits = commits_costing(*[1] * 9, *[1.5] * 13, *[3] * 10)
    history(commits[0], commits[-1])
    assert sorted(changes(), key=lambda row: row[2]) == [
        [commits[8], commits[9], 1.5, "commit"],
        [commits[21], commits[22], 2, "commit"],
    ]
    assert len(stored()) <= 12


def test_a_range_says_how_many_commits_it_has_and_its_command_finds_the_one(monkeypatch):
    commits = commits_costing(1, 1, 2, 2, 2)
    with monkeypatch.context() as interrupted:
        interrupted.setattr(harness_history._History, "halve_a_range", lambda _: False)
        history(commits[0], commits[-1])
    assert changes() == [[commits[0], commits[-1], 2, "one of 4 commits"]]
    assert "One of 4 commits" in Path("reports/html/changes.html").read_text()
    (command,) = pd.read_csv("reports/html/changes.csv")["command"]
    assert cli.main(shlex.split(command)[1:]) == 0
    assert changes() == [[commits[1], commits[2], 2, "commit"]]


def test_a_later_commit_that_leaves_the_core_alone_is_not_blamed():
    start, slower, docs = git("rev-parse", "HEAD"), commit(cost=2), commit("Docs", cost=2)
    history(start, docs)
    assert changes() == [[start, slower, 2, "commit"]]


def test_a_broken_commit_in_the_middle_is_passed_over():
    commits = [*commits_costing(1, 1, 1), commit(cost="1 / 0"), *commits_costing(1, 1, 2)]
    history(commits[0], commits[-1])
    assert changes() == [[commits[5], commits[6], 2, "commit"]]


def test_a_shallow_clone_says_what_to_fetch(tmp_path, monkeypatch, capsys):
    commit(cost=2)
    git("clone", "-q", "--depth=1", Path.cwd().as_uri(), str(tmp_path / "shallow"))
    monkeypatch.chdir(tmp_path / "shallow")
    history("HEAD")
    assert "git fetch --unshallow" in capsys.readouterr().err
    assert cli.main(["history", "HEAD~1..HEAD"]) == 2
    assert "git fetch --unshallow" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("memory", {"memory": 2**20}, {"memory": 18 * 2**20}),
        ("error", {"error": 1e-13}, {"error": 5e-6}),
    ],
)
def test_a_rise_from_under_the_least_amount_is_a_regression(name, before, after):
    edit_suite('"1 - R²"', '"relative error"')
    commits = [commit(**before), commit(**after)]
    assert cli.main(["compare", *commits, "--bench", name]) == 1
    assert cli.main(["history", "--bench", f"{name} size=1", *commits]) == 0
    assert [(row[1], row[3]) for row in changes()] == [(commits[1], "commit")]
