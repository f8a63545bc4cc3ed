import inspect
import re
from pathlib import Path

import matplotlib
import pytest

import multiridge

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/api.md", "docs/dask.md"])
def test_examples_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert examples
    exec("\n".join(examples), {})


@pytest.mark.parametrize("name", multiridge.__all__)
def test_the_reference_names_every_argument(name):
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    for word in (name, *inspect.signature(getattr(multiridge, name)).parameters):
        assert re.search(rf"\b{word}\b", reference), word


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    links += re.findall(r'<img src="([^"]+)"', page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
