"""Results that our commands did not store: asv's format 1, and pytest-benchmark's runs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from made_up import commit, write_run

from multiridge.reports import site
from multiridge.reports.dashboard import project
from multiridge.reports.dashboard.table import load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TESTS = """
import pytest

@pytest.mark.parametrize("n", [1, 2])
def test_sum(benchmark, n):
    benchmark.pedantic(sum, [range(n)], rounds=5)

@pytest.mark.parametrize("call", [list], ids=["=a[b]"])
def test_call(benchmark, call):
    benchmark.pedantic(call, rounds=5)

@pytest.mark.parametrize("n", [1, "1"])
def test_alike(benchmark, n):
    benchmark.pedantic(str, [n], rounds=5)
"""


def test_format_1_opens_unchanged_as_a_site_about_its_own_project(tmp_path):
    results = tmp_path / "results"
    timed = {"result": [2.0], "stats": [{"ci_99": [1, 3], "q_25": 1.5, "q_75": 2.5}]}
    for index, value in enumerate([1.0, None, timed]):
        path = write_run(results, index, {"a.time_it": ("seconds", {}, [0])}, multiridge={})
        old = json.loads(path.read_text()) | {"version": 1, "results": {"a.time_it": value}}
        path.write_text(json.dumps(old))
    (tmp_path / "asv.conf.json").write_text(
        '{"project": "<orbits>", // a comment\n "repo": "git@example.org:team/orbits.git"}'
    )
    before = {path: path.read_bytes() for path in results.rglob("*.json")}
    table = load(results).table
    assert list(table["status"]) == ["measured", "failed", "measured"]
    assert list(table.iloc[2][["low", "value", "high"]]) == [1.5, 2, 2.5]

    for named in (results, tmp_path):
        pages = {
            p.stem: p.read_text() for p in site.build(named, tmp_path / "out").parent.glob("*.html")
        }
        assert {name for name in pages if "machine" not in name} == {
            "index",
            "history",
            "changes",
            "compare",
        }
        assert all("&lt;orbits&gt;" in page and "multiridge" not in page for page in pages.values())
        assert f"https://example.org/team/orbits/commit/{commit(2)}" in pages["changes"]
    assert {path: path.read_bytes() for path in results.rglob("*.json")} == before


@pytest.mark.parametrize(
    ("settings", "address"),
    [
        ({"show_commit_url": "http://example.org/c?id=", "repo": ".."}, "http://example.org/c?id="),
        ({"show_commit_url": "javascript:alert(1)//", "repo": ".."}, ""),
        ({"repo": "ssh://git@example.org:22/a/b.git"}, "https://example.org/a/b/commit/"),
        ({"repo": "https://token@example.org/a/b/"}, "https://example.org/a/b/commit/"),
    ],
)
def test_commits_are_linked_only_to_a_web_address(tmp_path, settings, address):
    write_run(tmp_path / "results", 0, {"time_it": ("seconds", {}, [1.0])}, multiridge={})
    (tmp_path / "asv.conf.json").write_text(json.dumps(settings))
    found = project.identify(load(tmp_path / "results"))
    assert (found.name, found.commits_at) == (tmp_path.name, address)


def test_pytest_benchmarks_saved_runs_are_a_history_and_ours_says_so(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # which would switch timing off
    (tmp_path / "test_it.py").write_text(TESTS)
    (tmp_path / "test_untimed.py").write_text("def test_untimed():\n    assert False\n")
    shutil.copy(Path(__file__).parents[2] / "conftest.py", tmp_path)

    def run(*options):
        command = [sys.executable, "-m", "pytest", "--benchmark-only", *options]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    output = run("--benchmark-autosave", "--benchmark-histogram=drawn")
    assert "<svg" in (tmp_path / "drawn.svg").read_text("utf-8")
    assert "multiridge report --results ./.benchmarks" in output
    assert "1 deselected" in output and "skipped" not in output
    assert "multiridge report --results .benchmarks/one.json" in run(
        "--benchmark-json=.benchmarks/one.json"
    )
    shutil.copy(tmp_path / ".benchmarks/one.json", tmp_path / ".benchmarks/saved-twice.json")
    results = load(tmp_path / ".benchmarks")
    assert [run.label for run in results.runs] == ["run 1", "run 2"] and len(results.machines) == 1
    assert list(zip(results.latest["benchmark"], results.latest["case"], strict=True)) == [
        ("test_it.py::test_sum", (("n", "1"),)),
        ("test_it.py::test_sum", (("n", "2"),)),
        ("test_it.py::test_call", (("id", "=a[b]"),)),
        ("test_it.py::test_alike", (("id", "1_0"),)),
        ("test_it.py::test_alike", (("id", "1_1"),)),
    ]
    saved = json.loads((tmp_path / ".benchmarks/one.json").read_text())["benchmarks"]
    assert list(results.latest["value"]) == [test["stats"]["median"] for test in saved]
    index = site.build(tmp_path / ".benchmarks/one.json", tmp_path / "out")
    assert f"Benchmarks of {tmp_path.name}" in index.read_text()


def test_a_branch_of_published_pages_is_read_from_its_results_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(site.claims, "page", lambda: None)  # its figures take seconds to draw
    write_run(tmp_path / "pages/.asv/results", 0, {"a.time_it": ("seconds", {}, [1.0])})
    (tmp_path / "pages/regressions.json").write_text('{"regressions": []}')
    assert "Left out" not in site.build(tmp_path / "pages", tmp_path / "out").read_text()
