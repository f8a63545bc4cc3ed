"""The inside of a worker: a script that answers one JSON request per line.

It loads the suites the way asv does, as the top-level package `benchmarks`, so `multiridge` is
whichever core is first on the path.
"""

import gc
import importlib
import io
import json
import math
import os
import platform
import re
import shutil
import subprocess
import sys
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asv_runner.benchmarks.mark import SkipNotImplemented
from asv_runner.discovery import disc_benchmarks, get_benchmark_from_name, list_benchmarks
from threadpoolctl import threadpool_info

LIBRARIES = ["numpy", "scipy", "scikit-learn", "torch", "himalaya"]
OPTIONAL_LIBRARIES = ["jax", "distributed"]
DRAWN_UNITS = ("1 - R²", "log loss")  # as in `verdict.py`, which a script cannot import
PROFILER_INTERVAL = 2e-4  # seconds: a thousand samples in a short burst, at a small cost


def benchmarks(suites: str) -> dict[str, Any]:
    """asv's listing, with what each benchmark's suite declares to us."""
    text = io.StringIO()
    list_benchmarks(suites, text)
    listing = json.loads(text.getvalue())
    for entry, benchmark in zip(listing, disc_benchmarks(suites), strict=True):
        suite = getattr(benchmark.func, "__self__", None)
        is_plain = entry["type"] in ("time", "track") and entry.get("rounds", 1) == 1
        may_share = getattr(suite, "shares_process", False)
        entry["shares_process"] = may_share and is_plain and "setup_cache_key" not in entry
        entry["has_draws"] = hasattr(suite, "draw") and entry["unit"] in DRAWN_UNITS
        if held_fixed := getattr(suite, "held_fixed", ""):
            entry["held_fixed"] = held_fixed
        runs = getattr(benchmark.func, "runs", getattr(suite, "runs", None))
        entry["runs"] = runs and {run: list(map(_as_text, kept)) for run, kept in runs.items()}
    return {"benchmarks": listing}


def _as_text(cases: dict[str, list[object]]) -> dict[str, list[str]]:
    return {name: list(map(str, values)) for name, values in cases.items()}


def conditions(suites: str) -> dict[str, Any]:
    importlib.import_module("scipy.linalg")  # so that NumPy and SciPy load their BLAS
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    fields = ("internal_api", "version", "architecture")
    blas = {" ".join(pool[field] for field in fields if pool.get(field)) for pool in pools}
    optional = {name: metadata.version(name) for name in OPTIONAL_LIBRARIES if find_spec(name)}
    return {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "requirements": {library: _version(library) for library in LIBRARIES},
        "optional": optional | _gpu_conditions(),
        "blas": ", ".join(sorted(blas)),
        "threads": max((pool["num_threads"] for pool in pools), default=None),
    }


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:  # a GPU's run needs no peer
        return "absent"


def _gpu_conditions() -> dict[str, str]:
    """What decides a GPU's speed besides its name. On a Mac the driver is part of the system."""
    if sys.platform == "darwin":
        return {"macOS": platform.mac_ver()[0]}
    if not shutil.which("nvidia-smi"):
        return {}
    import torch

    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    driver = subprocess.run(query, capture_output=True, text=True)
    is_tf32 = torch.backends.cuda.matmul.fp32_precision == "tf32"
    return {
        "driver": "unknown" if driver.returncode else driver.stdout.partition("\n")[0].strip(),
        "cuda": str(torch.version.cuda),
        "tf32": "on" if is_tf32 else "off",
    }


def prepare(suites: str, names: list[str]) -> dict[str, Any]:
    for name in set(names):
        get_benchmark_from_name(suites, name)
    if "benchmarks" in sys.modules:  # until then, no library has started a thread
        _settle()
    return {}


def run(
    suites: str, name: str, index: int, overrides: dict[str, Any], is_paired: bool
) -> dict[str, Any]:
    """One case: its samples if it is timed, or else its value, which is NaN if it is skipped."""
    benchmark = get_benchmark_from_name(suites, name, extra_params=overrides)
    benchmark.set_param_idx(index)
    try:
        with redirect_stdout(io.StringIO()) as said:
            is_skipped = benchmark.do_setup()
        if is_skipped:  # asv prints why, and does not return it
            reasons = re.findall(r"skipped: \w+\(.(.*).\)", said.getvalue())
            return {"value": math.nan, "reason": "".join(reasons[-1:])}
        with _on_the_first_core() if is_paired else nullcontext():
            result = benchmark.do_run()
        if not is_paired:
            _settle()
    except SkipNotImplemented:
        result = math.nan
    finally:
        benchmark.do_teardown()
    if hasattr(result, "draws"):
        return {"value": float(result), "samples": result.draws}
    return result if isinstance(result, dict) else {"value": float(result)}


