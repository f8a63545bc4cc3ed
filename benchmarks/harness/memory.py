"""The memory gauge: the most that one call has allocated at a time.

Resident size would depend on what the process had freed before, and so on the cases that ran
earlier. Allocations repeat.
"""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Probe(Generic[T]):
    result: T
    memory: float  # bytes; NaN where there is no gauge


def probe(call: Callable[[], T], device: str = "cpu") -> Probe[T]:
    if device == "cuda":
        return _on_cuda(call)
    if device == "cpu" and find_spec("memray"):
        return _on_host(call)
    return Probe(call(), math.nan)


def _on_host(call: Callable[[], T]) -> Probe[T]:
    """memray sees every thread's allocations, in any library, and none from before the call."""
    import memray

    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "allocations")
        with memray.Tracker(capture, file_format=memray.FileFormat.AGGREGATED_ALLOCATIONS):
            result = call()
        with memray.FileReader(capture) as reader:
            peak = reader.metadata.peak_memory
    return Probe(result, float(peak))


def _on_cuda(call: Callable[[], T]) -> Probe[T]:
    import torch

    torch.cuda.reset_peak_memory_stats()
    before = torch.cuda.memory_allocated()
    result = call()
    return Probe(result, float(torch.cuda.max_memory_allocated() - before))
