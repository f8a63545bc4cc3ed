"""Choosing cases, and the table of what was measured."""

import math

import pytest

from multiridge.benchmarks.harness import profiles
from multiridge.benchmarks.harness.workers import Outcome, terminal


def cases(listing, profile, *patterns):
    return [tuple(job.case.values()) for job in profiles.select(listing, profile, *patterns)]


@pytest.mark.parametrize("profile", ["standard", "gate", "full"])
def test_a_named_case_runs_though_the_profile_lacks_it(listing, profile):
    pattern = "Gradient.time method=autograd n_features=10,10000 dtype=float32 device=cpu"
    assert cases(listing, profile, pattern) == [
        ("autograd", size, "float32", "cpu") for size in ("10", "10000")
    ]


def test_repeated_patterns_and_choices_add_up_and_each_case_runs_once(listing):
    floor = "gradient.Floor dtype=float32 n_features="
    both = [("10", "float32"), ("32", "float32")]
    assert cases(listing, "standard", floor + "32", floor + "10,32", floor + "10") == both
    assert cases(listing, "standard", floor + "10 n_features=32") == both


def test_a_flag_bounds_what_is_named_unless_that_leaves_nothing(listing):
    pattern = "Gradient.time method=autograd dtype=float32 device=cpu n_features="
    assert [case[1] for case in cases(listing, "quick", pattern + "10,32")] == ["10"]
    assert [case[1] for case in cases(listing, "quick", pattern + "32")] == ["32"]


@pytest.mark.parametrize(
    ("pattern", "said"),
    [
        ("Gradient.time method=analytic,jacks", "method=jacks. Its cases have .*'jax'"),
        ("Gradient.time size=10", "unknown size=10"),
    ],
)
def test_a_value_that_no_case_has_is_refused(listing, pattern, said):
    with pytest.raises(ValueError, match=said):
        profiles.select(listing, "standard", pattern)


def test_the_gradients_run_has_the_papers_picture_and_nothing_else(listing):
    jobs = profiles.select(listing, "gradients")
    assert {job.benchmark["name"] for job in jobs} == {terminal.GRADIENT_TIME}
    assert {
        (method, size, dtype, "cpu")
        for method in ("analytic", "autograd", "jax")
        for size in ("10", "316", "10000")
        for dtype in ("float64", "float32")
    } <= set(cases(listing, "gradients"))


def test_the_table_has_our_speed_up_over_the_fastest_rival_and_no_cell_for_a_skip(listing):
    times = {
        "10": {"analytic": 0.004, "analytic-torch": 0.001, "autograd": 0.008, "jax": 0.002},
        "100": {"analytic": 0.5, "autograd": 1.5, "jax": None},
    }
    pattern = "Gradient.time n_features=10,100 dtype=float64 device=cpu,cuda"
    measured = []
    for job in profiles.select(listing, "full", pattern):
        method, size, _, device = job.case.values()
        if device == "cuda" and method == "jax":
            measured.append((job, Outcome(math.nan, reason="no cuda device")))
        elif device == "cpu" and method in times[size]:
            time = times[size][method]
            measured.append((job, Outcome(time, error="" if time else "Traceback\nIt broke.\n")))
    header, _, *rows = (" ".join(line.split()) for line in terminal.table(measured).splitlines())
    assert header.endswith("device analytic analytic-torch autograd jax our speed-up over")
    assert rows == [
        "10 float64 cpu 4.00ms 1.00ms 8.00ms 2.00ms 0.50x jax",
        "100 float64 cpu 500ms 1.50s failed 3.00x autograd",
        "Skipped 2: no cuda device",
        "Failed 1: It broke.",
    ]


def test_a_table_without_our_method_says_how_to_get_the_speed_up(listing):
    jobs = profiles.select(listing, "full", "Gradient.time method=jax device=cpu")
    assert terminal.table([(jobs[0], Outcome(1.0))]).endswith("add analytic to the methods.")


def test_a_ratio_is_rounded(listing):
    (job,) = profiles.select(listing, "full", "Autograd baseline=jax n_features=10000")
    *_, row = terminal.table([(job, Outcome(2 / 3))]).splitlines()
    assert row.split() == ["jax", "10000", "0.6667"]
