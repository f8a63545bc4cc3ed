"""asv's commands and ours write one series, and whatever asv allows in a benchmark works."""

import json
import re
import time
from pathlib import Path

import psutil
import pytest
from stand_in import InProcess
from toy import commit, edit_suite, git, links, stored, values

from multiridge.benchmarks.harness import workers
from multiridge.benchmarks.harness.store.results import StoredResults
from multiridge.reports import cli
from multiridge.reports.dashboard.table import load

pytestmark = pytest.mark.usefixtures("processes")


def test_asv_and_our_commands_write_one_series(asv):
    start = commit()
    assert cli.main(["history", "--full", "HEAD"]) == 0
    listed = Path("reports/results/benchmarks.json").read_text()
    slower = commit(cost=2)
    said = asv("run", "--bench", "work size=2")
    assert re.search(r"2 +4.00s", said) and "n/a" not in said
    assert Path("reports/results/benchmarks.json").read_text() == listed
    assert stored()[start]["env_name"] == stored()[slower]["env_name"]
    assert stored()[start]["params"] == stored()[slower]["params"]
    (row,) = [line for line in asv("compare", start, slower).splitlines() if "work(2)" in line]
    assert float(row.split("|")[4]) == 2
    assert "failed" not in asv("show", slower)
    newest = load(Path("reports/results")).latest.query("benchmark == 'toy.Toy.time_work'")
    assert sorted(newest["value"]) == [1, 4]  # the case that asv left out keeps its value

    # asv adds to our file, and keeps its pairs and the benchmarks that have been retired.
    assert cli.main(["history", "HEAD"]) == 0
    paired = links(slower)
    edit_suite("track_memory", "track_space")
    asv("run", "--bench", "space")
    assert links(slower) == paired != [] and values(stored()[slower], "time_work") == [2, 4]
    catalogue = json.loads(Path("reports/results/benchmarks.json").read_text())
    assert catalogue["toy.Toy.track_memory"]["unit"] == "bytes"


def test_asv_parts_the_kernels_of_format_1_and_joins_them_to_todays(asv):
    assert cli.main(["history", "HEAD", "--bench", "work"]) == 0
    (path,) = Path("reports/results").glob("*/*-py*.json")
    today = json.loads(path.read_text())
    blas, threads = today["requirements"].pop("blas"), int(today["params"].pop("threads"))
    del today["params"]["blas"]
    for name, pools in enumerate([(blas, threads), ("blas 1 Other", threads), (blas, 99)]):
        notes = {"format": 1, "blas": pools[0], "threads": pools[1]}
        old = today | {"commit_hash": commit(), "env_name": f"py-{name}", "multiridge": notes}
        path.with_name(f"{old['commit_hash'][:8]}-py-{name}.json").write_text(json.dumps(old))
    asv("publish")
    assert len(json.loads(Path(".asv/html/index.json").read_text())["graph_param_list"]) == 3
    assert "n/a" not in asv("compare", "HEAD~3", "HEAD~2").partition("work(1)")[0]

    # A commit that is measured again has one run in the series, not two.
    assert cli.main(["history", "HEAD~2", "--bench", "work"]) == 0
    paths = sorted(path.parent.glob(f"{git('rev-parse', 'HEAD~2')[:8]}-*"))
    assert len({StoredResults.load(str(path)).env_name for path in paths}) == 2


def test_a_bare_run_measures_the_standard_set_and_marks_a_busy_machine(asv):
    edit_suite('"standard": [{}]', '"standard": [{"size": [2]}]')
    assert "\nmultiridge: warning: the machine is busy" in asv("run", is_busy=True)
    (run,) = stored().values()
    assert run["multiridge"]["not_run"]["toy.Toy.time_work"] == [0]
    assert run["multiridge"]["busy"]["toy.Toy.time_work"] == [1]
    asv("run", "--bench", ".")
    (run,) = stored().values()
    assert values(run, "time_work") == [1, 2] and not any(run["multiridge"]["busy"].values())


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("find HEAD~3..HEAD work", 0, "Greatest regression found"),
        ("continuous HEAD~2 HEAD~1 --bench work --no-stats", 1, "2.00"),
        (r"profile toy.Toy.time_work\(1\) HEAD", 0, "time_work"),
        ("run --quick --bench work", 0, "quick-results"),
        ("rm -y benchmark=toy.Toy.track_memory", 0, "Removing"),
    ],
)
def test_asvs_other_commands_keep_the_pairs(command, status, said, asv, monkeypatch):
    commits = [commit(error=0.4), commit(cost=2), commit(cost=2, error=0.4)]
    with monkeypatch.context() as quickly:
        quickly.setattr(workers, "WarmProcess", InProcess)
        assert cli.main(["history", *commits]) == 0
    paired = list(map(links, commits))
    assert said in asv(*command.split(), status=status)
    assert list(map(links, commits)) == paired and paired[1]
    assert [values(stored()[c], "time_work")[0] for c in commits] == [1, 2, 2]
    assert ("toy.Toy.track_memory" in stored()[commits[0]]["results"]) != command.startswith("rm")


