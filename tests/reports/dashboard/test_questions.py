"""A reader's first questions, asked of the site in a browser."""

import re

import pytest
from browsing import CHART, MARKUP, build_without_the_paper, choose, download, lines, settle, visit
from made_up import FAILED, SIZES, SKIPPED, commit, link, write_run
from playwright.sync_api import expect

from multiridge.reports.dashboard import suites

PHONE = {"width": 390, "height": 844}
COLOURS = """() => Chart.getChart(document.querySelector(".plot canvas")).data.datasets
    .map((line) => [line.label, line.borderColor])"""
# Every piece of text that is drawn on a chart's face, as its box.
NOTE_TEXT = """
    window.drawn = [];
    const fill = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
      const half = this.measureText(text).width / 2;
      if (this.font.startsWith("bold 12px")) drawn.push([text, x - half, x + half, y]);
      fill.apply(this, arguments);
    };"""


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """A history with a regression in each state, a break, a change of BLAS and a failure."""
    folder = tmp_path_factory.mktemp("states")
    ratios = {
        "accepted": [1.5, 1, 1],
        "fixed": [2, 1, 0.5],
        "mostly_mended": [2, 0.6, 1],
        "creeping": [1.04, 1.04, 1.04],
        "broken": [3, None, 0.8],
        "failing": [1, 1, None],
    }
    accepted = [{"benchmark": "time_accepted", "case": [], "size": 1.5, "reason": "It is safer"}]
    for index in range(4):
        links = [
            link(index - 1, own[index - 1], f"time_{name}")
            for name, own in ratios.items()
            if index and own[index - 1]
        ]
        links += [link(0, 1.125, "time_creeping", checks_creep=True)] * (index == 3)
        results = {f"time_{name}": ("seconds", {}, [1 - index / 100]) for name in ratios}
        results["time_failing"] = ("seconds", {}, [FAILED if index == 3 else 1.0])
        if index != 2:
            results["time_sometimes"] = ("seconds", {"n": [1, 2]}, [1.0, SKIPPED])
        for suite, seconds in [("Rows", 2.0), ("RowsFloat32", 1.0)]:
            sizes = {"n_rows": [10, 100]}
            results[f"s.{suite}.time_step"] = ("seconds", sizes, [seconds, 10 * seconds])
            results[f"s.{suite}.track_memory"] = ("bytes", sizes, [seconds * 1e6, seconds * 1e7])
        notes = {"format": 3, "links": links, "subject": f"Change {index}"}
        notes["accepted"] = accepted * (index > 0)
        notes["sampling"] = {"time_fixed": "new" * (index == 3)}
        blas = {"blas": "old" if index < 2 else "new"}
        write_run(folder / "results", index, results, multiridge=notes, requirements=blas)
    listing = folder / "results/benchmarks.json"
    listing.write_text(listing.read_text().replace('"unit"', '"held_fixed": "features 9", "unit"'))
    return build_without_the_paper(folder / "results", folder / "site")


def test_the_first_screen_has_the_picture_and_three_answers_and_terms_are_explained(page, out):
    page.set_viewport_size({"width": 1280, "height": 800})
    visit(page, out / "index.html")
    cards = page.locator("#picture figure, .answer")
    expect(cards).to_contain_text(["float64", "float32", "How fast", "How accurate", "is slower"])
    for card in cards.all():
        expect(card).to_be_in_viewport(ratio=1)
    expect(cards.nth(2)).to_contain_text("× faster in 12 of 14 cases, but")
    for precision in ("float64", "float32"):
        expect(cards.nth(2)).to_contain_text(f"2.10× slower ({precision}, D = 10)")
    expect(page.locator("#tallies li")).to_contain_text(
        ["6 problems with real", "6 problems with syn"]
    )
    expect(page.locator("#standing")).to_contain_text(f"Against 1.1 ({commit(6)[:8]})")
    expect(page.locator("#standing")).to_contain_text(re.compile(r"is slower.\s*Time: 1.40×"))
    sections = page.eval_on_selector_all("h2[id]", "(all) => all.map((node) => node.id)")
    assert sections[:5] == ["speed", "losses", "paper", "accuracy", "index"]
    terms = page.locator("main p > b").all_inner_texts()
    assert {"autograd", "peers", "floor", "same form", "dual form", "pair"} <= set(terms)


