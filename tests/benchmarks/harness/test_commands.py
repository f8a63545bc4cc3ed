"""The runner, the store and the gate, on a toy core whose clock is made up and so never noisy."""

import json
import math
import sys
from pathlib import Path

import pytest
from asv.results import iter_results
from toy import TOY_SUITE, commit, edit_suite, git, stored, values, write_core

from multiridge.benchmarks.harness import cores, profiles, workers
from multiridge.reports import cli

pytestmark = pytest.mark.usefixtures("checkout")


def test_history_measures_each_commit_and_asv_reads_it(processes, tmp_path):
    slow = commit("Slow down", cost=3.0)
    commit("Leave the core alone", cost=3.0)
    fast = commit("Speed up", cost=0.5)
    assert cli.main(["history", "HEAD~3..HEAD", "--full"]) == 0
    runs = stored()
    assert runs.keys() == {slow, fast}
    assert values(runs[slow], "time_work") == [3, 6]
    assert values(runs[fast], "time_work") == [0.5, 1]
    assert runs[slow]["multiridge"]["subject"] == "Slow down"
    assert {result.commit_hash for result in iter_results("reports/results")} == {slow, fast}
    for path in Path("reports/results").rglob("*.json"):
        assert str(tmp_path) not in path.read_text() and sys.prefix not in path.read_text()


def test_history_adds_only_what_is_missing():
    cli.main(["history", "HEAD"])
    (quick,) = stored().values()
    assert values(quick, "time_work")[0] == 1
    assert quick["multiridge"]["not_run"]["toy.Toy.time_work"] == [1]
    cli.main(["history", "HEAD"])
    assert list(stored().values()) == [quick]
    cli.main(["history", "HEAD", "--full"])
    assert values(*stored().values(), "time_work") == [1, 2]


@pytest.mark.parametrize("command", ["bench", "history HEAD", "compare HEAD"])
def test_every_repeated_bench_runs(command, capsys):
    write_core(error="0.4")
    assert cli.main([*command.split(), "--bench", "memory", "--bench", "work size=1"]) == 0
    said = "".join(capsys.readouterr())
    assert "[3/3]" in said or "No regression in 3 cases" in said


def test_a_commit_without_the_feature_is_skipped():
    Path("multiridge/__init__.py").write_text("")
    git("commit", "--no-gpg-sign", "-am", "Empty the core")
    assert cli.main(["history", "HEAD"]) == 0
    assert math.isnan(values(*stored().values(), "time_work")[0])


@pytest.mark.parametrize("fault", ["1 / 0", "os._exit(3)"])
def test_a_fault_fails_one_case_and_the_run_goes_on(fault, processes, capsys):
    commit(error=f"{fault} if size == 1 else 0.25")
    assert cli.main(["history", "HEAD", "--full"]) == 1
    (run,) = stored().values()
    assert values(run, "track_error") == [None, 0.25]
    assert values(run, "track_memory") == [1e8, 1e8]
    assert "toy.Toy.track_error(1) failed" in capsys.readouterr().err


def test_a_case_that_hangs_times_out(processes):
    core = cores.at_commit(Path.cwd(), commit(error="time.sleep(60)"))
    with core.unpacked() as folder, workers.Worker(folder) as process:
        (job,) = profiles.select(process.benchmarks(), "quick", "error")
        job.benchmark["timeout"] = 0.2
        assert "timed out" in process.run(job).error


def test_an_interrupted_run_keeps_what_was_stored(monkeypatch):
    cli.main(["history", "HEAD", "--bench", "memory"])
    run = workers.Worker.run

    def interrupt(self, job, freeze):
        if "error" in job.name:
            raise KeyboardInterrupt
        return run(self, job)

    monkeypatch.setattr(workers.Worker, "run", interrupt)
    assert cli.main(["history", "HEAD"]) == 130
    assert next(iter(stored().values()))["results"].keys() == {
        "toy.Toy.time_work",
        "toy.Toy.track_memory",
    }


