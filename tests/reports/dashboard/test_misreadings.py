"""What is ordinary in other projects' histories, and must not be misread."""

import json
import shutil
import subprocess

import pandas as pd
import pytest
from browsing import download, visit
from made_up import commit, write_run
from playwright.sync_api import expect

from multiridge.benchmarks.harness import cores
from multiridge.reports import site
from multiridge.reports.dashboard.home import Home
from multiridge.reports.dashboard.table import load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEP = [1.0] * 5 + [2.0] * 5


def write_asv(folder, values, unit="seconds", parameters=lambda _: {}, ram=lambda _: "16384000"):
    for index, value in enumerate(values):
        grid = parameters(index)
        results = {"a.bench": (unit, grid, [value] * len(grid.get("input", "x")))}
        machine = {"machine": "box", "ram": ram(index)}
        write_run(folder / "results", index, results, multiridge={}, params=machine)


def write_pytest(folder, index, tests, name=None, has_commit=True):
    saved = {
        "machine_info": {"python_version": "3.11.0", "system": "Linux"},
        "commit_info": {"id": commit(index) if has_commit else "unversioned"},
        "datetime": f"2024-01-{index + 1:02}T10:00:00",
        "benchmarks": [{"stats": {"median": 1.0, "q1": 1.0, "q3": 1.0}} | test for test in tests],
    }
    (folder / "results").mkdir(exist_ok=True)
    (folder / "results" / f"{name or f'{index + 1:04}_run'}.json").write_text(json.dumps(saved))


def changes(folder):
    index = site.build(folder / "results", folder / "site")
    return pd.read_csv(index.with_name("changes.csv"))


class Spelt(str):
    __repr__ = str.__str__


@pytest.mark.parametrize(
    ("before", "after", "unit", "words"),
    [
        (0, 3, "seconds", "from zero"),
        (3, 0, "things", "to zero"),
        (1e3, 5e7, "bytes", "from almost zero"),
        (-1, 4, "things", "higher"),
        (-1, -4, "things", "lower"),
    ],
)
def test_a_move_that_no_factor_describes_gets_words(tmp_path, before, after, unit, words):
    write_asv(tmp_path, [before] * 5 + [after] * 5, unit)
    (step,) = changes(tmp_path).itertuples()
    assert (step.commit_after, step.move) == (commit(5), words) and pd.isna(step.factor)
    assert f">{words}</span>" in (tmp_path / "site/changes.html").read_text("utf-8")


@pytest.mark.parametrize(
    "spellings",
    [
        lambda k: [f"<function parse at 0x7f{k:010x}>"],
        lambda k: [f"<function <lambda> at 0x{k}{which}>" for which in "AB"],
        lambda k: [f"(Generator(PCG64) at 0x{k}F, <Mock id='{k}'>)"],
        lambda k: ["u'a'", "5L", "<type 'int'>"] if k < 5 else ["'a'", "5", "<class 'int'>"],
        lambda k: ["0.5"] if k < 5 else ["np.float64(0.5)"],
    ],
)
def test_a_case_whose_text_varies_between_runs_is_one_series(tmp_path, spellings):
    write_asv(tmp_path, STEP, parameters=lambda k: {"input": list(map(Spelt, spellings(k)))})
    steps = changes(tmp_path)
    assert list(steps["factor"]) == [2] * len(spellings(0)) and steps["case"].is_unique


@pytest.mark.parametrize(
    ("ram", "cause"),
    [
        (lambda k: str(16384000 + 4 * k), "unverified"),
        (lambda k: "16384000" if k < 5 else "16777216000", "unverified"),
        (lambda k: "16GB" if k < 5 else "16384000", "unverified"),
        (lambda k: "8GB" if k < 5 else "16384000", "processor"),
    ],
)
def test_only_a_real_change_of_memory_is_a_change_of_machine(tmp_path, ram, cause):
    write_asv(tmp_path, STEP, ram=ram)
    assert list(changes(tmp_path)["cause"]) == [cause]


