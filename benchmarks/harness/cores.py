"""Which version of the core is measured: a commit, the working tree or the installed copy."""

import io
import json
import shutil
import subprocess
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from .files import NOT_CORE, code_in, naming, scratch_folder, source_digest

PACKAGE = "multiridge"
UNSHALLOW = "This clone is shallow. Fetch the rest with: git fetch --unshallow"


@dataclass(frozen=True)
class Core:
    commit: str
    date: int  # milliseconds since 1970, as asv stores it
    subject: str
    source: Path  # the checkout that holds the commit, or else the package's own folder
    in_git: bool = True
    edits: str = ""  # a digest of the source, if it differs from the commit's
    ancestors: tuple[str, ...] = field(default=(), repr=False)  # by first parents, nearest first
    # Those of its ancestors, and itself, that have their parent's core.
    same_core: frozenset[str] = field(default=frozenset(), repr=False)

    @property
    def label(self) -> str:
        return self.commit[:8] + (" with uncommitted changes" if self.edits else "")

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """A folder to import this core from, which later edits to the checkout cannot reach."""
        with scratch_folder() as folder:
            if self.in_git:
                # Not a tar file, which Python unpacks safely only from 3.11.4 on.
                archive = _git(self.source, "archive", "--format=zip", "-0", self.commit, PACKAGE)
                with naming(folder), zipfile.ZipFile(io.BytesIO(archive)) as files:
                    files.extractall(folder)
            else:
                ignore = shutil.ignore_patterns("__pycache__", *NOT_CORE)
                shutil.copytree(self.source, folder / PACKAGE, ignore=ignore)
            yield folder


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
        raise ValueError(f"{name!r} is not a commit of {checkout}.{_hint(checkout)}") from None
    commit, seconds, subject = record.decode(errors="replace").split(" ", 2)
    if not _git(checkout, "ls-tree", commit, PACKAGE):
        raise ValueError(f"Commit {commit[:8]} has no {PACKAGE}/ folder to measure.")
    ancestors = tuple(line_of(checkout, commit)[1:])
    return Core(
        commit=commit,
        date=1000 * int(seconds),
        subject=subject.strip(),
        source=checkout,
        ancestors=ancestors,
        same_core=with_same_core(checkout, commit),
    )


def line_of(checkout: Path, commit: str = "HEAD", *paths: str) -> list[str]:
    """The commit and its first parents, as far as the clone goes: those that change any `paths`."""
    options = ("--first-parent", "--end-of-options")
    return _git(checkout, "rev-list", *options, commit, "--", *paths).decode().split()


def with_same_core(checkout: Path, commit: str = "HEAD") -> frozenset[str]:
    """The commits of its line that leave the core as it was."""
    return frozenset(line_of(checkout, commit)) - set(line_of(checkout, commit, PACKAGE))


def tags(checkout: Path) -> list[tuple[str, str]]:
    """Each one's name and commit."""
    fields = "--format=%(refname:short) %(objectname) %(*objectname)"  # the last if it is annotated
    lines = _git(checkout, "for-each-ref", fields, "refs/tags").decode(errors="replace")
    return [(words[0], words[-1]) for words in map(str.split, lines.splitlines())]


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


def at_commits(checkout: Path, names: list[str]) -> list[Core]:
    """The named commits, ancestors first. A range A..B gives those in it that change the core."""
    commits = []
    for name in names:
        if ".." not in name:
            commits.append(name)
            continue
        try:
            commits += line_of(checkout, name, PACKAGE)
        except ValueError as error:
            raise ValueError(f"{error}{_hint(checkout)}") from None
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


def _hint(checkout: Path) -> str:
    return f" {UNSHALLOW}" if is_shallow(checkout) else ""


def _git(checkout: Path, *arguments: str | bytes) -> bytes:
    command = ["git", *(argument.strip() for argument in arguments)]
    try:
        return subprocess.run(command, cwd=checkout, capture_output=True, check=True).stdout
    except FileNotFoundError:
        raise ValueError("git is needed in a checkout, but is not on PATH.") from None
    except subprocess.CalledProcessError as error:
        raise ValueError(f"git: {error.stderr.decode(errors='replace').strip()}") from None
