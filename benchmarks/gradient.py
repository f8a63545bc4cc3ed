"""One gradient of the paper's second example, set-up included: time, memory and error."""

import gc
from functools import lru_cache, partial

import numpy as np

from .harness.measure import ROUND_OFF, Probe, probe, relative_error, settle
from .suite import Suite, named, require
from .workloads import floor
from .workloads.baselines import METHODS, gradient
from .workloads.cases import N_TRAIN, require_device, second_example

N_FEATURES = [10, 32, 100, 316, 1000, 3162, 10000]
DTYPES = ["float64", "float32"]
DEVICES = ["cpu", "cuda", "mps"]

_probes: dict[tuple[str, int, str, str], Probe] = {}


def is_slow(method: str, n_features: int, device: str = "cpu") -> bool:
    """Whether a call takes so many seconds that one must serve every benchmark that needs it."""
    return method == "autograd" and n_features >= 10000 and device == "cpu"


def probed(method: str, n_features: int, dtype: str = "float64", device: str = "cpu") -> Probe:
    """The gradient, time and memory of one call, made at most once in a process."""
    if (method, n_features, dtype, device) not in _probes:
        # A first call also pays for imports and for the buffers that BLAS keeps.
        gradient(method, second_example(min(n_features, 1000), dtype, device))
        second_example(n_features, dtype, device)
        gc.collect()
        settle()
        _probe(method, n_features, dtype, device)
    return _probes[method, n_features, dtype, device]


@lru_cache(maxsize=1)
def floor_of(n_features: int, dtype: str) -> floor.Floor:
    return floor.Floor(second_example(n_features, dtype, "cpu").X[:N_TRAIN])


def _probe(method: str, n_features: int, dtype: str, device: str) -> None:
    call = partial(gradient, method, second_example(n_features, dtype, device))
    measured = probe(call, device)
    if not np.isfinite(measured.result).all():  # its error would be NaN, which means skipped
        raise FloatingPointError(f"the {method} gradient is not finite")
    _probes[method, n_features, dtype, device] = measured


class Gradient(Suite):
    params = [METHODS, N_FEATURES, DTYPES, DEVICES]
    param_names = ["method", "n_features", "dtype", "device"]

    def setup(self, method: str, n_features: int, dtype: str, device: str) -> None:
        require("CVObjective")
        self.case = second_example(n_features, dtype, device)
        if is_slow(method, n_features, device):
            self.repeat = 1

    @named("Time of one gradient")
    def time_gradient(self, method: str, n_features: int, dtype: str, device: str) -> None:
        if is_slow(method, n_features, device):
            _probe(method, n_features, dtype, device)
        else:
            gradient(method, self.case)

    @named("Extra memory of one gradient", "bytes")
    def track_memory(self, method: str, n_features: int, dtype: str, device: str) -> float:
        return probed(method, n_features, dtype, device).memory


class Floor(Suite):
    params = [N_FEATURES, DTYPES]
    param_names = ["n_features", "dtype"]

    def setup(self, n_features: int, dtype: str) -> None:
        self.floor = floor_of(n_features, dtype)

    @named("Time of the bare syrk and potrf")
    def time_floor(self, n_features: int, dtype: str) -> None:
        self.floor()


class Agreement(Suite):
    params = [N_FEATURES, DTYPES, DEVICES]
    param_names = ["n_features", "dtype", "device"]

    def setup(self, n_features: int, dtype: str, device: str) -> None:
        require("CVObjective")
        require_device(device, dtype)

    @named("Difference between the analytic and autograd gradients", "relative error")
    def track_difference(self, n_features: int, dtype: str, device: str) -> float:
        ours, theirs = (probed(m, n_features, dtype, device) for m in ("analytic", "autograd"))
        return max(relative_error(ours.result, theirs.result), ROUND_OFF)


class Precision(Suite):
    params = [METHODS, N_FEATURES, DEVICES]
    param_names = ["method", "n_features", "device"]

    def setup(self, method: str, n_features: int, device: str) -> None:
        require("CVObjective")
        require_device(device, "float32")

    @named("Error of the float32 gradient", "relative error")
    def track_float32_error(self, method: str, n_features: int, device: str) -> float:
        single = probed(method, n_features, "float32", device)
        return relative_error(single.result, probed("analytic", n_features).result)
