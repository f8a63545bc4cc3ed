"""Counts the instructions of a call under valgrind. As a script, it is the process that is counted.

That process imports the core with counting off, which is many times quicker, and then forks for
each call. So every count starts from the same heap, whichever calls were counted before it.
"""

import gc
import importlib
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path

MARK = "getppid"  # callgrind writes its counts before this function, which nothing else calls
STEADY = {
    "PYTHONHASHSEED": "0",
    **dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    # glibc would otherwise move these as it goes, and with them how much memory it must clear.
    **dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**25)),
}


def require_valgrind() -> None:
    if not (shutil.which("valgrind") and shutil.which("vgdb")):
        raise NotImplementedError("valgrind is not on the path")


def count(call: Callable[[], object], repeats: int) -> float:
    """The fewest instructions of some calls. The first ones also import, and tune the bytecode."""
    counter, scratch = _counter()
    folder = Path(scratch.name)
    assert counter.stdin and counter.stdout
    folder.joinpath("call").write_bytes(pickle.dumps((call, repeats)))
    counter.stdin.write(b"\n")
    if counter.stdout.readline().strip() != b"0":
        _counter.cache_clear()
        raise RuntimeError(f"The count failed:\n{folder.joinpath('log').read_text()}")
    dumps = sorted(folder.glob("counts.*.*"), key=lambda path: int(path.suffix[1:]))
    totals = [re.findall(rb"^totals: (\d+)", dump.read_bytes(), re.M)[0] for dump in dumps]
    for path in folder.glob("counts.*"):
        path.unlink()
    return min(map(float, totals[1:]))  # the first is what came before the calls


@cache
def _counter() -> tuple[subprocess.Popen[bytes], tempfile.TemporaryDirectory[str]]:
    folder = tempfile.TemporaryDirectory(prefix="multiridge-counts-")
    options = [
        "--tool=callgrind",
        "--instr-atstart=no",
        f"--dump-before={MARK}",
        "--quiet",
        f"--callgrind-out-file={folder.name}/counts.%p",
    ]
    with Path(folder.name, "log").open("wb") as log:
        counter = subprocess.Popen(
            ["valgrind", *options, sys.executable, "-P", __file__, folder.name],
            env=os.environ | STEADY,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            bufsize=0,
        )
    return counter, folder


def _serve(folder: Path) -> None:
    replies = os.dup(1)
    os.dup2(2, 1)  # what the counted code prints must not reach the replies
    importlib.import_module("multiridge")
    sys.path.insert(0, str(Path(__file__).parents[2]))  # asv imports the suites as `benchmarks`
    gc.disable()
    switch = subprocess.Popen(["vgdb", f"--pid={os.getpid()}", "instrumentation", "on"])
    while switch.poll() is None:  # valgrind hears vgdb only while code runs, or through ptrace
        pass
    while not switch.returncode and os.read(0, 1):
        child = os.fork()
        if not child:
            _call_between_marks(folder)
        os.write(replies, b"%d\n" % os.waitpid(child, 0)[1])
    os._exit(0)  # a normal exit would be counted, slowly


def _call_between_marks(folder: Path) -> None:
    try:
        call, repeats = pickle.loads((folder / "call").read_bytes())
        for _ in range(repeats):
            os.getppid()
            call()
        os.getppid()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
