"""The released commands and flags still work, and open the results and tables that they stored."""

import json
import re
import runpy
import shutil
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean, t
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from multiridge import MultiRidgeCV
from multiridge.benchmarks.harness import cores, measure
from multiridge.benchmarks.harness.store.results import StoredResults
from multiridge.benchmarks.workloads import problems
from multiridge.reports.cli import main
from multiridge.reports.dashboard.moves import chain, steps
from multiridge.reports.dashboard.table import load
from multiridge.reports.paper import cells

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


def test_stored_results_open_whole(tmp_path, capsys):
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
    found = steps.all_steps(after, chain.chains(after)).set_index("benchmark")["cause"]
    assert found.to_dict() == {
        "scaling.FitRows.time_fit": "commit",
        "counts.DefaultFit.track_instructions": "commit",
        "accuracy.Accuracy.track_error": "unverified",  # it was of five draws
        "reference.Reference.time_workload": "machine",
    }


def test_suites_keep_their_names_and_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(cores, "_builds", lambda *_: [])  # the names need no kernel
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


def test_stored_tables_open_whole_and_can_be_added_to(tmp_path):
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


def tiny_problem(seed, n_rows=0, n_features=0, name=""):
    """It takes the arguments of any problem, and makes 30 rows that differ with each of them."""
    rng = np.random.default_rng([seed, n_features, *name.encode()])
    X = rng.normal(size=(60, 4))
    y = 3 * X[:, 0] + (1 + seed) * rng.normal(size=60)
    return problems.Problem(X[:30], y[:30], lambda f: np.mean((f(X[30:]) - y[30:]) ** 2) / 10)


@pytest.fixture
def default_targets(tmp_path, monkeypatch, capsys):
    """Runs the command on tiny problems, and gives the figures of each row that it prints."""
    real = {name: partial(tiny_problem, name=name) for name in WIDE_SETS}
    monkeypatch.setattr(problems, "REAL", real)
    monkeypatch.setattr(problems, "PROBLEMS", real | {"dense": tiny_problem})
    monkeypatch.setattr(problems, "gaussian", tiny_problem)
    monkeypatch.setattr(problems, "N_DRAWS", 3)
    monkeypatch.setattr(cells, "current_commit", lambda: "any")  # git would take most of the time
    monkeypatch.chdir(tmp_path)

    def printed(table):
        monkeypatch.setattr(sys, "argv", ["default_targets", table])
        runpy.run_module("multiridge.reports.default_targets", run_name="__main__")
        lines = capsys.readouterr().out.splitlines()
        rows = (re.findall(r"real sets|\S+(?: \(.*?\))?", line) for line in lines)
        return {name: figures for name, *figures in rows}

    return printed


def test_the_default_fits_table_of_errors(default_targets):
    def errors(model, draws):
        return np.array([draw.error(model.fit(draw.X, draw.y).predict) for draw in draws])

    def margin(logs, overlap=0.0):
        return t.ppf(0.995, len(logs) - 1) * logs.std(ddof=1) * np.sqrt(1 / len(logs) + overlap)

    def interval(log, margin):
        return "{:.2f} ({:.2f} to {:.2f})".format(*np.exp([log, log - margin, log + margin]))

    rows, ours = default_targets("errors"), MultiRidgeCV(random_state=0)
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-6, 6, 49)))
    lasso = make_pipeline(StandardScaler(), LassoCV(cv=KFold(5, shuffle=True, random_state=0)))

    draws = [tiny_problem(seed) for seed in range(3)]
    own = errors(ours, draws)
    estimates = np.array([ours.fit(draw.X, draw.y).cv_error_ / 10 for draw in draws])
    assert rows["dense"] == [
        f"{gmean(own):.3f}",
        f"{np.median(estimates / own):.2f}",
        *(
            interval(logs.mean(), margin(logs))
            for logs in (np.log(own / errors(peer, draws)) for peer in (ridge, lasso))
        ),
    ]

    # The paper's recipe is not fitted: its errors are those of the stored table.
    paper = pd.read_csv(ROOT / "reports/paper/features.csv").sort_values("seed")
    recipe = 1 - paper.query("method == 'multiridge-paper' and n_features == 1400")["r2"]
    draws = [tiny_problem(seed, n_features=1400) for seed in range(10)]
    logs = np.log(errors(ours, draws) / recipe.to_numpy())
    assert rows["features-1400"][2:] == [interval(logs.mean(), margin(logs))]

    sets = [[tiny_problem(seed, name=name) for seed in range(3)] for name in WIDE_SETS]
    logs = np.log([errors(ours, draws) / errors(ridge, draws) for draws in sets])
    margins = [margin(own, overlap=1 / 4) for own in logs]
    assert rows["real sets"] == [interval(logs.mean(), np.linalg.norm(margins) / len(sets))]


def test_the_default_fits_table_of_times(default_targets, monkeypatch):
    """Only a fit moves the clock, each by the next of its method's times."""
    spent = []
    for model, times in {MultiRidgeCV: [1, 9, 2, 3, 3, 6], LassoCV: [8, 4, 5, 1, 2, 9]}.items():
        monkeypatch.setattr(model, "fit", lambda *_, own=times: spent.append(own.pop(0)))
    monkeypatch.setattr(measure, "settle", lambda: spent.append(100))
    monkeypatch.setattr(time, "perf_counter", lambda: sum(spent))
    rows = default_targets("time")
    assert rows["method"] == ["LassoCV", "default", "ratio"]
    assert rows["features-1200"] == ["5.0000", "2.0000", "0.4000"]
    assert rows["features-1400"] == ["2.0000", "3.0000", "1.5000"]
