import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import multiridge

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]
PAGES = sorted(ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/api.md"])
def test_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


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
