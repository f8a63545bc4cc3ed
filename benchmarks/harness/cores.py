"""Which version of the core is measured: a commit, the working tree or the installed copy."""

import io
import json
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from .files import NOT_CORE, code_in, source_digest

PACKAGE = "multiridge"
NOTED_ANCESTORS = 200  # stored with each run, so that a site can be built without the repository
ABBREVIATION = 10


@dataclass(frozen=True)
class Core:
    commit: str
    date: int  # milliseconds since 1970, as asv stores it
    subject: str
    source: Path  # the checkout that holds the commit, or else the package's own folder
    in_git: bool = True
    edits: str = ""  # a digest of the source, if it differs from the commit's
    ancestors: tuple[str, ...] = field(default=(), repr=False)  # by first parents, nearest first

    @property
    def label(self) -> str:
        return self.commit[:8] + (" with uncommitted changes" if self.edits else "")

    @property
    def recent_ancestors(self) -> list[str]:
        return [commit[:ABBREVIATION] for commit in self.ancestors[:NOTED_ANCESTORS]]

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """A folder to import this core from, which later edits to the checkout cannot reach."""
        with tempfile.TemporaryDirectory(prefix="multiridge-core-") as folder:
            if self.in_git:
                archive = _git(self.source, "archive", self.commit, PACKAGE)
                with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                    tar.extractall(folder, filter="data")
            else:
                ignore = shutil.ignore_patterns("__pycache__", *NOT_CORE)
                shutil.copytree(self.source, Path(folder, PACKAGE), ignore=ignore)
            yield Path(folder)


def find_checkout() -> Path | None:
    """The git checkout of this project that holds the current folder, if there is one."""
    marks = (".git", "asv.conf.json", f"{PACKAGE}/__init__.py")
    folders = (Path.cwd(), *Path.cwd().parents)
    return next((f for f in folders if all((f / mark).exists() for mark in marks)), None)


def at_commit(checkout: Path, name: str) -> Core:
    try:
        found = _git(checkout, "rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}")
        record = _git(checkout, "log", "-1", "--no-show-signature", "--format=%H %ct %s", found)
    except ValueError:
        raise ValueError(f"{name!r} is not a commit of {checkout}.") from None
    commit, seconds, subject = record.decode(errors="replace").split(" ", 2)
    if not _git(checkout, "ls-tree", commit, PACKAGE):
        raise ValueError(f"Commit {commit[:8]} has no {PACKAGE}/ folder to measure.")
    ancestors = tuple(line_of(checkout, commit)[1:])
    return Core(commit, 1000 * int(seconds), subject.strip(), checkout, ancestors=ancestors)


def line_of(checkout: Path, commit: str = "HEAD") -> list[str]:
    """The commit and its first parents, back as far as the clone goes."""
    return _git(checkout, "rev-list", "--first-parent", commit, "--").decode().split()


def is_shallow(checkout: Path) -> bool:
    return _git(checkout, "rev-parse", "--is-shallow-repository").strip() == b"true"


def file_at(checkout: Path, commit: str, path: str) -> bytes:
    """Empty if that commit has no such file, or the clone has no such commit."""
    try:
        return _git(checkout, "cat-file", "blob", f"{commit}:{path}")
    except ValueError:
        return b""


def remote_address(checkout: Path) -> str:
    try:
        return _git(checkout, "remote", "get-url", "origin").decode(errors="replace").strip()
    except ValueError:
        return ""


def have_one_core(checkout: Path, first: str, second: str) -> bool:
    return not _git(checkout, "diff-tree", first, second, "--", PACKAGE)


def at_commits(checkout: Path, names: list[str]) -> list[Core]:
    """The named commits, ancestors first. A range A..B gives those in it that change the core."""
    commits = []
    for name in names:
        if ".." not in name:
            commits.append(name)
            continue
        options = ("--first-parent", "--reverse", "--end-of-options")
        commits += _git(checkout, "rev-list", *options, name, "--", PACKAGE).decode().split()
    if not commits:
        raise ValueError(f"No commit in {' '.join(names)} changes {PACKAGE}/.")
    cores = dict.fromkeys(at_commit(checkout, commit) for commit in commits)
    return sorted(cores, key=lambda core: len(core.ancestors))


def working_tree(checkout: Path) -> Core:
    head = at_commit(checkout, "HEAD")
    if _git(checkout, "status", "--porcelain", "--untracked-files=all", "--", PACKAGE):
        folder = checkout / PACKAGE
        return replace(head, source=folder, in_git=False, edits=source_digest(folder)[:8])
    return head


def installed() -> Core:
    """Known by its commit if pip got it from git, and otherwise by a digest of its source."""
    spec = find_spec(PACKAGE)
    assert spec and spec.origin
    folder = Path(spec.origin).parent
    distribution = metadata.distribution(PACKAGE)
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    return Core(
        commit=origin.get("vcs_info", {}).get("commit_id", source_digest(folder)),
        date=1000 * int(max(path.stat().st_mtime for path in code_in(folder))),
        subject=f"Installed copy of {PACKAGE} {distribution.version}",
        source=folder,
        in_git=False,
    )


def _git(checkout: Path, *arguments: str | bytes) -> bytes:
    command = ["git", *(argument.strip() for argument in arguments)]
    try:
        return subprocess.run(command, cwd=checkout, capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise ValueError("git is needed in a checkout, but is not on PATH.") from None
    except subprocess.CalledProcessError as error:
        raise ValueError(f"git: {error.stderr.decode(errors='replace').strip()}") from None
