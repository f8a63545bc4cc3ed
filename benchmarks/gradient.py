"""One gradient of the paper's second example: time, memory and error. `Built` omits set-up."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from .harness.measure import (
    FEWEST_SAMPLES,
    ROUND_OFF,
    Call,
    Samples,
    relative_error,
    seconds,
    settle,
)
from .harness.memory import Probe, probe
from .suite import EVERY_CASE, Suite, named
from .workloads import floor
from .workloads.abilities import require
from .workloads.baselines import (
    ALL_METHODS,
    BASELINES,
    LACKS_FLOAT64,
    OURS,
    USUAL,
    baselines_with,
    check,
    choose_threads,
    prepare,
    require_method,
)
from .workloads.cases import N_TRAIN, second_example
from .workloads.devices import GPUS, require_device

N_FEATURES = [10, 32, 100, 316, 1000, 3162, 10000]
DTYPES = ["float64", "float32"]
DEVICES = ["cpu", *GPUS]

SMALL = [10, 100, 1000]
HEADLINE = [10000]

# A GPU is measured only on request, though every Mac has one that PyTorch finds.
_CPU: dict[str, Sequence[object]] = {"device": ["cpu"]}
_OURS = _CPU | {"method": ["analytic"]}
# The paper's baseline takes seconds at the two largest sizes, so only a full run has those.
_EAGER: list[dict[str, Sequence[object]]] = [
    _CPU | {"method": ["analytic", "autograd-same-form"]},
    _CPU | {"method": ["autograd"], "n_features": N_FEATURES[:-2]},
]
_SMALL_OR_OURS: list[dict[str, Sequence[object]]] = [
    _CPU | {"method": ["analytic", "autograd", "autograd-same-form"], "n_features": SMALL},
    _OURS | {"n_features": HEADLINE},
]

_probes: dict[tuple[str, int, str, str], Probe[np.ndarray]] = {}


def is_slow(method: str, n_features: int, device: str = "cpu") -> bool:
    """Whether a call takes so many seconds that one must serve every benchmark that needs it."""
    return method == "autograd" and n_features >= 10000 and device == "cpu"


@lru_cache(maxsize=1)
def prepared(
    method: str, n_features: int, dtype: str = "float64", device: str = "cpu", built: bool = False
) -> Call:
    """A call for one gradient, with its code compiled. A baseline is first checked against ours."""
    slow = is_slow(method, n_features, device)
    if method in BASELINES:
        _check_once(method, SMALL[-1] if slow else n_features, dtype, device, built)
        choose_threads(method, second_example(n_features, dtype, device), built)
    call = prepare(method, second_example(n_features, dtype, device), built)
    if not slow:
        call()
    return call


@cache
def _check_once(method: str, n_features: int, dtype: str, device: str, built: bool) -> None:
    if dtype != "float64":
        with suppress(*LACKS_FLOAT64):
            _check_once(method, n_features, "float64", device, built)
    check(method, second_example(n_features, dtype, device), built)
    settle()  # or our threads would still spin while the baseline is timed


def probed(
    method: str, n_features: int, dtype: str = "float64", device: str = "cpu"
) -> Probe[np.ndarray]:
    """The gradient and the memory of one call, made at most once in a process."""
    if (method, n_features, dtype, device) not in _probes:
        _probe(method, n_features, dtype, device)
    return _probes[method, n_features, dtype, device]


@lru_cache(maxsize=1)
def floor_of(n_features: int, dtype: str) -> floor.Floor:
    return floor.Floor(second_example(n_features, dtype, "cpu").X[:N_TRAIN])


def _probe(method: str, n_features: int, dtype: str, device: str) -> None:
    measured = probe(prepared(method, n_features, dtype, device), device)
    if not np.isfinite(measured.result).all():  # its error would be NaN, which means skipped
        raise FloatingPointError(f"the {method} gradient is not finite")
    _probes[method, n_features, dtype, device] = measured


class OnSecondExample(Suite):
    held_fixed = "rows 1,000 in one 80:20 split, targets 10"


class Gradient(OnSecondExample):
    params = [ALL_METHODS, N_FEATURES, DTYPES, DEVICES]
    param_names = ["method", "n_features", "dtype", "device"]

    def setup(self, method: str, n_features: int, dtype: str, device: str) -> None:
        require("CVObjective")
        require_method(method, device)
        self.gradient = prepared(method, n_features, dtype, device)
        if is_slow(method, n_features, device):
            self.repeat = 1

    @named(
        "Time of one gradient",
        runs={
            "standard": [
                *_EAGER,
                _CPU | {"method": ["jax"], "n_features": HEADLINE, "dtype": ["float64"]},
                _CPU | {"method": ["analytic-torch", *USUAL], "n_features": SMALL},
            ],
            "gradients": [_CPU | {"method": ["analytic", *USUAL]}],
            "quick": [
                *_SMALL_OR_OURS,
                _CPU | {"method": ["jax"], "n_features": [1000], "dtype": ["float64"]},
            ],
            "gate": [
                _OURS | {"n_features": [10, 316, 3162, *HEADLINE], "dtype": ["float64"]},
                _OURS | {"n_features": [1000, *HEADLINE], "dtype": ["float32"]},
            ],
        },
    )
    def time_gradient(self, method: str, n_features: int, dtype: str, device: str) -> None:
        if is_slow(method, n_features, device):
            _probe(method, n_features, dtype, device)
        else:
            self.gradient()

    @named(
        "Extra memory of one gradient",
        "bytes",
        runs={
            "standard": _EAGER,
            "quick": _SMALL_OR_OURS,
            "gate": [_OURS | {"n_features": [1000, *HEADLINE]}],
        },
    )
    def track_memory(self, method: str, n_features: int, dtype: str, device: str) -> float:
        if method.startswith("jax") and device != "cpu":
            return math.nan  # the gauge of a GPU sees only PyTorch's memory
        return probed(method, n_features, dtype, device).memory


class _OfMethod(OnSecondExample):
    """A method at one size, on the CPU unless a further parameter names the device."""

    param_names = ["method", "n_features"]

    def setup(self, method: str, n_features: int, device: str = "cpu") -> None:
        require_method(method, device)


class Built(OnSecondExample):
    """What a descent on fixed folds pays. `autograd` keeps nothing between its calls."""

    params = [[*OURS, *baselines_with("prepare_built")], N_FEATURES]
    param_names = ["method", "n_features"]
    runs = {"standard": [{"method": ["analytic", "jax"], "n_features": SMALL}]}

    def setup(self, method: str, n_features: int) -> None:
        require("CVObjective")
        require_method(method)
        self.gradient = prepared(method, n_features, built=True)

    @named("Time of one gradient of a built objective")
    def time_gradient(self, method: str, n_features: int) -> None:
        self.gradient()


class Compilation(_OfMethod):
    params = [baselines_with("COMPILES"), [10, 100, 1000]]
    runs = {"standard": [{"method": ["jax"], "n_features": [1000]}]}

    @named("Time to compile the gradient")
    def track_seconds(self, method: str, n_features: int) -> Samples:
        """A first call less a second. `torch.compile` may find its kernels on disk."""
        _check_once(method, n_features, "float64", "cpu", False)
        samples = []
        for _ in range(FEWEST_SAMPLES):
            call = prepare(method, second_example(n_features))
            if method.startswith("jax"):
                import jax

                jax.clear_caches()
            samples.append(seconds(call) - seconds(call))
        return Samples(samples=samples, number=1)


class Floor(OnSecondExample):
    params = [N_FEATURES, DTYPES]
    param_names = ["n_features", "dtype"]
    runs = {"standard": EVERY_CASE, "quick": [{"n_features": SMALL}]}

    def setup(self, n_features: int, dtype: str) -> None:
        self.floor = floor_of(n_features, dtype)

    @named("Time of the bare syrk and potrf")
    def time_floor(self, n_features: int, dtype: str) -> None:
        self.floor()


class Agreement(OnSecondExample):
    params = [N_FEATURES, DTYPES, DEVICES]
    param_names = ["n_features", "dtype", "device"]
    runs = {
        "standard": [_CPU | {"n_features": N_FEATURES[:-2]}],
        "quick": [_CPU | {"n_features": SMALL}],
        "gate": [_CPU | {"n_features": [100, 1000], "dtype": ["float64"]}],
    }

    def setup(self, n_features: int, dtype: str, device: str) -> None:
        require("CVObjective")
        require_device(device, dtype)

    @named("Difference between the analytic and autograd gradients", "relative error")
    def track_difference(self, n_features: int, dtype: str, device: str) -> float:
        ours, theirs = (probed(m, n_features, dtype, device) for m in ("analytic", "autograd"))
        return max(relative_error(ours.result, theirs.result), ROUND_OFF)


class Error(_OfMethod):
    params = [[m for m in ALL_METHODS if m not in ("analytic", "autograd")], N_FEATURES]
    runs = {"standard": [{"method": ["analytic-torch"], "n_features": SMALL}]}

    @named("Error of the float64 gradient", "relative error")
    def track_float64_error(self, method: str, n_features: int) -> float:
        """Against autograd through the D×D solve. `Agreement` has that of `analytic`."""
        got, want = (probed(m, n_features).result for m in (method, "autograd"))
        return max(relative_error(got, want), ROUND_OFF)


class Precision(_OfMethod):
    params = [ALL_METHODS, N_FEATURES, DEVICES]
    param_names = ["method", "n_features", "device"]
    runs = {
        "standard": [*_EAGER, _CPU | {"method": ["analytic-torch"], "n_features": SMALL}],
        "quick": _SMALL_OR_OURS,
        "gate": [_OURS | {"n_features": [100, 1000, *HEADLINE]}],
    }

    @named("Error of the float32 gradient", "relative error")
    def track_float32_error(self, method: str, n_features: int, device: str) -> float:
        single = probed(method, n_features, "float32", device)
        return relative_error(single.result, probed("analytic", n_features).result)
