import json
from importlib import import_module

import numpy as np
import pytest
from made_up import FAILED, SKIPPED, write_run
from scipy.stats import ttest_rel

from multiridge.benchmarks.harness.store.roles import DRAWS
from multiridge.benchmarks.workloads import classification, problems
from multiridge.reports import site
from multiridge.reports.dashboard import gradient, suites
from multiridge.reports.dashboard.pages import accuracy, rivals, scaling
from multiridge.reports.dashboard.table import load
from multiridge.reports.paper import page as claims

ERROR, SECONDS = "accuracy.Accuracy.track_error", "accuracy.Accuracy.track_seconds"


@pytest.fixture(autouse=True)
def without_the_paper(monkeypatch):
    monkeypatch.setattr(claims, "page", lambda: None)


def gradient_times(methods, values):
    grid = {"method": methods, "n_features": [100], "dtype": ["float64"], "device": ["cpu"]}
    return {suites.GRADIENT_TIME: ("seconds", grid, values)}


def drawn_times(folder):
    results = load(folder)
    return gradient.times(results.current, results.latest)


def test_every_benchmark_and_case_that_the_site_names_exists():
    baselines = suites.BASELINES.keys() - {suites.FASTEST_JAX}
    named = [(suites.AUTOGRAD_RATIO, {"baseline": name}) for name in baselines]
    named += [(suites.JAX_RATIO, {"work": work, "dtype": d}) for work, d, _ in suites.SETTINGS]
    named += [(suites.FLOOR_RATIO, {"dtype": "float64"}), (suites.FLOAT32_ERROR, {})]
    named += [(n, {}) for n in (suites.BUILT_RATIO, suites.GPU_RATIO, suites.COMPILATION)]
    named += [(suites.REFERENCE, dict(suites.REFERENCE_CASE)), (ERROR, {"method": "multiridge"})]
    named += [
        (n, {}) for n in (suites.GRADIENT_TIME, suites.FLOOR_TIME, suites.DIFFERENCE, SECONDS)
    ]
    named += [(ERROR, {"problem": problem}) for problem in suites.REAL_PROBLEMS]
    assert set(suites.REAL_PROBLEMS) == problems.REAL.keys()
    assert suites.CLASS_PROBLEMS == classification.NAMES
    assert suites.FOLD_OVERLAP == problems.FOLD_OVERLAP
    for name, where in named:
        module, suite, method = name.split(".")
        suite = getattr(import_module(f"multiridge.benchmarks.{module}"), suite)
        assert hasattr(suite, method), name
        for parameter, value in where.items():
            assert value in map(str, suite.params[suite.param_names.index(parameter)]), name


def test_the_exponent_is_fitted_where_fixed_costs_have_faded():
    sizes = np.logspace(1, 4, 7)
    fit = scaling.exponent(sizes, 1e3 + sizes**2.5)
    assert fit == {"slope": 2.5, "from": 1000, "to": 10_000}
    assert scaling.exponent(sizes[:3], np.array([0, np.nan, 1])) is None


def test_a_paired_rivals_time_agrees_with_its_ratio(tmp_path):
    grid = {"baseline": ["autograd"], "n_features": [100]}
    results = gradient_times(["analytic", "autograd"], [2.0, 6.0])
    path = write_run(tmp_path, 0, results | {suites.AUTOGRAD_RATIO: ("ratio", grid, [0.25])})
    content = json.loads(path.read_text())
    content["results"][suites.AUTOGRAD_RATIO] += [None, None, [[0.2, 0.25, 0.5]]]
    path.write_text(json.dumps(content))
    latest, times = load(tmp_path).latest, drawn_times(tmp_path)
    assert list(times["value"]) == [2.0, 8.0] and times["ratio"].iloc[1] == [0.25, 0.2, 0.5]
    cell = rivals.table(gradient.against_the_fastest(latest))["float64"][100]
    assert (cell.figure, cell.interval) == ("4.00× faster", "2.00 to 5.00")
    write_run(tmp_path, 1, gradient_times(["analytic"], [1.0]))
    times = drawn_times(tmp_path)
    assert list(times["value"]) == [6.0, 1.0] and not times["ratio"].any()


def test_the_floor_comes_from_its_pairs_and_not_from_an_older_slow_run(tmp_path):
    def floor():
        *_, row = drawn_times(tmp_path).itertuples()
        return row.value, row.ratio and row.ratio[0]

    grid = {"n_features": [100], "dtype": ["float64"]}
    write_run(tmp_path, 0, {suites.FLOOR_TIME: ("seconds", grid, [3.1])})
    paired = {suites.FLOOR_RATIO: ("ratio", grid, [1.5])}
    write_run(tmp_path, 1, gradient_times(["analytic"], [3.0]) | paired)
    assert floor() == (2.0, 1.5)
    write_run(tmp_path, 2, gradient_times(["analytic"], [2.5]))
    assert floor() == (2.0, None)
    write_run(tmp_path, 3, {suites.FLOOR_TIME: ("seconds", grid, [1.9])})
    assert floor() == (1.9, None)


