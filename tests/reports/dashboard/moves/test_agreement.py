"""History, Changes, Compare and the indices tell one story, on the stored history and on states."""

import csv
import json
import math
import re
from collections import Counter
from functools import cache
from itertools import product
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
from browsing import download, lines, settle, visit
from made_up import commit, link, write_run
from playwright.sync_api import expect

from multiridge.benchmarks.harness.store import accepted
from multiridge.reports.dashboard import table
from multiridge.reports.dashboard.moves import paired, regressions, steps
from multiridge.reports.dashboard.moves.index import Indices
from multiridge.reports.dashboard.pages import changes, compare, history
from multiridge.reports.dashboard.render import Page, write_pages

ROOT = Path(__file__).parents[4]
JUDGED = {"worse": "regression", "accepted": "regression"}
JUDGED |= {"better": "improvement", "unverified": "inconclusive"}
SAID = {
    "is worse in": "worse",
    "fails in": "failed",
    "is better in": "better",
    "has an accepted loss in": "accepted",
    "has an unverified move in": "unverified",
    "is unchanged in": "unchanged",
    "cannot be compared in": "not compared",
}
# Compare's own rows for every two commits. For speed, only the cases with levels are kept.
EVERY_COMPARISON = """async () => {
  const [machine] = site.data.get("history");
  const sides = choicesOf(machine).map((choice) => sideOf(machine, choice)), found = new Map();
  for (const benchmark of machine.benchmarks) {
    const file = await load(benchmark.key);
    file.lines = file.lines.filter((line) => line.levels);
  }
  for (const base of sides) for (const head of sides) {
    for (const row of await rowsOf(base, head)) {
      if (!row.evidence?.startsWith("paired")) continue;
      const { value, entryOf } = row.line.levels;
      const drawn = value[entryOf[head.at]] / value[entryOf[base.at]];
      if (row.ratio !== drawn) throw Error(`History and Compare differ on ${row.benchmark.name}.`);
      const names = [row.benchmark.name, describe(row.line.case)];
      if (!found.has(row.line)) found.set(row.line, [...names, []]);
      found.get(row.line)[2].push([base.at, head.at, row.ratio, row.high, row.verdict]);
    }
  }
  return JSON.stringify([machine.runs.map((run) => run[3]), [...found.values()]]);
}"""
# Makes each choice in its menu, and gives the steps and the number of notes that are then shown.
AFTER_CHOOSING = """async (choices) => {
  for (const [name, value] of Object.entries(choices)) {
    const menu = document.querySelector(`select[name=${name}]`);
    menu.value = value;
    menu.dispatchEvent(new Event("change"));
    while (document.body.dataset.view !== location.hash) await new Promise(setTimeout);
  }
  const all = (selector) => [...document.querySelectorAll(selector)];
  if (choices.kind + choices.state === "**") for (const more of all("details")) more.open = true;
  const steps = all(".steps li > div > a").filter((a) => a.checkVisibility());
  return [steps.map((a) => a.textContent).sort(), all("#view .note").length];
}"""
# Laying out a thousand rows takes longer than making them, and their text needs no layout.
NO_LAYOUT = """
    const sheet = new CSSStyleSheet();
    sheet.insertRule("#view .scroll { display: none }");
    document.adoptedStyleSheets = [sheet];"""
# The height of every grey upright line that is drawn on a chart.
NOTE_LINES = """
    window.lengths = [];
    const { moveTo, lineTo } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.moveTo = function (x, y) {
      this.from = [x, y];
      moveTo.call(this, x, y);
    };
    CanvasRenderingContext2D.prototype.lineTo = function (x, y) {
      if (this.strokeStyle === "#566270" && this.from[0] === x) lengths.push(y - this.from[1]);
      lineTo.call(this, x, y);
    };"""


class Site:
    """These three pages, which need no figure and so are quick to build."""

    def __init__(self, results_dir, folder, checkout=None):
        self.results = results = table.load(results_dir, checkout)
        self.levels = paired.fit(results)
        self.steps = steps.all_steps(results, self.levels)
        idle = regressions.review(results, self.steps, regressions.trade_offs(checkout, results))
        pages = [
            Page("index", "Overview", "base.html"),
            history.page(results, self.steps, self.levels),
            changes.page(results, changes.group(results, self.steps), idle),
            compare.page(results),
        ]
        self.folder = write_pages(pages, folder).parent

    def rows(self, name):
        with (self.folder / name).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return Site(ROOT / "reports/results", tmp_path_factory.mktemp("stored"), ROOT)


