"""The site in a browser, opened from files."""

import csv
import re
from pathlib import Path
from statistics import geometric_mean
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from browsing import CHART, MARKUP, build_without_the_paper, choose, download, lines, settle, visit
from made_up import PROBLEMS, commit, link, write_run
from playwright.sync_api import expect

from multiridge.benchmarks.harness.store.roles import ERROR
from multiridge.benchmarks.harness.verdict import Ratio, tolerance
from multiridge.reports.dashboard.render import write_pages
from multiridge.reports.paper import page as claims

CLIPPED = """() => [...document.querySelectorAll("body *:not(select, svg *)")]
    .filter((node) => node.clientWidth && node.scrollWidth > node.clientWidth + 1)
    .map((node) => node.outerHTML.slice(0, 80))"""


def test_every_page_fits_a_phone_and_links_only_to_files_that_exist(page, out, tmp_path):
    page.set_viewport_size({"width": 360, "height": 740})
    names = {path.stem for path in out.glob("*.html")}
    assert names >= {"index", "scaling", "history", "changes", "compare", "accuracy"}
    views = [("history", CHART), ("compare", {"show": "*", "baseMachine": MARKUP})]
    views += [(name, {"machine": MARKUP}) for name in ("history", "changes", "accuracy")]
    views += [(name, {}) for name in names]
    paths = [(out / f"{name}.html", view) for name, view in views]
    for path, view in [*paths, (write_pages([claims.page()], tmp_path), {})]:
        visit(page, path, **view)
        page.eval_on_selector_all("details", "(all) => all.forEach((node) => (node.open = true))")
        assert page.evaluate(CLIPPED) == [], path
        expect(page.locator("h1")).to_be_visible()
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360, path
        assert page.evaluate("() => [...document.images].every((image) => image.naturalWidth)")
        for target in map(urlparse, page.evaluate("() => [...document.links].map((a) => a.href)")):
            assert target.scheme == "https" or Path(url2pathname(target.path)).is_file()
        assert page.locator("figure").count() == page.locator("figure a.download").count()


@pytest.mark.parametrize("name", ["scaling", "history", "changes", "compare", "accuracy"])
def test_every_filter_changes_the_view(page, out, name):
    visit(page, out / f"{name}.html", **CHART)
    filters = page.eval_on_selector_all("select", "(all) => all.map((select) => select.name)")
    assert len(filters) >= 2
    for key in filters:
        visit(page, out / f"{name}.html", **CHART)
        select = page.locator(f'select[name="{key}"]')
        shown = "(main) => main.innerText"
        before = page.eval_on_selector("main", shown)
        choose(page, key, select.locator("option:not(:checked)").last.get_attribute("value"))
        assert page.eval_on_selector("main", shown) != before, key


def test_a_shared_link_restores_the_view_and_back_undoes_a_filter(page, out):
    visit(page, out / "scaling.html")
    double = lines(page)
    assert list(double) == ["analytic", "autograd", "autograd-same-form", "floor", "jax-fastest"]
    choose(page, "p.dtype", "float32")
    single, shared = lines(page), page.locator("a.share").first.evaluate("(a) => a.href")
    page.go_back()
    settle(page)
    assert lines(page) == double != single
    page.goto("about:blank")
    page.goto(shared)
    settle(page)
    assert lines(page) == single


def test_a_stale_link_falls_back_to_the_first_view(page, out):
    visit(page, out / "history.html", machine="gone", benchmark="__proto__")
    expect(page.locator(".note")).to_contain_text("gone, __proto__")
    expect(page.locator(".tile").first).to_be_visible()


def test_history_opens_on_a_grid_that_can_be_searched(page, out):
    visit(page, out / "history.html")
    tiles = page.locator(".tile:visible")
    assert tiles.count() == page.locator('select[name="benchmark"] option').count() - 1
    page.get_by_label("Search").press_sequentially("TIME_ gradient.grad")
    expect(tiles).to_have_count(1)
    page.reload()
    expect(tiles).to_have_count(1)
    expect(tiles).to_contain_text(f"0.7× since {commit(0)[:8]}, in pairs")
    expect(tiles).to_contain_text("14 open regressions")
    tiles.click()
    expect(page.locator(".plot canvas")).to_be_visible()
    assert lines(page)["analytic"] == pytest.approx([1] * 4 + [0.5] * 4 + [0.7] * 8)


def test_the_grid_finds_any_parameter_and_shows_failures(page, out):
    visit(page, out / "history.html", search="lasso")
    expect(page.locator(".tile:visible").first).to_have_attribute("title", re.compile("accuracy"))
    visit(page, out / "history.html", search="failed")
    expect(page.locator(".tile:visible").first).to_contain_text("failed case")


def test_two_commits_are_compared_by_their_pairs_and_two_machines_are_not_judged(page, out):
    visit(page, out / "compare.html")
    choose(page, "head", commit(15)[:8])
    choose(page, "base", commit(6)[:8])
    page.goto(page.locator("a.share").evaluate("(a) => a.href"))
    page.reload()
    expect(page.locator("#verdict")).to_contain_text("is worse in 14 cases")
    expect(page.locator("#view tbody tr").first).to_have_text("numpy2.02.1")
    rows = download(page)
    worse = [float(rows[0][key]) for key in ("low", "ratio", "high")]
    assert worse == pytest.approx([1.4 / 1.03, 1.4, 1.4 * 1.03], rel=2e-3)  # nine links of 1% each
    assert {row["verdict"] for row in rows if row["evidence"] != "paired"} == {"unverified"}

    choose(page, "baseMachine", MARKUP)
    expect(page.locator("#view tbody tr").first).to_have_text(f"machine{MARKUP}box")
    assert "worse" not in page.inner_text("#verdict")


