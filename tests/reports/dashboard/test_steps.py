import numpy as np
import pandas as pd
import pytest
from made_up import commit, link, write_run

from multiridge.benchmarks.harness.store.roles import ERROR
from multiridge.benchmarks.harness.verdict import tolerance
from multiridge.reports.dashboard import suites
from multiridge.reports.dashboard.moves import paired, regressions, steps, unpaired
from multiridge.reports.dashboard.pages import changes
from multiridge.reports.dashboard.table import load


def noisy(heights, lengths, noise=0.03, seed=0):
    values = np.repeat(heights, lengths).astype(float)
    return values * np.exp(np.random.default_rng(seed).normal(0, noise, len(values)))


def reviewed(results):
    found = steps.all_steps(results, paired.fit(results))
    regressions.review(results, found, [])
    return found


def entries_of(folder):
    results = load(folder)
    return changes.group(results, reviewed(results))


def steps_of(folder):
    rows = [(s.benchmark, s.cause, s.factor, s.until.index) for s in reviewed(load(folder))]
    return pd.DataFrame(rows, columns=["benchmark", "cause", "factor", "run_after"])


def places(values, unit="seconds"):
    return [step.at for step in unpaired.find_steps(np.array(values, dtype=float), tolerance(unit))]


@pytest.mark.parametrize("seed", range(10))
def test_planted_steps_are_found_where_they_are(seed):
    assert places(noisy([1, 1.25, 0.5, 1], [700, 600, 5, 695], seed=seed)) == [700, 1300, 1305]


@pytest.mark.parametrize("noise", [0.01, 0.05, 0.2])
def test_noise_alone_is_rarely_a_step(noise):
    alarms = sum(bool(places(noisy([1], [200], noise, seed))) for seed in range(50))
    assert alarms <= 2


@pytest.mark.parametrize("seed", range(5))
def test_a_series_that_jumps_between_two_levels_has_only_its_lasting_step(seed):
    jumps = np.where(np.random.default_rng(seed).random(200) < 0.2, 1.5, 1)
    assert places(noisy([1, 10], [100, 100], seed=seed) * jumps) == [100]


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        ([1], "seconds", []),
        ([1, 2], "seconds", [1]),
        ([1, 1.15], "seconds", []),
        ([8, 4, 2, 1, 1], "seconds", [1, 2, 3]),
        ([1, 1, 1, 3, 1, 1], "seconds", []),
        ([1, 1, 1, 1, 3, 3, 1, 1, 1], "seconds", [4, 6]),
        ([1, 1, 3, 1, 1, 3, 3, 1, 1], "seconds", []),
        ([1, 1, 3, 1, 1, 3, 3, 3, 3], "seconds", [5]),
        ([1, 1, 1, 1.15, 1.15, 1.15], "seconds", [3]),
        ([0.5, 0.5, 0.52], "1 - R²", [2]),
        ([3e-13, 3e-13, 8e-12], "relative error", []),
        ([3e-13, 3e-13, 1e-7], "relative error", [2]),
        ([0, 0, 0, 5e5, 5e5, 5e5], "bytes", []),
        ([0, 0, 0, 5e7, 5e7, 5e7], "bytes", [3]),
        ([0, 0, 0], "things", []),
        ([-1, -1, 0, 0], "things", [2]),
    ],
)
def test_short_histories(values, unit, expected):
    assert places(values, unit) == expected


def test_scattered_samples_cannot_make_an_unconfirmed_step():
    assert not unpaired.find_steps(
        np.array([1, 1.4]), tolerance("seconds"), spread=np.array([0.5, 0.5])
    )


def test_the_fitted_stretch_does_not_grow_with_the_history(monkeypatch):
    fitted = []
    solve = unpaired.solve_potts_approx
    monkeypatch.setattr(
        unpaired, "solve_potts_approx", lambda y, *a: fitted.append(y) or solve(y, *a)
    )
    assert len(places(noisy([1, 2] * 50, 200))) == 99
    assert max(map(len, fitted)) < 100


def history(folder, ours, reference, method="analytic"):
    for index, (seconds, pace) in enumerate(zip(ours, reference, strict=True)):
        results = {suites.GRADIENT_TIME: ("seconds", {"method": [method]}, [seconds])}
        if pace:
            results[suites.REFERENCE] = ("seconds", {"workload": ["blas"]}, [pace])
        write_run(folder, index, results)
    return steps_of(folder).query("benchmark == @suites.GRADIENT_TIME")


