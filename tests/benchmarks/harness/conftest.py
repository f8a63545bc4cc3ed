import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from stand_in import InProcess
from toy import TOY_SUITE, commit, git

from multiridge.benchmarks.harness import cores, gate, plugin, workers
from multiridge.benchmarks.harness.workers import busy, serve, warm
from multiridge.reports.dashboard.pages import standing
from multiridge.reports.paper import page

ROOT = Path(__file__).parents[3]
QUICK_START = Path(__file__).with_name("quick_start") / "sitecustomize.py"
conditions = cache(lambda: serve.conditions(""))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    suites = tmp_path / "benchmarks"
    (suites / "harness").mkdir(parents=True)
    (suites / "__init__.py").touch()
    (suites / "toy.py").write_text(TOY_SUITE, encoding="utf-8")
    (suites / "harness/measure.py").write_text("def settle(): pass  # the toy starts no threads\n")
    monkeypatch.setattr(workers, "SUITES", suites)
    monkeypatch.setattr(workers, "WarmProcess", InProcess)
    monkeypatch.setitem(serve.ACTIONS, "conditions", lambda _: conditions())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a test may edit a suite within a second
    monkeypatch.setattr(busy, "is_busy", lambda: False)  # the tests do share the machine
    monkeypatch.setattr(gate, "SCREENING_ROUNDS", 2)
    monkeypatch.setattr(gate, "CONFIRMING_ROUNDS", 2)
    monkeypatch.setattr(gate, "MOST_PAIRS_PER_VISIT", 4)
    monkeypatch.setitem(gate.PROFILED_BURST, "repeat", 2)
    monkeypatch.setattr(page, "page", lambda: None)
    monkeypatch.setattr(standing, "figures", lambda *_: [])  # the dashboard's own tests draw them
    monkeypatch.setenv("MULTIRIDGE_CACHE", str(tmp_path / "cache"))
    (tmp_path / "check out/multiridge").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "check out")
    Path("asv.conf.json").write_text("{}")
    Path(".gitignore").write_text(".asv/\nreports/html/\n.multiridge-lock\n__pycache__/\n")
    git("init", "-q")
    commit("Start")


@pytest.fixture
def processes(checkout, monkeypatch):
    """Real workers, in place of the stand-in."""
    monkeypatch.setenv("PYTHONPATH", str(QUICK_START.parent), os.pathsep)
    # An unpacked core has a sitecustomize.py of its own, which hides that one.
    both = cores._NO_EDITABLE_INSTALL + QUICK_START.read_bytes()
    monkeypatch.setattr(cores, "_NO_EDITABLE_INSTALL", both)
    monkeypatch.setattr(workers, "WarmProcess", warm.WarmProcess)


@pytest.fixture
def asv(processes, tmp_path):
    """Runs asv in the toy checkout, with our plugin and configuration. Returns what it printed."""
    config = json.loads((ROOT / "asv.conf.json").read_text())
    config["benchmark_dir"] = str(workers.SUITES)
    Path("asv.conf.json").write_text(json.dumps(config))
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(plugin.__file__).parent, "benchmarks/harness", ignore=ignore)
    Path("benchmarks/__init__.py").touch()
    with open("benchmarks/harness/cores.py", "a") as source:
        source.write(f"_NO_EDITABLE_INSTALL += {QUICK_START.read_bytes()!r}\n")

    def run(*arguments, status=0, is_busy=False):
        with open("benchmarks/harness/workers/busy.py", "a") as source:
            source.write(f"is_busy = lambda: {is_busy}\n")
        command = [sys.executable, "-P", "-m", "asv", *arguments]
        home = {"HOME": str(tmp_path)}
        as_in_a_terminal = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, **as_in_a_terminal, text=True, env=os.environ | home)
        assert done.returncode == status, done.stdout
        return done.stdout

    return run
