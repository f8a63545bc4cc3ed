"""A refusal in good time of work that the memory at hand cannot hold."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_SURELY_FITS = 2**24  # bytes; work that needs fewer is done sooner than the limits are read
_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def check_fits(n_bytes: float, what: str, remedy: str) -> None:
    """`n_bytes` is what the work needs beyond what the process holds already."""
    if n_bytes < _SURELY_FITS:
        return
    room, limit = min(_rooms(), default=(n_bytes, ""))
    if n_bytes > room:
        raise ValueError(
            f"{what} is too large: it needs about {_gigabytes(n_bytes)} of memory, and {limit} "
            f"has {_gigabytes(max(room, 0))} left. {remedy}"
        )


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.{0 if n_bytes >= 1e10 else 2}f} GB"


def _rooms() -> Iterator[tuple[float, str]]:
    """The bytes that each limit leaves to this process, and whose limit it is."""
    if sys.platform == "win32":  # where an allocation that is too large fails at once
        return
    import resource

    held = _held()
    resident = held.get("RssAnon", 0)
    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") - resident, "this machine"
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield limit - held.get(used, 0), "this process's limit"
    for file in _limit_files():
        with suppress(OSError, ValueError):  # no such file, or "max"
            yield int(file.read_text()) - resident, "this container's limit"


def _held() -> dict[str, int]:
    """The bytes that this process holds, by Linux's names."""
    fields = (line.split() for line in _lines(_PROCESS / "status"))
    return {field[0].rstrip(":"): 1024 * int(field[1]) for field in fields if field[2:] == ["kB"]}


def _limit_files() -> Iterator[Path]:
    """Those of this process's control group and of all above it, in cgroup v2 and v1."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(errors="replace").splitlines()
    except OSError:
        return []
