import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import multiridge

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/*.md"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_examples_run(page):
    assert examples(page)
    exec("\n".join(examples(page)), {})


def test_the_guide_runs_and_its_recipes_find_what_is_there(tmp_path, monkeypatch):
    found = {}
    monkeypatch.chdir(tmp_path)  # it saves a picture
    exec("\n".join(examples("docs/guide.md")), found)

    assert found["scores"].min() > 0.8
    assert set(found["table"]["group"][:4]) == {"area", "age", "district"}
    assert (found["table"].groupby("group")["penalty"].nunique() == 1).all()

    assert found["reliable"].all() and found["test_r2"].mean() > 0.3
    assert list(found["best_space"]) == list(found["prefers"])

    true_terms = {"y_1": 0.6, "u_1": 0.8, "u_1 y_2": -0.2}
    assert found["equation"] == pytest.approx(true_terms, abs=0.025)
    assert found["later_r2"] > 0.98

    unseen = found["torch"].randn(300, 3)
    truth = found["torch"].sin(2 * unseen[:, 0]) * unseen[:, 1]
    assert found["head"].score(found["network"](unseen), truth) > 0.8


@pytest.mark.parametrize("result", ["table =", "best_space =", "equation ="])
def test_a_recipe_has_at_most_20_lines(result):
    (recipe,) = (each for each in examples("docs/guide.md") if result in each)
    assert len(recipe.splitlines()) <= 20


@pytest.mark.parametrize("name", multiridge.__all__)
def test_the_reference_names_every_argument(name):
    """In its own signature, or in the table under its own heading."""
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    section = reference.partition(f"## `{name}`\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", section.partition("| Attribute |")[0], re.MULTILINE)
    signatures = re.findall(rf"`{name}\((.*?)\)`", reference, re.DOTALL)
    listed = set(re.findall(r"\w+", " ".join(rows + signatures)))
    assert inspect.signature(getattr(multiridge, name)).parameters.keys() - listed == set()


def anchors(page):
    """The fragments that GitHub gives to a page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)"]+)', page.read_text("utf-8")):
        path, _, fragment = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not fragment or fragment in anchors(target), link


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in readme] == []
