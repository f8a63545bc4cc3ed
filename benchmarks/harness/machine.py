"""Names a machine by its hardware."""

import os
import platform
import re
import subprocess

from asv import util

GIBIBYTE = 2**30


def describe() -> dict[str, str]:
    """asv's machine record, without the host name or anything that a reboot could change."""
    cpu = util.get_cpu_info() or platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    gpu = _gpu()
    words = re.findall(
        r"[a-z0-9]+", re.sub(r"\((r|tm)\)", "", f"{cpu} {cores} cores {gpu}".lower())
    )
    return {
        "machine": "-".join(words),
        "cpu": cpu,
        "num_cpu": str(cores),
        "gpu": gpu,
        "os": platform.system(),
        "arch": platform.machine(),
        "ram": str(round(int(util.get_memsize() or 0) / GIBIBYTE) * GIBIBYTE),
    }


def label() -> str:
    """The hardware in words. A cloud gives many generations one CPU name; BLAS tells them apart."""
    from threadpoolctl import threadpool_info  # asv loads this module, and does not require it

    host = describe()
    kernels = sorted(filter(None, {pool.get("architecture") for pool in threadpool_info()}))
    words = [host["cpu"], f"{host['num_cpu']} cores", host["gpu"]]
    return ", ".join([*filter(None, words), *(f"{kernel} BLAS kernel" for kernel in kernels)])


def _gpu() -> str:
    """The one that CUDA calls its first."""
    first = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0]
    query = ["nvidia-smi", f"--id={first}", "--query-gpu=name", "--format=csv,noheader"]
    try:
        return subprocess.check_output(query, text=True, timeout=30).strip()
    except (OSError, subprocess.SubprocessError):
        return ""
