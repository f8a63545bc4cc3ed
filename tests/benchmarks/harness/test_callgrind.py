import os
import shutil

import pytest
from toy import stored

from multiridge.benchmarks.harness import callgrind, workers
from multiridge.reports import cli

COUNTED = """
from functools import partial
from .harness.callgrind import count, require_valgrind

class Sum:
    shares_process = True
    params = [1000, 2000, 1000.0]
    def setup(self, size):
        require_valgrind()
    def track_instructions(self, size):
        return count(partial(sum, range(100 * int(size))), repeats=3)
"""


@pytest.fixture(autouse=True)
def suite(checkout, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.getcwd())  # the toy core, as a real worker would have
    shutil.copy(callgrind.__file__, workers.SUITES / "harness")
    (workers.SUITES / "counted.py").write_text(COUNTED)


@pytest.mark.skipif(not shutil.which("valgrind"), reason="valgrind is not on the path")
def test_counts_repeat_and_grow_with_the_work():
    assert cli.main(["history", "HEAD", "--bench", "counted"]) == 0
    (run,) = stored().values()
    once, twice, again = run["results"]["counted.Sum.track_instructions"][0]
    assert again == pytest.approx(once, rel=1e-3)
    assert twice == pytest.approx(2 * once, rel=0.01)


def test_without_valgrind_a_line_says_why(tmp_path, monkeypatch, capsys):
    (tmp_path / "git").symlink_to(shutil.which("git"))
    monkeypatch.setenv("PATH", str(tmp_path))
    assert cli.main(["history", "HEAD", "--bench", "counted"]) == 0
    assert "skipped: valgrind is not on the path" in capsys.readouterr().err
