"""Whose results these are: the project's name, and where its commits can be read."""

import re
from dataclasses import dataclass

from multiridge.benchmarks.harness import cores
from multiridge.benchmarks.harness.store.runs import as_text

from .table import Results

# A clone's address, by HTTP or SSH. Any user name, password or SSH port is left out.
REMOTE = re.compile(
    r"(?:https?://(?:[^/]*@)?(?P<web>[\w.:-]+)/|(?:ssh://)?[\w.-]+@(?P<ssh>[\w.-]+)(?::\d+/|[:/]))"
    r"(?P<path>[\w./~-]+?)(?:\.git)?/?"
)


@dataclass(frozen=True)
class Project:
    name: str = cores.PACKAGE
    is_ours: bool = True
    commits_at: str = ""  # a commit's address, less its hash

    def link_to(self, commit: str) -> str:
        is_hash = re.fullmatch(r"[0-9a-f]{7,}", commit)
        return self.commits_at + commit if self.commits_at and is_hash else ""


def identify(results: Results) -> Project:
    home = results.home
    shown = str(home.settings.get("show_commit_url") or "")
    commits_at = shown if re.match(r"https?://[^@\s]+$", shown) else ""
    commits_at = commits_at or _commits_at(str(home.settings.get("repo") or ""))
    # The repository around the results may hold nothing else.
    if not commits_at and home.line() & {run.commit for run in results.runs}:
        commits_at = _commits_at(cores.remote_address(home.repository))
    name = home.settings.get("project") or results.runs[-1].project
    name = name or (home.owner or home.results).name
    return Project(cores.PACKAGE if results.is_ours else as_text(name), results.is_ours, commits_at)


def _commits_at(remote: str) -> str:
    parts = REMOTE.fullmatch(remote)
    return f"https://{parts['web'] or parts['ssh']}/{parts['path']}/commit/" if parts else ""