def visit_all_cases(page, site, base, head):
    page.add_init_script(NO_LAYOUT)
    visit(page, site.folder / "compare.html", base=base, head=head, show="*")


def test_any_two_commits_have_one_ratio_on_history_changes_and_compare(page, stored):
    visit(page, stored.folder / "compare.html")
    machine, place = stored.results.machines[0], stored.results.timeline.place
    fitted = {
        (s[1], table.describe(s[2])): own for s, own in stored.levels.items() if s[0] == machine
    }
    shown = {}
    commits, cases = json.loads(page.evaluate(EVERY_COMPARISON))
    for benchmark, case, rows in cases:
        levels = fitted[benchmark, case]
        between, verdict_of = cache(levels.between), cache(levels.verdict)
        for base, head, ratio, high, verdict in rows:
            key = benchmark, case, commits[base], commits[head]
            shown[key], ends = ratio, (place[key[2]], place[key[3]])
            true = between(*ends)
            assert abs(ratio / true.value - 1) < 1e-9, key
            assert abs(math.log(high / ratio) - true.margin) <= 0.02 * true.margin + 1e-4, key
            assert verdict_of(*ends) == JUDGED.get(verdict, verdict), key
    assert len(shown) > 20_000
    blamed = [row for row in stored.rows("changes.csv") if row["confirmed"] == "True"]
    # A count that was zero has no levels to draw, and Compare divides its values.
    from_zero = {(row["benchmark"], row["case"]) for row in blamed if not row["factor"]}
    blamed = [row for row in blamed if (row["benchmark"], row["case"]) not in from_zero]
    assert len(blamed) > 50
    for row in (row for row in blamed if row["machine"] == machine):
        key = row["benchmark"], row["case"], row["commit_before"], row["commit_after"]
        assert shown[key] == pytest.approx(float(row["factor"]), rel=1e-5), key


@pytest.mark.parametrize("base", ["release 2", "20a15aed"])
def test_compares_sentence_has_the_counts_of_its_table_and_of_its_csv(page, stored, base):
    visit_all_cases(page, stored, base, "20a15aed")
    (sentence,) = page.locator("#view h3, #view .card > p > b").all_text_contents()
    assert base in sentence and "20a15aed" in sentence
    said = {SAID[words]: int(n) for words, n in re.findall(f"({'|'.join(SAID)}) (\\d+)", sentence)}
    assert Counter(page.locator("#ratios td:last-child .badge").all_text_contents()) == said
    rows = download(page)
    assert Counter(row["verdict"] for row in rows if row["is_our_code"] == "yes") == said
    assert {row["base_release"] or row["base_commit"] for row in rows} == {base}
    assert {row["head_commit"] for row in rows} == {"20a15aed"}
    assert (said.keys() == {"unchanged"}) == (base == "20a15aed")
    assert "not run" not in "".join(page.locator("#ratios tr:has(.good, .bad)").all_text_contents())


def test_the_index_counts_the_same_gains_and_losses_as_compare(page, stored):
    results = stored.results
    indices = Indices(results, stored.levels, results.machines[0])
    place = max(indices.standings)
    standing = indices.standings[place]
    base, head = (results.timeline.commits[at] for at in (standing.base, place))
    visit_all_cases(page, stored, base, head)
    rows = {(row["benchmark"], row["case"]): row for row in download(page)}
    moves = [move for score in standing.scores.values() for move in score.moves]
    assert len(moves) > 10
    for (_, benchmark, case), ratio, verdict, last_paired in moves:
        row, then = rows[benchmark, table.describe(case)], "_then" if last_paired else ""
        assert float(row[f"ratio{then}"]) == pytest.approx(ratio.value)
        assert JUDGED.get(row[f"verdict{then}"], "unchanged") == verdict


