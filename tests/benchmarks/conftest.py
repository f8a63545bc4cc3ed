from pathlib import Path

import pytest

import multiridge
from multiridge.benchmarks.harness.workers import Worker


@pytest.fixture(scope="session")
def listing():
    """The benchmarks of the real suites."""
    with Worker(Path(multiridge.__file__).parents[1]) as worker:
        return worker.benchmarks()
