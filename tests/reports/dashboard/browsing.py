"""What a reader does in the browser."""

import csv
from unittest.mock import patch
from urllib.parse import urlencode

from multiridge.reports import site
from multiridge.reports.dashboard import suites
from multiridge.reports.paper import page as claims

MARKUP = '=1+1</script><img src=x onerror="document.title=1">$\\no{$ & #'
CHART = {"benchmark": suites.GRADIENT_TIME}


def build_without_the_paper(results, folder):
    """Its page takes longer to draw than all the others."""
    with patch.object(claims, "page", lambda: None):
        return site.build(results, folder).parent


def settle(page):
    page.wait_for_function("() => !window.showView || document.body.dataset.view === location.hash")


def visit(page, path, **view):
    page.goto(f"{path.as_uri()}#{urlencode(view)}")
    settle(page)


def choose(page, name, value):
    page.select_option(f'select[name="{name}"]', value)
    settle(page)


def lines(page):
    """The first chart, as each line's label and heights."""
    script = """() => Chart.getChart(document.querySelector(".plot canvas")).data.datasets
        .map((line) => [line.label, line.data.map((point) => point.y)])"""
    return dict(page.evaluate(script))


def download(page):
    with page.expect_download() as started:
        page.locator("#view a.download").first.click()
    with open(started.value.path(), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
