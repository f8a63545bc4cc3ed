"""Each core is measured with its own kernel. The toy's is a number, which its setup.py scales."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from toy import changes, git, history, links, stored, values

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.workers.interpreter import Interpreter
from multiridge.reports import cli
from multiridge.reports.dashboard.table import load

GENERAL_COST = 8
BUILD = "multiridge/_core/kernel.so"
SETUP = """
import os, pathlib, sys
if os.environ.get("CC") != "false":
    cost = float(pathlib.Path("multiridge/_core/kernel.pyx").read_text())
    built = pathlib.Path(sys.argv[-1], "multiridge/_core")
    built.mkdir(parents=True)
    (built / "kernel.so").write_text(str({factor} * cost))
    print(file=open(os.environ["BUILDS"], "a"))
"""
LOAD = """
import pathlib
built = pathlib.Path(__file__).parents[{up}] / "_core/kernel.so"
kernel = float(built.read_text()) if built.exists() else None
"""


def start_anew():
    """As another process would."""
    for memo in (cores.uses_kernel, cores._builds, cores._warn_of_the_general_path):
        memo.cache_clear()


@pytest.fixture(autouse=True)
def builds(checkout, tmp_path, monkeypatch):
    """Counts them. The checkout has a build of its own, which fits no commit."""
    start_anew()
    monkeypatch.setenv("BUILDS", str(tmp_path / "builds"))
    Path(".git/info/exclude").write_text("*.so\n")
    Path(BUILD).parent.mkdir()
    Path(BUILD).write_text("99")
    return lambda: (tmp_path / "builds").read_text().count("\n")


def write_kernel(cost, factor=1):
    Path(cores.SETUP).write_text(SETUP.format(factor=factor))
    Path(cores.KERNEL).write_text(str(cost))
    Path("multiridge/_core/compiled.py").write_text(LOAD.format(up=1))
    Path("multiridge/__init__.py").write_text(
        LOAD.format(up=0) + f"COST = kernel or {GENERAL_COST}"
    )


def commit_kernel(cost, factor=1):
    write_kernel(cost, factor)
    git("add", "-A")
    git("commit", "--no-gpg-sign", "-m", "Change the kernel")
    return git("rev-parse", "HEAD")


def kernel_of(core, python=sys.executable):
    with core.unpacked(python) as folder:
        return float((folder / BUILD).read_text()) if (folder / BUILD).exists() else None


def test_the_history_has_each_commits_own_kernel_in_one_series_with_older_commits(builds):
    commits = [git("rev-parse", "HEAD"), commit_kernel(0.5), commit_kernel(0.5, factor=4)]
    history("HEAD~2", "HEAD~2..HEAD")
    runs = [stored()[commit] for commit in commits]
    assert [values(run, "time_work")[0] for run in runs] == [1, 0.5, 2]
    assert len({run["env_name"] for run in runs}) == 1 and builds() == 2
    shown = load(Path("reports/results"))
    assert [run.environment["path"] for run in shown.runs] == ["general", "kernel", "kernel"]
    assert len(shown.machines) == 1
    assert sorted(change[2:] for change in changes()) == [[0.5, "commit"], [4, "commit"]]


def test_edits_are_built_and_never_get_the_checkouts_build():
    commit_kernel(2)
    digests = set()
    for cost, factor in [(3, 1), (4, 1), (2, 5), (2, 6)]:
        write_kernel(cost, factor)
        assert kernel_of(core := cores.working_tree(Path.cwd())) == cost * factor
        digests.add(core.edits)
    assert len(digests) == 4
    assert kernel_of(replace(core, edits="")) == 99  # as an installed copy
    write_kernel("not a number")
    assert kernel_of(cores.working_tree(Path.cwd())) is None


def test_runs_share_a_build_unless_their_pythons_differ(builds, tmp_path):
    core = cores.at_commit(Path.cwd(), commit_kernel(2))
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(kernel_of, [core] * 3)) == [2] * 3
    start_anew()
    assert kernel_of(core) == 2 and builds() == 1
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    assert kernel_of(core, shutil.which("python", path=tmp_path / "bare/bin")) == 2
    assert builds() == 2


def test_with_no_compiler_the_run_goes_on_in_a_history_of_its_own(monkeypatch, capsys):
    first = commit_kernel(2)
    history(first)
    start_anew()
    monkeypatch.setenv("CC", "false")
    later = [commit_kernel(3), commit_kernel(4)]
    history(*later)
    assert capsys.readouterr().err.count("so the general path is measured") == 1
    for run in map(stored().get, later):
        assert values(run, "time_work")[0] == GENERAL_COST
        assert run["env_name"] == stored()[first]["env_name"] + "-general"
    machine, apart = sorted(load(Path("reports/results")).machines)
    assert apart == f"{machine} (general path)" and changes() == []


def test_a_kernel_that_does_not_build_is_not_paired_in_silence(capsys):
    commits = [commit_kernel(2), commit_kernel("not a number"), commit_kernel(2.01)]
    history(*commits)
    assert "is not paired with" in capsys.readouterr().err
    assert [[link["base"] for link in links(commit)] for commit in commits] == [[], [], commits[:1]]
    assert cli.main(["compare", *commits[:2], "--bench", "work", "--json", "gate.json"]) == 1
    report = json.loads(Path("gate.json").read_text())
    assert "a kernel was not built" in report["summary"]
    assert {"name": "path", "base": "kernel", "head": "general"} in report["libraries"]


def test_asv_measures_each_commits_kernel_and_no_value_of_one_that_does_not_build(asv):
    broken, good = commit_kernel("not a number"), commit_kernel(3)
    assert "only one was built" in asv("run", "HEAD~2..HEAD", "--bench", r"work\(1", status=2)
    assert values(stored()[good], "time_work")[0] == 3
    assert stored()[good]["multiridge"]["path"] == "kernel"
    assert values(stored()[broken], "time_work")[0] is None


def test_an_editable_install_lends_no_module_to_a_measured_core():
    with cores.at_commit(Path.cwd(), "HEAD").unpacked() as folder:
        found = subprocess.run(
            [sys.executable, "-P", "-c", "import multiridge._core"],
            env=os.environ | Interpreter(folder).env_vars,
            capture_output=True,
            text=True,
        )
    assert "No module named 'multiridge._core'" in found.stderr