@pytest.mark.parametrize("has_repository", [True, False])
def test_each_branch_has_its_own_line_or_the_overview_says_why_not(tmp_path, has_repository):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", *identity, *words], cwd=tmp_path, text=True).strip()

    git("init", "-q", "-b", "main")
    tree, tips = git("write-tree"), {}
    for index, (branch, value) in enumerate([("main", 1.0), *[("main", 2.0), ("old", 1.0)] * 3]):
        parent = ["-p", tips.get(branch, tips["root"])] if tips else []
        tips[branch] = git("commit-tree", "--no-gpg-sign", tree, *parent, "-m", str(index))
        tips.setdefault("root", tips[branch])
        results = {"a.track_it": ("count", {}, [value])}
        write_run(tmp_path / "results", index, results, multiridge={}, commit_hash=tips[branch])
    if has_repository:
        git("update-ref", "refs/heads/main", tips["main"])
        git("update-ref", "refs/remotes/origin/old", tips["old"])
    (tmp_path / "asv.conf.json").write_text('{"repo": ".", "branches": ["main", "old"]}')
    lines = load(tmp_path / "results").table.groupby("machine")["value"].agg(list).to_dict()
    steps = changes(tmp_path)
    assert ("merged by date" in (tmp_path / "site/index.html").read_text()) != has_repository
    if has_repository:
        assert lines == {"box (main)": [1, 2, 2, 2], "box (old)": [1, 1, 1, 1]}
        assert list(steps["machine"]) == ["box (main)"]


@pytest.mark.parametrize(
    ("rules", "directions"),
    [
        ("", ["worse"]),
        ("bench Higher", ["better"]),
        ("a.* 150%", []),
        ("a.* 150%\n^a.bench$\t12,5 % higher  # a score", ["better"]),
    ],
)
def test_a_benchmark_may_have_its_own_tolerance_and_direction(tmp_path, rules, directions):
    write_asv(tmp_path, STEP)
    (tmp_path / "tolerances.txt").write_text(rules, "utf-16")
    assert list(changes(tmp_path)["direction"]) == directions


@pytest.mark.parametrize("named", [".", ".benchmarks", ".benchmarks/results", "run.json"])
def test_the_rules_are_found_however_the_results_are_named(tmp_path, named):
    (tmp_path / ".benchmarks").mkdir()
    write_pytest(tmp_path / ".benchmarks", 0, [{"fullname": "t.py::test_a"}])
    shutil.copy(tmp_path / ".benchmarks/results/0001_run.json", tmp_path / "run.json")
    (tmp_path / "tolerances.txt").write_text("test_a higher")
    assert load(tmp_path / named).benchmarks["t.py::test_a"].tolerance.higher_is_better


def test_a_rule_that_matches_no_benchmark_draws_a_warning(tmp_path):
    write_asv(tmp_path, STEP)
    (tmp_path / "tolerances.txt").write_text("bnech 900%")
    with pytest.warns(UserWarning, match="bnech in .* matches no benchmark.*a.bench"):
        assert list(changes(tmp_path)["factor"]) == [2]


@pytest.mark.parametrize("line", ["bench", "bench 5", "bench( 5%", "bench 0%", "bench bigger"])
def test_a_bad_rule_is_refused_by_its_line(tmp_path, line):
    write_asv(tmp_path, STEP)
    (tmp_path / "tolerances.txt").write_text(f"# Rules\n{line}")
    with pytest.raises(ValueError, match="Line 2 of .*tolerances.txt"):
        load(tmp_path / "results")


def test_the_oldest_pytest_files_join_the_newest_and_equal_medians_are_kept(tmp_path):
    write_pytest(tmp_path, 0, [{"fullname": "t.py::test_a[10]"}])
    for index in (1, 2):
        write_pytest(tmp_path, index, [{"fullname": "t.py::test_a[10]", "params": {"n": 10}}])
    assert list(load(tmp_path / "results").table["case"]) == [(("n", "10"),)] * 3


@pytest.mark.parametrize(
    ("named", "params", "case"),
    [
        ("small", {"n": 10}, {"id": "small"}),
        ("small-f4", {"n": 10, "dtype": "f4"}, {"dtype": "f4", "id": "small"}),
        ("a-b--1", {"word": "a-b", "n": -1}, {"word": "a-b", "n": "-1"}),
        ("<A at 0x7f00>", {"it": "UNSERIALIZABLE[<A at 0x7f00>]"}, {"id": "<A>"}),
    ],
)
def test_a_pytest_id_names_its_case(tmp_path, named, params, case):
    write_pytest(tmp_path, 0, [{"fullname": f"t.py::test_a[{named}]", "params": params}])
    assert dict(load(tmp_path / "results").table["case"][0]) == case