def test_compare_offers_a_commit_once_and_shows_the_default_fits_gain(page, stored):
    visit(page, stored.folder / "compare.html", base="release 1", head="fbb2eddb")  # a partial run
    offered = page.locator("select[name=base] option").all_inner_texts()
    assert sum("73759c70" in text for text in offered) == 1
    assert len(offered) == len(
        {run.label for run in stored.results.runs_on(stored.results.machines[0]).values()}
    )
    gains = {
        (row["benchmark"], row["case"]): row["ratio_then"] or row["ratio"]
        for row in download(page)
        if "better" in (row["verdict"], row["verdict_then"])
    }
    assert float(gains["scaling.FitRows.time_fit", "method=multiridge-auto, n_rows=1000"]) < 1 / 4
    assert float(gains["counts.DefaultFit.track_instructions", ""]) < 1 / 6


@pytest.mark.parametrize("rows", ["1000", "100000"])
def test_historys_line_stays_within_the_interval_of_each_commits_pair(page, stored, rows):
    name, case = "scaling.FitRows.time_fit", {"method": "multiridge-auto", "n_rows": rows}
    view = {f"p.{key}": value for key, value in case.items()}
    visit(page, stored.folder / "history.html", benchmark=name, **view)
    points = [row for row in download(page) if row["value"]]
    drawn = {row["commit"]: float(row["value"]) for row in points}
    assert list(lines(page).values()) == [list(drawn.values())]
    assert {row["release"] for row in points} >= {"release 1", "release 2"}
    checked = 0
    for run in stored.results.runs:
        for pair in run.links:
            if (pair.benchmark, pair.case) == (name, ["'multiridge-auto'", rows]) and pair.ratio:
                ratio, checked = drawn[run.label] / drawn[pair.base[:8]], checked + 1
                assert abs(math.log(ratio / pair.ratio)) < max(pair.estimate.margin, 0.15), (
                    run.label
                )
    assert checked > 30


def test_the_marks_of_many_changed_environments_stay_clear_of_the_data(page, stored):
    page.add_init_script(NOTE_LINES)
    visit(
        page, stored.folder / "history.html", benchmark="scaling.FitRows.time_fit", scale="measured"
    )
    assert page.locator(".marks code").count() > page.locator(".marks li").count() > 0
    lengths = page.evaluate("lengths")
    assert len(lengths) > 8 and max(lengths) < 12


def test_an_accepted_regression_has_its_present_size_on_changes_and_on_compare(page, stored):
    visit(page, stored.folder / "changes.html", state="accepted")
    step = page.locator("li:visible", has_text="× worse").first
    size = re.search(r"([\d.]+)×", step.locator(".whole").inner_text())[1]
    view = dict(parse_qsl(step.locator("a").first.get_attribute("href").partition("#")[2]))
    case = table.describe((name[2:], value) for name, value in view.items() if name[:2] == "p.")
    page.add_init_script(NO_LAYOUT)
    step.locator(".whole a").click()
    page.wait_for_url("**/compare.html#*")
    settle(page)
    (row,) = [r for r in download(page) if (r["benchmark"], r["case"]) == (view["benchmark"], case)]
    assert float(row["ratio"]) == pytest.approx(float(size), rel=0.005)


def test_every_accepted_line_is_on_changes(page, stored):
    visit(page, stored.folder / "changes.html")
    shown = Counter(page.locator("small", has_text="Accepted: ").all_text_contents())
    wanted = Counter(f"Accepted: {line.reason}" for line in accepted.in_working_tree(ROOT))
    assert wanted and wanted <= shown
    expect(page.locator("#idle")).to_contain_text("analytic, 3162")  # its pairs show no step


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """On `box`, one commit has steps of all kinds. On `calm`, its only regression is accepted."""
    folder = tmp_path_factory.mktemp("mixed")
    ratios = {"open": [1.5, 1], "accepted": [1.3, 1], "fixed": [2, 0.5], "better": [0.5, 1]}
    line = {"benchmark": "time_accepted", "case": [], "size": 1.3, "reason": "It is safer"}
    for machine, names in {"box": list(ratios), "calm": ["accepted"]}.items():
        for index in range(3):
            results = {f"time_{name}": ("seconds", {}, [1.0]) for name in names}
            if machine == "box":
                results["time_unpaired"] = ("seconds", {}, [[1.0, 3.0, 3.1][index]])
                results["gradient.Floor.time_floor"] = ("seconds", {}, [[1.0, 3.0, 3.0][index]])
            links = [link(index - 1, ratios[n][index - 1], f"time_{n}") for n in names if index]
            notes = {"format": 3, "links": links, "accepted": [line] * (index > 0)}
            write_run(folder / "results", index, results, machine, multiridge=notes)
    again = {"format": 3, "accepted": [line]}  # the accepting commit is run a second time
    write_run(folder / "results", 1, results, "calm", env_name="later", multiridge=again)
    return Site(folder / "results", folder / "site")


