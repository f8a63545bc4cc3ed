"""A real Chromium, in which any console error or network request fails the test."""

import os
import shutil
from unittest.mock import patch

import pytest
from browsing import MARKUP, build_without_the_paper
from made_up import FAILED, SKIPPED, catalogue_run, commit, link, write_history, write_run
from playwright.sync_api import Error, sync_playwright

from multiridge.reports.dashboard import suites

BROWSERS = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"]
VIEWPORT = {"width": 1280, "height": 720}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        on_path = next(filter(None, map(shutil.which, BROWSERS)), None)
        try:
            chromium = playwright.chromium.launch(executable_path=on_path, args=["--disable-gpu"])
        except Error as error:
            give_up = (
                pytest.fail if os.environ.get("MULTIRIDGE_REQUIRE_BROWSER") == "1" else pytest.skip
            )
            give_up(
                "Chromium did not start. Put one on PATH, or run `.venv/bin/playwright install "
                f"--with-deps chromium`. ({error.message.splitlines()[0]})"
            )
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def spare_tabs(browser):
    """A new tab takes as long to open as most tests take to run."""
    return []


def open_tab(browser):
    page, faults = browser.new_page(viewport=VIEWPORT), []
    page.set_default_timeout(120_000)  # a busy machine is not a fault of the site
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(error.message))
    # Leaving a page cancels what it was still loading.
    page.on("requestfailed", lambda r: "ERR_ABORTED" in r.failure or faults.append(r.url))
    page.on("request", lambda r: r.url.startswith(("file:", "blob:")) or faults.append(r.url))
    return page, faults


@pytest.fixture
def page(browser, spare_tabs, tmp_path_factory):
    page, faults = spare_tabs.pop() if spare_tabs else open_tab(browser)
    with patch.object(page, "add_init_script", wraps=page.add_init_script) as lasting_change:
        yield page
    if lasting_change.called or faults:
        page.close()
    else:
        blank = tmp_path_factory.getbasetemp() / "blank.html"  # about:blank takes a new process
        blank.touch()
        page.goto(blank.as_uri())
        page.set_viewport_size(VIEWPORT)
        page.mouse.move(0, 0)
        spare_tabs.append((page, faults))
    assert faults == []


@pytest.fixture(scope="session")
def out(tmp_path_factory):
    """A long history on one machine, and on another a short one in which all text is markup."""
    results = write_history(tmp_path_factory.mktemp("project") / "results", 16)
    results.with_name("releases.txt").write_text(f"{commit(2)} 1.0\n{commit(6)} 1.1")
    last = {"method": ["analytic"], "n_features": [10, 32], "dtype": ["float64"], "device": ["cpu"]}
    partial = {suites.GRADIENT_TIME: ("seconds", last, [FAILED, SKIPPED])}
    partial |= catalogue_run("part", [0.79, 0.8, 0.8, 0.81], [0.99, 1.0, 1.0, 1.01])
    write_run(results, 16, partial, requirements={"numpy": "2.1"})
    grown = link(0, 2.0, MARKUP, [repr(MARKUP), "2"]) | {"growth": [[MARKUP, MARKUP, 1, 2]]}
    trade_off = {"benchmark": MARKUP, "case": [], "size": 2, "reason": f"{MARKUP} is why"}
    for index, notes in enumerate([{}, {"links": [grown], "accepted": [trade_off]}]):
        scores = {"method": ["multiridge", MARKUP], "problem": [MARKUP]}
        marked_up = {
            MARKUP: (MARKUP, {MARKUP: [MARKUP], "n": [1, 2]}, [1.0, 2.0 + index]),
            suites.GRADIENT_TIME: ("seconds", last | {"method": [MARKUP]}, [1.0, 2.0]),
            "accuracy.Accuracy.track_error": ("1 - R²", scores, [0.1, 0.2]),
            "accuracy.Accuracy.track_seconds": ("seconds", scores, [0.1, 0.2]),
        }
        notes |= {"format": 2, "subject": MARKUP}
        write_run(
            results,
            index,
            marked_up,
            MARKUP,
            requirements={MARKUP: MARKUP * index},
            multiridge=notes,
        )
    return build_without_the_paper(results, tmp_path_factory.mktemp("site"))