def test_each_paired_ratio_on_scaling_is_that_of_its_two_times(page, out):
    visit(page, out / "scaling.html")
    expect(page.locator("tbody").first).to_contain_text("in pairs, ours is")
    drawn, rows = lines(page), [row for row in download(page) if row["our_speed_up_in_pairs"]]
    sizes = SIZES[2:]  # at the others, our newest core has no time
    assert len(rows) == 4 * len(sizes)  # two autograds, the fastest JAX and the floor
    for row in rows:
        at = sizes.index(int(row["n_features"])) - len(sizes)
        time = drawn[re.match("method=([^,]+)", row["case"])[1]][at]
        assert time == float(row["value"])
        assert time / drawn["analytic"][at] == pytest.approx(float(row["our_speed_up_in_pairs"]))


def test_scaling_has_memory_and_both_precisions_and_names_what_is_fixed(page, states):
    visit(page, states / "scaling.html", suite="s.Rows", **{"p.dtype": "*"})
    assert lines(page) == {"float64": [2, 20], "float32": [1, 10]}
    expect(page.locator("#view .card")).to_contain_text(["Held fixed: features 9", "20\xa0MB"])
    choose(page, "suite", "time_sometimes")
    expect(page.locator(".note")).to_contain_text("no choice of precision")


def test_an_accuracy_verdict_speaks_of_its_own_row_and_the_filters_reach_every_table(page, out):
    visit(page, out / "accuracy.html")
    expect(page.locator(".ranking h3")).to_contain_text(["real data", "synthetic data"])
    choose(page, "problem", "dense")
    errors = {row["method"]: float(row["error_over_best"]) for row in download(page)}
    best = page.locator(".ranking tbody tr").first
    assert errors[best.locator("th").inner_text()] < errors["multiridge"]
    expect(best.locator(".badge")).to_have_text("better than ours")
    choose(page, "peer", "ridge")
    expect(page.locator("tr[data-problem]:visible")).to_have_count(1)
    expect(page.locator("th[data-method]:visible")).to_have_text(["multiridge", "ridge"])


def test_changes_tells_what_is_left_what_fixed_it_and_what_was_accepted(page, states):
    visit(page, states / "changes.html")
    said = {
        "accepted": "accepted.*Accepted: It is safer",
        "fixed": f"Fixed by {commit(3)[:8]} Change 3",
        "mostly_mended": "open.*1.20× is left",
    }
    regressions = page.locator("[data-kind=regression]")
    for name, words in said.items():
        step = regressions.locator(".steps li", has_text=f"time_{name}")
        expect(step).to_contain_text(re.compile(words, re.S))
    creep = regressions.locator(".change", has_text="time_creeping")
    expect(creep).to_contain_text(f"{commit(0)[:8]}..{commit(3)[:8]}. A creep")
    choose(page, "kind", "improvement")
    choose(page, "state", "open")
    expect(page.locator(".note")).to_contain_text("There is no open improvement. Only a regression")


def test_a_failure_is_on_the_overview_in_the_grid_and_in_compare(page, states):
    visit(page, states / "index.html")
    expect(page.locator(".note")).to_contain_text("Some cases of time_failing")
    visit(page, states / "history.html")
    expect(page.locator(".tile", has_text="1 failed case")).to_contain_text("time_failing")
    visit(page, states / "compare.html")
    expect(page.locator("#verdict")).to_contain_text("fails in 1 case")


def test_tiles_agree_with_charts_and_each_mark_says_what_it_is(page, states):
    visit(page, states / "history.html")
    tile = page.locator(".tile", has_text="time_broken")
    expect(tile).to_contain_text(f"0.8× since {commit(2)[:8]}, in pairs")
    visit(page, states / "history.html", benchmark="time_broken")
    expect(page.locator(".marks li")).to_contain_text(f"{commit(2)[:8]} No pair joins")
    rise = page.locator(".found li", has_text="3× higher")
    expect(rise).to_contain_text(re.compile(f"{commit(1)[:8]}.*Change 1.*point the other way"))
    visit(page, states / "history.html", benchmark="time_fixed", scale="measured")
    expect(page.locator(".marks li").last).to_contain_text("samples are taken in another way")
    visit(page, states / "history.html", benchmark="time_sometimes")
    expect(page.locator(".marks li")).to_have_text(f"{commit(3)[:8]} blas: old → new")
    choose(page, "p.n", "2")
    expect(page.locator(".note")).to_contain_text("cannot run on this machine")


def test_history_says_so_when_it_must_draw_raw_values(page, out):
    visit(page, out / "history.html", **CHART)
    choose(page, "p.method", "autograd")
    expect(page.locator(".note")).to_contain_text("no pairs")
    choose(page, "p.method", "analytic")
    expect(page.locator('select[name="scale"]')).to_have_value("chained")


