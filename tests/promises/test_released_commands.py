"""The released commands and flags still work, and open the results and tables that they stored."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.results import StoredResults
from multiridge.benchmarks.harness.workers import busy
from multiridge.reports.cli import main
from multiridge.reports.dashboard.moves import paired, steps
from multiridge.reports.dashboard.table import load
from multiridge.reports.paper import page

ROOT = Path(__file__).parents[2]
RELEASED = Path(__file__).with_name("released")
WIDE_SETS = ["permeability_qsar", "ames", "tate_text", "NCI60", "coffee"]


def run(*arguments):
    return main(list(map(str, arguments)))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MULTIRIDGE_CACHE", str(tmp_path / "cache"))


@pytest.mark.parametrize(
    "line",
    [
        "bench",
        "bench --quick --bench RE --results DIR --out DIR",
        "bench --full",
        "bench --smoke",
        "report",
        "report --results DIR --out DIR",
        "history A",
        "history A B..C --full --bench RE --results DIR",
        "compare BASE",
        "compare BASE HEAD --bench RE",
        "compare BASE HEAD --json FILE",
        "reproduce features",
        "reproduce gradients --only cpu",
        "reproduce lpv --quick --only ridge --only lasso --jobs 2 --out DIR",
    ],
)
def test_every_command_and_flag_is_understood(line, monkeypatch, capsys):
    # A missing extra stops a command just after its arguments are read. A bad argument would exit.
    monkeypatch.setitem(sys.modules, "seaborn", None)
    assert run(*line.split()) == 2
    assert "needs the bench extra" in capsys.readouterr().err


def test_stored_results_open_whole(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(page, "page", lambda: None)  # the paper's page reads no stored result
    results, site = shutil.copytree(RELEASED / "results", tmp_path / "results"), tmp_path / "site"
    assert run("report", "--results", results, "--out", site) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[-1] == str(site.resolve() / "index.html")
    assert ".json" not in printed.err  # a file that cannot be read is named in a warning
    assert contents(results) == contents(RELEASED / "results")

    key = ["benchmark", "case"]
    expected = pd.read_csv(RELEASED / "newest.csv", dtype={"commit": str}).set_index(key)
    shown = pd.read_csv(*site.glob("machine-*.csv"), dtype={"commit": str}).set_index(key)
    pd.testing.assert_frame_equal(shown[expected.columns].sort_index(), expected.sort_index())
    columns = list(pd.read_csv(RELEASED / "changes.csv"))
    assert list(pd.read_csv(site / "changes.csv"))[: len(columns)] == columns


def test_results_of_format_2_open_whole_and_keep_their_pairs_when_they_are_added_to(tmp_path):
    """These are two runs of the history that 73759c7 holds."""
    results = shutil.copytree(RELEASED / "results-73759c7", tmp_path / "results")
    (path,) = results.glob("*/e466fc8a-*.json")
    released, before = json.loads(path.read_bytes()), load(results)
    StoredResults.load(str(path)).save(str(results))
    after = load(results)
    pd.testing.assert_frame_equal(after.table, before.table)
    assert set(after.table["benchmark"]) >= released["results"].keys()
    ratios = [link["ratio"] for link in released["multiridge"]["links"]]
    assert [link.ratio for link in after.runs[1].links] == ratios
    found = steps.all_steps(after, paired.fit(after))
    assert {step.benchmark: step.cause for step in found} == {
        "scaling.FitRows.time_fit": "commit",
        "counts.DefaultFit.track_instructions": "commit",
        "accuracy.Accuracy.track_error": "unverified",  # it was of five draws
        "reference.Reference.time_workload": "machine",
    }


def test_suites_keep_their_names_and_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(cores, "_builds", lambda *_: [])  # the names need no kernel
    monkeypatch.setattr(busy, "is_busy", lambda: False)  # the tests do share the machine
    results = tmp_path / "results"  # a new folder, since an old one also lists retired benchmarks
    assert run("history", "HEAD", "--bench", "Reference.*python", "--results", results) == 0
    today = json.loads((results / "benchmarks.json").read_bytes())
    releases = [json.loads(path.read_bytes()) for path in RELEASED.glob("results*/benchmarks.json")]
    assert [released.pop("version") for released in releases] == [today["version"]] * 2
    for released in releases:
        released.pop("accuracy.Draws.track_errors", None)  # CHANGELOG.md gives the upgrade step
    for name, then in (entry for released in releases for entry in released.items()):
        now = today[name]
        assert int(now["version"]) >= int(then["version"]), name
        assert now["unit"] == then["unit"] or now["version"] != then["version"], name
        assert now["param_names"][: len(then["param_names"])] == then["param_names"], name
        for axis, old, new in zip(then["param_names"], then["params"], now["params"], strict=False):
            # The ablation's variants are the ingredients of the default fit, which may change.
            assert axis == "variant" or set(old) <= set(new), (name, axis)


def test_stored_tables_open_whole_and_can_be_added_to(tmp_path, blank_figures):
    out = shutil.copytree(RELEASED / "tables", tmp_path / "tables")
    arguments = ("--quick", "--only", "least-squares", "--jobs", 1, "--out", out)
    assert run("reproduce", "lpv", *arguments) == 0

    before, after = contents(RELEASED / "tables"), contents(out)
    assert {name for name in before if after[name] != before[name]} <= {"lpv.csv", "lpv.json"}
    # Least squares was computed again, and ridge was kept with the record of what made it.
    old, new = (pd.read_csv(folder / "lpv.csv") for folder in (RELEASED / "tables", out))
    pd.testing.assert_frame_equal(new, old, atol=1e-5)
    old, new = (json.loads(files["lpv.json"])["parts"]["ridge"] for files in (before, after))
    assert new == old
    claims = after["claims.md"].decode()
    assert "Not measured" not in claims and claims.count("e96be7b2") >= 3  # in each experiment
