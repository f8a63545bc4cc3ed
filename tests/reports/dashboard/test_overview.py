"""The overview leads with what was measured, and the chart pages show what their links say."""

import numpy as np
import pandas as pd
import pytest
from browsing import build_without_the_paper, choose, download, lines, settle, visit
from made_up import SIZES, commit, over, write_run
from matplotlib.colors import to_rgb
from playwright.sync_api import expect

from multiridge.benchmarks.harness.store.roles import CLASS_ERROR, ERROR
from multiridge.reports.dashboard import gradient, suites
from multiridge.reports.dashboard.figures import METHOD_LOOKS
from multiridge.reports.dashboard.pages import rivals
from multiridge.reports.dashboard.table import load

COST = {"analytic": 1, "autograd": 8, "autograd-same-form": 5, "jax": 3, "jax-plain": 4}
COST |= {"analytic-torch": 0.1, "torch-compile": 6, "mine": 7}
SHOWN = """() => [...document.querySelectorAll(".plot canvas")].map((canvas) => {
    const chart = Chart.getChart(canvas);
    return chart.data.datasets.filter((_, at) => chart.isDatasetVisible(at)).map((d) => d.label);
})"""


def times(cost, sizes=SIZES, dtypes=("float64", "float32"), device="cpu", unit="seconds"):
    grid = {"method": list(cost), "n_features": sizes, "dtype": dtypes, "device": [device]}
    return over(unit, lambda method, size, *_: cost[method] * size * 1e-5, **grid)


def jax_ratios(ratio, work="one split", sizes=SIZES, dtypes=("float64", "float32")):
    grid = {"work": [work], "n_features": sizes, "dtype": dtypes}
    return {suites.JAX_RATIO: over("ratio", lambda *_: ratio, **grid)}


def errors(problem, **sizes):
    draws = [[size * draw for draw in (1, 2, 3)] for size in sizes.values()]
    return "1 - R²", {"method": list(sizes), "problem": [problem]}, draws


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    """A machine with every rival and a user's baseline, and one on whose GPU that baseline wins."""
    results = tmp_path_factory.mktemp("two") / "results"
    on_gpu = times({"analytic": 2, "autograd": 4, "mine": 1}, [10, 100], ["float32"], "cuda")
    grid = {"baseline": ["mine"], "n_features": [10], "dtype": ["float32"], "device": ["cuda"]}
    paired = {suites.GPU_RATIO: ("ratio", grid, [1.5])}
    write_run(results, 0, {suites.GRADIENT_TIME: on_gpu} | paired, "card")
    stored = {
        suites.GRADIENT_TIME: times(COST),
        "gradient.Gradient.track_memory": times(COST, unit="bytes"),
        "scaling.FitRows.time_fit": ("seconds", {"n_rows": [10, 100]}, [1.0, 2.0]),
        ERROR: errors("diabetes", multiridge=0.1, ard=0.1, lasso=0.2, bbai=0.3),
        CLASS_ERROR: errors("wine", multiridge=0.2, logistic=0.1),
    }
    write_run(results, 0, stored | jax_ratios(0.5), env_name="a")
    slower = {ERROR: errors("Hitters", multiridge=0.1, ard=0.1)}
    write_run(results, 1, slower | jax_ratios(3.0, "five folds", [10], ["float32"]))
    return build_without_the_paper(results, results.with_name("site"))


def test_the_picture_has_the_papers_baseline_the_fastest_rival_and_a_users_own(two):
    for dtype in ("float64", "float32"):
        (path,) = two.glob(f"figures/time-cpu-{dtype}-box-*.csv")
        rows = pd.read_csv(path).query("n_features == 1000").set_index("method")
        drawn = {"analytic": 1, "autograd": 8, "jax": 3, "jax-fastest": 2, "mine": 7}
        assert (100 * rows["value"]).to_dict() == pytest.approx(drawn)
        assert set(rows["machine"]) == {"box"} and set(rows["commit"]) == {commit(0)[:8]}
        drawing = path.with_suffix(".svg").read_text("utf-8")
        assert all(f"<!-- {name} -->" in drawing for name in ("ours", "JAX at its fastest", "mine"))


