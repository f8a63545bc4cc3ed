"""A test error is judged on paired draws, and on more of them until the interval decides."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_1samp
from toy import changes, commit, git, links

from multiridge.benchmarks.harness import gate, workers
from multiridge.benchmarks.harness.verdict import Ratio
from multiridge.reports import cli

SUITE = """
import statistics
import multiridge

class Accuracy:
    params, param_names, shares_process, unit = [[0.0, 0.25]], ["shared"], True, "1 - R²"
    runs = dict.fromkeys(["quick", "gate"], [{"shared": [0.0]}])
    def draw(self, seed, shared):
        return multiridge.error(seed)
    def overlap(self, shared):
        return shared
    def track_error(self, shared):
        return statistics.geometric_mean(self.draw(seed, shared) for seed in range(15))
"""


@pytest.fixture(autouse=True)
def with_draws(checkout):
    (workers.SUITES / "accuracy.py").write_text(SUITE, encoding="utf-8")


def scattered(change, factor=1.0, scatter=0.2):
    """Each draw's error moves at random, and on average by the factor."""
    normal = f"__import__('random').Random(f'{change} {{size}}').gauss(0, {scatter})"
    return f"0.5 * {factor} * {math.e} ** {normal}"


def gate_case(pattern="Accuracy shared=0.0"):
    status = cli.main(["compare", "HEAD~1", "HEAD", "--bench", pattern, "--json", "../gate.json"])
    (case,) = json.loads(Path("../gate.json").read_text())["cases"]
    return status, case


def test_five_unlucky_draws_are_no_regression():
    start = git("rev-parse", "HEAD")
    head = commit(error="0.5 * (1.58 if size < 5 else 0.9)")
    status, case = gate_case()
    assert (status, case["verdict"]) == (0, "improvement")
    assert cli.main(["history", "--bench", "Accuracy shared=0.0", start, head]) == 0
    assert changes() == [[start, head, round(case["ratio"], 3), "commit"]]
    assert f"{links(head, 'error')[0]['draws']} paired draws" in Path(
        "reports/html/changes.html"
    ).read_text("utf-8")


@pytest.mark.parametrize(("factor", "status"), [(1.0, 0), (1.05, 1)])
@pytest.mark.parametrize("change", range(4))
def test_scatter_passes_the_gate_and_a_rise_of_5_percent_under_it_fails(change, factor, status):
    commit(error=scattered(change, factor))
    assert gate_case()[0] == status


def test_a_clear_change_takes_few_draws_and_folds_stop_early():
    commit(error=scattered(0, 1.5, scatter=0.01))
    assert gate_case()[1]["pairs"] == gate.FIRST_DRAWS
    commit(error=scattered(0, 1.5 * 1.03))
    _, folds = gate_case(r"error\(0.25")
    assert folds["pairs"] == gate.MOST_FOLDS and folds["verdict"] != "regression"


def test_a_finite_sample_is_paired_whole_and_no_draw_counts_twice():
    """The first 15 draws would settle it, and the whole leaves it open."""
    finite = SUITE + "    def n_draws(self, shared):\n        return 17\n"
    (workers.SUITES / "accuracy.py").write_text(finite, encoding="utf-8")
    commit(error="0.5 * ([1] * 16 + [2])[size]")
    _, case = gate_case()
    assert (case["pairs"], case["verdict"]) == (17, "inconclusive")
    assert case["ratio"] == pytest.approx(2 ** (1 / 17))


def test_a_draw_that_diverges_fails_the_gate():
    commit(error=f"float('inf') if size == 20 else {scattered(0)}")
    status, case = gate_case()
    assert (status, case["verdict"]) == (1, "failed")


def test_the_interval_is_students_and_is_wider_for_folds():
    logs = np.random.default_rng(0).normal(0.1, 0.2, 20)
    draws, folds = Ratio.of_pairs(list(logs)), Ratio.of_pairs(list(logs), overlap=1 / 4)
    expected = np.exp(ttest_1samp(logs, 0).confidence_interval(0.99))
    assert [draws.low, draws.high] == pytest.approx(expected)
    widths = [math.log(ratio.high / ratio.low) for ratio in (draws, folds)]
    assert widths[1] / widths[0] == pytest.approx(math.sqrt(1 + 20 / 4))


def test_draws_that_cannot_decide_say_so_and_offer_no_command():
    ends = [git("rev-parse", "HEAD"), commit(error=scattered(0, 1.08))]
    assert cli.main(["history", "--full", "--bench", r"Accuracy.*0.25", *ends]) == 0
    assert [cause for *_, cause in changes()] == ["unverified"]
    page = Path("reports/html/changes.html").read_text("utf-8")
    assert "draws could not decide" in page and "To settle it" not in page