def test_compare_judges_a_pair_as_the_gate_does_and_no_error_without_pairs(page, tmp_path):
    ratios = [Ratio(r, r / m, r * m) for r in (0.5, 0.93, 0.97, 1.04, 1.06, 2) for m in (1.01, 1.2)]
    links = [
        link(0, ratio.value, "a.time_it", [str(at)]) | {"low": ratio.low, "high": ratio.high}
        for at, ratio in enumerate(ratios)
    ]
    for index, notes in enumerate([{"format": 3}, {"format": 3, "links": links}]):
        results = {
            "a.time_it": ("seconds", {"n": range(len(ratios))}, [1.0] * len(ratios)),
            ERROR: ("1 - R²", {"method": ["multiridge"], "problem": ["p"]}, [0.1 + index]),
        }
        write_run(tmp_path / "results", index, results, multiridge=notes)
    out = build_without_the_paper(tmp_path / "results", tmp_path / "site")
    visit(page, out / "compare.html", show="*")
    words = {"regression": "worse", "improvement": "better", "inconclusive": "unverified"}
    verdicts = map(tolerance("seconds").fine.judge, ratios)
    expected = {f"n={at}": words.get(verdict, verdict) for at, verdict in enumerate(verdicts)}
    expected["method=multiridge, problem=p"] = "unverified"
    assert {row["case"]: row["verdict"] for row in download(page)} == expected


def test_the_ranking_follows_its_filters(page, out):
    visit(page, out / "accuracy.html")
    with next(out.glob("accuracy-box-*.csv")).open() as file:
        errors = {(r["method"], r["problem"]): r["error"] for r in csv.DictReader(file)}
    choose(page, "problem", "synthetic data")
    assert download(page)[-1]["method"] == "multiridge-paper"  # on too few problems to be ranked
    choose(page, "problem", "real data")
    choose(page, "peer", "ridge")
    ratios = [float(errors["multiridge", p]) / float(errors["ridge", p]) for p in PROBLEMS[:6]]
    rows = {row["method"]: row for row in download(page)}
    assert rows.keys() == {"multiridge", "ridge"}
    assert float(rows["multiridge"]["error_over_best"]) == pytest.approx(
        geometric_mean(max(r, 1) for r in ratios)
    )
    assert float(rows["ridge"]["error_over_ours"]) == pytest.approx(1 / geometric_mean(ratios))
    assert float(rows["ridge"]["time_over_best"]) == pytest.approx(8, rel=0.05)


def test_the_csv_holds_what_is_drawn(page, out):
    visit(page, out / "scaling.html", **{"p.method": "autograd"})
    assert [float(row["value"]) for row in download(page)] == lines(page)["autograd"]


def test_lines_and_states_differ_without_colour(page, out):
    visit(
        page,
        out / "history.html",
        scale="measured",
        **CHART,
        **{"p.n_features": "10", "p.dtype": "float64"},
    )
    shapes = """() => Chart.getChart(document.querySelector(".plot canvas")).data.datasets
        .map((line) => [line.pointStyle, String(line.borderDash)])"""
    assert [len(set(part)) for part in zip(*page.evaluate(shapes), strict=True)] == [3, 3]
    choose(page, "p.method", "analytic")
    choose(page, "p.n_features", "*")
    badges = page.locator("tbody tr").first.locator(".badge")
    assert badges.all_inner_texts()[:3] == ["failed", "skipped", "not run"]


def test_the_largest_regression_links_to_its_step(page, out):
    visit(page, out / "changes.html", state="open")
    row = page.locator(".change:visible")
    expect(row.locator(".growth li")).to_have_text(
        ["Solver.factor in multiridge/_solvers/dual.py: 500 ms → 900 ms"]
    )
    expect(row).to_contain_text(f"{commit(7)[:8]}..{commit(8)[:8]}")
    row.locator("a").first.click()
    page.wait_for_url("**/history.html#*")
    settle(page)
    (chained,) = lines(page).values()
    assert chained == pytest.approx([1] * 4 + [0.5] * 4 + [0.7] * 8)  # though the machine slowed
    causes = {row["commit"]: row["cause"] for row in download(page) if row["step"]}
    assert causes == {commit(4)[:8]: "commit", commit(8)[:8]: "commit"}

    choose(page, "scale", "measured")
    expect(page.locator(".marks li")).to_contain_text(["speed changed", "numpy: 2.0 → 2.1"])
    (measured,) = lines(page).values()
    choose(page, "scale", "reference")
    (scaled,) = lines(page).values()
    assert measured[12] / measured[11] == pytest.approx(1.5, rel=0.15)
    assert scaled[12] / scaled[11] == pytest.approx(1.0, rel=0.15)


def test_markup_and_formulas_stay_text(page, out):
    view = dict.fromkeys(["machine", "benchmark", "suite", "headMachine"], MARKUP)
    visit(page, out / "changes.html", **view)
    expect(page.locator(".growth:visible code")).to_have_text(MARKUP)
    expect(page.locator(".change:visible")).to_contain_text(f"Accepted: {MARKUP} is why")
    visit(page, out / "history.html", machine=MARKUP, search=MARKUP)
    expect(page.locator(".tile:visible b").first).to_be_visible()
    own_page = next(out.glob("machine-1-1-script*.html")).stem
    for name in (own_page, "changes", "scaling", "history", "compare", "accuracy"):
        visit(page, out / f"{name}.html", **view)
        assert MARKUP in page.inner_text("main")
        assert page.locator("main img:not(figure img), main script").count() == 0
        if name not in (own_page, "changes"):  # whose CSV files are written beforehand
            cells = [cell for row in download(page) for cell in [*row, *row.values()]]
            assert f"'{MARKUP}" in cells
            assert not any(cell.startswith("=") for cell in cells)
    for path in out.rglob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row), path
