"""Files that outlive a crash, folders that do not, and digests of the source."""

import atexit
import codecs
import hashlib
import os
import secrets
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from filelock import BaseFileLock, FileLock

NOT_CORE = ("benchmarks", "reports")  # an installed copy holds these inside the core's folder
ANY_ID = "[0-9a-f]" * 32  # matches only what `uuid` named, and so nothing of the user's
LOCK_SUFFIX = ".multiridge-lock"


def replace_file(path: Path, content: bytes) -> None:
    """A reader sees the old content or the new, however the writer is stopped."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with naming(path):
            draft.write_bytes(content)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """The error of a full disk names no file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def sole_writer(results_dir: Path) -> Iterator[None]:
    """Wait for any other run that is writing here. A draft that remains is a killed run's."""
    results_dir.mkdir(parents=True, exist_ok=True)
    with FileLock(results_dir / LOCK_SUFFIX):
        for draft in results_dir.rglob(f".{ANY_ID}.tmp"):
            draft.unlink()
        yield


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=scratch_root()) as folder:
        yield Path(folder)


def copy_to_scratch(source: Path, target: Path, *ignored: str) -> None:
    """Copy a folder. If that fails, shutil would list the same error for each of its files."""
    try:
        shutil.copytree(source, target, ignore=shutil.ignore_patterns(*ignored))
    except shutil.Error as error:
        (_, _, reason), *_ = error.args[0]
        raise OSError(f"Cannot copy the core to {target}, in TMPDIR: {reason}") from error


@cache
def scratch_root() -> Path:
    """The temporary folder of this process. One whose lock is free is a killed run's, and goes."""
    parent = Path(tempfile.gettempdir())
    for path in parent.glob(f"mr-*{LOCK_SUFFIX}"):
        with suppress(OSError):  # it is held, or is another user's
            if path.with_suffix("").is_dir():  # made only once its owner has the lock
                _remove_root(_hold(path))
    # A short name, since asv puts a socket in the folder, and a socket's path has a limit.
    root = parent / f"mr-{secrets.token_hex(6)}"
    lock = _hold(root.with_suffix(LOCK_SUFFIX))
    root.mkdir(mode=0o700)
    atexit.register(_remove_root, lock)
    return root


def _hold(path: Path) -> BaseFileLock:
    lock = FileLock(path, timeout=0, thread_local=False)
    lock.acquire()
    return lock


def _remove_root(lock: BaseFileLock) -> None:
    path = Path(lock.lock_file)
    shutil.rmtree(path.with_suffix(""), ignore_errors=True)
    lock.release()
    path.unlink(missing_ok=True)


def cache_folder() -> Path:
    return Path(os.environ.get("MULTIRIDGE_CACHE") or Path.home() / ".cache" / "multiridge")


def typed_text(content: bytes) -> str:
    """A file that people edit, as their editors save it."""
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")


def source_digest(*sources: ModuleType | Path) -> str:
    """Of modules, files, or all the code in a core's folder. As long as a commit's hash."""
    digest = hashlib.sha256()
    for source in sources:
        place = source if isinstance(source, Path) else Path(str(source.__file__))
        for path in [place] if place.is_file() else code_in(place):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:40]


def code_in(core: Path) -> list[Path]:
    paths = sorted([*core.rglob("*.py"), *core.rglob("*.pyx")])
    return [path for path in paths if path.relative_to(core).parts[0] not in NOT_CORE]