@pytest.mark.parametrize(
    ("ours", "reference", "method", "cause"),
    [
        (1.5, 1.0, "analytic", "unverified"),
        (1.5, 1.5, "analytic", "machine"),
        (0.5, 0.5, "analytic", "machine"),
        (3.0, 1.5, "analytic", "unverified"),
        (0.5, 1.5, "analytic", "unverified"),
        (1.5, None, "analytic", "unverified"),
        (1.5, 1.0, "autograd", "baseline"),
    ],
)
def test_the_reference_tells_a_slow_machine(tmp_path, ours, reference, method, cause):
    found = history(tmp_path, [1.0] * 4 + [ours] * 4, [1.0] * 4 + [reference] * 4, method)
    assert found[["cause", "factor", "run_after"]].to_numpy().tolist() == [[cause, ours, 4]]


@pytest.mark.parametrize(
    ("blas", "unit", "cause"),
    [
        ("openblas 0.3.30 Haswell", "ratio", "processor"),
        ("openblas 0.3.30 Haswell", "1 - R²", "unverified"),
        ("openblas 0.3.31 SkylakeX", "ratio", "dependency"),
        ("mkl 2025.0", "1 - R²", "dependency"),
        ("openblas 0.3.30 SkylakeX", "1 - R²", "commit"),
        ("openblas 0.3.30 SkylakeX", "ratio", "unverified"),
        ("openblas 0.3.30 SkylakeX", "bytes", "unverified"),
    ],
)
def test_without_pairs_only_a_seeded_error_blames_a_commit(tmp_path, blas, unit, cause):
    for index, (value, used) in enumerate([(1.0, "openblas 0.3.30 SkylakeX"), (2.0, blas)]):
        results = {"a.track_it": (unit, {}, [1e8 * value])}
        write_run(tmp_path, index, results, multiridge={"format": 1, "blas": used})
    assert steps_of(tmp_path)["cause"].tolist() == [cause]


def test_changes_are_ranked_with_their_commit_ranges(tmp_path):
    for index, values in enumerate([[1.0, 1.0, 1.0]] * 3 + [None] + [[1.5, 4.0, 0.5]] * 3):
        results = {"a.time_it": ("seconds", {"n": [1, 2, 3]}, values)} if values else {}
        write_run(tmp_path, index, results | {"a.track_it": ("things", {}, [1.0])})
    (change,) = entries_of(tmp_path)
    assert (change.kind, [step.factor for step in change.steps]) == ("unverified", [4, 0.5, 1.5])
    assert (change.before.commit, change.after.commit) == (commit(2), commit(4))


def test_the_steps_of_one_commit_are_one_entry_with_its_regressions_first(tmp_path):
    results = {name: ("seconds", {}, [1.0]) for name in ("a.time_it", "b.time_it")}
    write_run(tmp_path, 0, results)
    links = [link(0, 0.5, "a.time_it"), link(0, 1.2, "b.time_it")]
    write_run(tmp_path, 1, results, multiridge={"format": 2, "links": links})
    (change,) = entries_of(tmp_path)
    assert change.kind == "regression"
    assert [step.state for step in change.steps] == ["open", ""]
    assert [step.factor for step in change.steps] == pytest.approx([1.2, 0.5])


def test_no_step_spans_two_machines_or_two_definitions(tmp_path):
    for index, (machine, version) in enumerate([("a", "1"), ("b", "1"), ("b", "2")]):
        results = {"a.time_it": ("seconds", {}, [10.0**index])}
        write_run(tmp_path, index, results, machine, version=version)
    assert steps_of(tmp_path).empty


def test_a_run_of_accuracy_losses_is_not_taken_for_noise():
    errors = np.array([0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1])
    assert len(unpaired.find_steps(errors, tolerance("1 - R²"))) >= 3


@pytest.mark.parametrize(
    ("ratio", "numpy", "causes"),
    [(1, "2.0", []), (2, "2.0", ["commit"]), (1, "2.1", ["dependency"]), (2, "2.1", ["commit"])],
)
def test_pairs_settle_a_move_and_leave_the_rest_to_a_dependency(tmp_path, ratio, numpy, causes):
    write_run(tmp_path, 0, {"a.time_it": ("seconds", {}, [1.0])})
    notes = {"format": 2, "links": [link(0, ratio, "a.time_it")]}
    results = {"a.time_it": ("seconds", {}, [2.0])}
    write_run(tmp_path, 1, results, requirements={"numpy": numpy}, multiridge=notes)
    assert list(steps_of(tmp_path)["cause"]) == causes


def test_a_direct_pair_outweighs_the_drift_of_three(tmp_path):
    for index in range(4):
        own = [link(index - 1, 1.04, "a.time_it")] if index else []
        own += [link(0, 1.01, "a.time_it", checks_creep=True)] if index == 3 else []
        results = {"a.time_it": ("seconds", {}, [1.0])}
        write_run(tmp_path, index, results, multiridge={"format": 2, "links": own})
    (found,) = paired.fit(load(tmp_path)).values()
    assert found.between(0, 3).value == pytest.approx((1.04**3) ** (1 / 4) * 1.01 ** (3 / 4))
    assert steps_of(tmp_path).empty


