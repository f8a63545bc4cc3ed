"""Builds a venv with the lowest versions that pyproject.toml admits. `make lowest` tests in it.

All else is borrowed from the venv that runs this script: the project, pytest and PyTorch.
"""

import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def lowest_pins() -> list[str]:
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    # Not the torch extra, whose lowest release on PyPI brings gigabytes of CUDA.
    bounds = [*project["dependencies"], *extras["plot"], *extras["dask"]]
    # Dask's frames need a pandas of their own time.
    bounds += [bound for bound in extras["bench"] if Requirement(bound).name == "pandas"]
    return [bound.replace(">=", "==") for bound in bounds]


def build(folder: Path) -> None:
    venv.create(folder, clear=True, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", str(folder / "bin/python")]
    subprocess.run([*pip, "install", "--no-compile", *lowest_pins()], check=True)
    # Borrowed last, so that pip has resolved the pins alone. They come first on the path.
    (packages,) = folder.glob("lib/python*/site-packages")
    borrow = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
    (packages / "borrowed.pth").write_text(borrow, "utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
