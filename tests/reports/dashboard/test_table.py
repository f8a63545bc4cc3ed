import json

import pytest
from asv.results import Results
from asv.runner import BenchmarkResult
from made_up import FAILED, SKIPPED, commit, write_run

from multiridge.benchmarks.harness.store import catalogue
from multiridge.reports.dashboard.table import load

ONE = {"a.time_it": ("seconds", {}, [1.0])}


def test_a_file_written_by_asv_itself_is_read(tmp_path):
    stored = Results(
        {"machine": "box", "cpu": "Z80"}, {"numpy": "2"}, commit(0), 0, "3.11", "e", {}
    )
    benchmark = {"name": "a.time_it", "params": [["'x'", "'y'", "3"]], "version": "1"}
    samples = [[1.0, 2.0, 3.0, 4.0, 5.0], None, None]
    outcome = BenchmarkResult([3.0, SKIPPED, FAILED], samples, [1, None, None], 0, "", None)
    stored.add_result(benchmark, outcome, record_samples=True)
    stored.save(str(tmp_path))

    results = load(tmp_path)
    assert list(results.table["status"]) == ["measured", "skipped", "failed"]
    assert list(results.table["case"]) == [(("param1", value),) for value in ("x", "y", "3")]
    assert list(results.table.loc[0, ["low", "value", "high"]]) == [2, 3, 4]
    assert results.benchmarks["a.time_it"].unit == "seconds"
    assert results.runs[0].environment == {"cpu": "Z80", "python": "3.11", "numpy": "2"}


def edited(**fields):
    return lambda text: json.dumps(json.loads(text) | fields)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "[1, 2]",
        lambda text: "null",
        lambda text: "[" * 100_000,
        lambda text: '{"name": "a package"}',
        edited(version=1),
        edited(date="yesterday"),
        edited(date=1e30),
        edited(params={}),
        edited(multiridge=3),
        edited(multiridge={"format": 99}),
        edited(multiridge={"links": [{"ratio": 2}]}),
        edited(results={"a.time_it": [["quick"], []]}),
        edited(results={"a.time_it": [[1.0, 2.0], []]}),
    ],
)
def test_a_damaged_or_foreign_file_is_named_and_the_rest_is_read(tmp_path, damage):
    write_run(tmp_path, 0, ONE)
    path = write_run(tmp_path, 1, ONE)
    path.write_text(damage(path.read_text()))
    with pytest.warns(UserWarning, match=path.name):
        results = load(tmp_path)
    assert [run.commit for run in results.runs] == [commit(0)]


def test_results_outlive_a_damaged_catalogue(tmp_path):
    write_run(tmp_path, 0, ONE)
    (tmp_path / "benchmarks.json").write_text("{")
    with pytest.warns(UserWarning, match="benchmarks.json"):
        assert list(load(tmp_path).table["value"]) == [1.0]


@pytest.mark.parametrize("folder", [".", "missing"])
def test_no_results_say_what_to_run(tmp_path, folder):
    with pytest.raises(ValueError, match="multiridge bench"):
        load(tmp_path / folder)


def test_a_partial_run_replaces_only_its_own_cases(tmp_path):
    write_run(tmp_path, 0, {"a.time_it": ("seconds", {"n": [1, 2]}, [1.0, 2.0])})
    write_run(tmp_path, 1, {"a.time_it": ("seconds", {"n": [2]}, [5.0])})
    assert list(load(tmp_path).latest["value"]) == [1.0, 5.0]


def test_a_redefined_benchmark_keeps_its_history_but_not_its_old_headline(tmp_path):
    write_run(tmp_path, 0, {"a.time_it": ("seconds", {"n": [1, 2]}, [1.0, 2.0])})
    write_run(tmp_path, 1, {"a.time_it": ("seconds", {"n": [2]}, [5.0])}, version="2")
    results = load(tmp_path)
    assert (len(results.table), list(results.latest["value"])) == (3, [5.0])


def test_a_renamed_parameter_keeps_its_history(tmp_path):
    write_run(tmp_path, 1, {"a.time_it": ("seconds", {"new": [1]}, [1.0])})
    write_run(tmp_path, 0, {"a.time_it": ("seconds", {"old": [1]}, [1.0])})
    assert list(load(tmp_path).table["case"]) == [(("new", "1"),)] * 2


def test_each_environment_of_a_matrix_has_its_own_history(tmp_path):
    for env_name in ("py311", "py312"):
        write_run(tmp_path, 0, ONE, env_name=env_name, multiridge={})
    assert sorted(load(tmp_path).machines) == ["box (py311)", "box (py312)"]


@pytest.mark.parametrize("is_noted", [True, False])
def test_old_cases_keep_their_names_when_a_parameter_is_added(tmp_path, is_noted):
    old = {"n": [1, 2], "kind": ["x"]}
    write_run(tmp_path, 0, {"a.time_it": ("seconds", old, [1.0, 2.0])})
    listing = tmp_path / "benchmarks.json"
    earlier = listing.read_text() if is_noted else "{}"
    listing.unlink()
    write_run(tmp_path, 1, {"a.time_it": ("seconds", {"dtype": ["f4"]} | old, [3.0, 4.0])})
    today = catalogue.read(tmp_path)["a.time_it"] | {"name": "a.time_it"}
    listing.write_text(earlier)
    catalogue.update(tmp_path, [today])
    assert ("former_param_names" in listing.read_text()) == is_noted
    results = load(tmp_path)
    assert results.table["case"].iloc[0] == (("n", "1"), ("kind", "x"))
    assert list(results.latest["value"]) == [3.0, 4.0]


def test_a_case_that_asv_alone_left_out_does_not_hide_its_value(tmp_path):
    for index, values in enumerate([[1.0, 2.0, SKIPPED], [SKIPPED, 5.0, SKIPPED]]):
        write_run(
            tmp_path, index, {"a.time_it": ("seconds", {"n": [1, 2, 3]}, values)}, multiridge={}
        )
    assert list(load(tmp_path).latest["value"].fillna(-1)) == [1.0, 5.0, -1]


@pytest.mark.parametrize("dates", [[0, 0, 0, 0], [9, 5, 3, 1]], ids=["equal", "reversed"])
def test_ancestry_orders_commits_with_no_repository(tmp_path, dates):
    for index, date in enumerate(dates):
        notes = {"format": 2, "ancestors": [commit(index - 1)[:10]] if index else []}
        write_run(tmp_path, index, ONE, date=date, multiridge=notes)
    runs = load(tmp_path).runs
    assert [(run.commit, run.on_line) for run in runs] == [(commit(i), True) for i in range(4)]