def test_each_machine_names_its_rival_and_a_gpu_has_its_own_picture_and_rows(page, two):
    visit(page, two / "index.html")
    fast = page.locator("#how-fast")
    expect(fast).to_contain_text("(JAX at its fastest), our gradient is 2.00× faster in 14 of 14")
    expect(page.locator("#losses + ul")).to_contain_text("3.00× slower than the fastest rival: 5 f")
    tally = "real data for classification, our classifier is behind on 1."
    expect(page.locator("#tallies")).to_contain_text(tally)
    page.get_by_role("link", name="card", exact=True).click()
    expect(page.locator("#picture h3")).to_have_text(["Time of one gradient: float32, cuda"])
    expect(fast).to_contain_text("(mine), our gradient is 1.50 to 2.00× slower (float32 on cuda")
    cells = page.locator(".ratios tbody tr").locator("th, td")
    expect(cells).to_contain_text(["float32 on cuda", "1.50× slower", "2.00× slower not paired"])
    expect(page.locator("main")).not_to_contain_text("No GPU")
    page.get_by_role("link", name="Every rival's times").click()
    page.wait_for_url("**/scaling.html#*")
    settle(page)
    assert lines(page)["mine"] == pytest.approx([2e-4 / 1.5, 1e-3])
    expect(page.locator("tbody")).to_contain_text("in pairs, ours is 1.5× slower")


@pytest.mark.parametrize(
    ("faster", "rival", "ratio"),
    [("jax", "jax-fastest", 0.5), ("mine", "mine", 2), ("torch-compile", "torch-compile", 2)],
)
def test_pairs_outrank_a_rivals_time_but_hide_no_other_rival(tmp_path, faster, rival, ratio):
    stored = times({"analytic": 1, faster: 0.5}, [10])
    write_run(tmp_path, 0, {suites.GRADIENT_TIME: stored} | jax_ratios(0.5, sizes=[10]))
    fastest = gradient.against_the_fastest(load(tmp_path).latest)
    assert fastest[["method", "value"]].to_numpy().tolist() == [[rival, ratio]] * 2


@pytest.mark.parametrize("is_same_core", [False, True])
def test_the_headline_and_the_picture_are_of_the_newest_core(page, tmp_path, is_same_core):
    def timed(sizes):
        return {suites.GRADIENT_TIME: times({"analytic": 1, "jax": 3}, sizes, ["float64"])}

    paired = jax_ratios(0.5, sizes=[10, 100], dtypes=["float64"])
    write_run(tmp_path / "results", 0, timed([10, 100]) | paired)
    notes = {"format": 3, "same_core": [commit(1)[:10]] * is_same_core}
    write_run(tmp_path / "results", 1, timed([10]), multiridge=notes)
    folder = build_without_the_paper(tmp_path / "results", tmp_path / "site")
    visit(page, folder / "index.html")
    said = page.inner_text("#how-fast")
    drawn = pd.read_csv(next(folder.glob("figures/time-*.csv"))).groupby("method").size().to_dict()
    if is_same_core:
        assert "2.00× faster in 2 of 2" in said and "pairs" not in said
        assert drawn == {"analytic": 2, "jax": 2, "jax-fastest": 2}
    else:
        assert "3.00× faster in 1 of 1 case. None was timed in pairs." in said
        assert drawn == {"analytic": 1, "analytic-older": 1, "jax": 2, "jax-fastest": 1}
        expect(page.locator(".ratios td").last).to_contain_text(f"at {commit(0)[:8]}")


def test_our_time_on_a_slow_day_does_not_overrule_the_pairs_of_an_earlier_one(page, tmp_path):
    both = {suites.GRADIENT_TIME: times({"analytic": 1, "jax": 2}, [10], ["float64"])}
    write_run(tmp_path / "results", 0, both | jax_ratios(0.5, sizes=[10], dtypes=["float64"]))
    ours = {suites.GRADIENT_TIME: times({"analytic": 3}, [10], ["float64"])}
    write_run(tmp_path / "results", 1, ours)
    visit(page, build_without_the_paper(tmp_path / "results", tmp_path / "site") / "index.html")
    assert "2.00× faster in 1 of 1" in page.inner_text("#how-fast")


def test_the_two_lines_of_jax_differ_in_lightness():
    plain, fastest = (np.mean(to_rgb(METHOD_LOOKS[name][0])) for name in ("jax", "jax-fastest"))
    assert abs(plain - fastest) > 0.4


def test_a_range_of_cost_covers_every_suite_that_measured_it(tmp_path):
    def pair(parameter, ours, peer, values, unit="seconds"):
        return unit, {"method": [ours, *peer], parameter: [1]}, values

    peers = {"peer": ["RidgeCV", "dense"]}
    stored = {
        "fit_ratios.DefaultFit.track_ratio": ("ratio", peers, [0.7, 0.1]),
        "fit_ratios.SparseOverPeer.track_memory_ratio": ("ratio", peers, [4.0, 0.1]),
        "accuracy.Accuracy.track_seconds": pair("problem", "multiridge", ["ridge"], [6.0, 1.0]),
        "scaling.FitRows.time_fit": pair("n_rows", "multiridge-auto", ["RidgeCV"], [4.0, 2.0]),
        "scaling.StepRows.track_memory": pair("n", "analytic", "ab", [6.0, 2.0, 9.0], "bytes"),
    }
    write_run(tmp_path, 0, stored)
    costs = rivals.costs(load(tmp_path).latest)
    assert {title: list(rows["value"]) for title, rows in costs.items()} == {
        "Time of the default fit, over RidgeCV's": [0.7, 2, 6],
        "Memory of the default fit, over RidgeCV's": [4],
        "Memory of a gradient, over the leanest rival's": [3],
    }


