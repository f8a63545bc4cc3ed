"""A rival is one file: docs/rivals.md is run as it is written, and a wrong file is refused."""

import json
import math
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from multiridge.benchmarks import gradient, scaling
from multiridge.benchmarks.harness import profiles
from multiridge.benchmarks.harness.workers import Worker, busy
from multiridge.benchmarks.workloads import baselines, peers, rivals
from multiridge.benchmarks.workloads.rivals import _threads as threads
from multiridge.reports import cli
from multiridge.reports.paper import page

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/rivals.md").read_text("utf-8")
FILES = dict(re.findall(r"Save this as `(\w+\.py)`.*?```python\n(.*?)```", PAGE, re.DOTALL))
BASELINE, PEER = re.findall(r"^multiridge (bench --bench .*)", PAGE, re.MULTILINE)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A user's folder of rivals, outside any checkout."""
    (tmp_path / "mine").mkdir()
    for name, code in FILES.items():
        (tmp_path / "mine" / name).write_text(code, "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MULTIRIDGE_RIVALS", "mine")
    monkeypatch.setenv("MULTIRIDGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(page, "page", lambda: None)  # the paper's figures take seconds to draw
    monkeypatch.setattr(busy, "is_busy", lambda: False)  # the tests do share the machine
    return tmp_path / "mine"


@pytest.fixture
def register(monkeypatch):
    """Registers a function as the baseline `mine`, of which nothing is remembered afterwards."""
    monkeypatch.setattr(baselines, "_held", {})
    yield lambda f: monkeypatch.setitem(baselines.BASELINES, "mine", SimpleNamespace(prepare=f))
    for cached in (gradient.prepared, gradient._check_once, scaling._check_on_folds):
        cached.cache_clear()


def rows_of(printed):
    return [line.split() for line in printed.splitlines() if re.match(r"\s*\d+ +float", line)]


def test_the_pages_baseline_is_timed_and_drawn_and_a_wrong_one_is_not(folder, monkeypatch, capsys):
    assert len(FILES["numpy_dual.py"].splitlines()) <= 30
    wrong = FILES["numpy_dual.py"].replace("-2 *", "-2.1 *")
    (folder / "wrong.py").write_text(wrong, "utf-8")
    select, listed = profiles.select, []
    monkeypatch.setattr(
        profiles, "select", lambda *given: listed.extend(given[0]) or select(*given)
    )

    measure, order = Worker.measure, []
    monkeypatch.setattr(
        Worker, "measure", lambda self, job: order.append(job.case["method"]) or measure(self, job)
    )

    assert cli.main(shlex.split(BASELINE.replace("numpy-dual", "numpy-dual,wrong"))) == 1
    assert order == ["analytic", "numpy-dual", "wrong"] * 4
    printed = capsys.readouterr()
    rows = rows_of(printed.out)
    assert [row[:2] for row in rows] == [
        [n, d] for d in ("float32", "float64") for n in ("10", "100")
    ]
    assert {(row[5], row[-1]) for row in rows} == {("failed", "numpy-dual")}
    assert "differs from ours by 0.05" in printed.out and "Traceback" not in printed.err
    (path,) = Path("multiridge-results").glob("*/*-py*.json")
    times = json.loads(path.read_text())["results"]["gradient.Gradient.time_gradient"][0]
    assert times.count(None) == 4 and sum(not math.isnan(t) for t in times if t) == 8
    pictures = Path(printed.out.splitlines()[-1]).parent.glob("figures/time-cpu-*.svg")
    assert ["numpy-dual" in picture.read_text("utf-8") for picture in pictures] == [True, True]

    def suites(profile, name):
        return {
            job.benchmark["name"] for job in select(listed, profile) if repr(name) in job.values
        }

    assert suites("gradients", "numpy-dual") == {"gradient.Gradient.time_gradient"}
    assert "ratios.Autograd.track_ratio" in suites("standard", "numpy-dual")
    assert "accuracy.Accuracy.track_error" in suites("standard", "pls")
    assert not any("Built" in name or "scaling" in name for name in suites("full", "numpy-dual"))


def test_the_pages_peer_is_scored_beside_us(folder, capsys, blank_figures):
    assert cli.main(shlex.split(PEER)) == 0
    *lines, index = capsys.readouterr().out.splitlines()
    (row,) = (line.split() for line in lines if "diabetes" in line)
    assert row[1] != row[2] and list(map(float, row[1:])) == pytest.approx([0.5, 0.5], abs=0.02)
    assert "pls" in Path(index).with_name("accuracy.html").read_text("utf-8")


def timed_by_pytest(*choices):
    timings = ROOT / "tests/benchmarks/test_timings.py"
    options = [*choices, "--benchmark-only", "--benchmark-max-time=0.001"]
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", timings, *options]
    own = {name: value for name, value in os.environ.items() if "XDIST" not in name}
    return subprocess.run(command, capture_output=True, text=True, env=own)


def test_pytest_takes_the_same_choice_and_prints_the_same_table(folder):
    floor = "gradient.Floor n_features=10 dtype=float64"
    printed = timed_by_pytest(*shlex.split(BASELINE)[1:], "--bench", floor).stdout
    assert "9 passed" in printed and "skipped" not in printed, printed
    assert [row[-1] for row in rows_of(printed) if "cpu" in row] == ["numpy-dual"] * 4


@pytest.mark.parametrize(
    ("name", "code", "said"),
    [
        ("empty.py", "NEEDS = []", "neither `prepare` nor `fit`"),
        ("jax.py", "prepare = print", "'jax' is taken"),
        ("analytic_2.py", "prepare = print", "reads as ours"),
        ("ridge.py", "fit = print", "ridge.py: the name 'ridge' is taken"),
        ("typo.py", "def prepare(", r"typo.py: SyntaxError: .*line 1"),
        ("lacks.py", "\nimport no_such_package", "lacks.py, line 2: ModuleNotFoundError"),
        ("exits.py", "raise SystemExit(3)", "exits.py, line 1: SystemExit: 3"),
    ],
)
def test_a_bad_file_is_refused_by_name(name, code, said, tmp_path, monkeypatch):
    (tmp_path / name).write_text(code)
    monkeypatch.setattr(rivals, "__path__", [*rivals.__path__, str(tmp_path)])
    with pytest.raises(rivals.Refusal, match=said):
        peers.register()


def test_a_folder_that_is_missing_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(rivals, "__path__", [str(tmp_path / "gone")])
    with pytest.raises(rivals.Refusal, match="MULTIRIDGE_RIVALS must name a folder, and .*gone"):
        rivals.having("prepare")


def test_a_bad_file_takes_two_lines_to_explain_and_no_report_runs_it(folder, capsys):
    (folder / "lacks.py").write_text("import no_such_package")
    assert cli.main(["bench", "--gradients"]) == 2
    _, cause = capsys.readouterr().err.splitlines()
    assert "lacks.py, line 1" in cause and "no_such_package" in cause
    subprocess.run([sys.executable, "-c", "import multiridge.reports.site"], check=True)
    said = timed_by_pytest().stderr
    assert said.strip() == f"ERROR: {cause}"


def test_a_name_with_no_file_is_not_given_our_gradient():
    with pytest.raises(ValueError, match="No file registers 'mine'"):
        gradient.Gradient().setup("mine", 10, "float64", "cpu")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda grad: grad.astype(float), "is float64 of shape"),
        (lambda grad: grad[:, None], r"shape \(10, 1\)"),
        (lambda grad: grad * math.nan, "differs from ours by nan"),
        (abs, "differs from ours"),
    ],
)
def test_a_baseline_must_give_our_gradient_in_our_precision(spoil, said, register):
    def prepare(case):
        return lambda: spoil(baselines.gradient("analytic", case))

    register(prepare)
    with pytest.raises(ValueError, match=said):
        gradient.Gradient().setup("mine", 10, "float32", "cpu")


