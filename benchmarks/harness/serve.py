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
import sys
import traceback
from importlib import metadata
from typing import Any

from asv_runner.benchmarks.mark import SkipNotImplemented
from asv_runner.discovery import get_benchmark_from_name, list_benchmarks
from threadpoolctl import threadpool_info

LIBRARIES = ["numpy", "scipy", "scikit-learn", "torch", "himalaya"]


def describe(suites: str) -> dict[str, Any]:
    """The benchmarks, and the libraries that importing them has really loaded."""
    listing = io.StringIO()
    list_benchmarks(suites, listing)
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    fields = ("internal_api", "version", "architecture")
    blas = {" ".join(pool[field] for field in fields if pool.get(field)) for pool in pools}
    return {
        "benchmarks": json.loads(listing.getvalue()),
        "python": ".".join(platform.python_version_tuple()[:2]),
        "requirements": {library: metadata.version(library) for library in LIBRARIES},
        "blas": ", ".join(sorted(blas)),
        "threads": max((pool["num_threads"] for pool in pools), default=None),
    }


def run(
    suites: str, name: str, index: int | None, overrides: dict[str, Any], settle: bool
) -> dict[str, Any]:
    """One case: its samples if it is timed, or else its value, which is NaN if it is skipped."""
    benchmark = get_benchmark_from_name(suites, name, extra_params=overrides)
    if index is not None:
        benchmark.set_param_idx(index)
    try:
        if benchmark.do_setup():
            return {"value": math.nan}
        result = benchmark.do_run()
        if settle:  # spinning pools would slow whatever is timed next
            importlib.import_module("benchmarks.harness.measure").settle()
    except SkipNotImplemented:
        result = math.nan
    finally:
        benchmark.do_teardown()
    return result if isinstance(result, dict) else {"value": float(result)}


def main(suites: str) -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the measured code prints must not reach the replies
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = run(suites, **request) if request else describe(suites)
        except Exception:
            reply = {"error": traceback.format_exc()}
        print(json.dumps(reply), file=replies, flush=True)
    gc.freeze()  # spares the exit a slow sweep through PyTorch's objects


if __name__ == "__main__":
    main(sys.argv[1])
