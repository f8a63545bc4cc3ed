"""The Accuracy page and the overview lead with the catalogue, and say where we are only level."""

import re

import numpy as np
import pandas as pd
import pytest
from made_up import catalogue_run, commit, write_run
from scipy.stats import ttest_1samp

from multiridge.benchmarks.workloads.catalogue import entries
from multiridge.reports.dashboard.pages import accuracy, catalogue
from multiridge.reports.dashboard.render import write_pages
from multiridge.reports.dashboard.table import load

OVER_RIDGE = np.r_[1.5, 1.04, 1.2, np.full(27, 0.99), np.linspace(0.3, 0.7, 10)]
OVER_LASSO = np.tile([0.99, 1.01], 20)


def text(path):
    return " ".join(re.sub("<[^>]*>", " ", path.read_text("utf-8")).split())


def test_the_page_gives_the_figures_and_names_the_worst_tables(tmp_path):
    write_run(tmp_path, 0, catalogue_run("all", OVER_RIDGE, OVER_LASSO))
    write_run(tmp_path, 1, catalogue_run("part", np.full(4, 0.8), OVER_LASSO[:4]))
    said = text(write_pages([accuracy.page(load(tmp_path))], tmp_path / "site"))
    logs, tables = np.log(OVER_RIDGE), entries()
    low, high = np.exp(ttest_1samp(logs, 0).confidence_interval(0.99))
    for words in [
        "On 40 real tables",
        "ahead of RidgeCV in the mean, and level with it on the median table",
        "level with LassoCV in the mean",
        f"RidgeCV’s {np.exp(logs.mean()):.3f} 99%: {low:.3f} to {high:.3f} 0.990 92.5% 5.0%",
        f"against RidgeCV 1.50× {tables[0].table} {tables[0].target}",
        f"{tables[0].features} 1.20× {tables[2].table}",
        f"Measured at {commit(0)[:8]}",
        f"{commit(1)[:8]} is newer, and ran only the first 4 tables. There the mean is 0.800",
    ]:
        assert words in said
    rows = pd.read_csv(next((tmp_path / "site/figures").glob("catalogue-*.csv")))
    assert list(rows["table"]) == [entry.table for entry in tables[:40]]
    assert set(rows["commit"]) == {commit(0)[:8]} and set(rows["machine"]) == {"box"}
    np.testing.assert_allclose(rows["over LassoCV"], OVER_LASSO, rtol=1e-5)


@pytest.mark.parametrize(
    ("ratios", "words"),
    [([1.1, 1.11, 1.12], "behind"), ([0.5, 0.9, 1.2], "level, within the interval")],
)
def test_a_gap_counts_only_if_the_interval_leaves_out_1(ratios, words):
    assert catalogue.Versus.of("RidgeCV", pd.Series(ratios)).in_the_mean.startswith(words)


def test_errors_of_two_lists_are_never_paired_and_an_unknown_list_is_numbered(tmp_path):
    write_run(tmp_path, 0, catalogue_run("all", OVER_RIDGE, OVER_LASSO))
    write_run(tmp_path, 1, catalogue_run("part", OVER_RIDGE[:3], OVER_LASSO[:3]), version="999")
    (run,) = catalogue.newest(load(tmp_path), "box")
    assert run.is_part and list(run.tables["table"]) == [1, 2, 3]


def test_the_overviews_answer_leads_with_it(out):
    said = text(out / "index.html").partition("Are we improving?")[0]
    ahead, level = "ahead of RidgeCV (0.80× its error)", "level with LassoCV (1.00× its error)"
    assert f"On 4 real tables, our default fit is {ahead} and {level}." in said
