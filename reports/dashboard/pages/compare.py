"""The Compare page. Its script reads History's data, so it adds none to the site."""

from ..render import Page
from ..table import Results


def page(results: Results) -> Page | None:
    return Page("compare", "Compare", "compare.html") if len(results.runs) > 1 else None