def test_a_damaged_results_file_is_not_overwritten(capsys):
    cli.main(["history", "HEAD"])
    (path,) = Path("reports/results").glob("*/*-py*.json")
    path.write_text('{"commit')
    assert cli.main(["history", "HEAD"]) == 2
    assert path.name in capsys.readouterr().err
    assert path.read_text() == '{"commit'


def test_bench_leaves_the_checkout_clean_and_a_quick_run_keeps_a_full_one(capsys):
    assert cli.main(["bench"]) == 0
    assert cli.main(["bench", "--quick"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == str(
        Path("reports/html/index.html").resolve()
    )
    assert values(*stored(".asv/results").values(), "time_work") == [1, 2]
    assert git("status", "--porcelain") == ""


def test_bench_prints_every_case_that_is_named(capsys):
    edit_suite('"standard": [{}]', '"standard": [{"size": [1]}]')
    assert cli.main(["bench", "--bench", "work"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["1", "1.00s"] in rows and ["2", "2.00s"] in rows


@pytest.mark.parametrize("command", ["history", "compare"])
def test_the_history_and_the_gate_run_every_case_that_is_named(command, monkeypatch):
    run, seen = workers.Worker.run, set()
    monkeypatch.setattr(
        workers.Worker, "run", lambda w, job, *a, **k: seen.add(job.name) or run(w, job, *a, **k)
    )
    assert cli.main([command, "HEAD", "--bench", "memory"]) == 0
    assert seen == {"toy.Toy.track_memory(1)", "toy.Toy.track_memory(2)"}


def test_a_changed_grid_keeps_the_stored_cases():
    cli.main(["history", "--full", "HEAD", "--bench", "work"])
    (workers.SUITES / "toy.py").write_text(TOY_SUITE.replace("[1, 2]", "[1, 3]"), encoding="utf-8")
    cli.main(["history", "--full", "HEAD", "--bench", "work"])
    assert values(*stored().values(), "time_work") == [1, 2, 3]


def test_a_gate_that_compares_nothing_does_not_pass(capsys):
    Path("multiridge/__init__.py").write_text("")
    assert cli.main(["compare", "HEAD", "--bench", "work"]) == 1
    git("commit", "-qam", "Empty the core")
    assert cli.main(["compare", "HEAD", "--bench", "work"]) == 2
    assert "Nothing was compared" in capsys.readouterr().err


def test_uncommitted_changes_are_stored_apart_from_their_commit(monkeypatch):
    monkeypatch.setattr("multiridge.reports.commands.report", lambda *_: 0)
    cli.main(["bench", "--quick"])
    write_core(cost=7.0)
    cli.main(["bench", "--quick"])
    runs = [json.loads(p.read_text()) for p in Path(".asv/results").glob("*/*-py*.json")]
    times = {run["multiridge"]["modified"]: values(run, "time_work")[:1] for run in runs}
    assert times == {False: [1], True: [7]}


def test_bench_refuses_a_foreign_index_before_it_measures(capsys):
    Path("site").mkdir()
    Path("site/index.html").write_text("mine")
    assert cli.main(["bench", "--out", "site"]) == 2
    assert "index.html" in capsys.readouterr().err
    assert Path("site/index.html").read_text() == "mine" and not Path(".asv/results").exists()


@pytest.mark.parametrize(
    ("change", "status", "row", "verdict"),
    [
        ({"cost": 1.05, "error": "0.505", "memory": 1.05e8}, 0, "work", "unchanged"),
        ({"cost": 1.25}, 1, "work", "**regression**"),
        ({"cost": 0.5}, 0, "work", "improvement"),
        ({"memory": 1.3e8}, 1, "memory", "**regression**"),
        ({"error": "0.52"}, 1, "error", "**regression**"),
        ({"error": "float('nan')"}, 1, "error", "**lost**"),
        ({"error": "1 / 0"}, 1, "error", "**failed**"),
    ],
)
def test_gate(change, status, row, verdict, capsys):
    commit("<b>a | b</b>", **change)
    assert cli.main(["compare", "HEAD~1", "HEAD"]) == status
    table = capsys.readouterr().out
    (line,) = [line for line in table.splitlines() if line[:1] == "|" and f"{row}(1)" in line]
    assert line.endswith(f"| {verdict} |")
    assert r"\<b\>a \| b\</b\>" in table


def test_gate_measures_the_working_tree_and_cases_outside_its_default(processes, capsys):
    write_core(error="0.5 * size")
    assert cli.main(["compare", "HEAD", "--bench", r"error\(2"]) == 1
    assert "with uncommitted changes" in capsys.readouterr().out


def test_gate_pairs_one_commit_under_two_pythons_and_names_their_libraries(
    processes, tmp_path, capsys
):
    record = tmp_path / "upgrade/numpy-99.0.dist-info/METADATA"
    record.parent.mkdir(parents=True)
    record.write_text("Name: numpy\nVersion: 99.0\n")
    python = tmp_path / "python"
    variables = f'COST=2 PYTHONPATH="$PYTHONPATH:{tmp_path}/upgrade"'
    python.write_text(f'#!/bin/sh\n{variables} exec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    commit(cost="float(os.environ.get('COST', 1))")
    arguments = ["HEAD", "HEAD", "--bench", "work", "--head-python", str(python)]
    assert cli.main(["compare", *arguments]) == 1
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "99.0" in line]
    assert "numpy" in line and "scipy" not in line


def test_a_slip_in_a_suites_runs_is_named(capsys):
    slip = TOY_SUITE.replace('"quick": [{"size": [1]}]', '"quick": [{"size": [7]}]')
    (workers.SUITES / "toy.py").write_text(slip, encoding="utf-8")
    assert cli.main(["history", "HEAD"]) == 2
    assert "unknown size=7" in capsys.readouterr().err


def test_gate_does_not_accuse_a_value_that_disagrees_with_itself(tmp_path):
    calls = str(tmp_path / "calls")
    (workers.SUITES / "noisy.py").write_text(f"""
import os
class Noisy:
    shares_process, unit = True, "ms"
    def track_it(self):
        with open({calls!r}, "a") as log:
            log.write("x")
        return [1.0, 1.5, 1.0, 0.8][os.path.getsize({calls!r}) % 4 - 1]
""")
    assert cli.main(["compare", "HEAD", "--bench", "noisy"]) == 0


def test_gate_clears_a_suspect_that_is_slow_only_once(monkeypatch):
    run, seen = workers.Worker.run, []

    def first_head_worker_is_slow(self, job, **overrides):
        seen.append(self)
        outcome = run(self, job, **overrides)
        if len(seen) > 1 and self is seen[1]:
            outcome.samples[:] = [2 * sample for sample in outcome.samples]
        return outcome

    monkeypatch.setattr(workers.Worker, "run", first_head_worker_is_slow)
    assert cli.main(["compare", "HEAD", "--bench", "work"]) == 0
    assert len(set(seen)) > 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", "nowhere"], "'nowhere' is not a commit"),
        (["compare", "HEAD", "--bench", "nothing"], "matches 'nothing'"),
        (["history", "HEAD..HEAD"], "No commit in HEAD..HEAD"),
        (["history", "--", "--output=a..b"], "git:"),
        (["report"], "multiridge bench"),
    ],
)
def test_bad_input_is_named(arguments, cause, capsys):
    assert cli.main(arguments) == 2
    assert cause in capsys.readouterr().err


def test_compare_needs_a_checkout(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["compare", "HEAD"]) == 2
    assert "git checkout" in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "seaborn", None)
    assert cli.main(["report"]) == 2
    assert "bench extra (missing: seaborn)" in capsys.readouterr().err
