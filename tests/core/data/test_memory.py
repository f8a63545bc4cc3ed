"""Work is refused by the tightest limit on memory, less what the process holds already."""

import os
import sys
import tracemalloc

import numpy as np
import pytest
from oracle import regression
from sklearn.model_selection import KFold

from multiridge import CVObjective, MultiRidge, MultiRidgeCV
from multiridge._data import memory
from multiridge._tuning.spectral import sample

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limits")
GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files of a 64 GB machine, on which we hold 1 GB and have mapped 3 GB."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": 64 * 10**6}.get)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path / "groups")
    held = f"Name:\tpython\nVmSize:\t{3 * GB // 1024} kB\nRssAnon:\t{GB // 1024} kB\n"
    write({"status": held})
    return write


def assert_room(gigabytes, limit):
    memory.check_fits(0.99 * gigabytes * GB, "X", "")
    with pytest.raises(ValueError, match=rf"needs about 100\.00 GB .* {limit} has {gigabytes}\b"):
        memory.check_fits(100 * GB, "X", "")
    with pytest.raises(ValueError, match="X is too large"):
        memory.check_fits(1.01 * gigabytes * GB, "X", "")


def test_the_machine(system):
    system({"cgroup": "0::/job\n", "groups/job/memory.max": "max\n"})
    assert_room(63, "this machine")


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/job/step", "job/step/memory.max"),
        ("0::/job/step", "job/memory.max"),
        ("5:cpu:/\n4:memory:/docker/1f", "memory/docker/1f/memory.limit_in_bytes"),
        ("4:memory:/docker/1f", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_container(groups, file, system):
    system({"cgroup": groups, f"groups/{file}": f"{5 * GB}\n"})
    assert_room(4, "this container's limit")


def test_the_process(system, monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: 5 * GB, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind], limits[kind]))
    assert_room(2, "this process's limit")


WORK = {
    "one split": lambda X, y: CVObjective(X, y, [(slice(9, None), slice(9))])(1.0),
    "folds": lambda X, y: CVObjective(X, y, 3)(1.0),
    "leave-one-out": lambda X, y: CVObjective(X, y, len(X))(1.0),
    "given penalties": MultiRidge().fit,
    "a descent": MultiRidgeCV(optimizer="gd", init=1.0, max_iter=1).fit,
}


@pytest.mark.parametrize("shape", [(3000, 1500), (1500, 3000)], ids=["tall", "wide"])
@pytest.mark.parametrize("name", WORK)
def test_every_form_is_refused_with_its_size(name, shape, system):
    system({"cgroup": "0::/", "groups/memory.max": GB + 10**7})
    with pytest.raises(ValueError, match=r"needs about 0\.\d\d GB .* has 0.01 GB left"):
        WORK[name](np.ones(shape), np.ones(shape[0]))


@pytest.mark.parametrize("shape", [(400, 400), (3000, 100), (100, 3000)])
@pytest.mark.parametrize("options", [{}, {"per_target": True}, {"cv": KFold(2, shuffle=True)}])
def test_the_default_fit_asks_for_about_what_it_takes(shape, options, monkeypatch):
    asked = []
    monkeypatch.setattr(sample, "check_fits", lambda n_bytes, *_: asked.append(n_bytes))
    X, y, _ = regression(*shape)
    tracemalloc.start()
    try:
        MultiRidgeCV(max_iter=2, **options).fit(X, y)
        beyond_its_copy = tracemalloc.get_traced_memory()[1] - X.nbytes
    finally:
        tracemalloc.stop()
    assert beyond_its_copy <= asked[0] < 2.5 * beyond_its_copy