def test_wins_and_losses_are_against_the_fastest_rival_at_each_size(tmp_path):
    sizes = {"n_features": [10, 32, 100, 316]}
    slow = ("ratio", {"baseline": ["autograd"]} | sizes, [0.1, 0.1, 0.1, 0.4])
    jax = ("ratio", {"work": ["one split"]} | sizes | {"dtype": ["float64"]}, [2, 1, 0.5, 0.2])
    write_run(tmp_path, 0, {suites.AUTOGRAD_RATIO: slow, suites.JAX_RATIO: jax})
    cells = rivals.table(gradient.against_the_fastest(load(tmp_path).latest))
    assert list(rivals.summary(cells, "slower")) == [("2.00× slower", "float64, D = 10")]
    wins = [("2.00 to 2.50× faster", "float64, D = 100 to 316")]
    assert list(rivals.summary(cells, "faster")) == wins


def test_a_gpus_ratios_stand_beside_the_cpus(tmp_path):
    grid = {"baseline": ["autograd", "jax"], "n_features": [10], "dtype": ["float32"]}
    write_run(tmp_path, 0, {suites.GPU_RATIO: ("ratio", grid | {"device": ["cuda"]}, [0.1, 0.5])})
    cells = rivals.table(gradient.against_the_fastest(load(tmp_path).latest))
    assert list(rivals.summary(cells, "faster")) == [("2.00× faster", "float32 on cuda, D = 10")]
    write_run(tmp_path, -1, gradient_times(["analytic"], [1.0]), "earlier")
    assert load(tmp_path).machines == ["earlier", "box"]


def write_errors(folder, index, problem, version="1", env_name="env", **draws):
    grid = {"method": list(draws), "problem": [problem]}
    results = {ERROR: ("1 - R²", grid, list(draws.values()))}
    write_run(folder, index, results, version=version, env_name=env_name)


@pytest.mark.parametrize(
    ("problem", "ratios", "outcome"),
    [
        ("dense", [0.9, 0.91, 0.89, 0.9, 0.9], "ahead"),
        ("dense", [0.6, 1.2, 0.8, 1.1, 0.85], "undecided"),  # as large a gap, but it may be chance
        ("dense", [1.01] * 5, "level"),
        ("dense", [1.07, 1.14, 1.1, 1.15, 1.06], "behind"),
        ("diabetes", [1.07, 1.14, 1.1, 1.15, 1.06], "undecided"),  # folds share their training rows
    ],
)
def test_a_verdict_rests_on_a_paired_interval_against_the_best_peer(
    tmp_path, problem, ratios, outcome
):
    ridge = np.array([0.1, 0.9, 0.3, 0.2, 0.5])
    errors = {
        "oracle": ridge / 10,
        "ridge": ridge,
        "lasso": 2 * ridge,
        "multiridge": ridge * ratios,
    }
    write_errors(tmp_path, 0, problem, **{name: list(e) for name, e in errors.items()})
    (verdict,) = accuracy.verdicts(accuracy.scores(load(tmp_path), "box"))
    assert (verdict.peer, verdict.outcome) == ("ridge", outcome)
    if problem == "dense" and np.ptp(ratios):
        interval = ttest_rel(np.log(errors["multiridge"]), np.log(ridge)).confidence_interval(0.99)
        assert verdict.interval == pytest.approx(np.exp(interval))


def test_classifiers_are_paired_as_folds_and_kept_apart_from_regression(tmp_path):
    ours, theirs = [0.1, 0.2, 0.3, 0.2, 0.1], [0.2, 0.5, 0.6, 0.4, 0.2]
    classes = {"method": ["multiridge", "logistic-l2"], "problem": ["wine"]}
    numbers = {"method": ["multiridge", "ridge"], "problem": ["diabetes"]}
    stored = {
        "accuracy.Classification.track_error": ("log loss", classes, [ours, theirs]),
        ERROR: ("1 - R²", numbers, [ours, theirs]),
    }
    write_run(tmp_path, 0, stored)
    (section,) = accuracy.page(load(tmp_path)).context["sections"]
    wine, diabetes = section["verdicts"]["wine"], section["verdicts"]["diabetes"]
    assert (wine.peer, wine.outcome, wine.interval) == ("logistic-l2", "ahead", diabetes.interval)
    shown = [list(methods) for _, methods in section["kinds"].values()]
    assert shown == [numbers["method"], classes["method"]]


