"""What lies around a results folder: the project's settings, its lists and its repository."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from asv.util import load_json

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.runs import UNREADABLE, as_text
from multiridge.benchmarks.harness.store.saved import Json
from multiridge.benchmarks.harness.store.tolerances import Rule

CONFIGURATIONS = ("asv.conf.json", "asv.conf.jsonc")
USUAL_RESULTS = ("results", ".asv/results")  # a branch of published pages has no configuration
PYTEST_STORAGE = ".benchmarks"


@dataclass(frozen=True)
class Home:
    results: Path
    owner: Path | None  # the folder whose asv configuration names these results
    settings: Json  # that configuration

    @classmethod
    def of(cls, results_dir: Path, checkout: Path | None) -> Self:
        """`checkout` is ours, if these are its results."""
        results = results_dir.resolve()
        owners = [folder for folder in results.parents if results_in(folder).resolve() == results]
        # Results in .asv/results look like those of .asv too, but the configuration lies above it.
        owner = (
            checkout.resolve()
            if checkout
            else next(filter(_configuration, owners), owners[-1] if owners else None)
        )
        return cls(results, owner, _configuration(owner) if owner else {})

    @property
    def repository(self) -> Path:
        """The one that the configuration names, asv's clone of it, or else the one around it."""
        named = (str(self.settings.get(key) or "") for key in ("repo", "project"))
        folders = [self.owner / name for name in named if self.owner and name]
        usual = self.owner if self.owner and _is_repository(self.owner) else self.results
        return next(filter(_is_repository, folders), usual)

    @property
    def branch_names(self) -> list[str]:
        names = self.settings.get("branches")
        return [as_text(name) for name in names if name] if isinstance(names, list) else []

    def branches(self) -> dict[str, list[str]]:
        """The commits of each configured branch that the repository has, newest first."""
        lines = {}
        for name in self.branch_names:
            for reference in (f"origin/{name}", name):
                with suppress(ValueError):
                    lines[name] = cores.line_of(self.repository, reference)
        return lines

    def thresholds(self) -> list[Rule]:
        """asv's `regressions_thresholds`, in an order in which the largest that matches counts."""
        with suppress(*UNREADABLE, re.error):
            shares = self.settings["regressions_thresholds"]
            patterns = sorted(shares, key=shares.get)
            return [Rule(re.compile(f"^(?:{p})"), 100.0 * shares[p], None) for p in patterns]
        return []

    def line(self) -> set[str]:
        """The commits of the branch that the repository has checked out, if there is one."""
        try:
            return set(cores.line_of(self.repository))
        except ValueError:
            return set()

    def find(self, name: str) -> Path:
        """One of the project's own lists, which lies with its results or its configuration."""
        folders = [self.results, self.results.parent]
        if self.results.parent.name == PYTEST_STORAGE:  # which has a folder for each machine
            folders.append(self.results.parent.parent)
        if self.owner:
            folders += [self.owner, self.owner / "reports"]
        paths = [folder / name for folder in folders]
        return next(filter(Path.is_file, paths), paths[0])


def results_in(named: Path) -> Path:
    """The folder itself, or asv's results within it."""
    configured = _configuration(named).get("results_dir")
    folders = (named / name for name in ([str(configured)] if configured else USUAL_RESULTS))
    return next((folder for folder in folders if (folder / "benchmarks.json").is_file()), named)


def _is_repository(folder: Path) -> bool:
    """A mirror is bare. An address is no folder, and may be no valid path."""
    with suppress(OSError, ValueError):
        return (folder / ".git").exists() or (folder / "HEAD").is_file()
    return False


def _configuration(folder: Path) -> Json:
    for name in CONFIGURATIONS:
        with suppress(*UNREADABLE):
            return dict(load_json(folder / name, js_comments=True))
    return {}
