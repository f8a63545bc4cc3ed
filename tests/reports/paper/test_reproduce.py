import json
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest

from multiridge.reports.paper import cells
from multiridge.reports.paper.experiments import EXPERIMENTS
from multiridge.reports.paper.reproduce import fill_table, reproduce

TINY = {
    "features": {"seed": [0, 1], "n_features": [10, 20], "n_rows": [200]},
    "gradients": {"seed": [0], "n_features": [10, 30], "dtype": ["float64", "float32"]},
    "lpv": {"run": [0], "protocol": ["paper", "authors"]},
}


@pytest.fixture
def computed(monkeypatch):
    """Makes the quick profile tiny, and lists the cells that get computed."""
    seen = []
    for name, experiment in EXPERIMENTS.items():

        def cell(compute=experiment.cell, **where):
            seen.append(where)
            return compute(**where)

        tiny = replace(experiment, cell=cell, quick_grid=TINY[name])
        monkeypatch.setitem(EXPERIMENTS, name, tiny)
    return seen


def fill(folder, *parts, grid=TINY["features"]):
    fill_table("features", folder, grid, parts, jobs=1)
    return pd.read_csv(folder / "features.csv")


def test_a_killed_run_resumes_to_the_scores_of_an_unbroken_one(tmp_path):
    killed, unbroken = tmp_path / "killed", tmp_path / "unbroken"
    grid, parts = (
        {"run": [0, 1], "protocol": ["paper", "authors"]},
        ["least-squares", "multiridge-neither"],
    )
    script = (
        "import pathlib, sys; from multiridge.reports.paper.reproduce import fill_table; "
        f"fill_table('lpv', pathlib.Path(sys.argv[1]), {grid}, {parts}, 1)"
    )

    def saved():
        return sum(len(path.read_text().split("\n")) - 1 for path in killed.rglob("*.jsonl"))

    with subprocess.Popen([sys.executable, "-c", script, killed]) as run:
        while saved() < 5 and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    assert 5 <= saved() < 8

    fill_table("lpv", killed, grid, parts, jobs=1)
    fill_table("lpv", unbroken, grid, parts, jobs=2)
    assert len(pd.read_csv(killed / "lpv.csv")) == 8
    assert (killed / "lpv.csv").read_text() == (unbroken / "lpv.csv").read_text()


def test_only_a_torn_cell_is_computed_again(tmp_path, computed):
    first = fill(tmp_path, "ridge")
    (journal,) = tmp_path.rglob("*.jsonl")
    journal.write_text(journal.read_text()[:-20])
    assert fill(tmp_path, "ridge").r2.equals(first.r2)
    fill(tmp_path, "ridge")
    assert len(computed) == 4 + 1


def test_new_conditions_refresh_one_method_and_leave_the_others(tmp_path, computed, monkeypatch):
    before = fill(tmp_path, "oracle", "ridge")
    conditions = cells.conditions
    monkeypatch.setattr(cells, "conditions", lambda *a: conditions(*a) | {"machine": "another"})
    after = fill(tmp_path, "oracle")
    assert len(computed) == 8 + 4 and len(after) == 8
    assert after[after.method == "ridge"].equals(before[before.method == "ridge"])
    parts = json.loads((tmp_path / "features.json").read_text())["parts"]
    assert parts["oracle"]["machine"] == "another" != parts["ridge"]["machine"]


def test_cells_of_two_processors_that_share_a_name_do_not_mix(monkeypatch):
    found = []
    for kernel in ("Haswell", "SkylakeX"):
        monkeypatch.setattr("threadpoolctl.threadpool_info", lambda k=kernel: [{"architecture": k}])
        found.append(cells.conditions("ridge", False))
    assert found[0] != found[1]


def test_cells_of_the_kernel_and_of_the_general_path_do_not_mix(monkeypatch):
    found = []
    for kernel in (object(), None):
        monkeypatch.setattr("multiridge._core.compiled.kernel", kernel)
        found.append([cells.conditions(part, False) for part in ("ridge", "multiridge")])
    assert [a == b for a, b in zip(*found, strict=True)] == [True, False]


@pytest.mark.parametrize("file", ["dual.py", "kernel.pyx"])
def test_a_change_to_the_core_outdates_our_cells_but_not_a_peers(tmp_path, monkeypatch, file):
    monkeypatch.setattr(cells, "CORE", tmp_path)
    before = [cells.conditions(part, False) for part in ("ridge", "multiridge")]
    (tmp_path / "_core").mkdir()
    (tmp_path / "_core" / file).write_text("changed = True")
    assert cells.conditions("ridge", False) == before[0]
    assert cells.conditions("multiridge", False) != before[1]


def test_runs_of_different_sizes_never_share_a_table(tmp_path, computed):
    before = fill(tmp_path, "oracle", "ridge")
    other = TINY["features"] | {"n_rows": [100]}
    with pytest.raises(ValueError, match="another size"):
        fill(tmp_path, "ridge", grid=other)
    assert not fill(tmp_path, "oracle", "ridge", grid=other).r2.equals(before.r2)
    assert fill(tmp_path, "oracle", "ridge").equals(before)
    assert len(computed) == 16


def test_a_smaller_run_never_replaces_a_larger_table(tmp_path, computed):
    before = fill(tmp_path, "ridge")
    with pytest.raises(ValueError, match="larger run"):
        fill(tmp_path, "ridge", grid=TINY["features"] | {"seed": [0]})
    assert len(pd.read_csv(tmp_path / "features.csv")) == len(before)


def test_an_interrupted_run_leaves_its_table(tmp_path, monkeypatch):
    def cell(seed, **where):
        if seed == 1:
            raise KeyboardInterrupt
        return [{"r2": 0.5, "seconds": 1.0}]

    monkeypatch.setitem(EXPERIMENTS, "features", replace(EXPERIMENTS["features"], cell=cell))
    with pytest.raises(KeyboardInterrupt):
        fill(tmp_path, "ridge")
    assert pd.read_csv(tmp_path / "features.csv").seed.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "only", "header", "n_rows"),
    [
        ("features", ["oracle", "multiridge-paper"], "method,n_features,seed,r2,seconds", 8),
        ("gradients", ["cpu"], "method,n_features,dtype,device,seed,seconds,difference,error", 12),
        ("lpv", ["lasso", "multiridge-paper", "multiridge"], "protocol,method,run,r2", 6),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_each_experiment_ends_in_a_table_and_a_page(tmp_path, computed, name, only, header, n_rows):
    index = reproduce(name, tmp_path, quick=True, only=only, jobs=1)
    table = pd.read_csv(tmp_path / f"{name}.csv")
    assert ",".join(table.columns) == header and len(table) == n_rows
    assert table.notna().all().all()
    assert index == tmp_path / "index.html" and "only a first look" in index.read_text()
    if name == "gradients":
        worst = table.groupby("dtype").error.max()
        assert worst["float64"] < 1e-10 < worst["float32"] < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "figure4"}, "figure4"),
        ({"name": "lpv", "only": ["svm"]}, "--only svm"),
        ({"name": "gradients", "only": ["tpu"]}, "no such device"),
        ({"name": "lpv", "jobs": 0}, "--jobs"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        reproduce(out_dir=tmp_path, **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["index.html", "lpv.csv", "lpv.json", "features.csv"])
def test_somebody_elses_file_stops_the_run_before_any_work(tmp_path, computed, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=name):
        reproduce("lpv", tmp_path, quick=True, jobs=1)
    assert (tmp_path / name).read_text() == "mine" and not computed
