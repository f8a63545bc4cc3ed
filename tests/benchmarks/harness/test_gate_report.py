"""What the gate says of a regression: its verdict, its cause, and whether it is accepted."""

import json
from pathlib import Path

import pandas as pd
import pytest
from toy import commit, edit_suite, git, write_core

from multiridge.benchmarks.harness import cores, gate, workers
from multiridge.benchmarks.harness.comparison import grown_most
from multiridge.benchmarks.harness.store import accepted
from multiridge.reports import cli

pytestmark = pytest.mark.usefixtures("checkout")

WORK = "toy.Toy.time_work"
REASON = "=1+1 <b>safer</b> | @team"


def accept(*lines):
    Path("reports").mkdir(exist_ok=True)
    Path(accepted.FILE).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def compare(*commits):
    return cli.main(["compare", *commits, "--bench", "work size=1"])


def test_a_line_accepts_its_own_change_and_no_later_one(capsys):
    accept(f"{WORK} 1.5x {REASON}")
    commit(cost=1.5)
    assert compare("HEAD~1", "HEAD") == 0
    text = capsys.readouterr().out
    assert text.splitlines()[0] == "**Passed.** No regression in 1 case, but for 1 accepted."
    assert r"accepted: =1+1 \<b\>safer\</b\> \| " in text and "@team" not in text

    accept(f"{WORK} 1.5x A better wording")
    commit(cost=1.5 * 1.3)
    assert compare("HEAD~1", "HEAD") == 1
    assert compare("HEAD~2", "HEAD") == 1  # the two together are larger than the line allows


def test_the_line_that_the_gate_suggests_is_accepted_and_the_json_agrees(capsys):
    write_core(cost=1.25)
    assert cli.main(["compare", "HEAD", "--bench", "work size=1", "--json", "gate.json"]) == 1
    first, *_, last = capsys.readouterr().out.splitlines()
    report = json.loads(Path("gate.json").read_text())
    assert first == f"**Failed.** {report['summary']}" and not report["passed"]
    assert [(c["name"], c["ratio"]) for c in report["cases"]] == [(f"{WORK}(1)", 1.25)]
    accept(last.strip("- `"))
    assert compare("HEAD") == 2  # it still lacks a reason
    accept(last.strip("- `").replace(accepted.PLACEHOLDER, "Safer"))
    assert compare("HEAD") == 0


def test_a_skipped_case_is_not_counted_among_those_that_ran(capsys):
    edit_suite('if not hasattr(multiridge, "COST"):', "if size == 2:")
    write_core(cost=1.5)
    assert cli.main(["compare", "HEAD", "--bench", "work"]) == 1
    assert capsys.readouterr().out.startswith("**Failed.** 1 of 1 case got worse or failed.")


@pytest.mark.parametrize("line", [f"{WORK} 1.5x", f"{WORK} 50% Why", f"{WORK} 1,5x Why", "a 0x b"])
def test_a_bad_line_is_named_before_anything_is_measured(line, capsys):
    accept("# A comment", line)
    assert compare("HEAD") == 2
    assert "Line 2 of reports/accepted.txt needs" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_line_is_read_as_people_type_it(encoding):
    text = "\r\n a.time_it( ‘x’,n=10)\t1.2 ×\N{NO-BREAK SPACE}Déjà vu (2x) \r\n"
    (line,) = accepted.parse(text.encode(encoding), strict=True)
    assert (line.size, line.reason) == (1.2, "Déjà vu (2x)")
    assert line.names("a.time_it", ["'x'", "10"]) and not line.names("a.time_it", ["'x'", "100"])


def test_the_dashboard_shows_each_regression_as_accepted_fixed_or_open(tmp_path):
    start = git("rev-parse", "HEAD")
    traded = commit(cost=1.5)
    accept(f"{WORK} 1.5x {REASON}")
    commit("Accept it", cost=1.5)
    mended, _, left = commit(cost=2.0), commit(cost=1.5), commit(cost=1.8)
    assert cli.main(["history", start, f"{start}..", "--bench", "work size=1"]) == 0
    git("remote", "add", "origin", "https://me:secret@example.org/team/core.git")
    assert cli.main(["report"]) == 0
    table = pd.read_csv("reports/html/regressions.csv", dtype=str).set_index("commit_after")
    assert table["state"].to_dict() == {traded: "accepted", mended: "fixed", left: "open"}
    assert table.loc[traded, "reason"] == f"'{REASON}"
    page = Path("reports/html/changes.html").read_text()
    assert f'href="https://example.org/team/core/commit/{left}"' in page and "secret" not in page


def test_a_late_line_accepts_the_regression_of_its_own_size_and_a_bad_one_is_named(capsys):
    start, large, small = git("rev-parse", "HEAD"), commit(cost=3.0), commit(cost=3.6)
    assert cli.main(["history", start, f"{start}..", "--bench", "work size=1"]) == 0
    accept(f"{WORK} 3.1x Why", "toy.Toy.time_wrok 2x Why")
    assert cli.main(["report"]) == 0
    table = pd.read_csv("reports/html/regressions.csv", dtype=str).set_index("commit_after")
    assert table["state"].to_dict() == {large: "accepted", small: "open"}
    assert "toy.Toy.time_wrok names no stored case" in capsys.readouterr().err
    accept(f"{WORK} 3,1x Why")
    assert cli.main(["report"]) == 0
    assert "Line 1 of reports/accepted.txt needs" in capsys.readouterr().err


def test_a_profile_charges_a_librarys_time_to_the_function_that_called_it(processes):
    (workers.SUITES / "slow.py").write_text(
        "import multiridge\ndef setup(): multiridge.build()\ndef time_it(): multiridge.outer()\n"
    )
    Path("multiridge/__init__.py").write_text(
        "import threading\n"
        "def build(): threading.Event().wait(0.01)\n"
        "def inner(): [threading.Event().wait(0.05) for _ in 'ab']\n"
        "def outer(): inner()\n"
    )
    with cores.working_tree(Path.cwd()).unpacked() as folder, workers.Worker(folder) as worker:
        (benchmark,) = [b for b in worker.benchmarks() if b["name"] == "slow.time_it"]
        profile = worker.profile(workers.Job(benchmark, ()), **gate.PROFILED_BURST)
    assert profile.keys() == {"outer", "inner"}
    assert profile["inner"][0] == "multiridge/__init__.py" and profile["inner"][1] >= 0.09


def test_the_function_that_grew_comes_before_the_largest_and_a_moved_one_is_not_new():
    base = {"solve": ("a.py", 10.0), "check": ("a.py", 1.0), "moved": ("a.py", 5.0)}
    head = {"solve": ("a.py", 10.1), "check": ("a.py", 3.0), "moved": ("b.py", 5.0)}
    stalled = head | {"solve": ("a.py", 30.0)}
    assert grown_most([(base, head), (base, stalled), (base, head)]) == [("check", "a.py", 1, 3)]
