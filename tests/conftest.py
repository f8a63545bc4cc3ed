import gc
import shlex

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries' objects live to the end, so the garbage collector need never look at them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    """Deselect what --benchmark-only would skip: the list of skips would bury its tables."""
    if config.option.benchmark_only:
        untimed = [item for item in items if "benchmark" not in item.fixturenames]
        config.hook.pytest_deselected(items=untimed)
        items[:] = [item for item in items if "benchmark" in item.fixturenames]


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    """After pytest-benchmark's own tables, say how to get its timings into a dashboard."""
    option = config.option
    if not option.benchmark_only:
        return
    saved = option.benchmark_storage.removeprefix("file://")
    if option.benchmark_json:
        saved = str(option.benchmark_json)
    elif not (option.benchmark_save or option.benchmark_autosave):
        terminalreporter.line(
            "These timings were not saved. Add --benchmark-autosave to keep them."
        )
    command = ["multiridge", "report", "--results", saved, "--out", "multiridge-site"]
    terminalreporter.line(f"To see saved timings as a history: {shlex.join(command)}")