def draw(suites: str, name: str, index: int, seeds: list[int]) -> dict[str, Any]:
    """The test errors of one case on these draws, or on all if its suite has only `n_draws`."""
    benchmark = get_benchmark_from_name(suites, name)
    benchmark.set_param_idx(index)
    suite = benchmark.func.__self__
    benchmark.func = lambda *case: case  # so that asv hands us the values of its parameters
    benchmark.do_setup()
    try:
        case = benchmark.do_run()
        if is_whole := hasattr(suite, "n_draws"):
            seeds = list(range(suite.n_draws(*case)))
        errors = [float(suite.draw(seed, *case)) for seed in seeds]
    finally:
        benchmark.do_teardown()
    for seed, error in zip(seeds, errors, strict=True):
        if not math.isfinite(error):
            raise FloatingPointError(f"the test error of draw {seed} is {error}")
    return {"samples": errors, "overlap": suite.overlap(*case), "is_whole": is_whole}


def profile(suites: str, name: str, index: int, overrides: dict[str, Any]) -> dict[str, Any]:
    """Each function of the core, with its file and its seconds in one call of a timed case."""
    from pyinstrument import Profiler  # which a GPU's run does without
    from pyinstrument.frame import Frame

    with Profiler(PROFILER_INTERVAL, async_mode="disabled") as profiler:
        calls = len(run(suites, name, index, overrides, is_paired=True)["samples"])
    assert profiler.last_session
    core = Path(str(importlib.import_module("multiridge").__file__)).parent
    seconds: dict[str, float] = defaultdict(float)
    files = {}

    def charge(frame: Frame, owner: str) -> None:
        """A library's time, or a comprehension's, is that of the core's function above it."""
        path = Path(frame.file_path or "")
        if path.is_relative_to(core) and frame.function.isidentifier():
            owner = ".".join(filter(None, [frame.class_name, frame.function]))
            files[owner] = path.relative_to(core.parent).as_posix()
        elif not owner and frame.function == "setup":
            return
        seconds[owner] += (frame.time - sum(child.time for child in frame.children)) / calls
        for child in frame.children:
            charge(child, owner)

    if root := profiler.last_session.root_frame():
        charge(root, "")
    return {"functions": {function: [file, seconds[function]] for function, file in files.items()}}


def _settle() -> None:
    """Spinning pools would slow whatever is timed next."""
    importlib.import_module("benchmarks.harness.measure").settle()


@contextmanager
def _on_the_first_core() -> Iterator[None]:
    """Each core of a shared machine has its own slow spells, so both sides of a pair use one.

    BLAS's threads keep off it, since a call stalls for as long as two of its threads share a core.
    """
    allowed = os.sched_getaffinity(0) if sys.platform == "linux" else set()
    if len(allowed) < 2:
        yield
        return
    _set_affinities(allowed - {min(allowed)})
    os.sched_setaffinity(0, {min(allowed)})
    os.sched_setaffinity(0, allowed)  # or a thread that starts now would be held there too
    try:
        yield
    finally:
        _set_affinities(allowed)


def _set_affinities(cores: set[int]) -> None:
    """Of every thread but this one."""
    for thread in set(map(int, os.listdir("/proc/self/task"))) - {threading.get_native_id()}:
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread, cores)


ACTIONS: dict[str, Callable[..., dict[str, Any]]] = {
    action.__name__: action for action in (benchmarks, conditions, prepare, run, draw, profile)
}


def main(suites: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the measured code prints must not reach the replies
    if hasattr(os, "register_at_fork"):  # a forked child that kept it open would hide our death
        os.register_at_fork(after_in_child=replies.close)
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = ACTIONS[request.pop("action")](suites, **request)
        except Exception as error:
            reply = {"error": getattr(error, "refusal", None) or traceback.format_exc()}
        print(json.dumps(reply), file=replies, flush=True)
    gc.freeze()  # spares the exit a slow sweep through the libraries' objects


if __name__ == "__main__":
    main(sys.argv[1])