def test_each_kind_and_state_shows_its_own_steps_on_each_machine(page, mixed):
    on_box = [
        ("regression", "open", "time_open"),
        ("regression", "accepted", "time_accepted"),
        ("regression", "fixed", "time_fixed"),
        ("improvement", "", "time_better"),
        ("improvement", "", "time_fixed"),
        ("unverified", "", "time_unpaired"),
        ("other", "", "gradient.Floor.time_floor"),
    ]
    visit(page, mixed.folder / "changes.html")
    for machine, own in {"box": on_box, "calm": on_box[1:2]}.items():
        kinds = ("regression", "improvement", "unverified", "other", "*")
        for kind, state in product(kinds, ("open", "accepted", "fixed", "*")):
            choices = {"machine": machine, "kind": kind, "state": state}
            wanted = sorted(name for k, s, name in own if kind in (k, "*") and state in (s, "*"))
            assert page.evaluate(AFTER_CHOOSING, choices) == [wanted, not wanted], choices


def test_a_link_to_open_regressions_says_so_when_there_is_none(page, mixed):
    visit(page, mixed.folder / "changes.html", machine="calm", state="open")
    expect(page.locator(".note")).to_have_text("There is no open regression on calm.")
    expect(page.locator(".change:visible")).to_have_count(0)


def test_an_unpaired_move_has_one_size_on_the_three_pages(page, mixed):
    (change,) = [row for row in mixed.rows("changes.csv") if row["benchmark"] == "time_unpaired"]
    ends = {"base": commit(0), "head": commit(1), "baseMachine": "box", "headMachine": "box"}
    visit(page, mixed.folder / "compare.html", **ends)
    (row,) = [row for row in download(page) if row["benchmark"] == "time_unpaired"]
    visit(page, mixed.folder / "history.html", machine="box", benchmark="time_unpaired")
    ((before, after, _),) = lines(page).values()
    assert float(change["factor"]) == float(row["ratio"]) == after / before == 3
    assert row["verdict"] == change["cause"] == "unverified"


def test_a_count_that_leaves_zero_has_its_verdict_on_compare_too(page, tmp_path):
    moved = link(1, 2.0, "a.track_it") | {"before": 0.0, "after": 15.0}
    for index, count in enumerate([0.0, 0.0, 15.0, 15.0]):
        notes = {"format": 3, "links": [moved] * (index == 2)}
        results = {f"a.track_{name}": ("count", {}, [count]) for name in ("it", "unpaired")}
        write_run(tmp_path / "results", index, results, multiridge=notes)
    site = Site(tmp_path / "results", tmp_path / "site")
    assert [(row["state"], row["left"]) for row in site.rows("regressions.csv")] == [("open", "")]
    for base, head, verdict in [(0, 3, "worse"), (3, 0, "better")]:
        visit(page, site.folder / "compare.html", base=commit(base), head=commit(head))
        assert [row["verdict"] for row in download(page)] == [verdict, "unverified"]


def test_pairs_from_zero_bend_no_other_level(tmp_path):
    def moved(base, ratio, before, after):
        exact = {"low": ratio, "high": ratio, "before": before, "after": after}
        return link(base, ratio, "a.track_it") | exact

    links = {2: [moved(0, 2.0, 0.0, 16.0)], 3: [moved(2, 0.75, 16.0, 12.0), moved(0, 2.0, 0, 12.0)]}
    for index, count in enumerate([0.0, 0.0, 16.0, 12.0]):
        notes = {"format": 3, "links": links.get(index, [])}
        write_run(tmp_path / "in", index, {"a.track_it": ("count", {}, [count])}, multiridge=notes)
    rows = Site(tmp_path / "in", tmp_path / "site").rows("changes.csv")
    moves = sorted((float(row["before"]), float(row["after"])) for row in rows)
    assert moves == [(0, 16), (16, pytest.approx(12, rel=1e-5))]


