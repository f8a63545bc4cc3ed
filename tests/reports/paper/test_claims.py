import itertools
import math

import pandas as pd
import pytest

from multiridge.reports.dashboard.render import write_pages
from multiridge.reports.paper import cells, claims, page
from multiridge.reports.paper.claims import FAILS, HOLDS, IN_PART, UNSETTLED, Estimate
from multiridge.reports.paper.experiments import EXPERIMENTS


def features_table(recipe, lasso, seeds=10):
    """Made-up scores by D, which vary a little from seed to seed."""
    return pd.DataFrame(
        {"method": method, "n_features": size, "seed": seed, "r2": r2 + seed / 1e4, "seconds": 1.0}
        for method, scores in {"multiridge-paper": recipe, "lasso": lasso}.items()
        for size, r2 in scores.items()
        for seed in range(seeds)
    )


def find(found, words):
    (claim,) = (claim for claim in found if words in claim.statement)
    return claim


def test_the_interval_of_ten_draws_runs_from_the_second_to_the_ninth():
    assert Estimate.of(pd.Series(range(1, 11))) == Estimate(5.5, 2, 9)
    assert math.isnan(Estimate.of(pd.Series(range(5))).low)


@pytest.mark.parametrize(
    ("lasso", "seeds", "verdict", "words"),
    [
        ([0.8, 0.8, 0.8], 10, HOLDS, "True at D = 100 to 300."),
        ([0.95, 0.8, 0.95], 10, IN_PART, "LASSO wins, at D = 100 and 300."),
        ([0.95, 0.95, 0.95], 10, FAILS, "LASSO wins, at D = 100 to 300."),
        ([0.9, 0.9, 0.9], 10, UNSETTLED, "Not settled at D = 100 to 300."),
        ([0.8, 0.8, 0.8], 3, UNSETTLED, "Not settled at D = 100 to 300."),
    ],
)
def test_a_loss_is_told_as_plainly_as_a_win(lasso, seeds, verdict, words):
    sizes = [100, 200, 300]
    table = features_table(dict.fromkeys(sizes, 0.9), dict(zip(sizes, lasso, strict=True)), seeds)
    claim = find(claims.features(table), "better than LASSO")
    assert claim.verdict == verdict and words in claim.ours


@pytest.mark.parametrize(("r2", "verdict"), [(0.92, HOLDS), (0.91, FAILS), (0.9175, UNSETTLED)])
def test_a_published_median_is_reached_within_the_tolerance(r2, verdict):
    table = features_table({1200: r2}, {})
    assert find(claims.features(table), "D = 1,200").verdict == verdict


@pytest.mark.parametrize(("bad", "verdict"), [(False, HOLDS), (True, FAILS)])
def test_every_gradient_claim_can_fail(bad, verdict):
    methods = ["analytic", "autograd", "autograd-same-form"]
    table = pd.DataFrame(
        itertools.product(methods, [10, 1000], ["float64", "float32"], ["cpu"], range(6)),
        columns=["method", "n_features", "dtype", "device", "seed"],
    )
    analytic = table.method == "analytic"
    table["seconds"] = analytic.map({True: 1, False: 5 if bad else 50})
    table["difference"] = table.n_features ** (-1.0 if bad else 1.0)
    table["error"] = analytic.map({True: 1e-3, False: 1e-5} if bad else {True: 0, False: 1e-12})
    assert [claim.verdict for claim in claims.gradients(table)] == [verdict] * 7


def test_lpv_methods_are_compared_run_by_run_under_each_protocol():
    leads = {"paper": -0.001, "authors": 0.001}  # far smaller than the spread between runs
    table = pd.DataFrame(
        {"protocol": protocol, "method": method, "run": run, "r2": run / 20 + bonus}
        for protocol, lead in leads.items()
        for method, bonus in [("lasso", 0), ("multiridge-paper", lead)]
        for run in range(20)
    )
    found = list(claims.lpv(table))
    assert find(found, "LASSO, under the “paper”").verdict == FAILS
    assert find(found, "LASSO, under the “authors”").verdict == HOLDS


@pytest.mark.parametrize(("gain", "verdict"), [(1e-6, FAILS), (0.01, HOLDS)])
def test_a_safeguard_must_earn_more_than_round_off(gain, verdict):
    table = pd.DataFrame(
        {"protocol": "paper", "method": method, "run": run, "r2": r2}
        for method, r2 in [("multiridge-neither", 0.9), ("multiridge-mu-only", 0.9 + gain)]
        for run in range(20)
    )
    assert find(claims.lpv(table), "μ alone").verdict == verdict


def test_a_partial_table_says_what_is_missing_and_text_stays_text(tmp_path):
    assert page.page(tmp_path) is None
    made = {"commits": ["a" * 40 + "-modified"], "machine": "<b>|x", "versions": {}}
    origin = {"grid": EXPERIMENTS["features"].grid, "parts": {"lasso": made}}
    cells.write_table(tmp_path, "features", features_table({}, {100: 0.9}), origin)
    html = write_pages([page.page(tmp_path)], tmp_path).read_text()
    assert "of 140 each: oracle 0, ridge 0, lasso 10," in html
    assert "multiridge reproduce lpv" in html and "aaaaaaaa-modified" in html
    assert "&lt;b&gt;|x" in html and r"\<b\>\|x" in (tmp_path / "claims.md").read_text()


@pytest.mark.parametrize("is_older", [True, False])
def test_the_page_says_when_its_times_are_of_older_code(tmp_path, monkeypatch, is_older):
    table, origin = cells.read_table(page.TABLES, "gradients")
    code = "older" if is_older else cells.conditions("cpu", is_timing=True)["code"]
    origin["parts"] = {"cpu": origin["parts"]["cpu"] | {"code": code, "commits": ["a" * 40]}}
    cells.write_table(tmp_path, "gradients", table[table.n_features < 13], origin)
    monkeypatch.setattr(page.figures, "gradients", lambda _: [])
    html = write_pages([page.page(tmp_path)], tmp_path).read_text("utf-8")
    assert ("of an older run</b>, at <code>aaaaaaaa</code>" in html) == is_older


def test_the_committed_page_is_that_of_the_committed_tables(blank_figures):
    assert page.page().files["claims.md"] == (page.TABLES / "claims.md").read_text("utf-8")
