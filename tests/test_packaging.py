import tomllib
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
