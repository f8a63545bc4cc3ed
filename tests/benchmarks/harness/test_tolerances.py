"""The gate and the history obey `tolerances.txt`, and invent no factor."""

from pathlib import Path

import pandas as pd
import pytest
from toy import changes, commit, edit_suite

from multiridge.benchmarks.harness.store import tolerances
from multiridge.reports import cli

pytestmark = pytest.mark.usefixtures("checkout")


@pytest.fixture
def rules(tmp_path, monkeypatch):
    monkeypatch.setattr(tolerances, "OURS", tmp_path / tolerances.FILE)
    return tolerances.OURS


@pytest.mark.parametrize(("rule", "status"), [("", 1), ("work 60%", 0), ("work higher", 0)])
def test_a_rise_passes_within_its_own_tolerance_or_where_higher_is_better(rules, rule, status):
    rules.write_text(rule)
    assert cli.main(["compare", commit(), commit(cost=1.5), "--bench", "work"]) == status


def test_a_fall_of_a_score_is_a_regression_that_can_be_accepted(rules, capsys):
    rules.write_text("error higher")
    ends = [commit(), commit(error=0.25)]
    assert cli.main(["compare", *ends, "--bench", "error size=1"]) == 1
    assert "track_error(1) 2.00x REASON" in capsys.readouterr().out
    assert cli.main(["history", "--bench", "error size=1", *ends]) == 0
    assert changes() == [[*ends, 0.5, "commit"]]
    assert list(pd.read_csv("reports/html/regressions.csv")["state"]) == ["open"]
    Path("reports/accepted.txt").write_text("toy.Toy.track_error 2x It is simpler")
    assert cli.main(["compare", ends[0], "--bench", "error size=1"]) == 0


@pytest.mark.parametrize(("before", "after", "words"), [(0, 3, "from zero"), (3, 0, "to zero")])
def test_a_paired_move_from_or_to_zero_has_no_factor(before, after, words, capsys):
    edit_suite('"1 - R²"', '"count"')
    ends = [commit(error=before), commit(error=after)]
    assert cli.main(["compare", *ends, "--bench", "error size=1"]) == (after > before)
    assert f"| {words} |" in capsys.readouterr().out
    assert cli.main(["history", "--bench", "error size=1", *ends]) == 0 and changes()
    (step,) = pd.read_csv("reports/html/changes.csv").itertuples()
    assert (step.before, step.after, step.move, step.cause) == (before, after, words, "commit")
