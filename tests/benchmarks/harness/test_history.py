"""From commits to the Changes page: only what pairs have shown twice is blamed."""

import codecs
import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from toy import changes, commit, git, history, links, stored

from multiridge.benchmarks.harness import gate, workers
from multiridge.benchmarks.harness.store.saved import FORMAT
from multiridge.reports import cli
from multiridge.reports.dashboard.moves import paired
from multiridge.reports.dashboard.table import load

pytestmark = pytest.mark.usefixtures("checkout")


def slow_machine(monkeypatch, factor):
    run = workers.Worker.run

    def slowed(*arguments, **options):
        outcome = run(*arguments, **options)
        outcome.samples[:] = [factor * sample for sample in outcome.samples]
        return outcome

    monkeypatch.setattr(workers.Worker, "run", slowed)


def test_a_step_is_put_down_to_its_commit_and_a_slow_day_to_none(monkeypatch):
    start = git("rev-parse", "HEAD")
    history("HEAD")
    slow_machine(monkeypatch, 2)
    harmless, slower = commit(error="0.5  # a comment"), commit(cost=1.1)
    history("HEAD~2..HEAD")
    assert [(link["base"], link["ratio"]) for link in links(harmless)] == [(start, 1)]
    assert changes() == [[harmless, slower, 1.1, "commit"]]
    (found,) = paired.fit(load(Path("reports/results"))).values()
    assert [found.between(0, at).value for at in found.places] == pytest.approx([1, 1, 1.1])


def test_a_creep_is_reported_once_when_it_adds_up():
    commits = [git("rev-parse", "HEAD")] + [commit(cost=1.04**n) for n in range(1, 5)]
    history(*commits)
    assert changes() == [[commits[0], commits[3], 1.125, "creep"]]


def test_a_creep_in_a_value_that_repeats_is_reported_too():
    commits = [git("rev-parse", "HEAD")] + [commit(error=0.5 * 1.015**n) for n in (1, 2)]
    assert cli.main(["history", "--bench", "error size=1", *commits]) == 0
    assert links(commits[1], "error") == []
    assert changes() == [[commits[0], commits[2], 1.03, "creep"]]


def test_an_unpaired_move_is_unverified_until_its_command_is_run():
    start, slower = git("rev-parse", "HEAD"), commit(cost=2)
    history(slower)
    history(start)  # the tip first, and both within one second
    assert changes() == [[start, slower, 2, "unverified"]]
    command = Path("reports/html/changes.html").read_text().split("<code>multiridge ")[1]
    assert cli.main(shlex.split(html.unescape(command.partition("</code>")[0]))) == 0
    assert changes() == [[start, slower, 2, "commit"]]


def test_measuring_a_commit_in_between_moves_the_blame_to_it():
    start, slower, later = git("rev-parse", "HEAD"), commit(cost=2), commit(cost=2, error=0.4)
    history(start, later)
    history(slower)
    assert changes() == [[start, slower, 2, "commit"]]


def test_a_pairing_that_fails_is_named_and_tried_again(tmp_path, capsys):
    broken = tmp_path / "broken"
    start = commit(cost=f"1 / (not os.path.exists({str(broken)!r}))")
    history(start)
    slower = commit(cost=2)
    broken.touch()
    assert cli.main(["history", "--bench", "work", slower]) == 1
    assert f"failed beside {start[:8]}" in capsys.readouterr().err
    broken.unlink()
    history(slower)
    assert changes() == [[start, slower, 2, "commit"]]


def test_a_damaged_catalogue_is_not_overwritten(capsys):
    history("HEAD")
    Path("reports/results/benchmarks.json").write_text("<<<<<<<")
    assert cli.main(["history", "HEAD"]) == 2
    assert Path("reports/results/benchmarks.json").read_text() == "<<<<<<<"