def write_pairs(folder, ratios, accepted_at=()):
    """`ratios` has each case's pairs, which may end early. Its values stay, while it has pairs."""
    lines = []
    for index in range(1 + max(map(len, ratios.values()))):
        own = {key: pairs for key, pairs in ratios.items() if index <= len(pairs)}
        links = [link(index - 1, r[index - 1], name, [str(n)]) for (name, n), r in own.items()]
        results = {}
        for name in {name for name, _ in own}:
            cases = [n for other, n in own if other == name]
            results[name] = "seconds", {"n": cases}, [1.0] * len(cases)
        for name, size in (line[1:] for line in accepted_at if line[0] == index):
            lines.append({"benchmark": name, "case": [], "size": size, "reason": "It is safer"})
        notes = {"format": 3, "links": links if index else [], "accepted": lines}
        write_run(folder / "results", index, results, multiridge=notes)
    return Site(folder / "results", folder / "site")


@pytest.fixture(scope="module")
def traded(tmp_path_factory):
    ratios = {("many", n): [9, 1, 1] for n in range(8)}
    named = {
        "small": [1.06, 2, 1],
        "large": [1.5, 1, 1],
        "mended": [2, 0.6, 3],
        "slight": [1.055, 1, 1],
    }
    ratios |= {(name, 0): own for name, own in (named | {"dropped": [1.1]}).items()}
    return write_pairs(tmp_path_factory.mktemp("traded"), ratios, [(1, "many", 9), (2, "small", 2)])


def test_a_step_is_ranked_and_described_by_what_is_left_of_its_own_size(page, traded):
    rows = [row for row in traded.rows("regressions.csv") if row["state"] == "open"]
    assert [row["benchmark"] for row in rows[1:]] == [
        "large",
        "mended",
        "dropped",
        "small",
        "slight",
    ]
    sizes = [float(row[key]) for row in rows[2::2] for key in ("left", "whole")]
    assert sizes == pytest.approx([1.2, 3.6, 1.06, 2.12])
    visit(page, traded.folder / "changes.html", state="open")
    small = page.locator("li:visible", has_text="small")
    expect(small).to_contain_text("With all later changes, the case is 2.12× worse")
    expect(small.locator(".left")).to_have_count(0)
    expect(page.locator("li:visible .left")).to_have_text("1.20× is left of this step.")


def test_compare_marks_accepted_losses_and_folds_a_benchmarks_many_cases(page, traded):
    visit(page, traded.folder / "compare.html", base=commit(0))
    said = "is worse in 4 cases, has an accepted loss in 8 cases of 1 benchmark and cannot"
    expect(page.locator("#verdict")).to_contain_text(said)
    badges = page.locator("#ratios .badge:visible")
    expect(badges).to_have_text(["worse"] * 4 + ["accepted"] * 3)
    expect(page.locator("#ratios tr", has_text="small")).to_contain_text("partly accepted")
    expect(page.locator("#ratios tr", has_text="slight")).to_contain_text("not from the two values")
    page.get_by_role("button", name="Show 5 more").click()
    expect(badges).to_have_count(12)


def test_pairs_that_end_at_an_older_core_give_no_verdict_on_the_newest(page, traded):
    visit(page, traded.folder / "compare.html", base=commit(0))
    (row,) = [row for row in download(page) if row["benchmark"] == "dropped"]
    found = [row[key] for key in ("verdict", "ratio", "paired_up_to", "verdict_then")]
    assert found == ["not compared", "", commit(1)[:8], "worse"]
    expect(page.locator("#earlier tbody tr")).to_contain_text([f"{commit(1)[:8]}1.1×"])


def test_only_a_line_that_names_no_case_of_the_suites_draws_a_warning(tmp_path):
    write_run(
        tmp_path / "results", 0, {"a.time_it": ("seconds", {"n": [1, 2]}, [1.0, 1.0])}
    ).unlink()
    write_run(tmp_path / "results", 0, {"b.time_it": ("seconds", {}, [1.0])})
    (tmp_path / "reports").mkdir()
    (tmp_path / accepted.FILE).write_text("a.time_it(2) 2x Not run here\na.time_it(3) 2x A slip")
    with pytest.warns(UserWarning, match="a.time_it.* names no stored case") as caught:
        regressions.trade_offs(tmp_path, table.load(tmp_path / "results"))
    assert len(caught) == 1
    assert accepted.FILE in str(caught[0].message)
