import numpy as np
import pytest
from made_up import commit, write_run

from multiridge.reports.dashboard import steps, suites
from multiridge.reports.dashboard.pages import changes
from multiridge.reports.dashboard.table import load


def noisy(levels, lengths, noise=0.03, seed=0):
    values = np.repeat(levels, lengths).astype(float)
    return values * np.exp(np.random.default_rng(seed).normal(0, noise, len(values)))


def places(values, unit="seconds"):
    return [step.at for step in steps.find_steps(np.array(values, dtype=float), unit)]


@pytest.mark.parametrize("seed", range(10))
def test_planted_steps_are_found_where_they_are(seed):
    assert places(noisy([1, 1.25, 0.5, 1], [700, 600, 5, 695], seed=seed)) == [700, 1300, 1305]


@pytest.mark.parametrize("noise", [0.01, 0.05, 0.2])
def test_noise_alone_is_rarely_a_step(noise):
    alarms = sum(bool(places(noisy([1], [200], noise, seed))) for seed in range(50))
    assert alarms <= 2


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        ([1], "seconds", []),
        ([1, 2], "seconds", [1]),
        ([1, 1.15], "seconds", []),
        ([8, 4, 2, 1, 1], "seconds", [1, 2, 3]),
        ([1, 1, 1, 3, 1, 1], "seconds", []),
        ([1, 1, 1, 1.15, 1.15, 1.15], "seconds", [3]),
        ([0.5, 0.5, 0.52], "1 - R²", [2]),
        ([1e-13, 1e-13, 2e-13], "relative error", []),
        ([0, 0, 0, 5e5, 5e5, 5e5], "bytes", []),
        ([0, 0, 0, 5e7, 5e7, 5e7], "bytes", [3]),
        ([0, 0, 0], "things", []),
        ([-1, -1, 0, 0], "things", [2]),
    ],
)
def test_short_histories(values, unit, expected):
    assert places(values, unit) == expected


def test_scattered_samples_cannot_make_an_unconfirmed_step():
    assert not steps.find_steps(np.array([1, 1.4]), "seconds", spread=np.array([0.5, 0.5]))


def test_the_fitted_stretch_does_not_grow_with_the_history(monkeypatch):
    fitted = []
    solve = steps.solve_potts_approx
    monkeypatch.setattr(steps, "solve_potts_approx", lambda y, *a: fitted.append(y) or solve(y, *a))
    assert len(places(noisy([1, 2] * 50, 200))) == 99
    assert max(map(len, fitted)) < 100


def history(folder, ours, reference, method="analytic"):
    for index, (seconds, pace) in enumerate(zip(ours, reference, strict=True)):
        results = {suites.GRADIENT_TIME: ("seconds", {"method": [method]}, [seconds])}
        if pace:
            results[suites.REFERENCE] = ("seconds", {"workload": ["blas"]}, [pace])
        write_run(folder, index, results)
    return steps.all_steps(load(folder)).query("benchmark == @suites.GRADIENT_TIME")


@pytest.mark.parametrize(
    ("ours", "reference", "method", "cause"),
    [
        (1.5, 1.0, "analytic", "commit"),
        (1.5, 1.5, "analytic", "machine"),
        (0.5, 0.5, "analytic", "machine"),
        (3.0, 1.5, "analytic", "commit"),
        (0.5, 1.5, "analytic", "commit"),
        (1.5, None, "analytic", "commit"),
        (1.5, 1.0, "autograd", "baseline"),
    ],
)
def test_the_reference_tells_a_slow_machine_from_a_slow_commit(
    tmp_path, ours, reference, method, cause
):
    found = history(tmp_path, [1.0] * 4 + [ours] * 4, [1.0] * 4 + [reference] * 4, method)
    assert found[["cause", "factor", "run_after"]].to_numpy().tolist() == [[cause, ours, 4]]


@pytest.mark.parametrize(
    ("blas", "unit", "cause"),
    [
        ("openblas 0.3.30 Haswell", "ratio", "processor"),
        ("openblas 0.3.30 Haswell", "1 - R²", "commit"),
        ("openblas 0.3.31 SkylakeX", "ratio", "commit"),
        ("mkl 2025.0", "ratio", "commit"),
    ],
)
def test_another_processor_excuses_speed_but_not_accuracy(tmp_path, blas, unit, cause):
    for index, (value, used) in enumerate([(1.0, "openblas 0.3.30 SkylakeX"), (2.0, blas)]):
        results = {"a.track_it": (unit, {}, [value])}
        write_run(tmp_path, index, results, multiridge={"format": 1, "blas": used})
    assert steps.all_steps(load(tmp_path))["cause"].tolist() == [cause]


def test_changes_are_ranked_with_their_commit_ranges(tmp_path):
    for index, values in enumerate([[1.0, 1.0, 1.0]] * 3 + [None] + [[1.5, 4.0, 0.5]] * 3):
        results = {"a.time_it": ("seconds", {"n": [1, 2, 3]}, values)} if values else {}
        write_run(tmp_path, index, results | {"a.track_it": ("things", {}, [1.0])})
    results = load(tmp_path)
    worse, better = changes.group(results, steps.all_steps(results))
    assert (worse.kind, [step["factor"] for step in worse.steps]) == ("regression", [4, 1.5])
    assert (better.kind, [step["factor"] for step in better.steps]) == ("improvement", [0.5])
    assert (worse.before.commit, worse.after.commit) == (commit(2), commit(4))


def test_no_step_spans_two_machines_or_two_definitions(tmp_path):
    for index, (machine, version) in enumerate([("a", "1"), ("b", "1"), ("b", "2")]):
        results = {"a.time_it": ("seconds", {}, [10.0**index])}
        write_run(tmp_path, index, results, machine, version=version)
    assert steps.all_steps(load(tmp_path)).empty


def test_a_run_of_accuracy_losses_is_not_taken_for_noise():
    errors = np.array([0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1])
    assert len(steps.find_steps(errors, "1 - R²")) >= 3
