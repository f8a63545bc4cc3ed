"""The baselines and instruments are right, and each run has the cases that it should."""

import platform
import re
import statistics
import sys
from dataclasses import replace

import numpy as np
import pytest

from multiridge import MultiRidgeCV
from multiridge.benchmarks import ablation, accuracy
from multiridge.benchmarks.harness import machine, profiles
from multiridge.benchmarks.harness.comparison import Comparison
from multiridge.benchmarks.harness.measure import relative_error
from multiridge.benchmarks.harness.memory import probe
from multiridge.benchmarks.harness.store.roles import can_blame
from multiridge.benchmarks.harness.verdict import tolerance
from multiridge.benchmarks.harness.workers import Job, Outcome
from multiridge.benchmarks.workloads import datasets, problems
from multiridge.benchmarks.workloads.baselines import FOR_FOLDS, gradient
from multiridge.benchmarks.workloads.cases import normal_case, second_example
from multiridge.benchmarks.workloads.floor import Floor


@pytest.mark.parametrize("method", FOR_FOLDS[1:])
@pytest.mark.parametrize("n_features", [7, 60])
@pytest.mark.parametrize("cv", [4, [(np.arange(20), np.arange(20, 30))]])
def test_baselines_compute_the_same_gradient(method, n_features, cv):
    case = replace(normal_case(30, n_features, 3, cv), gammas=(0.5, 2.0))
    assert relative_error(gradient(method, case), gradient("analytic", case)) < 1e-8


@pytest.mark.parametrize("method", FOR_FOLDS)
def test_float32_case_is_the_float64_one_and_stays_float32(method):
    single = gradient(method, second_example(10, "float32"))
    assert single.dtype == np.float32
    assert 0 < relative_error(single, gradient(method, second_example(10))) < 1e-4


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_floor_factors_the_smaller_product(shape):
    rows = np.random.default_rng(0).standard_normal(shape)
    floor = Floor(rows)
    floor()
    floor()
    product = rows.T @ rows if shape[0] > shape[1] else rows @ rows.T
    np.testing.assert_allclose(np.tril(floor._matrix), np.linalg.cholesky(product))


@pytest.mark.skipif(sys.platform == "win32", reason="memray does not run on Windows")
def test_memory_gauge_sees_a_freed_array_below_an_earlier_peak():
    np.ones(20_000_000)
    assert probe(lambda: np.ones(10_000_000).sum()).memory == pytest.approx(8e7, rel=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="memray does not run on Windows")
def test_a_memory_reading_does_not_depend_on_what_was_freed_before():
    def many_small_arrays():  # which the allocator keeps for the next call
        return len([np.ones(10_000) for _ in range(500)])

    readings = [probe(many_small_arrays).memory for _ in range(3)]
    assert readings == pytest.approx([4e7] * 3, rel=0.1)


def test_every_benchmark_has_a_version_that_outlives_edits(listing):
    assert len(listing) > 20
    assert all(benchmark["version"].isdigit() for benchmark in listing)


@pytest.mark.parametrize("profile", ["quick", "gate"])
def test_short_runs_have_the_headline_in_both_precisions(listing, profile):
    names = {job.name for job in profiles.select(listing, profile)}
    for dtype in ("float64", "float32"):
        assert f"gradient.Gradient.time_gradient('analytic', 10000, '{dtype}', 'cpu')" in names


def test_standard_run_has_every_benchmark_but_the_slowest(listing):
    names = {job.benchmark["name"] for job in profiles.select(listing, "standard")}
    left_out = {benchmark["name"] for benchmark in listing} - names
    left_out -= {"ratios.RecipeStep.track_ratio", "ratios.Gpu.track_ratio"}
    assert {name.partition(".")[0] for name in left_out} == {"ablation", "cluster", "structured"}


@pytest.mark.parametrize("profile", ["quick", "gate"])
def test_short_runs_count_instructions_and_share_one_process(listing, profile):
    jobs = profiles.select(listing, profile)
    assert sum(job.unit == "instructions" for job in jobs) == 8
    assert all(job.benchmark["shares_process"] for job in jobs)


def test_the_gate_runs_only_our_code(listing):
    assert all(map(can_blame, profiles.select(listing, "gate")))


def test_the_gate_pairs_the_draws_of_a_log_loss(listing):
    (job,) = (job for job in profiles.select(listing, "gate") if job.unit == "log loss")
    assert job.benchmark["has_draws"]
    loss = accuracy.Classification().draw(0, "multiridge", "wine")
    assert 0 < loss < np.log(3) / 4  # of a guess among its three classes


def test_short_runs_take_the_catalogues_fixed_part_and_the_gate_pairs_its_tables(listing):
    def jobs(profile):
        return [job for job in profiles.select(listing, profile) if "Catalogue" in job.name]

    assert [job.values[1] for job in jobs("standard")] == ["'part'"] * 3
    (job,) = jobs("gate")
    assert job.values == ("'multiridge'", "'part'") and job.has_draws


def test_the_gate_does_not_accuse_where_the_processes_disagree():
    job = Job({"type": "time", "unit": "seconds"}, ())
    rounds = [[(Outcome(1.0), Outcome(ratio))] * 9 for ratio in (1.2, 1.21, 1.19, 1.2, 0.9)]
    assert Comparison(job, tolerance("seconds"), rounds).verdict == "inconclusive"
    assert Comparison(job, tolerance("seconds"), rounds[:4]).verdict == "regression"


def test_machine_is_named_by_its_hardware(monkeypatch):
    monkeypatch.setattr(machine.util, "get_cpu_info", lambda: "Intel(R) Core(TM) i5 @ 2.5/GHz")
    monkeypatch.setattr(machine, "_gpu", lambda: "RTX 3090")
    record = machine.describe()
    assert re.fullmatch(r"intel-core-i5-2-5-ghz-\d+-cores-rtx-3090", record["machine"])
    assert platform.node() not in record.values()


def test_the_ablation_is_not_skipped_on_this_core():
    suite = ablation.Ablation()
    suite.setup("default", "diabetes")
    error = suite.track_error("default", "diabetes")
    assert error == pytest.approx(0.5, abs=0.05)
    assert error == pytest.approx(statistics.geometric_mean(error.draws))
    assert error == pytest.approx(accuracy.Accuracy().track_error("multiridge", "diabetes"))


def test_the_estimate_is_compared_with_the_test_error_in_the_same_unit():
    ratios = []
    for seed in range(problems.N_DRAWS):
        X, y = datasets.load("diabetes")
        test = problems.is_held_out(seed, len(X))
        model = MultiRidgeCV(random_state=0).fit(X[~test], y[~test])
        ratios.append(model.cv_error_ / np.mean((model.predict(X[test]) - y[test]) ** 2))
    assert accuracy.Estimate().track_over_error("diabetes") == pytest.approx(np.median(ratios))


def test_each_variant_of_the_ablation_changes_the_fit():
    errors = {ablation.Ablation().draw(0, variant, "Hitters") for variant in ablation.VARIANTS}
    assert len(errors) == len(ablation.VARIANTS)


def test_a_cluster_cannot_limit_the_threads_of_later_cases(listing):
    shares = {each["name"]: each["shares_process"] for each in listing}
    assert not shares["cluster.DaskFit.time_fit"] and shares["gradient.Gradient.time_gradient"]
