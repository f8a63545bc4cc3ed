"""Which stored commits are releases, from git's tags and from the project's list."""

import re
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.levels import Timeline
from multiridge.benchmarks.harness.store.tolerances import content_of, entries

from .home import Home

FILE = "releases.txt"
LINE = re.compile(r"([0-9a-fA-F]{7,64})(?:\s+(\S.*))?")
VERSION = re.compile(r"\d\.\d|^v\d")  # other tags mark anything


def find(timeline: Timeline, home: Home) -> dict[str, str]:
    """Their names by commit, oldest first."""
    named: dict[str, str] = {}
    with suppress(ValueError):  # there is no repository
        named = {commit: tag for tag, commit in cores.tags(home.repository) if VERSION.search(tag)}
    named |= _listed(home.find(FILE))
    stored = {_stored_as(commit, timeline): name for commit, name in named.items()}
    return {commit: stored[commit] for commit in timeline.place if commit in stored}


def _listed(path: Path) -> dict[str, str]:
    listed = {}
    for number, line in entries(content_of(path)):
        if parts := LINE.fullmatch(line):
            listed[parts[1].lower()] = parts[2] or "a release"
        else:
            warnings.warn(
                f"Line {number} of {path} needs a commit's hash and a name.", stacklevel=1
            )
    return listed


def _stored_as(release: str, timeline: Timeline) -> str | None:
    """A release that was not measured is shown at the last commit that has its core."""
    release = timeline.spelt_out(release)
    own = (commit for commit in timeline.place if commit.startswith(release))
    alike = (c for c in reversed(timeline.place) if timeline.suspects(c, release) == [])
    return next(chain(own, alike), None)
