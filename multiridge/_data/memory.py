"""A refusal in good time of work that the memory at hand cannot hold."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_SURELY_FITS = 2**25  # bytes; work that needs fewer is done sooner than the limits are read
_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# A line such as "4:memory:/group" in cgroup v1, or "0::/group" in v2, which names no controller.
_CONTROL_GROUP = r"(?m)^\d+:(?:[^:]*\b(memory)\b[^:]*)?:/(.*)"


def check_fits(n_bytes: float, what: str, remedy: str) -> None:
    """`n_bytes` is what the work needs beyond what the process holds already."""
    # On Windows an allocation that is too large fails at once. Elsewhere the process is killed.
    if n_bytes < _SURELY_FITS or sys.platform == "win32":
        return
    room, limit = min(_rooms())
    if n_bytes > room:
        raise ValueError(
            f"{what} is too large: it needs about {n_bytes / 1e9:,.2f} GB of memory, and {limit} "
            f"has {max(room, 0) / 1e9:,.2f} GB left. {remedy}"
        )


def _rooms() -> Iterator[tuple[float, str]]:
    """The bytes that each limit leaves to this process, and whose limit it is."""
    import resource

    resident = _held("RssAnon")
    yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") - resident, "this machine"
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield limit - _held(used), "this process's limit"
    # The limits of this process's control group, and of all those above it, apply.
    for controller, group in _find(_PROCESS / "cgroup", _CONTROL_GROUP):
        file = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (group, *Path(group).parents):
            for number in _find(Path(_CONTROL_GROUPS, controller, folder, file), r"\d+"):
                yield int(number) - resident, "this container's limit"


def _held(field: str) -> int:
    """The bytes that this process holds of one kind, by Linux's name for it; 0 on other systems."""
    return 1024 * sum(map(int, _find(_PROCESS / "status", rf"{field}:\s+(\d+) kB")))


def _find(file: Path, pattern: str) -> list:
    """All matches of a regular expression in a file, which need not exist."""
    try:
        return re.findall(pattern, file.read_text(errors="replace"))
    except OSError:
        return []
