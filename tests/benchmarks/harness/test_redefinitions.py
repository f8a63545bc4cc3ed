"""A run that redefines some cases leaves the others as they were measured."""

from pathlib import Path

import pytest
from toy import changes, commit, edit_suite, history, links

from multiridge.reports import cli
from multiridge.reports.dashboard.table import load

pytestmark = pytest.mark.usefixtures("checkout")


def rows(*columns):
    return load(Path("reports/results")).table[list(columns)].to_numpy().tolist()


def test_a_new_version_of_one_case_keeps_the_others_values_and_pairs():
    commits = [commit(), commit(cost=2)]
    history("--full", *commits)
    edit_suite('version = "1"', 'version = "2"')
    assert cli.main(["history", "--bench", r"work\(1", *commits]) == 0
    assert sorted(rows("version", "value")) == [["1/1", 2], ["1/1", 4], ["2/1", 1], ["2/1", 2]]
    assert len(links(commits[1])) == 2
    assert changes() == [[*commits, 2, "commit"]] * 2


def test_a_new_gauge_is_put_down_only_to_the_cases_that_it_read():
    bench = ["bench", "--results", "reports/results", "--bench"]
    assert cli.main([*bench, "memory"]) == 0
    edit_suite("return multiridge.MEMORY", "return multiridge.MEMORY / 2")
    assert cli.main([*bench, r"memory\(1"]) == 0
    (new, halved), (old, whole) = sorted(rows("sampling", "value"), key=lambda row: row[1])
    assert (halved, whole) == (5e7, 1e8) and new != old
    commit("Docs")
    assert cli.main([*bench, "memory"]) == 0
    assert changes() == []