def test_ids_that_differ_only_by_address_stay_apart_and_merged_branches_are_named(
    tmp_path, monkeypatch
):
    for index, branch in enumerate(["main", "old"]):
        write_pytest(tmp_path, index, [{"fullname": f"t.py::a[<M at 0x{index}{n}>]"} for n in "12"])
        path = tmp_path / f"results/{index + 1:04}_run.json"
        path.write_text(path.read_text().replace('{"id"', f'{{"branch": "{branch}", "id"'))
    assert list(load(tmp_path / "results").table["case"].value_counts()) == [2, 2]
    assert "branches main, old" in site.build(tmp_path / "results", tmp_path / "site").read_text()
    monkeypatch.setattr(Home, "line", lambda _: {commit(0), commit(1)})  # one was merged
    assert "main, old" not in site.build(tmp_path / "results", tmp_path / "site").read_text()


def test_runs_outside_git_have_a_number_and_a_date_and_extra_info_is_shown(page, tmp_path):
    for index in range(2):
        test = {"fullname": "t.py::test_a", "extra_info": {"rows": f"<b>{index}"}}
        write_pytest(tmp_path, index, [test], f"{index + 7:04}_mine", has_commit=False)
    index = site.build(tmp_path / "results", tmp_path / "site")
    visit(page, index.with_name("history.html"), benchmark="t.py::test_a")
    expect(page.locator("tbody tr").first).to_have_text("run 82024-01-02 10:001\xa0srows: <b>1")
    assert [row["extra_info"] for row in download(page)] == ["rows: <b>0", "rows: <b>1"]
    assert "commit <code>" not in index.read_text()


@pytest.mark.parametrize(
    ("thresholds", "rules", "factors"),
    [
        ({}, "", [2]),
        ({}, "bench 150%", []),
        ({"a.b": 1.5, ".*": 0.1}, "", []),  # the largest counts, as in asv
        ({"bench": 1.5}, "", [2]),  # which matches from the start of a name
        ({"a.b": 1.5}, "bench 10%", [2]),
        ({"a.(": "much"}, "", [2]),
    ],
)
def test_the_configuration_above_a_hidden_results_folder_is_used(
    tmp_path, thresholds, rules, factors
):
    write_asv(tmp_path / ".asv", STEP)
    settings = {"project": "kettle", "results_dir": ".asv/results"}
    settings |= {"show_commit_url": "https://example.org/c/", "regressions_thresholds": thresholds}
    (tmp_path / "asv.conf.json").write_text(json.dumps(settings))
    (tmp_path / "tolerances.txt").write_text(rules)
    assert list(changes(tmp_path / ".asv")["factor"]) == factors
    overview = (tmp_path / ".asv/site/index.html").read_text()
    assert "kettle" in overview and "https://example.org/c/" in overview


def test_runs_that_are_off_the_branch_are_not_left_out_in_silence(tmp_path, monkeypatch):
    write_asv(tmp_path, STEP)
    monkeypatch.setattr(Home, "branches", lambda _: {"main": [commit(1), commit(0)]})
    monkeypatch.setattr(cores, "is_shallow", lambda _: False)
    with pytest.warns(UserWarning, match=f"8 of the 10 runs, such as {commit(2)[:8]}, are off"):
        assert changes(tmp_path).empty
    assert "left out here: 8" in (tmp_path / "site/changes.html").read_text()


def test_a_test_that_was_saved_from_two_root_folders_is_one_benchmark(tmp_path):
    for index, median in enumerate(STEP):
        root = "shop" if index < 5 else "app"
        moved = {"fullname": f"{root}/t.py::test_a", "stats": {"median": median}}
        namesakes = [{"fullname": f"{folder}/t.py::test_b"} for folder in "xy"]
        write_pytest(tmp_path, index, [moved, *namesakes])
    with pytest.warns(UserWarning, match="shop/t.py::test_a as app/t.py::test_a"):
        (step,) = changes(tmp_path).itertuples()
        names = load(tmp_path / "results").benchmarks
    assert (step.benchmark, step.factor) == ("app/t.py::test_a", 2)
    assert list(names) == ["app/t.py::test_a", "x/t.py::test_b", "y/t.py::test_b"]