def test_a_run_on_a_deleted_branch_makes_no_step_with_or_without_the_repository(
    tmp_path, monkeypatch
):
    assert cli.main(["bench", "--quick"]) == 0
    git("switch", "-qc", "experiment")
    commit(cost=3, error=0.9)
    assert cli.main(["bench", "--quick"]) == 0
    git("switch", "-q", "-")
    git("branch", "-D", "experiment")
    commit("Change nothing")
    assert cli.main(["bench", "--quick"]) == 0
    assert changes() == []
    results = shutil.copytree(".asv/results", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    assert changes("--results", str(results), "--out", "reports/html") == []
    assert sorted(run.on_line for run in load(results).runs) == [False, True, True]


def test_a_file_with_a_byte_order_mark_is_read_and_added_to():
    history("HEAD")
    (path,) = Path("reports/results").glob("*/*-py*.json")
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes())
    commit(cost=2)
    assert cli.main(["history", "HEAD~1", "HEAD"]) == 0
    assert [len(run["results"]) for run in stored().values()] == [3, 3]


def test_a_file_of_a_newer_format_is_left_alone(capsys):
    history("HEAD")
    (path,) = Path("reports/results").glob("*/*-py*.json")
    newer = path.read_text().replace(f'"format":{FORMAT}', f'"format":{FORMAT + 1}')
    path.write_text(newer)
    assert cli.main(["history", "HEAD"]) == 2
    assert "a newer multiridge" in capsys.readouterr().err and path.read_text() == newer


def test_a_suite_that_declares_no_runs_is_paired_and_gated(monkeypatch):
    monkeypatch.setattr(gate, "ORDERS", gate.ORDERS[:1])  # each call is a process here
    monkeypatch.setattr(gate, "MOST_PAIRS_PER_VISIT", 1)
    monkeypatch.setattr(gate, "SCREENING_ROUNDS", 1)
    monkeypatch.setattr(gate, "explain", lambda *_: None)
    toy = (workers.SUITES / "toy.py").read_text().replace("[1, 2]", "[1]")
    toy = re.sub("(shares_process|runs) = .*", "pass", toy)
    (workers.SUITES / "mine.py").write_text(toy)
    start, slower = git("rev-parse", "HEAD"), commit(cost=1.5)
    assert cli.main(["history", "--bench", "mine.*work", start, slower]) == 0
    assert changes() == [[start, slower, 1.5, "commit"]]
    assert cli.main(["compare", "--bench", "mine.*work", start, slower]) == 1


def test_the_banner_of_a_failed_benchmark_goes_when_it_is_removed():
    broken = workers.SUITES / "broken.py"
    broken.write_text("def track_it():\n    return 1 / 0\n")
    assert cli.main(["bench", "--quick"]) == 1
    assert "Some cases of" in Path("reports/html/index.html").read_text()
    broken.unlink()
    assert cli.main(["bench", "--quick"]) == 0
    index = Path("reports/html/index.html").read_text()
    assert "Some cases of" not in index and "Retired" in index


def test_a_new_way_of_sampling_gets_a_mark_and_no_step(monkeypatch):
    assert cli.main(["bench", "--quick"]) == 0
    toy = workers.SUITES / "toy.py"
    toy.write_text(toy.read_text().replace("rounds = 1", "rounds = 1\n    repeat = 3"))
    slow_machine(monkeypatch, 2)
    commit()
    assert cli.main(["bench", "--quick", "--bench", "work"]) == 0
    assert changes() == []
    (data,) = Path("reports/html/data/history").glob("toy-toy-time-work*")
    (line,) = json.loads(data.read_text().partition(",")[2].rstrip(");\n"))["lines"]
    assert len({sampling for _, _, sampling in line["definitions"]}) == 2


def test_progress_names_each_stage(capsys):
    commit(cost=1.01)
    assert cli.main(["history", "HEAD~1", "HEAD"]) == 0
    lines = capsys.readouterr().err.splitlines()
    for stage in ("[1/3] toy.Toy", "Commit 1 of 2", "Pairing"):
        assert any(line.startswith(stage) for line in lines), stage