def test_asv_judges_only_the_cases_that_it_was_asked_for(asv, monkeypatch):
    edit_suite("size * multiridge.COST", "multiridge.COST[size - 1]")
    commits = [commit(cost=(1, 1)), commit(cost=(1, 9))]
    with monkeypatch.context() as quickly:
        quickly.setattr(workers, "WarmProcess", InProcess)
        assert cli.main(["history", "--full", "--bench", "work", *commits]) == 0
    said = asv("continuous", *commits, "--bench", r"work\(1\)", "--no-stats")
    assert "NOT SIGNIFICANTLY CHANGED" in said


@pytest.mark.parametrize(
    ("setting", "options", "named"),
    [
        ({"matrix": {"req": {"numpy": ["1.26", "2.0"]}}}, [], "`matrix`"),
        ({}, ["--environment", "virtualenv"], "`virtualenv`"),
        ({}, ["--set-commit-hash", "HEAD"], "--set-commit-hash"),
        ({}, ["--bench", "work(1"], "no regular expression"),
    ],
)
def test_what_the_plugin_cannot_honour_is_refused_by_name(setting, options, named, asv):
    config = Path("asv.conf.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | setting))
    assert named in asv("run", *options, status=1)
    assert not stored()


def test_a_suite_that_explains_its_refusal_gets_no_traceback(asv):
    refusal = "error = ValueError()\nerror.refusal = 'Rename it.'\nraise error\n"
    (workers.SUITES / "refuses.py").write_text(refusal)
    said = asv("run", status=1)
    assert "Rename it." in said and "Traceback" not in said and "bench extra" not in said


def test_rounds_caches_and_peaks_are_what_asv_gives():
    (workers.SUITES / "plain.py").write_text("""
class Cached:
    shares_process = True
    def setup_cache(self):
        open("note", "w").write("3")
        return 4
    def track_both(self, cached):
        return cached * int(open("note").read())

class Rounds:
    shares_process, rounds, repeat, number, warmup_time = True, 3, 2, 1, 0
    def time_it(self):
        pass

class Peaks:
    shares_process = True
    def peakmem_a_large(self):
        b"x" * 300_000_000
    def peakmem_b_small(self):
        pass

def mem_list():
    return [0] * 1000

def timeraw_nothing():
    return "pass"
timeraw_nothing.repeat, timeraw_nothing.rounds, timeraw_nothing.warmup_time = 1, 1, 0
""")
    assert cli.main(["history", "HEAD", "--bench", "plain"]) == 0
    (run,) = stored().values()
    rows = {name.rpartition(".")[2]: row for name, row in run["results"].items()}
    assert rows["track_both"][0] == [12]
    assert len(rows["time_it"][run["result_columns"].index("samples")][0]) == 3 * 2
    assert rows["peakmem_a_large"][0][0] - rows["peakmem_b_small"][0][0] > 2.5e8
    assert rows["mem_list"][0][0] > 8000 and rows["timeraw_nothing"][0][0] > 0


@pytest.mark.parametrize("shares_process", [True, False])
def test_a_time_out_ends_what_the_benchmark_started(shares_process, tmp_path, capsys):
    (workers.SUITES / "forks.py").write_text(f"""
import os, time
class Forks:
    shares_process, timeout = {shares_process}, 2
    def track_it(self):
        if child := os.fork():
            open({str(tmp_path / "child")!r}, "w").write(str(child))
        time.sleep(600)
""")
    assert cli.main(["history", "HEAD", "--bench", "forks"]) == 1
    assert "timed out" in capsys.readouterr().err
    pid = int((tmp_path / "child").read_text())
    for _ in range(100):
        if not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    pytest.fail("the child is still running")
