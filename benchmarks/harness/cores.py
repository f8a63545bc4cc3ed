"""Which version of the core is measured: a commit, the working tree or the installed copy."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock

from . import files
from .files import NOT_CORE, code_in, copy_to_scratch, naming, scratch_folder, source_digest

PACKAGE = "multiridge"
SETUP, KERNEL = "setup.py", f"{PACKAGE}/_core/kernel.pyx"
CORE_PATHS = (PACKAGE, SETUP)
UNSHALLOW = "This clone is shallow. Fetch the rest with: git fetch --unshallow"

# An editable install would supply any module that the measured core lacks.
_NO_EDITABLE_INSTALL = b"""import sys
for name, finder in list(sys.modules.items()):
    if name.startswith("__editable___multiridge"):
        finder.MAPPING.pop("multiridge", None)
"""
_DESCRIBE_PYTHON = """import sys, sysconfig, importlib.metadata as installed
print(sys.version, sysconfig.get_platform(), sysconfig.get_config_var("EXT_SUFFIX"))
print(*map(installed.version, ["cython", "numpy", "scipy"]))
"""
_LOAD_KERNEL = """import sys; sys.path.insert(0, "")
from multiridge._core.compiled import kernel; sys.exit(kernel is None)
"""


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
    def unpacked(self, python: str = sys.executable) -> Iterator[Path]:
        """A folder from which `python` imports this core, and which later edits cannot reach."""
        with scratch_folder() as folder:
            if self.in_git:
                # Not a tar file, which Python unpacks safely only from 3.11.4 on.
                archive = _git(self.source, "archive", "--format=zip", "-0", self.commit, PACKAGE)
                with naming(folder), zipfile.ZipFile(io.BytesIO(archive)) as zipped:
                    zipped.extractall(folder)
            else:
                builds = ("*.so", "*.pyd") if self.edits else ()  # an installed copy keeps its own
                copy_to_scratch(self.source, folder / PACKAGE, "__pycache__", *NOT_CORE, *builds)
            if (source := folder / KERNEL).exists() and (setup := self._setup()):
                for build in _builds(python, setup, source.read_bytes(), files.cache_folder()):
                    with naming(folder):
                        shutil.copy(build, source.parent)
            files.replace_file(folder / "sitecustomize.py", _NO_EDITABLE_INSTALL)
            yield folder

    def _setup(self) -> bytes:
        """Empty for an installed copy, which is not built again."""
        if self.in_git:
            return file_at(self.source, self.commit, SETUP)
        path = self.source.with_name(SETUP)
        return path.read_bytes() if self.edits and path.exists() else b""


@cache
def uses_kernel(core: Core, python: str = sys.executable) -> bool | None:
    """Whether its kernel loads in that Python. None for a core that has no kernel."""
    with core.unpacked(python) as folder:
        if not (folder / KERNEL).exists():
            return None
        loaded = subprocess.run([python, "-c", _LOAD_KERNEL], cwd=folder, capture_output=True)
    if loaded.returncode:
        _warn_of_the_general_path()
    return not loaded.returncode


@cache
def _warn_of_the_general_path() -> None:
    warnings.warn(
        "A kernel could not be built or loaded, so the general path is measured in its place. "
        "It needs a C compiler; `python setup.py build_ext` in a checkout shows what is missing.",
        stacklevel=1,
    )


@cache
def _builds(python: str, setup: bytes, source: bytes, cache_folder: Path) -> list[Path]:
    """The compiled kernel, if it compiles. Only this process remembers a failure."""
    libraries = subprocess.run([python, "-c", _DESCRIBE_PYTHON], capture_output=True).stdout
    key = setup, source, libraries, *map(os.environ.get, ("CC", "CFLAGS", "LDFLAGS"))
    kept = cache_folder / "kernels" / hashlib.sha256(repr(key).encode()).hexdigest()[:20]
    kept.mkdir(parents=True, exist_ok=True)
    with FileLock(kept / files.LOCK_SUFFIX), scratch_folder() as folder:
        if not any(kept.glob("kernel.*")):
            files.replace_file(folder / SETUP, setup)
            files.replace_file(folder / KERNEL, source)
            command = [python, SETUP, "build_ext", "--build-lib", "built"]
            subprocess.run(command, cwd=folder, capture_output=True)
            for build in folder.glob("built/**/kernel.*"):
                files.replace_file(kept / build.name, build.read_bytes())
        return list(kept.glob("kernel.*"))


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
    return frozenset(line_of(checkout, commit)) - set(line_of(checkout, commit, *CORE_PATHS))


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
            commits += line_of(checkout, name, *CORE_PATHS)
        except ValueError as error:
            raise ValueError(f"{error}{_hint(checkout)}") from None
    if not commits:
        raise ValueError(f"No commit in {' '.join(names)} changes {PACKAGE}/ or {SETUP}.")
    cores = dict.fromkeys(at_commit(checkout, commit) for commit in commits)
    return sorted(cores, key=lambda core: len(core.ancestors))


def working_tree(checkout: Path) -> Core:
    head = at_commit(checkout, "HEAD")
    if _git(checkout, "status", "--porcelain", "--untracked-files=all", "--", *CORE_PATHS):
        edits = source_digest(*(checkout / path for path in CORE_PATHS))[:8]
        return replace(head, source=checkout / PACKAGE, in_git=False, edits=edits)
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
