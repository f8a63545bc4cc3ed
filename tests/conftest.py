import gc
import inspect
import re
import shlex

import pytest

JOBS = pytest.StashKey[dict]()  # for each chosen timing's id, the same case in asv's terms


def pytest_addoption(parser):
    parser.addoption(
        "--device", default="cpu", help="where the core's tests run PyTorch, such as cuda or mps"
    )
    parser.addoption(
        "--bench",
        action="append",
        default=[],
        metavar="RE",
        help="with --benchmark-only, the cases to time, named as for `multiridge bench`",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "timing(name, title): its name for --bench, and its title")
    config.option.benchmark_columns = config.option.benchmark_columns or ["median", "iqr", "rounds"]


def pytest_sessionstart(session):
    """A bad rival is named once, and not in a traceback for each module that imports it."""
    if session.config.option.benchmark_only:
        from multiridge.benchmarks.workloads import peers, rivals  # which need the bench extra

        try:
            peers.register()
        except rivals.Refusal as error:
            raise pytest.UsageError(error) from None


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are still put together, but not laid out and drawn, which takes most of the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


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
    if not config.option.benchmark_only:
        return
    from multiridge.benchmarks.harness.profiles import named  # which needs the bench extra

    chosen = [item for item in items if "benchmark" in item.fixturenames]
    jobs = {item.nodeid: as_job(item) for item in chosen if item.get_closest_marker("timing")}
    if patterns := config.option.bench:
        try:
            names = {job.name for each in patterns for job in named(list(jobs.values()), each)}
        except (ValueError, re.error) as error:
            raise pytest.UsageError(f"--bench: {error}") from None
        chosen = [
            item for item in chosen if item.nodeid in jobs and jobs[item.nodeid].name in names
        ]
    config.stash[JOBS] = jobs
    config.hook.pytest_deselected(items=list(set(items) - set(chosen)))
    items[:] = chosen


def as_job(item):
    from multiridge.benchmarks.harness.workers import Job

    name, title = item.get_closest_marker("timing").args
    _, *parameters = inspect.signature(item.function).parameters
    benchmark = {"name": name, "pretty_name": title, "type": "time", "unit": "seconds"}
    values = tuple(repr(item.callspec.params[parameter]) for parameter in parameters)
    return Job(benchmark | {"param_names": parameters}, values)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    """After pytest-benchmark's own tables, print ours, and say how to get a dashboard."""
    option = config.option
    if not option.benchmark_only:
        return
    from multiridge.benchmarks.harness.workers import Outcome
    from multiridge.benchmarks.harness.workers.terminal import tables

    jobs = config.stash.get(JOBS, {})
    timed = [each for each in config._benchmarksession.benchmarks if each and each.fullname in jobs]
    terminalreporter.line(tables([(jobs[t.fullname], Outcome(t.stats.median)) for t in timed]))
    saved = option.benchmark_storage.removeprefix("file://")
    if option.benchmark_json:
        saved = str(option.benchmark_json)
    elif not (option.benchmark_save or option.benchmark_autosave):
        terminalreporter.line(
            "These timings were not saved. Add --benchmark-autosave to keep them."
        )
    command = ["multiridge", "report", "--results", saved, "--out", "multiridge-site"]
    terminalreporter.line(f"To see saved timings as a history: {shlex.join(command)}")
