"""Two runs at once, a busy machine, a killed run and a full disk."""

import errno
import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pandas as pd
import pytest
from toy import changes, commit, history, links, stored, values, write_core

from multiridge.benchmarks.harness import files, workers
from multiridge.benchmarks.harness.workers import busy
from multiridge.benchmarks.harness.workers.busy import is_busy
from multiridge.reports import cli


def test_a_run_that_starts_and_ends_inside_another_is_kept(checkout, monkeypatch):
    measure = workers.Worker.measure

    def with_another_run(worker, job):
        if "work" in job.name:
            assert cli.main(["history", "--full", "--bench", r"error|work\(2", "HEAD"]) == 0
        return measure(worker, job)

    def once(worker, job):
        monkeypatch.setattr(workers.Worker, "measure", measure)
        return with_another_run(worker, job)

    monkeypatch.setattr(workers.Worker, "measure", once)
    history("HEAD")
    (run,) = stored().values()
    assert values(run, "time_work") == [1, 2] and values(run, "track_error") == [0.5, 0.5]


def test_a_busy_machine_is_named_and_its_values_are_marked_and_taken_again(
    checkout, monkeypatch, capsys
):
    history("HEAD")
    slower = commit(cost=2)
    monkeypatch.setattr(busy, "is_busy", lambda: True)
    assert cli.main(["history", "HEAD"]) == 0
    said = capsys.readouterr().err
    assert said.index("the machine is busy") < said.rindex("] toy.Toy.time_work")
    assert stored()[slower]["multiridge"]["busy"]["toy.Toy.time_work"] == [0]
    assert links(slower)[0]["was_busy"] and changes()
    assert "taken on a busy machine" in Path("reports/html/index.html").read_text("utf-8")
    assert "To settle it" in Path("reports/html/changes.html").read_text("utf-8")
    newest = pd.read_csv(*Path("reports/html").glob("machine-*.csv"))
    assert list(newest["benchmark"][newest["busy"]]) == ["toy.Toy.time_work"]

    monkeypatch.setattr(busy, "is_busy", lambda: False)
    history("HEAD")
    assert stored()[slower]["multiridge"]["busy"]["toy.Toy.time_work"] == []
    assert "was_busy" not in links(slower)[0]


@pytest.mark.skipif(sys.platform != "linux", reason="it pins its rivals to one core")
def test_rivals_on_a_core_are_noticed():
    core = min(os.sched_getaffinity(0))
    spin = f"import os; os.sched_setaffinity(0, [{core}]); print(flush=True)\nwhile True: pass"
    rivals = [subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE) for _ in "ab"]
    try:
        for rival in rivals:
            rival.stdout.readline()
        assert is_busy()
    finally:
        for rival in rivals:
            rival.kill()
            rival.communicate()


def test_a_core_that_gives_all_its_time_is_not_busy(monkeypatch):
    monkeypatch.setattr(time, "thread_time", time.perf_counter)
    assert not is_busy()


def test_the_next_run_clears_a_killed_runs_folders_and_spares_a_live_ones(tmp_path):
    def start():
        script = "import files; print(files.scratch_root(), flush=True); input()"
        process = subprocess.Popen(
            [sys.executable, "-c", script],
            cwd=Path(files.__file__).parent,
            env=os.environ | {"TMPDIR": str(tmp_path)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        return process, Path(process.stdout.readline().strip())

    (killed, left), (live, in_use) = start(), start()
    killed.kill()
    killed.communicate()
    (tmp_path / "mr-mine").mkdir()
    assert left.is_dir()
    start()[0].communicate("\n")
    assert in_use.is_dir() and not left.exists()
    live.communicate("\n")
    assert [path.name for path in tmp_path.iterdir()] == ["mr-mine"]


def test_a_full_disk_names_the_file_and_keeps_what_it_held(checkout, monkeypatch, capsys):
    history("HEAD")
    (path,) = Path("reports/results").glob("*/*-py*.json")
    content, write = path.read_bytes(), Path.write_bytes

    def fill(self, data):
        if self.parent.samefile(path.parent) and b"commit_hash" in data:
            write(self, data[:9])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(self, data)

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert cli.main(["history", "HEAD"]) == 2
    assert path.name in capsys.readouterr().err.splitlines()[-1]
    assert path.read_bytes() == content and not list(path.parent.glob(".*.tmp"))


def test_a_full_temporary_folder_is_named_in_one_line(checkout, monkeypatch, capsys):
    def fill(source, target, **_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), source, None, target)

    write_core(cost=2)  # uncommitted changes are copied, where a commit is unpacked
    for number in range(50):
        Path(f"multiridge/module_{number}.py").touch()
    monkeypatch.setattr(shutil, "copyfile", fill)
    assert cli.main(["bench"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert str(files.scratch_root()) in line and line.count(os.strerror(errno.ENOSPC)) == 1


def test_a_python_whose_tarfile_has_no_filter_can_measure(checkout, monkeypatch):
    """That of Debian 12."""
    monkeypatch.setattr(tarfile.TarFile, "extractall", lambda self, path, members=None: None)
    history("HEAD")
    assert [values(run, "time_work")[0] for run in stored().values()] == [1]


def test_the_gate_reports_on_a_console_that_lacks_characters(checkout, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert cli.main(["compare", "HEAD", commit("Fix #12 in λ"), "--bench", "work"]) == 0
    assert "12 in &#955;" in console.buffer.getvalue().decode("cp1252")