@pytest.mark.parametrize("best", [[2, 2], [1, 2], [2, 1], [1, 1]])
def test_a_baseline_gets_its_best_threads_and_gives_them_back(best, register, monkeypatch):
    class Pool:
        num_threads = 2

        def set_num_threads(self, count):
            self.num_threads = count

    def prepare(case):
        answer = baselines.gradient("analytic", case)
        return lambda: seen.append([pool.num_threads for pool in pools]) or answer

    def burst(call, budget):
        call()
        return [1 if seen[-1] == best else 2]

    pools, seen = [Pool(), Pool()], []
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=pools))
    monkeypatch.setattr(threads, "ThreadpoolController", lambda: found)
    monkeypatch.setattr(threads, "burst", burst)
    register(prepare)
    for suite, timed, case in [
        (gradient.Gradient(), "time_gradient", ("mine", 10, "float64", "cpu")),
        (scaling.StepFeatures(), "time_step", ("mine", 10)),
    ]:
        suite.setup(*case)
        getattr(suite, timed)(*case)
        assert seen[-1] == best and [pool.num_threads for pool in pools] == [2, 2]


def test_our_own_baselines_keep_the_threads_of_their_history(monkeypatch):
    ours = {"autograd", "autograd-same-form", "jax", "jax-plain", "torch-compile"}
    assert ours <= set(baselines.baselines_with("KEEPS_THREADS"))
    monkeypatch.delattr(threads, "best_held")
    baselines.choose_threads("autograd", gradient.second_example(10))


def test_a_slip_that_only_float64_shows_is_not_timed_in_float32(register):
    register(lambda case: lambda: 1.005 * baselines.gradient("analytic", case))
    with pytest.raises(ValueError, match="in float64, its gradient differs"):
        gradient.Gradient().setup("mine", 10, "float32", "cpu")
    with pytest.raises(ValueError, match="in float64, its gradient differs"):
        scaling._check_on_folds("mine", "float32")


@pytest.mark.parametrize("declines", [True, False])
def test_a_baseline_without_float64_is_timed_in_float32(declines, register):
    def prepare(case):
        if declines and case.X.dtype == "float64":
            raise NotImplementedError("it has only float32")
        return lambda: baselines.gradient("analytic", case).astype("float32")

    register(prepare)
    gradient.Gradient().setup("mine", 10, "float32", "cpu")


@pytest.mark.parametrize(
    ("declared", "reason"),
    [({"NEEDS": ["no_such_package"]}, "is not installed"), ({"DEVICES": ["cuda"]}, "run on cpu")],
)
def test_a_baseline_is_skipped_without_what_it_needs(declared, reason, monkeypatch):
    monkeypatch.setitem(baselines.BASELINES, "mine", SimpleNamespace(**declared))
    with pytest.raises(NotImplementedError, match=reason):
        baselines.require_method("mine")
