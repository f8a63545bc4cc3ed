"""Times the dashboard on invented histories, whose lengths are the arguments."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from made_up import write_history
from playwright.sync_api import sync_playwright

from multiridge.reports import site

DRAWN = "() => !window.showView || document.body.dataset.view"


def time_pages(folder):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name in ("index", "scaling", "history", "changes", "compare", "accuracy"):
            page = browser.new_page()
            start = time.perf_counter()
            page.goto((folder / f"{name}.html").as_uri())
            page.wait_for_function(DRAWN)
            print(f"  {name} opens in {time.perf_counter() - start:.2f} s")
            page.close()


if __name__ == "__main__":
    for length in map(int, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            results = write_history(Path(scratch, "results"), length)
            start = time.perf_counter()
            index = site.build(results, Path(scratch, "site"))
            print(f"{length} commits build in {time.perf_counter() - start:.1f} s")
            time_pages(index.parent)
