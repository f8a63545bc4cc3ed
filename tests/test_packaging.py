import runpy
import shutil
import sys
import tomllib
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
REQUIREMENTS = {"core": PROJECT["dependencies"]} | PROJECT["optional-dependencies"]


@pytest.mark.parametrize("part", ["core", "torch", "plot", "dask"])
def test_users_get_only_lower_bounds(part):
    """A pin or a cap would replace a user's library. With no bound, `make lowest` has no pin."""
    for requirement in map(Requirement, REQUIREMENTS[part]):
        assert [bound.operator for bound in requirement.specifier] == [">="], requirement


def test_benchmarks_and_tests_pin_pytorch():
    assert "torch==2.13.0" in REQUIREMENTS["bench"]
    (own,) = (each for each in map(Requirement, REQUIREMENTS["dev"]) if each.name == "multiridge")
    assert "bench" in own.extras


def test_the_benchmarks_can_build_a_commits_kernel():
    needed = tomllib.loads(PYPROJECT.read_text("utf-8"))["build-system"]["requires"]
    assert set(needed) <= {*REQUIREMENTS["core"], *REQUIREMENTS["bench"]}


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """Runs `compiled.py` in a package that has these files, and an empty kernel.pyx."""
    package = tmp_path / "stand_in_core"
    package.mkdir()
    shutil.copy(PYPROJECT.parent / "multiridge/_core/compiled.py", package)
    monkeypatch.syspath_prepend(tmp_path)

    def load(files):
        for name, text in ({"kernel.pyx": ""} | files).items():
            (package / name).write_text(text)
        return runpy.run_module("stand_in_core.compiled")["kernel"]

    yield load
    for name in ("stand_in_core", "stand_in_core.kernel"):
        sys.modules.pop(name, None)


BUILT = {"kernel.py": f"CHECKSUM = {zlib.crc32(b'')}"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("files", [{}, BUILT])
def test_a_fresh_build_is_used_and_a_missing_one_draws_no_warning(load_kernel, files):
    assert (load_kernel(files) is not None) == bool(files)


@pytest.mark.parametrize(
    "files",
    [
        BUILT | {"kernel.pyx": "edited"},
        {f"kernel{EXTENSION_SUFFIXES[0]}": "no library"},
        {"kernel.py": "raise TypeError('C function dsyrk has wrong signature')"},
        {"kernel.py": "raise ValueError('numpy.dtype size changed')"},
    ],
    ids=["stale", "damaged", "another SciPy", "another NumPy"],
)
def test_an_unusable_build_warns_and_leaves_the_general_path(load_kernel, files):
    with pytest.warns(UserWarning, match="kernel is not used.*Install multiridge again"):
        assert load_kernel(files) is None