@pytest.mark.parametrize(
    ("stored", "first"),
    [
        ({"scaling.FitRows.time_fit": ("seconds", {"n_rows": [10]}, [0.25])}, "250\xa0ms"),
        (jax_ratios(0.25, "five folds"), "4.00× faster"),
        ({suites.GRADIENT_TIME: times({"analytic": 1, "mine": 1}, [10], ["float64"])}, "level"),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_a_partial_run_leads_with_what_it_measured(tmp_path, stored, first):
    unrun = {f"other.time_{n}": ("seconds", {}, [1.0]) for n in range(3)}
    write_run(tmp_path / "results", 1, unrun).unlink()
    write_run(tmp_path / "results", 0, stored)
    html = (build_without_the_paper(tmp_path / "results", tmp_path) / "index.html").read_text(
        "utf-8"
    )
    assert f"<b>{first}</b>" in html.partition("Newest commit")[0]
    assert "(1 of 4)" in html and "other.time_" not in html


@pytest.mark.parametrize(("name", "line"), [("scaling", "autograd"), ("accuracy", "ridge")])
def test_a_copied_link_shows_every_charts_lines_as_the_sender_saw_them(page, out, name, line):
    visit(page, out / f"{name}.html")
    before = page.evaluate(SHOWN)
    assert len(before) == 2 and all(line in chart for chart in before)
    page.get_by_role("button", name=line, exact=True).last.click()
    seen, link = page.evaluate(SHOWN), page.url
    assert seen == [[label for label in chart if label != line] for chart in before]
    expect(page.locator('.legend [aria-pressed="false"]')).to_have_text([line] * 2)
    page.goto("about:blank")
    page.goto(link)
    settle(page)
    assert page.evaluate(SHOWN) == seen


def test_typing_in_a_closed_menu_picks_the_whole_word(page, two):
    visit(page, two / "accuracy.html")
    page.focus('select[name="peer"]')
    for letter in "lasso":
        page.keyboard.press(letter)
        settle(page)
    expect(page.locator('select[name="peer"]')).to_have_value("lasso")
    assert "peer=lasso" in page.url


def test_a_peer_is_ranked_only_where_it_ran_and_the_file_reads_as_the_table(page, two):
    visit(page, two / "accuracy.html", peer="bbai")
    expect(page.locator(".ranking h3")).to_have_text(["Ranking on real data"])
    expect(page.locator("tr[data-problem]:visible th")).to_contain_text(["diabetes"])
    expect(page.locator("tr[data-problem]:visible")).to_have_count(1)
    expect(page.locator(".ranking tbody tr").last).to_contain_text("worse than ours3.00× our error")
    ours, row = download(page)
    assert ours["time_over_best"] == ""  # since no peer was timed
    assert float(row["error_over_ours"]) == pytest.approx(3)
    named = [row[key] for key in ("method", "verdict", "problems", "commits", "machine")]
    assert named == ["bbai", "worse than ours", "diabetes", commit(0)[:8], "box"]


def test_the_file_of_the_indices_names_its_releases(out):
    rows = pd.read_csv(next(out.glob("figures/index-box-*.csv")), dtype=str)
    releases = rows.dropna().set_index("release")["commit"].to_dict()
    assert releases == {"1.0": commit(2), "1.1": commit(6)}
    assert set(rows["against"]) == {f"1.1 ({commit(6)[:8]})"}


def test_scaling_groups_its_suites_and_keeps_every_line_in_view(page, two):
    page.set_viewport_size({"width": 1280, "height": 800})
    visit(page, two / "scaling.html", machine="box")
    groups = page.eval_on_selector_all("optgroup", "(all) => all.map((group) => group.label)")
    assert groups == ["One gradient", "Paired ratios", "Steps and whole fits"]
    choose(page, "p.dtype", "*")
    overflows = """(all) => all.some((node) =>
        node.scrollWidth > node.clientWidth || node.scrollHeight > node.clientHeight)"""
    assert not page.eval_on_selector_all(".scroll", overflows)
    page.set_viewport_size({"width": 375, "height": 740})
    expect(page.locator(".legend").first.locator("button")).to_have_count(18)
    assert not page.eval_on_selector_all(".legend", overflows)
