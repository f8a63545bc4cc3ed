"""Each file here registers one rival, under the file's name. docs/rivals.md shows how.

A file with `prepare` is a baseline of the gradient, and one with `fit` is a peer of the accuracy
suite. The folder that MULTIRIDGE_RIVALS names is read in the same way.
"""

import os
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

OUR_PREFIXES = ("analytic", "multiridge")  # the history blames our commits for these methods

if _folder := os.environ.get("MULTIRIDGE_RIVALS"):
    if not os.path.isdir(_folder):
        raise ValueError(f"MULTIRIDGE_RIVALS must name a folder, and {_folder} is not one.")
    __path__.append(_folder)


def having(function: str) -> dict[str, ModuleType]:
    """The rivals that define this function, by name."""
    return {name: module for name, module in _modules() if hasattr(module, function)}


def needs_of(rival: ModuleType) -> list[str]:
    return getattr(rival, "NEEDS", [])


def require_needs(rival: ModuleType) -> None:
    """Raise what asv records as a skip, if a package that the rival imports is missing."""
    for package in needs_of(rival):
        if not find_spec(package):
            raise NotImplementedError(f"{package} is not installed")


def _modules() -> Iterator[tuple[str, ModuleType]]:
    taken = set()
    for folder in __path__:
        for path in sorted(Path(folder).glob("[!_.]*.py"), key=lambda path: path.stem):
            name = path.stem.replace("_", "-")
            if name in taken or name.startswith(OUR_PREFIXES):
                raise ValueError(f"Rename {path}: the name {name!r} is taken, or reads as ours.")
            taken.add(name)
            module = import_module(f"{__name__}.{path.stem}")
            if not (hasattr(module, "prepare") or hasattr(module, "fit")):
                raise ValueError(f"{path} defines neither `prepare` nor `fit`, so it cannot run.")
            yield name, module