def test_another_projects_move_is_unverified_and_its_command_stays_one_command(tmp_path):
    for index in range(2):
        write_run(tmp_path, index, {"a; rm": ("1 - R²", {}, [1.0 + index])}, multiridge={})
    (change,) = entries_of(tmp_path)
    assert change.kind == "unverified"
    assert change.command == f"asv continuous '--bench=a;\\ rm' {commit(0)[:8]} {commit(1)[:8]}"


def test_edits_that_were_thrown_away_make_no_step(tmp_path):
    for index, env_name, error in [(0, "env", 0.5), (0, "env-modified", 0.9), (1, "env", 0.5)]:
        notes = {"format": 1, "modified": env_name != "env"}
        results = {"a.track_it": ("1 - R²", {}, [error])}
        write_run(tmp_path, index, results, env_name=env_name, multiridge=notes)
    assert steps_of(tmp_path).empty


def test_the_recipes_error_is_put_down_to_round_off_except_on_lpv(tmp_path):
    grid = {"method": ["multiridge-paper"], "problem": ["diabetes", "lpv"]}
    for index, errors in enumerate([[0.5, 0.5], [0.7, 0.6]]):
        write_run(tmp_path, index, {"accuracy.Accuracy.track_error": ("1 - R²", grid, errors)})
    assert list(steps_of(tmp_path)["cause"]) == ["round-off", "unverified"]  # its draws may be luck


def test_a_median_of_five_draws_blames_no_commit_even_if_it_was_stored_as_a_pair(tmp_path):
    grid, case = {"method": ["multiridge"], "problem": ["features"]}, ["'multiridge'", "'features'"]
    for index, links in enumerate([[], [link(0, 1.58, ERROR, case)]]):
        results = {ERROR: ("1 - R²", grid, [0.1 * 1.58**index])}
        write_run(tmp_path, index, results, multiridge={"format": 2, "links": links})
    assert list(steps_of(tmp_path)["cause"]) == ["unverified"]


@pytest.mark.parametrize(
    ("notes", "culprit"),
    [
        ({}, "one of 3 commits"),
        ({"same_core": [commit(1)[:10]]}, "one of 2 commits"),
        ({"same_core": [commit(1)[:10], commit(2)[:10]]}, "commit"),
        ({"ancestors": []}, "one of several commits"),
    ],
)
@pytest.mark.parametrize("links", [[], [link(0, 100, "a.track_it")]])
def test_a_step_over_unmeasured_commits_names_none(tmp_path, links, notes, culprit):
    write_run(tmp_path, 0, {"a.track_it": ("relative error", {}, [1.0])})
    notes = {"format": 3, "links": links} | notes
    write_run(tmp_path, 3, {"a.track_it": ("relative error", {}, [100.0])}, multiridge=notes)
    (change,) = entries_of(tmp_path)
    assert (change.kind, change.culprit) == ("regression", culprit)


def test_a_value_from_a_busy_machine_makes_no_step(tmp_path):
    write_run(tmp_path, 0, {"a.time_it": ("seconds", {}, [1.0])})
    notes = {"format": 3, "busy": {"a.time_it": [0]}}
    write_run(tmp_path, 1, {"a.time_it": ("seconds", {}, [100.0])}, multiridge=notes)
    assert steps_of(tmp_path).empty


def test_a_large_ratio_whose_pairs_disagreed_is_unverified(tmp_path):
    unsure = link(0, 1.5, "a.time_it") | {"low": 0.9, "high": 2.5, "confirmed": False}
    for index, links in enumerate([[], [unsure]]):
        results = {"a.time_it": ("seconds", {}, [1.0])}
        write_run(tmp_path, index, results, multiridge={"format": 2, "links": links})
    assert list(steps_of(tmp_path)["cause"]) == ["unverified"]


def test_a_late_acceptance_passes_over_a_regression_that_was_fixed(tmp_path):
    line = {"benchmark": "time_it", "case": [], "size": 1.5, "reason": "It is safer"}
    for index, ratio in enumerate([None, 1.5, 1 / 1.5, 1.4, 1.0]):
        links = [link(index - 1, ratio, "time_it")] if index else []
        notes = {"format": 3, "links": links, "accepted": [line] * (index == 4)}
        write_run(tmp_path, index, {"time_it": ("seconds", {}, [1.0])}, multiridge=notes)
    found = {s.until.index: (s.state, s.reason) for s in reviewed(load(tmp_path)) if s.state}
    assert found == {1: ("fixed", ""), 3: ("accepted", "It is safer")}