def test_a_tile_opens_at_its_charts_top_and_gets_the_focus_back(page, out):
    page.set_viewport_size(PHONE)
    visit(page, out / "history.html")
    page.locator(".tile").last.focus()
    page.keyboard.press("Enter")
    expect(page.locator("#view h3")).to_be_focused()
    expect(page.locator("#view h3")).to_be_in_viewport()
    page.go_back()
    expect(page.locator(".tile").last).to_be_focused()
    expect(page.locator(".tile").last).to_be_in_viewport()


def test_compare_speaks_of_our_code_first_and_names_the_machines(page, out):
    visit(page, out / "compare.html", head=commit(15)[:8])
    expect(page.locator("#verdict")).to_contain_text(f"Against 1.1 ({commit(6)[:8]}) on box, the")
    expect(page.locator("#view .card").first).to_contain_text(re.compile("Largest loss: .*, 1.4×"))
    ours, rivals = (page.inner_text(name) for name in ("#ratios", "#others"))
    assert "analytic" in ours and "method=autograd" not in ours
    assert "method=autograd" in rivals and "analytic" not in rivals
    expect(page.locator(".note")).to_have_count(0)
    choose(page, "head", commit(3)[:8])
    expect(page.locator(".note")).to_contain_text("The base is newer")
    choose(page, "baseMachine", MARKUP)
    expect(page.locator("#verdict")).to_contain_text(f"on {MARKUP}, the code of")
    expect(page.locator("#verdict")).to_contain_text("on box")


@pytest.mark.parametrize("name", [commit(2)[:7], commit(2), "1.0", "abcdef0"])
def test_compare_takes_any_start_of_a_hash_or_a_release_and_names_an_unknown_one(page, out, name):
    visit(page, out / "compare.html", base=name)
    if name == "abcdef0":
        expect(page.locator(".note")).to_contain_text("abcdef0, which these results do not have")
    else:
        expect(page.locator("select[name=base] :checked")).to_contain_text(f"1.0: {commit(2)[:8]}")


def test_a_method_has_one_colour_on_every_page(page, out):
    views = [("scaling", {}), ("scaling", {"p.method": "autograd"}), ("accuracy", {})]
    views += [("history", CHART | {"scale": "measured", "p.method": "autograd-same-form"})]
    views += [("history", {"benchmark": "accuracy.Accuracy.track_seconds"})]
    seen = []
    for name, view in views:
        visit(page, out / f"{name}.html", **view)
        seen += map(tuple, page.evaluate(COLOURS))
    methods, colours = zip(*set(seen), strict=True)
    assert len(seen) > len(methods) == len(set(methods)) == len(set(colours))
    drawing = next(out.glob("figures/time-cpu-float32-box*.svg")).read_text("utf-8")
    assert dict(seen)["autograd"] in drawing


def test_a_copied_link_keeps_the_lines_that_a_key_has_hidden(page, out):
    visit(page, out / "scaling.html")
    page.evaluate("() => void (navigator.clipboard.writeText = async (t) => (window.copied = t))")
    floor = page.get_by_role("button", name="floor")
    floor.press("Space")
    page.locator("a.share").first.press("Enter")
    expect(page.get_by_role("status").first).to_have_text("Copied.")
    copied = page.evaluate("copied")
    page.goto("about:blank")
    page.goto(copied)
    settle(page)
    expect(floor).to_have_attribute("aria-pressed", "false")
    chart = 'Chart.getChart(document.querySelector(".plot canvas"))'
    assert page.evaluate(f"{chart}.getVisibleDatasetCount()") == len(lines(page)) - 1


def test_on_a_phone_releases_and_steps_are_labelled_and_no_label_overprints(page, out):
    page.set_viewport_size(PHONE)
    page.add_init_script(NOTE_TEXT)
    visit(page, out / "history.html", benchmark=suites.GRADIENT_TIME, **{"p.n_features": "*"})
    page.evaluate('drawn = []; Chart.getChart(document.querySelector(".plot canvas")).draw()')
    labels = page.evaluate("drawn")
    assert {"1.0", "1.1", "▲", "▼"} <= {text for text, *_ in labels}
    for at, (text, left, right, height) in enumerate(labels):
        for _, start, stop, other in labels[:at]:
            assert right <= start or stop <= left or abs(height - other) >= 12, text
    for button in page.locator(".legend button").all():
        box = button.bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= PHONE["width"]
