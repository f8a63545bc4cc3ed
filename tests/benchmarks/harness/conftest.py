import shutil
from pathlib import Path

import pytest
from toy import TOY_SUITE, commit, git

from multiridge.benchmarks.harness import gate, measure, profiles, workers
from multiridge.reports.paper import page


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    suites = tmp_path / "benchmarks"
    (suites / "harness").mkdir(parents=True)
    (suites / "__init__.py").touch()
    (suites / "toy.py").write_text(TOY_SUITE, encoding="utf-8")
    shutil.copy(measure.__file__, suites / "harness")
    monkeypatch.setattr(workers, "SUITES", suites)
    monkeypatch.setattr(profiles, "QUICK", [("toy", {"size": [1]})])
    monkeypatch.setattr(profiles, "GATE", [("toy", {"size": [1]})])
    monkeypatch.setattr(gate, "SCREENING_ROUNDS", 2)
    monkeypatch.setattr(gate, "CONFIRMING_ROUNDS", 2)
    monkeypatch.setattr(gate, "MOST_PAIRS_PER_VISIT", 4)
    monkeypatch.setattr(page, "page", lambda: None)
    monkeypatch.setenv("MULTIRIDGE_CACHE", str(tmp_path / "cache"))
    (tmp_path / "check out/multiridge").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "check out")
    Path("asv.conf.json").write_text("{}")
    Path(".gitignore").write_text(".asv/\nreports/html/\n")
    git("init", "-q")
    commit("Start")