@pytest.mark.parametrize(("has_draws", "outcome"), [(True, "ahead"), (False, "no interval")])
def test_draws_that_an_earlier_release_stored_apart_still_give_a_verdict(
    tmp_path, has_draws, outcome
):
    grid = {"method": ["multiridge", "ridge"], "problem": ["p"]}
    each = {DRAWS: ("1 - R²", grid | {"draws": [15]}, [[0.1] * 15, [0.2] * 15])}
    write_run(tmp_path, 0, {ERROR: ("1 - R²", grid, [0.11, 0.2])} | (each if has_draws else {}))
    scores = accuracy.scores(load(tmp_path), "box")
    assert list(scores["error"]) == [0.11, 0.2]
    assert accuracy.verdicts(scores)[0].outcome == outcome


def test_a_commit_has_one_error_on_a_problem_on_every_page(tmp_path):
    write_errors(tmp_path, 0, "p", env_name="a", multiridge=[0.59] * 5)
    write_errors(tmp_path, 0, "p", version="2", env_name="b", multiridge=[0.3, 0.4, 1.2])
    results = load(tmp_path)
    figures = [*results.table["value"], *accuracy.scores(results, "box")["error"]]
    assert figures == pytest.approx([0.144 ** (1 / 3)] * 2)


def test_the_recipe_is_shown_only_where_it_was_tuned(tmp_path):
    grid = {"method": ["multiridge-paper"], "problem": ["diabetes", "lpv"]}
    write_run(tmp_path, 0, {ERROR: ("1 - R²", grid, [0.9, 0.1])})
    assert list(accuracy.scores(load(tmp_path), "box")["problem"]) == ["lpv"]


def test_another_machine_lends_a_peers_error_but_never_a_time(tmp_path):
    for machine, methods in [("a", ["multiridge-paper", "ridge"]), ("b", ["multiridge"])]:
        grid, values = {"method": methods, "problem": ["p"]}, [0.5] * len(methods)
        both = {ERROR: ("1 - R²", grid, values), SECONDS: ("seconds", grid, values)}
        write_run(tmp_path, 0, both, machine)
    scores = accuracy.scores(load(tmp_path), "b").fillna({"seconds": -1})
    assert scores[["method", "seconds", "measured_on"]].to_numpy().tolist() == [
        ["multiridge", 0.5, "b"],
        ["ridge", -1, "a"],
    ]


@pytest.mark.parametrize(
    "results",
    [
        {"time_it": ("seconds", {}, [1.0])},
        {"a.track_it": ("things", {"value": [0, -1], "machine": [None]}, [-1.0, float("inf")])},
        gradient_times(["analytic", "autograd"], [FAILED, SKIPPED]),
        gradient_times(["autograd"], [1.0]),
        {suites.GRADIENT_TIME: ("seconds", {"size": [1, 2]}, [1.0, 2.0])},
        {suites.AUTOGRAD_RATIO: ("ratio", {}, [0.0]), ERROR: ("things", {}, [1.0])},
        {ERROR: ("1 - R²", {"method": ["multiridge"], "problem": ["p"]}, [FAILED])},
        {ERROR: ("1 - R²", {"method": ["ridge"], "problem": ["p"]}, [0.5])},
    ],
)
def test_any_results_build(tmp_path, results):
    write_run(tmp_path / "results", 0, results)
    index = site.build(tmp_path / "results", tmp_path / "out")
    assert all(name in index.read_text() for name in results)


def test_a_site_can_share_a_folder_with_its_results_and_is_reproducible(tmp_path):
    stored = write_run(tmp_path, 0, gradient_times(["analytic"], [1.0]))
    site.build(tmp_path, tmp_path)
    first = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    site.build(tmp_path, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == first
    assert stored in first


def test_an_unreadable_file_is_named_on_the_overview(tmp_path):
    write_run(tmp_path / "results", 0, {"time_it": ("seconds", {}, [1.0])})
    (tmp_path / "results" / "cut.json").write_text('{"commit_hash": ')
    with pytest.warns(UserWarning, match="cut.json"):
        index = site.build(tmp_path / "results", tmp_path / "out")
    assert "cut.json: it is cut short" in index.read_text()


def test_empty_results_leave_an_earlier_site_alone(tmp_path):
    stored = write_run(tmp_path / "results", 0, {"time_it": ("seconds", {}, [1.0])})
    index = site.build(tmp_path / "results", tmp_path / "out")
    stored.unlink()
    with pytest.raises(ValueError, match="multiridge bench"):
        site.build(tmp_path / "results", tmp_path / "out")
    assert index.exists()
