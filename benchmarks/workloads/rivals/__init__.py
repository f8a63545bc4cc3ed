"""Each file here registers one rival, under the file's name. docs/rivals.md shows how.

A file with `prepare` is a baseline of the gradient, and one with `fit` is a peer of the accuracy
suite. The folder that MULTIRIDGE_RIVALS names is read in the same way.
"""

import os
import traceback
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

OUR_PREFIXES = ("analytic", "multiridge")  # the history blames our commits for these methods

if _folder := os.environ.get("MULTIRIDGE_RIVALS"):
    __path__.append(os.path.abspath(_folder))


class Refusal(ValueError):
    """A fault of a rival, which its message explains in full."""

    @property
    def refusal(self) -> str:
        """A worker reports this in place of the traceback, which would only lead to the check."""
        return str(self)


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
        if not os.path.isdir(folder):
            raise Refusal(f"MULTIRIDGE_RIVALS must name a folder, and {folder} is not one.")
        for path in sorted(Path(folder).glob("[!_.]*.py"), key=lambda path: path.stem):
            name = path.stem.replace("_", "-")
            if name in taken or name.startswith(OUR_PREFIXES):
                raise Refusal(f"Rename {path}: the name {name!r} is taken, or reads as ours.")
            taken.add(name)
            module = _imported(path)
            if not (hasattr(module, "prepare") or hasattr(module, "fit")):
                raise Refusal(f"{path} defines neither `prepare` nor `fit`, so it cannot run.")
            yield name, module


def _imported(path: Path) -> ModuleType:
    try:
        return import_module(f"{__name__}.{path.stem}")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if Path(frame.filename) == path]
        place = f"{path}{lines[-1] if lines else ''}"
        raise Refusal(f"Cannot import {place}: {type(error).__name__}: {error}") from error
